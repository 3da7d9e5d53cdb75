"""Which cells or facets a condition surely covers, and within which it may end.

A load acts on the true extent of its place, so "y == 0 and x < 0.3" may load half of a facet. The
engine finds that extent by testing a formula within the facet. But not every comparison can be
tested there. On a curved rim, "x^2 + y^2 == 1" holds at a facet's vertices and nowhere between.

So on each *entity*, which is a cell or a facet, each comparison is answered yes or no for the whole
entity, or is left *open*. The condition is then simplified with those answers. For the example
above, what is left is "x < 0.3" on the facets with y = 0, and False on all others.

Arrays of points are by entity, point and axis. `fields` has the values there of any data that the
condition names, by entity and point.
"""

from __future__ import annotations

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.cases.formulas.alignment import runs_along_limit
from wg_dolfinx.cases.formulas.conditions import FieldValues, comparisons, holds, simplified
from wg_dolfinx.cases.formulas.operations import Operation
from wg_dolfinx.messages import allgather

# The answers of a comparison for a whole entity.
_NO = 0
_YES = 1
_OPEN = 2


class OpenPart(NamedTuple):
    """Some entities within which a place may end, and the condition that is left to test there."""

    is_member: Mask  # by entity
    condition: Operation


class Division(NamedTuple):
    """The entities that a condition surely covers, and those where it is still open."""

    is_sure: Mask  # by entity
    open_parts: list[OpenPart]


def divide(
    comm: MPI.Comm,
    condition: Operation,
    points: Floats,
    tolerance: float,
    fields: FieldValues,
    *,
    are_facets: bool,
) -> Division:
    """Sort entities by what is left of a condition on each. Collective.

    Args:
        comm: The mesh's communicator.
        condition: The condition.
        points: The vertices of each facet, or the centre of each cell.
        tolerance: The distance within which a point meets a comparison.
        fields: The data at the points.
        are_facets: Whether the entities are facets, and not cells.

    Returns:
        The division. Every rank gets the same open conditions in the same order, even where it
        has none of their entities, because all ranks must compile the same forms.
    """
    distinct_comparisons = list(dict.fromkeys(comparisons(condition)))
    columns = [
        _answers(comparison, points, tolerance, fields, are_facets)
        for comparison in distinct_comparisons
    ]
    answers = np.column_stack(columns)  # (entity, comparison)

    # Entities that have the same row of answers, or pattern, are left with the same condition.
    is_sure = np.zeros(len(points), dtype=bool)
    open_parts = []
    for pattern in _distinct_rows_of_all_ranks(comm, answers):
        has_pattern = (answers == pattern).all(axis=1)
        known = {
            comparison: bool(answer == _YES)
            for comparison, answer in zip(distinct_comparisons, pattern, strict=True)
            if answer != _OPEN
        }
        remainder = simplified(condition, known)  # True, False, or a condition that is still open
        if isinstance(remainder, Operation):
            open_parts.append(OpenPart(has_pattern, remainder))
        elif remainder:
            is_sure |= has_pattern
    return Division(is_sure, open_parts)


def _answers(
    comparison: Operation, points: Floats, tolerance: float, fields: FieldValues, are_facets: bool
) -> Indices:
    """The answer of one comparison for each entity: `_YES`, `_NO` or `_OPEN`."""
    answer_at_points = np.where(holds(comparison, points, tolerance, fields), _YES, _NO)

    # An equation may fail between the vertices of a facet that it means, so the points decide it.
    if comparison.name in ("==", "!="):
        return answer_at_points

    # An inequality may end within any cell.
    if not are_facets:
        return np.full(len(points), _OPEN)

    # It may also end within a facet, unless the facet runs along its limit, as those of a rim of
    # radius 1 do for "x^2 + y^2 > 0.999". Such a facet crosses the limit only because it is flat.
    vertices_decide = runs_along_limit(comparison, points, tolerance, fields)
    return np.where(vertices_decide, answer_at_points, _OPEN)


def _distinct_rows_of_all_ranks(comm: MPI.Comm, rows: Indices) -> Indices:
    rows_by_rank = allgather(comm, np.unique(rows, axis=0))
    return np.unique(np.concatenate(rows_by_rank), axis=0)
