"""Where iteration was only the faster choice, factors take over when it fails."""

import pytest
from bodies import side, unit_box

import wg_dolfinx as wg
from wg_dolfinx.solvers.trace import solver
from wg_dolfinx.solvers.trace.choice import COUNTLESS, Choice
from wg_dolfinx.solvers.trace.system import TraceSystem

CONDITIONS = [wg.Displacement(side(1, 0), 0), wg.Traction(side(1, 1), [0.1, -0.2])]
ELASTICITY = wg.Isotropic(E=1, nu=0.3)
MATERIALS = {
    "linear": wg.Maxwell(ELASTICITY, relaxes="shear", relaxation_time=1),
    "nonlinear": wg.Elastic(ELASTICITY, power_law=wg.PowerLaw(1, 1, 3)),
}


def displacement_after_a_step(material, method):
    with wg.ViscoelasticProblem(unit_box(2, 2), material, CONDITIONS, solver=method) as problem:
        problem.step(0.5)
        return problem.displacement.x.array


@pytest.fixture
def failed_iterations(monkeypatch):
    """Make "auto" iterate, as on a large mesh, and every iteration fail. Lists the failures."""
    failures = []
    choose_solver = solver.choose_solver
    solve = TraceSystem.solve

    def prefer_iteration(work, method):
        if method == "auto" and work.solves < COUNTLESS:
            return Choice.TWO_LEVEL
        return choose_solver(work, method)

    def solve_only_by_factors(system, *arguments):
        if not system.is_direct:
            failures.append(system)
            raise wg.SolveError("The iteration broke down.")
        return solve(system, *arguments)

    monkeypatch.setattr(solver, "choose_solver", prefer_iteration)
    monkeypatch.setattr(TraceSystem, "solve", solve_only_by_factors)
    return failures


@pytest.mark.parametrize("kind", MATERIALS)
def test_factors_replace_an_iteration_that_fails(kind, failed_iterations):
    expected = displacement_after_a_step(MATERIALS[kind], "direct")
    assert displacement_after_a_step(MATERIALS[kind], "auto") == pytest.approx(expected, abs=1e-9)
    assert failed_iterations


@pytest.mark.usefixtures("failed_iterations")
def test_an_iteration_that_the_user_chose_is_not_replaced():
    with pytest.raises(wg.SolveError, match="broke down"):
        displacement_after_a_step(MATERIALS["linear"], "iterative")
