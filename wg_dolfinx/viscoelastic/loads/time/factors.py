"""Functions of time alone, and the *knots* at which those made of straight pieces jump or bend.

An expression jumps or bends at a *front*: where one quantity in it, the *gap*, passes one of
certain *levels*. For max(t - 3, 0), the gap is t - 3 and the level is 0. If a gap is piecewise
linear in time, bisection finds all its knots beforehand, to the last digit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from ufl import classes as nodes
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from wg_dolfinx.assembly.arrays import Floats, ranges
from wg_dolfinx.expressions.degrees import degrees_in_time
from wg_dolfinx.expressions.fronts import Front, fronts_of
from wg_dolfinx.expressions.intervals import Values
from wg_dolfinx.expressions.lookup import Lookup
from wg_dolfinx.expressions.operators import OF_NODE
from wg_dolfinx.expressions.program import Program

# What a function of time may hold besides the scalar operators. The time itself is a constant.
_ALSO_ALLOWED = (fem.Constant, nodes.ConstantValue, nodes.Indexed, nodes.MultiIndex, Lookup)

# Knots are sought up to this time.
_NEVER = 1e100
# A knot before this time is the start itself.
_START = 1e-290
# The two sides of a knot are looked at this fraction before and after it.
_BESIDE = 1e-15


def depends_on(expression: Expr, time: fem.Constant) -> bool:
    """Whether the time appears in an expression."""
    return any(terminal is time for terminal in traverse_unique_terminals(expression))


def is_factor(expression: Expr) -> bool:
    """Whether an expression is a scalar or a condition that NumPy can compute from constants."""
    is_condition = isinstance(expression, nodes.Condition)
    if not is_condition and (expression.ufl_shape or expression.ufl_free_indices):
        return False
    return all(
        type(node) in OF_NODE or isinstance(node, _ALSO_ALLOWED)
        for node in unique_pre_traversal(expression)
    )


class Knots(NamedTuple):
    """When an expression is known to bend and to jump, and whether it is linear in between."""

    bends: Floats
    jumps: Floats
    linear: bool


def knots(program: Program) -> Knots:
    """The knots at all the fronts whose gap is a piecewise linear function of time alone."""
    degrees = degrees_in_time(program)
    bends = np.zeros(0)
    jumps = np.zeros(0)

    for front in fronts_of(program):
        is_linear = all(degrees[i] <= 1 for i in front.operands)
        if not is_linear or front.in_space(program) or not front.in_time(program):
            continue
        times = _crossings(program, front, earlier=np.concatenate([bends, jumps]))
        if front.jumps:
            jumps = np.union1d(jumps, times)
        else:
            bends = np.union1d(bends, times)

    return Knots(bends, jumps, linear=all(degrees[i] <= 1 for i in program.outputs))


def _crossings(program: Program, front: Front, earlier: Floats) -> Floats:
    """The times at which a front's gap passes a level.

    Args:
        program: The expression.
        front: One of its fronts.
        earlier: The knots of the fronts before it. The gap is linear between them, so it passes
            each level at most once there.
    """

    def run(times: Floats) -> list[Values]:
        return program.run(time=times, last=front.step)

    outer_ends = [0, math.ulp(0), _NEVER]
    ends = np.unique(np.concatenate([outer_ends, earlier * (1 - _BESIDE), earlier * (1 + _BESIDE)]))
    levels_below = front.side(run(ends))

    # There is one bisection for each level that is passed between two neighbouring ends.
    changes = np.diff(levels_below)
    counts = np.abs(changes)
    levels = ranges(np.minimum(levels_below[:-1], levels_below[1:]), counts)
    is_rising = np.repeat(changes > 0, counts)

    # Positive floats are ordered as their bits are, so 63 halvings reach neighbours at any scale.
    low = np.repeat(ends[:-1], counts).view(np.int64)
    high = np.repeat(ends[1:], counts).view(np.int64)
    while (high - low > 1).any():
        middle = low + (high - low) // 2
        is_above = front.side(run(middle.view(float))) > levels
        has_passed = is_above == is_rising
        low = np.where(has_passed, low, middle)
        high = np.where(has_passed, middle, high)

    # Of the two neighbours, the later one is the knot, unless the earlier is just on the level.
    low_is_exact = front.gap(run(low.view(float))) == front.levels[levels]
    times = np.where(low_is_exact, low, high).view(float)
    return times[times > _START]
