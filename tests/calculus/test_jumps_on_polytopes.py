"""Jumps between polytopes, on any number of ranks, and coefficients that jump within them."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from weak_poisson import Poisson

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel
WORLD = MPI.COMM_WORLD
SQUARE = [[0, 0], [1, 1]]


@pytest.mark.mostly_thorough
@pytest.mark.parametrize("dim", [2, 3])
def test_dS_covers_the_facets_between_ranks(dim):
    V = wg.WeakSpace(wg.box_mesh(WORLD, [[0] * dim, [1] * dim], 2), 0)
    means = V.project_cell(lambda x: sum(x))  # They jump by 1/2 across each of the middle planes.
    jumps = fem.assemble_scalar(fem.form(ufl.jump(means) ** 2 * ufl.dS))
    assert WORLD.allreduce(jumps) == pytest.approx(dim / 4)


@pytest.mark.thorough
def test_a_global_field_on_polytopes_meets_its_neighbours_on_other_ranks():
    # With p constant on each of three unit squares in a row, (p, r) + <[p], [r]> = (x, r).
    V = wg.WeakSpace(wg.box_mesh(WORLD, [[0, 0], [3, 1]], [3, 1]), 2)
    poisson = Poisson(V, V.cell_space(0))
    (p,), (r,) = poisson.trials, poisson.tests
    poisson.a += p * r * V.dx + ufl.jump(p) * ufl.jump(r) * ufl.dS
    x = ufl.SpatialCoordinate(V.mesh)
    with poisson.problem(x[0] * r * V.dx, [V.dirichletbc(0)], local=[0, 1]) as problem:
        p_h = problem.solve()[3]
    exact = 1.5 + (V.project_cell(x[0], V.cell_space(0)) - 1.5) / 2  # That is 1, 1.5 and 2.
    assert wg.l2_norm(p_h - exact, V.mesh) < 1e-12


@pytest.mark.thorough
def test_a_coefficient_may_jump_within_a_polytope():
    # The flux κ ∇u of u = y has no divergence, for any κ that varies along x alone.
    triangles = wg.box_mesh(WORLD, SQUARE, 4).simplices
    owned = np.arange(triangles.topology.index_map(2).size_local)
    midpoints = triangles.geometry.x[triangles.geometry.dofmaps[0][owned]].mean(axis=1)
    quarters = (midpoints[:, 0] > 0.5) + 2 * (midpoints[:, 1] > 0.5)
    V = wg.WeakSpace(wg.agglomerate(triangles, quarters), 2)

    kappa = fem.Function(V.cell_space(0))
    poisson = Poisson(V, kappa=kappa)
    kappa.interpolate(lambda x: 1 + np.floor(4 * x[0]))
    y = ufl.SpatialCoordinate(V.mesh)[1]
    L = fem.Constant(V.mesh, 0.0) * poisson.w[0] * V.dx
    with poisson.problem(L, [V.dirichletbc(y)]) as problem:
        assert wg.l2_norm(problem.solve()[1] - y, V.mesh) < 1e-12

        # Across the layers, u has a kink between the means 5001 and 1 of the two halves.
        kappa.interpolate(lambda x: np.where(x[0] < 0.25, 10001, 1))
        x = ufl.SpatialCoordinate(V.mesh)[0]
        kinked = ufl.max_value((x - 0.5) / 5001, x - 0.5)
        problem.bcs = [V.dirichletbc(kinked)]
        assert wg.l2_norm(problem.solve()[1] - kinked, V.mesh) < 1e-10


@pytest.mark.thorough
def test_a_known_flux_may_jump_within_a_polytope():
    # The weak gradient of v = (x, x) is (1, 0), so its moment is the integral of the flux along x.
    V = wg.WeakSpace(wg.box_mesh(WORLD, SQUARE, 2), 1)
    flux = fem.Function(V.gradient_space)
    flux.interpolate(lambda x: x[:2])
    x = ufl.SpatialCoordinate(V.mesh)[0]
    moment = fem.assemble_scalar(fem.form(V.weak_gradient((x, x), flux)))
    assert WORLD.allreduce(moment) == pytest.approx(0.5)


@pytest.mark.thorough
def test_dS_covers_the_same_facets_of_a_mesh_file_on_any_ranks():
    path = Path(wg.__file__).parent / "cases/examples/cavern/cavern.msh"
    mesh = wg.read_mesh(path, comm=WORLD).mesh
    # The boundaries of all cells cover each inner facet twice, and each outer one once.
    inner_and_outer = 2 * ufl.dS(mesh) + 1 * ufl.ds(mesh)
    lengths = [
        WORLD.allreduce(fem.assemble_scalar(fem.form(form)))
        for form in (inner_and_outer, 1 * wg.WeakSpace(mesh, 0).dK)
    ]
    assert lengths[0] == pytest.approx(lengths[1])
