"""The six tables of Xiao, Zhu and Xie, recomputed and set beside the printed figures."""

from __future__ import annotations

import csv
import math
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from itertools import groupby
from pathlib import Path

from wg_dolfinx.verification.convergence import (
    AXES,
    Curve,
    Results,
    Row,
    orders,
    plot_curves,
    spacing,
)
from wg_dolfinx.verification.run import StudyRun

STRAIN = "sqrt_dt_strain"
CAPTIONS = {"stress": "stress", "velocity": "velocity", STRAIN: "sqrt(dt) * strain"}

ERRATA = {
    "a": "The printed Table 1 is a copy of Table 4, which belongs to the other example.",
    "b": "On coarse meshes the printed errors are up to 2.5% off, probably from their quadrature.",
    "c": "Printed without its decimal point, which is restored here.",
    "d": "Two digits are swapped in print: the copy in Table 1 has 6.0670e-05.",
    "e": "The printed order does not follow from the printed errors, which give 2.78.",
    "f": "This is the error of the velocity, although the paper's text speaks of stress.",
    "g": "The factor sqrt(dt) adds 0.5 to these orders. The strain itself is of first order.",
}
_MISPRINTS = {
    (2, 32, "stress"): "c",
    (4, 32, STRAIN): "d",
    (5, 2, "stress"): "c",
    (5, 32, STRAIN): "e",
}


@dataclass(frozen=True)
class Table:
    """A table's runs, and for each the printed error and order of both its quantities."""

    number: int
    printed: Mapping[StudyRun, Mapping[str, tuple[float, float | None]]]

    @property
    def axis(self) -> str:
        """What the table refines: "M" or "dt"."""
        return "dt" if self.number in (3, 6) else "M"

    @property
    def quantities(self) -> list[str]:
        """The two errors that the table shows, as keys of `CAPTIONS`."""
        return list(next(iter(self.printed.values())))

    @property
    def title(self) -> str:
        """The table's number, its example, and what it keeps fixed."""
        run = next(iter(self.printed))
        example = {"polynomial": "5.1", "sine": "5.2"}[run.example]
        fixed = f"M = {run.M}" if self.axis == "dt" else run.stepping
        return f"Table {self.number}: Example {example} ({run.example}), {fixed}"

    def compare(self, results: Results) -> list[Row]:
        """Set computed errors beside the printed ones.

        Args:
            results: The result of each run.

        Returns:
            One row for each quantity of each run, with the keys of `ERRATA` that apply to it.
        """
        rows = []
        for quantity in self.quantities:
            for runs in self._by_degree():
                errors = [_computed(results, run, quantity) for run in runs]
                slopes = orders([spacing(run, self.axis) for run in runs], errors)
                for run, error, order in zip(runs, errors, slopes, strict=True):
                    printed, printed_order = self.printed[run][quantity]
                    rows.append(
                        {"table": self.number, "example": run.example, "k": run.k, "M": run.M}
                        | {"dt": run.dt, "quantity": quantity, "computed": error, "order": order}
                        | {"printed": printed, "printed_order": printed_order}
                        | {"errata": self._errata(run, quantity)}
                    )
        return rows

    def plot(self, path: Path, results: Results) -> None:
        """Draw the computed errors as lines, and the printed ones as rings.

        Args:
            path: The picture to write.
            results: The result of each run.
        """
        panels = {
            CAPTIONS[quantity]: [
                Curve(
                    f"k = {runs[0].k}",
                    [spacing(run, self.axis) for run in runs],
                    [_computed(results, run, quantity) for run in runs],
                    [self.printed[run][quantity][0] for run in runs],
                )
                for runs in self._by_degree()
            ]
            for quantity in self.quantities
        }
        remark = "\n" + ERRATA["a"] if self.number == 1 else ""
        plot_curves(path, self.title + remark, AXES[self.axis], panels)

    def _by_degree(self) -> list[list[StudyRun]]:
        return [list(runs) for _, runs in groupby(self.printed, lambda run: run.k)]

    def _errata(self, run: StudyRun, quantity: str) -> str:
        if self.number == 1:
            return "a"
        if self.axis == "dt":
            return "g" if quantity == STRAIN else "f"
        coarse = "b" if self.number in (2, 5) and run.M < 16 else ""
        return coarse + _MISPRINTS.get((self.number, run.M, quantity), "")


def paper_tables(*, quick: bool = False) -> list[Table]:
    """Read the printed tables.

    Args:
        quick: Keep only the first rows of each.

    Returns:
        All six.
    """
    lines = files(__package__).joinpath("published.csv").read_text("utf-8").splitlines()
    tables = []
    for number, rows in groupby(csv.DictReader(lines), lambda row: int(row["table"])):
        example = "polynomial" if number <= 3 else "sine"
        columns = {"velocity" if number in (3, 6) else "stress": "error", STRAIN: STRAIN}
        printed = {}
        for row in rows:
            k, boxes, dt = int(row["k"]), int(row["M"]), float(row["dt"])
            run = StudyRun(example, k=k, M=boxes, dt=dt, stabiliser="published")
            if not quick or _is_quick(run):
                printed[run] = {name: _printed(row, column) for name, column in columns.items()}
        tables.append(Table(number, printed))
    return tables


def _is_quick(run: StudyRun) -> bool:
    if run.M == 64:
        return run.k == 1 and spacing(run, "dt") >= 0.125
    return run.k * run.M <= 16


def _printed(row: Mapping[str, str], column: str) -> tuple[float, float | None]:
    order = row[f"{column}_order"]
    return float(row[column]), float(order) if order else None


def _computed(results: Results, run: StudyRun, quantity: str) -> float:
    if quantity == STRAIN:
        return math.sqrt(spacing(run, "dt")) * results[run].strain
    return getattr(results[run], quantity)
