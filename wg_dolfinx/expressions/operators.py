"""The one table of scalar operators: what each means in NumPy, in UFL and on intervals."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from ufl import classes as uc

from wg_dolfinx.expressions import intervals as iv
from wg_dolfinx.expressions.intervals import Interval

# Quadrature rules are exact for whole powers up to this one.
HIGHEST_POWER = 7


@dataclass(frozen=True, eq=False)
class Operator:
    """A scalar operator.

    Attributes:
        arity: How many operands it takes.
        numpy: Its values on arrays.
        ufl: Builds it in UFL.
        node: Its class in UFL. It has none, and needs no bounds, if UFL builds it from others.
        bounds: Its range, given its operands' ranges.
        span: How many of its own features, such as a period or the distance to a pole, its
            operands' ranges cover. Below 1, a polynomial follows it. `None` stands for 0.
        slopes: Given its range and its operands', how much a change of each operand can change
            it. By default this is the ratio of the ranges.
        switches: Whether it jumps or bends where its two operands are equal, or its one is zero.
    """

    arity: int
    numpy: Callable[..., Any]
    ufl: Any = None
    node: type | None = None
    bounds: Any = None
    span: Callable[..., Any] | None = None
    slopes: Callable[..., Sequence[Any]] | None = None
    switches: bool = False


def _erf(a: Any) -> Any:
    from scipy.special import erf  # SciPy is slow to import, and seldom needed here.

    return erf(a)


def _power(a: Any, b: Any) -> Any:
    """NumPy's `power` is ten times slower than these products."""
    if np.ndim(b) == 0 and b in (2, 3, 4):
        square = np.multiply(a, a)
        return square if b == 2 else square * (a if b == 3 else square)
    return np.power(a, b)


def _entire(a: Interval) -> Any:
    return a.width / 6


def _near(width: Any, distance: Any) -> Any:
    """The span of a function that is singular at some distance from its operand's range."""
    return np.log1p(width / np.maximum(distance, 0.0)) / 1.5


def _near_zero(a: Interval) -> Any:
    return _near(a.width, a.smallest)


def _near_one(a: Interval) -> Any:
    return _near(a.width, 1 - a.largest)


def _power_span(a: Interval, b: Interval) -> Any:
    whole = b.is_number and float(b.low).is_integer() and b.low >= 0
    if whole and b.low <= HIGHEST_POWER:
        return None
    exponent = iv.multiply(b, Interval(np.log(a.smallest), np.log(a.largest)))
    return np.fmax(_entire(exponent), 0 if whole else _near_zero(a))


def _tan_span(a: Interval) -> Any:
    return _near(a.width, math.pi / 2 - np.arctan(iv.tan(a).largest))


def _atan_span(a: Interval) -> Any:
    return _near(a.width, np.hypot(1, a.smallest))


def _atan2_span(y: Interval, x: Interval) -> Any:
    span = _near(x.width + y.width, np.hypot(x.smallest, y.smallest))
    return np.where(iv.atan2(y, x).width > 6, np.inf, span)


def _function(numpy: Any, build: Any, node: type, bounds: Any, span: Any) -> Operator:
    return Operator(1, numpy, build, node, bounds or iv.rising(numpy), span)


def _comparison(numpy: Any, build: Any, node: type) -> Operator:
    return Operator(2, numpy, build, node, iv.ordered(numpy), switches=True)


def _extreme(numpy: Any, build: Any, node: type) -> Operator:
    def slopes(result: Interval, *operands: Interval) -> list[Any]:
        return [(a.low <= result.high) & (a.high >= result.low) for a in operands]

    return Operator(2, numpy, build, node, iv.rising(numpy), slopes=slopes, switches=True)


