"""Telling a field of temperatures from a field of differences, such as an anomaly.

The unit alone does not say which it is, but the two are converted differently: a temperature of
10 K is -263.15 degC, and a difference of 10 K is 10 degC. A unit is *marked* if it does say, as
"delta_K" and "absolute_K" do. Otherwise there are two signs of a difference: the field's name, and
kelvins that are too few for a temperature. Both together settle it. With only one, the user is
asked, unless the field is on the case's own scale, where it makes no difference.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Conversion, Dimension, Unit, UnitSystem, stated_unit

# In kelvin. Few solids are used in such cold, while most differences are this small, and so are
# most numbers that were meant in Celsius.
SUSPECT_COLD = 200.0
# In kelvin. Even the surface of Pluto is warmer, so no name makes this a temperature.
COLDER_THAN_ICY_MOONS = 30.0

# In kelvin. An anomaly is rarely larger than this.
_LARGEST_ANOMALY = 50.0

_NAMES_A_DIFFERENCE = re.compile(
    r"(?i)^d_?t(emp\w*|_\w*|\d*)$|δ|delta|anom|diff|perturb|change|rise|increment|excess"
)
_NAMES_A_TEMPERATURE = re.compile(r"(?i)^t\d*$|^t_|temp")


def marked_unit(text: str, values: Floats, names: Sequence[str], units: UnitSystem) -> str:
    """The unit of a field's values, marked as a difference if the field clearly is one.

    Args:
        text: The unit as it is stated. It may have any dimension.
        values: The numbers in that unit. NaN marks a gap.
        names: What the field is called: first in formulas, and then in its file.
        units: The units of the case.

    Raises:
        InputError: The field may be a difference, and that would change its values.
    """
    unit = stated_unit(text)
    if not is_unmarked_temperature(unit):
        return text

    starts_at_absolute_zero = unit.offset == 0
    lowest = np.nanmin(values, initial=np.inf) * float(unit.scale)
    is_cold = starts_at_absolute_zero and lowest < SUSPECT_COLD
    is_named_so = any(_NAMES_A_DIFFERENCE.search(name) for name in names)
    if is_cold and (is_named_so or lowest < 0):
        return with_marker("delta", unit)

    # A field that is called a temperature may well be cold, as on an icy moon.
    is_called_temperature = any(_NAMES_A_TEMPERATURE.search(name) for name in names)
    may_be_icy = is_called_temperature and lowest > COLDER_THAN_ICY_MOONS
    is_oddly_cold = is_cold and not may_be_icy
    if (is_named_so or is_oddly_cold) and gets_offset(unit, units):
        raise InputError(question(names[0], unit))
    return text


def doubts_about_offset(
    text: str, values: Floats, names: Sequence[str], units: UnitSystem
) -> list[str]:
    """A warning if small numbers get an offset, though nothing calls them a temperature.

    The arguments are those of `marked_unit`, with the unit that it gave, which may be empty.
    """
    unit = stated_unit(text or "1")
    if not is_unmarked_temperature(unit) or not gets_offset(unit, units):
        return []
    largest = np.nanmax(abs(values), initial=0) * float(unit.scale)
    if largest > _LARGEST_ANOMALY or any(_NAMES_A_TEMPERATURE.search(name) for name in names):
        return []
    return [f"it was taken for a temperature. But {question(names[0], unit)}"]


def is_unmarked_temperature(unit: Unit) -> bool:
    """Whether numbers in this unit may be either temperatures or their differences."""
    is_marked = unit.is_difference or unit.is_absolute
    return unit.powers == Dimension.TEMPERATURE.powers and not is_marked


def gets_offset(unit: Unit, units: UnitSystem) -> bool:
    """Whether a unit of temperature has another zero than the case's."""
    return Conversion.between(unit, units.temperature).offset != 0


def question(name: str, unit: Unit) -> str:
    """The message that asks what a field is, and says how to answer."""
    return (
        f"is {name!r} a temperature, or a difference of temperatures? Only a temperature gets an "
        f"offset on its way to the case's scale. In its entry under [data], write "
        f'units = {{ {name} = "{with_marker("delta", unit)}" }} for a difference, '
        f'or "{with_marker("absolute", unit)}" for a temperature'
    )


def with_marker(marker: str, unit: Unit) -> str:
    """The text of a unit of temperature with a marker, such as "delta_K" or "0.1 delta_degC"."""
    scales = {name: stated_unit(name) for name in ("K", "degC", "degF", "degR")}
    for name, scale in scales.items():
        if scale == unit:
            return f"{marker}_{name}"

    name = next((name for name, scale in scales.items() if scale.offset == unit.offset), "K")
    return f"{float(unit.scale / scales[name].scale)!r} {marker}_{name}"
