"""One column of a measurement, with the unit that the file or the user gives it.

A column's *role* is the quantity in it, such as "time" or "storage". The *working* units are those
in which the fit is made.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.logarithms import BASES, logarithm_of, split_logarithm, without_logarithm
from wg_dolfinx.fitting.roles import is_angular, unit_text_of
from wg_dolfinx.fitting.units import (
    FREQUENCY,
    QUANTITY_OF_ROLE,
    ColumnUnit,
    WorkingUnits,
    column_unit,
    is_only_per_time,
)
from wg_dolfinx.tables.headings import Heading
from wg_dolfinx.units import Conversion

# The symbol f, or f_red once it is shifted, stands for cycles just as ω stands for radians.
_SYMBOL_OF_CYCLES = re.compile(r"f([ _]red\w*)?")
_HERTZ = re.compile(r"[mkM]?(hz|hertz)", re.IGNORECASE)


class Reading(NamedTuple):
    """A column of numbers, and what they mean.

    Attributes:
        role: The quantity in it.
        origin: Where it was read, as "column 2, 'G''".
        heading: Its heading, without any logarithm.
        unit: The unit that the user or the file gives it, if either does.
        values: Its numbers in that unit, by row. They are no logarithms, and NaN marks a gap.
    """

    role: str
    origin: str
    heading: Heading
    unit: ColumnUnit | None
    values: Floats

    @property
    def is_unclear_frequency(self) -> bool:
        """Whether it is a frequency of which nothing says if it counts cycles or radians."""
        return self._name_decides and not (
            is_angular(self.heading) or _SYMBOL_OF_CYCLES.fullmatch(self.heading.name)
        )

    @property
    def unit_in_words(self) -> str:
        """How the numbers are understood, as "MPa" or "with no unit"."""
        words = self.unit.text if self.unit else "with no unit"
        if not self._name_decides:
            return words
        if is_angular(self.heading):
            return f"{words}, taken as radians"
        return f"{words}, taken as cycles (like Hz, not rad/s)"

    def converted(self, working: WorkingUnits) -> Floats:
        """The numbers in the working units. With no unit, they are taken to be in those already."""
        values = self.values
        if self._name_decides and is_angular(self.heading):
            values = values / math.tau
        if self.unit is None:
            return values
        conversion = Conversion.between(self.unit.unit, working.of(self.unit.quantity))
        return values * float(conversion.scale) + float(conversion.offset)

    @property
    def _name_decides(self) -> bool:
        """Whether it is a frequency whose unit says neither cycles nor radians."""
        return self.role == "frequency" and (self.unit is None or is_only_per_time(self.unit.text))


def reading_of(
    role: str, origin: str, heading: Heading, values: Floats, user_units: Mapping[str, str]
) -> Reading:
    """Give a column its meaning.

    Args:
        role: The quantity in it.
        origin: Where it was read.
        heading: Its heading.
        values: Its numbers, as they are written.
        user_units: The user's units by role, which override the file's.

    Raises:
        InputError: If its unit is unknown, or does not suit the role or the name.
    """
    plain = without_logarithm(heading)
    user_function, user_unit = split_logarithm(user_units.get(role, "").strip())

    function = user_function or logarithm_of(heading)
    if function:
        if function not in BASES:
            raise InputError(
                f"{origin} holds logarithms, but does not say to which base. Write log10 or ln in "
                f"its heading, or give --unit {role}=log10"
            )
        with np.errstate(over="ignore"):
            values = BASES[function] ** values
        if np.isinf(values).any():
            raise InputError(f"{origin} is said to hold logarithms, but they are too large")
        origin += f", from its {function}"

    text = user_unit or unit_text_of(plain)
    if text in ("", "-", "1"):
        return Reading(role, origin, plain, None, values)

    quantity = QUANTITY_OF_ROLE[role]
    try:
        unit = column_unit(quantity, text)
    except InputError as error:
        raise InputError(
            f"the {role} ({origin}): {error}{'' if str(error).endswith('?') else '.'} "
            f"Give its unit as in --unit {role}={quantity.example}, or --unit {role}=- for none"
        ) from None
    if quantity is FREQUENCY and not user_unit and is_angular(plain) and _HERTZ.fullmatch(text):
        raise InputError(
            f"{plain.name!r} is an angular frequency, but {text} counts cycles. "
            "Say which is right with --unit frequency=Hz or --unit frequency=rad/s"
        )
    return Reading(role, origin, plain, unit, values)
