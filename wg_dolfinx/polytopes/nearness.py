"""How near two things must be to touch, and the search for points that are near.

Distances are measured against the thinnest cell at a point. So the result does not depend on the
units, and a thin layer is not mistaken for a gap.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.polytopes.cells import ROUND_OFF, Cells

# Two points are one if they are within this fraction of the cells' thickness.
SAME_POINT = 1e-6
# A point is on a facet if it is within this fraction. That finds a hanging node whose coordinates
# a file has rounded.
ON_FACET = 1e-3
# Two facets are parallel if the angle between their normals has at least this cosine: about 0.8°.
PARALLEL = 0.9999

# Bounds the memory of the Python lists in which SciPy returns the points.
BALLS_PER_BATCH = 4096


def touching_distances(cells: Cells, fraction: float) -> Floats:
    """For each point, the distance within which something touches it.

    That is `fraction` of the thickness of the thinnest cell at the point, plus the rounding error
    of the point's coordinates. It is less on the lips of a narrow gap.
    """
    # A corner is one use of a point by a cell, so a point has a corner in each of its cells.
    thickness_by_corner = cells.thicknesses[cells.cell_of_corner]
    thickness = np.full(len(cells.points), np.inf)
    np.minimum.at(thickness, cells.rings.vertices, thickness_by_corner)
    distances = fraction * thickness
    if cells.lips is not None:
        np.minimum.at(distances, cells.lips.points, cells.lips.errors)
    return distances + ROUND_OFF * np.abs(cells.points).max(axis=1)


def points_in_balls(points: Floats, centres: Floats, radii: Floats) -> Iterator[Indices]:
    """Find every pair of a ball and a point in it.

    Args:
        points: By point and axis.
        centres: By ball and axis.
        radii: By ball.

    Yields:
        Batches of pairs, with the balls in the first row and the points in the second. There is
        always at least one batch, which may be empty.
    """
    from scipy.spatial import KDTree  # Here, since SciPy is slow to import.

    tree = KDTree(points)
    for start in range(0, max(len(centres), 1), BALLS_PER_BATCH):
        batch = slice(start, start + BALLS_PER_BATCH)
        points_by_ball = tree.query_ball_point(centres[batch], radii[batch])

        counts = [len(inside) for inside in points_by_ball]
        ball = start + np.repeat(np.arange(len(counts)), counts)
        point = np.fromiter(chain.from_iterable(points_by_ball), np.int64, len(ball))
        yield np.stack([ball, point])
