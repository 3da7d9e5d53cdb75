"""A study of many runs: how they are shared among the ranks, stored, and turned into orders.

A run solves a problem with an exact solution, at the degree k on a mesh of M boxes a side.
"""

import json
import math
from dataclasses import replace
from itertools import pairwise

from mpi4py import MPI

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wg_dolfinx.errors import InputError, SolveError
from wg_dolfinx.verification import store
from wg_dolfinx.verification import study as study_module
from wg_dolfinx.verification.convergence import orders, study_rows
from wg_dolfinx.verification.run import Result, Solution, StudyRun
from wg_dolfinx.verification.schedule import cost, schedule
from wg_dolfinx.verification.store import Store
from wg_dolfinx.verification.study import Study
from wg_dolfinx.verification.tables import paper_tables
from wg_dolfinx.verification.verify import verify

RUNS = [StudyRun(M=boxes, dt=0.25) for boxes in (2, 3, 4, 5)]


def made_up_result(error):
    """A result whose three errors all have this value."""
    return Result(
        stress=error,
        velocity=error,
        strain=error,
        steps=1,
        solves=1,
        setup_s=0.0,
        step_ms=0.0,
        unknowns=1,
        solver="none",
        ranks=1,
    )


@pytest.fixture
def shared_folder(tmp_path):
    """A temporary folder that is the same on every rank."""
    yield MPI.COMM_WORLD.bcast(tmp_path)
    MPI.COMM_WORLD.Barrier()


@given(
    st.lists(st.builds(StudyRun, k=st.integers(1, 3), M=st.integers(1, 200)), unique=True),
    st.integers(1, 9),
)
def test_every_run_is_scheduled_once_and_ranks_are_balanced(runs, ranks):
    shares, together = schedule(runs, ranks)
    alone = [run for share in shares for run in share]
    assert len(shares) == ranks
    assert sorted(map(str, alone + together)) == sorted(map(str, runs))

    # No rank has more to do than another by more than one run.
    loads = [sum(map(cost, share)) for share in shares]
    assert max(loads) - min(loads) <= max(map(cost, alone), default=0)


def test_small_runs_go_to_separate_ranks_and_large_ones_to_all():
    large = StudyRun(dim=3, M=16)
    shares, together = schedule([*RUNS, large], 4)
    assert [len(share) for share in shares] == [1, 1, 1, 1]
    assert together == [large]


@pytest.mark.parallel
def test_a_study_gives_the_results_of_single_runs(shared_folder):
    runs = [*RUNS, StudyRun(M=40, dt=0.25)]
    study = Study(MPI.COMM_WORLD, runs, shared_folder)
    progress = []
    study.complete(on_progress=progress.append)

    assert list(study.results) == runs
    assert progress == sorted(progress)
    assert progress[-1] == pytest.approx(1)
    for run in runs:
        alone = verify(MPI.COMM_SELF, run)
        assert study.results[run].stress == pytest.approx(alone.stress, rel=1e-9)

    # A second study in the same folder starts with these results, unless it is told not to.
    assert Study(MPI.COMM_WORLD, runs, shared_folder).results == study.results
    assert Study(MPI.COMM_WORLD, runs, shared_folder, reuse=False).results == {}


@pytest.mark.parallel
def test_a_failed_run_stops_every_rank_and_loses_no_other(shared_folder, monkeypatch):
    def fail_on_the_last(comm, run, on_step=None):
        if run == RUNS[-1]:
            raise SolveError("diverged")
        return made_up_result(1 / run.M)

    monkeypatch.setattr(study_module, "verify", fail_on_the_last)
    with pytest.raises(SolveError, match="diverged"):
        Study(MPI.COMM_WORLD, RUNS, shared_folder).complete()
    assert list(Study(MPI.COMM_WORLD, RUNS, shared_folder).results) == RUNS[:-1]


