"""Meshes of polygons and polyhedra that are converted, agglomerated or generated.

They must fill their box with no crack, keep their tags, and not depend on the number of ranks.
"""

from mpi4py import MPI

import dolfinx.mesh as dm
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polytope_samples import area, boundary_area, simplex_volumes, volumes

from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes import agglomerate, box_mesh, polytopes_from_mesh, voronoi_mesh

WORLD = MPI.COMM_WORLD
SELF = MPI.COMM_SELF


def unit_box(dim):
    return [[0] * dim, [1] * dim]


def grid(comm, cell, n=4, ghost_mode=dm.GhostMode.shared_facet):
    """DOLFINx's unit square or cube, with cells of the named shape."""
    cell_type = getattr(dm.CellType, cell)
    if dm.cell_dim(cell_type) == 2:
        return dm.create_unit_square(comm, n, n, cell_type, ghost_mode=ghost_mode)
    return dm.create_unit_cube(comm, n, n, n, cell_type, ghost_mode=ghost_mode)


def cell_centres(mesh):
    return mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1)


def quarters(mesh):
    """A label for each cell: 0, 10, 1000 or 1010, by the quarter of the xy plane that it is in."""
    return (cell_centres(mesh)[:, :2] > 0.5) @ [10, 1000]


def tags_of(mesh):
    """Keywords that tag the cells at x < 1/2 with 5, and the facets at x = 1/2 and 1 with 2 x."""
    dim = mesh.topology.dim
    left = dm.locate_entities(mesh, dim, lambda x: x[0] < 0.501)
    facets = dm.locate_entities(mesh, dim - 1, lambda x: np.isclose(x[0], 0.5) | (x[0] > 0.999))
    mesh.topology.create_connectivity(dim - 1, dim)
    values = np.rint(2 * dm.compute_midpoints(mesh, dim - 1, facets)[:, 0]).astype(np.int32)
    return {
        "cell_tags": dm.meshtags(mesh, dim, left, 5),
        "facet_tags": dm.meshtags(mesh, dim - 1, facets, values),
    }


def assert_tags_carried_over(mesh):
    """The polytopes have the tags that `tags_of` gave their source."""
    left = np.flatnonzero(cell_centres(mesh.simplices)[:, 0] < 0.5)
    assert np.array_equal(mesh.cell_tags.find(5), left)
    for tag in 1, 2:
        facets = mesh.facet_tags.find(tag)
        assert area(mesh.simplices, facets) == pytest.approx(1)
        middles = dm.compute_midpoints(mesh.simplices, mesh.facet_tags.dim, facets)
        assert middles[:, 0] == pytest.approx(tag / 2)


@pytest.mark.parallel
@pytest.mark.parametrize("ghost_mode", [dm.GhostMode.none, dm.GhostMode.shared_facet])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_distorted_dolfinx_cells_become_polytopes(cell, ghost_mode):
    source = grid(WORLD, cell, ghost_mode=ghost_mode)
    dim = source.topology.dim
    tags = tags_of(source)

    # Warp the cells along y only, which keeps the box and the tagged planes.
    x = source.geometry.x
    x[:, 1] += 0.05 * np.sin(np.pi * x[:, 1]) * np.cos(9 * x[:, 0] + 20 * x[:, 0] * x[:, 2])
    mesh = polytopes_from_mesh(source, **tags)

    assert len(volumes(mesh)) == source.topology.index_map(dim).size_global
    assert volumes(mesh).sum() == pytest.approx(1)
    assert boundary_area(mesh) == pytest.approx(2 * dim)
    assert_tags_carried_over(mesh)


def test_dolfinx_prisms_become_polytopes():
    assert volumes(polytopes_from_mesh(grid(SELF, "prism", 2))) == pytest.approx([1 / 16] * 16)


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_labels_join_simplices_across_ranks(cell):
    source = grid(WORLD, cell)
    mesh = agglomerate(source, quarters(source), **tags_of(source))
    assert volumes(mesh) == pytest.approx([0.25] * 4)
    owned_labels = quarters(mesh.simplices)[: len(mesh.polytope)]
    assert np.array_equal(mesh.original_index[mesh.polytope], owned_labels)
    # The sides of the box, and the two planes between the quarters.
    assert area(mesh.simplices, mesh.skeleton) == pytest.approx(2 * source.topology.dim + 2)
    assert_tags_carried_over(mesh)


@pytest.mark.parallel
def test_bad_labels_are_refused_on_every_rank():
    mesh = grid(WORLD, "triangle")
    x, y, _ = cell_centres(mesh).T
    in_outer_strips = np.abs(x - 0.5) > 0.25
    in_upper_half = y > 0.5
    too_short_on_rank_0 = [1] if WORLD.rank == 0 else quarters(mesh)

    with pytest.raises(InputError, match="label 1 is in several pieces"):
        agglomerate(mesh, in_outer_strips.astype(int))
    with pytest.raises(InputError, match="different cell tags"):
        agglomerate(mesh, in_upper_half.astype(int), cell_tags=tags_of(mesh)["cell_tags"])
    with pytest.raises(InputError, match="one integer for each"):
        agglomerate(mesh, too_short_on_rank_0)
    with pytest.raises(InputError, match="polytopes_from_mesh"):
        agglomerate(grid(WORLD, "quadrilateral"), [])


