"""Voronoi cells in a box.

The cell of a *seed* is all that is nearer to it than to any other seed. Qhull, through SciPy,
finds these cells in unbounded space. To cut them off at a side of the box, the seeds near that
side are mirrored in it: the facet between a seed and its image lies exactly in the side.

`voronoi_cells` gives the cells of a generated mesh, for generators.py. `voronoi_diagram` gives only
the facets, with no edge collapsed, from which lloyd.py finds the cells' centroids.

Seeds are by seed and axis. The box reaches from the origin to the point `extent`. Polygons and
facets are stored as *rings*, which are closed loops of vertices. An edge is a ring of two.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.polytopes.arrays import component_labels, cross_2d, sum_by_group
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.rings import Rings

# At first, the seeds within this many times `_spacing` of a side are mirrored. That is usually
# enough.
FIRST_MIRROR_DEPTH = 1.5
# Extra seeds lie this many diagonals from the box's centre, too far to have a share of the box.
FAR_AWAY = 4
# A vertex within this fraction of the box from a side is on the side.
ON_SIDE = 1e-9
# Very short edges would give slivers, so an edge below this fraction of the cell size collapses to
# a point. The cell size is the lesser of `_spacing` and the box's shortest side. The fraction is by
# dimension. It is tiny in 3D, where moving a vertex warps its faces.
SHORTEST_EDGE = {2: 0.02, 3: 1e-7}
# In 2D an edge collapses only if it is also below this fraction of the inradius of the cells at its
# ends, so that a small cell keeps its shape.
SHORTEST_EDGE_OF_POLYGON = 0.1


class Diagram(NamedTuple):
    """The facets of the Voronoi cells in a box.

    Attributes:
        points: The vertices, by vertex and axis.
        facets: The edges (2D) or faces (3D). One between two cells is listed for each.
        cell: The cell of each facet, which is the number of its seed.
    """

    points: Floats
    facets: Rings
    cell: Indices


def voronoi_cells(seeds: Floats, extent: Floats) -> Cells:
    """The cell of each seed, with very short edges collapsed."""
    count, dim = seeds.shape
    diagram = voronoi_diagram(seeds, extent)
    # A polygon is one ring. A polyhedron has a ring for each face.
    if dim == 2:
        rings = _polygons(seeds, diagram)
        cell_of_ring: Indices = np.arange(count)
    else:
        rings = diagram.facets
        cell_of_ring = diagram.cell

    cell_size = min(_spacing(seeds, extent), extent.min())
    new_vertex = _collapse_short_edges(diagram.points, rings, SHORTEST_EDGE[dim] * cell_size)
    points = _merged_points(diagram.points, new_vertex, extent)

    # A collapsed edge leaves the same vertex twice in a row. A small face may vanish altogether.
    rings = rings.renumbered(new_vertex).without_repeats()
    has_area = rings.sizes > 2
    return Cells(points, rings[has_area], cell_of_ring[has_area], count)


def voronoi_diagram(seeds: Floats, extent: Floats) -> Diagram:
    """The Voronoi diagram of the seeds, cut off at the sides of the box."""
    # If a cell sticks out of the box, its seed was not mirrored. Then try again, deeper.
    depth = FIRST_MIRROR_DEPTH * _spacing(seeds, extent)
    while True:
        diagram = _diagram_with_images(seeds, extent, depth)
        from_middle = np.abs(diagram.points / extent - 0.5)  # It is 0.5 on a side.
        all_are_mirrored = depth > extent.max()
        if all_are_mirrored or (from_middle < 0.5 + ON_SIDE).all():
            break
        depth *= 2

    # Put the vertices on the sides exactly there.
    points = np.where(np.abs(diagram.points) < ON_SIDE * extent, 0, diagram.points)
    points = np.where(np.abs(points - extent) < ON_SIDE * extent, extent, points)
    return diagram._replace(points=points)


def _diagram_with_images(seeds: Floats, extent: Floats, depth: float) -> Diagram:
    """The cells of the seeds, when those within `depth` of a side are mirrored in it."""
    from scipy.spatial import Voronoi  # Here, since SciPy is slow to import.

    count, dim = seeds.shape
    # Far seeds bound every cell, and keep Qhull's input from being flat.
    directions = np.vstack([np.eye(dim), -np.eye(dim)])
    far_seeds = extent / 2 + FAR_AWAY * directions * np.linalg.norm(extent)

    all_seeds = [seeds, far_seeds]
    for axis in range(dim):
        for side in (0, extent[axis]):
            images = seeds[np.abs(seeds[:, axis] - side) <= depth]
            images[:, axis] = 2 * side - images[:, axis]
            all_seeds.append(images)
    qhull = Voronoi(np.vstack(all_seeds))

    # Qhull calls a facet a ridge, and lists the two seeds beside it. Keep it once for each of
    # them that is a true seed, and no image or far seed. The true ones have the lowest numbers.
    ridge, which_seed = np.nonzero(qhull.ridge_points < count)
    cell = qhull.ridge_points[ridge, which_seed].astype(np.int64)
    facets = Rings.from_lists(qhull.ridge_vertices)[ridge]

    used, renumbered = np.unique(facets.vertices, return_inverse=True)
    return Diagram(qhull.vertices[used], Rings(renumbered, facets.sizes), cell)


def _spacing(seeds: Floats, extent: Floats) -> float:
    """The typical distance between seeds, also in a box that is only one cell thick.

    The seeds may form a row along the longest side, a layer over the two longest, or fill the
    volume. In k dimensions the spacing is (length, area or volume / number of seeds)^(1/k). A case
    that counts a side thinner than one cell gives too small a spacing, so the largest is right.
    """
    longest_first = np.sort(extent)[::-1]
    length_area_volume = np.cumprod(longest_first)
    dimensions = np.arange(1, len(extent) + 1)
    spacings = (length_area_volume / len(seeds)) ** (1 / dimensions)
    return float(spacings.max())


def _polygons(seeds: Floats, diagram: Diagram) -> Rings:
    """The vertices of each cell in 2D, in order of their angle about its seed."""
    points, edges, cell_of_edge = diagram

    # `edges.vertices` lists the ends of all edges, and `ring_of_corner` the edge of each end. A
    # vertex is in two edges of a cell, so code each (cell, vertex) as an integer to drop repeats.
    codes = np.unique(cell_of_edge[edges.ring_of_corner] * len(points) + edges.vertices)
    cell, vertex = np.divmod(codes, len(points))

    x, y = (points[vertex] - seeds[cell]).T
    by_cell_and_angle = np.lexsort([np.arctan2(y, x), cell])
    return Rings(vertex[by_cell_and_angle], sizes=np.bincount(cell))


def _collapse_short_edges(points: Floats, rings: Rings, shortest: float) -> Indices:
    """A new number for each vertex, which is the same for the two ends of a short edge."""
    # The two vertices of each edge of each ring.
    starts = rings.vertices
    ends = rings.next_vertices
    lengths = np.linalg.norm(points[starts] - points[ends], axis=1)

    limits = np.full(len(points), shortest)  # By vertex.
    if points.shape[1] == 2:
        # Twice the area over the perimeter estimates a polygon's inradius.
        centres = rings.centres(points)[rings.ring_of_corner]
        doubled_areas = np.abs(cross_2d(points[starts] - centres, points[ends] - centres))
        inradii = rings.sum_by_ring(doubled_areas) / rings.sum_by_ring(lengths)
        np.minimum.at(limits, starts, SHORTEST_EDGE_OF_POLYGON * inradii[rings.ring_of_corner])

    is_short = lengths < np.minimum(limits[starts], limits[ends])
    # Vertices that a chain of short edges joins form one connected component, and get its number.
    return component_labels(len(points), starts[is_short], ends[is_short])


def _merged_points(points: Floats, new_vertex: Indices, extent: Floats) -> Floats:
    """The mean of the points that share each new number. If one is on a side, so is the mean."""
    count = int(new_vertex.max()) + 1
    means = sum_by_group(new_vertex, points, count) / np.bincount(new_vertex)[:, None]

    # Both are by new vertex and axis.
    on_low_side = sum_by_group(new_vertex, (points == 0).astype(float), count) > 0
    on_high_side = sum_by_group(new_vertex, (points == extent).astype(float), count) > 0
    means[on_low_side] = 0
    return np.where(on_high_side, extent, means)