_LOG = _function(np.log, ufl.ln, uc.Ln, iv.monotone(np.log, 0, np.inf), _near_zero)
FUNCTIONS = {
    "sin": _function(np.sin, ufl.sin, uc.Sin, iv.wave(np.sin, math.pi / 2), _entire),
    "cos": _function(np.cos, ufl.cos, uc.Cos, iv.wave(np.cos, 0), _entire),
    "tan": _function(np.tan, ufl.tan, uc.Tan, iv.tan, _tan_span),
    "asin": _function(np.arcsin, ufl.asin, uc.Asin, iv.monotone(np.arcsin, -1, 1), _near_one),
    "acos": _function(np.arccos, ufl.acos, uc.Acos, iv.monotone(np.arccos, -1, 1), _near_one),
    "atan": _function(np.arctan, ufl.atan, uc.Atan, None, _atan_span),
    "atan2": Operator(2, np.arctan2, ufl.atan2, uc.Atan2, iv.atan2, _atan2_span),
    "sinh": _function(np.sinh, ufl.sinh, uc.Sinh, None, _entire),
    "cosh": _function(np.cosh, ufl.cosh, uc.Cosh, iv.cosh, _entire),
    "tanh": _function(np.tanh, ufl.tanh, uc.Tanh, None, lambda a: a.width / 3),
    "exp": _function(np.exp, ufl.exp, uc.Exp, None, _entire),
    "log": _LOG,
    "ln": _LOG,
    "log10": Operator(1, np.log10, lambda a: ufl.ln(a) / math.log(10)),
    "sqrt": _function(np.sqrt, ufl.sqrt, uc.Sqrt, iv.monotone(np.sqrt, 0, np.inf), _near_zero),
    "erf": _function(_erf, ufl.erf, uc.Erf, None, lambda a: a.width / 3),
    "abs": Operator(1, np.abs, abs, uc.Abs, iv.absolute, slopes=lambda *_: [1], switches=True),
    "sign": Operator(1, np.sign, ufl.sign),
    "min": _extreme(np.minimum, ufl.min_value, uc.MinValue),
    "max": _extreme(np.maximum, ufl.max_value, uc.MaxValue),
    "where": Operator(
        *(3, np.where, ufl.conditional, uc.Conditional, iv.where),
        slopes=lambda result, test, *_: [result.width, test.high, 1 - test.low],
    ),
}
COMPARISONS = {
    "<": _comparison(np.less, ufl.lt, uc.LT),
    "<=": _comparison(np.less_equal, ufl.le, uc.LE),
    ">": _comparison(np.greater, ufl.gt, uc.GT),
    ">=": _comparison(np.greater_equal, ufl.ge, uc.GE),
    "==": Operator(2, np.equal, ufl.eq, uc.EQ, iv.equal),
    "!=": Operator(2, np.not_equal, ufl.ne, uc.NE, lambda a, b: iv.negation(iv.equal(a, b))),
}
LOGIC = {
    "and": Operator(2, np.logical_and, ufl.And, uc.AndCondition, iv.rising(np.minimum)),
    "or": Operator(2, np.logical_or, ufl.Or, uc.OrCondition, iv.rising(np.maximum)),
    "not": Operator(1, np.logical_not, ufl.Not, uc.NotCondition, iv.negation),
}
CONDITIONS = COMPARISONS | LOGIC
OPERATIONS = {
    "+": Operator(2, np.add, operator.add, uc.Sum, iv.rising(np.add), slopes=lambda *_: [1, 1]),
    "-": Operator(2, np.subtract, operator.sub),
    "*": Operator(
        *(2, np.multiply, operator.mul, uc.Product, iv.multiply),
        slopes=lambda _, a, b: [b.largest, a.largest],
    ),
    "/": Operator(
        *(2, np.divide, operator.truediv, uc.Division, iv.divide),
        span=lambda _, b: None if b.is_number else _near_zero(b),
        slopes=lambda result, _, b: [1 / b.smallest, result.largest / b.smallest],
    ),
    "^": Operator(2, _power, operator.pow, uc.Power, iv.power, _power_span),
    "negative": Operator(1, np.negative, operator.neg),
    **FUNCTIONS,
    **CONDITIONS,
}
OF_NODE = {meaning.node: meaning for meaning in OPERATIONS.values() if meaning.node}
