"""The observed orders of convergence of a study, and its table.

An *axis* is what a study refines: "M", the boxes along a side of the unit square or cube, "h", the
size of the cells in a user's meshes, or the time step "dt". A run's *spacing* along an axis is what
goes to zero: 1/M, h or Δt.
"""

from __future__ import annotations

import csv
import io
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from wg_dolfinx.storage import replace_file
from wg_dolfinx.verification.run import ERRORS, PHASES, Result, StudyRun

type Results = Mapping[StudyRun, Result]
# A line of a CSV file, by the names of its columns.
type Row = dict[str, Any]

# Each axis, and the name of its spacing in plots.
AXES = {"M": "h = 1/M", "h": "h, the mean size of a cell", "dt": "Δt"}
# The options that change along each axis.
_OPTIONS_OF_AXIS = {"M": ("M",), "h": ("mesh", "num_cells", "h"), "dt": ("dt",)}
# Two spacings are the same, and give no order, if they agree to this relative accuracy.
_SAME_SPACING = 1e-9


def spacing(run: StudyRun, axis: str) -> float:
    """A run's h or Δt. The Δt of a run with a tolerance is NaN."""
    if axis == "M":
        return 1 / run.M
    if axis == "h" and run.mesh is not None:
        return run.mesh.h
    return math.nan if run.dt is None else run.dt


def refinements(results: Results, axis: str) -> list[list[StudyRun]]:
    """The sequences of two or more runs that differ only along one axis, each coarsest first."""
    groups = defaultdict(list)
    for run in results:
        options = run.options
        if axis in options:
            others = tuple(options[name] for name in options if name not in _OPTIONS_OF_AXIS[axis])
            groups[others].append(run)

    return [
        sorted(runs, key=lambda run: spacing(run, axis), reverse=True)
        for runs in groups.values()
        if len(runs) > 1
    ]


def orders(spacings: Sequence[float], errors: Sequence[float]) -> list[float | None]:
    """Find the observed orders of convergence.

    Args:
        spacings: The h or Δt of each run.
        errors: The error of each run.

    Returns:
        For each run, the slope from the run before it on logarithmic axes. It is None for the
        first run, where an error is 0, and where the spacing stays the same.

    Example:
        >>> orders([0.2, 0.1], [4.0, 1.0])
        [None, 2.0]
    """
    slopes: list[float | None] = [None] * len(errors)
    for fine in range(1, len(errors)):
        coarse = fine - 1
        is_refined = not math.isclose(spacings[coarse], spacings[fine], rel_tol=_SAME_SPACING)
        if is_refined and min(errors[coarse], errors[fine]) > 0:
            error_ratio = errors[coarse] / errors[fine]
            spacing_ratio = spacings[coarse] / spacings[fine]
            slopes[fine] = math.log(error_ratio) / math.log(spacing_ratio)
    return slopes


def order_column(error_name: str, axis: str) -> str:
    """The name of the column with an error's order along an axis, such as "stress_order_M"."""
    return f"{error_name}_order_{axis}"


def study_rows(results: Results) -> list[Row]:
    """A row for each run: its options, its result, and each error's order along each axis."""
    rows = {run: run.options | asdict(result) for run, result in results.items()}
    for axis in AXES:
        sequences = refinements(results, axis)
        for name in ERRORS:
            order_of = _orders_by_run(sequences, results, name, axis)
            for run, row in rows.items():
                if axis in row:
                    row[order_column(name, axis)] = order_of.get(run)

    for run, row in rows.items():  # The times and the remark go last, after the orders.
        for phase in PHASES:
            row[phase] = row.pop(phase)
        row["total_s"] = results[run].total_s
        row["remark"] = row.pop("remark")
    return list(rows.values())


def remarks(results: Results) -> list[str]:
    """The runs' remarks on their errors, each once."""
    return list(dict.fromkeys(result.remark for result in results.values() if result.remark))


def _orders_by_run(
    sequences: list[list[StudyRun]], results: Results, error_name: str, axis: str
) -> dict[StudyRun, float | None]:
    order_of: dict[StudyRun, float | None] = {}
    for runs in sequences:
        spacings = [spacing(run, axis) for run in runs]
        errors = [getattr(results[run], error_name) for run in runs]
        order_of.update(zip(runs, orders(spacings, errors), strict=True))
    return order_of


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Replace a CSV file. Numbers keep their full precision, and None is an empty cell.

    Args:
        path: The file.
        rows: One or more, with the same keys.
    """
    text = io.StringIO()
    writer = csv.DictWriter(text, fieldnames=rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    replace_file(path, text.getvalue().encode())
