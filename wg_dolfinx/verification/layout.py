"""The tables of a study as rows of text, for the terminal and for LaTeX alike.

An *axis* is what a study refines: the mesh or the time step. An *order* is the observed rate of
convergence along it.
"""

from __future__ import annotations

from collections.abc import Sequence

from wg_dolfinx.verification.convergence import AXES, Row, order_column
from wg_dolfinx.verification.run import ERRORS, PHASES

# The cells of each line. The first line is the header.
type Lines = list[list[str]]


def error_table(rows: Sequence[Row]) -> Lines:
    """Each run's errors, with their orders along each axis that varies.

    Args:
        rows: As from `study_rows`.
    """
    varied_axes = [axis for axis in AXES if len({row.get(axis) for row in rows}) > 1]
    options = _telling_options(rows)

    header = list(options)
    for name in ERRORS:
        header.append(name)
        header += [f"order({axis})" for axis in varied_axes]

    lines = [header]
    for row in rows:
        cells = [_option_text(row, option) for option in options]
        for name in ERRORS:
            cells.append(f"{row[name]:.4e}")
            cells += [order_text(row[order_column(name, axis)]) for axis in varied_axes]
        lines.append(cells)
    return lines


def scaling_table(rows: Sequence[Row]) -> Lines:
    """The seconds of each run's phases on each number of ranks, with the gain from more ranks.

    Args:
        rows: As from `scaling_rows`.
    """
    options = [option for option in _telling_options(rows) if option != "h"]
    seconds = [*PHASES, "total_s"]
    header = [*options, "unknowns", "ranks", *seconds, "speedup", "efficiency"]

    lines = [header]
    for row in rows:
        cells = [_option_text(row, option) for option in options]
        cells += [f"{row['unknowns']}", f"{row['ranks']}"]
        cells += [f"{row[phase]:.3f}" for phase in seconds]
        cells += [f"{row['speedup']:.2f}", f"{row['efficiency']:.0%}"]
        lines.append(cells)
    return lines


def order_text(order: float | None) -> str:
    """An order to two decimals, or a dash where there is none."""
    return "-" if order is None else f"{order:z.2f}"  # The z writes -0.00 as 0.00.


def _telling_options(rows: Sequence[Row]) -> list[str]:
    """The columns that tell the runs apart."""
    options = ["k", "mesh", "num_cells", "h"] if "mesh" in rows[0] else ["k", "M"]
    options.append("tolerance" if rows[0]["dt"] is None else "dt")
    if len({row["lam"] for row in rows}) > 1:
        options.append("lam")
    return options


def _option_text(row: Row, option: str) -> str:
    value = row[option]
    if option == "h":
        return f"{value:.4g}"
    return f"{value:g}" if isinstance(value, float) else str(value)
