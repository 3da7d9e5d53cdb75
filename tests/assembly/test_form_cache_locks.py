"""A killed compiler's lock is cleared, and a live one's is respected."""

import os
import signal
import tempfile
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem

from wg_dolfinx.assembly.compiling import compiled
from wg_dolfinx.assembly.form_cache import announced, clear_if_abandoned

KILLED = """
import signal
from mpi4py import MPI
import dolfinx, ffcx.compiler, ufl
from wg_dolfinx.assembly.compiling import compiled
ffcx.compiler.compile_ufl_objects = lambda *a, **k: signal.raise_signal(signal.SIGKILL)
mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
compiled(mesh.comm, dolfinx.fem.form, 1 * ufl.dx(mesh), jit_options={"cache_dir": "."})
"""


def age(path, seconds):
    os.utime(path, (path.stat().st_mtime - seconds,) * 2)


def test_the_run_after_a_kill_clears_the_lock_at_once(run_python, tmp_path):
    assert run_python("-c", KILLED, cwd=tmp_path).returncode == -signal.SIGKILL
    (lock,) = tmp_path.glob("*.c")
    lock.touch()
    clear_if_abandoned(lock)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


@pytest.mark.parallel
def test_compiling_goes_on_past_an_old_lock():
    comm = MPI.COMM_WORLD
    mesh = dolfinx.mesh.create_unit_interval(comm, 4)
    with tempfile.TemporaryDirectory() as own:
        cache = Path(comm.bcast(own))
        arguments = comm, fem.Expression, 2 * ufl.SpatialCoordinate(mesh)[0], np.zeros((1, 1))
        compiled(*arguments, jit_options={"cache_dir": cache})
        if comm.rank == 0:
            next(cache.glob("*.c.cached")).unlink()
            age(next(cache.glob("*.c")), 60)
        compiled(*arguments, jit_options={"cache_dir": cache})
        assert len(list(cache.glob("*.c.cached"))) == 1
        comm.Barrier()


def test_a_lock_stays_while_its_owner_may_live(tmp_path):
    lock = tmp_path / "form.c"
    lock.touch()
    clear_if_abandoned(lock)
    assert lock.exists()  # another program's, and fresh
    age(lock, 1000)
    with announced(tmp_path):
        age(next(tmp_path.glob("*/*")), 2000)
        clear_if_abandoned(lock)
        assert lock.exists()
    with announced(tmp_path):  # began after the lock, so it only waits for it
        clear_if_abandoned(lock)
        assert not lock.exists()


def test_other_errors_of_compilation_are_raised():
    def failing(jit_options):
        raise RuntimeError("Failed JIT compilation of form: no compiler")

    with pytest.raises(RuntimeError, match="no compiler"):
        compiled(MPI.COMM_SELF, failing)
