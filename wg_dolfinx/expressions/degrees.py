"""The polynomial degree of each step of a program, in space or in time.

A `Program` is an expression as a list of scalar *steps*. A step either applies an operator to
earlier steps, or is a *leaf*: an input such as a number, the time, a coordinate or a function.

The degree holds piecewise, between the places where the step jumps or bends. So `abs(x)` has
degree 1, and the comparison `x > 0` has degree 0. A step that is no polynomial even there has an
infinite degree. Both public functions return a list with an entry for each step.

A step's `operands` are the positions of earlier steps, and a leaf's `operator` is `None`. The
program's `in_space` and `in_time` tell for each step whether it varies in space or in time.
"""

from __future__ import annotations

import math

from ufl import classes as nodes
from ufl.core.expr import Expr

from wg_dolfinx.expressions.grid import Grid
from wg_dolfinx.expressions.lookup import Indicator, Source
from wg_dolfinx.expressions.operators import (
    CONDITIONS,
    FUNCTIONS,
    POWER,
    PRODUCT,
    QUOTIENT,
    SUM,
    Operator,
)
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.expressions.roughness import HIGHEST_POWER

# What UFL's estimate of a degree adds for a function that is no polynomial, such as exp.
_UFL_RAISE = 2


def degrees_in_space(program: Program, estimate: bool = False) -> list[float]:
    """The degrees in the position.

    Args:
        program: The program.
        estimate: Whether to give the degree that UFL would assume, in place of an infinite one.
    """
    degrees: list[float] = []
    for step, in_space in zip(program.steps, program.in_space, strict=True):
        if not in_space:
            degree = 0.0
        elif step.operator is None:
            degree = _leaf_degree(step.leaf)
        else:
            degree = _operator_degree(program, step.operator, step.operands, degrees, estimate)
        degrees.append(degree)
    return degrees


def degrees_in_time(program: Program) -> list[float]:
    """The degrees in the time.

    The times at which a condition changes are known only if it compares linear functions. Any
    other condition has an infinite degree, and so has each step that depends on it.
    """
    degrees: list[float] = []
    for step, in_time in zip(program.steps, program.in_time, strict=True):
        highest_operand = max((degrees[j] for j in step.operands), default=0)
        if not in_time:
            degree = 0.0
        elif step.operator is None:
            degree = 1.0  # The step is the time itself.
        elif highest_operand == math.inf or (_is_condition(step.operator) and highest_operand > 1):
            degree = math.inf
        else:
            degree = _operator_degree(program, step.operator, step.operands, degrees)
        degrees.append(degree)
    return degrees


def _leaf_degree(leaf: Expr) -> float:
    """The degree of a function, of the normal of a flat facet, or else of the position."""
    if isinstance(leaf, nodes.Coefficient):
        return leaf.ufl_element().embedded_superdegree
    return 0.0 if isinstance(leaf, nodes.FacetNormal) else 1.0


def _is_condition(operator: Operator | Source) -> bool:
    """Whether the result is only ever true or false, or 1 or 0 as for a region's indicator."""
    return operator in CONDITIONS.values() or isinstance(operator, Indicator)


def _operator_degree(
    program: Program,
    operator: Operator | Source,
    operands: tuple[int, ...],
    degrees: list[float],
    estimate: bool = False,
) -> float:
    """The degree of an operator's result, given the `degrees` of all earlier steps."""
    of_operands = [degrees[j] for j in operands]
    if not any(of_operands) or _is_condition(operator):
        return 0
    # An operator that `switches` and is no condition is abs, min or max. It picks an operand.
    if operator is SUM or operator is FUNCTIONS["where"] or operator.switches:
        return max(of_operands)
    # A `Grid` interpolates a table linearly along each axis, like a product of its coordinates.
    if operator is PRODUCT or isinstance(operator, Grid):
        return sum(of_operands)
    # A division by a constant keeps the degree. For any other, UFL's estimate adds the two.
    if operator is QUOTIENT and (estimate or of_operands[1] == 0):
        return sum(of_operands)
    if operator is POWER:
        exponent = _small_whole_number(program, operands[1])
        if exponent is not None:
            return of_operands[0] * exponent
    return max(of_operands) + _UFL_RAISE if estimate else math.inf


def _small_whole_number(program: Program, step: int) -> int | None:
    """The present value of a step, if it is one of the integers from 1 to `HIGHEST_POWER`.

    That is the highest power for which quadrature rules are made exact.
    """
    if program.in_space[step] or program.in_time[step]:
        return None
    # The step is a constant, so any time will do. `run` gives the values of all steps up to it.
    value = float(program.run(time=0.0, last=step)[step])
    return int(value) if value.is_integer() and 0 < value <= HIGHEST_POWER else None
