"""`verify` against the same scheme, written separately in NGSolve (make_independent.py).

A run has the degree k, and a mesh of M boxes a side.
"""

import csv
import math
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import pytest

from wg_dolfinx.verification.convergence import orders
from wg_dolfinx.verification.run import ERRORS, StudyRun
from wg_dolfinx.verification.verify import verify

# A run with more steps takes seconds even on the coarsest mesh.
MOST_QUICK_STEPS = 1000


def is_quick(run):
    """Whether a run is among the few that are done without --slow."""
    if run.M == 64:
        return run.k == 1 and run.dt == 0.25 and run.stabiliser == "published"
    return run.dim == 3 or (run.k == 1 and run.M <= 8) or run.M == 2


def independent_runs():
    """Each row of independent.csv, as a run and the three errors that NGSolve has given for it."""
    lines = Path(__file__).with_name("independent.csv").read_text().splitlines()
    cases = []
    for row in csv.DictReader(lines):
        run = StudyRun(
            example=row["example"],
            dim=int(row["dim"]),
            k=int(row["k"]),
            M=int(row["M"]),
            dt=float(row["dt"]),
            end=float(row["end"]),
            stabiliser=row["stabiliser"],
        )
        errors = [float(row[name]) for name in ("stress", "velocity", "sqrt_dt_strain")]
        name = f"{run.example}-{run.dim}D-k{run.k}-M{run.M}-dt{run.dt}-{run.stabiliser}"
        marks = [] if is_quick(run) else [pytest.mark.slow]
        if run.end / run.dt > MOST_QUICK_STEPS:
            marks.append(pytest.mark.thorough)
        cases.append(pytest.param(run, errors, id=name, marks=marks))
    return cases


@pytest.mark.parametrize(("run", "expected"), independent_runs())
def test_errors_match_the_independent_code(run, expected):
    result = verify(MPI.COMM_SELF, run)
    errors = [result.stress, result.velocity, math.sqrt(run.dt) * result.strain]
    assert errors == pytest.approx(expected, rel=1e-4, abs=0)
    assert result.steps == round(run.end / run.dt)


@pytest.mark.parallel
@pytest.mark.skipif(MPI.COMM_WORLD.size == 1, reason="would compare a run with itself")
@pytest.mark.parametrize("cells", ["simplex", "distorted", "voronoi"])
@pytest.mark.parametrize("boxes", [1, 4])
def test_errors_do_not_depend_on_the_ranks(cells, boxes):
    run = StudyRun(M=boxes, dt=0.25, cells=cells)
    together = verify(MPI.COMM_WORLD, run)
    alone = verify(MPI.COMM_SELF, run)
    for name in (*ERRORS, "unknowns"):
        assert getattr(together, name) == pytest.approx(getattr(alone, name), rel=1e-9)


@pytest.mark.parametrize(
    "run",
    [
        StudyRun(M=8, lam=50.0, end=0.5),
        StudyRun(M=8, cells="box"),
        StudyRun(M=8, cells="distorted"),
        StudyRun(M=8, cells="voronoi"),
        StudyRun(M=8, stabiliser="matched"),
        pytest.param(StudyRun("polynomial", dim=3, M=6, dt=0.1), marks=pytest.mark.slow),
        pytest.param(StudyRun(dim=3, M=3, dt=0.1, cells="distorted"), marks=pytest.mark.slow),
        pytest.param(StudyRun(dim=3, M=3, dt=0.1, cells="voronoi"), marks=pytest.mark.slow),
    ],
    ids=lambda run: f"{run.dim}D-{run.cells}-{run.stabiliser}-lam{run.lam:g}",
)
def test_the_stress_converges_with_the_other_options(run):
    coarse = verify(MPI.COMM_SELF, run)
    fine = verify(MPI.COMM_SELF, replace(run, M=2 * run.M))
    order = orders(spacings=[2, 1], errors=[coarse.stress, fine.stress])[-1]
    assert order == pytest.approx(run.k + 1, abs=0.25)
