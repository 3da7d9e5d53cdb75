"""A case with `[frequency]`, from the command line to its files."""

import csv
import json

import numpy as np
import pytest

from wg_dolfinx.cases.results.probes import COLUMNS
from wg_dolfinx.cli import main


@pytest.fixture
def mount(tmp_path):
    assert main(["init", "--example", "mount", str(tmp_path)]) == 0
    case = tmp_path / "case.toml"
    case.write_text(case.read_text().replace("degree = 2", "degree = 1"))
    return case


def test_the_mount_stiffens_as_its_rubber_does(mount, capsys):
    assert main(["run", str(mount)]) == 0
    results = mount.parent / "results"
    rows = json.loads((results / "summary.json").read_text())["response"]
    frequencies, loss = (np.array([row[key] for row in rows]) for key in ("frequency", "loss"))
    force = np.array(
        [complex(*(row["reactions"]["ymax"][p][1] for p in ("re", "im"))) for row in rows]
    )
    arms = 1 / (1 + 2j * np.pi * np.outer(frequencies, [1e-3, 1e-2, 1e-1, 1]))
    shear = 1 - arms @ [0.45, 0.2, 0.08, 0.04]
    assert force / force[0] == pytest.approx(shear / shear[0], rel=0.01)
    assert loss == pytest.approx(np.pi * 0.1 * force.imag, rel=1e-6)

    with (results / "response.csv").open() as file:
        header, *table = csv.reader(file)
    assert header == ["frequency", "probe", *(f"{c}_{p}" for c in COLUMNS for p in ("re", "im"))]
    assert [float(row[0]) for row in table] == frequencies.tolist()
    assert [float(row[4]) for row in table] == pytest.approx([0.05] * len(table), rel=0.01)
    assert (results / "response.png").exists() and (results / "fields.png").exists()
    assert (results / "fields.pvd").read_text().count("<DataSet") == 5
    assert "no inertia" in capsys.readouterr().err

    assert main(["run", str(mount), "--resume"]) == 2
    assert "earlier results. Replace them with --force" in capsys.readouterr().err


def test_check_lists_the_frequencies(mount, capsys):
    assert main(["check", str(mount)]) == 0
    said = capsys.readouterr().out
    assert "Frequencies: 45, from 0.01 to 200 Hz" in said and "Output times" not in said
