"""The cache of kernels gives only code that fits, and no state of its files stops a run."""

import errno

import numba
import numpy as np
import pytest
from numba.core.codegen import CPUCodegen

from wg_dolfinx.assembly.native import compiled

HELPER_MODULE = """from wg_dolfinx.assembly.native import inlined
@inlined
def factor():
    return {factor}
"""
KERNEL_MODULE = """from wg_dolfinx.assembly.native import compiled
from kernels.helper import factor
@compiled
def scaled(x):
    return factor() * x
"""
PRINT_RESULT_AND_CACHE_HITS = (
    "from kernels.kernel import scaled; print(scaled(1), len(scaled.stats.cache_hits))"
)


@pytest.fixture
def run_kernel(run_python, tmp_path):
    """Writes the helper with a factor, and runs the kernel in a new process."""
    package = tmp_path / "kernels"
    package.mkdir()
    (package / "kernel.py").write_text(KERNEL_MODULE)

    def run(factor, env=None):
        (package / "helper.py").write_text(HELPER_MODULE.format(factor=factor))
        return run_python("-c", PRINT_RESULT_AND_CACHE_HITS, cwd=tmp_path, env=env).stdout.split()

    return run


@pytest.mark.thorough
def test_a_changed_callee_is_compiled_again(run_kernel):
    assert run_kernel(factor=2) == ["2", "0"]
    assert run_kernel(factor=2) == ["2", "1"]
    assert run_kernel(factor=30) == ["30", "0"]


def test_a_kernel_runs_where_no_cache_can_be_written(run_kernel, tmp_path):
    # A plain file stands where each folder would have to be made. That stops even root.
    obstacle = tmp_path / "kernels" / "__pycache__"
    obstacle.touch()
    env = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], str(obstacle))

    assert run_kernel(factor=2, env=env) == ["2", "0"]
    assert not list(tmp_path.rglob("*.nbc"))


def halved(x):
    return x / 2


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder, below which the kernels are cached."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def is_loaded(argument=3.0):
    """Call a kernel as a new process would. Returns whether its code came from the cache."""
    kernel = compiled(halved)
    assert kernel(argument) == argument / 2
    return bool(kernel.stats.cache_hits)


def test_a_damaged_file_is_compiled_and_saved_again(folder):
    assert not is_loaded()
    (path,) = folder.rglob("*.nbc")
    content = path.read_bytes()
    flipped = bytearray(content)
    flipped[np.random.default_rng(0).integers(len(content))] ^= 1

    for damaged in (b"", content[: len(content) // 2], bytes(len(content)), flipped):
        path.write_bytes(damaged)
        assert not is_loaded()
        assert is_loaded()


@pytest.mark.parametrize("difference", ["processor", "argument"])
def test_code_for_another_use_is_never_loaded(folder, monkeypatch, difference):
    assert not is_loaded()
    (own_file,) = folder.rglob("*.nbc")
    with monkeypatch.context() as patch:
        if difference == "processor":
            patch.setattr(CPUCodegen, "magic_tuple", lambda self: ("another", "processor", ""))
        assert not is_loaded(3 if difference == "argument" else 3.0)
    assert is_loaded()

    # No list is shared, in which two processes that save at once could mix up their files.
    (other_file,) = set(own_file.parent.iterdir()) - {own_file}
    other_file.replace(own_file)
    assert not is_loaded()


def test_a_file_that_cannot_be_read_or_replaced_stops_nothing(folder):
    assert not is_loaded()
    (path,) = folder.rglob("*.nbc")
    path.unlink()
    path.mkdir()
    assert not is_loaded()


def test_a_full_disk_stops_nothing(folder, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fail)
    assert not is_loaded()
    assert not [path for path in folder.rglob("*") if path.is_file()]
