"""MUMPS gets more workspace where that is the cure, and else its failure is named."""

import numpy as np
import pytest
from condensation_samples import condensed, hdg_poisson, square
from petsc4py import PETSc

import wg_dolfinx as wg
from wg_dolfinx.solvers import factor_failures

pytestmark = pytest.mark.parallel

# A negative margin leaves MUMPS less workspace than it has estimated.
STARVED = {"mat_mumps_icntl_14": -90}
COARSE_STARVED = {"mg_coarse_mat_mumps_icntl_14": -90}
ONE_MEGABYTE = {"mat_mumps_icntl_23": 1}
STRAIN = 1e-3


def sheared(n=24, nu=0.3, creep=None, **given):
    """A square in simple shear, with a shear modulus of 1."""
    material = wg.Elastic(wg.Isotropic(mu=1, nu=nu), power_law=creep)
    walls = wg.Displacement(None, lambda x, t: [STRAIN * x[1], 0])
    return wg.ViscoelasticProblem(square(n), material, walls, **given)


def shear_stress(problem):
    return problem.probes({"inside": [0.4, 0.3]})()["inside"].stress[0, 1]


@pytest.fixture
def restarts(monkeypatch):
    """Has an item for each time that failed factors are thrown away."""
    calls = []
    forget = factor_failures._forget_factors
    monkeypatch.setattr(factor_failures, "_forget_factors", lambda pc: calls.append(forget(pc)))
    return calls


@pytest.mark.parametrize(
    ("nu", "method", "options"),
    [
        (0.3, "direct", STARVED | {"pc_type": "cholesky"}),
        (0.3, "direct", STARVED | {"pc_type": "lu", "ksp_error_if_not_converged": True}),
        (0.4999999, "direct", STARVED),
        (0.3, "iterative", COARSE_STARVED),
        (0.4999, "iterative", COARSE_STARVED),
    ],
    ids=str,
)
@pytest.mark.mostly_thorough
def test_the_engine_gives_mumps_more_workspace(nu, method, options, restarts):
    with sheared(nu=nu, solver=method, petsc_options=options) as problem:
        assert shear_stress(problem) == pytest.approx(STRAIN, rel=1e-5)
    assert restarts


IN_BLOCKS = {
    "pc_type": "bjacobi",
    "sub_pc_type": "lu",
    "sub_pc_factor_mat_solver_type": "mumps",
    "sub_mat_mumps_icntl_14": -90,
}


@pytest.mark.parametrize("options", [STARVED, IN_BLOCKS], ids=["whole", "blocks"])
@pytest.mark.mostly_thorough
def test_a_condensed_problem_gives_mumps_more_workspace(options, restarts):
    system = hdg_poisson(square(24))
    with condensed(system, petsc_options=options) as problem:
        _, trace = problem.solve()
        assert np.allclose(trace.x.array, system.boundary_data.x.array, atol=1e-6)
    assert restarts


def test_new_values_get_more_workspace_too(restarts):
    system = hdg_poisson(square(24))
    with condensed(system) as problem:
        problem.solve()
        problem.solver.getPC().getFactorMatrix().setMumpsIcntl(14, -90)
        system.penalty.value = 200
        _, trace = problem.solve()
        assert np.allclose(trace.x.array, system.boundary_data.x.array, atol=1e-8)
    assert restarts


@pytest.mark.parametrize(
    "stepping", [{"dt": 1}, {"tolerance": 1e-3}], ids=["fixed steps", "tolerance"]
)
@pytest.mark.thorough
def test_newton_does_not_cut_a_step_for_lack_of_memory(stepping, monkeypatch):
    def refuse(pc):
        raise factor_failures.out_of_memory("mock")

    creep = wg.PowerLaw(rate=1, stress=STRAIN, exponent=3)
    with sheared(2, creep=creep, petsc_options={"pc_type": "lu"}) as problem:
        shear_stress(problem)  # The elastic response still gets its memory.
        monkeypatch.setattr(factor_failures, "set_up", refuse)
        with pytest.raises(wg.SolveError, match=r"^The linear solve \(mock\) ran out of memory"):
            problem.advance(1, **stepping)


def test_a_limit_on_memory_is_named_and_the_supports_are_not_blamed():
    limited = sheared(40, petsc_options=ONE_MEGABYTE | {"pc_type": "lu"})
    with limited, pytest.raises(wg.SolveError, match=r"memory .* mat_mumps_icntl_23") as caught:
        shear_stress(limited)
    assert "boundary" not in str(caught.value)


@pytest.mark.parametrize(
    ("code", "cause"), [(-13, "ran out of memory"), (-11, "icntl_14"), (-90, "error -90")]
)
def test_an_error_that_petsc_raises_for_mumps_is_explained(code, cause):
    error = PETSc.Error(76)
    error._traceback.append(f"MUMPS error in solve: INFOG(1)={code}, INFO(2)=7")
    assert cause in str(factor_failures.explain_raised(error, "lu"))
