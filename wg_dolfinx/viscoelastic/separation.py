"""Write a UFL expression of x and t as a sum of products g(t) F(x), where it is one."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal
from ufl.utils.stacks import StackDict

# A product of scalar functions of time, as sorted factors, and what multiplies it.
type Terms = dict[tuple[Expr, ...], Expr]

_MOST_TERMS = 12
_LINEAR_IN_FIRST = (classes.Indexed, classes.ComponentTensor, classes.IndexSum)


class _Inseparable(Exception):
    pass


def separate(expression: Expr, time: fem.Constant) -> list[tuple[Expr, Expr]] | None:
    """Pairs (g, F) whose products sum to the expression, or `None` if none are found."""
    if not depends_on(expression, time):
        return [(ufl.as_ufl(1), expression)]

    @cache
    def split(node: Expr) -> Terms:
        if not depends_on(node, time):
            return {(): node}
        if _is_scalar_of_constants(node):
            return {(node,): ufl.as_ufl(1)}
        terms = _split_operator(node, split, time)
        if len(terms) > _MOST_TERMS:
            raise _Inseparable
        return terms

    try:
        terms = split(expand_derivatives(expression))
    except _Inseparable:
        return None
    return [(ufl.as_ufl(math.prod(factors)), field) for factors, field in terms.items()]


def _split_operator(node: Expr, split: Callable[[Expr], Terms], time: fem.Constant) -> Terms:
    operands, rebuild = node.ufl_operands, node._ufl_expr_reconstruct_
    if isinstance(node, classes.Variable):
        return split(operands[0])
    if isinstance(node, _LINEAR_IN_FIRST):
        return {g: rebuild(F, *operands[1:]) for g, F in split(operands[0]).items()}
    if isinstance(node, classes.Sum | classes.ListTensor):
        return _side_by_side(rebuild, operands, split)
    if isinstance(node, classes.Product):
        pairs = itertools.product(*(split(operand).items() for operand in operands))
        return _collected((g + h, rebuild(F, G)) for (g, F), (h, G) in pairs)
    if isinstance(node, classes.Division) and len(below := split(operands[1])) == 1:
        ((h, G),) = below.items()
        inverses = tuple(1 / factor for factor in h)
        return _collected((g + inverses, rebuild(F, G)) for g, F in split(operands[0]).items())
    if isinstance(node, classes.Conditional):
        condition, *branches = operands
        if not depends_on(condition, time):
            return _side_by_side(lambda *parts: rebuild(condition, *parts), branches, split)
        if _has_only_constants(condition):
            switches = ufl.conditional(condition, 1, 0), ufl.conditional(condition, 0, 1)
            return _collected(
                # The switch wraps the factors, which need not be defined where it is off.
                ((ufl.conditional(ufl.gt(switch, 0), math.prod(g), 0),), F)
                for switch, branch in zip(switches, branches, strict=True)
                for g, F in split(branch).items()
            )
    raise _Inseparable


def _side_by_side(
    rebuild: Callable[..., Expr], operands: Iterable[Expr], split: Callable[[Expr], Terms]
) -> Terms:
    parts = [
        (split(o), classes.Zero(o.ufl_shape, o.ufl_free_indices, o.ufl_index_dimensions))
        for o in operands
    ]
    keys = dict.fromkeys(g for terms, _ in parts for g in terms)
    return _collected((g, rebuild(*(terms.get(g, zero) for terms, zero in parts))) for g in keys)


def _collected(pairs: Iterable[tuple[tuple[Expr, ...], Expr]]) -> Terms:
    terms: Terms = {}
    for factors, field in pairs:
        key = tuple(ufl.sorting.sorted_expr(factors))
        terms[key] = terms[key] + field if key in terms else field
    return terms


def depends_on(expression: Expr, time: fem.Constant) -> bool:
    """Whether the time appears in an expression."""
    return any(terminal is time for terminal in traverse_unique_terminals(expression))


def _has_only_constants(node: Expr) -> bool:
    return all(
        isinstance(terminal, fem.Constant | classes.ScalarValue | classes.Zero)
        and not terminal.ufl_shape
        for terminal in traverse_unique_terminals(node)
    )


def _is_scalar_of_constants(node: Expr) -> bool:
    return not node.ufl_shape and not node.ufl_free_indices and _has_only_constants(node)


def as_function(expression: Expr, time: fem.Constant) -> Callable[[float], float]:
    """Evaluate a scalar of constants in Python. Where it is undefined, the result is NaN."""
    if isinstance(expression, classes.ScalarValue):
        return lambda _: float(expression)
    constants = [t for t in traverse_unique_terminals(expression) if isinstance(t, fem.Constant)]

    def evaluate(now: float) -> float:
        values = {c: now if c is time else float(c.value) for c in constants}
        try:
            with warnings.catch_warnings(action="ignore"):  # UFL warns, and then raises
                return float(expression.evaluate((), values, (), StackDict()))
        except (ArithmeticError, ValueError, TypeError):
            return math.nan

    return evaluate


def switching_times(expression: Expr, time: fem.Constant) -> list[float]:
    """When the expression's comparisons that are linear in time change their answer."""
    comparisons = (classes.LT, classes.LE, classes.GT, classes.GE)
    found = []
    for node in unique_pre_traversal(expression):
        if isinstance(node, comparisons) and depends_on(node, time) and _has_only_constants(node):
            gap = as_function(node.ufl_operands[0] - node.ufl_operands[1], time)
            start = gap(0.0)
            span = max(abs(start), 1e-300) if start else 1.0
            with np.errstate(all="ignore"):
                root = float(-start * (span / np.float64(gap(span) - start)))
            if math.isfinite(root) and abs(gap(root)) <= 4e-16 * abs(start):
                found.append(root)
    return found
