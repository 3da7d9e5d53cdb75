"""Interval arithmetic on arrays: the range of each operation, given the ranges of its operands.

See Moore, Kearfott and Cloud, Introduction to Interval Analysis (SIAM, 2009). Rounding is not
directed, so a bound may be off by round-off. Call these with NumPy's warnings off.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np


class Interval(NamedTuple):
    """Lower and upper bounds. A condition has the bounds 0 or 1."""

    low: Any
    high: Any

    @property
    def width(self) -> Any:
        """The distance between the bounds."""
        return self.high - self.low

    @property
    def largest(self) -> Any:
        """The largest magnitude within the bounds."""
        return np.maximum(-self.low, self.high)

    @property
    def smallest(self) -> Any:
        """The smallest magnitude within the bounds."""
        return np.maximum(np.maximum(self.low, -self.high), 0.0)

    @property
    def is_number(self) -> bool:
        """Whether it is one exact number for all boxes."""
        return np.ndim(self.low) == 0 and bool(self.low == self.high)


def hull(*values: Any) -> Interval:
    """The range of some values. NaN, as from 0 × ∞, is passed over."""
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _choose(condition: Any, then: Interval, otherwise: Interval) -> Interval:
    return Interval(*(np.where(condition, *pair) for pair in zip(then, otherwise, strict=True)))


_ANYTHING = Interval(-np.inf, np.inf)


def rising(function: Callable[..., Any]) -> Callable[..., Interval]:
    """The bounds of a function that rises with each operand."""
    return lambda *operands: Interval(*map(function, *operands))


def monotone(
    function: Callable[..., Any], low: float, high: float
) -> Callable[[Interval], Interval]:
    """The bounds of a function that rises or falls on its domain, from low to high."""
    return lambda a: hull(*(function(np.clip(end, low, high)) for end in a))


def subtract(a: Interval, b: Interval) -> Interval:
    """The bounds of a - b."""
    return Interval(a.low - b.high, a.high - b.low)


def multiply(a: Interval, b: Interval) -> Interval:
    """The bounds of a b."""
    for number, other in ((a, b), (b, a)):
        if number.is_number:
            ends = [number.low * end for end in other] if number.low else number
            return Interval(*(ends if number.low > 0 else ends[::-1]))
    return hull(*(p * q for p in a for q in b))


def divide(a: Interval, b: Interval) -> Interval:
    """The bounds of a / b."""
    falling = Interval(
        np.where(b.high == 0, -np.inf, 1 / b.high), np.where(b.low == 0, np.inf, 1 / b.low)
    )
    return multiply(a, _choose((b.low < 0) & (b.high > 0), _ANYTHING, falling))


def absolute(a: Interval) -> Interval:
    """The bounds of |a|."""
    return Interval(a.smallest, a.largest)


def cosh(a: Interval) -> Interval:
    """The bounds of cosh(a)."""
    return Interval(np.cosh(a.smallest), np.cosh(a.largest))


def power(a: Interval, b: Interval) -> Interval:
    """The bounds of a to the power b, where it is real."""
    if not (b.is_number and float(b.low).is_integer()):
        return hull(*(np.maximum(base, 0.0) ** exponent for base in a for exponent in b))
    n = abs(int(b.low))
    raised = Interval(*(end**n for end in (a if n % 2 else absolute(a))))
    return raised if b.low >= 0 else divide(Interval(1.0, 1.0), raised)


def _holds(a: Interval, point: float, period: float) -> Any:
    return np.floor((a.high - point) / period) >= np.ceil((a.low - point) / period)


def wave(function: Callable[..., Any], crest: float) -> Callable[[Interval], Interval]:
    """The bounds of the sine or the cosine, which is 1 at `crest`."""

    def bounds(a: Interval) -> Interval:
        ends = hull(*map(function, a))
        return Interval(
            np.where(_holds(a, crest + math.pi, math.tau), -1.0, ends.low),
            np.where(_holds(a, crest, math.tau), 1.0, ends.high),
        )

    return bounds


def tan(a: Interval) -> Interval:
    """The bounds of tan(a)."""
    return _choose(_holds(a, math.pi / 2, math.pi), _ANYTHING, Interval(*map(np.tan, a)))


def atan2(y: Interval, x: Interval) -> Interval:
    """The bounds of the angle of (x, y), which jumps on the negative x axis."""
    jumps = (x.low < 0) & (y.low < 0) & (y.high >= 0)
    corners = hull(*(np.arctan2(p, q) for p in y for q in x))
    return _choose(jumps, Interval(-math.pi, math.pi), corners)


def ordered(compare: Callable[..., Any]) -> Callable[[Interval, Interval], Interval]:
    """The bounds of one of <, <=, > and >=."""
    return lambda a, b: hull(1.0 * compare(a.low, b.high), 1.0 * compare(a.high, b.low))


def equal(a: Interval, b: Interval) -> Interval:
    """The bounds of a == b. Equality at single points has no weight, and counts as false."""
    always = 1.0 * ((a.low == b.high) & (a.high == b.low))
    return Interval(always, always)


def negation(a: Interval) -> Interval:
    """The bounds of `not a`."""
    return Interval(1 - a.high, 1 - a.low)


def where(condition: Interval, a: Interval, b: Interval) -> Interval:
    """The bounds of a where the condition holds, and of b elsewhere."""
    either = Interval(np.fmin(a.low, b.low), np.fmax(a.high, b.high))
    return _choose(condition.low > 0, a, _choose(condition.high > 0, either, b))
