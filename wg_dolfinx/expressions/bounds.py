"""Bounds of a program over boxes, and on how much of it samples could miss.

Samples cannot find a narrow peak, but the expression shows it: some operator there is asked for
more than a polynomial can follow. An exponent changes by hundreds, or a comparison changes its
answer. The range of that operator is then in doubt, and `spread` carries the doubt to the outputs
as one carries an error through a formula. Call these with NumPy's warnings off.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.expressions.grid import Grid
from wg_dolfinx.expressions.intervals import Interval, subtract
from wg_dolfinx.expressions.operators import COMPARISONS, FUNCTIONS
from wg_dolfinx.expressions.program import Program

_ZERO = np.zeros(1)


class Front(NamedTuple):
    """Where a step jumps or bends: where its gap, an operand or a difference, passes a level.

    Attributes:
        step: The step.
        operands: The step that is the gap, or the two whose difference is.
        levels: The levels, rising.
        jumps: Whether the step jumps there, rather than bends.
        compares: Whether the step is a comparison.
    """

    step: int
    operands: tuple[int, ...]
    levels: Floats
    jumps: bool = False
    compares: bool = False

    def gap(self, values: list[Any]) -> Any:
        """The gap, from the values of a run."""
        return reduce(np.subtract, [values[i] for i in self.operands])

    def side(self, values: list[Any]) -> Any:
        """How many levels the gap has passed, or the comparison's answer."""
        return (
            1 * values[self.step] if self.compares else self.levels.searchsorted(self.gap(values))
        )

    def range(self, ranges: list[Interval]) -> Interval:
        """The bounds of the gap."""
        return reduce(subtract, [ranges[i] for i in self.operands])

    def crosses(self, gap: Interval) -> Any:
        """Whether a level is strictly within the bounds of a gap."""
        if len(self.levels) == 1:
            return (gap.low < self.levels[0]) & (gap.high > self.levels[0])
        return self.levels.searchsorted(gap.low, "right") < self.levels.searchsorted(gap.high)

    def touches(self, gap: Interval) -> Any:
        """The same, for a level at a bound too."""
        meets = self.levels.searchsorted(gap.low) < self.levels.searchsorted(gap.high, "right")
        return meets & (gap.low < gap.high)


def fronts(program: Program) -> list[Front]:
    """The fronts of a program, each after those that its gap depends on."""
    found = []
    for i, (operator, operands, *_) in program.operators():
        if operator.switches:
            compares = operator in COMPARISONS.values()
            found.append(Front(i, operands, _ZERO, compares, compares))
        elif operator is FUNCTIONS["atan2"]:
            found.append(Front(i, operands[:1], _ZERO, jumps=True))
        elif isinstance(operator, Grid):
            for j, line, limits in zip(
                operands, operator.axes.values(), operator.limits, strict=True
            ):
                found.append(Front(i, (j,), line))
                if operator.fill is not None:
                    found.append(Front(i, (j,), np.array(limits), jumps=True))
    return found


def enclose(
    program: Program,
    leaves: Callable[..., Interval] | None,
    time: Interval,
    given: Mapping[int, Any] | None = None,
    last: int | None = None,
) -> list[Interval]:
    """The bounds of each step, given those of the leaves and the time. They broadcast.

    Args:
        program: The program.
        leaves: The bounds of a component of a leaf, if the program has any.
        time: The bounds of the time.
        given: Exact values that replace those of some steps.
        last: The step to stop after.
    """
    ranges: list[Interval] = []
    for i, step in enumerate(program.steps[: None if last is None else last + 1]):
        if given and i in given:
            ranges.append(Interval(1.0 * given[i], 1.0 * given[i]))
        elif step.operator is not None:
            ranges.append(step.operator.bounds(*[ranges[j] for j in step.operands]))
        elif program.in_space[i] and leaves is not None:
            ranges.append(leaves(step.leaf, step.component))
        else:
            ranges.append(time if program.in_time[i] else Interval(step.number, step.number))
    return ranges


def spans(program: Program, ranges: list[Interval]) -> dict[int, Any]:
    """The span (see `operators.Operator`) of each step that has one."""
    found = {}
    for i, step in program.operators():
        varies = i < len(ranges) and not ranges[i].is_number
        if varies and step.operator.span is not None:
            found[i] = step.operator.span(*[ranges[j] for j in step.operands])
    return {i: span for i, span in found.items() if span is not None}


def unresolved(
    program: Program, ranges: list[Interval], among: Iterable[Front], longest: float = 1.0
) -> dict[int, Any]:
    """The whole range of each step where it has a front, or a span above `longest`, and else 0."""
    marks = {i: span > longest for i, span in spans(program, ranges).items()}
    for front in among:
        marks[front.step] = marks.get(front.step, False) | front.crosses(front.range(ranges))
    return {i: np.where(mark, ranges[i].width, 0.0) for i, mark in marks.items() if np.any(mark)}


def spread(program: Program, ranges: list[Interval], doubts: Mapping[int, Any]) -> dict[int, Any]:
    """How much the steps are in doubt, given the doubts that some of them add."""
    total: dict[int, Any] = {}
    for i, step in program.operators():
        if i >= len(ranges):
            break
        parts = [doubts[i]] if i in doubts else []
        if any(j in total for j in step.operands):
            inner = [ranges[j] for j in step.operands]
            if step.operator.slopes is None:
                slopes = [ranges[i].width / operand.width for operand in inner]
            else:
                slopes = step.operator.slopes(ranges[i], *inner)
            # fmax takes 0 × ∞ as 0.
            pairs = zip(step.operands, slopes, strict=True)
            parts += [np.fmax(total[j] * slope, 0.0) for j, slope in pairs if j in total]
        if parts:
            total[i] = np.fmin(reduce(np.add, parts), ranges[i].width)
    return total


def of_outputs(program: Program, doubts: Mapping[int, Any]) -> Any:
    """The largest doubt among the outputs."""
    return reduce(np.fmax, [doubts[i] for i in program.outputs if i in doubts], np.float64(0))
