"""What defines one run against an exact solution, and what it gives.

The mesh is the user's, or the unit square or cube with M boxes a side. *Traces* are the unknowns on
its facets, which make up the global system. The command line reads its choices here, so this module
imports no heavy library.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from wg_dolfinx.errors import InputError

if TYPE_CHECKING:
    from ufl.core.expr import Expr

    from wg_dolfinx.polytopes import AnyMesh

# A vector or a tensor, as a function of the UFL symbols x and t. It returns UFL, or lists of it.
type Field = Callable[[Expr, Expr], object]


class PerBox(NamedTuple):
    """About how many cells, and how many facets with traces, a mesh has for each box."""

    cells: int
    facets: int


EXAMPLES = ("polynomial", "sine", "divergence-free")
STABILISERS = ("diameter", "published", "matched")
# The kinds of mesh, and the size of each by dimension. It serves only to estimate a run's size.
CELLS = {
    "simplex": {2: PerBox(2, 3), 3: PerBox(6, 12)},
    "box": {2: PerBox(1, 2), 3: PerBox(1, 6)},
    "distorted": {2: PerBox(1, 2), 3: PerBox(1, 6)},
    "voronoi": {2: PerBox(1, 3), 3: PerBox(1, 24)},
}
# The attributes of a `Result` that are errors.
ERRORS = ("stress", "velocity", "strain")
# Those that are the seconds of a run's phases, in their order.
PHASES = ("mesh_s", "spaces_s", "assembly_s", "factor_s", "steps_s", "errors_s")

# The limits beyond which an option is refused.
_MAX_DEGREE = 8
_MAX_BOXES = 10**6
_MAX_STEPS = 10**8
_MIN_TOLERANCE = 1e-12
# The examples decay as exp(-t). After this time, the round-off from early steps drowns them.
_MAX_END = 30.0
# A step divides the end time if the number of steps is whole to this relative accuracy.
_WHOLE_STEPS_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Solution:
    """An exact solution.

    Attributes:
        displacement: u.
        stress: σ, or None for the stress that u causes in a body that starts with none.
        text: The formulas that it was made from, if any. Stored runs are known by them.
    """

    displacement: Field
    stress: Field | None = None
    text: str = ""


@dataclass(frozen=True)
class OwnMesh:
    """A user's mesh.

    Attributes:
        name: What tables call it.
        fingerprint: A digest of a file's cells. Stored runs are known by it.
        dim: 2 or 3.
        num_cells: How many simplices or polytopes it has.
        num_facets: How many facets carry traces.
        h: The mean size of a cell: the side of a square or cube with the cells' mean volume.
        source: Its file, or the mesh itself.
    """

    name: str
    fingerprint: str
    dim: int
    num_cells: int
    num_facets: int
    h: float
    source: Path | AnyMesh = field(compare=False)


def mesh_options(mesh: OwnMesh, dim: int | None) -> dict[str, Any]:
    """The options of a `StudyRun` on a user's mesh. Any `dim` that the user states must agree."""
    if dim not in (None, mesh.dim):
        raise InputError(f"dim is {dim}, but {mesh.name} is {mesh.dim}D. Leave dim out.")
    return {"mesh": mesh, "dim": mesh.dim}


