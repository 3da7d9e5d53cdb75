"""What a case says of how a grid's file is to be read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from wg_dolfinx.cases.data.positions import Positive
from wg_dolfinx.cases.data.times import Direction
from wg_dolfinx.errors import InputError

# What holds beyond a grid: the value at its nearest point, or a number.
type Outside = Literal["nearest"] | float


class Reading(NamedTuple):
    """The keys of an entry of `[data]`, which `schema.data.DataFile` describes."""

    variable: str
    units: Mapping[str, str]
    time: Direction | None = None
    positive: Positive | None = None
    outside: Outside | None = None
    calendar: str | None = None

    def check_against(self, axes: Sequence[str]) -> None:
        """Raise `InputError` if a key is about an axis along which the file does not vary."""
        if not axes:
            raise InputError("it has only one point. Write that value in the case")
        if (self.time or self.calendar) and "t" not in axes:
            key = "time" if self.time else "calendar"
            raise InputError(f"it varies in {', '.join(axes)}, and not in time. Leave out `{key}`")
        if self.positive and "z" not in axes and "y" not in axes:
            raise InputError(
                f"it varies in {', '.join(axes)}, and has no vertical axis. Leave out `positive`"
            )
