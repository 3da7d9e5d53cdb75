"""Meshes from lists: the simplices tile each cell, and cells that touch are joined.

Cells that were not joined leave a crack, which shows as too large a `boundary_area`. A *body* is a
pair of points and cells, and a *hanging node* is a vertex inside a neighbour's facet.
"""

from mpi4py import MPI

import numpy as np
import polytope_samples as samples
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polytope_samples import area, boundary_area, boxes, extruded, shuffled, volumes
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes import polytopal_mesh, voronoi_mesh

WORLD = MPI.COMM_WORLD
SELF = MPI.COMM_SELF
seeds = st.integers(0, 2**32 - 1)

# Two rows of boxes whose joints are staggered, so that their facets overlap in part.
BRICKS = [([0, 0], [0.6, 0.5]), ([0.6, 0], [1, 0.5]), ([0, 0.5], [0.3, 1]), ([0.3, 0.5], [1, 1])]
UNIT_BODIES = {
    "hanging 2D": samples.chequered(2, 3),
    "hanging 3D": samples.chequered(3, 2),
    "bricks 2D": boxes(BRICKS),
    "bricks 3D": extruded(*boxes(BRICKS)),
    "thin L": samples.thin_l_and_square(),
    "thin L prism": extruded(*samples.thin_l_and_square(), levels=(0, 0.4, 1)),
    "mixed solids": samples.mixed_solids(),
    "one square": boxes([([0, 0], [1, 1])]),
    "one cube": boxes([([0, 0, 0], [1, 1, 1])]),
}


@pytest.mark.parametrize("name", UNIT_BODIES)
@pytest.mark.parametrize(
    "size, shift", [pytest.param(1, 0, marks=pytest.mark.parallel), (1e5, 6e6), (1e-6, 0), (1, 1e6)]
)
def test_cells_fill_the_body_with_no_crack(name, size, shift):
    points, cells = shuffled(*UNIT_BODIES[name], seed=1)
    dim = points.shape[1]
    rotation_vector = [0, 0, 0.7] if dim == 2 else [0.3, -0.5, 0.7]
    rotation = Rotation.from_rotvec(rotation_vector).as_matrix()[:dim, :dim]

    mesh = polytopal_mesh(WORLD, points @ rotation * size + shift, cells)

    assert len(volumes(mesh)) == len(cells)
    assert volumes(mesh).sum() == pytest.approx(size**dim, rel=1e-8, abs=0)
    assert boundary_area(mesh) == pytest.approx(2 * dim * size ** (dim - 1), rel=1e-8, abs=0)
    assert samples.simplex_volumes(mesh.simplices).min(initial=np.inf) > 1e-5 * size**dim


@settings(max_examples=25)
@given(seeds, st.sampled_from([2, 3]), st.booleans())
def test_random_trees_of_warped_cells_are_joined(seed, dim, warp):
    random = np.random.default_rng(seed)
    points, cells = samples.refined_grid(dim, 2, lambda _, level: random.random() < 0.5 - level / 4)
    if warp:
        # The move is multilinear in each coarse box, so hanging nodes stay on their facets. It is
        # 0 on the boundary.
        tent = np.prod(1 - np.abs(2 * points - 1), axis=1)
        points += tent[:, None] * random.uniform(-0.1, 0.1, dim)

    mesh = polytopal_mesh(SELF, *shuffled(points, cells, seed))
    assert volumes(mesh).sum() == pytest.approx(1)
    assert boundary_area(mesh) == pytest.approx(2 * dim)


@settings(max_examples=30)
@given(seeds, st.integers(4, 30))
def test_star_shaped_cells_keep_their_volume(seed, n):
    random = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(n) + 0.8 * random.random(n)) / n
    radii = random.uniform(0.1, 1, n)
    points = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    star = (points, [list(range(n))])

    # The star is a fan of triangles about the origin. Its prism has a height of 1.
    wedge_areas = radii * np.roll(radii, 1) * np.sin(angles - np.roll(angles, 1)) / 2
    for body in star, extruded(*star):
        mesh = polytopal_mesh(SELF, *shuffled(*body, seed))
        assert volumes(mesh) == pytest.approx([wedge_areas.sum()])


@settings(max_examples=20)
@given(seeds)
def test_convex_hulls_keep_their_volume(seed):
    thin_cloud = np.random.default_rng(seed).normal(size=(15, 3)) * [1, 1e-3, 10]
    hull = ConvexHull(thin_cloud)
    mesh = polytopal_mesh(SELF, hull.points, [hull.simplices])
    assert volumes(mesh) == pytest.approx([hull.volume])
    assert len(mesh.skeleton) == len(hull.simplices)


def test_a_polygon_need_not_be_star_shaped():
    letter_u = [[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]]
    assert volumes(polytopal_mesh(SELF, letter_u, [range(8)])) == pytest.approx([7])
    with pytest.raises(InputError, match=r"cell 0 .* not star-shaped"):
        polytopal_mesh(SELF, *extruded(letter_u, [list(range(8))]))


