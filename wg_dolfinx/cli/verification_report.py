"""What `verify`, `study` and `tables` print. It is plain text, on a terminal as in a log.

These commands solve problems with exact solutions. `ERRORS` names the errors that they measure: of
the stress, the velocity and the strain. k is the polynomial degree. An *order* is an
observed rate of convergence.
"""

from __future__ import annotations

from collections.abc import Sequence

from wg_dolfinx.verification.layout import order_text
from wg_dolfinx.verification.run import ERRORS, Result, StudyRun
from wg_dolfinx.verification.tables import CAPTIONS, ERRATA, Comparison, Table

TABLES_PREAMBLE = """\
Relative L2 errors at t = 1, computed here and as printed by Xiao, Zhu and Xie.
The stabiliser is `published`, 2M on every edge: it reproduces the paper's figures, and the
1/diameter of its text does not. Letters mark errata."""


def one_run(run: StudyRun, result: Result) -> str:
    """The errors and the cost of one run, for `verify`."""
    lines = [
        f"{run}, {run.cells} cells, {run.stabiliser} stabiliser",
        f"Relative L2 errors at t = {run.end:g}:",
    ]
    for name in ERRORS:
        lines.append(f"  {name:<9}{getattr(result, name):.6e}")
    lines += [
        f"Trace unknowns: {result.unknowns:,}. Solver: {result.solver}. Ranks: {result.ranks}.",
        f"Steps: {result.steps:,}. Solves: {result.solves:,}. "
        f"Set-up: {result.setup_s:.2f} s. A step: {result.step_ms:.3g} ms.",
    ]
    return "\n".join(lines)


def paper_table(table: Table, comparisons: Sequence[Comparison]) -> str:
    """One of the paper's tables, with the computed values beside the printed ones, and its errata.

    Args:
        table: The printed table.
        comparisons: The computed and the printed error, for each quantity and then each run.
    """
    header = ["k", table.axis]
    lines = [[f"{run.k}", f"{getattr(run, table.axis):g}"] for run in table.runs]

    # Each quantity adds five columns. The last holds the letters of the errata, and has no title.
    for quantity in table.quantities:
        header += [CAPTIONS[quantity], "order", "printed", "order", ""]
        by_run = [comparison for comparison in comparisons if comparison.quantity == quantity]
        for cells, comparison in zip(lines, by_run, strict=True):
            cells += [f"{comparison.computed:.4e}", order_text(comparison.order)]
            cells += [f"{comparison.printed:.4e}", order_text(comparison.printed_order)]
            cells.append(comparison.errata)

    letters = set("".join(comparison.errata for comparison in comparisons))
    footnotes = [f"{letter}: {ERRATA[letter]}" for letter in sorted(letters)]
    return "\n".join([table.title, aligned([header, *lines]), *footnotes])


def aligned(lines: Sequence[Sequence[str]]) -> str:
    """Join the cells of some lines, with each column aligned on the right."""
    columns = zip(*lines, strict=True)
    widths = [max(map(len, column)) for column in columns]
    texts = []
    for cells in lines:
        padded = [cell.rjust(width) for cell, width in zip(cells, widths, strict=True)]
        texts.append("  ".join(padded).rstrip())
    return "\n".join(texts)
