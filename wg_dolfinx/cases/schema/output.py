"""The table `[output]` of a case file: where, when and at which points results are kept.

The output times are given in one of three ways: as a list, by their even spacing, or by how many
there are in each factor of 10 of the time since the start. A *probe* is a named point whose values
are kept at those times.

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
# An evenly spaced time that is within this share of the run from the end counts as the end.
_END_ROUND_OFF = 1e-10

_TimeList = Annotated[list[Number], ONE_OR_MANY]  # A single number stands for a list of one.


class Decades(Table):
    """Output times that are evenly spaced in the logarithm of the time since the start."""

    first: Number = key("The first output time after the start", default=REQUIRED, alias="from")
    per_decade: Count = key(
        "How many there are in each factor of 10 of the time since the start",
        Dimension.NUMBER,
        default=REQUIRED,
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

    def check_times(self, end: float, start: float = 0.0) -> None:
        """Raise `InputError` if the output times are too many, or not between `start` and `end`.

        Args:
            end: The case's final time. It is 0 for a case with no `[time]`.
            start: The time at which its run begins. It is then 0 too.
        """
        name = "output.every" if self.every else "output.times"
        stated_times = self._stated_times()

        asks_for_later_times = self.every or any(time != 0 for time in stated_times)
        if end == start and asks_for_later_times:
            raise InputError(f"{name}: this case has no [time]. Add one, or leave this key out")
        if isinstance(self.times, Decades) and self.times.first <= start:
            raise InputError(
                f"{name}.from: {self.times.first:.12g} must be after the start, {start:.12g}"
            )
        if self._rough_count(end, start) > _MAX_OUTPUTS:
            raise InputError(f"{name}: more output times than the limit of {_MAX_OUTPUTS:,}")

        duration = _between(start, end)
        if self.every and self.every > duration:
            run = "time.end - time.start" if start else "time.end"
            raise InputError(f"{name}: {self.every:g} is longer than {run} = {duration:g}")
        earliest = f"time.start = {start:.12g}" if start else "0"
        for time in stated_times:
            if not start <= time <= end:
                raise InputError(
                    f"{name}: {time:.12g} is not between {earliest} and time.end = {end:.12g}"
                )

    def _stated_times(self) -> list[float]:
        """The times that are written out in the file."""
        if isinstance(self.times, Decades):
            return [self.times.first]
        return self.times or []

    def _rough_count(self, end: float, start: float) -> float:
        """About how many output times there are, found without listing them."""
        if isinstance(self.times, Decades):
            decades = math.log10(max((end - start) / (self.times.first - start), 1))
            return self.times.per_decade * decades
        if self.every:
            return (end - start) / self.every
        return len(self._stated_times())

    def times_until(self, end: float, start: float = 0.0) -> list[float]:
        """The start, and then the times asked for. If none are, then `end`.

        It does not check them against `end`: `check_times` does that.
        """
        if isinstance(self.times, Decades):
            return _by_decades_since(start, end, self.times)
        if self.every:
            return _evenly_spaced(start, end, self.every)
        listed_times = self.times or [end]
        return sorted({start, *listed_times})

    def probe_points(self, translation: Translation) -> dict[str, list[float]]:
        """The probes, with as many coordinates as the mesh has.

        `translation` knows the mesh's dimension. It drops a surplus 0, and raises `InputError` for
        any other misfit.
        """
        return {
            name: translation.point(point, key=repr(name)) for name, point in self.probes.items()
        }


def _by_decades_since(start: float, end: float, decades: Decades) -> list[float]:
    """The start, and times up to `end` whose distances from it grow by equal factors."""
    ways = by_decades(_between(start, decades.first), _between(start, end), decades.per_decade)
    inner_times = [float(_decimal(start) + _decimal(way)) for way in ways[1:-1]]
    return sorted({start, decades.first, *inner_times, end})


def _evenly_spaced(start: float, end: float, spacing: float) -> list[float]:
    """The times from `start` up to `end`, with this spacing."""
    duration = _between(start, end)
    interval_count = int(duration / spacing * (1 + _END_ROUND_OFF))
    indices = range(interval_count + 1)
    times = [float(_decimal(start) + index * _decimal(spacing)) for index in indices]

    nearly_end = end - _END_ROUND_OFF * duration
    return [end if time > nearly_end else time for time in times]


def _between(earlier: float, later: float) -> float:
    """The time from one to the other."""
    return float(_decimal(later) - _decimal(earlier))


def _decimal(number: float) -> Decimal:
    """A number as it is written. In decimals, three times 0.1 is the 0.3 that the user means."""
    return Decimal(repr(number))
