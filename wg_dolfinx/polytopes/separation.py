"""How deeply two triangles, or two tetrahedra, reach into each other.

The *depth* of a pair is the shortest move that takes them apart. Along any one direction, the move
that is needed follows from the two intervals that the simplices project onto. By the separating
axis theorem, the best direction is normal to a facet of either simplex, or in 3D normal to one
edge of each (Ericson, Real-Time Collision Detection, section 5.2.1). So only those are tried.
"""

from __future__ import annotations

from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.polytopes.arrays import dot, turned_right


class _Edge(NamedTuple):
    """An edge of simplex 0 or 1 of a pair, from one of its vertices to another."""

    simplex: int
    start: int
    end: int

    def vectors(self, corners: Floats) -> Floats:
        """This edge in each pair, given the corners by pair, simplex, vertex and axis."""
        return corners[:, self.simplex, self.end] - corners[:, self.simplex, self.start]


def deep_pairs(points: Floats, pairs: Indices, tolerances: Floats) -> tuple[Indices, Floats]:
    """Find the pairs of simplices whose depth is more than their tolerance.

    Args:
        points: The coordinates, by point and axis.
        pairs: Indices into `points`, by pair, simplex and vertex.
        tolerances: By pair.

    Returns:
        The numbers of those pairs, and their depths.
    """
    # Measured from the pair's first vertex so that a mesh far from the origin loses no digits.
    corners = points[pairs] - points[pairs[:, :1, :1]]  # (pair, simplex, vertex, axis)
    remaining = np.arange(len(pairs))
    depths = np.full(len(pairs), np.inf)

    for edges in _spanning_edges(dim=points.shape[1]):
        depths = np.minimum(depths, _moves_along(_normals(edges, corners), corners))

        # Most pairs come apart along one of the first directions, and need no more work.
        is_deep = depths > tolerances[remaining]
        corners = corners[is_deep]
        remaining = remaining[is_deep]
        depths = depths[is_deep]
    return remaining, depths


def _spanning_edges(dim: int) -> list[tuple[_Edge, ...]]:
    """For each direction to try, the one edge (2D) or two edges (3D) that it is normal to."""
    vertices = range(dim + 1)
    first_edges = [_Edge(0, start, end) for start, end in combinations(vertices, 2)]
    second_edges = [_Edge(1, start, end) for start, end in combinations(vertices, 2)]
    if dim == 2:
        return [(edge,) for edge in first_edges + second_edges]

    # The normal of each face of either simplex, and then the normals to one edge of each.
    faces: list[tuple[_Edge, ...]] = []
    for a, b, c in combinations(vertices, 3):
        for simplex in (0, 1):
            faces.append((_Edge(simplex, a, b), _Edge(simplex, a, c)))
    return [*faces, *product(first_edges, second_edges)]


def _normals(edges: tuple[_Edge, ...], corners: Floats) -> Floats:
    """A vector normal to the edges, by pair and axis. It is 0 if two edges are parallel."""
    if len(edges) == 1:
        return turned_right(edges[0].vectors(corners))
    return np.cross(edges[0].vectors(corners), edges[1].vectors(corners))


def _moves_along(directions: Floats, corners: Floats) -> Floats:
    """How far each pair must move along its direction to come apart. A zero vector gives inf."""
    heights = dot(corners, directions[:, None, None])  # (pair, simplex, vertex)
    tops = heights.max(axis=2)
    bottoms = heights.min(axis=2)

    # Either simplex may be lifted until its bottom is at the top of the other.
    lifts = np.minimum(tops[:, 0] - bottoms[:, 1], tops[:, 1] - bottoms[:, 0])
    lengths = np.linalg.norm(directions, axis=1)
    return np.divide(lifts, lengths, out=np.full(len(lifts), np.inf), where=lengths > 0)
