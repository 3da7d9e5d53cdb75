"""Every demo runs, on one rank and on two. The demos check their own results."""

from pathlib import Path

import pytest

DEMOS = sorted((Path(__file__).parents[2] / "demos").glob("demo_*.py"))
# These compile many forms of their own, which takes too long for `make test`.
COSTLY = {"demo_biot", "demo_paper", "demo_shear_heating"}

# One process runs them all, since starting it takes as long as a small demo does.
RUN_IN_TURN = """
import runpy, sys
from mpi4py import MPI
for demo in sys.argv[1:]:
    runpy.run_path(demo, run_name="__main__")
    if MPI.COMM_WORLD.rank == 0:
        print("Finished", demo, flush=True)
"""


def run_in_turn(run_python, demos, folder, ranks):
    done = run_python(
        "-m", "mpi4py", "-c", RUN_IN_TURN, *demos, cwd=folder, ranks=ranks, timeout=900
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert [demo.name for demo in demos if str(demo) not in done.stdout] == []


@pytest.mark.parametrize("costly", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_the_demos_run_in_turn(costly, run_python, tmp_path):
    demos = [demo for demo in DEMOS if (demo.stem in COSTLY) == costly]
    run_in_turn(run_python, demos, tmp_path, ranks=1)


@pytest.mark.thorough
def test_the_demos_run_on_two_ranks(run_python, tmp_path):
    run_in_turn(run_python, DEMOS, tmp_path, ranks=2)
