"""A body with its factored matrices, which any number of load cases can share.

Factoring the matrix of a step costs far more than solving with it, and each size of step has a
matrix of its own. So the sizes that were used last stay factored.

A `Step` is the factored system of one backward Euler step. The unknowns inside the cells are
eliminated cell by cell. That leaves a system for the *trace*, the displacement on the facets.
A step of size 0 gives the elastic response to a sudden load, and is kept like any other.

`problem.py` makes one `Steps` for its body, and the integrators of all load cases draw on it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol, cast

from wg_dolfinx.solvers.options import Options
from wg_dolfinx.solvers.trace.solver import TraceSolver
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.ram import steps_kept
from wg_dolfinx.viscoelastic.step.effort import Effort
from wg_dolfinx.viscoelastic.step.linear import Step

# Sizes of step that differ by less than this fraction differ by round-off, and share a matrix.
_SAME_SIZE = 1e-10


def trace_solver_for(body: Body, method: str, options: Options | None, prefix: str) -> TraceSolver:
    """The solver for the unknowns on a body's facets. The other arguments are `TraceSolver`'s."""
    return TraceSolver(
        body.model.space.trace,
        [batch.facets for batch in body.cells.batches],  # Each cell's facets, in groups of cells.
        body.supports.constraints,
        method=method,
        options=options,
        prefix=prefix,
        # A term, such as a dashpot, is ill scaled if its size does not follow the moduli.
        ill_scaled_penalty=any(term.ill_scaled for term in body.terms),
    )


class Shared(Protocol):
    """A costly object of which `Steps.shared` keeps one, such as Newton's `Workspace`.

    It is made once, from the `Steps` alone, and is handed out again even after `Steps.close`.
    """

    def __init__(self, steps: Steps) -> None: ...

    def close(self) -> None:
        """Free its PETSc objects. It must stay usable, and make them again when needed."""


class Steps:
    """The linear steps that have been factored lately. Every method is collective.

    Ask `of` for a step whenever one is needed, and call `close` at the end. Integrators also keep
    here, through `shared`, other costly objects, which `close` frees along with the matrices.
    Whoever calls an integrator does so within `in_use`.

    Args:
        body: The body.
        solver: Solves for the unknowns on its facets.
        energy: Whether integrators keep the sums for the balance of energy.

    Attributes:
        effort: The count of the work done so far.
    """

    def __init__(self, body: Body, solver: TraceSolver, energy: bool) -> None:
        self.body = body
        self.solver = solver
        self.energy = energy
        self.effort = Effort()
        self._kept: list[Step] = []  # The one that was used last comes first.
        self._most_kept = 1  # It is set from the memory that a step takes, once that is known.
        self._shared: dict[type[Shared], Shared] = {}
        self._was_cut_short = False

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Enclose work with the steps. Such blocks must not be nested.

        An interrupt or an error may leave a solver half changed. So after a block that did not
        reach its end, the next one starts with nothing factored.
        """
        if self._was_cut_short:
            self.close()
        self._was_cut_short = True
        yield
        self._was_cut_short = False

    def of(self, dt: float) -> Step:
        """The step of this size, factored now unless it is at hand.

        Factoring may close the steps that were used longest ago. So do not keep a step across a
        call for another size, but ask for it again.
        """
        step = self._take_kept(dt) or self._factor(dt)
        self._kept.insert(0, step)
        return step

    def _take_kept(self, dt: float) -> Step | None:
        """Remove the step of this size from the list and return it, if there is one."""
        for position, step in enumerate(self._kept):
            if math.isclose(step.dt, dt, rel_tol=_SAME_SIZE):
                return self._kept.pop(position)
        return None

    def _factor(self, dt: float) -> Step:
        # Old steps are closed before the new one is factored, to keep the peak of memory low.
        while len(self._kept) >= self._most_kept:
            self._kept.pop().close()
        step = Step(self.body, self.solver, self.effort, dt)
        # As many as fit in memory, and at least 1. The sum over the ranks makes them all agree.
        self._most_kept = steps_kept(self.body.comm.allreduce(step.cell_factor_bytes))
        return step

    def shared[T: Shared](self, kind: type[T]) -> T:
        """The one object of this class that belongs to the body. It is made at first use."""
        if kind not in self._shared:
            self._shared[kind] = kind(self)
        return cast(T, self._shared[kind])

    def close(self) -> None:
        """Free the PETSc objects. A later step makes them again."""
        while self._kept:
            self._kept.pop().close()
        for shared in self._shared.values():
            shared.close()
        self.solver.destroy()
