"""The six tables of Xiao, Zhu and Xie, recomputed and set beside the printed figures.

Tables 1 to 3 are for the polynomial solution, and 4 to 6 for the sine. Tables 3 and 6 refine the
time step dt. The others refine the mesh, which has M boxes a side. Each shows two errors, which
are called its *quantities*, and each error's *order*, its observed rate of convergence. A *run* is
one line of a table, and k is its polynomial degree. The printed figures are in published.csv.

`paper_tables` reads them. The caller solves each table's `runs`, and passes the `Results`, which
map each run to its errors, to `compare` and `plot`. A run's *spacing* is its h = 1/M or its dt.
"""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from wg_dolfinx.verification.convergence import AXES, Results, orders, spacing
from wg_dolfinx.verification.plots import Curve, plot_curves
from wg_dolfinx.verification.run import StudyRun

# The paper prints the error of the strain times the root of the time step.
STRAIN = "sqrt_dt_strain"
CAPTIONS = {"stress": "stress", "velocity": "velocity", STRAIN: "sqrt(dt) * strain"}

_POLYNOMIAL_TABLES = (1, 2, 3)
_TIME_STEP_TABLES = (3, 6)
_EXAMPLE_NUMBERS = {"polynomial": "5.1", "sine": "5.2"}
# Erratum b applies to these tables, on meshes with fewer boxes a side than this.
_TABLES_OFF_ON_COARSE_MESHES = (2, 5)
_FIRST_ACCURATE_M = 16

# The runs that count as quick. On the finest mesh, they have k = 1 and at least this time step.
_FINEST_M = 64
_SHORTEST_QUICK_STEP = 0.125
# On the other meshes, k times M is at most this.
_LARGEST_QUICK_K_TIMES_M = 16

# Mistakes and oddities in the printed tables, by the letters that mark them in the report.
ERRATA = {
    "a": "The printed Table 1 is a copy of Table 4, which belongs to the other example.",
    "b": "On coarse meshes the printed errors are up to 2.5% off, probably from their quadrature.",
    "c": "Printed without its decimal point, which is restored here.",
    "d": "Two digits are swapped in print: the copy in Table 1 has 6.0670e-05.",
    "e": "The printed order does not follow from the printed errors, which give 2.78.",
    "f": "This is the error of the velocity, although the paper's text speaks of stress.",
    "g": "The factor sqrt(dt) adds 0.5 to these orders. The strain itself is of first order.",
}
# The errata of single figures, by table, M and quantity.
_MISPRINTS = {
    (2, 32, "stress"): "c",
    (4, 32, STRAIN): "d",
    (5, 2, "stress"): "c",
    (5, 32, STRAIN): "e",
}


class Printed(NamedTuple):
    """An error as the paper prints it, with its order. The coarsest run has no order."""

    error: float
    order: float | None


@dataclass(frozen=True)
class Comparison:
    """One quantity of one run, computed and printed. The fields are the columns of tables.csv.

    `errata` holds the letters of the `ERRATA` that apply.
    """

    table: int
    example: str
    k: int
    M: int
    dt: float | None
    quantity: str
    computed: float
    order: float | None
    printed: float
    printed_order: float | None
    errata: str


