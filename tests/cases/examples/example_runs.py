"""Write a worked case as `wg-dolfinx init` does, and read the results of its run."""

import csv
import json
import re
import tomllib

import numpy as np

from wg_dolfinx.cli import main


def write_example(name, folder):
    """Write a worked case in a folder, and return the path of its case file."""
    assert main(["init", "--example", name, str(folder)]) == 0
    return folder / "case.toml"


def make_small(case_file, tolerance):
    """Make a case quick to solve, with the lowest degree and this loose tolerance in time."""
    text = case_file.read_text()
    text = re.sub(r"^degree = \d+", "degree = 1", text, flags=re.MULTILINE)
    text = re.sub(r"^tolerance = \S+", f"tolerance = {tolerance}", text, flags=re.MULTILINE)
    case_file.write_text(text)


class FinishedRun:
    """A case that has been run.

    Attributes:
        case: The tables of its case file.
        summary: The content of its summary.json.
        rows: The rows of its probes.csv or response.csv, by the names of the columns.
    """

    def __init__(self, case_file):
        results = case_file.parent / "results"
        self.case = tomllib.loads(case_file.read_text())
        self.summary = json.loads((results / "summary.json").read_text())
        (table,) = results.glob("*.csv")
        with table.open() as file:
            self.rows = list(csv.DictReader(file))

    @property
    def times(self):
        """The output times."""
        return np.array([record["time"] for record in self.summary["history"]])

    def probe(self, name, column):
        """One column at one probe, by output time."""
        return np.array([float(row[column]) for row in self.rows if row["probe"] == name])

    def probes(self, names, column):
        """One column, by output time and probe."""
        return np.transpose([self.probe(name, column) for name in names])

    def reaction(self, place):
        """The force of one support, by output time and axis."""
        return np.array([record["reactions"][place] for record in self.summary["history"]])

    def energy(self, term):
        """One term of the balance of energy, by output time."""
        return np.array([record["energy"][term] for record in self.summary["history"]])


def relative_error(computed, exact):
    """The largest error, over the largest exact value."""
    return np.abs(computed - exact).max() / np.abs(exact).max()
