"""The table `[frequency]` of a case file: the steady response to loads that oscillate.

The frequencies are given as a list, or as a *sweep* that is evenly spaced in their logarithm.

Each `key` has its line in the manual. An `alias` is the key's name in the file, as in `from = 0.1`.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from wg_dolfinx.cases.schema.decades import by_decades
from wg_dolfinx.cases.schema.keys import Table, key
from wg_dolfinx.cases.schema.shorthands import ONE_OR_MANY
from wg_dolfinx.cases.schema.values import Count, Positive
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Dimension

# A case that asks for more frequencies than this is refused.
_MAX_FREQUENCIES = 100_000


class _Sweep(NamedTuple):
    first: float
    last: float
    per_decade: int


class Frequency(Table):
    """Frequencies in cycles per unit of time. A key with no default is None if it is left out."""

    values: Annotated[list[Positive], ONE_OR_MANY, Field(min_length=1)] | None = key(
        "The frequencies, in cycles per unit of time", Dimension.FREQUENCY
    )
    first: Positive | None = key(
        "In place of `values`: the lowest of a sweep", Dimension.FREQUENCY, alias="from"
    )
    last: Positive | None = key("The highest of the sweep", Dimension.FREQUENCY, alias="to")
    per_decade: Count | None = key("How many the sweep has in each factor of 10")
    tolerance: Annotated[Positive, Field(ge=1e-12, le=0.1)] = key(
        "The relative accuracy, from 1e-12 to 0.1", Dimension.NUMBER, default=1e-6
    )

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self._rough_count() > _MAX_FREQUENCIES:
            raise InputError(f"more frequencies than the limit of {_MAX_FREQUENCIES:,}")
        return self

    def _rough_count(self) -> float:
        """About how many frequencies there are, found without listing them.

        Raises:
            InputError: The keys give neither a list alone, nor a whole rising sweep alone.
        """
        if self.values and not self.given_keys("first", "last", "per_decade"):
            return len(self.values)

        sweep = self._sweep()
        if sweep is None or self.values:
            raise InputError("give either values, or all of from, to and per_decade")
        if sweep.last < sweep.first:
            raise InputError(f"to = {sweep.last:g} is below from = {sweep.first:g}")
        return sweep.per_decade * math.log10(sweep.last / sweep.first)

    @property
    def frequencies(self) -> list[float]:
        """The frequencies, rising."""
        if sweep := self._sweep():
            return by_decades(sweep.first, sweep.last, sweep.per_decade)
        return sorted(set(self.values or []))

    def _sweep(self) -> _Sweep | None:
        """The sweep, if all three of its keys are given."""
        if self.first is None or self.last is None or self.per_decade is None:
            return None
        return _Sweep(self.first, self.last, self.per_decade)
