"""Pure Neumann problems, floating bodies and enclosed flow, on simplices and on polygons.

A mode of a null space has an entry for each field. The fields are (gradient, u0, ub) in the Neumann
problem, and (strain, u0, ub, pressure) in Stokes flow.
"""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from condensation_samples import condensed, polygons, square, weak_laplace, weak_stokes
from dolfinx import fem
from petsc4py import PETSc

import wg_dolfinx as wg
from wg_dolfinx.solvers import options as solver_options

pytestmark = pytest.mark.parallel
MESHES = {
    "triangles": square,
    "polygons": polygons,
    "one polygon": lambda: polygons(1),
    "Voronoi": lambda: wg.voronoi_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 7),
}
every_mesh = pytest.mark.parametrize("mesh", MESHES)


def neumann(mesh="triangles"):
    """-Δu = source, with the flux of x² - 1/3. That has a mean of 0, and needs a source of -2."""
    V = wg.WeakSpace(MESHES[mesh](), 2)
    a, u, w = weak_laplace(V)
    x = ufl.SpatialCoordinate(V.mesh)
    source = fem.Constant(V.mesh, -2.0)
    L = source * w[0] * V.dx + 2 * w[1] * V.ds(lambda x: np.isclose(x[0], 1))
    return SimpleNamespace(
        a=a, L=L, entity_maps=V.entity_maps, V=V, u=u, w=w, source=source, exact=x[0] ** 2 - 1 / 3
    )


def stokes(mesh):
    """Flow with a quadratic velocity, and a linear pressure with a mean of 0."""
    V = wg.WeakSpace(MESHES[mesh](), 2, shape=(2,))
    a, w, p, q = weak_stokes(V)
    x = ufl.SpatialCoordinate(V.mesh)
    velocity = ufl.as_vector([x[1] ** 2, x[0] ** 2])
    pressure = x[0] - x[1]
    stress = 2 * ufl.sym(ufl.grad(velocity)) - pressure * ufl.Identity(2)
    return SimpleNamespace(
        a=a,
        L=-ufl.dot(ufl.div(stress), w[0]) * V.dx,
        bcs=[V.dirichletbc(velocity)],
        entity_maps=V.entity_maps,
        V=V,
        w=w,
        p=p,
        q=q,
        velocity=velocity,
        pressure=pressure,
        traction=stress * ufl.FacetNormal(V.mesh),
    )


def neumann_error(problem, system):
    _, u0, _ = problem.solve()
    return wg.l2_norm(u0 - system.exact, system.V.mesh)


def check_stokes(system, **options):
    with condensed(system, local=[0, 1], **options) as problem:
        _, u0, _, p = problem.solve()
    assert wg.l2_norm(u0 - system.velocity, system.V.mesh) < 1e-10
    assert wg.l2_norm(p - system.pressure, system.V.mesh) < 1e-10


@every_mesh
@pytest.mark.parametrize(
    "options", [{}, {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-13}], ids=["LU", "CG"]
)
def test_a_pure_neumann_problem_has_a_mean_of_zero(mesh, options):
    system = neumann(mesh)
    with condensed(system, nullspace=[[None, 1, 1]], petsc_options=options) as problem:
        # A slight imbalance is taken out as a uniform source, and not at one point.
        for source in -2, -2.001:
            system.source.value = source
            assert neumann_error(problem, system) < 1e-11

        system.source.value = -2.02
        with pytest.raises(wg.SolveError, match="no solution"):
            problem.solve()
        assert problem.factorisations == 1


def test_a_matrix_with_no_symmetry():
    system = neumann()
    V = system.V
    x = ufl.SpatialCoordinate(V.mesh)
    system.a += system.u[0].dx(0) * system.w[0] * V.dx
    system.L += 2 * x[0] * system.w[0] * V.dx
    with condensed(system, nullspace=[[0, 1, 1]]) as problem:
        assert neumann_error(problem, system) < 1e-11


@every_mesh
@pytest.mark.mostly_thorough
def test_enclosed_flow(mesh):
    check_stokes(stokes(mesh), nullspace=[[None, None, None, 1]])


def test_a_lid_does_no_work_on_the_pressure_but_a_net_outflow_does():
    system = stokes("polygons")
    V = system.V
    x = ufl.SpatialCoordinate(V.mesh)
    lid = V.dirichletbc([x[0] * (1 - x[0]) * x[1], 0])
    with condensed(system, bcs=[lid], L=0, local=[0, 1], nullspace=[[0, 0, 0, 1]]) as problem:
        _, u0, ub, _ = problem.solve()
        assert wg.l2_norm(V.compute_divergence((u0, ub)), V.mesh) < 1e-12 * wg.l2_norm(u0, V.mesh)

        net_outflow = V.dirichletbc([x[0], 0])
        problem.bcs = [net_outflow]
        with pytest.raises(wg.SolveError, match="no solution"):
            problem.solve()


