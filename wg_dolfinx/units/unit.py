"""A unit in terms of SI, and the conversion of numbers from one unit to another.

The factors are exact fractions, so that "10000 yr" and "10 kyr" give the very same float.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from wg_dolfinx.errors import InputError

# Just below the largest float. A larger number counts as not finite.
LARGEST_NUMBER = 1e308

# A ratio counts as simple, like the 5/9 of Fahrenheit's degree, if this bounds both its value and
# its denominator.
_SIMPLE_RATIO_LIMIT = 1000
# A float may differ by this share from the ratio that it stands for.
_ROUND_OFF = 1e-15


class Powers(NamedTuple):
    """The powers of SI's base units in a unit. A velocity has `Powers(m=1, s=-1)`."""

    m: int = 0
    kg: int = 0
    s: int = 0
    K: int = 0
    mol: int = 0
    rad: int = 0


class Unit(NamedTuple):
    """A unit in terms of SI: a number `n` of it is `n * scale + offset` SI units.

    Attributes:
        powers: Its dimension.
        scale: Its size in SI units.
        offset: Zero, except on a scale of temperature such as Celsius's.
        is_difference: Whether it is marked as a difference of temperatures, as "delta_K" is.
        is_absolute: Whether it is marked as a temperature on its scale, as "absolute_K" is.
    """

    powers: Powers
    scale: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)
    is_difference: bool = False
    is_absolute: bool = False


class Conversion(NamedTuple):
    """The map `n * scale + offset` from numbers in one unit to numbers in another."""

    scale: Fraction
    offset: Fraction

    @classmethod
    def between(cls, source: Unit, target: Unit) -> Conversion:
        """The conversion from `source` to `target`, which have the same dimension."""
        offset = Fraction(0) if source.is_difference else source.offset - target.offset
        return cls(scale=source.scale / target.scale, offset=offset / target.scale)

    @property
    def is_identity(self) -> bool:
        """Whether it leaves every number as it is."""
        return self.scale == 1 and self.offset == 0

    def number(self, number: float) -> float:
        """Convert a number. The arithmetic is exact, and only the result is rounded.

        Raises:
            InputError: The result is too large for floating point.
        """
        # By way of its text, 0.1 becomes the 1/10 that the user wrote, not a binary fraction.
        as_written = Fraction(repr(float(number)))
        converted = as_written * self.scale + self.offset
        if abs(converted) > LARGEST_NUMBER:
            raise InputError("is not finite in the units of the case")
        return float(converted)


def without_round_off(factor: float) -> Fraction:
    """The exact number that a computed factor stands for.

    This is a simple ratio such as 5/9 if one fits, and otherwise a decimal of 15 digits.
    """
    ratio = Fraction(factor).limit_denominator(_SIMPLE_RATIO_LIMIT)
    if factor < _SIMPLE_RATIO_LIMIT and math.isclose(ratio, factor, rel_tol=_ROUND_OFF):
        return ratio
    return Fraction(f"{factor:.15g}")
