"""The memory that `check` expects follows the case, and is near the peak of its run."""

import json
import math
import re
import subprocess
import sys
import tomllib

import pytest

from wg_dolfinx.cases.setup.reading import validate_case
from wg_dolfinx.cases.setup.size import MeshSize, demand

CASE = """
mesh = {{ box = [[0, 0, 0], [1, 1, 1]], divisions = [10, 10, 10] }}
material = {{ mu = 1, {material} }}
boundary = [{{ on = "zmin", displacement = [0, 0, 0] }}, {{ on = "zmax", pressure = "x * y" }}]
{tables}
"""
FLUID = 'bulk = 2, viscosity = 1, relaxes = "shear"'
LARGE_MESH = MeshSize(dim=3, cells=48_000, facets=98_400, simplices=48_000)


def demand_of(tables, material=FLUID):
    """What the memory depends on, for `CASE` with these further tables, on a large mesh."""
    text = CASE.format(material=material, tables=tables)
    case = validate_case(tomllib.loads(text), folder=None)
    return demand(case, LARGE_MESH, ranks=1)


def test_the_estimate_follows_the_choice_of_solver():
    in_time = "time = { end = 100, step = 1 }\n"
    direct = demand_of(in_time + 'solver = { method = "direct" }').bytes
    iterative = demand_of(in_time + 'solver = { method = "iterative" }').bytes
    by_options = demand_of(in_time + 'solver = { petsc_options = { ksp_type = "cg" } }').bytes
    static = demand_of("").bytes

    assert by_options == iterative
    assert static < iterative < direct / 2


@pytest.mark.parametrize(
    ("material", "ratio"),
    [
        (FLUID, 2 * 101),
        ('bulk = 2, viscosity = 1, relaxes = "all"', 2),
        ('nu = 0.25, relaxation_time = 50, relaxes = "shear"', 5),
        ("nu = 0.5", math.inf),
    ],
)
def test_the_ratio_of_the_moduli_is_that_over_a_step(material, ratio):
    """The ratio is K / μ. If only the shear relaxes, it grows by the factor 1 + step / τ."""
    one_long_step = "time = { end = 100, step = 100 }"
    assert demand_of(one_long_step, material).bulk_ratio == pytest.approx(ratio)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_the_estimate_is_near_the_peak(tmp_path, method):
    tables = f'time = {{ end = 2, step = 1 }}\nsolver = {{ method = "{method}" }}'
    case = tmp_path / "case.toml"
    case.write_text(CASE.format(material=FLUID, tables=tables))

    command = [sys.executable, "-m", "wg_dolfinx"]
    listing = subprocess.check_output([*command, "check", case], text=True)
    for _ in range(2):  # The first run may compile forms, which takes memory of its own.
        subprocess.check_output([*command, "run", case, "--force"])

    summary = json.loads((tmp_path / "results/summary.json").read_text())
    assert summary["solver"]["method"] == method
    expected = 1e9 * float(re.search(r"Expected memory: (\S+) GB", listing)[1])
    assert expected == pytest.approx(summary["sizes"]["peak_memory_bytes"], rel=0.2)
