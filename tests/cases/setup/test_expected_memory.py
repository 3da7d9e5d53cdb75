"""The memory that `check` expects follows the case, and is near the peak of its run."""

import json
import math
import re
import subprocess
import sys
import tomllib

import pytest

from wg_dolfinx.cases.setup.reading import validate_case
from wg_dolfinx.cases.setup.size import demand

CASE = """
mesh = {{ box = [[0, 0, 0], [1, 1, 1]], divisions = [10, 10, 10] }}
material = {{ mu = 1, {material} }}
boundary = [{{ on = "zmin", displacement = [0, 0, 0] }}, {{ on = "zmax", pressure = "x * y" }}]
{more}
"""
FLUID = 'bulk = 2, viscosity = 1, relaxes = "shear"'


def demand_of(more, material=FLUID):
    case = validate_case(tomllib.loads(CASE.format(material=material, more=more)), None)
    return demand(case, 3, 48_000, 98_400, 48_000, 1)


def test_the_estimate_follows_the_choice_of_solver():
    run = "time = { end = 100, step = 1 }\n"
    direct, iterative, by_options, static = (
        demand_of(more).bytes
        for more in (
            run + 'solver = { method = "direct" }',
            run + 'solver = { method = "iterative" }',
            run + 'solver = { petsc_options = { ksp_type = "cg" } }',
            "",
        )
    )
    assert static < iterative == by_options < direct / 2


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
    found = demand_of("time = { end = 100, step = 100 }", material)
    assert found.bulk_ratio == pytest.approx(ratio)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_the_estimate_is_near_the_peak(tmp_path, method):
    more = f'time = {{ end = 2, step = 1 }}\nsolver = {{ method = "{method}" }}'
    (case := tmp_path / "case.toml").write_text(CASE.format(material=FLUID, more=more))
    command = [sys.executable, "-m", "wg_dolfinx"]
    listing = subprocess.check_output([*command, "check", case], text=True)
    for _ in range(2):  # Compiling takes memory of its own.
        subprocess.check_output([*command, "run", case, "--force"])
    summary = json.loads((tmp_path / "results/summary.json").read_text())
    assert summary["solver"]["method"] == method
    expected = 1e9 * float(re.search(r"Expected memory: (\S+) GB", listing)[1])
    assert expected == pytest.approx(summary["sizes"]["peak_memory_bytes"], rel=0.2)
