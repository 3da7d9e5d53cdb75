"""Every trace solver gives the same step, and one that fails gives none."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx.mesh import create_unit_cube, create_unit_square
from petsc4py import PETSc

import wg_dolfinx as wg

LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def beam(M, options=None, dim=2, lam=1.0, **given):
    """A unit box with M divisions along each axis, clamped at one end and sheared at the other."""
    create = create_unit_square if dim == 2 else create_unit_cube
    return wg.ViscoelasticProblem(
        create(MPI.COMM_WORLD, *[M] * dim),
        wg.Maxwell(wg.Isotropic(mu=1, lam=lam), relaxes="all", relaxation_time=1),
        [
            wg.Displacement(lambda x: np.isclose(x[0], 0), 0),
            wg.Velocity(lambda x: np.isclose(x[0], 1), y=0.1),
            wg.BodyForce(lambda x, t: [ufl.sin(t) * c for c in x]),
        ],
        petsc_options=options,
        **given,
    )


def stress_after_two_steps(problem):
    with problem:
        problem.advance(1, dt=0.5)
        return problem.stress.x.array


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("options", "name"),
    [
        (None, "LU"),
        ({"ksp_type": "cg", "ksp_rtol": 1e-12}, "P1 coarse space"),
        ({"pc_type": "gamg", "ksp_rtol": 1e-12}, "cg with gamg"),
    ],
)
def test_solvers_agree(options, name):
    problem = beam(4, options)
    assert name in problem.solver_name
    expected = stress_after_two_steps(beam(4, LU))
    assert stress_after_two_steps(problem) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("lam", [1, 1e4, 1e6])
@pytest.mark.mostly_thorough
def test_block_lu_and_cholesky_at_each_block_size(degree, lam):
    expected = stress_after_two_steps(beam(3, LU, lam=lam, degree=degree))
    default = "block LU" if lam < 1e6 else "sparse cholesky"
    for options, name in ((None, default), ({"pc_type": "cholesky"}, "sparse cholesky")):
        problem = beam(3, options, lam=lam, degree=degree)
        assert stress_after_two_steps(problem) == pytest.approx(expected, abs=1e-11 * lam**0.75)
        assert problem.solver_name.startswith(name)


@pytest.mark.filterwarnings("ignore:.*rises and falls within the step")
@pytest.mark.parametrize(("dim", "sizes"), [(2, (4, 8, 16, 32)), (3, (3, 6))])
def test_iterations_stay_few(dim, sizes):
    counts = []
    for M in sizes:
        with beam(M, {"ksp_type": "cg", "ksp_rtol": 1e-8}, dim) as problem:
            for dt in (1e-4, 1e2):
                before = problem.iterations
                problem.step(dt)
                counts.append(problem.iterations - before)
    assert max(counts) <= 40
    assert max(counts) < 1.25 * min(counts)


def test_earlier_steps_give_the_initial_guess():
    with beam(8, {"ksp_type": "cg"}) as problem:
        totals = [problem.iterations for _ in problem.march(np.arange(9) / 100, dt=0.01)]
    first, *_, last = np.diff(totals)
    assert last < first / 2


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("options", "cause"),
    [({"ksp_type": "cg", "ksp_max_it": 2}, "DIVERGED_"), ({"pc_type": "best"}, "best")],
)
def test_a_failed_solve_is_an_error(options, cause):
    with beam(4, options) as problem, pytest.raises(wg.SolveError, match=cause):
        problem.step(0.5)
    assert problem.time == 0


def test_petscs_database_is_read_and_left_as_it_was():
    database = PETSc.Options()
    database["mine_ksp_type"] = "cg"
    try:
        before = database.getAll()
        problem = beam(4, petsc_options_prefix="mine_")
        stress_after_two_steps(problem)
        assert problem.iterations > problem.solves
        assert database.getAll() == before
    finally:
        del database["mine_ksp_type"]
