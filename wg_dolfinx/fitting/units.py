"""The units in the headings of a measurement. An empty text stands for a unit that is not stated.

A fit stays in the data's units. Only frequencies are converted, to cycles per unit of time, and a
loss modulus to the unit of its storage modulus.
"""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.headings import Heading
from wg_dolfinx.text import fold

_IN_HERTZ = {"mHz": 1e-3, "Hz": 1.0, "hz": 1.0, "HZ": 1.0, "kHz": 1e3, "MHz": 1e6}
_IN_PASCALS = {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "N/mm2": 1e6, "N/mm²": 1e6}
_TEMPERATURE_BY_INITIAL = {"c": "degC", "k": "K", "f": "degF"}

# "°c", "deg c", "kelvin" and so on, in lower case.
_DEGREES = re.compile(r"([°º˚]|deg\w*)? ?(?P<scale>[ckf]|celsius|kelvin|fahrenheit)")
# "1/s" or "/s", and then "s^-1", "s^(-1)", "s-1", "s⁻¹" or "s**-1".
_RECIPROCAL = re.compile(r"1? ?/ ?(?P<divisor>\w+)|(?P<base>\w+?) ?(?:\^ ?\(?-1\)?|-1|⁻¹|\*\*-1)")
# The names of an angular frequency, in lower case.
_ANGULAR = re.compile(r"^[wω]\b|omega|angular|\bang\b|kreis|circular")
# What a unit of frequency counts: the "rad" of "rad/s", or the "cycles" of "cycles/min".
_COUNTED = re.compile(r"^(rad(ians?)?|cycles?)[ .·*]?", re.IGNORECASE)
# A symbol that stands where a unit would, as in "Storage modulus (G')".
_MODULUS_SYMBOL = re.compile(r"[EGDJ](\W*|\(t\))")


class FrequencyUnit(NamedTuple):
    """A unit of frequency, as a number of cycles per unit of time. kHz is 1000 cycles per "s"."""

    cycles: float
    time_unit: str


def temperature_unit(unit: str) -> str | None:
    """The unit as a case file names it, or None if it is not one of temperature."""
    match = _DEGREES.fullmatch(fold(unit))
    if match is None:
        return None
    return _TEMPERATURE_BY_INITIAL[match["scale"][0]]


def frequency_unit(heading: Heading) -> FrequencyUnit:
    """The unit of a column of frequencies. They count cycles, unless the heading says otherwise.

    Raises:
        InputError: If the unit is not known, or contradicts the name.
    """
    unit = heading.unit
    has_angular_name = bool(_ANGULAR.search(fold(heading.name)))
    if unit in _IN_HERTZ:
        if has_angular_name:
            raise InputError(
                f"{heading.name!r} is an angular frequency, but {unit} counts cycles. "
                "Write f [Hz] or omega [rad/s]"
            )
        return FrequencyUnit(cycles=_IN_HERTZ[unit], time_unit="s")

    per_time = _COUNTED.sub("", unit)  # "rad/s" becomes "/s".
    if unit and not _RECIPROCAL.fullmatch(per_time):
        raise InputError(f"{unit!r} is not a known unit of frequency. Use Hz, rad/s or 1/s")
    is_angular = has_angular_name or fold(unit).startswith("rad")
    return FrequencyUnit(cycles=1 / math.tau if is_angular else 1.0, time_unit=reciprocal(per_time))


def response_unit(heading: Heading) -> str:
    """The unit of a column of moduli or compliances."""
    return "" if _MODULUS_SYMBOL.fullmatch(heading.unit) else heading.unit


def reciprocal(unit: str) -> str:
    """One over a unit: "MPa" for "1/MPa", and "N/mm2" for "mm2/N"."""
    if not unit:
        return ""
    match = _RECIPROCAL.fullmatch(unit)
    if match:
        return match["divisor"] or match["base"]
    numerator, _, denominator = unit.partition("/")
    return f"{denominator}/{numerator}" if denominator else f"1/({unit})"


def loss_conversion(loss_unit: str, storage_unit: str) -> float:
    """The factor that brings a loss modulus into the unit of its storage modulus.

    Raises:
        InputError: If the units differ, and one of them is not known.
    """
    if loss_unit == storage_unit or not loss_unit or not storage_unit:
        return 1.0
    if loss_unit not in _IN_PASCALS or storage_unit not in _IN_PASCALS:
        raise InputError(
            f"the loss is in {loss_unit} and the storage in {storage_unit}. Give both in one unit"
        )
    return _IN_PASCALS[loss_unit] / _IN_PASCALS[storage_unit]
