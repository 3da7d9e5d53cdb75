"""The choice of solver follows the work, and its sizes are those of real matrices."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trace_samples import Sample

from wg_dolfinx.solvers.trace.choice import Choice, choose_solver
from wg_dolfinx.solvers.trace.footprint import solver_bytes
from wg_dolfinx.solvers.trace.work import Work


def box(dim, M, **more):
    """The work for a box of simplices, with M divisions along each axis and linear traces."""
    if dim == 2:
        return Work(dim, block_size=4, cells=2 * M**2, facets=3 * M**2 + 2 * M, **more)
    return Work(dim, block_size=9, cells=6 * M**3, facets=12 * M**3 + 6 * M**2, **more)


@pytest.mark.parametrize(
    ("work", "choice"),
    [
        (box(2, 90), Choice.BY_BLOCKS),
        (box(2, 90, ranks=2), Choice.BY_BLOCKS),
        (box(2, 90, solves=1), Choice.SPARSE_DIRECT),
        (box(2, 16, solves=1), Choice.BY_BLOCKS),
        (box(2, 90, ranks=64), Choice.SPARSE_DIRECT),
        (box(2, 90, ranks=2, shared=2000), Choice.SPARSE_DIRECT),
        (box(2, 1000), Choice.TWO_LEVEL),
        (box(3, 10), Choice.SPARSE_DIRECT),
        (box(3, 10, solves=1), Choice.TWO_LEVEL),
        (box(3, 10, solves=1, ill_scaled_penalty=True), Choice.SPARSE_DIRECT),
        (box(3, 4, solves=1), Choice.SPARSE_DIRECT),
        (box(3, 22, solves=1e6), Choice.TWO_LEVEL),
        (box(3, 22, solves=1e6, ranks=16), Choice.SPARSE_DIRECT),
    ],
)
def test_the_choice_follows_size_dimension_ranks_and_solves(work, choice):
    assert choose_solver(work) == choice


@given(st.sampled_from([2, 3]), st.integers(1, 300), st.integers(1, 64), st.integers(1, 1000))
def test_methods_are_obeyed_and_more_solves_never_favour_iteration(dim, M, ranks, solves):
    work = box(dim, M, ranks=ranks, solves=solves)
    assert choose_solver(work, "iterative") == Choice.TWO_LEVEL
    assert choose_solver(work, "direct") != Choice.TWO_LEVEL
    if choose_solver(replace(work, solves=2 * solves)) == Choice.TWO_LEVEL:
        assert choose_solver(work) == Choice.TWO_LEVEL
    assert solver_bytes(work) in [solver_bytes(work, method) for method in ("direct", "iterative")]


@pytest.mark.parametrize(("dim", "M"), [(2, 32), (3, 5)])
def test_the_predicted_entries_are_those_of_the_matrix_and_its_factor(dim, M):
    sample = Sample(dim, M)
    work = box(dim, M)
    matrix = sample.matrix(np.ones(work.cells))
    assert work.matrix_entries == pytest.approx(matrix.nnz, rel=0.05)

    solver = sample.solver()
    system = solver.system(matrix, None, definite=True)
    assert work.factor_entries == pytest.approx(system.factor_entries, rel=0.25)
    system.destroy()
    solver.destroy()


def test_each_system_follows_the_latest_plan(monkeypatch):
    monkeypatch.setattr(
        "wg_dolfinx.solvers.trace.choice._iteration_pays", lambda work: work.solves < 2
    )
    sample = Sample(2, 2)
    solver = sample.solver()
    for solves in (1, 1000, 1):
        solver.plan(solves)
        outcome = sample.solve(solver, mu=np.ones(8), bulk=None)
        assert outcome.worst_error < 1e-6
        assert solver.is_direct == (solves > 1)
        assert solver.is_direct == (outcome.iterations == 1)
