"""The tests marked `parallel` run a second time, on three ranks."""

from pathlib import Path

import pytest

COLLECTIVE_PATHS = Path(__file__).with_name("collective_paths.txt")


@pytest.fixture
def pass_on_three_ranks(run_python, pytestconfig):
    """A function that runs pytest with some arguments under mpiexec, and asserts that it passes."""

    def run(*arguments, timeout):
        command = ["-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments]
        done = run_python(*command, ranks=3, cwd=pytestconfig.rootpath, timeout=timeout)
        assert done.returncode == 0, done.stdout + done.stderr

    return run


def test_each_collective_path_works(pass_on_three_ranks):
    lines = COLLECTIVE_PATHS.read_text().splitlines()
    pass_on_three_ranks(*(line for line in lines if not line.startswith("#")), timeout=600)


@pytest.mark.thorough
def test_the_parallel_tests_pass(pass_on_three_ranks):
    pass_on_three_ranks("-m", "parallel and not slow", timeout=1200)


@pytest.mark.slow
def test_the_slow_parallel_tests_pass(pass_on_three_ranks):
    pass_on_three_ranks("-m", "parallel and slow", timeout=3600)
