"""Refuse cells that fill the same space."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from wg_dolfinx.polytopes.cells import ROUND_OFF, Cells
from wg_dolfinx.polytopes.contacts import within
from wg_dolfinx.polytopes.rings import (
    Floats,
    Indices,
    components,
    dot,
    equal_pairs,
    multiplicity,
    row_keys,
    scramble,
)


def refuse_folds(cells: Cells, points: Floats, simplices: Indices, cell: Indices) -> None:
    """Refuse two simplices on the same side of a facet. `cell` gives the cell of each simplex."""
    simplices = np.sort(simplices, axis=1)
    size = simplices.shape[1]
    side = (determinants(points, simplices) > 0)[:, None] ^ (np.arange(size) % 2 == 1)
    keys = (row_keys(simplices)[:, None] - scramble(simplices) + side).ravel()
    clashes = np.flatnonzero(multiplicity(keys) > 1)
    if len(clashes):
        first, second = np.sort(cell[clashes[keys[clashes] == keys[clashes[0]]] // size])[:2]
        cells.refuse(
            np.array([first]),
            f"overlaps {cells.describe(second)}: one of them is repeated or turned inside out, or "
            "their bodies overlap",
        )


def refuse_overlaps(
    cells: Cells, points: Floats, simplices: Indices, cell: Indices, fraction: float
) -> None:
    """Refuse cells that reach into each other by more than `fraction` of the thicker one.

    If a mesh with no folds overlaps itself, then either its boundary crosses itself or one body
    lies inside another. So it is enough to compare the simplices at the boundary with each other,
    and one simplex of each body with all the rest.
    """
    size = simplices.shape[1]
    keys = (row_keys(simplices)[:, None] - scramble(simplices)).ravel()
    one, other = (entry // size for entry in equal_pairs(keys))
    outer = np.flatnonzero(np.bincount(np.r_[one, other], minlength=len(simplices)) < size)
    probes = np.unique(components(len(simplices), one, other), return_index=True)[1]
    searches = [(outer, outer, 2)]
    if len(probes) > 1:
        searches.append((probes, np.arange(len(simplices)), 1))

    slack = fraction * cells.widths[:, 0] + ROUND_OFF * np.abs(cells.centres).max(axis=1)
    # The two sides of a crack may cut a warped face along different diagonals.
    slack += 4 * _warps(cells)
    for sought, around, factor in searches:
        x = points[simplices[around]]
        centres = x.mean(axis=1)
        radii = factor * np.linalg.norm(x - centres[:, None], axis=2).max(axis=1)
        low, high = (bound(points[simplices[sought]], axis=1) for bound in (np.min, np.max))
        lows, highs = x.min(axis=1), x.max(axis=1)
        for ball, found in within(points[simplices[sought]].mean(axis=1), centres, radii):
            near = ((low[found] < highs[ball]) & (lows[ball] < high[found])).all(axis=1)
            pairs = np.column_stack([around[ball[near]], sought[found[near]]])
            pairs = pairs[cell[pairs[:, 0]] != cell[pairs[:, 1]]]
            deep, depths = _deeper_than(slack[cell[pairs]].max(axis=1), points, simplices[pairs])
            if len(deep):
                first, second = np.sort(cell[pairs[deep[depths.argmax()]]])
                cells.refuse(
                    np.array([first]),
                    f"overlaps {cells.describe(second)}, by {depths.max():.2g} or more. Move the "
                    "bodies apart, or mesh them as one",
                )


def determinants(points: Floats, simplices: Indices) -> Floats:
    """Each simplex's signed volume, times the factorial of the dimension."""
    return np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]])


def _deeper_than(slack: Floats, points: Floats, pairs: Indices) -> tuple[Indices, Floats]:
    """Which pairs of simplices must move by more than `slack` to come apart, and by how much.

    By the separating axis theorem, the shortest such move is along the normal of a facet of
    either, or across an edge of each (Ericson, Real-Time Collision Detection, section 5.2.1).
    """
    corners = range(pairs.shape[2])
    # An edge is a simplex of the pair and two of its corners. One edge in 2D, or two, span a plane.
    edges = [[(k, *ends) for ends in combinations(corners, 2)] for k in (0, 1)]
    if len(corners) == 3:
        planes = [[edge] for edge in edges[0] + edges[1]]
    else:
        planes = [[(k, a, b), (k, a, c)] for a, b, c in combinations(corners, 3) for k in (0, 1)]
        planes += [[mine, theirs] for mine in edges[0] for theirs in edges[1]]
    x = points[pairs] - points[pairs[:, :1, :1]]
    left, depths = np.arange(len(pairs)), np.full(len(pairs), np.inf)
    for plane in planes:
        u, *v = (x[:, k, b] - x[:, k, a] for k, a, b in plane)
        normal = np.cross(u, v[0]) if v else u[:, ::-1] * [1, -1]
        heights, length = dot(x, normal[:, None, None]), np.linalg.norm(normal, axis=1)
        shared = (heights.max(axis=2) - heights.min(axis=2)[:, ::-1]).min(axis=1)
        depths = np.minimum(depths, np.divide(shared, length, out=depths.copy(), where=length > 0))
        deep = depths > slack[left]
        x, left, depths = x[deep], left[deep], depths[deep]
    return left, depths


def _warps(cells: Cells) -> Floats:
    """For each cell, how far a vertex of its unshared faces lies from the plane of its face."""
    warps = np.zeros(cells.count)
    if cells.dim == 3:
        free = (cells.rings.sizes > 3) & (multiplicity(cells.rings.keys) == 1)
        rings = cells.rings[free]
        normals = rings.vector_areas(cells.points)[rings.ring]
        offsets = cells.points[rings.vertices] - rings.centres(cells.points)[rings.ring]
        heights = np.abs(dot(offsets, normals)) / np.linalg.norm(normals, axis=1)
        np.maximum.at(warps, cells.owner[free][rings.ring], heights)
    return warps
