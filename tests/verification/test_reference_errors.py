"""`verify` against the same scheme, written separately in NGSolve (make_independent.py)."""

import csv
import math
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import pytest

from wg_dolfinx.verification.convergence import orders
from wg_dolfinx.verification.run import ERRORS, StudyRun
from wg_dolfinx.verification.verify import verify


def reference_rows():
    for row in csv.DictReader(Path(__file__).with_name("independent.csv").read_text().splitlines()):
        sizes = {name: int(row[name]) for name in ("dim", "k", "M")}
        times = {name: float(row[name]) for name in ("dt", "end")}
        run = StudyRun(row["example"], stabiliser=row["stabiliser"], **sizes, **times)
        expected = [float(row[name]) for name in ("stress", "velocity", "sqrt_dt_strain")]
        if run.M == 64:
            quick = run.k == 1 and run.dt == 0.25 and run.stabiliser == "published"
        else:
            quick = run.dim == 3 or (run.k == 1 and run.M <= 8) or run.M == 2
        name = f"{run.example}-{run.dim}D-k{run.k}-M{run.M}-dt{run.dt}-{run.stabiliser}"
        yield pytest.param(run, expected, id=name, marks=[] if quick else [pytest.mark.slow])


@pytest.mark.parametrize(("run", "expected"), list(reference_rows()))
def test_errors_match_the_independent_code(run, expected):
    result = verify(MPI.COMM_SELF, run)
    found = [result.stress, result.velocity, math.sqrt(run.dt) * result.strain]
    assert found == pytest.approx(expected, rel=1e-4, abs=0)
    assert result.steps == round(run.end / run.dt)


@pytest.mark.parallel
@pytest.mark.skipif(MPI.COMM_WORLD.size == 1, reason="would compare a run with itself")
@pytest.mark.parametrize("cells", ["simplex", "distorted", "voronoi"])
@pytest.mark.parametrize("boxes", [1, 4])
def test_errors_do_not_depend_on_the_ranks(cells, boxes):
    run = StudyRun(M=boxes, dt=0.25, cells=cells)
    together, alone = verify(MPI.COMM_WORLD, run), verify(MPI.COMM_SELF, run)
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
    errors = [verify(MPI.COMM_SELF, replace(run, M=n * run.M)).stress for n in (1, 2)]
    assert orders([2, 1], errors)[-1] == pytest.approx(run.k + 1, abs=0.25)
