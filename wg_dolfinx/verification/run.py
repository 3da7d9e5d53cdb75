"""What defines one run against an exact solution, and what it gives.

The command line reads its choices here, so this module imports no heavy library.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from wg_dolfinx.errors import InputError

EXAMPLES = ("polynomial", "sine")
STABILISERS = ("diameter", "published", "matched")
# For each kind of cell and dimension: about how many cells and trace facets a box has.
CELLS = {
    "simplex": {2: (2, 3), 3: (6, 12)},
    "box": {2: (1, 2), 3: (1, 6)},
    "distorted": {2: (1, 2), 3: (1, 6)},
    "voronoi": {2: (1, 3), 3: (1, 24)},
}
ERRORS = ("stress", "velocity", "strain")
_MAX_DEGREE, _MAX_BOXES, _MAX_STEPS = 8, 10**6, 10**8
# Later than this, the solution is below the round-off of its own history.
_MAX_END = 30.0


@dataclass(frozen=True)
class StudyRun:
    """The options of `wg-dolfinx verify`. Exactly one of `dt` and `tolerance` is set.

    Attributes:
        example: The exact solution, one of `EXAMPLES`.
        dim: 2 or 3.
        k: The degree of the stress.
        M: The boxes along each side of the unit square or cube.
        dt: The step of backward Euler.
        tolerance: The relative accuracy in time.
        end: The final time.
        lam: Lamé's first parameter, with μ = 1.
        stabiliser: One of `STABILISERS`.
        cells: One of `CELLS`.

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
        if (self.dt is None) == (self.tolerance is None):
            raise InputError("Give either dt or tolerance.")
        if self.tolerance is not None:
            self._require("tolerance", 1e-12 <= self.tolerance < 1, "from 1e-12 to below 1")
        if self.dt is not None:
            self._require("dt", 0 < self.dt < math.inf, "positive and finite")
            steps = self.end / self.dt
            self._require("dt", steps <= _MAX_STEPS, f"large enough for {_MAX_STEPS:,} steps")
            divides = math.isclose(steps, round(steps), rel_tol=1e-9)
            self._require("dt", divides, f"a step that divides the end time {self.end:g}")

    def _require(self, name: str, holds: bool, wanted: str) -> None:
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
        facets = CELLS[self.cells][self.dim][1] * self.M**self.dim
        return facets * self.dim * math.comb(self.k + self.dim - 1, self.k)

    @property
    def expected_bytes(self) -> float:
        """About how much memory all ranks need together."""
        from wg_dolfinx.viscoelastic.ram import Demand

        cells, facets = (count * self.M**self.dim for count in CELLS[self.cells][self.dim])
        steps, dashpots = self.dt and self.end / self.dt, self.stabiliser != "matched"
        return Demand(
            self.dim, self.k, cells, facets, steps=steps, bulk_ratio=self.lam, dashpots=dashpots
        ).bytes


@dataclass(frozen=True)
class Result:
    """Relative L2 errors at the final time, and what they cost.

    Attributes:
        stress: The error of σ.
        velocity: The error of v0.
        strain: The error of ε(v0).
        steps: The number of time steps.
        solves: The number of solves of the trace system.
        setup_s: The seconds before the first step.
        step_ms: The milliseconds of a step.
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