@pytest.mark.parametrize("mesh", ["polygons", "Voronoi"])
def test_flow_through_an_outlet_on_polytopes(mesh):
    system = stokes(mesh)
    V = system.V

    def outlet(x):
        return np.isclose(x[0], 1)

    def other_sides(x):
        return np.isclose(x[0] * x[1] * (1 - x[1]), 0)

    system.L += ufl.dot(system.traction, system.w[1]) * V.ds(outlet)
    system.bcs = [V.dirichletbc(system.velocity, other_sides)]
    check_stokes(system)


def test_a_global_field_on_polytopes_may_have_dS_terms():
    system = stokes("polygons")
    weight = fem.Constant(system.V.mesh, 0.0)
    system.a -= weight * ufl.jump(system.p) * ufl.jump(system.q) * ufl.dS
    with condensed(system, local=[0, 1], nullspace=[[0, 0, 0, 1]]) as problem:
        for value in 0, 1:
            weight.value = value
            *_, pressure = problem.solve()
            assert wg.l2_norm(pressure - system.pressure, system.V.mesh) < 1e-10


def test_a_floating_body_has_no_rigid_motion():
    system = stokes("polygons")
    V = system.V
    system.L += ufl.dot(system.traction, system.w[1]) * V.ds()

    x = ufl.SpatialCoordinate(V.mesh)
    turn = ufl.as_vector([-x[1], x[0]])
    modes = [
        [0, [1, 0], [1, 0], 0],
        [0, [1, 1], [1, 1], 0],
        [0, V.project_cell(turn), V.project_trace(turn), 0],
    ]

    # (y², x²) has the mean (1/3, 1/3), and no moment about the centre.
    system.velocity -= ufl.as_vector([1 / 3, 1 / 3])
    check_stokes(system, bcs=[], nullspace=modes)


@pytest.mark.parametrize("packages", [["superlu_dist"], []], ids=str)
def test_without_mumps_the_default_works_or_says_what_is_missing(packages, monkeypatch):
    def has_package(name):
        return name in packages and PETSc.Sys.hasExternalPackage(name)

    smaller_petsc = SimpleNamespace(
        Sys=SimpleNamespace(hasExternalPackage=has_package), Options=PETSc.Options
    )
    monkeypatch.setattr(solver_options, "PETSc", smaller_petsc)

    poisson = neumann()
    with condensed(poisson, nullspace=[[0, 1, 1]]) as problem:
        assert neumann_error(problem, poisson) < 1e-11
        assert problem.solver.getPC().getFactorSolverType() != "mumps"

    # A saddle point needs pivoting, which PETSc's own LU lacks.
    try:
        check_stokes(stokes("triangles"), nullspace=[[0, 0, 0, 1]])
    except wg.SolveError as error:
        assert not has_package("superlu_dist")
        assert "neither MUMPS" in str(error)


@pytest.mark.parametrize(
    "mistake, cause",
    [
        (lambda V: {"nullspace": [0, 1, 1]}, "each mode a list of 3"),
        (lambda V: {"nullspace": PETSc.NullSpace()}, "list of modes"),
        (lambda V: {"nullspace": [[0, 1, 0]]}, "zero in the global fields"),
        (lambda V: {"nullspace": [[0, 1, 1], [0, 2, 2]]}, "Mode 1 .* independent"),
        (lambda V: {"nullspace": [[0, 1, [1, 1]]]}, "entry for field 2"),
        (lambda V: {"nullspace": [[0, 1, V.project_cell(1)]]}, "entry for field 2"),
        (lambda V: {"nullspace": [[0, 0, V.project_trace(lambda x: x[0])]]}, "does not solve"),
        (lambda V: {"nullspace": [[0, 1, 1]], "bcs": [V.dirichletbc(0)]}, "held by a Dirichlet"),
    ],
)
def test_wrong_modes_are_named(mistake, cause):
    system = neumann()
    arguments = mistake(system.V)
    with pytest.raises(wg.InputError, match=cause), condensed(system, **arguments) as problem:
        problem.solve()


def test_a_polytope_has_no_dofs_to_fix():
    system = stokes("polygons")
    pin = fem.dirichletbc(0.0, np.zeros(0, dtype=np.int32), system.V.divergence_space)
    with pytest.raises(wg.InputError, match="give a nullspace"):
        check_stokes(system, bcs=[*system.bcs, pin])
