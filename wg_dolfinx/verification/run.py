"""What defines one run against an exact solution, and what it gives.

The mesh is the unit square or cube, cut into M boxes a side. *Traces* are the unknowns on its
facets, which make up the global system. The command line reads its choices here, so this module
imports no heavy library.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from wg_dolfinx.errors import InputError


class PerBox(NamedTuple):
    """About how many cells, and how many facets with traces, a mesh has for each box."""

    cells: int
    facets: int


EXAMPLES = ("polynomial", "sine")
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

# The limits beyond which an option is refused.
_MAX_DEGREE = 8
_MAX_BOXES = 10**6
_MAX_STEPS = 10**8
_MIN_TOLERANCE = 1e-12
# The exact solution decays as exp(-t). After this time, the round-off from early steps drowns it.
_MAX_END = 30.0
# A step divides the end time if the number of steps is whole to this relative accuracy.
_WHOLE_STEPS_TOLERANCE = 1e-9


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

    def __post_init__(self) -> None:
        # Each option's valid values. Those of `cells` are the keys of `CELLS`.
        choices = {"example": EXAMPLES, "dim": (2, 3), "stabiliser": STABILISERS, "cells": CELLS}
        for name, valid in choices.items():
            self._require(name, getattr(self, name) in valid, " or ".join(map(str, valid)))

        self._require("k", 1 <= self.k <= _MAX_DEGREE, f"a degree from 1 to {_MAX_DEGREE}")
        self._require("M", 1 <= self.M <= _MAX_BOXES, f"from 1 to {_MAX_BOXES} boxes a side")
        self._require("end", 0 < self.end <= _MAX_END, f"positive and at most {_MAX_END:g}")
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
        return f"{self.example}, {self.dim}D, k = {self.k}, M = {self.M}, {self.stepping}"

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
        return CELLS[self.cells][self.dim].cells * self.M**self.dim

    @property
    def _expected_facets(self) -> int:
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
