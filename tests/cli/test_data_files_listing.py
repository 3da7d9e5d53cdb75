"""What `check` says of data files, and which libraries reading them loads."""

import pytest

from wg_dolfinx.cases.setup.reading import read_case
from wg_dolfinx.cli.data_files import data_files

CASE = """
mesh = { box = [[0, 0], [1, 1]], divisions = [1, 1] }
material = { E = 1, nu = 0.3 }
[[boundary]]
on = ["xmin", "ymin"]
displacement = { normal = 0 }
[[boundary]]
on = "xmax"
"""
OPTIONAL_LIBRARIES = {"pyproj", "cftime", "openpyxl", "netCDF4", "pint"}


def write(folder, **texts):
    for name, text in texts.items():
        (folder / name.replace("_", ".")).write_text(text, encoding="utf-8")
    return folder / "case.toml"


def test_each_column_is_listed_after_conversion(tmp_path):
    path = write(
        tmp_path,
        case_toml=CASE
        + """pressure = 1
        amplitude = { file = "ramp.csv", time = "age" }
        [units]
        length = "km"
        time = "kyr"
        [data]
        v = "flow.csv"
        """,
        ramp_csv="age [yr],load [%]\n0,0\n21000,50",
        flow_csv="x,v [cm/yr]\n0,1\n900,-4",
    )
    assert data_files(read_case(path)) == [
        "Data files, in the units of the case:",
        "  data.v: flow.csv",
        "    x     0 to 900 km              no unit stated",
        "    v     -0.04 to 0.01 km kyr^-1  read in cm/yr",
        "  boundary[2].amplitude: ramp.csv",
        "    age   -21 to 0 kyr             read in yr, ages",
        "    load  0 to 0.5                 read in %",
    ]


def test_a_case_with_no_files_lists_none(tmp_path):
    assert data_files(read_case(write(tmp_path, case_toml=CASE + "pressure = 1"))) == []


@pytest.mark.thorough
def test_libraries_are_loaded_only_for_a_case_that_needs_them(tmp_path, run_python):
    path = write(
        tmp_path,
        case_toml=CASE + 'pressure = "p"\namplitude = "ramp.csv"\n[data]\np = "p.csv"',
        ramp_csv="A ramp\ntime [s],load [-]\n0,1\n1,2",
        p_csv="# y p\n0 1\n1 2",
    )
    script = """
import sys
from wg_dolfinx.cli import main
for command in "check", "run":
    assert main([command, sys.argv[1]]) == 0
print(*sys.modules)
"""
    done = run_python("-c", script, str(path))
    assert done.returncode == 0, done.stderr
    assert "boundary[2].amplitude: ramp.csv" in done.stdout
    assert OPTIONAL_LIBRARIES & set(done.stdout.splitlines()[-1].split()) == set()
