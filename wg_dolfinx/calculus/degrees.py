"""The polynomial degree of a UFL expression within a flat cell.

UFL's own estimate gives a finite degree even to sin(x), since it serves to choose a quadrature.
The bound here is never too low, so it can tell whether a projection is exact.
"""

from __future__ import annotations

import math

from ufl import classes
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals, unique_post_traversal

from wg_dolfinx.assembly.patches import PatchSpace

# The degrees of their operands add up.
_PRODUCTS = (classes.Product, classes.Inner, classes.Dot, classes.Outer, classes.Cross)

# They have the highest degree among their operands.
_LINEAR_OPERATORS = (
    classes.Sum,
    classes.IndexSum,
    classes.Indexed,
    classes.ComponentTensor,
    classes.ListTensor,
    classes.Variable,
    classes.Conj,
    classes.Sym,
    classes.Skew,
    classes.Deviatoric,
    classes.Trace,
    classes.Transposed,
    classes.Perp,
)


def polynomial_degree(expression: Expr) -> float:
    """A bound on the degree. It is infinite for what is not known to be a polynomial."""
    degrees: dict[Expr, float] = {}
    for node in unique_post_traversal(expression):  # Operands come before their operator.
        operand_degrees = [degrees[operand] for operand in node.ufl_operands]
        degrees[node] = _degree_of_node(node, operand_degrees)
    return degrees[expression]


def element_degree(expression: Expr) -> float:
    """The highest degree among the spaces of the functions in an expression, or 0 with none."""
    degrees = [
        terminal.ufl_element().embedded_superdegree
        for terminal in traverse_unique_terminals(expression)
        if isinstance(terminal, classes.FormArgument)
    ]
    return max(degrees, default=0)


def may_jump_within_polytopes(expression: Expr) -> bool:
    """Whether an expression may be another polynomial on each simplex of a polytope.

    Any function may, whatever its space, since DOLFINx interpolates simplex by simplex.
    """
    for terminal in traverse_unique_terminals(expression):
        if isinstance(terminal, classes.Argument):
            if not isinstance(terminal.ufl_function_space(), PatchSpace):
                return True
        elif isinstance(terminal, classes.Coefficient | classes.GeometricQuantity):
            return True
    return False


def _degree_of_node(node: Expr, operand_degrees: list[float]) -> float:
    if isinstance(node, classes.FormArgument):  # A function, or a trial or test function.
        return node.ufl_element().embedded_superdegree
    if isinstance(node, classes.SpatialCoordinate):
        return 1
    if all(degree == 0 for degree in operand_degrees):  # A constant, or any function of constants.
        return 0

    if isinstance(node, _PRODUCTS):
        return sum(operand_degrees)
    if isinstance(node, _LINEAR_OPERATORS):
        return max(operand_degrees)
    if isinstance(node, classes.CompoundDerivative):  # Such as grad, div and curl.
        return max(operand_degrees[0] - 1, 0)

    if isinstance(node, classes.Power):
        exponent = node.ufl_operands[1]
        if isinstance(exponent, classes.IntValue) and int(exponent) > 0:
            return operand_degrees[0] * int(exponent)
    if isinstance(node, classes.Division):
        numerator_degree, denominator_degree = operand_degrees
        if denominator_degree == 0:
            return numerator_degree
    if isinstance(node, classes.Conditional):
        condition_degree, degree_if_true, degree_if_false = operand_degrees
        if condition_degree == 0:  # The whole cell takes one branch.
            return max(degree_if_true, degree_if_false)
    return math.inf
