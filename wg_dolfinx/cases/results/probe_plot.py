"""The probes' histories as a picture."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wg_dolfinx.cases.results.probes import COLUMNS
from wg_dolfinx.output.plots import with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_MARKERS, _MOST_NAMES, _MOST_DECADE_LABELS = 60, 20, 5


def draw_probes(records: Sequence[dict[str, Any]], dim: int, units: Mapping[str, str]) -> Figure:
    """Draw a panel for each component, with a line for each probe.

    Args:
        records: For each output time, its `time` and the rows of its `probes`. Its `jumps`, if
            any, are such records from just before and after each jump since the last output.
        dim: The mesh's dimension.
        units: Those of `length`, `stress` and `time`, where they are known.

    Returns:
        The figure.
    """
    from matplotlib.figure import Figure

    shown = COLUMNS if dim == 3 else ("ux", "uy", "sxx", "syy", "szz", "sxy")
    names = list(dict.fromkeys(name for record in records for name in record["probes"]))
    points = [(p, p is record) for record in records for p in (*record.get("jumps", ()), record)]
    figure = Figure(figsize=(11, 0.4 + 0.9 * len(shown)), dpi=110, layout="constrained")
    panels = figure.subplots(dim, 3, sharex=True)
    for name in names:
        rows = [[mark, p["time"], *p["probes"][name]] for p, mark in points if name in p["probes"]]
        marks, times, *values = np.transpose(rows)
        style = {"marker": ".", "markevery": marks > 0} if marks.sum() <= _MOST_MARKERS else {}
        for panel, column in zip(panels.flat, shown, strict=True):
            panel.plot(times, values[COLUMNS.index(column)], **style)
    for panel, column in zip(panels.flat, shown, strict=True):
        kind, unit = ("displacement", "length") if column[0] == "u" else ("stress", "stress")
        panel.set_title(with_unit(f"{kind} {column[1:]}", units.get(unit)), fontsize=11)
        panel.grid(alpha=0.3)
        panel.ticklabel_format(scilimits=(-3, 4))
    _show_round_off_as_flat(panels.flat, shown)
    for panel in panels[-1]:
        panel.set_xlabel(with_unit("time", units.get("time")))
    _set_time_axis(panels[0, 0], [record["time"] for record in records])
    labels = [name.replace("$", r"\$") for name in names[:_MOST_NAMES]]
    figure.legend(panels[0, 0].lines[:_MOST_NAMES], labels, loc="outside right upper")
    return figure


def _set_time_axis(axes: Axes, times: Sequence[float]) -> None:
    """If the times crowd at the start, make it logarithmic, with 0 one label before the rest."""
    if len(times) == 1:
        axes.set_xticks(times)
    elif len(times) > 3 and times[-1] >= 100 * times[1] and times[-1] > 6 * np.median(times[1:]):
        first, last = (math.floor(math.log10(time) + 1e-9) for time in (times[1], times[-1]))
        stride = math.ceil((last - first + 1) / _MOST_DECADE_LABELS)
        axes.set_xscale("symlog", linthresh=10.0**first, linscale=0.9 * stride)
        powers = range(first, last + 1, stride)
        axes.set_xticks([0, *(10.0**n for n in powers)], ["0", *(f"$10^{{{n}}}$" for n in powers)])
        axes.set_xticks([], minor=True)
        axes.set_xlim(0, times[-1] * 1.5**stride)
    else:
        axes.locator_params(axis="x", nbins=6)


def _show_round_off_as_flat(panels: Iterable[Any], columns: Sequence[str]) -> None:
    """Keep a constant history from being magnified until its round-off looks like a signal."""
    pairs = list(zip(panels, columns, strict=True))
    for panel, column in pairs:
        scale = max(abs(p.dataLim.intervaly).max() for p, c in pairs if c[0] == column[0])
        low, high = panel.dataLim.intervaly
        if high - low < 1e-4 * scale:
            panel.set_ylim(low - 0.01 * scale, high + 0.01 * scale)
