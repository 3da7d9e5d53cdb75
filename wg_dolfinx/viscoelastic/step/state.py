"""The state of a body at one time, and what an integrator does with it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.discretisation.cells import Motion


@dataclass(frozen=True, eq=False)
class Unknowns:
    """What a step starts from: every arm's stress, the displacement, and any given strain."""

    arms: Floats
    displacement: Motion
    given: Floats | None = None


@dataclass(frozen=True, eq=False)
class Instant:
    """The state at one time. Neither it nor its arrays are ever changed.

    Attributes:
        velocity: That at the end of the last step.
        reaction: This rank's share of the force at each fixed unknown.
        sums: This rank's shares of the energies other than the stored one.
        sample: The sample of the loads that it is in equilibrium with, if that is known.
        settled: Whether the response to any jump of the loads at this time is included.
        jumped: Whether there was such a jump.
        peaks: The largest stress that each group of cells has had, for error control.
    """

    time: float
    unknowns: Unknowns
    velocity: Motion
    reaction: Floats
    sums: dict[str, float]
    sample: Floats | None = None
    settled: bool = False
    jumped: bool = False
    steps: int = 0
    peaks: Floats = field(default_factory=lambda: np.zeros(0))

    def after_step(self, energies: dict[str, float], **changes: Any) -> Instant:
        """The state one step later, with these energies added. Its loads may be about to jump."""
        usual = {"steps": self.steps + 1, "settled": False, "jumped": False}
        return self.changed(energies, **usual | changes)

    def changed(self, energies: dict[str, float], **changes: Any) -> Instant:
        """A state with these energies added, and these attributes replaced."""
        sums = {name: value + energies.get(name, 0.0) for name, value in self.sums.items()}
        return replace(self, sums=sums, **changes)


class Integrator(Protocol):
    """A way to go on in time."""

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step after `now`, at the time `stop` or before. Collective."""


@dataclass(frozen=True)
class Control:
    """The relative error in time that is allowed, and the longest step."""

    tolerance: float
    max_step: float = math.inf


class Controlled(Integrator, Protocol):
    """An integrator that chooses its own steps. It is only given states that are settled."""

    control: Control

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Take note of the times that a march still has to stop at. Collective."""
