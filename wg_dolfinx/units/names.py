"""The meaning of a single name of a unit, such as "GPa" or "degC".

`vocabulary` says which unit a name stands for, and the library Pint gives its size. Pint is slow to
load, so it is imported only when a case states a unit.
"""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING, cast

from wg_dolfinx.errors import InputError
from wg_dolfinx.units.hints import refusal
from wg_dolfinx.units.unit import Powers, Unit, without_round_off
from wg_dolfinx.units.vocabulary import DEFINITIONS, pint_name

if TYPE_CHECKING:
    import pint

# Pint's names for the base units, in the order of the fields of `Powers`.
_BASE_UNITS = ("meter", "kilogram", "second", "kelvin", "mole", "radian")
# A case's default units. A file that states only these does not load Pint.
_DEFAULT_UNITS = {
    "m": Unit(Powers(m=1)),
    "Pa": Unit(Powers(m=-1, kg=1, s=-2)),
    "s": Unit(Powers(s=1)),
    "K": Unit(Powers(K=1)),
}


@cache
def named_unit(name: str) -> Unit:
    """The unit that has this name.

    A unit of temperature may be marked: "delta_K" is a difference, and "absolute_K" is not.

    Raises:
        InputError: The name is unknown, or is not that of a unit of mechanics or of temperature.
    """
    if name in _DEFAULT_UNITS:
        return _DEFAULT_UNITS[name]

    marker, _, rest = name.partition("_")
    if marker not in ("delta", "absolute") or not rest:
        return _from_pint(name)

    unit = _from_pint(rest)
    if unit.powers != Powers(K=1):
        raise InputError(f"in {name!r}, {marker}_ may mark only a unit of temperature")
    if marker == "delta":
        return Unit(unit.powers, unit.scale, is_difference=True)
    return unit._replace(is_absolute=True)


def _from_pint(name: str) -> Unit:
    """The unit that has this name, which has no marker.

    A number n of the unit is `n * scale + offset` in SI. The offset and the scale are found by
    converting 0 and 1 to SI. Converting 2 as well exposes a logarithmic unit such as the decibel.
    """
    accepted_name = pint_name(name)
    if accepted_name is None:
        raise InputError(refusal(name))

    import pint

    registry = _registry()
    try:
        full_name = registry.get_name(accepted_name)
        pint_unit = registry.Unit(registry.UnitsContainer({full_name: 1}))
        zero, one, two = (registry.Quantity(n, pint_unit).to_base_units() for n in (0.0, 1.0, 2.0))
    except (pint.PintError, KeyError):
        raise InputError(refusal(name)) from None

    offset = zero.magnitude
    scale = one.magnitude - offset
    power_by_base = cast(dict[str, float], dict(one.unit_items()))

    is_linear = math.isclose(two.magnitude, offset + 2 * scale)
    has_known_bases = all(base in _BASE_UNITS for base in power_by_base)
    has_whole_powers = all(power % 1 == 0 for power in power_by_base.values())
    if not (is_linear and has_known_bases and has_whole_powers):
        raise InputError(f"{name!r} is not a unit of mechanics or of temperature")

    if offset:
        # Subtracting the offset lost digits, so ask for the size of one degree.
        degree_in_kelvin, _ = registry.get_root_units(registry.Unit(f"delta_{pint_unit}"))
        scale = cast(float, degree_in_kelvin)

    powers = Powers._make(int(power_by_base.get(base, 0)) for base in _BASE_UNITS)
    # Pint's floats become exact fractions, such as 5/9 for Fahrenheit's degree.
    return Unit(powers, without_round_off(scale), without_round_off(offset))


@cache
def _registry() -> pint.UnitRegistry:
    import pint

    registry: pint.UnitRegistry = pint.UnitRegistry()
    for definition in DEFINITIONS:
        registry.define(definition)
    return registry