@pytest.mark.parametrize(
    "change",
    [
        {"example": "polynomial"},
        {"dim": 3},
        {"k": 2},
        {"M": 9},
        {"dt": 0.02},
        {"dt": None, "tolerance": 0.01},
        {"end": 2.0},
        {"lam": 1 + 1e-12},
        {"stabiliser": "published"},
        {"cells": "box"},
        {"solution": Solution(None, text="u = t; x")},
    ],
    ids=str,
)
def test_a_stored_run_is_not_reused_for_other_options(change, tmp_path):
    Store(tmp_path).save(StudyRun(), made_up_result(0.1))
    assert Store(tmp_path).load(StudyRun()) == made_up_result(0.1)
    assert Store(tmp_path).load(replace(StudyRun(), **change)) is None


@pytest.mark.parametrize("change", ["source", "options"])
def test_a_stored_run_is_not_reused_by_other_code(change, tmp_path, monkeypatch):
    # The store takes the temporary folder for the package, and does not cache its fingerprint.
    source = tmp_path / "solver.py"
    source.write_text("one release")
    monkeypatch.setattr(store, "__file__", str(tmp_path / "verification" / "store.py"))
    monkeypatch.setattr(store, "_code_fingerprint", store._code_fingerprint.__wrapped__)
    Store(tmp_path).save(StudyRun(), made_up_result(0.1))
    assert Store(tmp_path).load(StudyRun()) == made_up_result(0.1)

    if change == "source":
        source.write_text("another release")
    else:
        monkeypatch.setenv("PETSC_OPTIONS", "-wg_ksp_rtol 0.1")
    assert Store(tmp_path).load(StudyRun()) is None


@pytest.mark.parametrize("text", ["", '{"format": 1, "co', "[]", "7", json.dumps({"result": {}})])
def test_a_damaged_record_counts_as_missing(text, tmp_path):
    Store(tmp_path).save(StudyRun(), made_up_result(0.1))
    (path,) = tmp_path.iterdir()
    path.write_text(text)
    assert Store(tmp_path).load(StudyRun()) is None


def test_orders_are_taken_along_each_axis_whatever_the_order_of_the_runs():
    runs = [StudyRun(M=boxes, dt=dt) for boxes in (9, 2, 3) for dt in (0.1, 0.5)]
    results = {run: made_up_result(run.M**-3 * run.dt**2) for run in runs}
    for row in study_rows(results):
        # The coarsest run along an axis has no order.
        assert row["stress_order_M"] == (None if row["M"] == 2 else pytest.approx(3))
        assert row["strain_order_dt"] == (None if row["dt"] == 0.5 else pytest.approx(2))


def test_printed_orders_follow_from_printed_errors_but_for_one_misprint():
    misprints = []
    for table in paper_tables():
        results = {run: made_up_result(1.0) for run in table.printed}
        for coarse, fine in pairwise(table.compare(results)):
            if fine.printed_order is None:  # A new sequence of runs begins here.
                continue
            order = orders(spacings=[2, 1], errors=[coarse.printed, fine.printed])[-1]
            if abs(order - fine.printed_order) > 0.015:
                misprints.append((table.number, fine.M, fine.errata, round(order, 2)))
    assert misprints == [(5, 32, "e", 2.78)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k": 0}, "k must"),
        ({"M": 0}, "M must"),
        ({"dt": 0.0}, "positive"),
        ({"dt": math.nan}, "finite"),
        ({"dt": 0.3}, "divides"),
        ({"dt": 5.0}, "divides"),
        ({"dt": 1e-300}, "steps"),
        ({"end": math.inf}, "end must"),
        ({"lam": -1.0}, "positive definite"),
        ({"lam": -0.7, "dim": 3}, "positive definite"),
        ({"lam": math.nan}, "finite"),
        ({"tolerance": 0.1}, "either"),
        ({"dt": None, "tolerance": 0.0}, "tolerance must"),
        ({"cells": "hexagon"}, "voronoi"),
    ],
    ids=str,
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        StudyRun(**options)
