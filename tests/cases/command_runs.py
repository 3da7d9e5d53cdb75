"""A small case for the tests of the commands, and ways to run it and to read its results."""

import csv
import json
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pytest

from wg_dolfinx.cli import main

# A block of standard linear solid on rollers, pulled along x and released at time 1.
BLOCK = """\
[mesh]
box = [[0, 0], [2, 1]]
divisions = [4, 2]
[model]
plane = "strain"
[[material]]
E = 10
nu = 0.25
prony = [{ time = 0.5, shear = 0.5, bulk = 0.5 }]
[[boundary]]
on = "xmin"
displacement = { x = 0 }
[[boundary]]
on = "y == 0"
displacement = { y = 0 }
[[boundary]]
on = "xmax"
traction = [3, 0]
amplitude = [[0, 1], [1, 1], [1, 0]]
[time]
end = 2
step = 0.05
[output]
every = 0.25
probes = { corner = [2, 1], inside = [0.3, 0.6] }
"""
# Gravity makes the state differ from cell to cell, so that a mix-up of cells would show.
UNEVEN_BLOCK = BLOCK + '[load]\nbody_force = [0, "-x * (1 + t)"]\n'


def write_case(folder, text):
    """Write a case file in a folder, and return its path."""
    folder.mkdir(exist_ok=True)
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


class Outcome(NamedTuple):
    """A command's exit status, and what it has printed."""

    status: int
    output: str
    errors: str


class Commands:
    """Runs commands in this process, without their plots. It takes pytest's fixtures."""

    def __init__(self, tmp_path, capsys, monkeypatch):
        monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
        self._tmp_path = tmp_path
        self._capsys = capsys

    def call(self, *arguments):
        """Run `wg-dolfinx` with these arguments."""
        status = main([str(argument) for argument in arguments])
        printed = self._capsys.readouterr()
        return Outcome(status, printed.out, printed.err)

    def solve(self, text, *flags, folder="case"):
        """Write a case in a temporary folder, run it with success, and return the file's path."""
        case = write_case(self._tmp_path / folder, text)
        outcome = self.call("run", case, *flags)
        assert outcome.status == 0, outcome.errors
        return case


class ProbeTable(NamedTuple):
    """The rows of probes.csv: the (time, probe) of each, and the numbers by row and column."""

    keys: list
    values: np.ndarray


def read_probes(case):
    with (case.parent / "results" / "probes.csv").open() as file:
        header, *rows = csv.reader(file)
    assert ",".join(header) == "time,probe,ux,uy,uz,sxx,syy,szz,sxy,sxz,syz"
    keys = [(float(row[0]), row[1]) for row in rows]
    return ProbeTable(keys, np.array([row[2:] for row in rows], dtype=float))


def read_summary(case):
    return json.loads((case.parent / "results" / "summary.json").read_text())


def field_times(case):
    """The times that fields.pvd lists. The file of each must exist."""
    results = case.parent / "results"
    entries = ElementTree.parse(results / "fields.pvd").iter("DataSet")
    of_first_rank = [entry for entry in entries if entry.get("part", "0") == "0"]
    assert all((results / entry.get("file")).exists() for entry in of_first_rank)
    return [float(entry.get("timestep")) for entry in of_first_rank]


def file_contents(folder):
    """The bytes of every file below a folder, by path."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same_results(case, expected_case, tolerance=1e-9):
    """Compare the probes, the energies and the output times of two runs."""
    probes = read_probes(case)
    expected_probes = read_probes(expected_case)
    assert probes.keys == expected_probes.keys
    assert np.abs(expected_probes.values).max() > 1000 * tolerance
    np.testing.assert_allclose(probes.values, expected_probes.values, atol=tolerance)

    summary = read_summary(case)
    expected_summary = read_summary(expected_case)
    assert summary["energy"] == pytest.approx(expected_summary["energy"], abs=tolerance)
    assert len(summary["history"]) == len(expected_summary["history"])
    assert sorted(field_times(case)) == sorted(field_times(expected_case))
