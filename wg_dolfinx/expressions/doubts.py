"""How much of a program's value samples could miss within a *box*: a region of space or time.

A `Program` is an expression as a list of scalar *steps*, each computed from earlier ones. Samples
cannot find a narrow peak, but the steps show it, since one of them does more in the box than a
polynomial can follow. Either it is *rough*, as exp is if its argument changes by hundreds. Or it
has a *front* there: a place where it jumps or bends, as a comparison that changes its answer does.

The *doubt* of a step is the amount by which it may differ from what samples suggest. The modules in
`viscoelastic/loads` use it to judge whether they have sampled a load finely enough:

1. `arising_doubts` finds the steps at which doubt arises.
2. `total_doubts` carries it on through the later steps, as one carries an error through a formula.
3. `largest_in_outputs` reads off the doubt of the whole expression.

Take 5 (x < 1) in a box where x runs from 0 to 2. The comparison has a front there, so its doubt is
the width of its range, 1. The product passes that on with the slope 5, so the result's doubt is 5.

Everywhere, `ranges[step]` has the bounds of a step in each box, by interval arithmetic. Its `width`
is the upper bound minus the lower. The list may stop before the program's last step, and the steps
beyond are then ignored. Bounds may be infinite, so call these functions with NumPy's warnings off.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from wg_dolfinx.expressions.fronts import Front
from wg_dolfinx.expressions.intervals import Interval, Values
from wg_dolfinx.expressions.program import Operation, Program

# The doubt in each box, by a step's position in the program. Steps with none are left out.
# `Values` have an entry for each box, or are one number for all.
type Doubts = dict[int, Values]


def roughness_by_step(program: Program, ranges: list[Interval]) -> dict[int, Values]:
    """How hard each step is for a polynomial to follow, in each box. Above 1, none can.

    Roughness counts how many of an operator's features, such as periods of a wave, the ranges of
    its operands cover.

    The steps that are polynomials of their operands, such as sums, are left out. So are those
    whose range is one exact number, since they do not vary.
    """
    by_step = {}
    # `step` and `operands` are positions in the program, and so are indices into `ranges`.
    for step, operator, operands in program.operations:
        if step >= len(ranges):
            break
        if operator.roughness is None or ranges[step].is_number:
            continue
        roughness = operator.roughness(*[ranges[j] for j in operands])
        # The rule gives None if these operands make the step a polynomial, as in x / 2 or x².
        if roughness is not None:
            by_step[step] = roughness
    return by_step


def arising_doubts(
    program: Program, ranges: list[Interval], fronts: Iterable[Front], roughest: float = 1.0
) -> Doubts:
    """The doubts that arise at steps: a step's width, where it is rough or has a front.

    Args:
        program: The program.
        ranges: The bounds of its steps.
        fronts: The jumps and bends that count.
        roughest: The largest roughness that samples are trusted to follow.
    """
    # By step, a mask of the boxes in which it is in doubt.
    in_doubt = {
        step: roughness > roughest for step, roughness in roughness_by_step(program, ranges).items()
    }
    for front in fronts:
        # A front lies where one quantity, its gap, passes a level. For a < b, the gap is a - b and
        # the level is 0. A box has the front if a level is strictly within the gap's range there.
        has_front = front.crosses(front.gap_range(ranges))
        in_doubt[front.step] = in_doubt.get(front.step, False) | has_front

    return {
        step: np.where(boxes, ranges[step].width, 0.0)
        for step, boxes in in_doubt.items()
        if np.any(boxes)
    }


def total_doubts(program: Program, ranges: list[Interval], arising: Doubts) -> Doubts:
    """The total doubt of each step: what arises there, and what its operands pass on.

        total[step] = min(arising[step] + Σ total[operand] × slope, width of the step's range)

    The sum is over the step's operands. So a × b gets doubt(a) |b| + doubt(b) |a|.
    """
    total: Doubts = {}
    for operation in program.operations:
        step = operation.step
        if step >= len(ranges):
            break

        shares = [arising[step]] if step in arising else []
        if any(operand in total for operand in operation.operands):
            slopes = _slopes(operation, ranges)
            for operand, slope in zip(operation.operands, slopes, strict=True):
                if operand in total:
                    # fmax turns the NaN of 0 × ∞ into 0.
                    shares.append(np.fmax(total[operand] * slope, 0.0))

        if shares:
            # No step can be off by more than its whole range.
            total[step] = np.fmin(reduce(np.add, shares), ranges[step].width)
    return total


def _slopes(operation: Operation, ranges: list[Interval]) -> Sequence[Values]:
    """For each operand, how much a unit change of it can change the result."""
    result = ranges[operation.step]
    operands = [ranges[j] for j in operation.operands]
    if operation.operator.slopes is None:
        # The operator has no rule of its own, so its mean slope over the box serves. An operand
        # that does not vary gives ∞ or NaN. But its doubt is 0, so its share is 0 as well.
        return [result.width / operand.width for operand in operands]
    return operation.operator.slopes(result, *operands)


def largest_in_outputs(program: Program, total: Doubts) -> Values:
    """The largest doubt among the expression's components, from the result of `total_doubts`."""
    of_outputs = [total[i] for i in program.outputs if i in total]
    return reduce(np.fmax, of_outputs, np.float64(0))
