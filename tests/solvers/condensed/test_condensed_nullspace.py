"""Pure Neumann problems, floating bodies and enclosed flow, on simplices and on polygons."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from condensation_samples import condensed, polygons, square, weak_laplace, weak_stokes
from dolfinx import fem
from petsc4py import PETSc

import wg_dolfinx as wg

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
    x, source = ufl.SpatialCoordinate(V.mesh), fem.Constant(V.mesh, -2.0)
    L = source * w[0] * V.dx + 2 * w[1] * V.ds(lambda x: np.isclose(x[0], 1))
    return SimpleNamespace(
        a=a, L=L, entity_maps=V.entity_maps, V=V, u=u, w=w, source=source, exact=x[0] ** 2 - 1 / 3
    )


def stokes(mesh):
    """Flow with a quadratic velocity, and a linear pressure with a mean of 0."""
    V = wg.WeakSpace(MESHES[mesh](), 2, shape=(2,))
    a, w, (p, q) = weak_stokes(V)
    x = ufl.SpatialCoordinate(V.mesh)
    u, pressure = ufl.as_vector([x[1] ** 2, x[0] ** 2]), x[0] - x[1]
    stress = 2 * ufl.sym(ufl.grad(u)) - pressure * ufl.Identity(2)
    L = -ufl.dot(ufl.div(stress), w[0]) * V.dx
    system = SimpleNamespace(a=a, L=L, bcs=[V.dirichletbc(u)], entity_maps=V.entity_maps)
    vars(system).update(V=V, w=w, p=p, q=q, exact=(u, pressure), stress=stress)
    return system


def check_stokes(system, **options):
    with condensed(system, local=[0, 1], **options) as problem:
        _, u0, _, p = problem.solve()
    for found, exact in zip((u0, p), system.exact, strict=True):
        assert wg.l2_norm(found - exact, system.V.mesh) < 1e-10


@every_mesh
@pytest.mark.parametrize(
    "options", [{}, {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-13}], ids=["LU", "CG"]
)
def test_a_pure_neumann_problem_has_a_mean_of_zero(mesh, options):
    system = neumann(mesh)
    with condensed(system, nullspace=[[None, 1, 1]], petsc_options=options) as problem:
        # A slight imbalance is taken out as a uniform source, and not at one point.
        for system.source.value in -2, -2.001:
            assert wg.l2_norm(problem.solve()[1] - system.exact, system.V.mesh) < 1e-11
        system.source.value = -2.02
        with pytest.raises(wg.SolveError, match="no solution"):
            problem.solve()
        assert problem.factorisations == 1


def test_a_matrix_with_no_symmetry():
    system = neumann()
    V, x = system.V, ufl.SpatialCoordinate(system.V.mesh)
    system.a += system.u[0].dx(0) * system.w[0] * V.dx
    system.L += 2 * x[0] * system.w[0] * V.dx
    with condensed(system, nullspace=[[0, 1, 1]]) as problem:
        assert wg.l2_norm(problem.solve()[1] - system.exact, V.mesh) < 1e-11


@every_mesh
def test_enclosed_flow(mesh):
    check_stokes(stokes(mesh), nullspace=[[None, None, None, 1]])


def test_a_lid_does_no_work_on_the_pressure_but_an_inflow_does():
    system = stokes("polygons")
    V, options = system.V, {"L": 0, "local": [0, 1], "nullspace": [[0, 0, 0, 1]]}
    x = ufl.SpatialCoordinate(V.mesh)
    lid = V.dirichletbc([x[0] * (1 - x[0]) * x[1], 0])
    with condensed(system, bcs=[lid], **options) as problem:
        _, u0, ub, _ = problem.solve()
        assert wg.l2_norm(V.compute_divergence((u0, ub)), V.mesh) < 1e-12 * wg.l2_norm(u0, V.mesh)
        problem.bcs = [V.dirichletbc([x[0], 0])]
        with pytest.raises(wg.SolveError, match="no solution"):
            problem.solve()


@pytest.mark.parametrize("mesh", ["polygons", "Voronoi"])
def test_flow_through_an_outlet_on_polytopes(mesh):
    system = stokes(mesh)
    V, n = system.V, ufl.FacetNormal(system.V.mesh)
    system.L += ufl.dot(system.stress * n, system.w[1]) * V.ds(lambda x: np.isclose(x[0], 1))
    system.bcs = [V.dirichletbc(system.exact[0], lambda x: np.isclose(x[0] * x[1] * (1 - x[1]), 0))]
    check_stokes(system)


@pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="dS needs ghost cells")
def test_a_global_field_on_polytopes_may_have_dS_terms():
    system = stokes("polygons")
    weight = fem.Constant(system.V.mesh, 0.0)
    system.a -= weight * ufl.jump(system.p) * ufl.jump(system.q) * ufl.dS
    with condensed(system, local=[0, 1], nullspace=[[0, 0, 0, 1]]) as problem:
        for weight.value in 0, 1:
            assert wg.l2_norm(problem.solve()[3] - system.exact[1], system.V.mesh) < 1e-10


def test_a_floating_body_has_no_rigid_motion():
    system = stokes("polygons")
    V, n = system.V, ufl.FacetNormal(system.V.mesh)
    x = ufl.SpatialCoordinate(V.mesh)
    system.L += ufl.dot(system.stress * n, system.w[1]) * V.ds()
    turn = ufl.as_vector([-x[1], x[0]])
    modes = [[0, [1, 0], [1, 0], 0], [0, [1, 1], [1, 1], 0]]
    modes.append([0, V.project_cell(turn), V.project_trace(turn), 0])
    # (y², x²) has the mean (1/3, 1/3), and no moment about the centre.
    system.exact = system.exact[0] - ufl.as_vector([1 / 3, 1 / 3]), system.exact[1]
    check_stokes(system, bcs=[], nullspace=modes)


@pytest.mark.parametrize("packages", [["superlu_dist"], []], ids=str)
def test_without_mumps_the_default_works_or_says_what_is_missing(packages, monkeypatch):
    from wg_dolfinx.solvers import options

    has = PETSc.Sys.hasExternalPackage
    system = SimpleNamespace(hasExternalPackage=lambda name: name in packages and has(name))
    monkeypatch.setattr(options, "PETSc", SimpleNamespace(Sys=system, Options=PETSc.Options))
    poisson = neumann()
    with condensed(poisson, nullspace=[[0, 1, 1]]) as problem:
        assert wg.l2_norm(problem.solve()[1] - poisson.exact, poisson.V.mesh) < 1e-11
        assert problem.solver.getPC().getFactorSolverType() != "mumps"
    try:
        check_stokes(stokes("triangles"), nullspace=[[0, 0, 0, 1]])
    except wg.SolveError as error:
        assert not system.hasExternalPackage("superlu_dist") and "neither MUMPS" in str(error)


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
    with pytest.raises(wg.InputError, match=cause), condensed(system, **mistake(system.V)) as p:
        p.solve()


def test_a_polytope_has_no_dofs_to_fix():
    system = stokes("polygons")
    pin = fem.dirichletbc(0.0, np.zeros(0, dtype=np.int32), system.V.divergence_space)
    with pytest.raises(wg.InputError, match="give a nullspace"):
        check_stokes(system, bcs=[*system.bcs, pin])
