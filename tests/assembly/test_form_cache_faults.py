"""A damaged form cache is mended, and one that cannot be used gives way to a temporary one."""

import logging
import shutil
import tempfile
import warnings
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem

from wg_dolfinx.assembly import compiling, form_cache
from wg_dolfinx.environment import SetupError, require_dolfinx


def assert_compiles(cache, comm=MPI.COMM_SELF, **jit_options):
    """Compile an expression and check its value. Returns the warnings of all ranks."""
    mesh = dolfinx.mesh.create_unit_interval(comm, 6)
    jit_options |= {"cache_dir": cache}
    expression = 6 * abs(ufl.Jacobian(mesh)[0, 0])
    with warnings.catch_warnings(record=True, action="always") as caught:
        compiled = compiling.compiled(
            comm, fem.Expression, expression, np.zeros((1, 1)), jit_options=jit_options
        )
    cells = np.arange(mesh.topology.index_map(1).size_local, dtype=np.int32)
    np.testing.assert_allclose(compiled.eval(mesh, cells), 1)
    return comm.allreduce([str(warning.message) for warning in caught])


@pytest.fixture(scope="module")
def filled_cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled")
    assert assert_compiles(folder) == []
    return folder


@pytest.fixture
def cache(filled_cache, tmp_path):
    """A cache that has the expression. Its path is new, so Python has not loaded its library."""
    return shutil.copytree(filled_cache, tmp_path / "cache")


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [("*.so", lambda path: path.write_bytes(b"")), ("*.so", Path.unlink), ("*.c", Path.unlink)],
    ids=["empty library", "no library", "no source"],
)
@pytest.mark.mostly_thorough
def test_a_form_that_has_lost_a_file_is_compiled_again(cache, pattern, damage):
    handlers = list(logging.root.handlers)
    damage(next(cache.glob(pattern)))
    assert assert_compiles(cache) == []
    assert next(cache.glob(pattern)).stat().st_size > 0
    assert logging.root.handlers == handlers


@pytest.mark.parallel
@pytest.mark.parametrize("blocked_ranks", ["all", "last"])
def test_a_cache_that_cannot_be_written_gives_way(cache, tmp_path, blocked_ranks):
    comm = MPI.COMM_WORLD
    if blocked_ranks == "all" or comm.rank == comm.size - 1:
        # A plain file stands where the folder would have to be made. That stops even root.
        (tmp_path / "file").touch()
        cache = tmp_path / "file" / "fenics"

    (warning,) = assert_compiles(cache, comm)
    assert "XDG_CACHE_HOME" in warning
    assert assert_compiles(cache, comm) == []


@pytest.mark.thorough
def test_a_library_of_garbage_gives_way(cache):
    next(cache.glob("*.so")).write_bytes(bytes(5000))
    (warning,) = assert_compiles(cache)
    assert str(cache) in warning


@pytest.mark.thorough
def test_the_wait_for_a_live_owner_has_an_end(cache, monkeypatch):
    monkeypatch.setattr(compiling, "LONGEST_COMPILATION", 0)
    next(cache.glob("*.c.cached")).unlink()
    with form_cache.announced(cache):
        next(cache.glob("*.c")).touch()
        (warning,) = assert_compiles(cache)
    assert "locked" in warning


@pytest.mark.parallel
def test_with_no_folder_at_all_every_rank_names_the_fix(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "file"))
    compiling._temporary_cache.cache_clear()
    with pytest.raises(SetupError, match=r"Not a directory.*Set XDG_CACHE_HOME"):
        assert_compiles(tmp_path / "file" / "fenics", MPI.COMM_WORLD)


def test_a_home_that_cannot_be_read_is_named(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "file"))
    dolfinx.jit._load_options.cache_clear()
    with pytest.raises(SetupError, match="Set HOME or XDG_CONFIG_HOME"):
        assert_compiles(tmp_path)


def test_a_user_with_no_home_is_told_to_set_one(monkeypatch):
    monkeypatch.delenv("HOME", raising=False)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    with pytest.raises(SetupError, match="Set HOME"):
        require_dolfinx.__wrapped__()
