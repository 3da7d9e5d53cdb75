"""Write a UFL expression of x and t as a sum of products g(t) F(x), where it is one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from functools import cache

import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from wg_dolfinx.viscoelastic.loads.time_factors import depends_on, is_factor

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
        if is_factor(node):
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
        if is_factor(condition):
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
