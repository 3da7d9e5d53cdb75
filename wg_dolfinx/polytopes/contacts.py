"""Find where cells touch without sharing a facet: coincident points and hanging nodes."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np

from wg_dolfinx.polytopes.cells import ROUND_OFF, Cells
from wg_dolfinx.polytopes.polygons import triangulate
from wg_dolfinx.polytopes.rings import (
    Floats,
    Indices,
    Keys,
    Mask,
    Rings,
    components,
    dot,
    equal_pairs,
    matches,
    multiplicity,
    paired,
    scramble,
)

# Both are fractions of the thickness of the thinnest cell at a point.
SAME_POINT = 1e-6
ON_FACET = 1e-3


def coincident_points(cells: Cells) -> Indices:
    """For each point, the lowest point at the same place."""
    used = np.unique(cells.rings.vertices)
    x = cells.points[used]
    pairs = np.hstack(list(within(x, x, reach(cells, SAME_POINT)[used])))
    group = components(len(used), *pairs)
    lowest = np.arange(len(cells.points))
    lowest[used] = used[np.unique(group, return_index=True)[1]][group]
    return lowest


def hanging_vertices(cells: Cells) -> tuple[Keys, Indices]:
    """Pairs of an edge and a vertex inside it, in order from the edge's lower end."""
    rings, points = cells.rings, cells.points
    if cells.dim == 2:
        loose = multiplicity(rings.edge_keys) == 1
    else:
        loose = (multiplicity(rings.keys) == 1)[rings.ring]
        loose |= multiplicity(paired(cells.corner_owner, rings.edge_keys)) == 1
    keys, first = np.unique(rings.edge_keys[loose], return_index=True)
    ends = np.sort(np.column_stack([rings.vertices, rings.following])[loose][first], axis=1)
    candidates, slack = np.unique(ends), reach(cells, ON_FACET)
    start, along = points[ends[:, 0]], points[ends[:, 1]] - points[ends[:, 0]]
    length = np.linalg.norm(along, axis=1)

    found = []
    for edge, near in within(points[candidates], start + along / 2, length / 2):
        vertex = candidates[near]
        offset = points[vertex] - start[edge]
        t = dot(offset, along[edge]) / np.maximum(length[edge] ** 2, np.finfo(float).tiny)
        distance = np.linalg.norm(offset - t[:, None] * along[edge], axis=1)
        # The second bound keeps the far end of a tiny edge from counting as on its neighbour.
        limit = np.minimum(slack[ends[edge]].min(axis=1), 0.01 * length[edge] * t * (1 - t))
        inside = (distance < np.minimum(limit, slack[vertex])) & (vertex != ends[edge, 1])
        found.append((edge[inside], vertex[inside], t[inside]))
    edge, vertex, t = (np.concatenate(column) for column in zip(*found, strict=True))
    if len(edge):
        # A vertex of the edge's own polygon makes that polygon thin, and does not hang.
        pair, corner = matches(keys[edge], rings.edge_keys)
        wanted = paired(rings.ring[corner], scramble(vertex[pair]))
        own = pair[np.isin(wanted, paired(rings.ring, scramble(rings.vertices)))]
        edge, vertex, t = (np.delete(column, own) for column in (edge, vertex, t))
    order = np.lexsort([t, edge])
    return keys[edge[order]], vertex[order]


def tiled_faces(cells: Cells) -> tuple[Indices, Indices]:
    """Pairs of a face and one of the smaller faces, of other cells, that together make it up."""
    rings = cells.rings
    coarse, fine = _facing(cells, np.array([[0.29, 0.33, 0.38]]), warped=True)
    # Grow patches of fine faces up to the coarse face's edges. Keep those that end exactly there.
    patches = rings[fine]
    edges = paired(coarse[patches.ring], patches.edge_keys)
    on_rim = np.isin(edges, paired(rings.ring, rings.edge_keys)) if len(edges) else edges > 0
    inner = np.flatnonzero(~on_rim)
    one, other = matches(edges[inner], edges[inner])
    patch = components(len(fine), patches.ring[inner[one]], patches.ring[inner[other]])
    rim_edges = np.bincount(patch[patches.ring], on_rim)
    torn = patch[patches.ring[inner[multiplicity(edges[inner]) != 2]]]
    whole = (rim_edges[patch] == rings.sizes[coarse]) & ~np.isin(patch, torn)
    return coarse[whole], fine[whole]


