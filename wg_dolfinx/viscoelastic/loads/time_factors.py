"""Scalar UFL expressions of constants, one of which is the time, evaluated without a form."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx import fem
from ufl import classes
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

_COMPARISONS = {
    classes.LT: operator.lt,
    classes.LE: operator.le,
    classes.GT: operator.gt,
    classes.GE: operator.ge,
}
# UFL's own evaluation raises at an overflow, which 1 / (1 + exp(-1000 t)) must survive as in C.
_OPERATIONS: dict[type, Callable[..., Any]] = {
    **_COMPARISONS,
    classes.EQ: operator.eq,
    classes.NE: operator.ne,
    classes.AndCondition: operator.and_,
    classes.OrCondition: operator.or_,
    classes.NotCondition: np.logical_not,
    classes.Conditional: lambda condition, then, otherwise: then if condition else otherwise,
    classes.Sum: operator.add,
    classes.Product: operator.mul,
    classes.Division: operator.truediv,
    classes.Power: operator.pow,
    classes.Abs: abs,
    classes.MinValue: np.minimum,
    classes.MaxValue: np.maximum,
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Sin: np.sin,
    classes.Cos: np.cos,
    classes.Tan: np.tan,
    classes.Sinh: np.sinh,
    classes.Cosh: np.cosh,
    classes.Tanh: np.tanh,
    classes.Asin: np.arcsin,
    classes.Acos: np.arccos,
    classes.Atan: np.arctan,
    classes.Atan2: np.arctan2,
    classes.Erf: lambda value: np.float64(math.erf(value)),
}


def depends_on(expression: Expr, time: fem.Constant) -> bool:
    """Whether the time appears in an expression."""
    return any(terminal is time for terminal in traverse_unique_terminals(expression))


def is_factor(expression: Expr) -> bool:
    """Whether `as_function` can evaluate an expression."""
    return all(
        type(node) in _OPERATIONS
        or (isinstance(node, fem.Constant | classes.ConstantValue) and not node.ufl_shape)
        for node in unique_pre_traversal(expression)
    )


def as_function(expression: Expr, time: fem.Constant) -> Callable[[float], float]:
    """The expression as a function of time. Where it is undefined, the result is NaN."""

    def translate(node: Expr) -> Callable[[float], Any]:
        if node is time:
            return np.float64
        if isinstance(node, fem.Constant):
            return lambda _: node.value[()]
        if isinstance(node, classes.ConstantValue):
            value = np.float64(float(node))
            return lambda _: value
        operation, operands = _OPERATIONS[type(node)], list(map(translate, node.ufl_operands))
        return lambda now: operation(*[operand(now) for operand in operands])

    evaluate = translate(expression)
    return np.errstate(all="ignore")(lambda now: float(evaluate(now)))


def switching_times(expression: Expr, time: fem.Constant) -> list[float]:
    """When the expression's comparisons that are linear in time change their answer."""
    found = []
    for node in unique_pre_traversal(expression):
        if type(node) in _COMPARISONS and depends_on(node, time) and is_factor(node):
            gap = as_function(node.ufl_operands[0] - node.ufl_operands[1], time)
            start = gap(0.0)
            span = max(abs(start), 1e-300) if start else 1.0
            with np.errstate(all="ignore"):
                root = float(-start * (span / np.float64(gap(span) - start)))
            if math.isfinite(root) and abs(gap(root)) <= 4e-16 * abs(start):
                found.append(root)
    return found
