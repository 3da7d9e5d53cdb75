"""Each case in `right_values` gives what its comments state.

# right: PROBE.COLUMN at TIME = VALUE within RELATIVE      a row of probes.csv
# right: PROBE.ux_im at FREQUENCY = VALUE within RELATIVE  a row of response.csv
# right: PLACE.fx at TIME = VALUE within RELATIVE          a reaction in summary.json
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
RIGHT = re.compile(r"^# right: (.+)\.(\w+) at (\S+) = (\S+) within (\S+)", re.MULTILINE)


def result(folder, name, column, when):
    if column in ("fx", "fy", "fz"):
        history = json.loads((folder / "summary.json").read_text())["history"]
        (row,) = (row for row in history if math.isclose(row["time"], when))
        return row["reactions"][name]["xyz".index(column[1])]
    table, key = ("response", "frequency") if "_" in column else ("probes", "time")
    with (folder / f"{table}.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["probe"] == name]
    return next(float(row[column]) for row in rows if math.isclose(float(row[key]), when))


@pytest.mark.parametrize("case", sorted(CASES.glob("*.toml")), ids=lambda path: path.stem)
def test_right_values(case, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
    shutil.copytree(CASES, tmp_path, dirs_exist_ok=True)
    assert main(["run", str(tmp_path / case.name)]) == 0
    wanted = RIGHT.findall(case.read_text("utf-8"))
    assert wanted and "warning" not in capsys.readouterr().err.lower()
    for name, column, when, value, within in wanted:
        found = result(tmp_path / "results", name, column, float(when))
        assert found == pytest.approx(float(value), float(within), 0), (name, column, when)
