"""The library prints nothing, and the forms need no heavy library."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "wg_dolfinx"
HEAVY = {"gmsh", "h5py", "matplotlib", "meshio", "netCDF4", "numba", "pydantic", "rich", "scipy"}


def test_only_the_command_line_prints():
    printing = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        if path.parent.name != "cli"
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "print"
    ]
    assert printing == []


def test_the_forms_import_no_heavy_library(run_python):
    # What DOLFINx loads by itself is not ours to avoid.
    script = (
        "from mpi4py import MPI; import sys, dolfinx.fem.petsc; before = set(sys.modules);"
        "import wg_dolfinx.calculus, wg_dolfinx.viscoelastic.paper.forms;"
        "print(*set(sys.modules) - before)"
    )
    done = run_python("-c", script)
    assert done.returncode == 0, done.stderr
    assert HEAVY & set(done.stdout.split()) == set()
