"""The one table of scalar operators: what each means in NumPy, in UFL and on intervals.

The keys of the table are the names that the formulas of a case file use.

An operator's *range* is an `Interval` from `low` to `high` that holds all its values over a region,
such as a cell. Its `bounds`, `roughness` and `slopes` all work on ranges, for many regions at once.
Together they tell where a narrow peak could hide between samples, and how high it could be.

A condition has a range too, with 0 for false and 1 for true. From 0 to 1, it may go either way.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from ufl import classes as nodes
from ufl.core.expr import Expr

from wg_dolfinx.expressions import intervals, roughness
from wg_dolfinx.expressions.intervals import Interval, Values, monotone, rising, wave


def _has_no_bounds(*operands: Interval) -> Interval:
    raise NotImplementedError("UFL builds this operator from others. Bound those instead.")


@dataclass(frozen=True, eq=False)
class Operator:
    """A scalar operator.

    Attributes:
        arity: How many operands it takes.
        numpy: Gives its values on arrays.
        ufl: Builds it in UFL.
        node: Its class in UFL. An operator that UFL builds from others, as a - b from a sum and a
            product, has no class, and needs none of the attributes below.
        bounds: Gives its range from the ranges of its operands.
        roughness: Tells from the ranges of its operands how hard it is for a polynomial to follow
            it: how many of its features, such as periods of a wave, those ranges cover. Above 1,
            samples may miss anything. `None` means that a polynomial follows it exactly, except
            where it `switches`.
        slopes: Takes its own range and then those of its operands. Gives for each operand the most
            that a unit change of that operand can change the result. If this is `None`, the caller
            takes the mean slope, which is the result's width over the operand's width.
        switches: Whether it jumps or bends where its two operands are equal, or where its only
            operand is zero.
    """

    arity: int
    numpy: Callable[..., Values]
    ufl: Callable[..., Expr]
    node: type | None = None
    bounds: Callable[..., Interval] = _has_no_bounds
    roughness: Callable[..., Values | None] | None = None
    slopes: Callable[..., Sequence[Values]] | None = None
    switches: bool = False


def _erf(a: Values) -> Values:
    from scipy.special import erf  # SciPy is slow to import, and seldom needed here.

    return erf(a)


def _power(base: Values, exponent: Values) -> Values:
    """NumPy's `power`, but by products for a small exponent, which is ten times faster."""
    if np.ndim(exponent) != 0 or exponent not in (2, 3, 4):
        return np.power(base, exponent)

    square = np.multiply(base, base)
    if exponent == 2:
        return square
    if exponent == 3:
        return square * base
    return square * square


def _log10_in_ufl(a: Expr) -> Expr:
    return ufl.ln(a) / math.log(10)


# The rules for `Operator.slopes`. An interval's `smallest` and `largest` are magnitudes: for the
# range from -3 to 2, they are 0 and 3, and its `width` is 5.


def _unit_slopes(result: Interval, *operands: Interval) -> list[Values]:
    return [1] * len(operands)


def _product_slopes(result: Interval, a: Interval, b: Interval) -> list[Values]:
    """The derivatives of a b are b and a."""
    return [b.largest, a.largest]


def _quotient_slopes(result: Interval, numerator: Interval, denominator: Interval) -> list[Values]:
    """The derivatives of a / b are 1 / b and -(a / b) / b."""
    return [1 / denominator.smallest, result.largest / denominator.smallest]


def _extreme_slopes(result: Interval, *operands: Interval) -> list[Values]:
    """An operand of min or max counts in full where it may be the result, and else not at all."""
    # It may be the result where the two ranges overlap. True then serves as the slope 1.
    return [(a.low <= result.high) & (a.high >= result.low) for a in operands]


def _where_slopes(result: Interval, condition: Interval, *branches: Interval) -> list[Values]:
    """The condition can change the result by its whole range. A branch counts if it may apply."""
    # The slopes are for the operands of where(condition, if_true, if_false), in that order.
    may_hold = condition.high  # 1 if `if_true` may apply, and else 0.
    may_fail = 1 - condition.low  # 1 if `if_false` may apply, and else 0.
    return [result.width, may_hold, may_fail]


def _smooth(
    numpy: Callable[[Values], Values],
    build: Callable[[Expr], Expr],
    node: type,
    roughness_rule: Callable[[Interval], Values],
    bounds: Callable[[Interval], Interval] | None = None,
) -> Operator:
    """A smooth function of one operand. Without `bounds`, it must rise everywhere."""
    return Operator(1, numpy, build, node, bounds=bounds or rising(numpy), roughness=roughness_rule)


def _comparison(numpy: np.ufunc, build: Callable[[Expr, Expr], Expr], node: type) -> Operator:
    """One of <, <=, > and >=. Its bounds are its answers for the least and the largest a - b."""
    return Operator(2, numpy, build, node, intervals.ordered(numpy), switches=True)


def _extreme(numpy: np.ufunc, build: Callable[[Expr, Expr], Expr], node: type) -> Operator:
    """The least or the largest of two operands. Both min and max rise with each operand."""
    return Operator(2, numpy, build, node, rising(numpy), slopes=_extreme_slopes, switches=True)


_LOG = _smooth(np.log, ufl.ln, nodes.Ln, roughness.singular_at_zero, monotone(np.log, 0, np.inf))

