"""Numba's cache on disk notices a change in a module that a kernel calls, and is optional."""

import pytest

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
    assert not list(tmp_path.rglob("*.nbi"))
