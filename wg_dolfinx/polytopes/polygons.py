"""Cut polygons, in the plane or in space, into triangles with no new vertices.

`triangulate` serves the modules that check polytopes and split them into simplices, such as
joining.py and splitting.py. It raises nothing for a bad polygon, but marks it as `tangled`.

Each triangle has a *cost*, which is least if it is equilateral, and infinite if it winds against
its polygon. Dynamic programming finds the triangulation of least total cost. Triangles that all
wind one way, and whose edges add up to a simple polygon, tile it exactly. So polygons that are not
convex, and vertices in a line, need no test of their own.

The polygons come as *rings*, which are closed loops of vertices. Those of one size are cut
together. A *place* is a position in a ring, from 0 to its size less 1. Every array `xy` holds
coordinates in each polygon's own plane, by polygon, place and axis, and winds anticlockwise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.polytopes.arrays import cross_2d, dot
from wg_dolfinx.polytopes.cells import ROUND_OFF
from wg_dolfinx.polytopes.rings import Rings

# A polygon in 3D is cut as a *fan*, in which every triangle has the vertex at place 0, unless that
# costs more than this many times the cheapest cut. The faces of cells come with their
# lowest-numbered vertex at place 0.
# With such fans, a hexahedron can be cut into 6 tetrahedra that share its own
# lowest-numbered vertex, and need not be cut into 12.
FAN_PREFERENCE = 4.0


class Triangulation(NamedTuple):
    """The triangles of some rings.

    Attributes:
        triangles: The vertices, by triangle. Each triangle winds as its ring does.
        ring_of_triangle: The ring of each triangle.
        tangled: For each ring, whether it crosses or touches itself, or has no area. The triangles
            of such a ring mean nothing.
    """

    triangles: Indices
    ring_of_triangle: Indices
    tangled: Mask


def triangulate(points: Floats, rings: Rings) -> Triangulation:
    """Cut each ring of n vertices into n - 2 triangles. `points` is by vertex and axis."""
    triangles: list[Indices] = [np.empty((0, 3), dtype=np.int64)]
    ring_of_triangle = [np.empty(0, dtype=np.int64)]
    tangled = np.zeros(len(rings), dtype=bool)

    # A batch has the numbers of some rings of one size. `vertices` is by those rings and place.
    for batch, vertices in rings.by_size():
        count, size = vertices.shape
        positions = points[vertices]  # (polygon, place, axis)
        xy = _in_plane(positions)

        places, cost = _cheapest_triangles(xy)
        if points.shape[1] == 3:
            fan, fan_cost = _fan(xy)
            places[fan_cost <= FAN_PREFERENCE * cost] = fan

        noise = ROUND_OFF * np.abs(positions).max(axis=(1, 2))  # The coordinates' rounding error.
        cannot_be_cut = ~np.isfinite(cost)  # Every cut has a triangle that winds the wrong way.
        tangled[batch] = _repeats_a_vertex(vertices) | _edges_cross(xy, noise) | cannot_be_cut

        # Turn the places, which are by polygon, triangle and corner, into the mesh's vertices.
        polygon = np.arange(count)[:, None, None]
        triangles.append(vertices[polygon, places].reshape(-1, 3))
        ring_of_triangle.append(np.repeat(batch, size - 2))

    return Triangulation(np.concatenate(triangles), np.concatenate(ring_of_triangle), tangled)


def _in_plane(positions: Floats) -> Floats:
    """Two coordinates in each polygon's plane, chosen so that it winds anticlockwise.

    Both arrays are by polygon, place and axis.
    """
    x = positions - positions[:, :1]
    following = np.roll(x, -1, axis=1)

    if x.shape[2] == 2:
        is_clockwise = cross_2d(x, following).sum(axis=1) < 0
        x[is_clockwise, :, 1] *= -1
        return x

    # The plane's axes and the polygon's own normal are right-handed, so it winds anticlockwise.
    # They start from the coordinate axis furthest from the normal, which cannot be parallel to it.
    normals = np.cross(x, following).sum(axis=1)
    furthest_axes = np.eye(3)[np.abs(normals).argmin(axis=1)]
    x_axes = _normalised(np.cross(normals, furthest_axes))
    y_axes = _normalised(np.cross(normals, x_axes))
    return np.stack([dot(x, x_axes[:, None]), dot(x, y_axes[:, None])], axis=2)


def _normalised(vectors: Floats) -> Floats:
    """Each row scaled to length 1. A zero stays zero."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def _cost(a: Floats, b: Floats, c: Floats) -> Floats:
    """The sum of the squared sides of the triangles abc over twice their area.

    It is infinite unless a triangle winds anticlockwise.
    """
    ab = b - a
    ac = c - a
    bc = c - b
    squared_sides = dot(ab, ab) + dot(ac, ac) + dot(bc, bc)
    doubled_area = cross_2d(ab, ac)
    infinite = np.full(doubled_area.shape, np.inf)
    return np.divide(squared_sides, doubled_area, out=infinite, where=doubled_area > 0)


