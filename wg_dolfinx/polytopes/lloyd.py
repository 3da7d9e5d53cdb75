"""Place the seeds of a Voronoi mesh so that its cells come out even.

A *seed* is the point that a Voronoi cell lies around. Lloyd's algorithm moves each seed to the
centroid of its cell, again and again. That is quick to even out neighbours, but slow to even out
the density. So the seeds start at an even density already.

Seeds are by seed and axis. They lie in the box from the origin to the corner `extent`.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.polytopes.arrays import cross_2d, dot, sum_by_group
from wg_dolfinx.polytopes.voronoi import Diagram, voronoi_diagram

# A seed moves this many times the distance to its centroid, since overshooting evens the cells out
# in fewer steps. Any factor below 2 converges.
OVER_RELAXATION = 1.6


def scattered_seeds(count: int, extent: Floats, random: np.random.Generator) -> Floats:
    """A random point in each of `count` boxes of equal volume, which fill the whole box.

    The box is cut in two across its longest side, in proportion to the seeds that each side gets,
    and so on until every seed is alone. Each seed keeps track of its own box.
    """
    seed = np.arange(count)
    lows = np.zeros((count, len(extent)))  # The lowest corner of each seed's box.
    sizes = np.tile(extent, (count, 1))
    seeds_in_box = np.full(count, count)
    place_in_box = np.arange(count)  # Which of the seeds in its box each seed is.

    while seeds_in_box.max() > 1:
        axis = sizes.argmax(axis=1)
        length = sizes[seed, axis]
        seeds_below = seeds_in_box // 2
        length_below = length * seeds_below / seeds_in_box

        # A seed that is alone has none below it, so it goes above and keeps its whole box.
        goes_above = place_in_box >= seeds_below
        lows[seed, axis] += np.where(goes_above, length_below, 0)
        sizes[seed, axis] = np.where(goes_above, length - length_below, length_below)
        place_in_box = np.where(goes_above, place_in_box - seeds_below, place_in_box)
        seeds_in_box = np.where(goes_above, seeds_in_box - seeds_below, seeds_below)

    return lows + sizes * random.random(sizes.shape)


def lloyd_step(seeds: Floats, extent: Floats) -> Floats:
    """Move each seed past the centroid of its cell, or just to it if a side of the box is near."""
    to_centroids = _to_centroids(seeds, voronoi_diagram(seeds, extent))
    centroids = seeds + to_centroids
    overshot = seeds + OVER_RELAXATION * to_centroids

    # A seed must stay in the box. So it overshoots only if that takes it less than halfway from
    # the centroid to any side.
    is_clear = (overshot > centroids / 2) & (overshot < (centroids + extent) / 2)
    return np.where(is_clear.all(axis=1)[:, None], overshot, centroids)


def _to_centroids(seeds: Floats, diagram: Diagram) -> Floats:
    """The vector from each seed to the centroid of its cell.

    A cell is the sum of simplices with one vertex at the seed: one for each edge of each facet.
    Their volumes serve only as weights, so constant factors are left out.
    """
    # The facets of all cells are stored end to end, each as a closed *ring* of vertices. A *corner*
    # is one place in a ring, and stands for the edge from its `vertices` to its `next_vertices`.
    # `ring_of_corner` is each corner's facet, and `starts` is each facet's first corner.
    # In 2D a facet is a ring of two, so it counts twice, which changes no centroid.
    facets = diagram.facets

    # By edge of each facet: its cell, and its two ends as seen from that cell's seed.
    cell = diagram.cell[facets.ring_of_corner]
    a = diagram.points[facets.vertices] - seeds[cell]
    b = diagram.points[facets.next_vertices] - seeds[cell]

    # The simplices are (seed, a, b) in 2D and (seed, a, b, c) in 3D, with the seed at the origin.
    if seeds.shape[1] == 2:
        volumes = np.abs(cross_2d(a, b))
        centroids = (a + b) / 3
    else:
        c = a[facets.starts][facets.ring_of_corner]  # The first vertex of the facet.
        volumes = np.abs(dot(np.cross(a, b), c))
        centroids = (a + b + c) / 4

    moments = sum_by_group(cell, volumes[:, None] * centroids, len(seeds))
    return moments / np.bincount(cell, weights=volumes)[:, None]
