"""Reading a unit such as "kg/m^3" from text.

The text is first split into *factors*, each a name with a whole power, and these are then
multiplied. Pint, the library of units, is asked only what single names mean. Its own parser
evaluates arithmetic, so that `9**9**9` would hang it.
"""

from __future__ import annotations

import re
import unicodedata
from fractions import Fraction
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.units.names import named_unit
from wg_dolfinx.units.unit import Powers, Unit

# Longer text is not taken for a unit.
_MAX_CHARACTERS = 60
# The sizes that a product of units may have in SI, well within the range of floating point.
_SMALLEST_SCALE = 1e-100
_LARGEST_SCALE = 1e100

# The next piece of a unit, with the operator before it.
_TOKEN = re.compile(
    r"""
    \s* (?P<operator> [*/·⋅.]? ) \s*
    (?:
        (?P<bracket> [()] )
      | 1 (?= \s* / )                             # the 1 of "1/s"
      | (?P<name> % | °? [^\W\d]+ )               # letters, and then perhaps a power:
        (?:
            \s* (?: \^ | \*\* ) \s* \( (?P<bracketed_power> [-+]?\d ) \)    # "m^(-3)"
          | (?: \s* (?: \^ | \*\* ) \s* )? (?P<power> [-+]?\d )             # "m^-3" or "m-3"
        )?
    )
    (?! \d )                                      # A power has only one digit.
    """,
    re.VERBOSE,
)
# "°C", "° C", "deg_C" and "degrees C", and the same with F.
_DEGREES = re.compile(r"(?:°|\bdeg(?:rees?)?)[ _]?(?P<letter>[CF])\b")


class Factor(NamedTuple):
    """One name in a unit, with its power."""

    name: str
    power: int


def parse_unit(text: str) -> Unit:
    """Read a unit such as "Pa s", "kg/m^3", "kg m-3" or "J/(mol K)".

    Raises:
        InputError: The text is not a product of known names with whole powers.

    Example:
        >>> float(parse_unit("cm/kyr").scale * 365250 * 86400)
        0.01
    """
    factors = factors_of(text)
    if factors is None:
        raise InputError(
            f'{text[:_MAX_CHARACTERS]!r} is not a unit. Write one as in "kg/m^3" or "Pa s"'
        )

    # A scale such as degC has an offset from kelvin, which counts only if the name stands alone.
    # In "1/degC", a degree is a difference.
    if len(factors) == 1 and factors[0].power == 1:
        return named_unit(factors[0].name)

    product = _product(factors)
    if not _SMALLEST_SCALE < product.scale < _LARGEST_SCALE:
        raise InputError(f"the unit {text!r} is too large or too small")
    return product


def factors_of(text: str) -> list[Factor] | None:
    """Split a unit into its factors, without checking that their names are known.

    Returns:
        The factors, or None if the text lacks the form of a unit.

    Example:
        >>> [tuple(factor) for factor in factors_of("J/(mol K)")]
        [('J', 1), ('mol', -1), ('K', -1)]
    """
    if not 0 < len(text.strip()) <= _MAX_CHARACTERS:
        return None
    text = _in_plain_characters(text)
    if text == "1":
        return []

    factors = []
    # A stack with one sign for the whole unit, and one for each bracket that is still open. Inside
    # the bracket of "J/(mol K)" it is [1, -1], so that mol and K get negative powers.
    signs = [1]
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            return None
        position = token.end()

        sign = -signs[-1] if token["operator"] == "/" else signs[-1]
        if token["bracket"] == "(":
            signs.append(sign)
        elif token["bracket"] == ")":
            if token["operator"] or len(signs) == 1:  # as in "(m/)" or "m)"
                return None
            signs.pop()
        elif token["name"]:
            power = int(token["bracketed_power"] or token["power"] or 1)
            factors.append(Factor(token["name"], sign * power))

    all_brackets_closed = len(signs) == 1
    return factors if all_brackets_closed else None


def _in_plain_characters(text: str) -> str:
    """Respell a typeset unit, so that "s⁻¹" becomes "s-1", and "℃" becomes "degC"."""
    text = text.replace("º", "°")  # The ordinal sign is often typed for the degree sign.
    text = unicodedata.normalize("NFKC", text)
    text = text.replace("−", "-").strip()
    return _DEGREES.sub(r"deg\g<letter>", text)


def _product(factors: list[Factor]) -> Unit:
    """Multiply the factors into one unit, with its size in SI and its powers of SI's base units."""
    base_powers = [0] * len(Powers._fields)
    scale = Fraction(1)
    for factor in factors:
        unit = named_unit(factor.name)
        scale *= unit.scale**factor.power
        for base, power in enumerate(unit.powers):
            base_powers[base] += power * factor.power
    return Unit(Powers._make(base_powers), scale)