@dataclass(frozen=True)
class StudyRun:
    """The options of `wg-dolfinx verify`. Exactly one of `dt` and `tolerance` is set.

    Attributes:
        example: The exact solution, one of `EXAMPLES`.
        dim: 2 or 3.
        k: The degree of the stress.
        M: The boxes along each side of the unit square or cube.
        dt: The step of backward Euler.
        tolerance: The relative accuracy in time, for steps that are chosen automatically.
        end: The final time.
        lam: Lamé's first parameter, with μ = 1.
        stabiliser: The weight of the penalty on the jump between a cell and its facets. It is
            1 / the cell's "diameter", 2M as "published", or "matched" to the cell's stiffness.
        cells: The kind of mesh, one of `CELLS`.
        solution: A user's exact solution, in place of `example`.
        mesh: A user's mesh, in place of `M` and `cells`.

    Raises:
        InputError: If an option is out of range.
    """

    example: str = "sine"
    dim: int = 2
    k: int = 1
    M: int = 8
    dt: float | None = 0.01
    tolerance: float | None = None
    end: float = 1.0
    lam: float = 1.0
    stabiliser: str = "diameter"
    cells: str = "simplex"
    solution: Solution | None = None
    mesh: OwnMesh | None = None

    def __post_init__(self) -> None:
        # Each option's valid values. Those of `cells` are the keys of `CELLS`.
        choices = {"example": EXAMPLES, "dim": (2, 3), "stabiliser": STABILISERS, "cells": CELLS}
        for name, valid in choices.items():
            self._require(name, getattr(self, name) in valid, " or ".join(map(str, valid)))

        self._require("k", 1 <= self.k <= _MAX_DEGREE, f"a degree from 1 to {_MAX_DEGREE}")
        self._require("M", 1 <= self.M <= _MAX_BOXES, f"from 1 to {_MAX_BOXES} boxes a side")
        self._require("end", 0 < self.end < math.inf, "positive and finite")
        if self.solution is None:
            self._require("end", self.end <= _MAX_END, f"at most {_MAX_END:g}")
        self._require(
            "lam",
            -2 / self.dim < self.lam < math.inf,
            f"finite and above -2/{self.dim}, for a positive definite elasticity tensor",
        )
        self._check_stepping()

    def _check_stepping(self) -> None:
        if (self.dt is None) == (self.tolerance is None):
            raise InputError("Give either dt or tolerance.")

        if self.tolerance is not None:
            is_in_range = _MIN_TOLERANCE <= self.tolerance < 1
            self._require("tolerance", is_in_range, f"from {_MIN_TOLERANCE:g} to below 1")

        if self.dt is not None:
            self._require("dt", 0 < self.dt < math.inf, "positive and finite")
            steps = self.end / self.dt
            self._require("dt", steps <= _MAX_STEPS, f"large enough for {_MAX_STEPS:,} steps")
            divides = math.isclose(steps, round(steps), rel_tol=_WHOLE_STEPS_TOLERANCE)
            self._require("dt", divides, f"a step that divides the end time {self.end:g}")

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        """Unless the condition holds, raise that the option `name` must be as `wanted` says."""
        if not holds:
            raise InputError(f"{name} must be {wanted}, not {getattr(self, name)}.")

    def __str__(self) -> str:
        mesh = f"M = {self.M}" if self.mesh is None else self.mesh.name
        return f"{self.solution_name}, {self.dim}D, k = {self.k}, {mesh}, {self.stepping}"

    @property
    def solution_name(self) -> str:
        """The example's name, or "own" for a user's solution."""
        return self.example if self.solution is None else "own"

    @property
    def options(self) -> dict[str, Any]:
        """The options that apply, as plain numbers and text, by the names of their columns."""
        options = {option.name: getattr(self, option.name) for option in fields(self)}
        del options["solution"], options["mesh"]
        options["example"] = self.solution_name
        if self.solution is not None and self.solution.text:
            options["formulas"] = self.solution.text
        if self.mesh is not None:
            del options["M"], options["cells"]
            options |= {"mesh": self.mesh.name, "num_cells": self.mesh.num_cells, "h": self.mesh.h}
        return options

    @property
    def has_distributed_mesh(self) -> bool:
        """Whether its mesh already lives on the study's ranks, so that all must take part."""
        return self.mesh is not None and not isinstance(self.mesh.source, Path)

    @property
    def stepping(self) -> str:
        """The step or the tolerance, in words."""
        return f"tolerance = {self.tolerance:g}" if self.dt is None else f"dt = {self.dt:g}"

    @property
    def expected_unknowns(self) -> int:
        """About how many trace unknowns there are, without building the mesh."""
        # Each of the `dim` components is a polynomial of degree k on each facet.
        nodes_per_facet = math.comb(self.k + self.dim - 1, self.k)
        return self._expected_facets * nodes_per_facet * self.dim

    @property
    def expected_bytes(self) -> float:
        """About how much memory all ranks need together."""
        from wg_dolfinx.viscoelastic.ram import Demand  # The estimate. It loads heavy libraries.

        demand = Demand(
            dim=self.dim,
            degree=self.k,
            cells=self._expected_cells,
            facets=self._expected_facets,
            steps=None if self.dt is None else self.end / self.dt,
            bulk_ratio=self.lam,  # With μ = 1, λ is near enough to K / μ.
            # Only the matched penalty follows the material's stiffness.
            ill_scaled_penalty=self.stabiliser != "matched",
        )
        return demand.bytes

    @property
    def _expected_cells(self) -> int:
        if self.mesh is not None:
            return self.mesh.num_cells
        return CELLS[self.cells][self.dim].cells * self.M**self.dim

    @property
    def _expected_facets(self) -> int:
        if self.mesh is not None:
            return self.mesh.num_facets
        return CELLS[self.cells][self.dim].facets * self.M**self.dim


@dataclass(frozen=True)
class Result:
    """Relative L2 errors at the final time, and what they cost.

    Attributes:
        stress: The error of the stress.
        velocity: The error of the velocity inside the cells.
        strain: The error of that velocity's symmetric gradient.
        steps: The number of time steps.
        solves: The number of solves of the trace system.
        setup_s: The seconds before the first step.
        step_ms: The mean milliseconds of a step.
        unknowns: The size of the trace system.
        solver: The name of its solver.
        ranks: How many ranks shared the run.
        mesh_s: The seconds to make or read the mesh. Each phase ends when all ranks have done it.
        spaces_s: Those to make the spaces, and to place the supports and the loads.
        assembly_s: Those to assemble the cells and the loads.
        factor_s: Those to condense and factor. With a tolerance, the steps do that.
        steps_s: Those of all time steps.
        errors_s: Those to integrate the errors.
        remark: How the errors of fields that are zero at the final time are measured, if any are.
    """

    stress: float
    velocity: float
    strain: float
    steps: int
    solves: int
    setup_s: float
    step_ms: float
    unknowns: int
    solver: str
    ranks: int
    mesh_s: float = 0.0
    spaces_s: float = 0.0
    assembly_s: float = 0.0
    factor_s: float = 0.0
    steps_s: float = 0.0
    errors_s: float = 0.0
    remark: str = ""

    @property
    def total_s(self) -> float:
        """The seconds of all phases."""
        return sum(getattr(self, phase) for phase in PHASES)
