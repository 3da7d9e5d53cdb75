"""Every demo runs on two ranks. The demos check their own results."""

from pathlib import Path

import pytest

DEMOS = sorted((Path(__file__).parents[2] / "demos").glob("demo_*.py"))


@pytest.mark.parametrize("demo", DEMOS, ids=lambda path: path.stem)
def test_demo_runs_on_two_ranks(demo, run_python, tmp_path):
    done = run_python(demo, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
