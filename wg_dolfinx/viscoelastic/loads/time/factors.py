"""Functions of time alone, and the times at which those made of straight pieces jump or bend."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from ufl import classes
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from wg_dolfinx.assembly.arrays import Floats, ranges
from wg_dolfinx.expressions.bounds import Front, fronts
from wg_dolfinx.expressions.lookup import Lookup
from wg_dolfinx.expressions.operators import OF_NODE
from wg_dolfinx.expressions.program import Program

_OTHER_PARTS = (fem.Constant, classes.ConstantValue, classes.Indexed, classes.MultiIndex, Lookup)
_NEVER = 1e100


def depends_on(expression: Expr, time: fem.Constant) -> bool:
    """Whether the time appears in an expression."""
    return any(terminal is time for terminal in traverse_unique_terminals(expression))


def is_factor(expression: Expr) -> bool:
    """Whether an expression is a scalar or a condition that a program computes from constants."""
    if not isinstance(expression, classes.Condition) and (
        expression.ufl_shape or expression.ufl_free_indices
    ):
        return False
    nodes = unique_pre_traversal(expression)
    return all(type(node) in OF_NODE or isinstance(node, _OTHER_PARTS) for node in nodes)


class Knots(NamedTuple):
    """When a program is known to bend and to jump, and whether it is linear in between."""

    bends: Floats
    jumps: Floats
    linear: bool


def knots(program: Program) -> Knots:
    """Find, to the last digit, the fronts whose gap is piecewise linear in time alone."""
    degrees = program.degrees(in_time=True)
    bends, jumps = np.zeros(0), np.zeros(0)
    for front in fronts(program):
        known = all(degrees[i] <= 1 and not program.in_space[i] for i in front.operands)
        if known and any(program.in_time[i] for i in front.operands):
            times = _crossings(program, front, np.concatenate([bends, jumps]))
            if front.jumps:
                jumps = np.union1d(jumps, times)
            else:
                bends = np.union1d(bends, times)
    return Knots(bends, jumps, max(degrees[i] for i in program.outputs) <= 1)


def _crossings(program: Program, front: Front, earlier: Floats) -> Floats:
    """The gap is linear between the earlier knots, so it passes each level at most once there."""

    def run(times: Floats) -> list:
        return program.run(None, times, last=front.step)

    ends = np.unique([0, *earlier * (1 - 1e-15), *earlier * (1 + 1e-15), math.ulp(0), _NEVER])
    sides = front.side(run(ends))
    counts = np.abs(np.diff(sides))
    levels = ranges(np.minimum(sides[:-1], sides[1:]), counts)
    rising = np.repeat(np.diff(sides) > 0, counts)
    # Positive floats are ordered as their bits are, so 63 halvings reach neighbours at any scale.
    low, high = (np.repeat(end, counts).view(np.int64) for end in (ends[:-1], ends[1:]))
    while (high - low > 1).any():
        middle = low + (high - low) // 2
        passed = (front.side(run(middle.view(float))) > levels) == rising
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    exact = front.gap(run(low.view(float))) == front.levels[levels]
    times = np.where(exact, low, high).view(float)
    return times[times > 1e-290]
