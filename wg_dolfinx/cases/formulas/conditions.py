"""Where a condition such as "y == 0 and x < 2" holds, to within a tolerance.

A condition is a tree of comparisons, joined by the logic of "and", "or" and "not". It is asked
about *entities*, which are cells or facets, and each entity is given by a few points. Arrays of
points are by entity, point and axis, with three axes also in 2D.

The condition may name *fields*, the case's data from files. Their values at the points are passed
along, by entity and point.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.cases.formulas.operations import Operation, subconditions, to_numpy
from wg_dolfinx.expressions.operators import LOGIC

type FieldValues = Mapping[str, Floats]


def holds(
    condition: Operation, points: Floats, tolerance: float, fields: FieldValues | None = None
) -> Mask:
    """Whether a condition holds on each entity.

    A comparison holds if each of the entity's points is within the distance `tolerance` of meeting
    it. A strict one must also hold exactly at one of the points. So `y > 0` takes a facet that
    only touches y = 0, but not one that lies in y = 0.
    """
    if condition.name in LOGIC:  # "and", "or" or "not"
        answers = [holds(part, points, tolerance, fields) for part in subconditions(condition)]
        return LOGIC[condition.name].numpy(*answers)
    return _comparison_holds(condition, points, tolerance, fields or {})


def _comparison_holds(
    comparison: Operation, points: Floats, tolerance: float, fields: FieldValues
) -> Mask:
    gap = gap_at(comparison, points, fields)  # the left side minus the right

    # The tolerance is a distance, but the gap may be in any unit. So the gap gets a slack: the sum
    # of its changes when the point moves by that distance along each axis.
    slack = np.zeros(gap.shape)
    with np.errstate(invalid="ignore"):
        for shift in tolerance * np.eye(3):
            shifted_gap = gap_at(comparison, points + shift, fields)
            slack += np.nan_to_num(abs(shifted_gap - gap))

    if comparison.name in ("==", "!="):
        are_equal = (abs(gap) <= slack).all(axis=1)
        return are_equal if comparison.name == "==" else ~are_equal

    # The excess is negative where the inequality holds.
    excess = gap if comparison.name in ("<", "<=") else -gap
    holds_within_slack = (excess <= slack).all(axis=1)
    if comparison.name in ("<=", ">="):
        return holds_within_slack
    return holds_within_slack & (excess < 0).any(axis=1)


def gap_at(comparison: Operation, points: Floats, fields: FieldValues) -> Floats:
    """The left side of a comparison minus its right side, by entity and point."""
    variables = {**coordinates(points), **fields}
    gap = to_numpy(Operation("-", comparison.operands), variables)
    return np.broadcast_to(gap, points.shape[:2])  # A constant formula gives only one number.


def coordinates(points: Floats) -> dict[str, Floats]:
    """The variables x, y and z at some points."""
    return {"x": points[..., 0], "y": points[..., 1], "z": points[..., 2]}


def comparisons(condition: Operation) -> Iterator[Operation]:
    """The comparisons that a condition is made of."""
    if condition.name in LOGIC:
        for part in subconditions(condition):
            yield from comparisons(part)
    else:
        yield condition


def simplified(condition: Operation, known: Mapping[Operation, bool]) -> Operation | bool:
    """What is left of a condition once the answers of some of its comparisons are known.

    Returns:
        True or False if those answers settle it, and otherwise a condition without them.
    """
    if condition.name not in LOGIC:
        return known.get(condition, condition)

    parts = [simplified(part, known) for part in subconditions(condition)]
    answers = [part for part in parts if isinstance(part, bool)]
    open_parts = tuple(part for part in parts if not isinstance(part, bool))
    if not answers:
        return Operation(condition.name, open_parts)

    # "not" has one part. "and" and "or" have two, so at most one of them is still open.
    if condition.name == "not":
        return not answers[0]
    if condition.name == "or":
        if any(answers):
            return True
        return open_parts[0] if open_parts else False
    if not all(answers):
        return False
    return open_parts[0] if open_parts else True