def test_thin_layers_may_be_warped_by_more_than_their_thickness():
    squares = samples.refined_grid(2, 4, refine=lambda index, level: False)
    points, cells = extruded(*squares, levels=np.arange(4) * 1e-3)
    points[:, 2] += 0.5 * points[:, 0] * points[:, 1]
    mesh = polytopal_mesh(SELF, *shuffled(points, cells, seed=0))
    assert volumes(mesh) == pytest.approx(np.full(48, 1e-3 / 16))


def test_a_hanging_node_may_be_listed_by_some_faces_only():
    fine = [([1, y, 0], [2, y + 0.5, 1]) for y in (0, 0.5)]
    points, cells = boxes([([0, 0, 0], [1, 1, 1]), *fine])

    # The cube takes its neighbours' two faces in place of its own face at x = 1. Its top and its
    # bottom still lack the hanging nodes.
    cube, front, back = cells
    cube[1:2] = [front[0], back[0]]
    assert boundary_area(polytopal_mesh(SELF, points, cells)) == pytest.approx(10)


def test_hanging_nodes_rounded_to_six_digits_are_found():
    points, cells = samples.chequered(2, 3)
    turned_and_shrunk = points @ [[0.8, 0.6], [-0.6, 0.8]] / 7
    mesh = polytopal_mesh(SELF, np.round(turned_and_shrunk, 6), cells)
    assert boundary_area(mesh) == pytest.approx(4 / 7, rel=1e-4)


def test_coincident_points_are_merged_and_unused_ones_ignored():
    left = [[0, 0], [1, 0], [1, 1], [0, 1]]
    right = [[1, 0], [2, 0], [2, 1], [1, 1]]
    unused = [[np.nan, 0], [1, 0.5]]
    mesh = polytopal_mesh(SELF, left + right + unused, [[0, 1, 2, 3, 0], [4, 5, 6, 7]])
    assert boundary_area(mesh) == pytest.approx(6)
    assert len(mesh.skeleton) == 7


def all_facets(cells, dim):
    """The edges (2D) or faces (3D) of all the cells, as lists of vertices."""
    if dim == 2:
        return [[cell[i - 1], cell[i]] for cell in cells for i in range(len(cell))]
    return [face for cell in cells for face in cell]


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_tags_follow_facets_that_are_split(dim):
    points, cells = samples.chequered(dim, 2)
    facets = all_facets(cells, dim)
    coarse = [facet for facet in facets if np.ptp(points[facet], axis=0).max() == 0.5]
    tags = {
        7: [facet for facet in coarse if (points[facet, 0] == 0.5).all()],
        -2: [facet for facet in facets if (points[facet, 1] == 0).all()],
    }

    body = (points, cells) if WORLD.rank == 0 else (None, None)
    mesh = polytopal_mesh(WORLD, *body, cell_tags=3 * np.arange(len(cells)), facet_tags=tags)

    owned_tags = mesh.cell_tags.values[: len(mesh.polytope)]
    assert np.array_equal(owned_tags, 3 * mesh.original_index[mesh.polytope])
    for tag in tags:
        assert area(mesh.simplices, mesh.facet_tags.find(tag)) == pytest.approx(1)
    is_owned = mesh.facet_tags.indices < mesh.simplices.topology.index_map(dim - 1).size_local
    assert np.isin(mesh.facet_tags.indices[is_owned], mesh.skeleton).all()


# The unit square, three points to its right, and its centre. Points 1, 4 and 6 are in a line.
SQUARES = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 1.5], [3, 0], [0.5, 0.5]])
# Two cubes apart. The cases spoil the second, whose points are 8 to 15.
CUBES, (GOOD, CUBE) = boxes([([0, 0, 0], [1, 1, 1]), ([3, 0, 0], [4, 1, 1])])
FLAT_CUBES = np.where(CUBES[:, :1] > 2, CUBES @ [[1, 0, 0], [0, 1, 0], [0.3, 0.2, 0]], CUBES)
CUBES_WITH_SWAPPED_CORNERS = CUBES[[*range(14), 15, 14]]
CUBES_WITH_SUNKEN_CORNER = np.vstack([CUBES[:15], [3.5, 0.4, -1]])
# A pentagram, which winds twice about its centre, and the cones over and under it.
STAR = np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(5) * 4 * np.pi / 5])
STAR_AND_APEXES = [*np.column_stack([STAR, np.zeros(5)]), [0, 0, 1], [0, 0, -1]]
DOUBLE_CONE = [[i, (i + 1) % 5, apex] for i in range(5) for apex in (5, 6)]


