"""Every demo runs, on one rank and on two. The demos check their own results."""

from pathlib import Path

import pytest

DEMOS = sorted((Path(__file__).parents[2] / "demos").glob("demo_*.py"))
# These compile many forms of their own, which takes too long for `make test`.
COSTLY = {"demo_biot", "demo_paper", "demo_shear_heating"}

# One process runs them all, since starting it takes as long as a small demo does.
RUN_IN_TURN = """
import runpy, sys
for demo in sys.argv[1:]:
    runpy.run_path(demo, run_name="__main__")
    print("Finished", demo, flush=True)
"""


@pytest.mark.parametrize("costly", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_the_demos_run_in_turn(costly, run_python, tmp_path):
    demos = [demo for demo in DEMOS if (demo.stem in COSTLY) == costly]
    done = run_python("-c", RUN_IN_TURN, *demos, cwd=tmp_path, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    assert [demo.name for demo in demos if str(demo) not in done.stdout] == []


# Each needs its own process. DOLFINx's solvers free themselves collectively, and the ranks would
# collect those of an earlier demo at different times.
@pytest.mark.thorough
@pytest.mark.parametrize("demo", DEMOS, ids=lambda path: path.stem)
def test_a_demo_runs_on_two_ranks(demo, run_python, tmp_path):
    done = run_python(demo, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