def in_input_order(mesh):
    """A row for each simplex on any rank: its number, its polytope's, and its coordinates."""
    geometry = mesh.simplices.geometry
    owned = slice(len(mesh.polytope))
    corners = geometry.x[geometry.dofmaps[0][owned]]  # (simplex, vertex, axis)
    rows = np.column_stack(
        [
            mesh.simplices.topology.original_cell_index[owned],
            mesh.original_index[mesh.polytope],
            corners.reshape(-1, 3 * (geometry.dim + 1)),
        ]
    )
    return np.unique(np.vstack(mesh.comm.allgather(rows)), axis=0)


def agglomerated(comm):
    source = grid(comm, "tetrahedron", 2)
    return agglomerate(source, quarters(source))


@pytest.mark.parallel
@pytest.mark.parametrize(
    "make",
    [
        lambda comm: voronoi_mesh(comm, unit_box(2), 30, seed=3),
        lambda comm: voronoi_mesh(comm, unit_box(3), 2),
        lambda comm: box_mesh(comm, unit_box(3), 3, distortion=0.3),
        lambda comm: polytopes_from_mesh(grid(comm, "hexahedron", 3)),
        agglomerated,
    ],
)
def test_the_simplices_do_not_depend_on_the_rank_count(make):
    assert np.array_equal(in_input_order(make(WORLD)), in_input_order(make(SELF)))


@settings(max_examples=40)
@given(
    dim=st.sampled_from([2, 3]),
    count=st.integers(1, 60),
    seed=st.integers(0, 10**6),
    iterations=st.sampled_from([0, 1, 6]),
    sides=st.tuples(*[st.sampled_from([1.0, 3.0, 40.0])] * 3),
    scale_and_origin=st.sampled_from([(1, 0), (1e5, -6e6), (1e-6, 0), (1, 1e5)]),
)
def test_voronoi_cells_fill_their_box(dim, count, seed, iterations, sides, scale_and_origin):
    scale, origin = scale_and_origin
    extent = scale * np.array(sides[:dim])
    low = np.full(dim, origin)
    surface_of_box = (2 * extent.prod() / extent).sum()

    mesh = voronoi_mesh(SELF, [low, low + extent], count, seed=seed, iterations=iterations)
    assert len(volumes(mesh)) == count
    assert volumes(mesh).sum() / extent.prod() == pytest.approx(1, rel=1e-9)
    assert boundary_area(mesh) / surface_of_box == pytest.approx(1, rel=1e-9)
    assert simplex_volumes(mesh.simplices).min() > 0


@pytest.mark.parametrize("dim", [2, 3])
def test_lloyd_steps_even_out_the_cells(dim):
    rough = volumes(voronoi_mesh(SELF, unit_box(dim), 150, iterations=0))
    even = volumes(voronoi_mesh(SELF, unit_box(dim), 150, iterations=6))
    assert even.std() < min(0.2 * even.mean(), 0.5 * rough.std())
    assert not np.allclose(even, volumes(voronoi_mesh(SELF, unit_box(dim), 150, seed=1)))


@settings(max_examples=15)
@given(st.lists(st.integers(2, 6), min_size=2, max_size=3), st.integers(0, 10**6))
def test_distorted_grids_keep_the_box(divisions, seed):
    mesh = box_mesh(SELF, unit_box(len(divisions)), divisions, distortion=0.3, seed=seed)
    assert len(volumes(mesh)) == np.prod(divisions)
    assert volumes(mesh).sum() == pytest.approx(1)
    assert volumes(mesh).std() > 1e-3 * volumes(mesh).mean()
    assert boundary_area(mesh) == pytest.approx(2 * len(divisions))


def test_a_cube_takes_six_tetrahedra_and_two_triangles_a_face():
    mesh = box_mesh(SELF, unit_box(3), 2)
    num_cubes = 8
    num_faces = 36
    assert len(mesh.polytope) == 6 * num_cubes
    assert len(mesh.skeleton) == 2 * num_faces


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: box_mesh(SELF, [[0, 0], [1, 0]], 2), "lowest and its highest corner"),
        (lambda: box_mesh(SELF, unit_box(2), [2, 2, 2]), "2 divisions"),
        (lambda: box_mesh(SELF, unit_box(2), [2, 1.5]), "divisions must be an integer"),
        (lambda: box_mesh(SELF, unit_box(2), 2, distortion=0.5), "distortion"),
        (lambda: voronoi_mesh(SELF, unit_box(2), 0), "num_cells"),
    ],
)
def test_bad_generator_arguments_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
