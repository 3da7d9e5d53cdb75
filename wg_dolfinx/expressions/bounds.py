"""Bounds on the values of a program over boxes, by interval arithmetic.

Samples can miss a brief pulse in a load, or a thin layer in a material. The searches for those use
these bounds, which hold all over a box, to rule out the places where nothing can hide.

A `Program` is an expression as a list of scalar *steps*. A step either applies an operator to
earlier steps, or is a *leaf*: an input such as a number, the time or a coordinate of the position.

A *box* is a range for the time and for each leaf that varies in space. Arrays of ranges give many
boxes at once.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

from ufl.core.expr import Expr

from wg_dolfinx.expressions.intervals import Interval, Values, as_number
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.expressions.translation import Component

# Gives the bounds of one component of a leaf that varies in space.
type LeafBounds = Callable[[Expr, Component], Interval]


def bounds_of_steps(
    program: Program,
    leaves: LeafBounds | None,
    time: Interval,
    given: Mapping[int, Values] | None = None,
    last: int | None = None,
) -> list[Interval]:
    """The bounds of each step of a program, in order. Call it with NumPy's warnings off.

    A bound is an array by box, or a single number if it is the same in all boxes.

    Args:
        program: The program.
        leaves: Gives the bounds of the leaves that vary in space, if the program has any.
        time: The bounds of the time.
        given: Whether some conditions (steps such as x < 1) hold in each box, by the index of
            their step, if the caller knows. Their bounds are then exactly 1 or 0.
        last: The index of the step to stop after. By default, all steps are bounded.
    """
    ranges: list[Interval] = []
    for i, step in enumerate(program.steps_up_to(last)):
        if given and i in given:
            bounds = Interval.exactly(as_number(given[i]))
        elif step.operator is not None:
            bounds = step.operator.bounds(*[ranges[j] for j in step.operands])
        elif program.in_space[i] and leaves is not None:
            bounds = leaves(step.leaf, step.component)
        elif program.in_time[i]:
            bounds = time  # The only leaf that depends on the time is the time itself.
        else:
            bounds = Interval.exactly(step.number)
        ranges.append(bounds)
    return ranges
