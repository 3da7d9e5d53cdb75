"""The state of a body at one time, and the interface of the integrators that advance it.

An `Instant` is the whole state. `integrators/evolution.py` keeps the present one, and has an
`Integrator` make the next from it.

Where the loads jump, one time has two states. A step ends in the one before the jump. *Settling*,
which `evolution.py` does between steps, adds the elastic response and gives the one after it.

Arrays hold only this rank's cells and facets. The attributes `time`, `sample`, `settled`, `jumped`
and `steps` are the same on all ranks.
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
        arms: The stress of every Maxwell *arm*, which is a spring and a dashpot in series. A
            material is several arms side by side.
        displacement: The displacement of the cells and their facets.
        given: The *given strain*, which causes no stress, like a thermal expansion. `None` is zero.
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
        reaction: The supports' force along each motion that they hold (supports/supports.py).
        sums: This rank's shares of the energies since time 0. "initial" was stored at the start,
            "work" was done by the loads, "dissipated" was lost in the material, and "numerical"
            was lost to the damping of the time steps.
        sample: The few numbers that fix the loads with which the state is in equilibrium, or `None`
            if they are unknown. Settling compares them with those just after `time` to find a jump.
        settled: Whether settling has been done at this time, whether or not it found a jump.
        jumped: Whether it found one.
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
        """The state one step after `now`, at the time `stop` or before. Collective.

        The caller repeats this until the time is `stop`. The result has the step's energies added
        to its `sums` and the step counted, as by `now.after_step`.
        """


@dataclass(frozen=True)
class Control:
    """The relative error in time that is allowed, and the longest step."""

    tolerance: float
    max_step: float = math.inf


class Controlled(Integrator, Protocol):
    """An integrator that chooses its own steps. It is only given states that are settled.

    A *stop* is a time at which the caller needs a state, so a step must end there. The caller gives
    `plan` all the stops ahead. For each in turn, it then settles and steps until it is there.

    Attributes:
        control: What it was made for. The caller makes a new integrator for any other `Control`.
    """

    control: Control

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Take note of the stops ahead of `now`, which are in increasing order. Collective."""
