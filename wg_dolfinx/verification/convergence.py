"""Observed orders of a study, as rows and as pictures."""

from __future__ import annotations

import csv
import io
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from wg_dolfinx.storage import replace_file
from wg_dolfinx.verification.run import ERRORS, Result, StudyRun

Results = Mapping[StudyRun, Result]
Row = dict[str, Any]
AXES = {"M": "h = 1/M", "dt": "Δt"}


def spacing(run: StudyRun, axis: str) -> float:
    """Find what goes to zero along an axis.

    Args:
        run: The run's options.
        axis: "M" or "dt".

    Returns:
        h or Δt; NaN for the Δt of a run with a tolerance.
    """
    return 1 / run.M if axis == "M" else run.dt or math.nan


def refinements(results: Results, axis: str) -> list[list[StudyRun]]:
    """Group runs that differ only along one axis.

    Args:
        results: The result of each run.
        axis: "M" or "dt".

    Returns:
        Sequences of two or more runs, coarsest first.
    """
    groups = defaultdict(list)
    for run in results:
        groups[tuple(value for name, value in asdict(run).items() if name != axis)].append(run)
    return [
        sorted(group, key=lambda run: -spacing(run, axis))
        for group in groups.values()
        if len(group) > 1
    ]


def orders(spacings: Sequence[float], errors: Sequence[float]) -> list[float | None]:
    """Find observed orders of convergence.

    Args:
        spacings: h or Δt of each run.
        errors: Its error.

    Returns:
        The slope from each error's predecessor, on logarithmic axes; None where there is none.

    Example:
        >>> orders([0.2, 0.1], [4.0, 1.0])
        [None, 2.0]
    """
    return [
        math.log(errors[i - 1] / errors[i]) / math.log(spacings[i - 1] / spacings[i])
        if i > 0 and min(errors[i - 1], errors[i]) > 0
        else None
        for i in range(len(errors))
    ]


def study_rows(results: Results) -> list[Row]:
    """Tabulate a study.

    Args:
        results: The result of each run.

    Returns:
        For each run: its options, its result, and orders such as `stress_order_M`.
    """
    no_orders = {f"{name}_order_{axis}": None for axis in AXES for name in ERRORS}
    rows = {run: asdict(run) | asdict(result) | no_orders for run, result in results.items()}
    for axis in AXES:
        for runs in refinements(results, axis):
            spacings = [spacing(run, axis) for run in runs]
            for name in ERRORS:
                slopes = orders(spacings, [getattr(results[run], name) for run in runs])
                for run, slope in zip(runs, slopes, strict=True):
                    rows[run][f"{name}_order_{axis}"] = slope
    return list(rows.values())


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Replace a CSV file. Numbers keep their full precision, and None is an empty cell.

    Args:
        path: The file.
        rows: One or more, with the same keys.
    """
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    replace_file(path, text.getvalue().encode())


@dataclass(frozen=True)
class Curve:
    """Errors against h or Δt, perhaps with the paper's values at the same places."""

    label: str
    spacings: Sequence[float]
    errors: Sequence[float]
    printed: Sequence[float] = ()


def plot_study(path: Path, results: Results, axis: str) -> bool:
    """Plot each error along an axis.

    Args:
        path: The picture to write.
        results: The result of each run.
        axis: "M" or "dt".

    Returns:
        False, with no file written, if the study does not vary that axis.
    """
    sequences = refinements(results, axis)
    if not sequences:
        return False
    panels: dict[str, list[Curve]] = {name: [] for name in ERRORS}
    for runs in sequences:
        first = runs[0]
        fixed = f"M = {first.M}" if axis == "dt" else first.stepping
        for name, curves in panels.items():
            errors = [getattr(results[run], name) for run in runs]
            spacings = [spacing(run, axis) for run in runs]
            curves.append(Curve(f"k = {first.k}, {fixed}", spacings, errors))
    title = f"{first.example}, {first.dim}D, {first.cells} cells, {first.stabiliser} stabiliser"
    plot_curves(path, title, AXES[axis], panels)
    return True


def plot_curves(path: Path, title: str, x_label: str, panels: Mapping[str, list[Curve]]) -> None:
    """Draw a logarithmic panel for each quantity. The legend gives each curve's last order.

    Args:
        path: The picture to write.
        title: A line above the panels.
        x_label: The name of the spacing.
        panels: The curves of each quantity, by its name.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.4 * len(panels), 4.0), layout="constrained")
    figure.suptitle(title)
    for axes, (name, curves) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for curve in curves:
            order = orders(curve.spacings, curve.errors)[-1]
            label = curve.label + ("" if order is None else f": order {order:z.2f}")
            (line,) = axes.loglog(curve.spacings, curve.errors, ".-", label=label)
            if curve.printed:
                rings = {"color": line.get_color(), "fillstyle": "none", "markersize": 9}
                axes.plot(curve.spacings, curve.printed, "o", **rings)
        if any(curve.printed for curve in curves):
            axes.plot([], [], "o", color="grey", fillstyle="none", label="printed in the paper")
        ticks = sorted({value for curve in curves for value in curve.spacings})
        axes.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
        axes.set_xticks([], minor=True)
        axes.set(title=name, xlabel=x_label, ylabel="relative $L^2$ error")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    figure.savefig(path, dpi=110)
