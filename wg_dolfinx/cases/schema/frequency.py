"""The table `[frequency]` of a case file: the steady response to loads that oscillate.

The frequencies are given as a list, or as a *sweep* that is evenly spaced in their logarithm.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from wg_dolfinx.cases.schema.decades import by_decades
from wg_dolfinx.cases.schema.keys import Table, key
from wg_dolfinx.cases.schema.shorthands import ONE_OR_MANY
from wg_dolfinx.cases.schema.values import Count, Positive
from wg_dolfinx.cases.units import Dimension
from wg_dolfinx.errors import InputError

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
        sweep = self._sweep()
        count: float
        if self.values and not self.given("first", "last", "per_decade"):
            count = len(self.values)
        elif sweep and not self.values:
            if sweep.last < sweep.first:
                raise InputError(f"to = {sweep.last:g} is below from = {sweep.first:g}")
            count = sweep.per_decade * math.log10(sweep.last / sweep.first)
        else:
            raise InputError("give either values, or all of from, to and per_decade")

        if count > _MAX_FREQUENCIES:
            raise InputError(f"more frequencies than the limit of {_MAX_FREQUENCIES:,}")
        return self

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
