"""The units of a measurement's columns, and those in which it is fitted.

A column's *role* is the quantity in it, such as "time" or "storage". A fit stays in the data's
units: the first column that states a unit of stress, of time or of temperature sets the *working*
unit for all the others. Frequencies are converted to cycles per working unit of time.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Dimension, Unit, UnitSystem, factors_of, parse_unit, stated_unit
from wg_dolfinx.units.unit import Powers


class Quantity(NamedTuple):
    """What a column measures.

    Attributes:
        label: Its name in messages.
        powers: The powers of SI's base units in it.
        example: One of its units.
        base: Which working unit it follows: "stress", "time", "temperature", or "" for none.
    """

    label: str
    powers: Powers
    example: str
    base: str = ""


TIME = Quantity("time", Dimension.TIME.powers, "s", "time")
FREQUENCY = Quantity("frequency", Dimension.FREQUENCY.powers, "rad/s", "time")
TEMPERATURE = Quantity("temperature", Dimension.TEMPERATURE.powers, "degC", "temperature")
STRESS = Quantity("stress", Dimension.STRESS.powers, "MPa", "stress")
COMPLIANCE = Quantity("compliance", Powers(m=1, kg=-1, s=2), "1/MPa", "stress")
RATIO = Quantity("a ratio", Powers(), "%")
ANGLE = Quantity("angle", Powers(rad=1), "deg")

QUANTITY_OF_ROLE = {
    "time": TIME,
    "frequency": FREQUENCY,
    "temperature": TEMPERATURE,
    "relaxation": STRESS,
    "creep": COMPLIANCE,
    "creep-modulus": STRESS,
    "storage": STRESS,
    "loss": STRESS,
    "complex": STRESS,
    "tan-delta": RATIO,
    "phase": ANGLE,
    "stress": STRESS,
    "strain": RATIO,
}

# Names for a working unit, where the file's own spelling is none that a case file takes. The first
# is SI's, which serves if no other fits.
_USUAL_NAMES = {
    "stress": ("Pa", "kPa", "MPa", "GPa", "psi"),
    "time": ("s", "ms", "min", "h", "day"),
    "temperature": ("K", "degC", "degF"),
}
# The "cycles" of "cycles/min".
_CYCLES = re.compile(r"^cycles?\s*(?=/)", re.IGNORECASE)


class ColumnUnit(NamedTuple):
    """The unit that a column states. As a frequency, `unit` counts cycles."""

    quantity: Quantity
    text: str
    unit: Unit


class WorkingUnits(NamedTuple):
    """The units of a fit. `names` has those of "stress", "time" and "temperature", if stated."""

    names: dict[str, str]
    system: UnitSystem

    def of(self, quantity: Quantity) -> Unit:
        """The unit to which a quantity is converted. An angle is in radians."""
        if quantity is TEMPERATURE:
            return self.system.temperature
        return self.system.derived(quantity.powers)


def column_unit(quantity: Quantity, text: str) -> ColumnUnit:
    """Read a column's unit. Raises an `InputError` unless it is one of this quantity."""
    unit = _unit(text)
    if not _suits(unit, quantity):
        raise InputError(f"{text!r} is not a unit of {quantity.label}")
    if quantity is FREQUENCY:
        unit = Dimension.FREQUENCY.check(unit, text)  # This turns radians into cycles.
    return ColumnUnit(quantity, text, unit)


def is_unit_of(quantity: Quantity, text: str) -> bool:
    """Whether a text is a known unit of this quantity."""
    try:
        return _suits(_unit(text), quantity)
    except InputError:
        return False


def is_foreign(text: str) -> bool:
    """Whether a unit is known, but of something that no fit reads, such as a force or a length."""
    try:
        unit = _unit(text)
    except InputError:
        return False
    return not any(_suits(unit, quantity) for quantity in QUANTITY_OF_ROLE.values())


def is_only_per_time(text: str) -> bool:
    """Whether a unit of frequency is like 1/s, which says neither cycles nor radians."""
    factors = factors_of(text) or []
    return not _CYCLES.match(text) and [factor.power for factor in factors] == [-1]


def working_units(columns: Iterable[ColumnUnit]) -> WorkingUnits:
    """The units in which to fit some columns."""
    names: dict[str, str] = {}
    for column in columns:
        base = column.quantity.base
        if base and base not in names:
            names[base] = _name_of_base(column)

    in_order = {base: names[base] for base in _USUAL_NAMES if base in names}
    units = {base: parse_unit(name) for base, name in names.items()}
    return WorkingUnits(in_order, UnitSystem(**units))


def _unit(text: str) -> Unit:
    return stated_unit(_CYCLES.sub("1", text))


def _suits(unit: Unit, quantity: Quantity) -> bool:
    is_angular_frequency = quantity is FREQUENCY and unit.powers == Powers(s=-1, rad=1)
    return is_angular_frequency or unit.powers == quantity.powers


def _name_of_base(column: ColumnUnit) -> str:
    """The working unit that a column sets, as a case file names it: "kPa" for "1/kPa", say."""
    usual = _USUAL_NAMES[column.quantity.base]
    numerator, _, denominator = column.text.partition("/")
    if column.quantity is FREQUENCY:  # "rad/min" and "min^-1" set minutes, and "kHz" seconds.
        factors = factors_of(_CYCLES.sub("1", column.text)) or []
        divisors = [factor.name for factor in factors if factor.power == -1]
        if len(divisors) != 1 or not is_unit_of(TIME, divisors[0]):
            return usual[0]
        return _name_of_base(column_unit(TIME, divisors[0]))

    wanted = column.unit
    spellings = (column.text, *usual)
    if column.quantity is COMPLIANCE:
        wanted = Unit(STRESS.powers, 1 / column.unit.scale)
        spellings = (*usual, denominator, f"{denominator}/{numerator}")
    elif column.quantity is TEMPERATURE:
        spellings = usual

    for spelling in spellings:
        with contextlib.suppress(InputError):
            if parse_unit(spelling) == wanted:
                return spelling
    return usual[0]