@dataclass(frozen=True)
class Table:
    """One of the paper's tables.

    Attributes:
        number: From 1 to 6.
        printed: The printed figures, by run and quantity.
    """

    number: int
    printed: Mapping[StudyRun, Mapping[str, Printed]]

    @property
    def runs(self) -> list[StudyRun]:
        """The runs in the printed order: degree by degree, each from coarse to fine."""
        return list(self.printed)

    @property
    def axis(self) -> str:
        """What the table refines: "M" or "dt"."""
        return "dt" if self.number in _TIME_STEP_TABLES else "M"

    @property
    def quantities(self) -> list[str]:
        """The two errors that the table shows, as keys of `CAPTIONS`."""
        return list(self.printed[self.runs[0]])

    @property
    def title(self) -> str:
        """The table's number, its example, and what it keeps fixed."""
        run = self.runs[0]
        example = f"Example {_EXAMPLE_NUMBERS[run.example]} ({run.example})"
        held_fixed = f"M = {run.M}" if self.axis == "dt" else run.stepping
        return f"Table {self.number}: {example}, {held_fixed}"

    def compare(self, results: Results) -> list[Comparison]:
        """Set the computed errors beside the printed ones: one quantity, and then the other."""
        comparisons = []
        for quantity in self.quantities:
            for runs in self._runs_by_degree():
                curve = self._curve(results, runs, quantity)
                slopes = orders(curve.spacings, curve.errors)
                for run, error, order in zip(runs, curve.errors, slopes, strict=True):
                    comparisons.append(self._comparison(run, quantity, error, order))
        return comparisons

    def plot(self, path: Path, results: Results) -> None:
        """Write a picture with the computed errors as lines, and the printed ones as rings."""
        panels = {}
        for quantity in self.quantities:
            curves = [self._curve(results, runs, quantity) for runs in self._runs_by_degree()]
            panels[CAPTIONS[quantity]] = curves

        title = f"{self.title}\n{ERRATA['a']}" if self.number == 1 else self.title
        plot_curves(path, title, AXES[self.axis], panels)

    def _runs_by_degree(self) -> list[list[StudyRun]]:
        return [list(runs) for _, runs in groupby(self.runs, key=lambda run: run.k)]

    def _curve(self, results: Results, runs: list[StudyRun], quantity: str) -> Curve:
        """One quantity over the runs of one degree."""
        return Curve(
            label=f"k = {runs[0].k}",
            spacings=[spacing(run, self.axis) for run in runs],
            errors=[_computed_error(results, run, quantity) for run in runs],
            printed=[self.printed[run][quantity].error for run in runs],
        )

    def _comparison(
        self, run: StudyRun, quantity: str, error: float, order: float | None
    ) -> Comparison:
        printed = self.printed[run][quantity]
        return Comparison(
            table=self.number,
            example=run.example,
            k=run.k,
            M=run.M,
            dt=run.dt,
            quantity=quantity,
            computed=error,
            order=order,
            printed=printed.error,
            printed_order=printed.order,
            errata=self._errata(run, quantity),
        )

    def _errata(self, run: StudyRun, quantity: str) -> str:
        """The letters of the `ERRATA` that apply to one printed figure."""
        if self.number == 1:
            return "a"
        if self.axis == "dt":
            return "g" if quantity == STRAIN else "f"

        misprint = _MISPRINTS.get((self.number, run.M, quantity), "")
        if self.number in _TABLES_OFF_ON_COARSE_MESHES and run.M < _FIRST_ACCURATE_M:
            return "b" + misprint
        return misprint


def _computed_error(results: Results, run: StudyRun, quantity: str) -> float:
    if quantity == STRAIN:
        time_step = spacing(run, "dt")
        return math.sqrt(time_step) * results[run].strain
    return getattr(results[run], quantity)


def paper_tables(*, quick: bool = False) -> list[Table]:
    """Read the six printed tables. With `quick`, their slow runs are left out."""
    lines = files(__package__).joinpath("published.csv").read_text("utf-8").splitlines()
    rows_by_table = groupby(csv.DictReader(lines), key=lambda row: int(row["table"]))
    return [_read_table(number, rows, quick=quick) for number, rows in rows_by_table]


def _read_table(number: int, rows: Iterable[Mapping[str, str]], *, quick: bool) -> Table:
    example = "polynomial" if number in _POLYNOMIAL_TABLES else "sine"
    first_quantity = "velocity" if number in _TIME_STEP_TABLES else "stress"

    printed = {}
    for row in rows:
        # The "published" stabiliser has the weight 2M, which the paper's tables were made with.
        run = StudyRun(
            example, k=int(row["k"]), M=int(row["M"]), dt=float(row["dt"]), stabiliser="published"
        )
        if not quick or _is_quick(run):
            printed[run] = {first_quantity: _figure(row, "error"), STRAIN: _figure(row, STRAIN)}
    return Table(number, printed)


def _figure(row: Mapping[str, str], column: str) -> Printed:
    """One error and its order, from a row. The column "error" has the table's first quantity."""
    order = row[f"{column}_order"]
    return Printed(float(row[column]), float(order) if order else None)


def _is_quick(run: StudyRun) -> bool:
    """Whether a run has a coarse mesh, or the finest mesh with the lowest degree and few steps."""
    if run.M == _FINEST_M:
        time_step = spacing(run, "dt")
        return run.k == 1 and time_step >= _SHORTEST_QUICK_STEP
    return run.k * run.M <= _LARGEST_QUICK_K_TIMES_M
