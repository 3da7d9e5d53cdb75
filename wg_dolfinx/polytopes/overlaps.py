"""Refuse cells that fill the same space, by looking at the simplices that they were cut into.

There are two tests. A *fold* is two simplices on the same side of a facet that they share, and
needs no search. A mesh with no folds can overlap itself in only two ways: its boundary crosses
itself, or one body lies inside another. A *body* is a set of simplices that are connected by
facets. So it is enough to compare the simplices at the boundary with each other, and one simplex
of each body with all the rest.

`splitting.py` calls `refuse_folds` and then `refuse_overlaps`, which is a complete test only for a
mesh with no folds. Both see the whole mesh on one rank, and raise an `InputError` that names two
cells. Facets are matched by their *keys*, which are hashes of their sets of vertices.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.polytopes.arrays import component_labels, dot, signed_volumes
from wg_dolfinx.polytopes.cells import ROUND_OFF, Cells
from wg_dolfinx.polytopes.keys import links_between_equals, multiplicity, simplex_facet_keys
from wg_dolfinx.polytopes.nearness import points_in_balls
from wg_dolfinx.polytopes.separation import deep_pairs

# The cells across a crack may cut a warped face along different diagonals, and then overlap. That
# is allowed up to this many times the face's *warp*, its greatest distance from its mean plane.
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
    # The side of a facet that a simplex lies on is the sign of its volume, if it lists the opposite
    # vertex first and then the facet's vertices in a fixed order. Sorting gives that fixed order.
    # Moving vertex i of the sorted list to the front takes i swaps, each of which flips the sign.
    vertices = np.sort(simplices.vertices, axis=1)
    vertices_per_simplex = vertices.shape[1]
    is_positive = signed_volumes(simplices.points, vertices) > 0
    takes_odd_swaps = np.arange(vertices_per_simplex) % 2 == 1
    side = is_positive[:, None] ^ takes_odd_swaps  # (simplex, opposite vertex)

    # The facets' keys are by simplex and opposite vertex too. Adding 0 or 1 gives each side of a
    # facet a key of its own. If that occurs more than once, there is a fold.
    side_keys = (simplex_facet_keys(vertices) + side).ravel()
    repeated_keys = side_keys[multiplicity(side_keys) > 1]
    if len(repeated_keys) == 0:
        return

    # The simplices at the first fold. The division undoes the flattening of `side_keys`.
    folded = np.flatnonzero(side_keys == repeated_keys[0]) // vertices_per_simplex
    first, second = np.sort(simplices.cell[folded])[:2]
    cells.refuse_if_any(
        np.array([first]),
        f"overlaps {cells.describe(second)}: one of them is repeated or turned inside out, or "
        "their bodies overlap",
    )


def refuse_overlaps(cells: Cells, simplices: Simplices, fraction: float) -> None:
    """Refuse cells that reach into each other by over `fraction` of their greater thickness."""
    # The tolerances are lengths, by cell. The round-off in a coordinate grows with its size.
    round_off = ROUND_OFF * np.abs(cells.centres).max(axis=1)
    tolerances = fraction * cells.thicknesses + round_off
    tolerances += WARP_ALLOWANCE * _warps(cells)

    for pairs in _suspect_pairs(simplices):
        cell_pairs = simplices.cell[pairs]
        # The rows of `pairs` that overlap by more than their tolerance, and the depth of each.
        overlapping, depths = deep_pairs(
            simplices.points, simplices.vertices[pairs], tolerances[cell_pairs].max(axis=1)
        )
        if len(overlapping):
            deepest = overlapping[depths.argmax()]
            first, second = np.sort(cell_pairs[deepest])
            cells.refuse_if_any(
                np.array([first]),
                f"overlaps {cells.describe(second)}, by {depths.max():.2g} or more. Move the "
                "bodies apart, or mesh them as one",
            )


def _suspect_pairs(simplices: Simplices) -> Iterator[Indices]:
    """Batches of the pairs of simplices that must be compared, with a row for each pair."""
    count, facets_per_simplex = simplices.vertices.shape

    # An inner facet's key occurs twice among the flattened keys, at the positions `one_side[i]` and
    # `other_side[i]`. So the simplices `one[i]` and `other[i]` are neighbours.
    one_side, other_side = links_between_equals(simplex_facet_keys(simplices.vertices).ravel())
    one = one_side // facets_per_simplex
    other = other_side // facets_per_simplex

    # A simplex at the boundary lacks a neighbour at some facet.
    # Of two simplices that meet, the smaller has its centre within twice the radius of the larger.
    # Each is searched around in turn, so the pair is found from the larger one.
    num_neighbours = np.bincount(np.concatenate([one, other]), minlength=count)
    at_boundary = np.flatnonzero(num_neighbours < facets_per_simplex)
    yield from _near_pairs(simplices, hosts=at_boundary, guests=at_boundary, radius_factor=2)

    # If a body is inside another, the centre of any of its simplices is in one of the other's.
    _, one_of_each_body = np.unique(component_labels(count, one, other), return_index=True)
    if len(one_of_each_body) > 1:
        every = np.arange(count)
        yield from _near_pairs(simplices, hosts=every, guests=one_of_each_body, radius_factor=1)


def _near_pairs(
    simplices: Simplices, hosts: Indices, guests: Indices, radius_factor: int
) -> Iterator[Indices]:
    """Find pairs of simplices of different cells that are near, and whose bounding boxes overlap.

    Args:
        simplices: All the simplices.
        hosts: Those around which to search.
        guests: Those to search for. A guest is near if its centre is in a host's ball.
        radius_factor: The radius of that ball, over the radius that just holds the host.

    Yields:
        Batches of pairs, each with a row (host, guest) for each pair.
    """
    host_corners = simplices.points[simplices.vertices[hosts]]  # (simplex, vertex, axis)
    host_lows = host_corners.min(axis=1)
    host_highs = host_corners.max(axis=1)
    centres = host_corners.mean(axis=1)
    radii = radius_factor * np.linalg.norm(host_corners - centres[:, None], axis=2).max(axis=1)

    guest_corners = simplices.points[simplices.vertices[guests]]
    guest_lows = guest_corners.min(axis=1)
    guest_highs = guest_corners.max(axis=1)

    # `host` and `guest` are arrays of positions in `hosts` and `guests`, with an entry for a pair.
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

    # `cells.rings` has each face of each cell, as a loop of vertices. A face on the boundary occurs
    # only once. A triangle is always flat.
    is_on_boundary = multiplicity(cells.rings.keys) == 1
    may_be_warped = is_on_boundary & (cells.rings.sizes > 3)
    faces = cells.rings[may_be_warped]

    # These arrays have a row for each corner, which is one vertex of one face. A vector area is the
    # face's area times its unit normal, and an offset runs from the face's centre to the corner.
    normals = faces.vector_areas(cells.points)[faces.ring_of_corner]
    heights = np.abs(dot(faces.offsets(cells.points), normals)) / np.linalg.norm(normals, axis=1)
    cell = cells.cell_of_ring[may_be_warped][faces.ring_of_corner]

    np.maximum.at(warps, cell, heights)
    return warps
