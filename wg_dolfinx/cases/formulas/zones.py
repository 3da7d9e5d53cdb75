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
from wg_dolfinx.cases.formulas.conditions import (
    FieldValues,
    comparisons,
    gap_at,
    holds,
    simplified,
)
from wg_dolfinx.cases.formulas.operations import Operation

# The answers of a comparison for a whole entity.
_NO = 0
_YES = 1
_OPEN = 2

# The square roots of these weigh a facet's vertices, to give a point inside it. At the centre, a
# periodic formula might repeat the value that it has at the vertices.
_OFF_CENTRE = (2, 3, 5)
# A second point lies off the facet by this share of the length of its first edge.
_NORMAL_STEP = 0.2
# A formula counts as equal at a facet's vertices if it differs between them by no more than this
# share of its sag, which is how much it changes from a vertex to the inside of the facet.
_SHARE_OF_SAG = 0.01
# For round-off in the vertices, it may also differ by about its change over this many tolerances.
_TOLERANCES = 10


class OpenPart(NamedTuple):
    """Some entities within which a place may end, and the condition that is left to test there."""

    entities: Mask
    condition: Operation


class Division(NamedTuple):
    """The entities that a condition surely covers, and those where it is still open."""

    sure: Mask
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

    sure = np.zeros(len(points), dtype=bool)
    open_parts = []
    for pattern in _distinct_rows_of_all_ranks(comm, answers):
        has_pattern = (answers == pattern).all(axis=1)
        known = {
            comparison: bool(answer == _YES)
            for comparison, answer in zip(distinct_comparisons, pattern, strict=True)
            if answer != _OPEN
        }
        remainder = simplified(condition, known)
        if isinstance(remainder, Operation):
            open_parts.append(OpenPart(has_pattern, remainder))
        elif remainder:
            sure |= has_pattern
    return Division(sure, open_parts)


def _answers(
    comparison: Operation, points: Floats, tolerance: float, fields: FieldValues, are_facets: bool
) -> Indices:
    """`_YES`, `_NO` or `_OPEN` for each entity."""
    at_points = np.where(holds(comparison, points, tolerance, fields), _YES, _NO)
    if comparison.name in ("==", "!="):
        return at_points
    if not are_facets:
        return np.full(len(points), _OPEN)
    return np.where(_runs_along(comparison, points, tolerance, fields), at_points, _OPEN)


def _distinct_rows_of_all_ranks(comm: MPI.Comm, rows: Indices) -> Indices:
    rows_by_rank = comm.allgather(np.unique(rows, axis=0))
    return np.unique(np.concatenate(rows_by_rank), axis=0)


@np.errstate(all="ignore")
def _runs_along(
    inequality: Operation, vertices: Floats, tolerance: float, fields: FieldValues
) -> Mask:
    """Whether the limit of an inequality runs along each facet, as for "r > 0.999" on a rim r = 1.

    Then only the vertices can answer it, because a flat facet sags away from the curve that it
    stands for. The test looks at the *gap*, which is the inequality's left side minus its right.
    The gap must be the same at all the facet's vertices, and be zero close to the facet.
    """
    vertex_count = vertices.shape[1]
    edges = vertices[:, 1:] - vertices[:, :1]  # (facet, edge, axis)
    lengths = np.linalg.norm(edges[:, 0], axis=1)

    # Probe each facet at its vertices, at a point inside it, and at a point a step off it.
    weights = np.sqrt(_OFF_CENTRE[:vertex_count])
    weights /= weights.sum()
    inside = weights @ vertices
    off = inside + _NORMAL_STEP * lengths[:, None] * _unit_normals(edges)
    probes = np.concatenate([vertices, inside[:, None], off[:, None]], axis=1)

    # Data are known only at the vertices, so both new points get the value interpolated inside.
    fields_at_probes = {}
    for name, at_vertices in fields.items():
        interpolated = at_vertices @ weights
        fields_at_probes[name] = np.column_stack([at_vertices, interpolated, interpolated])

    gap = gap_at(inequality, probes, fields_at_probes)  # (facet, probe)
    gap_at_vertices = gap[:, :vertex_count]
    gap_on_facet = gap[:, : vertex_count + 1]
    gap_inside = gap[:, vertex_count]
    gap_off = gap[:, vertex_count + 1]

    sag = abs(gap_inside - gap_at_vertices[:, 0])
    change_over_step = abs(gap_off - gap_inside)
    allowed_spread = _SHARE_OF_SAG * sag + _TOLERANCES * tolerance * change_over_step / lengths

    is_parallel = np.ptp(gap_at_vertices, axis=1) <= allowed_spread
    is_within_step = abs(gap_on_facet).max(axis=1) < change_over_step
    return is_parallel & is_within_step


def _unit_normals(edges: Floats) -> Floats:
    """The normals of triangles with two edges given, or of segments in the plane z = 0."""
    are_triangles = edges.shape[1] == 2
    second_direction = edges[:, 1] if are_triangles else np.array([0, 0, 1])
    normals = np.cross(edges[:, 0], second_direction)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
