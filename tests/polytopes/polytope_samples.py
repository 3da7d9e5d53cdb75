"""Awkward meshes of the unit square and cube, and ways to measure a mesh without the package.

A *body* is a pair (points, cells), as `polytopal_mesh` takes them. In 2D a cell is a list of
vertices, and in 3D it is a list of faces. A *hanging node* is a vertex inside a neighbour's facet.
"""

from itertools import product
from math import factorial

import dolfinx
import numpy as np

# For the corners of a box, numbered with the last axis running fastest.
RECTANGLE = [0, 1, 3, 2]
# The faces at low and high x, low and high y, and low and high z.
HEXAHEDRON = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]
# Corners that agree to this many decimals are one point.
DECIMALS = 12


def boxes(bounds):
    """A body of boxes, each given by its lowest and highest corner. None lists a hanging node."""
    number_of_point = {}
    cells = []
    for low, high in bounds:
        corners = []
        for corner in product(*zip(low, high, strict=True)):
            point = tuple(np.round(corner, DECIMALS))
            corners.append(number_of_point.setdefault(point, len(number_of_point)))

        numbers = np.array(corners)
        cell = numbers[RECTANGLE] if len(low) == 2 else numbers[HEXAHEDRON]
        cells.append(cell.tolist())
    return np.array(list(number_of_point), dtype=float), cells


def refined_grid(dim, n, refine):
    """A grid of n boxes a side, in which a box is halved while `refine(index, level)` holds.

    `level` counts the halvings so far, and `index` is the box's place in the grid of that level.
    """

    def final_boxes(index, level):
        if not refine(index, level):
            boxes_per_side = n * 2**level
            yield index / boxes_per_side, (index + 1) / boxes_per_side
            return
        for shift in product((0, 1), repeat=dim):
            yield from final_boxes(2 * index + shift, level + 1)

    bounds = []
    for index in product(range(n), repeat=dim):
        bounds.extend(final_boxes(np.array(index), level=0))
    return boxes(bounds)


def chequered(dim, n):
    """Every other box is halved, so every interior facet has hanging nodes."""
    return refined_grid(dim, n, lambda index, level: level == 0 and index.sum() % 2 == 0)


def edges_of(polygon):
    """Each vertex of a polygon with the one before it."""
    return zip(polygon, np.roll(polygon, 1), strict=True)


def extruded(points, polygons, levels=(0.0, 1.0)):
    """A body of prisms over polygons, with a layer between each two heights in `levels`."""
    per_level = len(points)
    cells = []
    for layer, polygon in product(range(len(levels) - 1), polygons):
        bottom = [vertex + layer * per_level for vertex in polygon]
        top = [vertex + per_level for vertex in bottom]
        sides = [[a, b, b + per_level, a + per_level] for a, b in edges_of(bottom)]
        cells.append([bottom, top, *sides])
    return np.array([[x, y, z] for z in levels for x, y in points]), cells


def thin_l_and_square(width=0.1):
    """An L whose centroid lies outside it, and the square that completes the unit square."""
    points = [[0, 0], [1, 0], [1, width], [width, width], [width, 1], [0, 1], [1, 1]]
    return np.array(points, dtype=float), [[0, 1, 2, 3, 4, 5], [3, 2, 6, 4]]


def mixed_solids():
    """A hexahedron, two wedges, five pyramids and two tetrahedra in the unit cube."""
    thirds = [([i / 3, 0, 0], [(i + 1) / 3, 1, 1]) for i in range(3)]
    points, (left, middle, right) = boxes(thirds)

    # The middle box is cut along the diagonals of its two faces at constant x.
    a, b, c, d = middle[0]
    e, f, g, h = middle[1]
    wedges = [
        [[a, b, c], [e, f, g], [a, b, f, e], [b, c, g, f], [c, a, e, g]],
        [[a, c, d], [e, g, h], [a, c, g, e], [c, d, h, g], [d, a, e, h]],
    ]

    # The right box is cut into cones from an inner point. Its last face is halved first.
    apex = len(points)
    points = np.vstack([points, [0.85, 0.45, 0.55]])
    p, q, r, s = right[5]
    cones = []
    for base in [*right[:5], [p, q, r], [p, r, s]]:
        sides = [[start, end, apex] for start, end in edges_of(base)]
        cones.append([base, *sides])
    return points, [left, *wedges, *cones]


def shuffled(points, cells, seed):
    """The same body, with the points renumbered, and each loop turned and reversed at random."""
    random = np.random.default_rng(seed)
    new_number = random.permutation(len(points))

    def shuffled_loop(vertices):
        turned = np.roll(new_number[vertices], random.integers(9))
        direction = random.choice([1, -1])
        return turned[::direction].tolist()

    def shuffled_faces(faces):
        return [shuffled_loop(faces[i]) for i in random.permutation(len(faces))]

    shuffled_cell = shuffled_faces if points.shape[1] == 3 else shuffled_loop
    return points[np.argsort(new_number)], [shuffled_cell(cell) for cell in cells]


def simplex_volumes(mesh):
    """The area or volume of each local cell of a DOLFINx mesh."""
    dim = mesh.topology.dim
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0]][:, :, :dim]  # (cell, vertex, axis)
    edges = corners[:, 1:] - corners[:, :1]
    return np.abs(np.linalg.det(edges)) / factorial(dim)


def volumes(mesh):
    """The volume of each polytope on any rank, in order of its original index."""
    owned_volumes = simplex_volumes(mesh.simplices)[: len(mesh.polytope)]
    local_volumes = np.bincount(mesh.polytope, weights=owned_volumes)
    indices = np.concatenate(mesh.comm.allgather(mesh.original_index))
    all_volumes = np.concatenate(mesh.comm.allgather(local_volumes))
    assert len(set(indices)) == len(indices), "a polytope is on two ranks"
    return all_volumes[np.argsort(indices)]


def area(mesh, facets):
    """The total length or area of some facets of a DOLFINx mesh, over all ranks."""
    dim = mesh.topology.dim
    owned = facets[facets < mesh.topology.index_map(dim - 1).size_local]
    corners = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dim - 1, owned)]
    edges = corners[:, 1:] - corners[:, :1]
    vectors = edges[:, 0] if dim == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2
    return mesh.comm.allreduce(np.linalg.norm(vectors, axis=1).sum())


def boundary_area(mesh):
    """The length or area of the boundary of a mesh of polytopes. A crack adds to it."""
    return area(mesh.simplices, dolfinx.mesh.exterior_facet_indices(mesh.simplices.topology))
