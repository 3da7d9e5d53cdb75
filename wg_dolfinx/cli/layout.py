"""Results of the verification commands as plain text, the same on a terminal and in a log."""

from __future__ import annotations

from collections.abc import Sequence

from wg_dolfinx.verification.convergence import AXES, Row
from wg_dolfinx.verification.run import ERRORS, Result, StudyRun
from wg_dolfinx.verification.tables import CAPTIONS, ERRATA, Table

TABLES_PREAMBLE = """\
Relative L2 errors at t = 1, computed here and as printed by Xiao, Zhu and Xie.
The stabiliser is `published`, 2M on every edge: it reproduces the paper's figures, and the
1/diameter of its text does not. Letters mark errata."""


def one_run(run: StudyRun, result: Result) -> str:
    """Lay out what `verify` prints.

    Args:
        run: The run's options.
        result: What it gave.

    Returns:
        Its errors and its cost.
    """
    return "\n".join(
        [
            f"{run}, {run.cells} cells, {run.stabiliser} stabiliser",
            f"Relative L2 errors at t = {run.end:g}:",
            *(f"  {name:<9}{getattr(result, name):.6e}" for name in ERRORS),
            f"Trace unknowns: {result.unknowns:,}. Solver: {result.solver}. Ranks: {result.ranks}.",
            f"Steps: {result.steps:,}. Solves: {result.solves:,}. "
            f"Set-up: {result.setup_s:.2f} s. A step: {result.step_ms:.3g} ms.",
        ]
    )


def study(rows: Sequence[Row]) -> str:
    """Lay out what `study` prints.

    Args:
        rows: From `study_rows`.

    Returns:
        A table, with orders along each axis that the study varies.
    """
    axes = [axis for axis in AXES if len({row[axis] for row in rows}) > 1]
    step = "tolerance" if rows[0]["dt"] is None else "dt"
    lines = [["k", "M", step]]
    for name in ERRORS:
        lines[0] += [name, *(f"order({axis})" for axis in axes)]
    for row in rows:
        lines.append([f"{row[key]:g}" for key in ("k", "M", step)])
        for name in ERRORS:
            lines[-1] += [f"{row[name]:.4e}", *(_order(row[f"{name}_order_{a}"]) for a in axes)]
    return _aligned(lines)


def paper_table(table: Table, rows: Sequence[Row]) -> str:
    """Lay out one of the paper's tables.

    Args:
        table: The printed table.
        rows: From `table.compare`.

    Returns:
        Its title, the computed and printed values, and the errata that apply.
    """
    lines = [["k", table.axis], *([f"{r.k}", f"{getattr(r, table.axis):g}"] for r in table.printed)]
    for quantity in table.quantities:
        lines[0] += [CAPTIONS[quantity], "order", "printed", "order", ""]
        own = [row for row in rows if row["quantity"] == quantity]
        for line, row in zip(lines[1:], own, strict=True):
            line += [f"{row['computed']:.4e}", _order(row["order"])]
            line += [f"{row['printed']:.4e}", _order(row["printed_order"]), row["errata"]]
    letters = sorted({letter for row in rows for letter in row["errata"]})
    return "\n".join([table.title, _aligned(lines), *(f"{x}: {ERRATA[x]}" for x in letters)])


def _order(value: float | None) -> str:
    return "-" if value is None else f"{value:z.2f}"


def _aligned(lines: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)
