"""The table `[time]` of a case file: when to start, how far to go, and in what steps.

Each `key` has its line in the manual, and the dimension that a unit such as "10 kyr" must have.
"""

from __future__ import annotations

import math
from typing import Self

from pydantic import model_validator

from wg_dolfinx.cases.schema.keys import REQUIRED, Table, key
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import Number, Positive
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Dimension

# A step that would need more steps than this to reach the end is refused.
_MAX_STEPS = 10_000_000
# The range of relative accuracies that a case may ask for.
_TIGHTEST_TOLERANCE = 1e-12
_LOOSEST_TOLERANCE = 0.1
# A step divides the run if the number of steps is whole to within this share of itself.
_DIVISION_ROUND_OFF = 1e-9
# The run's length may also be off by so many of the floats at its start.
_START_ULPS = 2


class Time(Table):
    """The start, the end, and either a fixed step or a tolerance."""

    start: Number = key(
        "The time at which the body is unloaded and the run begins", Dimension.TIME, default=0.0
    )
    end: Number = key("The final time, after `start`", Dimension.TIME, default=REQUIRED)
    step: Positive | None = key(
        "A fixed backward Euler step, which must divide the run. Outputs and jumps split a step",
        Dimension.TIME,
    )
    tolerance: Positive | None = key(
        "In place of `step`: the relative accuracy in time, from 1e-12 to 0.1", Dimension.NUMBER
    )
    max_step: Positive | None = key("With `tolerance`: the longest step to take", Dimension.TIME)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not 0 < self.duration < math.inf:
            raise InputError(
                f"end = {self.end:.12g} must be after start = {self.start:.12g}. "
                "Set an earlier start, or a later end"
            )
        self.check_exactly_one("step", "tolerance")
        self.check_at_most_one("step", "max_step")  # A fixed step needs no limit.

        if self.tolerance and not _TIGHTEST_TOLERANCE <= self.tolerance <= _LOOSEST_TOLERANCE:
            raise InputError(
                f"tolerance must lie between {_TIGHTEST_TOLERANCE:g} and {_LOOSEST_TOLERANCE:g}"
            )
        if self.max_step:
            self._check_step_count("max_step", self.max_step)
        if self.step:
            self._check_step_count("step", self.step)
            self._check_divides_run(self.step)
        return self

    def _check_step_count(self, name: str, step: float) -> None:
        step_count = self.duration / step
        if step_count > _MAX_STEPS:
            raise InputError(
                f"{name} = {step:g} needs {step_count:.3g} steps, and the limit is "
                f"{_MAX_STEPS:,}. Take a longer step, or give a tolerance alone"
            )

    def _check_divides_run(self, step: float) -> None:
        step_count = self.duration / step
        whole_count = round(step_count)
        round_off = _DIVISION_ROUND_OFF * step_count + _START_ULPS * math.ulp(self.start) / step
        if abs(step_count - whole_count) > round_off:
            nearest_step = self.duration / max(whole_count, 1)
            run = "end - start" if self.start else "end"
            raise InputError(
                f"step = {step:g} does not divide {run} = {self.duration:g}. "
                f"The nearest step that does is {nearest_step!r}"
            )

    def translate(self, translation: Translation, name: str) -> None:
        """Give the problem its start."""
        translation.options["start"] = self.start

    @property
    def duration(self) -> float:
        """The length of the run."""
        return self.end - self.start

    @property
    def stepping(self) -> dict[str, float]:
        """The keywords of `ViscoelasticProblem.march`."""
        keywords = {"dt": self.step, "tolerance": self.tolerance, "max_step": self.max_step}
        return {name: value for name, value in keywords.items() if value is not None}
