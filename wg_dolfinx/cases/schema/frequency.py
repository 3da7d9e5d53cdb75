"""`[frequency]`: the steady response to loads that oscillate."""

from __future__ import annotations

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from wg_dolfinx.cases.schema.keys import Table, key
from wg_dolfinx.cases.schema.values import Count, Positive, by_decades, listed
from wg_dolfinx.cases.units import Dimension
from wg_dolfinx.errors import InputError

MAX_FREQUENCIES = 100_000


class Frequency(Table):
    """Frequencies in cycles per unit of time, as a list or as a logarithmic sweep."""

    values: Annotated[list[Positive], BeforeValidator(listed), Field(min_length=1)] | None = key(
        "The frequencies, in cycles per unit of time", Dimension.FREQUENCY
    )
    first: Positive | None = key(
        "In place of `values`: the lowest of a sweep", Dimension.FREQUENCY, alias="from"
    )
    last: Positive | None = key("The highest of the sweep", Dimension.FREQUENCY, alias="to")
    per_decade: Count | None = key("How many the sweep has in each factor of 10")
    tolerance: Annotated[Positive, Field(ge=1e-12, le=0.1)] = key(
        "The relative accuracy, from 1e-12 to 0.1", Dimension.NUMBER, 1e-6
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.given("first", "last", "per_decade")) != (0 if self.values else 3):
            raise InputError("give either values, or all of from, to and per_decade")
        count: float = len(self.values or [])
        if self.first and self.last and self.per_decade:
            if self.last < self.first:
                raise InputError(f"to = {self.last:g} is below from = {self.first:g}")
            count = self.per_decade * math.log10(self.last / self.first)
        if count > MAX_FREQUENCIES:
            raise InputError(f"more frequencies than the limit of {MAX_FREQUENCIES:,}")
        return self

    @property
    def frequencies(self) -> list[float]:
        """The frequencies, rising."""
        if self.first and self.last and self.per_decade:
            return by_decades(self.first, self.last, self.per_decade)
        return sorted(set(self.values or []))
