"""The table `[time]` of a case file: how far to go, and in what steps.

Each `key` has its line in the manual, and the dimension that a unit such as "10 kyr" must have.
"""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from wg_dolfinx.cases.schema.keys import REQUIRED, Table, key
from wg_dolfinx.cases.schema.values import Positive
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Dimension

# A step that would need more steps than this to reach the end is refused.
_MAX_STEPS = 10_000_000
# The range of relative accuracies that a case may ask for.
_TIGHTEST_TOLERANCE = 1e-12
_LOOSEST_TOLERANCE = 0.1
# A step divides the end if the number of steps is whole to within this share of itself.
_DIVISION_ROUND_OFF = 1e-9


class Time(Table):
    """The end, and either a fixed step or a tolerance. A key that is left out is None."""

    end: Positive = key("The final time. A run starts at 0", Dimension.TIME, default=REQUIRED)
    step: Positive | None = key(
        "A fixed backward Euler step, which must divide `end`. Output times and jumps split a step",
        Dimension.TIME,
    )
    tolerance: Positive | None = key(
        "In place of `step`: the relative accuracy in time, from 1e-12 to 0.1", Dimension.NUMBER
    )
    max_step: Positive | None = key("With `tolerance`: the longest step to take", Dimension.TIME)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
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
            self._check_divides_end(self.step)
        return self

    def _check_step_count(self, name: str, step: float) -> None:
        step_count = self.end / step
        if step_count > _MAX_STEPS:
            raise InputError(
                f"{name} = {step:g} needs {step_count:.3g} steps, and the limit is "
                f"{_MAX_STEPS:,}. Take a longer step, or give a tolerance alone"
            )

    def _check_divides_end(self, step: float) -> None:
        step_count = self.end / step
        whole_count = round(step_count)
        if abs(step_count - whole_count) > _DIVISION_ROUND_OFF * step_count:
            nearest_step = self.end / max(whole_count, 1)
            raise InputError(
                f"step = {step:g} does not divide end = {self.end:g}. "
                f"The nearest step that does is {nearest_step!r}"
            )

    @property
    def stepping(self) -> dict[str, float]:
        """The keywords of `ViscoelasticProblem.march`."""
        keywords = {"dt": self.step, "tolerance": self.tolerance, "max_step": self.max_step}
        return {name: value for name, value in keywords.items() if value is not None}
