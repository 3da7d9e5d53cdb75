"""Newton's method with condensation takes the steps of DOLFINx's own, and works on polytopes."""

from types import SimpleNamespace

import numpy as np
import pytest
import ufl
from condensation_samples import MUMPS, assert_agree, polygons, square
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel


def reaction(mesh):
    """-Δu + c u³ = f, for a quadratic u."""
    V = wg.WeakSpace(mesh, 2)
    spaces = V.gradient_space, V.cell, V.trace
    g, *u = fields = [fem.Function(space) for space in spaces]
    q, *w = ufl.TestFunctions(ufl.MixedFunctionSpace(*spaces))
    x, c = ufl.SpatialCoordinate(V.mesh), fem.Constant(V.mesh, 30.0)
    exact = 1 + x[0] ** 2 - 2 * x[0] * x[1]
    F = V.weak_gradient(u, q) - ufl.dot(g, q) * V.dx + V.weak_gradient(w, g) + V.stabiliser(u, w)
    F += (c * (u[0] ** 3 - exact**3) + 2) * w[0] * V.dx
    bcs = [V.dirichletbc(exact)]
    return SimpleNamespace(F=F, u=fields, bcs=bcs, V=V, c=c, exact=exact, w=w)


def newton(system, Problem=wg.CondensedNonlinearProblem, **options):
    usual = {"F": system.F, "u": system.u, "bcs": system.bcs, "entity_maps": system.V.entity_maps}
    return Problem(**usual | {"petsc_options_prefix": "newton_"} | options)


def error(system):
    return wg.l2_norm(system.u[1] - system.exact, system.V.mesh)


@pytest.mark.parametrize("search", ["bt", "basic"])
def test_the_residuals_are_those_of_the_stock_solver(search):
    system, histories, solutions = reaction(square()), [], []
    options = MUMPS | {"snes_linesearch_type": search, "snes_rtol": 1e-11}
    F = ufl.extract_blocks(system.F)
    for Problem in NonlinearProblem, wg.CondensedNonlinearProblem:
        for function in system.u:
            function.x.array[:] = 0
        # DOLFINx leaves its options in the database, so this prefix is used nowhere else.
        problem = newton(system, Problem, F=F, petsc_options=options, petsc_options_prefix=search)
        histories.append(norms := [])
        problem.solver.setMonitor(lambda _, __, norm, norms=norms: norms.append(norm))
        solutions.append([function.copy() for function in problem.solve()])
    problem.close()
    assert len(histories[0]) > 4
    np.testing.assert_allclose(*histories, rtol=1e-6, atol=1e-11)
    assert_agree(*solutions)


@pytest.mark.parametrize("n", [1, 3])
def test_a_quadratic_is_exact_on_polygons_and_new_data_are_taken(n):
    system = reaction(polygons(n))
    with newton(system, petsc_options={"snes_rtol": 1e-12}) as problem:
        assert problem.solve() is system.u
        assert error(system) < 1e-11
        problem.solve()
        assert problem.solver.getIterationNumber() <= 1
        system.c.value, problem.bcs = 0, [system.V.dirichletbc(system.exact + 5)]
        problem.solve()
        assert error(system) == pytest.approx(5, abs=1e-11)
        assert problem.solver.getIterationNumber() == 1


def test_linear_options_reach_the_condensed_system_also_from_the_database():
    system, database = reaction(square()), PETSc.Options("newton_")
    database["pc_type"], database["snes_rtol"] = "jacobi", 1e-12
    problem = newton(system, petsc_options={"ksp_type": "cg"})
    del database["pc_type"], database["snes_rtol"]
    with problem:
        problem.solve()
        ksp = problem.linear_solver
        assert (ksp.getType(), ksp.getPC().getType()) == ("cg", "jacobi")
        assert problem.solver.getTolerances()[0] == 1e-12
        assert problem.A.size[0] == system.V.trace.dofmap.index_map.size_global
    assert error(system) < 1e-10 and not database.getAll()


@pytest.mark.parametrize("fault", ["too few steps", "not finite", "no inner convergence"])
def test_a_failure_restores_the_guess_and_can_be_mended(fault):
    system = reaction(square())
    system.u[1].x.array[:] = 0.5
    options = {"snes_error_if_not_converged": True, "ksp_type": "cg", "pc_type": "jacobi"}
    with newton(system, petsc_options=options) as problem:
        change = {
            "too few steps": lambda bad: problem.solver.setTolerances(max_it=1 if bad else 50),
            "not finite": lambda bad: system.c.value.fill(np.nan if bad else 30),
            "no inner convergence": lambda bad: problem.linear_solver.setTolerances(
                max_it=1 if bad else 500
            ),
        }[fault]
        change(True)
        with pytest.raises(wg.SolveError, match="linear solve" if "inner" in fault else "Newton"):
            problem.solve()
        assert (system.u[1].x.array == 0.5).all() and not system.u[2].x.array.any()
        change(False)
        problem.solve()
    assert error(system) < 1e-7


def test_a_null_space_keeps_the_mean_of_the_guess():
    """-Δu + |∇u|² = f has a Jacobian that is singular, and not symmetric."""
    system = reaction(polygons())
    V, w, (g, *_) = system.V, system.w, system.u
    slope, n = ufl.grad(system.exact), ufl.FacetNormal(V.mesh)
    system.F += (ufl.dot(g, g) - ufl.dot(slope, slope)) / 10 * w[0] * V.dx
    system.F -= ufl.dot(slope, n) * w[1] * V.ds()
    system.c.value = 0
    for function in system.u[1:]:
        function.x.array[:] = 5 / 6
    with newton(system, bcs=[], nullspace=[[0, 1, 1]]) as problem:
        problem.solve()
    assert error(system) < 1e-7


@pytest.mark.parametrize("search", ["bt", "basic"])
def test_a_load_on_a_mode_has_no_solution(search):
    system, options = reaction(square()), {"snes_linesearch_type": search}
    system.c.value = 0
    problem = newton(system, bcs=[], nullspace=[[0, 1, 1]], petsc_options=options)
    with problem, pytest.raises(wg.SolveError):
        problem.solve()


@pytest.mark.parametrize(
    "mistake, cause",
    [
        (lambda s: {"u": s.u[0]}, "list of the functions"),
        (lambda s: {"u": s.u[:2]}, "2 blocks"),
        (lambda s: {"u": s.u[::-1]}, "one space"),
        (lambda s: {"u": [f.copy() for f in s.u]}, "is empty"),
        (lambda s: {"J": s.F}, "rank 2"),
        (lambda s: {"petsc_options": {"snes_type": "guess"}}, "SNES options"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    system = reaction(square())
    with pytest.raises(wg.InputError, match=cause):
        newton(system, **mistake(system))
