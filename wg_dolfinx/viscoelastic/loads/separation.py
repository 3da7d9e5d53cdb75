"""Write a UFL expression of x and t as a sum of products g(t) F(x), where it is one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import ufl
from dolfinx import fem
from ufl import classes
from ufl.core.expr import Expr

from wg_dolfinx.expressions.grid import Grid
from wg_dolfinx.expressions.lookup import Lookup
from wg_dolfinx.expressions.program import without_derivatives
from wg_dolfinx.viscoelastic.loads.slices import Slices
from wg_dolfinx.viscoelastic.loads.time.factors import depends_on, is_factor

# A product of scalar functions of time, as sorted factors, with the slices of a grid if it has
# any, and what multiplies it.
type Key = tuple[tuple[Expr, ...], Slices | None]
type Terms = dict[Key, Expr]

_MOST_TERMS = 12
_LINEAR_IN_FIRST = (classes.Indexed, classes.ComponentTensor, classes.IndexSum)


class _Inseparable(Exception):
    pass


class Product(NamedTuple):
    """A scalar g(t) times a field F(x).

    With `slices`, F is proportional to their envelope, which stands for a grid in space and time.
    """

    factor: Expr
    field: Expr
    slices: Slices | None = None


def separate(expression: Expr, time: fem.Constant) -> list[Product] | None:
    """Products that sum to the expression, or `None` if none are found."""
    if not depends_on(expression, time):
        return [Product(ufl.as_ufl(1), expression)]

    @cache
    def split(node: Expr) -> Terms:
        if not depends_on(node, time):
            return {((), None): node}
        if is_factor(node):
            return {((node,), None): ufl.as_ufl(1)}
        terms = _split_operator(node, split, time)
        if len(terms) > _MOST_TERMS:
            raise _Inseparable
        return terms

    try:
        terms = split(without_derivatives(expression))
    except _Inseparable:
        return None
    return [Product(ufl.as_ufl(math.prod(g)), F, slices) for (g, slices), F in terms.items()]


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
        return _collected((_times(g, h), rebuild(F, G)) for (g, F), (h, G) in pairs)
    if isinstance(node, classes.Division) and len(below := split(operands[1])) == 1:
        (((h, slices), G),) = below.items()
        if slices is None:
            inverse, above = (tuple(1 / factor for factor in h), None), split(operands[0])
            return _collected((_times(g, inverse), rebuild(F, G)) for g, F in above.items())
    if isinstance(node, Lookup) and isinstance(node.source, Grid) and "t" in node.source.axes:
        *position, moment = node.coordinates
        if is_factor(moment) and not any(depends_on(x, time) for x in position):
            sliced = Slices(node.source, position)
            terms: Terms = {((sliced.clock.of(moment),), sliced): sliced.envelope}
            return terms | ({((), None): ufl.as_ufl(sliced.offset)} if sliced.offset else {})
    if isinstance(node, classes.Conditional):
        condition, *branches = operands
        if not depends_on(condition, time):
            return _side_by_side(lambda *parts: rebuild(condition, *parts), branches, split)
        if is_factor(condition):
            switches = ufl.conditional(condition, 1, 0), ufl.conditional(condition, 0, 1)
            return _collected(
                # The switch wraps the factors, which need not be defined where it is off.
                (((ufl.conditional(ufl.gt(switch, 0), math.prod(g), 0),), slices), F)
                for switch, branch in zip(switches, branches, strict=True)
                for (g, slices), F in split(branch).items()
            )
        if isinstance(condition, classes.AndCondition | classes.OrCondition):
            (first, second), (then, otherwise) = condition.ufl_operands, branches
            inner, both = rebuild(second, *branches), isinstance(condition, classes.AndCondition)
            return split(rebuild(first, inner, otherwise) if both else rebuild(first, then, inner))
    raise _Inseparable


def _times(first: Key, second: Key) -> Key:
    if first[1] and second[1]:
        raise _Inseparable
    return first[0] + second[0], first[1] or second[1]


def _side_by_side(
    rebuild: Callable[..., Expr], operands: Iterable[Expr], split: Callable[[Expr], Terms]
) -> Terms:
    parts = [
        (split(o), classes.Zero(o.ufl_shape, o.ufl_free_indices, o.ufl_index_dimensions))
        for o in operands
    ]
    keys = dict.fromkeys(g for terms, _ in parts for g in terms)
    return _collected((g, rebuild(*(terms.get(g, zero) for terms, zero in parts))) for g in keys)


def _collected(pairs: Iterable[tuple[Key, Expr]]) -> Terms:
    terms: Terms = {}
    for (factors, slices), field in pairs:
        key = tuple(ufl.sorting.sorted_expr(factors)), slices
        terms[key] = terms[key] + field if key in terms else field
    return terms
