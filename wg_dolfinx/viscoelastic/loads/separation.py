"""Write a UFL expression of x and t as a sum of products g(t) F(x), where it is one.

Each *field* F then needs integrating only once, and only the scalar *factors* g change with time.
The expression is split from its leaves upwards. A node without the time is a field, and a scalar
node without the position is a factor. Sums, products, quotients and conditionals combine the terms
of their operands. Any other node that mixes x and t, such as sin(x - t), makes the whole expression
inseparable, unless it is a `Grid` of data.

For example, t x + sin(t) (1 + t y) has three *terms*: t · x, sin(t) · 1 and t sin(t) · y.

A grid in x and t is itself a sum of products, which may be long. So one placeholder term stands for
that sum, and carries it along as `Slices`. `standing.py` writes the sum out later.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import ufl
from dolfinx import fem
from ufl import classes as nodes
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from wg_dolfinx.expressions.grid import Grid
from wg_dolfinx.expressions.lookup import Lookup
from wg_dolfinx.expressions.operators import OF_NODE
from wg_dolfinx.expressions.translation import without_derivatives
from wg_dolfinx.viscoelastic.loads.slices import Slices

# A node with more terms than this counts as inseparable. Products of sums soon have very many.
_MOST_TERMS = 12
# The nodes that only index their first operand or sum over it, and so are linear in it.
_INDEXING = (nodes.Indexed, nodes.ComponentTensor, nodes.IndexSum)
# What a factor may hold besides scalar operators. The time itself is a `fem.Constant`.
_ALSO_IN_FACTORS = (fem.Constant, nodes.ConstantValue, nodes.Indexed, nodes.MultiIndex, Lookup)


class Product(NamedTuple):
    """A scalar factor g(t) times a field F(x).

    With `slices`, it is the placeholder for a grid's sum, and `factor * field` is not its value.
    The factor then contains `slices.clock`, which is 1 within the grid's times. The field contains
    `slices.envelope`, which is the grid's largest magnitude over time at each position.
    """

    factor: Expr
    field: Expr
    slices: Slices | None = None


class _Factor(NamedTuple):
    """A factor, not yet multiplied out: its scalars, and the slices of at most one grid."""

    scalars: tuple[Expr, ...] = ()
    slices: Slices | None = None

    def times(self, other: _Factor) -> _Factor:
        """The product of two factors. A product can hold only one grid in space and time."""
        if self.slices and other.slices:
            raise _Inseparable
        return _Factor(self.scalars + other.scalars, self.slices or other.slices)


_ONE = _Factor()  # The empty product.

# A sum of products, as the field that goes with each factor: x + t y is {1: x, t: y}. Factors are
# scalars, so each field has the shape and the free indices of the node that was split.
type Terms = dict[_Factor, Expr]


class _Inseparable(Exception):
    """A node is no sum of products, as far as can be told."""


def separate(expression: Expr, time: fem.Constant) -> list[Product] | None:
    """Products that add up to the expression, or `None` if none are found."""
    if not depends_on(expression, time):
        return [Product(ufl.as_ufl(1), expression)]

    try:
        # `without_derivatives` works out the derivatives, and writes `dot` and the like in index
        # notation. So the splitter needs rules for only a few kinds of node.
        terms = _Splitter(time).split(without_derivatives(expression))
    except _Inseparable:
        return None
    return [
        Product(ufl.as_ufl(math.prod(factor.scalars)), field, factor.slices)
        for factor, field in terms.items()
    ]


def depends_on(expression: Expr, time: fem.Constant) -> bool:
    """Whether the time appears in an expression."""
    return any(terminal is time for terminal in traverse_unique_terminals(expression))


def _is_factor(expression: Expr) -> bool:
    """Whether an expression is a scalar or a condition that NumPy can compute from constants."""
    is_condition = isinstance(expression, nodes.Condition)
    if not is_condition and (expression.ufl_shape or expression.ufl_free_indices):
        return False
    # `OF_NODE` has the classes of the scalar operators that NumPy can stand in for.
    return all(
        type(node) in OF_NODE or isinstance(node, _ALSO_IN_FACTORS)
        for node in unique_pre_traversal(expression)
    )


class _Splitter:
    """Splits nodes into terms, each node only once. Its methods raise `_Inseparable`."""

    def __init__(self, time: fem.Constant) -> None:
        self._time = time
        self._terms_of_node: dict[Expr, Terms] = {}

    def split(self, node: Expr) -> Terms:
        """The terms that add up to a node."""
        if node in self._terms_of_node:
            return self._terms_of_node[node]

        if not depends_on(node, self._time):
            terms = {_ONE: node}
        elif _is_factor(node):
            terms = {_Factor((node,)): ufl.as_ufl(1)}
        else:
            terms = self._split_mixed(node)

        if len(terms) > _MOST_TERMS:
            raise _Inseparable
        self._terms_of_node[node] = terms
        return terms

    def _split_mixed(self, node: Expr) -> Terms:
        """Split a node that holds the time, but is no scalar function of the time alone."""
        operands = node.ufl_operands
        # It makes a node of the same kind from other operands.
        rebuild = node._ufl_expr_reconstruct_

        if isinstance(node, nodes.Variable):
            return self.split(operands[0])  # A variable only puts a label on this operand.
        if isinstance(node, _INDEXING):
            indexed, indices = operands
            terms = self.split(indexed)
            return {factor: rebuild(field, indices) for factor, field in terms.items()}
        if isinstance(node, nodes.Sum | nodes.ListTensor):
            return self._linear(rebuild, operands)
        if isinstance(node, nodes.Product):
            return self._product(node)
        if isinstance(node, nodes.Division):
            return self._quotient(node)
        if isinstance(node, nodes.Conditional):
            return self._conditional(node)
        if isinstance(node, Lookup):
            return self._grid(node)
        raise _Inseparable

    def _linear(self, rebuild: Callable[..., Expr], operands: Sequence[Expr]) -> Terms:
        """Split a node that is linear in all its operands together, as a sum is."""
        terms_by_operand = [self.split(operand) for operand in operands]
        zeros = [_zero_like(operand) for operand in operands]
        factors = dict.fromkeys(itertools.chain.from_iterable(terms_by_operand))

        # For each factor, the node is rebuilt from the operands' fields that go with that factor,
        # with zero for an operand that lacks it. The vector [t x, y] gives t · [x, 0] + 1 · [0, y].
        terms: Terms = {}
        for factor in factors:
            fields = [
                of_operand.get(factor, zero)
                for of_operand, zero in zip(terms_by_operand, zeros, strict=True)
            ]
            _add_term(terms, factor, rebuild(*fields))
        return terms

    def _product(self, node: nodes.Product) -> Terms:
        """Multiply out the terms of the two operands."""
        left, right = node.ufl_operands
        pairs = itertools.product(self.split(left).items(), self.split(right).items())

        terms: Terms = {}
        for (left_factor, left_field), (right_factor, right_field) in pairs:
            factor = left_factor.times(right_factor)
            _add_term(terms, factor, node._ufl_expr_reconstruct_(left_field, right_field))
        return terms

    def _quotient(self, node: nodes.Division) -> Terms:
        """A quotient separates if its denominator is a single product, with no grid in time."""
        numerator, denominator = node.ufl_operands
        divisors = self.split(denominator)
        if len(divisors) != 1:
            raise _Inseparable
        divisor_factor, divisor_field = next(iter(divisors.items()))
        if divisor_factor.slices is not None:
            raise _Inseparable

        reciprocal = _Factor(tuple(1 / scalar for scalar in divisor_factor.scalars))
        terms: Terms = {}
        for factor, field in self.split(numerator).items():
            quotient = node._ufl_expr_reconstruct_(field, divisor_field)
            _add_term(terms, factor.times(reciprocal), quotient)
        return terms

    def _conditional(self, node: nodes.Conditional) -> Terms:
        """A conditional separates if each of its comparisons is in x alone or in t alone."""
        condition, then, otherwise = node.ufl_operands
        choose = node._ufl_expr_reconstruct_

        if not depends_on(condition, self._time):
            # A choice by position is linear in its branches: (t a if x > 0 else b) has the terms
            # t · (a if x > 0 else 0) and 1 · (0 if x > 0 else b).
            return self._linear(partial(choose, condition), [then, otherwise])
        if _is_factor(condition):
            return self._switched_in_time(condition, then, otherwise)

        # The condition mixes x and t. An "and" or an "or" is rewritten as one conditional within
        # another, so that each has only one of the two conditions, and is then split again.
        if isinstance(condition, nodes.AndCondition):
            first, second = condition.ufl_operands
            return self.split(choose(first, choose(second, then, otherwise), otherwise))
        if isinstance(condition, nodes.OrCondition):
            first, second = condition.ufl_operands
            return self.split(choose(first, then, choose(second, then, otherwise)))
        raise _Inseparable

    def _switched_in_time(self, condition: Expr, then: Expr, otherwise: Expr) -> Terms:
        """The terms of both branches, with factors that are zero while their branch is off."""
        when_true = ufl.conditional(condition, 1, 0)
        when_false = ufl.conditional(condition, 0, 1)

        terms: Terms = {}
        for is_on, branch in ((when_true, then), (when_false, otherwise)):
            for factor, field in self.split(branch).items():
                # A product with `is_on` would not do: a factor may be undefined while it is off.
                switched = ufl.conditional(ufl.gt(is_on, 0), math.prod(factor.scalars), 0)
                _add_term(terms, _Factor((switched,), factor.slices), field)
        return terms

    def _grid(self, node: Lookup) -> Terms:
        """A grid separates if its axis t gets a function of time alone, and no other axis does.

        A `Lookup` is a node that interpolates its `source` at its `coordinates`.
        """
        grid = node.source
        if not isinstance(grid, Grid) or "t" not in grid.axes:
            raise _Inseparable
        *position, grid_time = node.coordinates  # The axis t comes last.
        if not _is_factor(grid_time) or any(depends_on(x, self._time) for x in position):
            raise _Inseparable

        slices = Slices(grid, position)
        clock = slices.clock.of(grid_time)  # A `Lookup` of the clock, which is a grid in t alone.
        terms = {_Factor(scalars=(clock,), slices=slices): slices.envelope}
        if slices.offset:
            # The grid has the value `offset` outside its range. The slices hold only what it adds
            # to that value, so the offset is a term of its own.
            terms[_ONE] = ufl.as_ufl(slices.offset)
        return terms


def _zero_like(node: Expr) -> Expr:
    return nodes.Zero(node.ufl_shape, node.ufl_free_indices, node.ufl_index_dimensions)


def _add_term(terms: Terms, factor: _Factor, field: Expr) -> None:
    """Add a product to a sum. Factors that differ only in their order are the same."""
    factor = _Factor(tuple(ufl.sorting.sorted_expr(factor.scalars)), factor.slices)
    terms[factor] = terms[factor] + field if factor in terms else field
