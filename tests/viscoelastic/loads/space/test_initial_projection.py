"""Initial data may hold grids, and are projected exactly where the space holds them."""

import math

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import side, unstructured

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.geometry.axisymmetry import Axisymmetric
from wg_dolfinx.viscoelastic.loads.space.projection import onto_cells, onto_facets

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD
# It is 1 + 2y, with a line that crosses cells.
LINEAR_GRID = wg.Grid({"y": [0, 0.37, 1]}, [1, 1.74, 3])


def meshes():
    """One of triangles, and one of polygons."""
    return unstructured(2, 3), wg.box_mesh(COMM, [[0, 0], [1, 1]], [2, 2])


def mapping_of(space, radial):
    """The mapping of a space, with the weight of a body of revolution if `radial`."""
    mapping = space._skeleton.mapping
    return mapping.weighted(Axisymmetric.weight) if radial else mapping


@pytest.mark.parametrize("radial", [False, True])
def test_a_linear_grid_is_kept(radial):
    for mesh in meshes():
        space = wg.WeakSpace(mesh, 2, shape=(2,))
        x = ufl.SpatialCoordinate(space.mesh)

        value = ufl.as_vector([x[0], x[0] * LINEAR_GRID(x)])
        on_cells = onto_cells("It", space, mapping_of(space, radial), value, degree=2)
        X, Y, _ = on_cells.function_space.tabulate_dof_coordinates().T
        exact = np.column_stack([X, X * (1 + 2 * Y)])
        assert on_cells.x.array == pytest.approx(exact.ravel(), abs=1e-10)

        value = ufl.as_vector([x[0], LINEAR_GRID(x)])
        on_facets = onto_facets("It", space, mapping_of(space, radial=False), value)
        X, Y, _ = space.trace.tabulate_dof_coordinates().T
        exact = np.column_stack([X, 1 + 2 * Y])
        assert on_facets.x.array == pytest.approx(exact.ravel(), abs=1e-10)


def test_a_mean_about_an_axis_is_weighted():
    space = wg.WeakSpace(wg.box_mesh(COMM, [[0, 0], [1, 1]], [1, 1]), 1, shape=(2,))
    x = ufl.SpatialCoordinate(space.mesh)

    means = onto_cells("It", space, mapping_of(space, radial=True), x, degree=0).x.array

    # Every triangle of the one square has the square's mean, with the weight 2π x.
    assert means == pytest.approx(np.tile([2 / 3, 1 / 2], len(means) // 2))


def test_a_gridded_stress_relaxes():
    # Tension along x that varies with y is in equilibrium between held ends.
    problem = wg.ViscoelasticProblem(
        unstructured(2, 3),
        wg.Maxwell(wg.Isotropic(mu=1, lam=1), relaxation_time=1, relaxes="all"),
        [wg.Displacement(side(0, 0), 0), wg.Displacement(side(0, 1), 0)],
        initial_stress=lambda x: [[LINEAR_GRID(x), 0], [0, 0]],
    )
    problem.advance(1, tolerance=1e-7)
    assert problem.reaction(side(0, 1)) == pytest.approx([2 / math.e, 0], abs=1e-6)
