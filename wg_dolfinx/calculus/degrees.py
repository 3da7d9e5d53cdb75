"""The polynomial degree of a UFL expression. Unlike UFL's estimate, it is never too low."""

from __future__ import annotations

import math

from ufl import classes as uc
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals, unique_post_traversal

_PRODUCTS = (uc.Product, uc.Inner, uc.Dot, uc.Outer, uc.Cross)
_LINEAR = (
    *(uc.Sum, uc.IndexSum, uc.Indexed, uc.ComponentTensor, uc.ListTensor, uc.Variable, uc.Conj),
    *(uc.Sym, uc.Skew, uc.Deviatoric, uc.Trace, uc.Transposed, uc.Perp),
)


def polynomial_degree(expression: Expr) -> float:
    """A bound on the degree within an affine cell. It is infinite for a non-polynomial."""
    degrees: dict[Expr, float] = {}
    for node in unique_post_traversal(expression):
        degrees[node] = _degree(node, [degrees[operand] for operand in node.ufl_operands])
    return degrees[expression]


def element_degree(expression: Expr) -> float:
    """The highest degree among the spaces of an expression's functions."""
    terminals = traverse_unique_terminals(expression)
    return max((_degree(t, []) for t in terminals if isinstance(t, uc.FormArgument)), default=0)


def _degree(node: Expr, operands: list[float]) -> float:
    if isinstance(node, uc.FormArgument):
        return node.ufl_element().embedded_superdegree
    if isinstance(node, uc.SpatialCoordinate):
        return 1
    if not any(operands):
        return 0
    if isinstance(node, _PRODUCTS):
        return sum(operands)
    if isinstance(node, uc.CompoundDerivative):
        return max(operands[0] - 1, 0)
    if isinstance(node, uc.Power) and isinstance(power := node.ufl_operands[1], uc.IntValue):
        return operands[0] * int(power) if int(power) > 0 else math.inf
    if (
        isinstance(node, _LINEAR)
        or (isinstance(node, uc.Division) and not operands[1])
        or (isinstance(node, uc.Conditional) and not operands[0])
    ):
        return max(operands)
    return math.inf
