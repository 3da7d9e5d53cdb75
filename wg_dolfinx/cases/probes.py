"""The probes' histories, as a table and as a plot."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

COLUMNS = ("ux", "uy", "uz", "sxx", "syy", "szz", "sxy", "sxz", "syz")
HEADER = ",".join(("time", "probe", *COLUMNS)).encode() + b"\n"
_STRESS = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s*([-+=@].*|[.,]?\d[-+\d.,:/%e ]*|true|false"
    r"|(jan|feb|mar(ch)?|apr(il)?|may|june?|july?|aug|sept?|oct|nov|dec)[- ]?\d+)",
    re.IGNORECASE | re.DOTALL,
)


def probe_row(values: Any) -> list[float]:
    """One probe's values, in the order of `COLUMNS`."""
    displacement = np.pad(values.displacement, (0, 3 - len(values.displacement)))
    return [*displacement.tolist(), *values.stress[_STRESS].tolist()]


def csv_rows(records: Iterable[dict[str, Any]]) -> bytes:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for record in records:
        for name, row in record["probes"].items():
            label = f"'{name}" if _NOT_TEXT.fullmatch(name) else name
            writer.writerow([record["time"], label, *row])
    return text.getvalue().encode()


def plot_probes(records: Sequence[dict[str, Any]], dim: int, path: Path) -> None:
    """Draw a panel for each component, with a line for each probe."""
    from matplotlib.figure import Figure

    shown = COLUMNS if dim == 3 else ("ux", "uy", "sxx", "syy", "szz", "sxy")
    names = list(dict.fromkeys(name for record in records for name in record["probes"]))
    figure = Figure(figsize=(11, 0.4 + 0.9 * len(shown)), layout="constrained")
    panels = figure.subplots(dim, 3, sharex=True)
    for name in names:
        table = np.array([[r["time"], *r["probes"][name]] for r in records if name in r["probes"]])
        for panel, column in zip(panels.flat, shown, strict=True):
            marker = "." if len(table) <= 60 else ""
            panel.plot(table[:, 0], table[:, 1 + COLUMNS.index(column)], marker=marker)
    for panel, column in zip(panels.flat, shown, strict=True):
        panel.set_title(("displacement " if column[0] == "u" else "stress ") + column[1:])
        panel.grid(alpha=0.3)
    _show_round_off_as_flat(panels.flat, shown)
    for panel in panels[-1]:
        panel.set_xlabel("time")
    if _spans_decades([record["time"] for record in records]):
        panels[0, 0].set_xscale("symlog", linthresh=records[1]["time"], linscale=0.5)
        panels[0, 0].set_xlim(left=0)
    labels = [name.replace("$", r"\$") for name in names[:20]]
    figure.legend(panels[0, 0].lines[:20], labels, loc="outside right upper")
    figure.savefig(path, dpi=110)


def _spans_decades(times: Sequence[float]) -> bool:
    return len(times) > 3 and times[-1] > 30 * times[len(times) // 2]


def _show_round_off_as_flat(panels: Iterable[Any], columns: Sequence[str]) -> None:
    """Keep a constant history from being magnified until its round-off looks like a signal."""
    pairs = list(zip(panels, columns, strict=True))
    for panel, column in pairs:
        scale = max(abs(p.dataLim.intervaly).max() for p, c in pairs if c[0] == column[0])
        low, high = panel.dataLim.intervaly
        if high - low < 1e-4 * scale:
            panel.set_ylim(low - 0.01 * scale, high + 0.01 * scale)
