"""How hard it is for a polynomial to follow a function over a range of its operands.

The *roughness* counts how many of the function's own features the range covers. A feature is a
period of a wave, say, or the distance to a pole. Below 1, a polynomial of degree n errs by about
(the spread of the function's values) × roughness ** n. Above 1, samples may miss anything.

`operators.py` gives each operator its rule from this file. The quadrature of loads uses the results
to estimate its error on each piece of a cell, and so to decide which pieces to divide.

For an operand whose range has the width w, there are two rules:

    w / L                   if the function's features have a fixed length L
    log(1 + w / d) / 1.5    if the range ends at the distance d from a singularity

So sin over [0, 6] has the roughness 1, and log over [1, 4.5] has about 1 too.

Each function here takes the bounds of an operator's operands, as an `Interval` from `low` to
`high`. Its `smallest` and `largest` are magnitudes: for [-3, 2] they are 0 and 3. A result of
`None` stands for a roughness of 0.

The bounds are arrays, with an entry for each piece of space or time, and so is the result. An
interval that `is_number` is one exact value for all the pieces.
"""

from __future__ import annotations

import math

import numpy as np

from wg_dolfinx.expressions import intervals
from wg_dolfinx.expressions.intervals import Interval, Values

# Quadrature rules are exact for whole powers up to this one.
HIGHEST_POWER = 7

# The length of one feature of sin, exp and their kin: about a period.
_PERIOD = 6
# The length over which tanh and erf make most of their rise.
_RISE = 3
# Near a singularity, one feature is this change in the logarithm of the distance to it.
_LOG_DISTANCE = 1.5
# An angle whose range is wider than this, nearly 2π, has a jump within it.
_FULL_TURN = 6


def of_entire(a: Interval) -> Values:
    """For sin, cos, exp, sinh and cosh, which are singular nowhere."""
    return a.width / _PERIOD


def of_sigmoid(a: Interval) -> Values:
    """For tanh and erf."""
    return a.width / _RISE


def singular_at_zero(a: Interval) -> Values:
    """For log and sqrt."""
    return _near_singularity(a.width, distance=a.smallest)


def singular_at_one(a: Interval) -> Values:
    """For asin and acos, which are singular at ±1."""
    return _near_singularity(a.width, distance=1 - a.largest)


def of_quotient(numerator: Interval, denominator: Interval) -> Values | None:
    """For a division, which is singular where the denominator is zero."""
    return None if denominator.is_number else singular_at_zero(denominator)


def of_power(base: Interval, exponent: Interval) -> Values | None:
    """For a power, which is taken as exp(exponent × log |base|) unless it is a low polynomial."""
    # A whole number is a single value, so its `low` is the exponent itself.
    is_polynomial = exponent.is_whole_number and exponent.low >= 0
    if is_polynomial and exponent.low <= HIGHEST_POWER:
        return None

    # The exponential is as rough as the range of its argument, exponent × log |base|, is wide.
    log_base = Interval(np.log(base.smallest), np.log(base.largest))
    as_exponential = of_entire(intervals.multiply(exponent, log_base))
    # A negative or fractional power is also singular at a base of 0.
    from_singularity = 0 if is_polynomial else singular_at_zero(base)
    return np.fmax(as_exponential, from_singularity)  # The rougher counts. A NaN is passed over.


def of_tan(a: Interval) -> Values:
    """For tan, whose largest magnitude tells how near a pole is."""
    # At the distance d from the nearest pole, |tan| is tan(π/2 - d). Solve that for d.
    to_pole = math.pi / 2 - np.arctan(intervals.tan(a).largest)
    return _near_singularity(a.width, distance=to_pole)


def of_atan(a: Interval) -> Values:
    """For atan, which is singular at ±i in the complex plane."""
    return _near_singularity(a.width, distance=np.hypot(1, a.smallest))


def of_atan2(y: Interval, x: Interval) -> Values:
    """For the angle of (x, y), which is singular at the origin and jumps on the negative x axis."""
    to_origin = np.hypot(x.smallest, y.smallest)
    extent = x.width + y.width  # No two points of the box of x and y are farther apart.
    roughness = _near_singularity(extent, distance=to_origin)
    has_jump = intervals.atan2(y, x).width > _FULL_TURN
    return np.where(has_jump, np.inf, roughness)


def _near_singularity(width: Values, distance: Values) -> Values:
    """The roughness over a range of some width, which ends at some distance from a singularity."""
    # The logarithm is that of (distance + width) / distance: the far end's over the near end's.
    # A range that reaches or passes the singularity has the distance 0, and is infinitely rough.
    return np.log1p(width / np.maximum(distance, 0.0)) / _LOG_DISTANCE