def overlapping_facets(cells: Cells) -> tuple[Indices, Indices]:
    """Pairs of unshared facets that lie on one another. The two sides of a notch do not."""
    corners = np.eye(cells.dim) * 0.97 + 0.03 * np.arange(1, cells.dim + 1) / (3 * cells.dim - 3)
    first, second = _facing(cells, np.vstack([corners, corners.mean(axis=0)]), warped=False)
    if len(first) == 0:
        return first, second
    # A notch is within one body, and its sides part. Between two bodies, a gap that narrow is
    # more likely a curved interface that was meant to hold.
    facets, owner = cells.facets
    body = components(cells.count, *(owner[side] for side in equal_pairs(facets.keys)))
    notch = body[owner[first]] == body[owner[second]]
    notch &= _leaves_plane(cells, first, second) & _leaves_plane(cells, second, first)
    return first[~notch], second[~notch]


def _leaves_plane(cells: Cells, which: Indices, of: Indices) -> Mask:
    """Whether each facet of `which` has a vertex clear of the plane of its facet in `of`."""
    points, mine, theirs = cells.points, cells.facets[0][which], cells.facets[0][of]
    normals = _unit_normals(points, theirs)[mine.ring]
    heights = np.abs(dot(points[mine.vertices] - theirs.centres(points)[mine.ring], normals))
    return mine.sum(1 * (heights > reach(cells, ON_FACET)[mine.vertices])) > 0


def _unit_normals(points: Floats, facets: Rings) -> Floats:
    if points.shape[1] == 2:
        normals = np.diff(points[facets.vertices.reshape(-1, 2)], axis=1)[:, 0, ::-1] * [1, -1]
    else:
        normals = facets.vector_areas(points)
    return normals / np.maximum(
        np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny
    )


def _facing(cells: Cells, weights: Floats, *, warped: bool) -> tuple[Indices, Indices]:
    """Pairs of unshared facets of two cells, with a sample point of the second on the first."""
    points, (facets, owner) = cells.points, cells.facets
    free = np.flatnonzero(multiplicity(facets.keys) == 1)
    rings = facets[free]
    if cells.dim == 2:
        pieces, parent = rings.vertices.reshape(-1, 2), np.arange(len(free))
    else:
        pieces, parent, _ = triangulate(points, rings)
    normal = _unit_normals(points, rings)
    x = points[pieces]
    slack = reach(cells, ON_FACET)[pieces].min(axis=1)
    if warped:
        offsets = points[rings.vertices] - rings.centres(points)[rings.ring]
        slack += (
            2 * np.maximum.reduceat(np.abs(dot(offsets, normal[rings.ring])), rings.starts)[parent]
        )

    # In a piece's frame, a point has barycentric coordinates and then a height.
    frames = np.concatenate([x[:, 1:] - x[:, :1], normal[parent, None]], axis=1)
    usable = np.linalg.det(frames) != 0
    frames[~usable] = np.eye(cells.dim)
    inverse = np.linalg.inv(frames)
    samples = (x[:, :1] + weights @ (x - x[:, :1])).reshape(-1, cells.dim)
    centres = x.mean(axis=1)
    radii = np.linalg.norm(x - centres[:, None], axis=2).max(axis=1) + slack

    found = []
    for piece, sample in within(samples, centres, radii):
        first, second = parent[piece], parent[sample // len(weights)]
        local = np.einsum("pi,pij->pj", samples[sample] - x[piece, 0], inverse[piece])
        lowest = np.minimum(local[:, :-1].min(axis=1), 1 - local[:, :-1].sum(axis=1))
        hit = usable[piece] & (lowest > -1e-9) & (np.abs(local[:, -1]) <= slack[piece])
        hit &= owner[free[first]] != owner[free[second]]
        hit &= np.abs(dot(normal[first], normal[second])) > (0.5 if warped else 0.9999)
        found.append(free[np.column_stack([first[hit], second[hit]])])
    first, second = np.unique(np.vstack(found), axis=0).T
    return first, second


def reach(cells: Cells, fraction: float) -> Floats:
    """How far from each point something still counts as touching it."""
    thickness = np.full(len(cells.points), np.inf)
    np.minimum.at(thickness, cells.rings.vertices, cells.widths[cells.corner_owner, 0])
    return fraction * thickness + ROUND_OFF * np.abs(cells.points).max(axis=1)


def within(points: Floats, centres: Floats, radii: Floats) -> Iterator[Indices]:
    """Batches of pairs of a ball and a point in it, as two rows."""
    from scipy.spatial import KDTree

    tree, batch = KDTree(points), 4096
    for start in range(0, max(len(centres), 1), batch):
        lists = tree.query_ball_point(centres[start : start + batch], radii[start : start + batch])
        ball = start + np.repeat(np.arange(len(lists)), [len(found) for found in lists])
        yield np.stack([ball, np.fromiter(chain.from_iterable(lists), np.int64, len(ball))])