@pytest.mark.parallel
@pytest.mark.parametrize(
    "points, cells, message",
    [
        (SQUARES, [[0, 1, 2, 3], [1, 4, 2, 5]], "cell 1 .* self-intersecting"),
        (SQUARES, [[1, 4, 5], [0, 1, 3, 2]], "cell 1 .* self-intersecting"),
        (STAR, [[0, 1, 2, 3, 4]], "cell 0 .* self-intersecting"),
        (SQUARES, [[0, 1, 2, 3], [1, 4, 6]], "cell 1 .* zero volume"),
        (SQUARES, [[0, 1, 2, 3], [1, 4]], "cell 1 .* zero volume"),
        (SQUARES, [[0, 1, 2, 3], []], "cell 1 .* zero volume"),
        (SQUARES, [[0, 1, 2, 3], [3, 2, 1, 0]], "cell 0 .* overlaps cell 1"),
        (SQUARES, [[0, 1, 2, 3], [1, 2, 7]], "cell 0 .* overlaps cell 1"),
        (SQUARES, [[0, 1, 2, 3], [1, 4, 8]], "cell 1 uses vertex 8"),
        (SQUARES, [[0, 1, -1]], "cell 0 uses vertex -1"),
        (SQUARES * [1, np.nan], [[0, 1, 2]], "cell 0 .* not finite"),
        (SQUARES, [[0, 1, 2.5]], "integer"),
        (SQUARES, [], "no cells"),
        (SQUARES.ravel(), [[0, 1, 2]], "2 or 3 coordinates"),
        (CUBES, [list(range(8))], "list of faces"),
        (CUBES, [GOOD, CUBE[1:]], "cell 1 .* open"),
        (CUBES, [GOOD, [[8, 9, 10, 11], *CUBE[1:]]], "cell 1 .* open"),
        (CUBES, [GOOD + CUBE], "cell 0 .* several pieces"),
        (FLAT_CUBES, [GOOD, CUBE], "cell 1 .* zero volume"),
        (CUBES_WITH_SWAPPED_CORNERS, [GOOD, CUBE], "cell 1 .* self-intersecting"),
        (CUBES_WITH_SUNKEN_CORNER, [GOOD, CUBE], "cell 1 .* self-intersecting"),
        (STAR_AND_APEXES, [DOUBLE_CONE], "cell 0 .* self-inter"),
    ],
)
def test_bad_cells_are_named_on_every_rank(points, cells, message):
    with pytest.raises(InputError, match=message):
        polytopal_mesh(WORLD, points, cells)


def test_a_block_in_the_middle_of_a_face_is_joined_to_it():
    points, cells = boxes([([0, 0, 0], [1, 1, 1]), ([0.4, 0.4, 1], [0.6, 0.6, 2])])
    top_of_cube = cells[0][5]
    side_of_cube = cells[0][0]
    mesh = polytopal_mesh(SELF, points, cells, facet_tags={1: [top_of_cube], 2: [side_of_cube]})
    assert boundary_area(mesh) == pytest.approx(6.8)
    for tag in 1, 2:
        assert area(mesh.simplices, mesh.facet_tags.find(tag)) == pytest.approx(1)


def random_triangles(seed, num_voronoi_cells):
    """The points and triangles of an irregular mesh of the unit square."""
    mesh = voronoi_mesh(SELF, [[0, 0], [1, 1]], num_voronoi_cells, seed=seed).simplices
    return mesh.geometry.x[:, :2], mesh.geometry.dofmaps[0].tolist()


@settings(max_examples=15)
@given(seeds, st.booleans())
def test_layers_that_were_meshed_apart_are_joined(seed, concave):
    lower_plan = samples.thin_l_and_square() if concave else random_triangles(seed, 3)
    lower_points, cells = extruded(*lower_plan, levels=(0, 0.5))
    upper_points, upper_cells = extruded(*random_triangles(seed + 1, 6), levels=(0.5, 1))
    for faces in upper_cells:
        cells.append([np.add(face, len(lower_points)) for face in faces])
    points = np.vstack([lower_points, upper_points]) @ Rotation.random(rng=seed).as_matrix()

    mesh = polytopal_mesh(SELF, *shuffled(points, cells, seed))

    assert volumes(mesh).sum() == pytest.approx(1, rel=1e-4)
    assert boundary_area(mesh) == pytest.approx(6, rel=1e-4)


def test_vertices_that_nearly_coincide_do_not_leave_a_crack():
    body = boxes([([0, 0], [1, 1]), ([1.0001, 0], [2, 1])])
    with pytest.raises(InputError, match=r"cell 0 .* cell 1 .* crack"):
        polytopal_mesh(SELF, *body)


@pytest.mark.parametrize(
    "tags, message",
    [
        ({"cell_tags": [1, 2]}, "one integer for each cell"),
        ({"facet_tags": {4: [[0, 2]]}}, r"tag 4 lists \[0, 2\]"),
        ({"facet_tags": {4: [[1, 99]]}}, r"tag 4 lists \[1, 99\]"),
        ({"facet_tags": {4: [[0, 1]], 5: [[1, 0]]}}, "one tag"),
        ({"facet_tags": [[0, 1]]}, "must map"),
    ],
)
def test_bad_tags_are_refused(tags, message):
    with pytest.raises(InputError, match=message):
        polytopal_mesh(SELF, SQUARES, [[0, 1, 2, 3]], **tags)
