"""The state of a body at one time, and the interface of the integrators that advance it.

A material is Maxwell *arms* side by side, each a spring and a dashpot in series. A *given strain*
causes no stress, like a thermal expansion. A *sample* is the few numbers that fix all the loads at
one time. Where the loads jump, a state is *settled* once the elastic response has been added.

An `Instant` is the whole state, and its `Unknowns` are the fields that the next step needs. An
`Integrator` makes the next `Instant` from the last one. Arrays hold only this rank's cells and
facets. The time, the sample, the flags and the count of steps are the same on all ranks.
"""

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
    """What a step starts from.

    Attributes:
        arms: The stress of every arm.
        displacement: The displacement of the cells and their facets.
        given: The given strain, or `None` for zero.
    """

    arms: Floats
    displacement: Motion
    given: Floats | None = None


@dataclass(frozen=True, eq=False)
class Instant:
    """The state at one time. Neither it nor its arrays are ever changed.

    Attributes:
        time: The time.
        unknowns: What the next step starts from.
        velocity: The velocity at the end of the last step.
        reaction: This rank's share of the force at each unknown that a support fixes.
        sums: This rank's shares of the energies since time 0. "initial" was stored at the start,
            "work" was done by the loads, "dissipated" was lost in the material, and "numerical"
            was lost to the damping of the time steps.
        sample: The sample of the loads that the state is in equilibrium with, if that is known.
        settled: Whether the response to any jump of the loads at this time is included.
        jumped: Whether there was such a jump.
        steps: How many steps have led here.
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

    def changed(self, energies: dict[str, float], **changes: Any) -> Instant:
        """A copy with `energies` added to its sums, and the attributes in `changes` replaced."""
        sums = {name: value + energies.get(name, 0.0) for name, value in self.sums.items()}
        return replace(self, sums=sums, **changes)

    def after_step(self, energies: dict[str, float], **changes: Any) -> Instant:
        """A copy like that of `changed`, which also counts one more step.

        The loads may be about to jump, so the result is not settled unless `changes` says so.
        """
        defaults = {"steps": self.steps + 1, "settled": False, "jumped": False}
        return self.changed(energies, **(defaults | changes))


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
    """An integrator that chooses its own steps. It is only given states that are settled.

    Call `plan` with the stops ahead, and then `step` until the next stop is reached.
    """

    control: Control

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Take note of the times that the run still has to stop at. Collective."""
