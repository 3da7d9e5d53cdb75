"""Reading a unit such as "kg/m^3" from text.

The text is first split into *factors*, each a name with a whole power, and these are then
multiplied. Pint, the library of units, is asked only what single names mean. Its own parser
evaluates arithmetic, so that `9**9**9` would hang it.
"""

from __future__ import annotations

import re
from fractions import Fraction
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.units.names import named_unit
from wg_dolfinx.units.spelling import respelled
from wg_dolfinx.units.unit import Powers, Unit

# Longer text is not taken for a unit.
_MAX_CHARACTERS = 60
# The sizes that a product of units may have in SI, well within the range of floating point.
_SMALLEST_SCALE = 1e-100
_LARGEST_SCALE = 1e100

# The next piece of a unit, with the operator before it.
_TOKEN = re.compile(
    r"""
    \s* (?P<operator> [*/.]? ) \s*
    (?:
        (?P<bracket> [()] )
      | 1 (?= \s* / )                             # the 1 of "1/s"
      | (?P<name> [%‰°] | [^\W\d]+ )              # letters, and then perhaps a power:
        (?:
            \s* (?: \^ | \*\* ) \s* \( (?P<bracketed_power> [-+]?\d ) \)    # "m^(-3)"
          | (?: \s* (?: \^ | \*\* ) \s* )? (?P<power> [-+]?\d )             # "m^-3" or "m-3"
        )?
    )
    (?! \d )                                      # A power has only one digit.
    """,
    re.VERBOSE,
)
# The number before a unit, as in "10^21 Pa s", "1e-3 m" or "0.01".
_LEADING_NUMBER = re.compile(
    r"""
    (?: 10 (?: \^ | \*\* ) (?P<open> \( )? (?P<exponent> [-+]? \d{1,2} ) (?(open) \) )
      | (?P<decimal> (?: \d+ \.? \d* | \. \d+ ) (?: [eE] [-+]? \d{1,2} )? )
    )
    (?: \s* \* \s* | \s+ | $ | (?= [/%°] | [^\W\deE] ) )
    """,
    re.VERBOSE,
)
# What is left of 10³ or 10²¹ once it is copied as plain text.
_FLATTENED_POWER = re.compile(r"10[1-9]\d?")


class Factor(NamedTuple):
    """One name in a unit, with its power."""

    name: str
    power: int


def parse_unit(text: str) -> Unit:
    """Read a unit such as "Pa s", "kg/m^3", "kg m-3", "J/(mol K)" or "1e-3 m".

    Raises:
        InputError: The text is not a product of known names with whole powers.

    Example:
        >>> float(parse_unit("cm/kyr").scale * 365250 * 86400)
        0.01
    """
    number, names = _split_off_number(text)
    factors = factors_of(names)
    if factors is None:
        raise InputError(
            f'{text[:_MAX_CHARACTERS]!r} is not a unit. Write one as in "kg/m^3" or "Pa s"'
        )

    # A scale such as degC has an offset from kelvin, which counts only if the name stands alone.
    # In "1/degC", a degree is a difference.
    if len(factors) == 1 and factors[0].power == 1:
        unit = named_unit(factors[0].name)
    else:
        unit = _product(factors)

    scale = number * unit.scale
    if not _SMALLEST_SCALE < scale < _LARGEST_SCALE:
        raise InputError(f"the unit {text!r} is too large or too small")
    return unit._replace(scale=scale)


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
    text = respelled(text)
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


def _split_off_number(text: str) -> tuple[Fraction, str]:
    """The number that a unit such as "1e-3 m" starts with, or else 1, and the rest of the unit."""
    plain = respelled(text)
    match = _LEADING_NUMBER.match(plain)
    if match is None or len(plain) > _MAX_CHARACTERS:
        return Fraction(1), text

    if _FLATTENED_POWER.fullmatch(match["decimal"] or ""):
        raise InputError(f'the unit {text!r} seems to have lost a ^. Write it as in "10^3 m"')
    number = Fraction(match["decimal"] or f"1e{match['exponent']}")
    return number, plain[match.end() :] or "1"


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
