"""The mapping's sizes, positions, normals and gradients, against values found without it."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

from wg_dolfinx.assembly.mapping import UNWEIGHTED, AffineMapping, MeshMapping, Weight

# It is positive on the meshes here, and works on UFL and on arrays.
WEIGHT = Weight(at=lambda x: 3 + x[0], degree=1)

both_weights = pytest.mark.parametrize("weight", [UNWEIGHTED, WEIGHT], ids=["plain", "weighted"])
cells_and_facets = pytest.mark.parametrize("simplices", ["cells", "facets"])


class Body(NamedTuple):
    dim: int
    mapping: MeshMapping
    facets_of_cell: np.ndarray  # In the numbers of the facets' own mesh, by cell and facet.


@pytest.fixture(scope="module", params=[2, 3], ids=["2D", "3D"])
def body(request):
    """A unit box whose vertices are moved at random, with a mesh of all its facets."""
    dim = request.param
    if dim == 2:
        mesh = dmesh.create_unit_square(MPI.COMM_SELF, 3, 2)
    else:
        mesh = dmesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 1)
    vertices = mesh.geometry.x[:, :dim]
    vertices += np.random.default_rng(dim).uniform(-0.08, 0.08, vertices.shape)

    mesh.topology.create_connectivity(dim, dim - 1)
    all_facets = np.arange(mesh.topology.index_map(dim - 1).size_local, dtype=np.int32)
    facet_mesh, entity_map, *_ = dmesh.create_submesh(mesh, dim - 1, all_facets)
    in_mesh = mesh.topology.connectivity(dim, dim - 1).array
    in_facet_mesh = entity_map.sub_topology_to_topology(in_mesh, True)

    mapping = MeshMapping(AffineMapping(mesh), AffineMapping(facet_mesh))
    return Body(dim, mapping, in_facet_mesh.reshape(-1, dim + 1))


@pytest.fixture
def mapping(body, simplices):
    return getattr(body.mapping, simplices)


def cubic(x):
    return 1 + x[0] * x[1] ** 2 - 2 * x[1]


def axis_first(positions):
    return np.moveaxis(positions, -1, 0)


def random_points(mapping, *counts):
    """Points in the reference simplex, and beyond it."""
    return np.random.default_rng(0).uniform(-0.5, 1, (*counts, mapping.dim))


def integrals_by_dolfinx(mesh, integrand):
    """The integral over each simplex of a function of the coordinate."""
    space = fem.functionspace(mesh, ("DG", 0))
    form = integrand(ufl.SpatialCoordinate(mesh)) * ufl.TestFunction(space) * ufl.dx(mesh)
    return fem.assemble_vector(fem.form(form)).array[space.dofmap.list[:, 0]]


@cells_and_facets
@both_weights
def test_sizes_are_those_that_dolfinx_assembles(mapping, weight):
    expected = integrals_by_dolfinx(mapping.mesh, weight.at)
    np.testing.assert_allclose(mapping.weighted(weight).sizes(), expected, rtol=1e-13)


@cells_and_facets
def test_a_weighted_quadrature_integrates_as_dolfinx_does(mapping):
    quadrature = mapping.weighted(WEIGHT).quadrature(degree=3 + WEIGHT.degree)
    values = cubic(axis_first(mapping.positions(quadrature.points)))

    expected = integrals_by_dolfinx(mapping.mesh, lambda x: WEIGHT.at(x) * cubic(x))
    np.testing.assert_allclose(np.vecdot(quadrature.weights, values), expected, atol=1e-14)


@cells_and_facets
def test_positions_are_those_of_dolfinx(body, mapping):
    points = random_points(mapping, 4)
    geometry = mapping.mesh.geometry
    (coordinate_element,) = geometry.cmaps
    expected = [
        coordinate_element.push_forward(points, geometry.x[nodes, : body.dim].copy())
        for nodes in geometry.dofmaps[0]
    ]
    np.testing.assert_allclose(mapping.positions(points), expected, atol=1e-14)


@cells_and_facets
def test_centres_are_dolfinx_s_midpoints_and_the_boxes_are_tight(body, mapping):
    centres = mapping.centres()
    all_simplices = np.arange(len(centres), dtype=np.int32)
    midpoints = dmesh.compute_midpoints(mapping.mesh, mapping.dim, all_simplices)
    np.testing.assert_allclose(centres, midpoints[:, : body.dim], atol=1e-14)

    reference_vertices = np.vstack([np.zeros(mapping.dim), np.eye(mapping.dim)])
    vertices = mapping.positions(reference_vertices)
    least, largest = mapping.bounding_boxes()
    np.testing.assert_allclose(least, vertices.min(axis=1), atol=1e-14)
    np.testing.assert_allclose(largest, vertices.max(axis=1), atol=1e-14)


@cells_and_facets
def test_pull_back_inverts_positions_with_other_points_in_each_simplex(mapping):
    chosen = np.array([5, 0, 3])
    points = random_points(mapping, len(chosen), 4)
    positions = mapping.positions(points, chosen)
    np.testing.assert_allclose(mapping.pull_back(positions, chosen), points, atol=1e-13)


def test_a_position_off_a_facet_is_pulled_back_to_its_foot(body):
    facets = body.mapping.facets
    points = random_points(facets, len(facets.sizes()), 3)
    off_the_facets = facets.positions(points) + 0.7 * facets.normals(points)
    np.testing.assert_allclose(facets.pull_back(off_the_facets), points, atol=1e-13)


@cells_and_facets
def test_jacobians_give_the_change_of_position(mapping):
    points = random_points(mapping, 4)
    step = np.linspace(0.1, 0.3, mapping.dim)
    change = mapping.positions(points + step) - mapping.positions(points)
    np.testing.assert_allclose(mapping.jacobians(points) @ step, change, atol=1e-14)


@both_weights
def test_the_divergence_theorem_holds_in_every_cell(body, weight):
    """The field is a cubic times a constant vector, times the weight."""
    direction = np.array([0.7, -1.3, 0.4])[: body.dim]
    mapping = body.mapping.weighted(weight)

    quadrature = mapping.facets.quadrature(degree=3 + weight.degree)
    values = cubic(axis_first(mapping.facets.positions(quadrature.points)))
    normal_parts = mapping.facets.normals(quadrature.points) @ direction
    fluxes = np.vecdot(quadrature.weights, values * normal_parts)

    cells = np.arange(len(body.facets_of_cell))
    outflows = sum(
        mapping.outward(facets, cells) * fluxes[facets] for facets in body.facets_of_cell.T
    )

    def divergence(x):
        return ufl.div(weight.at(x) * cubic(x) * ufl.as_vector(direction))

    expected = integrals_by_dolfinx(mapping.cells.mesh, divergence)
    np.testing.assert_allclose(outflows, expected, atol=1e-13)


def test_the_gradient_of_a_linear_field_is_its_coefficients(body):
    cells = body.mapping.cells
    coefficients = np.array([2.0, -3.0, 0.5])[: body.dim]
    points = random_points(cells, 3)

    # Along a reference axis, the field changes as it does from vertex 0 to that axis's vertex.
    at_vertices = cells.corners() @ coefficients
    slopes = at_vertices[:, 1:] - at_vertices[:, :1]
    slopes = np.repeat(slopes[:, None], len(points), axis=1)

    expected = np.broadcast_to(coefficients, slopes.shape)
    np.testing.assert_allclose(cells.gradients(slopes, points), expected, rtol=1e-12)
    # The general formula, which a subclass for another shape of cell would inherit.
    general = super(AffineMapping, cells).gradients(slopes, points)
    np.testing.assert_allclose(general, expected, rtol=1e-12)


@cells_and_facets
def test_simplices_may_be_chosen_by_number_mask_or_slice_and_may_be_none(mapping):
    weighted = mapping.weighted(WEIGHT)
    sizes = weighted.sizes()
    for chosen in np.array([4, 1]), sizes > sizes.mean(), slice(2, 5), np.zeros(0, dtype=int):
        np.testing.assert_allclose(weighted.sizes(chosen), sizes[chosen], rtol=1e-15, strict=True)


def test_a_weight_goes_on_a_copy_and_comes_off_again(body):
    weighted = body.mapping.weighted(WEIGHT)
    assert weighted.weight is WEIGHT
    assert body.mapping.weight is UNWEIGHTED
    np.testing.assert_array_equal(weighted.unweighted().facets.sizes(), body.mapping.facets.sizes())
