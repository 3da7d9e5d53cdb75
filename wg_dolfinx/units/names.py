"""The meaning of a single name of a unit, such as "GPa" or "degC", as the library Pint knows it.

Pint is slow to load, so it is imported only when a case states a unit.
"""

from __future__ import annotations

import difflib
import math
from functools import cache
from typing import TYPE_CHECKING, cast

from wg_dolfinx.errors import InputError
from wg_dolfinx.units.unit import Powers, Unit, without_round_off

if TYPE_CHECKING:
    import pint

# Pint's names for the base units, in the order of the fields of `Powers`.
_BASE_UNITS = ("meter", "kilogram", "second", "kelvin", "mole", "radian")
# Names that people use and that Pint lacks or reads otherwise, with what Pint calls them.
_PINT_SPELLINGS = {"y": "yr", "ky": "kyr", "My": "Myr", "Pas": "pascal_second"}
# The nearest of these is suggested in place of an unknown name.
_COMMON = "m km cm mm Pa kPa MPa GPa bar psi N kN MN s min h day yr kyr Myr kg K degC Hz J kJ mol"


@cache
def named_unit(name: str) -> Unit:
    """The unit that has this name.

    A number n of the unit is `n * scale + offset` in SI. The offset and the scale are found by
    converting 0 and 1 to SI. Converting 2 as well exposes a logarithmic unit such as the decibel.

    Raises:
        InputError: The name is unknown, or is not that of a unit of mechanics or of temperature.
    """
    import pint

    registry = _registry()
    try:
        full_name = registry.get_name(_PINT_SPELLINGS.get(name, name))
        pint_unit = registry.Unit(registry.UnitsContainer({full_name: 1}))
        zero, one, two = (registry.Quantity(n, pint_unit).to_base_units() for n in (0.0, 1.0, 2.0))
    except (pint.PintError, KeyError):
        raise InputError(f"unknown unit {name!r}{_suggestion(name)}") from None

    offset = zero.magnitude
    scale = one.magnitude - offset
    power_by_base = cast(dict[str, float], dict(one.unit_items()))

    is_linear = math.isclose(two.magnitude, offset + 2 * scale)
    has_known_bases = all(base in _BASE_UNITS for base in power_by_base)
    has_whole_powers = all(power % 1 == 0 for power in power_by_base.values())
    if not (is_linear and has_known_bases and has_whole_powers):
        # To Pint, C and F are the coulomb and the farad.
        advice = f". For degrees, write deg{name}" if name in ("C", "F") else ""
        raise InputError(f"{name!r} is not a unit of mechanics or of temperature{advice}")

    if offset:
        # Subtracting the offset lost digits, so ask for the size of one degree.
        degree_in_kelvin, _ = registry.get_root_units(registry.Unit(f"delta_{pint_unit}"))
        scale = cast(float, degree_in_kelvin)

    powers = Powers._make(int(power_by_base.get(base, 0)) for base in _BASE_UNITS)
    # Pint's floats become exact fractions, such as 5/9 for Fahrenheit's degree.
    return Unit(powers, without_round_off(scale), without_round_off(offset))


def _suggestion(name: str) -> str:
    """A question that offers a common unit with a similar name, or "" if there is none."""
    by_lower_case = {unit.lower(): unit for unit in _COMMON.split()}
    matches = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    if not matches:
        return ""
    return f". Did you mean {by_lower_case[matches[0]]!r}?"


@cache
def _registry() -> pint.UnitRegistry:
    import pint

    registry: pint.UnitRegistry = pint.UnitRegistry()
    registry.define("pascal_second = pascal * second")
    return registry
