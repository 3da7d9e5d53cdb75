"""Interval arithmetic on arrays: the range of each operation, given the ranges of its operands.

`bounds.py` carries intervals through a whole expression, to bound it without sampling it.
`operators.py` says which function here serves which operator.

One `Interval` holds the bounds for many *boxes* at once, such as cells or spans of time. Most
functions here give the bounds of one operation. A few, such as `rising`, return a *rule*: the
function that gives the bounds for the operation passed to them. For example,
`rising(np.exp)(Interval(0, 1))` is `Interval(1, e)`.

See Moore, Kearfott and Cloud, Introduction to Interval Analysis (SIAM, 2009). Rounding is not
directed, so a bound may be off by round-off. Call these functions with NumPy's warnings off.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

# An array, or a single number that stands for all its entries. NumPy broadcasts the two alike,
# but its annotations have no type that serves for both.
type Values = Any


class Interval(NamedTuple):
    """Lower and upper bounds. Those of a condition are 0 for false and 1 for true.

    So a condition has (1, 1) if it holds throughout a box, (0, 0) if it holds nowhere in it, and
    (0, 1) if it may do either.
    """

    low: Values
    high: Values

    @classmethod
    def exactly(cls, value: Values) -> Interval:
        """The interval that holds only this value."""
        return cls(value, value)

    @property
    def width(self) -> Values:
        """The distance between the bounds."""
        return self.high - self.low

    @property
    def largest(self) -> Values:
        """The largest magnitude within the bounds."""
        return np.maximum(-self.low, self.high)

    @property
    def smallest(self) -> Values:
        """The smallest magnitude within the bounds."""
        return np.maximum(np.maximum(self.low, -self.high), 0.0)

    @property
    def is_number(self) -> bool:
        """Whether it is one exact number, the same for all boxes."""
        return np.ndim(self.low) == 0 and bool(self.low == self.high)

    @property
    def is_whole_number(self) -> bool:
        """Whether it is one integer, the same for all boxes."""
        return self.is_number and float(self.low).is_integer()


_UNBOUNDED = Interval(-np.inf, np.inf)


def hull(*values: Values) -> Interval:
    """The range of some values. NaN, as from 0 × ∞, is passed over."""
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def union(a: Interval, b: Interval) -> Interval:
    """The least interval that holds both. NaN is passed over."""
    return Interval(np.fmin(a.low, b.low), np.fmax(a.high, b.high))


def rising(function: Callable[..., Values]) -> Callable[..., Interval]:
    """The rule for the bounds of a function that rises with each of its operands."""

    def bounds(*operands: Interval) -> Interval:
        lows, highs = zip(*operands, strict=True)
        return Interval(function(*lows), function(*highs))

    return bounds


def monotone(
    function: Callable[[Values], Values], start: float, end: float
) -> Callable[[Interval], Interval]:
    """The rule for a function that rises or falls, and is defined only from `start` to `end`."""

    def bounds(a: Interval) -> Interval:
        # Only the part of `a` on which the function is defined counts: √[-1, 4] is [0, 2].
        at_low = function(np.clip(a.low, start, end))
        at_high = function(np.clip(a.high, start, end))
        return hull(at_low, at_high)

    return bounds


def subtract(a: Interval, b: Interval) -> Interval:
    """The bounds of a - b."""
    return Interval(a.low - b.high, a.high - b.low)


def multiply(a: Interval, b: Interval) -> Interval:
    """The bounds of a × b."""
    if a.is_number:
        return _scaled(b, a.low)
    if b.is_number:
        return _scaled(a, b.low)
    return hull(a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high)


def _scaled(a: Interval, factor: float) -> Interval:
    if factor == 0:
        # The product is zero even if `a` is unbounded.
        return Interval.exactly(factor)
    if factor > 0:
        return Interval(factor * a.low, factor * a.high)
    return Interval(factor * a.high, factor * a.low)


def divide(a: Interval, b: Interval) -> Interval:
    """The bounds of a / b."""
    # 1 / [low, high] is [1 / high, 1 / low]. An end at zero gives an infinity with the sign of
    # the rest of `b`: 1 / [0, 2] is [0.5, ∞], and 1 / [-2, 0] is [-∞, -0.5].
    reciprocal = Interval(
        low=np.where(b.high == 0, -np.inf, 1 / b.high),
        high=np.where(b.low == 0, np.inf, 1 / b.low),
    )
    has_pole = (b.low < 0) & (b.high > 0)
    return multiply(a, _choose(has_pole, _UNBOUNDED, reciprocal))


def absolute(a: Interval) -> Interval:
    """The bounds of |a|."""
    return Interval(a.smallest, a.largest)


def cosh(a: Interval) -> Interval:
    """The bounds of cosh(a)."""
    return Interval(np.cosh(a.smallest), np.cosh(a.largest))


def power(base: Interval, exponent: Interval) -> Interval:
    """The bounds of a power, where it is real."""
    if exponent.is_whole_number:
        return _whole_power(base, int(exponent.low))

    # Any other power is real only for a base that is not negative. It is then monotone in
    # the base and in the exponent, so its extremes are among the four pairs of ends.
    low = np.maximum(base.low, 0.0)
    high = np.maximum(base.high, 0.0)
    return hull(low**exponent.low, low**exponent.high, high**exponent.low, high**exponent.high)


def _whole_power(base: Interval, exponent: int) -> Interval:
    if exponent < 0:
        return divide(Interval.exactly(1.0), _whole_power(base, -exponent))
    if exponent % 2 == 0:
        base = absolute(base)
    # An odd power rises with the base, and an even one with its magnitude.
    return Interval(base.low**exponent, base.high**exponent)


def wave(function: Callable[[Values], Values], crest: float) -> Callable[[Interval], Interval]:
    """The rule for the bounds of the sine or the cosine, which is 1 at `crest`."""

    def bounds(a: Interval) -> Interval:
        at_ends = hull(function(a.low), function(a.high))
        has_trough = _holds_repeat(a, crest + math.pi, period=math.tau)
        has_crest = _holds_repeat(a, crest, period=math.tau)
        return Interval(
            low=np.where(has_trough, -1.0, at_ends.low),
            high=np.where(has_crest, 1.0, at_ends.high),
        )

    return bounds


def tan(a: Interval) -> Interval:
    """The bounds of tan(a)."""
    has_pole = _holds_repeat(a, math.pi / 2, period=math.pi)
    return _choose(has_pole, _UNBOUNDED, Interval(np.tan(a.low), np.tan(a.high)))


def _holds_repeat(a: Interval, point: float, period: float) -> Values:
    """Whether an interval holds point + n × period for some integer n."""
    last_n_up_to_high = np.floor((a.high - point) / period)
    first_n_from_low = np.ceil((a.low - point) / period)
    return last_n_up_to_high >= first_n_from_low


def atan2(y: Interval, x: Interval) -> Interval:
    """The bounds of the angle of (x, y), which jumps on the negative x axis."""
    has_jump = (x.low < 0) & (y.low < 0) & (y.high >= 0)
    # Away from the jump, the extremes are at the corners of the rectangle of x and y.
    at_corners = [
        np.arctan2(y_end, x_end) for y_end in (y.low, y.high) for x_end in (x.low, x.high)
    ]
    return _choose(has_jump, Interval(-math.pi, math.pi), hull(*at_corners))


def ordered(
    compare: Callable[[Values, Values], Values],
) -> Callable[[Interval, Interval], Interval]:
    """The rule for the bounds of one of <, <=, > and >=."""

    def bounds(a: Interval, b: Interval) -> Interval:
        # The answer is monotone in a - b, so the least and the largest a - b give its bounds.
        with_least_a = as_number(compare(a.low, b.high))
        with_largest_a = as_number(compare(a.high, b.low))
        return hull(with_least_a, with_largest_a)

    return bounds


def equal(a: Interval, b: Interval) -> Interval:
    """The bounds of a == b. Equality at single points has no weight, and counts as false.

    So x == 0 for x from -1 to 1 gives (0, 0), and not (0, 1). Such points add nothing to integrals.
    """
    # This holds only if both intervals are the same single number.
    always = (a.low == b.high) & (a.high == b.low)
    return Interval.exactly(as_number(always))


def unequal(a: Interval, b: Interval) -> Interval:
    """The bounds of a != b."""
    return negation(equal(a, b))


def negation(a: Interval) -> Interval:
    """The bounds of `not a`."""
    return Interval(1 - a.high, 1 - a.low)


def where(condition: Interval, a: Interval, b: Interval) -> Interval:
    """The bounds of a where the condition holds, and of b elsewhere."""
    always_holds = condition.low > 0
    may_hold = condition.high > 0
    return _choose(always_holds, a, _choose(may_hold, union(a, b), b))


def as_number(truth: Values) -> Values:
    """1.0 for true and 0.0 for false."""
    return 1.0 * truth


def _choose(mask: Values, then: Interval, otherwise: Interval) -> Interval:
    """`np.where` for intervals."""
    return Interval(
        low=np.where(mask, then.low, otherwise.low),
        high=np.where(mask, then.high, otherwise.high),
    )
