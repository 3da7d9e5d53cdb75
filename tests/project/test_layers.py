"""Imports point only to earlier layers, and the forms need no heavy library."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "wg_dolfinx"
LAYERS = [
    "errors",
    "environment",
    "assembly",
    "polytopes",
    "calculus",
    "solvers",
    "viscoelastic",
    "output",
    "verification",
    "cases",
    "cli",
]
HEAVY = {"gmsh", "h5py", "matplotlib", "meshio", "netCDF4", "numba", "pydantic", "rich", "scipy"}


def sources(layer):
    return [*PACKAGE.glob(f"{layer}.py"), *(PACKAGE / layer).rglob("*.py")]


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def imported_names(path):
    package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_every_module_belongs_to_a_layer():
    tops = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {top.removesuffix(".py") for top in tops} == {*LAYERS, "__init__", "__main__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_to_earlier_layers(layer):
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], "__version__"}
    wrong = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in sources(layer)
        for name in imported_names(path)
        if name.startswith("wg_dolfinx.") and name.split(".")[1] not in allowed
    ]
    assert wrong == []


def test_only_the_command_line_prints():
    printing = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for layer in LAYERS[:-1]
        for path in sources(layer)
        for node in nodes(path)
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "print"
    ]
    assert printing == []


def test_the_forms_import_no_heavy_library(run_python):
    # What DOLFINx loads by itself is not ours to avoid.
    script = (
        "from mpi4py import MPI; import sys, dolfinx.fem.petsc; before = set(sys.modules);"
        "import wg_dolfinx.calculus, wg_dolfinx.viscoelastic.forms;"
        "print(*set(sys.modules) - before)"
    )
    done = run_python("-c", script)
    assert done.returncode == 0, done.stderr
    assert HEAVY & set(done.stdout.split()) == set()
