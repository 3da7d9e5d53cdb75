"""How much memory a run will need, from sizes that are known before it starts.

Arrays are counted where they can be. The numbers of working copies were fitted to the peaks of
whole runs of `wg-dolfinx run`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from wg_dolfinx.solvers.trace.choice import (
    Work,
    choose_solver,
    fold_limit,
    set_up_bytes,
    solver_bytes,
)

# Factored steps are kept for reuse, up to this number and about this memory over all ranks.
_MOST_STEPS, _STEP_BYTES = 6, 6e8
# A reduced response keeps about this much at most, over all ranks.
SPACE_BYTES = 5e8
# Python, DOLFINx, PETSc and Numba take this on each rank.
_LIBRARIES = 3.3e8


def steps_kept(cell_bytes: float) -> int:
    """How many sizes of step stay factored, if the cells' factors of one take this much."""
    return int(min(max(_STEP_BYTES // (5 * cell_bytes + 1), 1), _MOST_STEPS))


@dataclass(frozen=True)
class Demand:
    """What the memory of a run depends on. Counts are over all ranks.

    Attributes:
        dim: The dimension of the mesh.
        degree: That of the stress.
        cells: How many cells there are. A polytope is one.
        facets: How many facets lie between cells or on the boundary.
        simplices: How many simplices the cells are made of, if they are polytopes.
        ranks: How many ranks share the run.
        arms: The most relaxation times that a material has, with one for what never relaxes.
        steps: The number of fixed steps, which is 0 for a static solve. `None` means a tolerance.
        span: The length of the run over its shortest relaxation time, or its gap between outputs.
        frequencies: Whether the run finds a frequency response.
        nonlinear: Whether its steps take Newton's method.
        bulk_ratio: The largest ratio of bulk to shear modulus over a step.
        method: The solver's method.
        dashpots: Whether the stabiliser is the paper's.
    """

    dim: int
    degree: int
    cells: int
    facets: int
    simplices: int | None = None
    ranks: int = 1
    arms: int = 1
    steps: float | None = 100
    span: float = 100
    frequencies: bool = False
    nonlinear: bool = False
    bulk_ratio: float = 1.0
    method: str = "auto"
    dashpots: bool = False

    @property
    def bytes(self) -> float:
        """About the peak, summed over the ranks."""
        dim, k, count = self.dim, self.degree, 8 * self.cells
        inside, stress = math.comb(k + 1 + dim, dim), math.comb(k + dim, dim)
        nodes, solves = math.comb(k + dim - 1, k), 30 if self.steps is None else max(self.steps, 1)
        work = Work(dim, dim * nodes, self.cells, self.facets, self.ranks, solves)
        work, around = replace(work, dashpots=self.dashpots), work.sides * nodes
        work = replace(
            work, pressure=self.bulk_ratio > fold_limit(choose_solver(work, self.method))
        )

        modes = 2 * dim * stress + dim * around
        motion, arms = (
            count * dim * (inside + around) + 8 * work.unknowns,
            count * self.arms * modes,
        )
        geometry = count * (dim * stress * (inside + around) + around * (inside + nodes))
        inner = dim * inside + (stress - 1) * work.pressure
        factors = count * inner * (inner / 2 + dim * around + 1)
        simplices = self.simplices or self.cells
        mesh = simplices * (450 * dim + 8 * (3 * dim * inside + stress**2))
        output = 8 * simplices * (2 * dim * (inside + (dim + 1) * nodes) + 24 * stress) + 2 * arms

        # The elastic response has a system of its own, which stays if there is room.
        elastic = replace(work, solves=1, pressure=work.pressure and self.bulk_ratio == math.inf)
        # A tolerance factors steps that grow fourfold.
        rungs = math.ceil(math.log(min(max(self.span, 2), 1e3), 4))
        later = rungs if self.steps is None else int(self.steps > 0)
        systems = ([elastic] + [work] * later)[-steps_kept(factors) - self.nonlinear :]
        kept = sum(factors + solver_bytes(system, self.method) for system in systems)
        states = 4 * (motion + arms)
        if self.steps is None or self.nonlinear:
            series, space = 11 * (motion + arms), 40 * (motion + 2 * arms)
            states += max(
                series, space * (self.frequencies or (self.span > 10 and space < SPACE_BYTES))
            )
        passing = max(set_up_bytes(systems[-1], self.method), output)
        return self.ranks * _LIBRARIES + mesh + geometry + kept + states + passing
