"""Awkward meshes of the unit square and cube, and measures that do not use the package."""

from itertools import product
from math import factorial

import dolfinx
import numpy as np

HEXAHEDRON = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]


def boxes(corners):
    """Points and cells of boxes given by two corners. No cell lists a hanging node."""
    numbers, cells = {}, []
    for low, high in corners:
        at = [
            numbers.setdefault(tuple(np.round(x, 12)), len(numbers))
            for x in product(*zip(low, high, strict=True))
        ]
        is_plane = len(low) == 2
        cells.append(
            [at[i] for i in HEXAHEDRON[0]] if is_plane else [[at[i] for i in f] for f in HEXAHEDRON]
        )
    return np.array(list(numbers), dtype=float), cells


def refined_grid(dim, n, refine):
    """A grid of n boxes a side, in which a box is halved while `refine(index, level)` holds."""

    def leaves(index, level):
        if refine(index, level):
            children = (2 * index + shift for shift in product((0, 1), repeat=dim))
            return [leaf for child in children for leaf in leaves(child, level + 1)]
        return [(index / (n * 2**level), (index + 1) / (n * 2**level))]

    return boxes([b for index in product(range(n), repeat=dim) for b in leaves(np.array(index), 0)])


def chequered(dim, n):
    """Every other box is halved, so every interior facet has hanging nodes."""
    return refined_grid(dim, n, lambda index, level: level == 0 and index.sum() % 2 == 0)


def extruded(points, polygons, levels=(0.0, 1.0)):
    """Prisms over polygons."""
    count, cells = len(points), []
    for layer, polygon in product(range(len(levels) - 1), polygons):
        low = [v + layer * count for v in polygon]
        sides = [[a, b, b + count, a + count] for a, b in zip(low, np.roll(low, 1), strict=True)]
        cells.append([low, [v + count for v in low], *sides])
    return np.array([[*x, z] for z in levels for x in points]), cells


def thin_l_and_square(width=0.1):
    """An L whose centroid lies outside it, and the square that completes the unit square."""
    points = [[0, 0], [1, 0], [1, width], [width, width], [width, 1], [0, 1], [1, 1]]
    return np.array(points, dtype=float), [[0, 1, 2, 3, 4, 5], [3, 2, 6, 4]]


def mixed_solids():
    """A hexahedron, two wedges, five pyramids and two tetrahedra in the unit cube."""
    points, (first, second, third) = boxes([([i / 3, 0, 0], [(i + 1) / 3, 1, 1]) for i in range(3)])
    (a, b, c, d), (e, f, g, h) = second[:2]
    wedges = [
        [[a, b, c], [e, f, g], [a, b, f, e], [b, c, g, f], [c, a, e, g]],
        [[a, c, d], [e, g, h], [a, c, g, e], [c, d, h, g], [d, a, e, h]],
    ]
    top = len(points)
    bases = [*third[:5], third[5][:3], [third[5][i] for i in (0, 2, 3)]]
    cones = [[base, *([p, q, top] for p, q in zip(base, np.roll(base, 1)))] for base in bases]  # noqa: B905
    return np.vstack([points, [0.85, 0.45, 0.55]]), [first, *wedges, *cones]


def shuffled(points, cells, seed):
    """The same cells, with the points renumbered and each loop turned and reversed at random."""
    random = np.random.default_rng(seed)
    new = random.permutation(len(points))

    def loop(vertices):
        return np.roll(new[vertices], random.integers(9))[:: random.choice([1, -1])].tolist()

    def faces(cell):
        return [loop(cell[i]) for i in random.permutation(len(cell))]

    return points[np.argsort(new)], [(faces if points.shape[1] == 3 else loop)(c) for c in cells]


def simplex_volumes(mesh):
    dim = mesh.topology.dim
    x = mesh.geometry.x[mesh.geometry.dofmaps[0]][:, :, :dim]
    return np.abs(np.linalg.det(x[:, 1:] - x[:, :1])) / factorial(dim)


def volumes(mesh):
    """Each polytope's volume, in order of its original index."""
    local = np.bincount(mesh.polytope, simplex_volumes(mesh.simplices))
    index, volume = (np.concatenate(mesh.comm.allgather(a)) for a in (mesh.original_index, local))
    assert len(set(index)) == len(index), "a polytope is on two ranks"
    return volume[np.argsort(index)]


def area(mesh, facets):
    """The total length or area of some facets, each counted on the rank that owns it."""
    dim = mesh.topology.dim
    owned = facets[facets < mesh.topology.index_map(dim - 1).size_local]
    x = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dim - 1, owned)]
    sides = x[:, 1:] - x[:, :1]
    vectors = sides[:, 0] if dim == 2 else np.cross(sides[:, 0], sides[:, 1]) / 2
    return mesh.comm.allreduce(np.linalg.norm(vectors, axis=1).sum())


def boundary_area(mesh):
    """A crack adds to this."""
    return area(mesh.simplices, dolfinx.mesh.exterior_facet_indices(mesh.simplices.topology))
