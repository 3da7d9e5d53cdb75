"""Every test marked `parallel` runs a second time, on three ranks."""

import pytest


def run_marked(run_python, root, marks, timeout):
    options = ["-q", "-p", "no:cacheprovider", "-m", marks]
    done = run_python("-m", "pytest", *options, ranks=3, cwd=root, timeout=timeout)
    assert done.returncode == 0, done.stdout + done.stderr


def test_parallel_tests_pass_on_three_ranks(run_python, pytestconfig):
    run_marked(run_python, pytestconfig.rootpath, "parallel and not slow", timeout=900)


@pytest.mark.slow
def test_slow_parallel_tests_pass_on_three_ranks(run_python, pytestconfig):
    run_marked(run_python, pytestconfig.rootpath, "parallel and slow", timeout=3600)
