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
    """-Δu + c u³ = f, for a quadratic u, in the fields (gradient, u0, ub)."""
    V = wg.WeakSpace(mesh, 2)
    spaces = V.gradient_space, V.cell, V.trace
    fields = [fem.Function(space) for space in spaces]
    g, *u = fields
    q, *w = ufl.TestFunctions(ufl.MixedFunctionSpace(*spaces))

    x = ufl.SpatialCoordinate(V.mesh)
    c = fem.Constant(V.mesh, 30.0)
    exact = 1 + x[0] ** 2 - 2 * x[0] * x[1]
    F = V.weak_gradient(u, q) - ufl.dot(g, q) * V.dx + V.weak_gradient(w, g) + V.stabiliser(u, w)
    F += (c * (u[0] ** 3 - exact**3) + 2) * w[0] * V.dx
    bcs = [V.dirichletbc(exact)]
    return SimpleNamespace(F=F, u=fields, bcs=bcs, V=V, c=c, exact=exact, w=w)


def newton(system, problem_class=wg.CondensedNonlinearProblem, **overrides):
    """The problem for a `reaction`, with its own arguments unless keywords replace them."""
    arguments = {
        "F": system.F,
        "u": system.u,
        "bcs": system.bcs,
        "entity_maps": system.V.entity_maps,
        "petsc_options_prefix": "newton_",
    }
    return problem_class(**(arguments | overrides))


def error(system):
    _, u0, _ = system.u
    return wg.l2_norm(u0 - system.exact, system.V.mesh)


def solve_from_zero(problem, system):
    """The norm of the residual at each step, and a copy of the solution."""
    for function in system.u:
        function.x.array[:] = 0
    norms = []
    problem.solver.setMonitor(lambda _snes, _step, norm: norms.append(norm))
    solution = [function.copy() for function in problem.solve()]
    return norms, solution


@pytest.mark.parametrize("search", ["bt", "basic"])
@pytest.mark.mostly_thorough
def test_the_residuals_are_those_of_the_stock_solver(search):
    system = reaction(square())
    arguments = {
        "F": ufl.extract_blocks(system.F),
        "petsc_options": MUMPS | {"snes_linesearch_type": search, "snes_rtol": 1e-11},
        # DOLFINx leaves its options in the database, so this prefix is used nowhere else.
        "petsc_options_prefix": search,
    }

    stock_problem = newton(system, NonlinearProblem, **arguments)
    stock_norms, stock_solution = solve_from_zero(stock_problem, system)
    with newton(system, **arguments) as problem:
        norms, solution = solve_from_zero(problem, system)

    assert len(stock_norms) > 4
    np.testing.assert_allclose(stock_norms, norms, rtol=1e-6, atol=1e-11)
    assert_agree(stock_solution, solution)


@pytest.mark.parametrize("n", [1, 3])
def test_a_quadratic_is_exact_on_polygons_and_new_data_are_taken(n):
    system = reaction(polygons(n))
    with newton(system, petsc_options={"snes_rtol": 1e-12}) as problem:
        assert problem.solve() is system.u
        assert error(system) < 1e-11
        problem.solve()
        assert problem.solver.getIterationNumber() <= 1

        # Without the reaction the problem is linear, and its solution follows the boundary.
        system.c.value = 0
        problem.bcs = [system.V.dirichletbc(system.exact + 5)]
        problem.solve()
        assert error(system) == pytest.approx(5, abs=1e-11)
        assert problem.solver.getIterationNumber() == 1


def test_linear_options_reach_the_condensed_system_also_from_the_database():
    system = reaction(square())
    database = PETSc.Options("newton_")
    database["pc_type"] = "jacobi"
    database["snes_rtol"] = 1e-12
    problem = newton(system, petsc_options={"ksp_type": "cg"})
    del database["pc_type"], database["snes_rtol"]

    with problem:
        problem.solve()
        ksp = problem.linear_solver
        assert (ksp.getType(), ksp.getPC().getType()) == ("cg", "jacobi")
        assert problem.solver.getTolerances()[0] == 1e-12
        assert problem.A.size[0] == system.V.trace.dofmap.index_map.size_global
    assert error(system) < 1e-10
    assert not database.getAll()


def too_few_steps(problem, _system, faulty):
    problem.solver.setTolerances(max_it=1 if faulty else 50)


def not_finite(_problem, system, faulty):
    system.c.value = np.nan if faulty else 30


def no_inner_convergence(problem, _system, faulty):
    problem.linear_solver.setTolerances(max_it=1 if faulty else 500)


@pytest.mark.parametrize(
    "set_fault, cause",
    [(too_few_steps, "Newton"), (not_finite, "Newton"), (no_inner_convergence, "linear solve")],
)
def test_a_failure_restores_the_guess_and_can_be_mended(set_fault, cause):
    system = reaction(square())
    _, u0, ub = system.u
    u0.x.array[:] = 0.5
    options = {"snes_error_if_not_converged": True, "ksp_type": "cg", "pc_type": "jacobi"}

    with newton(system, petsc_options=options) as problem:
        set_fault(problem, system, faulty=True)
        with pytest.raises(wg.SolveError, match=cause):
            problem.solve()
        assert (u0.x.array == 0.5).all()
        assert not ub.x.array.any()

        set_fault(problem, system, faulty=False)
        problem.solve()
    assert error(system) < 1e-7


def test_a_null_space_keeps_the_mean_of_the_guess():
    """-Δu + |∇u|² = f has a Jacobian that is singular, and not symmetric."""
    system = reaction(polygons())
    V = system.V
    g, u0, ub = system.u
    w0, wb = system.w
    slope = ufl.grad(system.exact)

    system.c.value = 0
    system.F += (ufl.dot(g, g) - ufl.dot(slope, slope)) / 10 * w0 * V.dx
    system.F -= ufl.dot(slope, ufl.FacetNormal(V.mesh)) * wb * V.ds()

    exact_mean = 5 / 6
    u0.x.array[:] = exact_mean
    ub.x.array[:] = exact_mean
    with newton(system, bcs=[], nullspace=[[0, 1, 1]]) as problem:
        problem.solve()
    assert error(system) < 1e-7


@pytest.mark.parametrize("search", ["bt", "basic"])
def test_a_load_on_a_mode_has_no_solution(search):
    system = reaction(square())
    system.c.value = 0
    options = {"snes_linesearch_type": search}
    problem = newton(system, bcs=[], nullspace=[[0, 1, 1]], petsc_options=options)
    with problem, pytest.raises(wg.SolveError):
        problem.solve()


@pytest.mark.parametrize(
    "mistake, cause",
    [
        (lambda system: {"u": system.u[0]}, "list of the functions"),
        (lambda system: {"u": system.u[:2]}, "2 blocks"),
        (lambda system: {"u": system.u[::-1]}, "one space"),
        (lambda system: {"u": [function.copy() for function in system.u]}, "is empty"),
        (lambda system: {"J": system.F}, "rank 2"),
        (lambda system: {"petsc_options": {"snes_type": "guess"}}, "SNES options"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    system = reaction(square())
    with pytest.raises(wg.InputError, match=cause):
        newton(system, **mistake(system))


def test_only_options_that_neither_newton_nor_its_linear_solver_reads_are_named():
    good = {"snes_rtol": 1e-9, "snes_view": ":/dev/null", "mat_mumps_icntl_14": 50}
    problem = newton(reaction(square()), petsc_options=good | {"snes_tol": 1, "pc_tpye": "lu"})
    with problem, pytest.warns(wg.AccuracyWarning, match="options pc_tpye, snes_tol have") as given:
        problem.solve()
    assert len(given) == 1