# The rows take their arguments in these orders:
#     Operator(arity, numpy, ufl, node, bounds)
#     _smooth(numpy, ufl, node, roughness, bounds)
# A row with only three arguments, such as "log10", is one that UFL builds from others.
#
# The `bounds` come from intervals.py: `rising(f)` if f rises everywhere, `monotone(f, start, end)`
# if it is defined only between two numbers, and `wave(f, crest)` for a wave that is 1 at `crest`.
#
# The roughness comes from roughness.py, and counts the features in the operand's range. A feature
# is about a period for `of_entire`, whose functions are singular nowhere, and the rise for
# `of_sigmoid`. For `singular_at_*`, it is a fixed factor in the distance from the singularity.
FUNCTIONS = {
    # Angles.
    "sin": _smooth(np.sin, ufl.sin, nodes.Sin, roughness.of_entire, wave(np.sin, math.pi / 2)),
    "cos": _smooth(np.cos, ufl.cos, nodes.Cos, roughness.of_entire, wave(np.cos, 0)),
    "tan": _smooth(np.tan, ufl.tan, nodes.Tan, roughness.of_tan, intervals.tan),
    "asin": _smooth(
        np.arcsin, ufl.asin, nodes.Asin, roughness.singular_at_one, monotone(np.arcsin, -1, 1)
    ),
    "acos": _smooth(
        np.arccos, ufl.acos, nodes.Acos, roughness.singular_at_one, monotone(np.arccos, -1, 1)
    ),
    "atan": _smooth(np.arctan, ufl.atan, nodes.Atan, roughness.of_atan),
    "atan2": Operator(
        2, np.arctan2, ufl.atan2, nodes.Atan2, bounds=intervals.atan2, roughness=roughness.of_atan2
    ),
    # The exponential and its kin.
    "sinh": _smooth(np.sinh, ufl.sinh, nodes.Sinh, roughness.of_entire),
    "cosh": _smooth(np.cosh, ufl.cosh, nodes.Cosh, roughness.of_entire, intervals.cosh),
    "tanh": _smooth(np.tanh, ufl.tanh, nodes.Tanh, roughness.of_sigmoid),
    "exp": _smooth(np.exp, ufl.exp, nodes.Exp, roughness.of_entire),
    "log": _LOG,
    "ln": _LOG,
    "log10": Operator(1, np.log10, _log10_in_ufl),
    "sqrt": _smooth(
        np.sqrt, ufl.sqrt, nodes.Sqrt, roughness.singular_at_zero, monotone(np.sqrt, 0, np.inf)
    ),
    "erf": _smooth(_erf, ufl.erf, nodes.Erf, roughness.of_sigmoid),
    # Functions that jump or bend.
    "abs": Operator(
        1, np.abs, abs, nodes.Abs, intervals.absolute, slopes=_unit_slopes, switches=True
    ),
    "sign": Operator(1, np.sign, ufl.sign),
    "min": _extreme(np.minimum, ufl.min_value, nodes.MinValue),
    "max": _extreme(np.maximum, ufl.max_value, nodes.MaxValue),
    "where": Operator(
        3, np.where, ufl.conditional, nodes.Conditional, intervals.where, slopes=_where_slopes
    ),
}

COMPARISONS = {
    "<": _comparison(np.less, ufl.lt, nodes.LT),
    "<=": _comparison(np.less_equal, ufl.le, nodes.LE),
    ">": _comparison(np.greater, ufl.gt, nodes.GT),
    ">=": _comparison(np.greater_equal, ufl.ge, nodes.GE),
    # These two do not switch: they have the same value on both sides of the place where a = b.
    "==": Operator(2, np.equal, ufl.eq, nodes.EQ, intervals.equal),
    "!=": Operator(2, np.not_equal, ufl.ne, nodes.NE, intervals.unequal),
}

# On 0 for false and 1 for true, "and" is the minimum and "or" the maximum.
LOGIC = {
    "and": Operator(2, np.logical_and, ufl.And, nodes.AndCondition, rising(np.minimum)),
    "or": Operator(2, np.logical_or, ufl.Or, nodes.OrCondition, rising(np.maximum)),
    "not": Operator(1, np.logical_not, ufl.Not, nodes.NotCondition, intervals.negation),
}

SUM = Operator(2, np.add, operator.add, nodes.Sum, rising(np.add), slopes=_unit_slopes)
PRODUCT = Operator(
    2, np.multiply, operator.mul, nodes.Product, intervals.multiply, slopes=_product_slopes
)
QUOTIENT = Operator(
    2,
    np.divide,
    operator.truediv,
    nodes.Division,
    bounds=intervals.divide,
    roughness=roughness.of_quotient,
    slopes=_quotient_slopes,
)
POWER = Operator(
    2, _power, operator.pow, nodes.Power, bounds=intervals.power, roughness=roughness.of_power
)

_ARITHMETIC = {
    "+": SUM,
    "-": Operator(2, np.subtract, operator.sub),
    "*": PRODUCT,
    "/": QUOTIENT,
    "^": POWER,
    "negative": Operator(1, np.negative, operator.neg),
}

# The operators whose result is true or false.
CONDITIONS = COMPARISONS | LOGIC
# All operators by name, and those that have a class in UFL by that class.
OPERATIONS = _ARITHMETIC | FUNCTIONS | CONDITIONS
OF_NODE = {meaning.node: meaning for meaning in OPERATIONS.values() if meaning.node}
