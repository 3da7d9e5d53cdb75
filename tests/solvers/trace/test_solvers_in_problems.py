"""The solvers on whole problems: slender, sealed in, or flowing, and the choice among them."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import create_rectangle, create_unit_square

import wg_dolfinx as wg

LENGTH = 1000


def strip(divisions, nu=0.3, **given):
    """A cantilever of thickness 1 that relaxes in shear, with a force at its tip."""
    mesh = create_rectangle(MPI.COMM_WORLD, [[0, -0.5], [LENGTH, 0.5]], divisions)
    material = wg.Maxwell(wg.Isotropic(E=1, nu=nu), relaxes="shear", relaxation_time=1)
    conditions = [
        wg.Displacement(lambda x: x[0] < 1e-9, 0),
        wg.Traction(lambda x: x[0] > LENGTH - 1e-9, [0, LENGTH**-3]),
    ]
    return wg.ViscoelasticProblem(mesh, material, conditions, **given)


def deflection(nu, dt):
    """The tip's deflection by beam theory, with the shear modulus of one backward Euler step."""
    mu = 1 / (2 + 2 * nu) / (1 + dt)
    bulk_compliance = 3 * (1 - 2 * nu)
    return (3 + 4 * mu * bulk_compliance) / (mu * (3 + mu * bulk_compliance))


def check_strip(problem, expected):
    tip = problem.probes({"tip": [LENGTH, 0]})()["tip"].displacement[1]
    assert tip == pytest.approx(expected, rel=2e-4)
    assert problem.reaction(None)[1] * LENGTH**3 == pytest.approx(-1, rel=1e-6)


@pytest.mark.parametrize(
    ("divisions", "nu", "dt", "method"),
    [
        pytest.param([100, 1], 0.3, 3e3, "direct", marks=pytest.mark.parallel),
        ([100, 1], 0.3, 1, "direct"),
        ([100, 1], 0.5, 1e9, "direct"),
        ([1000, 2], 0.3, 1, "iterative"),
        ([1000, 2], 0.3, 1e6, "iterative"),
    ],
)
@pytest.mark.mostly_thorough
def test_a_slender_strip_bends_as_a_beam(divisions, nu, dt, method):
    with strip(divisions, nu, solver=method) as problem:
        problem.step(dt)
        check_strip(problem, deflection(nu, dt))


def test_a_slender_strip_flows_to_a_tolerance():
    with strip([100, 1]) as problem:
        problem.advance(1e6, tolerance=1e-4)
        check_strip(problem, deflection(0.3, 1e6))


def block(nu=0.3, walls=lambda x: x[1] < 1e-9, **given):
    """A unit square under a body force, clamped at `walls`. `None` is the whole boundary."""
    material = wg.Maxwell(wg.Isotropic(E=1, nu=nu), relaxes="shear", relaxation_time=1)
    conditions = [wg.Displacement(walls, 0), wg.BodyForce([1, -1])]
    mesh = create_unit_square(MPI.COMM_WORLD, 4, 4)
    return wg.ViscoelasticProblem(mesh, material, conditions, **given)


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_a_sealed_incompressible_body_is_refused(method):
    sealed = block(nu=0.5, walls=None, solver=method)
    with sealed as problem, pytest.raises(wg.InputError, match="sealed"):
        problem.step(1)


@pytest.fixture
def four_solves_repay_factors(monkeypatch):
    monkeypatch.setattr(
        "wg_dolfinx.solvers.trace.choice._iteration_pays", lambda work: work.solves < 4
    )


@pytest.mark.usefixtures("four_solves_repay_factors")
def test_the_elastic_response_is_iterated_and_a_long_run_is_factored():
    with block() as problem:
        assert problem.energy.stored > 0
        assert problem.solver_method == "iterative"
        before = problem.iterations
        problem.advance(10, dt=1)
        assert (problem.solver_method, problem.iterations - before) == ("direct", 10)


@pytest.mark.parallel
@pytest.mark.usefixtures("four_solves_repay_factors")
@pytest.mark.parametrize(("options", "first"), [({}, "iterative"), ({"ksp_max_it": 2}, "direct")])
def test_factors_take_over_from_iteration_that_goes_on_or_fails(options, first):
    with block(petsc_options=options) as problem, block(solver="direct") as reference:
        methods = []
        for time in np.arange(1, 9):
            problem.advance(time, dt=1)
            methods.append(problem.solver_method)
        reference.advance(8, dt=1)
        assert (methods[0], methods[-1]) == (first, "direct")
        assert problem.stress.x.array == pytest.approx(reference.stress.x.array, abs=1e-6)


@pytest.mark.parametrize("aspect", [1, pytest.param(2, marks=pytest.mark.parallel), 16])
def test_iterations_are_few_on_flat_cells_under_a_plate(aspect):
    elasticity = wg.Isotropic(mu=1, lam=1)
    materials = [
        wg.Elastic(elasticity, region=lambda x: x[1] > 0.75),
        wg.Maxwell(elasticity, relaxes="shear", relaxation_time=1, region=lambda x: x[1] < 0.75),
    ]
    conditions = [
        wg.Displacement(lambda x: np.minimum(x[0], x[1]) < 1e-9, 0),
        wg.BodyForce(lambda x, t: [t * x[1], t * x[0] ** 2]),
    ]
    mesh = create_unit_square(MPI.COMM_WORLD, 8, 8 * aspect)

    displacements = {}
    for method in ("direct", "iterative"):
        with wg.ViscoelasticProblem(mesh, materials, conditions, solver=method) as problem:
            problem.step(1e6)
            displacements[method] = problem.displacement.x.array

    exact = displacements["direct"]
    assert displacements["iterative"] == pytest.approx(exact, abs=1e-6 * np.abs(exact).max())
    assert problem.iterations <= 120 * problem.solves
