"""Cut flat faces that partly overlap into pieces that match or do not overlap at all."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.contacts import ON_FACET, reach, within
from wg_dolfinx.polytopes.polygons import triangulate
from wg_dolfinx.polytopes.rings import Floats, Indices, Rings, dot


def overlay(cells: Cells, faces: Indices) -> tuple[Cells, Indices]:
    """Cut `faces` along each other's edges. Also returns the old face of each new one.

    The pieces have points of their own, and are left to be joined.
    """
    convex, face = _convex_parts(cells.points, cells.rings[faces])
    face = faces[face]
    polygons = np.split(cells.points[convex.vertices], convex.starts[1:])
    centres, normals = convex.centres(cells.points), convex.vector_areas(cells.points)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    slack = np.minimum.reduceat(reach(cells, ON_FACET)[convex.vertices], convex.starts)
    radii = np.array([np.linalg.norm(x - x.mean(axis=0), axis=1).max() for x in polygons])

    one, other = np.hstack(list(within(centres, centres, 2 * radii)))
    apart = centres[one] - centres[other]
    near = np.linalg.norm(apart, axis=1) < radii[one] + radii[other]
    near &= np.abs(dot(normals[one], normals[other])) > 0.9999
    near &= np.abs(dot(apart, normals[one])) <= slack[one]
    near &= cells.owner[face[one]] != cells.owner[face[other]]

    pieces, uncovered = [], [[polygon] for polygon in polygons]
    for a, b in np.unique(np.sort(np.column_stack([one, other])[near], axis=1), axis=0):
        tolerance = min(slack[a], slack[b])
        shared, _ = _clip(polygons[a], polygons[b], normals[b], tolerance)
        if shared is None:
            continue
        for mine, theirs in (a, b), (b, a):
            pieces.append((face[mine], shared))
            cut = (_clip(x, polygons[theirs], normals[theirs], tolerance) for x in uncovered[mine])
            uncovered[mine] = [part for _, outside in cut for part in outside]
    pieces += [(face[i], part) for i, parts in enumerate(uncovered) for part in parts]

    sizes = np.array([len(x) for _, x in pieces])
    kept = np.setdiff1d(np.arange(len(cells.rings)), faces)
    parent = np.r_[kept, [old for old, _ in pieces]]
    added = Rings(len(cells.points) + np.arange(sizes.sum()), sizes)
    points = np.vstack([cells.points, *(x for _, x in pieces)])
    rings = Rings.concatenate([cells.rings[kept], added])
    return replace(cells, points=points, rings=rings, owner=cells.owner[parent]), parent


def _convex_parts(points: Floats, rings: Rings) -> tuple[Rings, Indices]:
    """The convex rings and the triangles of the others, and the ring that each comes from."""
    along = points[rings.following] - points[rings.vertices]
    after = Rings(np.arange(len(along)), rings.sizes).following
    normals = rings.vector_areas(points)[rings.ring]
    reflex = dot(np.cross(along, along[after]), normals) < -1e-6 * dot(normals, normals)
    concave = rings.sum(1 * reflex) > 0
    triangles, parent, _ = triangulate(points, rings[concave])
    parts = Rings.concatenate([rings[~concave], Rings.from_lists(triangles)])
    return parts, np.r_[np.flatnonzero(~concave), np.flatnonzero(concave)[parent]]


def _clip(
    polygon: Floats, window: Floats, normal: Floats, tolerance: float
) -> tuple[Floats | None, list[Floats]]:
    """The part of a convex polygon inside a convex window, and the rest in convex parts."""
    inside, outside = polygon, []
    inward = np.cross(normal, np.roll(window, -1, axis=0) - window)
    inward /= np.linalg.norm(inward, axis=1, keepdims=True)
    for corner, direction in zip(window, inward, strict=True):
        depth = (inside - corner) @ direction
        depth[np.abs(depth) <= tolerance] = 0
        if depth.max() <= 0:
            return None, [polygon]
        if depth.min() < 0:
            after = np.roll(depth, -1)
            edges = np.flatnonzero(depth * after < 0)
            t = depth[edges] / (depth - after)[edges]
            cuts = inside[edges] + t[:, None] * (np.roll(inside, -1, axis=0) - inside)[edges]
            x, depth = np.insert(inside, edges + 1, cuts, axis=0), np.insert(depth, edges + 1, 0)
            inside = x[depth >= 0]
            outside.append(x[depth <= 0])
    return inside, outside
