"""`[output]`: where, when and at which points results are kept."""

from __future__ import annotations

import math
from decimal import Decimal
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from wg_dolfinx.cases.schema.keys import REQUIRED, Table, key
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import (
    Count,
    Number,
    OrTable,
    Point,
    Positive,
    by_decades,
    listed,
)
from wg_dolfinx.cases.units import Dimension
from wg_dolfinx.errors import InputError

MAX_OUTPUTS = 100_000


class Decades(Table):
    """Output times that are evenly spaced in their logarithm."""

    first: Positive = key("The first output time after 0", default=REQUIRED, alias="from")
    per_decade: Count = key("How many there are in each factor of 10", Dimension.NUMBER, REQUIRED)


_Times = Annotated[list[Number], BeforeValidator(listed)]


class Output(Table):
    """The directory, the output times and the probes."""

    directory: Annotated[str, Field(min_length=1)] = key(
        "Where the [results](#results) go", default="results"
    )
    times: Annotated[list[float] | Decades, OrTable(_Times, Decades)] | None = key(
        "A list of output times, or `{ from, per_decade }` up to and with `end`. Left out: `end`",
        Dimension.TIME,
    )
    every: Positive | None = key("In place of `times`: their spacing", Dimension.TIME)
    probes: dict[str, Point] = key(
        'Named points, as `{ tip = [1, 0], "deep well" = [0, -2e4] }`', Dimension.LENGTH, {}
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.one_of("times", "every", required=False)
        return self

    def check_range(self, end: float) -> None:
        """Raise `InputError` if the output times are too many, or not between 0 and `end`."""
        name = "output.every" if self.every else "output.times"
        if isinstance(self.times, Decades):
            named_times = [self.times.first]
            count = self.times.per_decade * math.log10(max(end / self.times.first, 1))
        else:
            named_times = self.times or []
            count = end / self.every if self.every else len(named_times)
        if not end and (self.every or any(named_times)):
            raise InputError(f"{name}: this case has no [time]. Add one, or leave this key out")
        if count > MAX_OUTPUTS:
            raise InputError(f"{name}: more output times than the limit of {MAX_OUTPUTS:,}")
        if self.every and self.every > end:
            raise InputError(f"{name}: {self.every:g} is longer than time.end = {end:g}")
        for time in named_times:
            if not 0 <= time <= end:
                raise InputError(f"{name}: {time:g} is not between 0 and time.end = {end:g}")

    def times_until(self, end: float) -> list[float]:
        """Time 0 and the times asked for, or else `end`."""
        if isinstance(self.times, Decades):
            return [0.0, *by_decades(self.times.first, end, self.times.per_decade)]
        if self.every is None:
            return sorted({0.0, *(self.times or [end])})
        # In decimal, three times 0.1 is the 0.3 that the user has in mind.
        count = int(end / self.every * (1 + 1e-10))
        times = [float(index * Decimal(repr(self.every))) for index in range(count + 1)]
        return [end if time > end * (1 - 1e-10) else time for time in times]

    def probe_points(self, translation: Translation) -> dict[str, list[float]]:
        """The probes, with as many coordinates as the mesh has."""
        return {name: translation.point(point, repr(name)) for name, point in self.probes.items()}
