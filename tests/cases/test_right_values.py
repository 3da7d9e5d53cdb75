"""Each case in the folder `right_values` gives what its comments state.

A comment states a value in probes.csv, a value in response.csv, or a reaction in summary.json:

    # right: PROBE.COLUMN at TIME = VALUE within RELATIVE_ERROR
    # right: PROBE.ux_im at FREQUENCY = VALUE within RELATIVE_ERROR
    # right: PLACE.fx at TIME = VALUE within RELATIVE_ERROR

Where the value is 0, the error is absolute. The cases in subfolders are `thorough`.
"""

import csv
import json
import math
import re
import shutil
from pathlib import Path

import pytest

from wg_dolfinx.cli import main

CASES = Path(__file__).parent / "right_values"
STATEMENT = re.compile(r"^# right: (.+)\.(\w+) at (\S+) = (\S+) within (\S+)", re.MULTILINE)
COSTLY = {"ice_sheet", "ice_sheet_sliding", "long_history", "passing_load", "shear_sweep"}
FORCE_COLUMNS = ("fx", "fy", "fz")


def reaction(results, place, column, time):
    history = json.loads((results / "summary.json").read_text())["history"]
    (record,) = [record for record in history if math.isclose(record["time"], time)]
    return record["reactions"][place][FORCE_COLUMNS.index(column)]


def probe_value(results, probe, column, when):
    """A probe's value. `when` is a frequency for a real or imaginary part, and else a time."""
    is_amplitude = column.endswith(("_re", "_im"))
    table = results / ("response.csv" if is_amplitude else "probes.csv")
    first_column = "frequency" if is_amplitude else "time"

    with table.open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["probe"] == probe]
    row = next(row for row in rows if math.isclose(float(row[first_column]), when))
    return float(row[column])


def case_files():
    """Every case, with the costly ones marked."""
    cases = []
    for path in sorted(CASES.rglob("*.toml")):
        is_quick = path.parent == CASES and path.stem not in COSTLY
        marks = [] if is_quick else [pytest.mark.thorough]
        cases.append(pytest.param(path, id=path.stem, marks=marks))
    return cases


@pytest.mark.parametrize("case", case_files())
def test_right_values(case, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
    shutil.copytree(case.parent, tmp_path, dirs_exist_ok=True)
    assert main(["run", str(tmp_path / case.name)]) == 0
    assert "warning" not in capsys.readouterr().err.lower()

    statements = STATEMENT.findall(case.read_text("utf-8"))
    assert statements
    for name, column, when, value, within in statements:
        read = reaction if column in FORCE_COLUMNS else probe_value
        computed = read(tmp_path / "results", name, column, float(when))
        scale = abs(float(value)) or 1
        expected = pytest.approx(float(value), rel=0, abs=float(within) * scale)
        assert computed == expected, (name, column, when)
