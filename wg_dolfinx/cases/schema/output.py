"""The table `[output]` of a case file: where, when and at which points results are kept.

The output times are given in one of three ways: as a list, by their even spacing, or by how many
there are in each factor of 10. A *probe* is a named point whose values are kept at those times.

A field is declared as `key(its line in the manual, what its numbers measure)`. It is None if it is
left out and has no default. `alias` is its name in the file, where that differs.
`OrTable(A, B)` lets a key take the table B in place of a value of type A.
"""

from __future__ import annotations

import math
from decimal import Decimal
from typing import Annotated, Self

from pydantic import Field, model_validator

from wg_dolfinx.cases.schema.decades import by_decades
from wg_dolfinx.cases.schema.keys import REQUIRED, Table, key
from wg_dolfinx.cases.schema.shorthands import ONE_OR_MANY, OrTable
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import Coordinates, Count, Number, Positive
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Dimension

# A case that asks for more output times than this is refused.
_MAX_OUTPUTS = 100_000
# An evenly spaced time that is within this share of the end counts as the end.
_END_ROUND_OFF = 1e-10

_TimeList = Annotated[list[Number], ONE_OR_MANY]  # A single number stands for a list of one.


class Decades(Table):
    """Output times that are evenly spaced in their logarithm."""

    first: Positive = key("The first output time after 0", default=REQUIRED, alias="from")
    per_decade: Count = key(
        "How many there are in each factor of 10", Dimension.NUMBER, default=REQUIRED
    )


class Output(Table):
    """The directory, the output times and the probes."""

    directory: Annotated[str, Field(min_length=1)] = key(
        "Where the [results](#results) go", default="results"
    )
    times: Annotated[list[float] | Decades, OrTable(_TimeList, Decades)] | None = key(
        "A list of output times, or `{ from, per_decade }` up to and with `end`. Left out: `end`",
        Dimension.TIME,
    )
    every: Positive | None = key("In place of `times`: their spacing", Dimension.TIME)
    probes: dict[str, Coordinates] = key(
        'Named points, as `{ tip = [1, 0], "deep well" = [0, -2e4] }`', Dimension.LENGTH, default={}
    )

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        self.check_at_most_one("times", "every")
        return self

    def check_times(self, end: float) -> None:
        """Raise `InputError` if the output times are too many, or not between 0 and `end`.

        Args:
            end: The case's final time. It is 0 for a case with no `[time]`.
        """
        name = "output.every" if self.every else "output.times"
        stated_times = self._stated_times()

        asks_for_later_times = self.every or any(time != 0 for time in stated_times)
        if end == 0 and asks_for_later_times:
            raise InputError(f"{name}: this case has no [time]. Add one, or leave this key out")
        if self._rough_count(end) > _MAX_OUTPUTS:
            raise InputError(f"{name}: more output times than the limit of {_MAX_OUTPUTS:,}")
        if self.every and self.every > end:
            raise InputError(f"{name}: {self.every:g} is longer than time.end = {end:g}")
        for time in stated_times:
            if not 0 <= time <= end:
                raise InputError(f"{name}: {time:g} is not between 0 and time.end = {end:g}")

    def _stated_times(self) -> list[float]:
        """The times that are written out in the file."""
        if isinstance(self.times, Decades):
            return [self.times.first]
        return self.times or []

    def _rough_count(self, end: float) -> float:
        """About how many output times there are, found without listing them."""
        if isinstance(self.times, Decades):
            decades = math.log10(max(end / self.times.first, 1))
            return self.times.per_decade * decades
        if self.every:
            return end / self.every
        return len(self._stated_times())

    def times_until(self, end: float) -> list[float]:
        """Time 0, and then the times asked for. If none are, then `end`.

        It does not check them against `end`: `check_times` does that.
        """
        if isinstance(self.times, Decades):
            return [0.0, *by_decades(self.times.first, end, self.times.per_decade)]
        if self.every:
            return _evenly_spaced(self.every, end)
        listed_times = self.times or [end]
        return sorted({0.0, *listed_times})

    def probe_points(self, translation: Translation) -> dict[str, list[float]]:
        """The probes, with as many coordinates as the mesh has.

        `translation` knows the mesh's dimension. It drops a surplus 0, and raises `InputError` for
        any other misfit.
        """
        return {
            name: translation.point(point, key=repr(name)) for name, point in self.probes.items()
        }


def _evenly_spaced(spacing: float, end: float) -> list[float]:
    """The multiples of `spacing` from 0 up to `end`."""
    interval_count = int(end / spacing * (1 + _END_ROUND_OFF))
    # In decimal arithmetic, three times 0.1 is the 0.3 that the user has in mind.
    decimal_spacing = Decimal(repr(spacing))
    times = [float(index * decimal_spacing) for index in range(interval_count + 1)]

    nearly_end = end * (1 - _END_ROUND_OFF)
    return [end if time > nearly_end else time for time in times]
