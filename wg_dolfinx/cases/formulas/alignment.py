"""Finding the facets that run along the limit of an inequality.

Take a disc of radius 1, and a load on the part of its boundary where "sqrt(x^2 + y^2) > 0.999".
The user means the whole rim. But each flat facet is a chord of the circle, and its middle sags to
a radius below 0.999. If the inequality were tested within the facet, the middle would get no load.
On such a facet, only the vertices may be asked.

The test uses the *gap*, which is the inequality's left side minus its right side. The *limit* is
where the gap is zero. A facet runs along the limit if both of these hold:

- It is parallel to the limit: the gap is the same at all its vertices.
- It is near the limit: a short step off the facet changes the gap by more than the gap's size.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.cases.formulas.conditions import FieldValues, gap_at
from wg_dolfinx.cases.formulas.operations import Operation

# A facet's vertices are averaged with these weights, to give a point inside it. The point is off
# the centre, where a periodic formula might repeat the value that it has at the vertices.
_OFF_CENTRE_WEIGHTS = np.sqrt([2, 3, 5])
# The step off a facet is this share of the facet's size.
_NORMAL_STEP = 0.2
# The gap counts as the same at a facet's vertices if it differs between them by no more than this
# share of its change from a vertex to the point inside.
_SHARE_OF_SAG = 0.01
# The vertices' positions have round-off, so the gap may also differ by its change over a short
# distance. That distance is this many tolerances, times `_NORMAL_STEP`.
_ROUND_OFF_IN_TOLERANCES = 10


class _Gaps(NamedTuple):
    """The gap of an inequality on and beside each facet.

    Attributes:
        at_vertices: By facet and vertex.
        inside: At a point inside each facet.
        off: At one step from that point, along the facet's normal.
    """

    at_vertices: Floats
    inside: Floats
    off: Floats


@np.errstate(all="ignore")  # The formula need not have a value at every point.
def runs_along_limit(
    inequality: Operation, vertices: Floats, tolerance: float, fields: FieldValues
) -> Mask:
    """Whether each facet is parallel to the limit of an inequality, and near it.

    Args:
        inequality: One comparison with <, <=, > or >=.
        vertices: The facets' vertices, by facet, vertex and axis. There are three axes also in 2D.
        tolerance: The distance by which a vertex may be misplaced.
        fields: The values of any data that the inequality names, by facet and vertex.
    """
    edges = vertices[:, 1:] - vertices[:, :1]  # (facet, edge, axis)
    sizes = np.linalg.norm(edges[:, 0], axis=1)
    steps = _NORMAL_STEP * sizes[:, None] * _unit_normals(edges)
    gaps = _sample_gaps(inequality, vertices, steps, fields)

    sag = abs(gaps.inside - gaps.at_vertices[:, 0])
    change_over_step = abs(gaps.off - gaps.inside)
    round_off = _ROUND_OFF_IN_TOLERANCES * tolerance * change_over_step / sizes
    is_parallel = np.ptp(gaps.at_vertices, axis=1) <= _SHARE_OF_SAG * sag + round_off

    largest_gap_on_facet = np.maximum(abs(gaps.at_vertices).max(axis=1), abs(gaps.inside))
    is_near = largest_gap_on_facet < change_over_step
    return is_parallel & is_near


def _sample_gaps(
    inequality: Operation, vertices: Floats, steps: Floats, fields: FieldValues
) -> _Gaps:
    """Evaluate the gap around each facet. `steps` has the vector that leads off each facet."""
    vertex_count = vertices.shape[1]
    weights = _OFF_CENTRE_WEIGHTS[:vertex_count] / _OFF_CENTRE_WEIGHTS[:vertex_count].sum()
    inside = weights @ vertices  # (facet, axis)
    off = inside + steps
    points = np.concatenate([vertices, inside[:, None], off[:, None]], axis=1)

    # Data are known only at the vertices, so both new points get the value interpolated inside.
    fields_at_points = {}
    for name, at_vertices in fields.items():
        interpolated = at_vertices @ weights
        fields_at_points[name] = np.column_stack([at_vertices, interpolated, interpolated])

    gaps = gap_at(inequality, points, fields_at_points)  # (facet, point)
    return _Gaps(at_vertices=gaps[:, :-2], inside=gaps[:, -2], off=gaps[:, -1])


def _unit_normals(edges: Floats) -> Floats:
    """The facets' normals. A triangle has two `edges`, and a segment in the plane z = 0 has one."""
    are_triangles = edges.shape[1] == 2
    second_direction = edges[:, 1] if are_triangles else np.array([0, 0, 1])
    normals = np.cross(edges[:, 0], second_direction)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