def _fan(xy: Floats) -> tuple[Indices, Floats]:
    """The three places of each triangle in the fan about place 0, and its cost in each polygon."""
    size = xy.shape[1]
    fan = np.array([[0, place, place + 1] for place in range(1, size - 1)])
    costs = _cost(xy[:, fan[:, 0]], xy[:, fan[:, 1]], xy[:, fan[:, 2]])
    return fan, costs.sum(axis=1)


def _cheapest_triangles(xy: Floats) -> tuple[Indices, Floats]:
    """The triangulations of least cost.

    The chord from place i to a later place j cuts off the polygon i, i + 1, ..., j. Any
    triangulation of that is one triangle (i, k, j), and the polygons behind the shorter chords
    (i, k) and (k, j). So the best apex k is found for the short chords first. The last chord, from
    the first place to the last, has the whole polygon behind it.

    Returns:
        The places by polygon, triangle and corner, and each polygon's total cost. That is infinite
        if every triangulation has a triangle that does not wind anticlockwise.
    """
    count, size, _ = xy.shape
    # At [polygon, i, j]: the least total cost behind the chord (i, j), and the k that attains it.
    # The total is 0 for an edge: j = i + 1.
    cost = np.zeros((count, size, size))
    apex = np.zeros((count, size, size), dtype=np.int64)

    for span in range(2, size):
        i = np.arange(size - span)[:, None]  # (chord, 1)
        j = i + span
        k = i + np.arange(1, span)  # (chord, choice of apex)
        choices = cost[:, i, k] + cost[:, k, j] + _cost(xy[:, i], xy[:, k], xy[:, j])
        cost[:, i, j] = choices.min(axis=2, keepdims=True)
        apex[:, i, j] = i + 1 + choices.argmin(axis=2, keepdims=True)

    return _follow_apexes(apex), cost[:, 0, -1]


def _follow_apexes(apex: Indices) -> Indices:
    """Read off the triangles, given the best apex of each chord by polygon, start and end."""
    count, size, _ = apex.shape
    places = np.empty((count, size - 2, 3), dtype=np.int64)

    # The chords that still have triangles behind them. At first there is one in each polygon.
    polygon = np.arange(count)
    start = np.zeros(count, dtype=np.int64)
    end = np.full(count, size - 1)
    while len(polygon):
        middle = apex[polygon, start, end]
        # Each of the places 1 to size - 2 is the apex of exactly one triangle. So the triangle
        # with apex k can be stored in row k - 1.
        places[polygon, middle - 1] = np.column_stack([start, middle, end])

        # Go on with the triangle's other two sides, unless they are edges of the polygon.
        side_starts = np.concatenate([start, middle])
        side_ends = np.concatenate([middle, end])
        is_chord = side_ends - side_starts > 1
        polygon = np.tile(polygon, 2)[is_chord]
        start = side_starts[is_chord]
        end = side_ends[is_chord]
    return places


def _repeats_a_vertex(vertices: Indices) -> Mask:
    """Whether each row has some vertex twice."""
    return (np.diff(np.sort(vertices, axis=1), axis=1) == 0).any(axis=1)


def _edges_cross(xy: Floats, noise: Floats) -> Mask:
    """Whether two edges of a polygon cross: each has one end on either side of the other's line.

    Args:
        xy: The coordinates, by polygon, place and axis.
        noise: The rounding error of each polygon's coordinates.
    """
    edges = np.roll(xy, -1, axis=1) - xy
    # At [polygon, i, j]: twice the signed area that edge i, from place i to i + 1, spans with j.
    areas = cross_2d(edges[:, :, None], xy[:, None] - xy[:, :, None])

    # `side` is 1 left of the edge, -1 right of it, and 0 on its line to within round-off.
    area_noise = noise * np.abs(xy).max(axis=(1, 2))
    side = np.where(np.abs(areas) > area_noise[:, None, None], np.sign(areas), 0)

    # At [polygon, i, j]: whether edge j has its ends on opposite sides of the line of edge i.
    straddles = side * np.roll(side, -1, axis=2) < 0
    return (straddles & straddles.transpose(0, 2, 1)).any(axis=(1, 2))
