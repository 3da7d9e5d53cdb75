"""Numba's cache on disk notices a change in a module that a kernel calls."""

INNER = """from wg_dolfinx.assembly.native import inlined
@inlined
def factor():
    return {}
"""
OUTER = """from wg_dolfinx.assembly.native import compiled
from kernels.inner import factor
@compiled
def scaled(x):
    return factor() * x
"""
REPORT = "from kernels.outer import scaled; print(scaled(1), len(scaled.stats.cache_hits))"


def test_a_changed_callee_is_compiled_again(run_python, tmp_path):
    (package := tmp_path / "kernels").mkdir()
    (package / "outer.py").write_text(OUTER)
    seen = []
    for value in (2, 2, 30):
        (package / "inner.py").write_text(INNER.format(value))
        seen.append(run_python("-c", REPORT, cwd=tmp_path).stdout.split())
    assert seen == [["2", "0"], ["2", "1"], ["30", "0"]]
