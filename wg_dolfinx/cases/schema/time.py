"""`[time]`: how far to go, and in what steps."""

from __future__ import annotations

from typing import Any, Self

from pydantic import model_validator

from wg_dolfinx.cases.schema.keys import REQUIRED, Table, key
from wg_dolfinx.cases.schema.values import Positive
from wg_dolfinx.cases.units import Dimension
from wg_dolfinx.errors import InputError

MAX_STEPS = 10_000_000
TOLERANCES = (1e-12, 0.1)


class Time(Table):
    """The end, and a fixed step or a tolerance."""

    end: Positive = key("The final time. A run starts at 0", Dimension.TIME, REQUIRED)
    step: Positive | None = key(
        "A fixed backward Euler step, which must divide `end`. Output times and jumps split a step",
        Dimension.TIME,
    )
    tolerance: Positive | None = key(
        "In place of `step`: the relative accuracy in time, from 1e-12 to 0.1", Dimension.NUMBER
    )
    max_step: Positive | None = key("With `tolerance`: the longest step to take", Dimension.TIME)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.one_of("step", "tolerance")
        self.one_of("step", "max_step", required=False)
        if self.tolerance and not TOLERANCES[0] <= self.tolerance <= TOLERANCES[1]:
            raise InputError("tolerance must lie between {:g} and {:g}".format(*TOLERANCES))
        for name in self.given("step", "max_step"):
            step = getattr(self, name)
            if self.end / step > MAX_STEPS:
                raise InputError(
                    f"{name} = {step:g} needs {self.end / step:.3g} steps, and the limit is "
                    f"{MAX_STEPS:,}. Take a longer step, or give a tolerance alone"
                )
        if self.step:
            steps = self.end / self.step
            if abs(steps - round(steps)) > 1e-9 * steps:
                raise InputError(
                    f"step = {self.step:g} does not divide end = {self.end:g}. "
                    f"The nearest step that does is {self.end / max(round(steps), 1)!r}"
                )
        return self

    @property
    def stepping(self) -> dict[str, Any]:
        """The keywords of `ViscoelasticProblem.march`."""
        keywords = {"dt": self.step, "tolerance": self.tolerance, "max_step": self.max_step}
        return {name: value for name, value in keywords.items() if value}
