"""Cut polygons, in the plane or in space, into triangles with no new vertices."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.polytopes.cells import ROUND_OFF
from wg_dolfinx.polytopes.rings import Floats, Indices, Mask, Rings, dot

# Fans from the lowest vertex let a hexahedron be 6 tetrahedra, not 12. That is worth some shape.
FAN_PREFERENCE = 4.0


def triangulate(points: Floats, rings: Rings) -> tuple[Indices, Indices, Mask]:
    """Triangles that wind as their ring does, the ring of each, and which rings are tangled."""
    triangles, parents = [np.empty((0, 3), dtype=np.int64)], [np.empty(0, dtype=np.int64)]
    tangled = np.zeros(len(rings), dtype=bool)
    for which, block in rings.by_size():
        xy = _in_plane(points[block])
        corners, cost = _best_triangles(xy)
        if points.shape[1] == 3:
            fan = np.array([[0, i, i + 1] for i in range(1, block.shape[1] - 1)])
            fan_cost = _cost(*(xy[:, column] for column in fan.T)).sum(axis=1)
            corners[fan_cost <= FAN_PREFERENCE * cost] = fan
        repeats = (np.diff(np.sort(block, axis=1), axis=1) == 0).any(axis=1)
        noise = ROUND_OFF * np.abs(points[block]).max(axis=(1, 2))
        tangled[which] = repeats | _edges_cross(xy, noise) | ~np.isfinite(cost)
        triangles.append(block[np.arange(len(block))[:, None, None], corners].reshape(-1, 3))
        parents.append(np.repeat(which, block.shape[1] - 2))
    return np.concatenate(triangles), np.concatenate(parents), tangled


def cross(a: Floats, b: Floats) -> Floats:
    """The cross product of vectors in the plane, along the last axis."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _in_plane(x: Floats) -> Floats:
    """Coordinates in each polygon's plane, in which it winds anticlockwise."""
    x = x - x[:, :1]
    if x.shape[2] == 2:
        x[cross(x, np.roll(x, -1, axis=1)).sum(axis=1) < 0, :, 1] *= -1
        return x
    normal = np.cross(x, np.roll(x, -1, axis=1)).sum(axis=1)
    u = _unit(np.cross(normal, np.eye(3)[np.abs(normal).argmin(axis=1)]))
    v = _unit(np.cross(normal, u))
    return np.stack([dot(x, u[:, None]), dot(x, v[:, None])], axis=2)


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def _cost(a: Floats, b: Floats, c: Floats) -> Floats:
    """How far a triangle is from equilateral. Infinite unless it winds anticlockwise."""
    u, v, w = b - a, c - a, c - b
    area, squares = cross(u, v), dot(u, u) + dot(v, v) + dot(w, w)
    return np.divide(squares, area, out=np.full(area.shape, np.inf), where=area > 0)


def _best_triangles(xy: Floats) -> tuple[Indices, Floats]:
    """The triangulation of least cost, by dynamic programming over the chords (i, j).

    Anticlockwise triangles whose boundaries add up to a simple polygon tile it exactly, so
    non-convex polygons and collinear vertices need no test of their own.
    """
    count, n, _ = xy.shape
    cost, apex = np.zeros((count, n, n)), np.zeros((count, n, n), dtype=np.int64)
    for gap in range(2, n):
        i = np.arange(n - gap)[:, None]
        j, k = i + gap, i + np.arange(1, gap)
        options = cost[:, i, k] + cost[:, k, j] + _cost(xy[:, i], xy[:, k], xy[:, j])
        cost[:, i, j] = options.min(axis=2, keepdims=True)
        apex[:, i, j] = i + 1 + options.argmin(axis=2, keepdims=True)

    corners = np.empty((count, n - 2, 3), dtype=np.int64)
    row, i, j = np.arange(count), np.zeros(count, dtype=np.int64), np.full(count, n - 1)
    while len(row):
        k = apex[row, i, j]
        corners[row, k - 1] = np.column_stack([i, k, j])
        row, i, j = np.tile(row, 2), np.concatenate([i, k]), np.concatenate([k, j])
        row, i, j = (array[j - i > 1] for array in (row, i, j))
    return corners, cost[:, 0, -1]


def _edges_cross(xy: Floats, noise: Floats) -> Mask:
    after = np.roll(xy, -1, axis=1)
    along = after - xy
    # side[p, i, j] is the side of edge i that vertex j is on: -1, 0 or 1.
    height = cross(along[:, :, None], xy[:, None] - xy[:, :, None])
    margin = (noise * np.abs(xy).max(axis=(1, 2)))[:, None, None]
    side = np.sign(height) * (np.abs(height) > margin)
    straddles = side * np.roll(side, -1, axis=2) < 0
    return (straddles & straddles.transpose(0, 2, 1)).any(axis=(1, 2))
