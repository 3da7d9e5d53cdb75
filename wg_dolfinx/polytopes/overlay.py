"""Cut flat faces that overlap in part into pieces that either match or do not overlap at all.

Such faces occur between staggered bricks, and between layers that were meshed apart. Cells are
joined only by faces with the same vertices, so `joining.py` calls `overlay` to make such faces.

Each face is first divided into convex *parts*. Wherever two parts of different cells overlap, one
is clipped to the other (the algorithm of Sutherland and Hodgman), and both faces get the common
polygon as a *piece*. What no other part covers also becomes pieces. A piece may run round either
way, whichever way its face did.

Faces come and go as `Rings`: closed loops of vertex numbers, stored one after another. The cutting
works on *polygons*: arrays of coordinates, by vertex and axis.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.polytopes.arrays import dot
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.nearness import ON_FACET, PARALLEL, points_in_balls, touching_distances
from wg_dolfinx.polytopes.polygons import triangulate
from wg_dolfinx.polytopes.rings import Rings

# A face is concave if it turns backward at a vertex. The cross product of the two edges there must
# exceed this share of the face's area, so that rounding does not make a straight edge concave.
STRAIGHT = 1e-6


class _Piece(NamedTuple):
    """A polygon, and the face that it was cut from."""

    face: int
    polygon: Floats


class _Clipped(NamedTuple):
    """A polygon that was clipped to a convex part, which is called the *window*.

    Attributes:
        inside: What lies inside the window, or None if nothing does.
        outside: The rest, as convex polygons.
    """

    inside: Floats | None
    outside: list[Floats]


def overlay(cells: Cells, faces: Indices) -> tuple[Cells, Indices]:
    """Cut some faces along each other's edges.

    Every piece gets new points of its own, so the points that coincide must be merged afterwards.

    Args:
        cells: Polyhedra.
        faces: The rings of `cells` to cut.

    Returns:
        The new cells, which have the pieces in place of those faces. Also, for each new ring, the
        ring of `cells` that it came from.
    """
    pieces = _ConvexParts(cells, faces).pieces()

    sizes = np.array([len(piece.polygon) for piece in pieces])
    points = np.vstack([cells.points, *(piece.polygon for piece in pieces)])
    new_rings = Rings(np.arange(len(cells.points), len(points)), sizes)

    uncut = np.setdiff1d(np.arange(len(cells.rings)), faces)
    rings = Rings.concatenate([cells.rings[uncut], new_rings])
    old_face = np.concatenate([uncut, [piece.face for piece in pieces]])
    cell_of_ring = cells.cell_of_ring[old_face]
    return replace(cells, points=points, rings=rings, cell_of_ring=cell_of_ring), old_face


class _ConvexParts:
    """The convex parts of some faces. Every attribute has an entry for each part."""

    def __init__(self, cells: Cells, faces: Indices) -> None:
        points = cells.points
        parts, place_in_faces = _convex_parts(points, cells.rings[faces])
        self._face = faces[place_in_faces]
        self._cell = cells.cell_of_ring[self._face]
        self._polygons = np.split(points[parts.vertices], parts.starts[1:])
        self._centres = parts.centres(points)

        areas = parts.vector_areas(points)  # The area times the unit normal.
        self._normals = areas / np.linalg.norm(areas, axis=1, keepdims=True)

        # How near something must be to touch a part: the least such distance at its vertices.
        tolerance_by_vertex = touching_distances(cells, ON_FACET)[parts.vertices]
        self._tolerances = np.minimum.reduceat(tolerance_by_vertex, parts.starts)

    def pieces(self) -> list[_Piece]:
        """The polygons that two parts have in common, and then those that only one part covers.

        Cells are taken not to overlap, so at most two parts cover any spot. That is why a common
        polygon can be cut from the whole parts, whatever earlier pairs have taken from them.
        """
        pieces = []
        uncovered = [[polygon] for polygon in self._polygons]  # What is left of each part.

        for one, other in self._near_pairs():
            tolerance = min(self._tolerances[one], self._tolerances[other])
            common = self._clip(self._polygons[one], other, tolerance).inside
            if common is None:
                continue

            # Both faces get the common polygon, and each part loses what the other covers.
            for part, cover in (one, other), (other, one):
                pieces.append(_Piece(self._face[part], common))
                uncovered[part] = self._outside(uncovered[part], cover, tolerance)

        for face, polygons in zip(self._face, uncovered, strict=True):
            pieces += [_Piece(face, polygon) for polygon in polygons]
        return pieces

    def _near_pairs(self) -> Indices:
        """The pairs of parts, of different cells and in one plane, that may overlap. A row each."""
        centres = self._centres
        normals = self._normals
        radii = np.array([_radius(polygon) for polygon in self._polygons])

        # Of two parts that meet, the smaller has its centre within twice the radius of the larger.
        # The search yields batches of pairs, as two rows: the ball's part, and the centre's.
        one, other = np.hstack(list(points_in_balls(centres, centres, 2 * radii)))
        between = centres[one] - centres[other]

        balls_meet = np.linalg.norm(between, axis=1) < radii[one] + radii[other]
        are_parallel = np.abs(dot(normals[one], normals[other])) > PARALLEL  # A cosine.
        in_one_plane = np.abs(dot(between, normals[one])) <= self._tolerances[one]
        of_two_cells = self._cell[one] != self._cell[other]

        pairs = np.column_stack([one, other])
        pairs = pairs[balls_meet & are_parallel & in_one_plane & of_two_cells]
        # A pair may have been found from both of its parts.
        return np.unique(np.sort(pairs, axis=1), axis=0)

    def _outside(self, polygons: list[Floats], window_part: int, tolerance: float) -> list[Floats]:
        """What is left of some convex polygons outside a part."""
        remains = []
        for polygon in polygons:
            remains += self._clip(polygon, window_part, tolerance).outside
        return remains

    def _clip(self, polygon: Floats, window_part: int, tolerance: float) -> _Clipped:
        """Cut a convex polygon along each edge of a part in turn, which serves as the window.

        A vertex within `tolerance` of an edge's line counts as on it, so that no sliver is cut.
        """
        window = self._polygons[window_part]
        window_edges = np.roll(window, -1, axis=0) - window
        inward_normals = np.cross(self._normals[window_part], window_edges)
        inward_normals /= np.linalg.norm(inward_normals, axis=1, keepdims=True)

        inside = polygon
        outside = []
        for edge_start, inward in zip(window, inward_normals, strict=True):
            depths = (inside - edge_start) @ inward  # By vertex. Positive on the window's side.
            depths[np.abs(depths) <= tolerance] = 0
            if depths.max() <= 0:  # No overlap, so the earlier cuts were needless.
                return _Clipped(inside=None, outside=[polygon])
            if depths.min() < 0:
                inside, cut_off = _cut_along_line(inside, depths)
                outside.append(cut_off)
        return _Clipped(inside, outside)


def _cut_along_line(polygon: Floats, depths: Floats) -> tuple[Floats, Floats]:
    """Cut a convex polygon in two, given the signed distance of each vertex from the line.

    Returns:
        The polygon on the positive side, and the polygon on the negative side.
    """
    next_depths = np.roll(depths, -1)
    edges = np.roll(polygon, -1, axis=0) - polygon
    crossed = np.flatnonzero(depths * next_depths < 0)
    fractions = depths[crossed] / (depths - next_depths)[crossed]
    crossings = polygon[crossed] + fractions[:, None] * edges[crossed]

    # The crossings become vertices at depth 0, which both sides keep.
    vertices = np.insert(polygon, crossed + 1, crossings, axis=0)
    depths = np.insert(depths, crossed + 1, 0)
    return vertices[depths >= 0], vertices[depths <= 0]


def _convex_parts(points: Floats, faces: Rings) -> tuple[Rings, Indices]:
    """Divide faces into convex parts. A convex face stays whole, and any other becomes triangles.

    Returns:
        The parts, and for each part the position in `faces` of the face that it came from.
    """
    # These arrays have a row for each edge of each face.
    edges = points[faces.next_vertices] - points[faces.vertices]
    next_edges = edges[faces.next_corners()]
    normals = faces.vector_areas(points)[faces.ring_of_corner]
    # The normals have the area as their length, so both sides of the test carry that factor.
    turns_backward = dot(np.cross(edges, next_edges), normals) < -STRAIGHT * dot(normals, normals)

    is_concave = faces.count_corners(turns_backward) > 0
    convex = np.flatnonzero(~is_concave)
    concave = np.flatnonzero(is_concave)
    triangulation = triangulate(points, faces[concave])

    parts = Rings.concatenate([faces[convex], Rings.from_lists(triangulation.triangles)])
    return parts, np.concatenate([convex, concave[triangulation.ring_of_triangle]])


def _radius(polygon: Floats) -> float:
    """The distance from a polygon's centre to its furthest vertex."""
    return np.linalg.norm(polygon - polygon.mean(axis=0), axis=1).max()
