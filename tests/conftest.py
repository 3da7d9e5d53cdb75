"""Settings that every test shares, and fixtures that start other processes."""

import gc
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

# Read when the libraries load, so set before any of them is imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
# Open MPI otherwise refuses to run as root, or with more ranks than cores.
os.environ.update(
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_rmaps_base_oversubscribe="1",
    PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
)
# MPICH's ranks otherwise spin while they wait, and starve the others when cores are few.
os.environ.update(
    MPIR_CVAR_CH4_PROGRESS_THROTTLE="1", MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT="20"
)
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

from mpi4py import MPI

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_configure(config):
    # Workers share the form cache, and by default wait only 10 s for each other's compiler.
    folder = Path(tempfile.mkdtemp(prefix="wg-dolfinx-tests-"))
    (folder / "dolfinx").mkdir()
    (folder / "dolfinx" / "dolfinx_jit_options.json").write_text(json.dumps({"timeout": 120}))
    os.environ["XDG_CONFIG_HOME"] = str(folder)
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.hookimpl(tryfirst=True)  # before the option -m chooses by marks
def pytest_collection_modifyitems(config, items):
    has_a_quick_case = set()
    for item in items:
        if item.get_closest_marker("mostly_thorough"):
            if item.function in has_a_quick_case:
                item.add_marker(pytest.mark.thorough)
            has_a_quick_case.add(item.function)

    if not config.getoption("slow") and "slow" not in config.getoption("markexpr"):
        for item in items:
            if item.get_closest_marker("slow"):
                item.add_marker(pytest.mark.skip(reason="slow: run with --slow"))


def pytest_exception_interact(node, report):
    # The other ranks may be waiting for this one, and would wait for ever.
    if MPI.COMM_WORLD.size > 1:
        with node.config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
            print(f"\nRank {MPI.COMM_WORLD.rank}: {node.nodeid}\n{report.longrepr}", flush=True)
        MPI.COMM_WORLD.Abort(1)


@pytest.fixture(scope="module", autouse=True)
def collect_garbage_together():
    """DOLFINx's solvers free themselves collectively, so no rank may come across one alone."""
    yield
    if MPI.COMM_WORLD.size > 1:
        gc.collect()


@pytest.fixture(scope="session")
def run_python():
    """`run_python(*arguments, ranks=1, cwd=None, timeout=300, env=None)` -> CompletedProcess."""

    def run(*arguments, ranks=1, cwd=None, timeout=300, env=None):
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        command = [*launcher, sys.executable, *map(str, arguments)]
        with subprocess.Popen(
            command,
            cwd=cwd,
            env=os.environ | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                out, err = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                process.terminate()  # unlike a kill, this lets mpiexec end its ranks
                out, err = process.communicate()
                pytest.fail(f"{command} did not end in {timeout} s\n{out}\n{err}")
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    return run


@pytest.fixture(scope="session")
def run_command(run_python):
    """Run `wg-dolfinx` with these arguments. Takes the keywords of `run_python`."""
    return lambda *arguments, **options: run_python("-m", "wg_dolfinx", *arguments, **options)
