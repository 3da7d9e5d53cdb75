"""A case with `[frequency]`, from the command line to its files."""

import csv
import json

import numpy as np
import pytest

from wg_dolfinx.cases.setup.records import COLUMNS
from wg_dolfinx.cli import main


@pytest.fixture
def mount(tmp_path):
    """The case file of a worked example, made quick: a rubber mount, shaken by 0.1 along y."""
    assert main(["init", "--example", "mount", str(tmp_path)]) == 0
    case = tmp_path / "case.toml"
    case.write_text(case.read_text().replace("degree = 2", "degree = 1"))
    return case


@pytest.mark.thorough
def test_the_mount_stiffens_as_its_rubber_does(mount, capsys):
    assert main(["run", str(mount)]) == 0
    results = mount.parent / "results"
    response = json.loads((results / "summary.json").read_text())["response"]
    frequencies = np.array([entry["frequency"] for entry in response])
    loss = np.array([entry["loss"] for entry in response])
    reactions = [entry["reactions"]["ymax"] for entry in response]
    force = np.array([complex(reaction["re"][1], reaction["im"][1]) for reaction in reactions])

    # The rubber is nearly incompressible, so the force follows its complex shear modulus.
    relaxed = 1 / (1 + 2j * np.pi * np.outer(frequencies, [1e-3, 1e-2, 1e-1, 1]))
    shear_modulus = 1 - relaxed @ [0.45, 0.2, 0.08, 0.04]
    assert force / force[0] == pytest.approx(shear_modulus / shear_modulus[0], rel=0.01)
    assert loss == pytest.approx(np.pi * 0.1 * force.imag, rel=1e-6)

    with (results / "response.csv").open() as file:
        rows = list(csv.DictReader(file))
    parts = [f"{column}_{part}" for column in COLUMNS for part in ("re", "im")]
    assert list(rows[0]) == ["frequency", "probe", *parts]
    assert [float(row["frequency"]) for row in rows] == frequencies.tolist()
    # The probe is at half the height, so it moves half as far as the plate.
    assert [float(row["uy_re"]) for row in rows] == pytest.approx([0.05] * len(rows), rel=0.01)

    assert (results / "response.png").exists()
    assert (results / "fields.png").exists()
    assert (results / "fields.pvd").read_text().count("<DataSet") == 5
    assert "no inertia" in capsys.readouterr().err

    assert main(["run", str(mount), "--resume"]) == 2
    assert "earlier results. Replace them with --force" in capsys.readouterr().err


def test_check_lists_the_frequencies(mount, capsys):
    assert main(["check", str(mount)]) == 0
    said = capsys.readouterr().out
    assert "Frequencies: 45, from 0.01 to 200 Hz" in said
    assert "Output times" not in said
