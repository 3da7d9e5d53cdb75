"""A killed compiler's lock is cleared, and a live one's is respected.

In FFCx's cache, the file `NAME.c` is a form's lock until `NAME.c.cached` joins it. Our own
compilations also post a notice in a subfolder, which tells whether they are still alive.
"""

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

KILLED_WHILE_COMPILING = """
import signal
from mpi4py import MPI
import dolfinx, ffcx.compiler, ufl
from wg_dolfinx.assembly.compiling import compiled
ffcx.compiler.compile_ufl_objects = lambda *a, **k: signal.raise_signal(signal.SIGKILL)
mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
compiled(mesh.comm, dolfinx.fem.form, 1 * ufl.dx(mesh), jit_options={"cache_dir": "."})
"""


def age(path, seconds):
    """Make a file look older by this much."""
    earlier = path.stat().st_mtime - seconds
    os.utime(path, (earlier, earlier))


def test_the_run_after_a_kill_clears_the_lock_at_once(run_python, tmp_path):
    killed = run_python("-c", KILLED_WHILE_COMPILING, cwd=tmp_path)
    assert killed.returncode == -signal.SIGKILL

    (lock,) = tmp_path.glob("*.c")
    lock.touch()  # It is fresh, so only the notice can tell that it is abandoned.
    clear_if_abandoned(lock)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_the_lock_of_an_interrupted_compilation_is_cleared_at_once(tmp_path):
    lock = tmp_path / "form.c"

    def interrupted(jit_options):
        lock.touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compiled(MPI.COMM_SELF, interrupted, jit_options={"cache_dir": tmp_path})
    clear_if_abandoned(lock)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


@pytest.mark.parallel
def test_compiling_goes_on_past_an_old_lock():
    comm = MPI.COMM_WORLD
    mesh = dolfinx.mesh.create_unit_interval(comm, 4)
    expression = 2 * ufl.SpatialCoordinate(mesh)[0]

    def compile_into(cache):
        points = np.zeros((1, 1))
        compiled(comm, fem.Expression, expression, points, jit_options={"cache_dir": cache})

    with tempfile.TemporaryDirectory() as folder:
        cache = Path(comm.bcast(folder))
        compile_into(cache)
        if comm.rank == 0:  # Make it look as if that compilation never ended.
            next(cache.glob("*.c.cached")).unlink()
            age(next(cache.glob("*.c")), 60)

        compile_into(cache)
        assert len(list(cache.glob("*.c.cached"))) == 1
        comm.Barrier()


def test_a_lock_stays_while_its_owner_may_live(tmp_path):
    lock = tmp_path / "form.c"

    # A fresh lock with no notice may be another program's.
    lock.touch()
    clear_if_abandoned(lock)
    assert lock.exists()

    # An old lock may belong to a live compilation that began before it.
    age(lock, 1000)
    with announced(tmp_path):
        (notice,) = tmp_path.glob("*/*")
        age(notice, 2000)
        clear_if_abandoned(lock)
        assert lock.exists()

    # A compilation that began after the lock only waits for it.
    with announced(tmp_path):
        clear_if_abandoned(lock)
        assert not lock.exists()


def test_other_errors_of_compilation_are_raised():
    def failing(jit_options):
        raise RuntimeError("Failed JIT compilation of form: no compiler")

    with pytest.raises(RuntimeError, match="no compiler"):
        compiled(MPI.COMM_SELF, failing)
