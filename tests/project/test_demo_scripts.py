"""Every demo runs on two ranks. The demos check their own results."""

from pathlib import Path

import pytest

DEMOS = sorted((Path(__file__).parents[2] / "demos").glob("demo_*.py"))

# One pair of processes runs them all, since starting one takes as long as a demo does.
RUN_IN_TURN = """
import runpy, sys
for demo in sys.argv[1:]:
    runpy.run_path(demo, run_name="__main__")
    print("Finished", demo, flush=True)
"""


def test_the_demos_run_on_two_ranks(run_python, tmp_path):
    # With mpi4py as the runner, an error on one rank ends the other.
    done = run_python("-m", "mpi4py", "-c", RUN_IN_TURN, *DEMOS, ranks=2, cwd=tmp_path, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    assert [demo.name for demo in DEMOS if done.stdout.count(str(demo)) != 2] == []


@pytest.mark.thorough
@pytest.mark.parametrize("demo", DEMOS, ids=lambda path: path.stem)
def test_a_demo_runs_in_processes_of_its_own(demo, run_python, tmp_path):
    done = run_python(demo, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
