"""Refuse cells that fill the same space, by looking at the simplices that they were cut into.

There are two tests. A *fold* is two simplices on the same side of a facet that they share, and
needs no search. A mesh with no folds can overlap itself in only two ways: its boundary crosses
itself, or one body lies inside another. A *body* is a set of simplices that are connected by
facets. So it is enough to compare the simplices at the boundary with each other, and one simplex
of each body with all the rest.

Facets are matched by their *keys*, which are hashes of their sets of vertices.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.polytopes.arrays import components, dot, signed_volumes
from wg_dolfinx.polytopes.cells import ROUND_OFF, Cells
from wg_dolfinx.polytopes.keys import equal_pairs, multiplicity, simplex_facet_keys
from wg_dolfinx.polytopes.nearness import points_in_balls
from wg_dolfinx.polytopes.separation import deep_pairs

# The two sides of a crack may cut a warped face along different diagonals, and then overlap. This
# many times the face's distance from its mean plane is allowed for that.
WARP_ALLOWANCE = 4


class Simplices(NamedTuple):
    """The triangles or tetrahedra that some cells were cut into.

    Attributes:
        points: The coordinates, by point and axis.
        vertices: Indices into `points`, by simplex and vertex.
        cell: The cell of each simplex.
    """

    points: Floats
    vertices: Indices
    cell: Indices


def refuse_folds(cells: Cells, simplices: Simplices) -> None:
    """Refuse two simplices on the same side of a facet."""
    # With sorted vertices, a facet has one orientation in all its simplices. The sign of the
    # volume, with the opposite vertex listed first, then tells the side. To move vertex i to the
    # front takes i swaps, and each swap changes the sign.
    vertices = np.sort(simplices.vertices, axis=1)
    vertices_per_simplex = vertices.shape[1]
    is_positive = signed_volumes(simplices.points, vertices) > 0
    takes_odd_swaps = np.arange(vertices_per_simplex) % 2 == 1
    side = is_positive[:, None] ^ takes_odd_swaps  # (simplex, opposite vertex)

    # Adding 0 or 1 gives each side of a facet a key of its own.
    side_keys = (simplex_facet_keys(vertices) + side).ravel()
    repeated_keys = side_keys[multiplicity(side_keys) > 1]
    if len(repeated_keys) == 0:
        return

    folded = np.flatnonzero(side_keys == repeated_keys[0]) // vertices_per_simplex
    first, second = np.sort(simplices.cell[folded])[:2]
    cells.refuse(
        np.array([first]),
        f"overlaps {cells.describe(second)}: one of them is repeated or turned inside out, or "
        "their bodies overlap",
    )


def refuse_overlaps(cells: Cells, simplices: Simplices, fraction: float) -> None:
    """Refuse cells that reach into each other by more than `fraction` of the thicker one."""
    tolerances = fraction * cells.widths[:, 0] + ROUND_OFF * np.abs(cells.centres).max(axis=1)
    tolerances += WARP_ALLOWANCE * _warps(cells)

    for pairs in _suspect_pairs(simplices):
        cell_pairs = simplices.cell[pairs]
        deep, depths = deep_pairs(
            simplices.points, simplices.vertices[pairs], tolerances[cell_pairs].max(axis=1)
        )
        if len(deep):
            first, second = np.sort(cell_pairs[deep[depths.argmax()]])
            cells.refuse(
                np.array([first]),
                f"overlaps {cells.describe(second)}, by {depths.max():.2g} or more. Move the "
                "bodies apart, or mesh them as one",
            )


def _suspect_pairs(simplices: Simplices) -> Iterator[Indices]:
    """Batches of the pairs of simplices that must be compared, with a row for each pair."""
    count, facets_per_simplex = simplices.vertices.shape
    one_side, other_side = equal_pairs(simplex_facet_keys(simplices.vertices).ravel())
    one = one_side // facets_per_simplex
    other = other_side // facets_per_simplex

    # Of two simplices that meet, the smaller has its centre within twice the radius of the larger.
    num_neighbours = np.bincount(np.concatenate([one, other]), minlength=count)
    at_boundary = np.flatnonzero(num_neighbours < facets_per_simplex)
    yield from _near_pairs(simplices, hosts=at_boundary, guests=at_boundary, radius_factor=2)

    # If a body is inside another, the centre of any of its simplices is in one of the other's.
    _, one_of_each_body = np.unique(components(count, one, other), return_index=True)
    if len(one_of_each_body) > 1:
        every = np.arange(count)
        yield from _near_pairs(simplices, hosts=every, guests=one_of_each_body, radius_factor=1)


def _near_pairs(
    simplices: Simplices, hosts: Indices, guests: Indices, radius_factor: int
) -> Iterator[Indices]:
    """Batches of rows (host, guest): near simplices of different cells, whose boxes overlap.

    Args:
        simplices: All the simplices.
        hosts: Those around which to search.
        guests: Those to search for. A guest is near if its centre is in a host's ball.
        radius_factor: The radius of that ball, over the radius that just holds the host.
    """
    host_corners = simplices.points[simplices.vertices[hosts]]  # (simplex, vertex, axis)
    host_lows = host_corners.min(axis=1)
    host_highs = host_corners.max(axis=1)
    centres = host_corners.mean(axis=1)
    radii = radius_factor * np.linalg.norm(host_corners - centres[:, None], axis=2).max(axis=1)

    guest_corners = simplices.points[simplices.vertices[guests]]
    guest_lows = guest_corners.min(axis=1)
    guest_highs = guest_corners.max(axis=1)

    for host, guest in points_in_balls(guest_corners.mean(axis=1), centres, radii):
        spans_meet = (guest_lows[guest] < host_highs[host]) & (host_lows[host] < guest_highs[guest])
        boxes_meet = spans_meet.all(axis=1)
        pairs = np.column_stack([hosts[host[boxes_meet]], guests[guest[boxes_meet]]])
        yield pairs[simplices.cell[pairs[:, 0]] != simplices.cell[pairs[:, 1]]]


def _warps(cells: Cells) -> Floats:
    """For each cell, how far its faces on the boundary stray from their mean planes."""
    warps = np.zeros(cells.count)
    if cells.dim == 2:
        return warps

    may_be_warped = (cells.rings.sizes > 3) & (multiplicity(cells.rings.keys) == 1)
    faces = cells.rings[may_be_warped]

    # These arrays have a row for each vertex of each face.
    normals = faces.vector_areas(cells.points)[faces.ring]
    heights = np.abs(dot(faces.offsets(cells.points), normals)) / np.linalg.norm(normals, axis=1)
    cell = cells.owner[may_be_warped][faces.ring]

    np.maximum.at(warps, cell, heights)
    return warps
