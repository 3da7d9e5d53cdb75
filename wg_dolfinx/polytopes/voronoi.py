"""Voronoi cells in a box, from Qhull. Mirror images of the seeds cut the cells off at the sides."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.polygons import cross
from wg_dolfinx.polytopes.rings import Floats, Indices, Rings, components, dot, sum_by

# Lloyd's algorithm converges for steps of less than twice the way to the centroid.
OVER_RELAXATION = 1.6
# Shorter edges, as a fraction of the cell size, are collapsed. In 3D more would warp the faces.
SHORTEST_EDGE = {2: 0.02, 3: 1e-7}


def scattered(count: int, extent: Floats, random: np.random.Generator) -> Floats:
    """A random point in each of `count` boxes of equal volume.

    Lloyd's algorithm is quick to even out neighbours, but slow to even out the density.
    """
    each = np.arange(count)
    low, size = np.zeros((count, len(extent))), np.tile(extent, (count, 1))
    place, among = each, np.full(count, count)
    while among.max() > 1:
        axis, lower = size.argmax(axis=1), among // 2
        upper, cut = place >= lower, size[each, axis] * lower / among
        low[each, axis] += upper * cut
        size[each, axis] = np.where(upper, size[each, axis] - cut, cut)
        place, among = place - upper * lower, np.where(upper, among - lower, lower)
    return low + size * random.random(size.shape)


def voronoi_cells(seeds: Floats, extent: Floats, iterations: int) -> Cells:
    """The cells of `seeds` in the box from 0 to `extent`, after Lloyd's `iterations`."""
    for _ in range(iterations):
        step = _to_centroids(seeds, *_diagram(seeds, extent))
        ahead = seeds + OVER_RELAXATION * step
        inside = ((ahead > (seeds + step) / 2) & (ahead < (seeds + step + extent) / 2)).all(axis=1)
        seeds = np.where(inside[:, None], ahead, seeds + step)
    points, rings, owner = _diagram(seeds, extent)
    dim = len(extent)
    if dim == 2:
        rings, owner = _polygons(seeds, points, rings, owner), np.arange(len(seeds))
    size = min(_spacing(seeds, extent), extent.min())
    points, new = _collapse(points, rings, extent, SHORTEST_EDGE[dim] * size)
    rings = rings.renumbered(new).without_repeats()
    return Cells(points, rings[rings.sizes > 2], owner[rings.sizes > 2], len(seeds))


def _spacing(seeds: Floats, extent: Floats) -> float:
    """The size of a cell, also in a box that is one cell thick."""
    longest = np.cumprod(np.sort(extent)[::-1])
    return float(((longest / len(seeds)) ** (1 / np.arange(1, len(extent) + 1))).max())


def _diagram(seeds: Floats, extent: Floats) -> tuple[Floats, Rings, Indices]:
    """The vertices, each cell's facets, and the cell of each facet."""
    from scipy.spatial import Voronoi

    count, dim = seeds.shape
    band = 1.5 * _spacing(seeds, extent)
    # Far points bound every cell, and keep Qhull's input from being flat.
    far = extent / 2 + 4 * np.vstack([np.eye(dim), -np.eye(dim)]) * np.linalg.norm(extent)
    while True:
        images = [seeds, far]
        for axis in range(dim):
            for side in (0, extent[axis]):
                image = seeds[np.abs(seeds[:, axis] - side) <= band]
                image[:, axis] = 2 * side - image[:, axis]
                images.append(image)
        diagram = Voronoi(np.vstack(images))
        ridge, column = np.nonzero(diagram.ridge_points < count)
        rings = Rings.from_lists(diagram.ridge_vertices)[ridge]
        used, vertices = np.unique(rings.vertices, return_inverse=True)
        points = diagram.vertices[used]
        if band > extent.max() or (np.abs(points / extent - 0.5) < 0.5 + 1e-9).all():
            break
        band *= 2
    owner = diagram.ridge_points[ridge, column].astype(np.int64)
    rings = Rings(vertices, rings.sizes)
    points[np.abs(points) < 1e-9 * extent] = 0
    points = np.where(np.abs(points - extent) < 1e-9 * extent, extent, points)
    return points, rings, owner


def _to_centroids(seeds: Floats, points: Floats, rings: Rings, owner: Indices) -> Floats:
    """From each seed to its cell's centroid, summed over cones from the seed."""
    cell = owner[rings.ring]
    a, b = points[rings.vertices] - seeds[cell], points[rings.following] - seeds[cell]
    if seeds.shape[1] == 2:
        volumes, centres = np.abs(cross(a, b)), (a + b) / 3
    else:
        c = a[rings.starts][rings.ring]
        volumes, centres = np.abs(dot(np.cross(a, b), c)), (a + b + c) / 4
    moments = sum_by(cell, volumes[:, None] * centres, len(seeds))
    return moments / np.bincount(cell, volumes)[:, None]


def _polygons(seeds: Floats, points: Floats, edges: Rings, owner: Indices) -> Rings:
    """Each cell's vertices in order of their angle about its seed."""
    pairs = np.unique(owner[edges.ring] * len(points) + edges.vertices)
    cell, vertex = np.divmod(pairs, len(points))
    x, y = (points[vertex] - seeds[cell]).T
    return Rings(vertex[np.lexsort([np.arctan2(y, x), cell])], np.bincount(cell))


def _collapse(
    points: Floats, rings: Rings, extent: Floats, shortest: float
) -> tuple[Floats, Indices]:
    """Merge the ends of short edges, keeping the box's shape. Returns points and new numbers."""
    lengths = np.linalg.norm(points[rings.vertices] - points[rings.following], axis=1)
    # Measured against the ring's own size too, so that a small cell keeps its shape.
    limit = shortest
    if len(extent) == 2:
        x = points[rings.vertices] - rings.centres(points)[rings.ring]
        y = points[rings.following] - rings.centres(points)[rings.ring]
        at_vertex = np.full(len(points), shortest)
        inradius = rings.sum(np.abs(cross(x, y))) / rings.sum(lengths)
        np.minimum.at(at_vertex, rings.vertices, 0.1 * inradius[rings.ring])
        limit = np.minimum(at_vertex[rings.vertices], at_vertex[rings.following])
    short = lengths < limit
    new = components(len(points), rings.vertices[short], rings.following[short])
    count = int(new.max()) + 1
    merged = sum_by(new, points, count) / np.bincount(new)[:, None]
    merged[sum_by(new, 1.0 * (points == 0), count) > 0] = 0
    return np.where(sum_by(new, 1.0 * (points == extent), count) > 0, extent, merged), new
