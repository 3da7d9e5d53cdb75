"""The files that a finished study leaves: its errors as CSV, LaTeX and plots, and its times."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from wg_dolfinx.verification.convergence import AXES, Results, Row, study_rows, write_csv
from wg_dolfinx.verification.latex import write_latex
from wg_dolfinx.verification.layout import error_table, scaling_table
from wg_dolfinx.verification.plots import plot_study
from wg_dolfinx.verification.run import PHASES, Result, StudyRun


def write_errors(folder: Path, results: Results) -> None:
    """Write study.csv, study.tex, and a plot for each axis that varies."""
    rows = study_rows(results)
    write_csv(folder / "study.csv", rows)
    write_latex(folder / "study.tex", error_table(rows))
    for axis in AXES:
        picture = folder / f"convergence_{axis}.png"
        is_drawn = plot_study(picture, results, axis)
        if not is_drawn:
            picture.unlink(missing_ok=True)  # It would show an earlier study.


def write_scaling(folder: Path, rows: Sequence[Row]) -> None:
    """Write scaling.csv and scaling.tex, from the rows of `scaling_rows`."""
    write_csv(folder / "scaling.csv", rows)
    write_latex(folder / "scaling.tex", scaling_table(rows))


def scaling_rows(timings: dict[StudyRun, list[Result]]) -> list[Row]:
    """A row for each run and number of ranks. Speedup and efficiency are against the fewest ranks.

    Args:
        timings: The results of each run, on rising numbers of ranks.
    """
    rows = []
    for run, results in timings.items():
        fewest = results[0]
        for result in results:
            speedup = fewest.total_s / result.total_s
            measured = ("unknowns", "solver", "ranks", *PHASES, "total_s")
            row = run.options | {name: getattr(result, name) for name in measured}
            row["speedup"] = speedup
            row["efficiency"] = speedup * fewest.ranks / result.ranks
            rows.append(row)
    return rows
