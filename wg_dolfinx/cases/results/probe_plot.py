"""probes.png: the history of the displacement and the stress at each probe.

A *probe* is a named point. There is a panel for each component, with a line for each probe.

A *record* is a dictionary for one output time. It has the "time", and under "probes" each probe's
row of values in the order of `COLUMNS`: "ux", "uy", "uz" and then the stresses "sxx" to "syz". If
the loads have jumped since the record before, the record also has a list "jumps". It holds two
more dictionaries of "time" and "probes" for each jump: from just before it, and from just after.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.cases.setup.records import COLUMNS, Record
from wg_dolfinx.output.labels import with_unit
from wg_dolfinx.viscoelastic.conditions.timeline import time_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS_IN_2D = ("ux", "uy", "sxx", "syy", "szz", "sxy")
# With more output times than this, a line has no markers.
_MOST_MARKERS = 60
# The legend names no more probes than this.
_MOST_NAMES = 20
# A logarithmic time axis labels no more powers of 10 than this.
_MOST_DECADE_LABELS = 5
# The time axis is logarithmic if the last time since the start is this many times the first,
_WIDE_TIME_SPAN = 100
# and over this many times their median. On a linear axis, half of them would crowd at its start.
_END_OVER_MEDIAN = 6
# Labels with more characters than this would touch, and so are slanted.
_LONGEST_LEVEL_LABEL = 6
# Added to a logarithm before it is rounded down, so that round-off does not cost a decade.
_LOG_ROUND_OFF = 1e-9
# A panel counts as flat if its values vary by less than this share of the largest of their kind.
_FLAT_VARIATION = 1e-4
# A flat panel then shows this share of that largest value above and below its lines.
_FLAT_MARGIN = 0.01


class _History(NamedTuple):
    """The points of one probe's lines.

    Attributes:
        times: The output times. The time of a jump of the loads is there too, and twice, so that
            the line rises upright from the value before the jump to the value after it.
        values: By point and column.
        is_output_time: False for the two points of a jump.
    """

    times: Floats
    values: Floats
    is_output_time: Mask


def draw_probes(records: Sequence[Record], dim: int, units: Mapping[str, str]) -> Figure:
    """Draw the probes' histories.

    Args:
        records: The results of each output time.
        dim: The dimension of the mesh.
        units: The units of "length", "stress" and "time", where they are known.
    """
    from matplotlib.figure import Figure

    columns = COLUMNS if dim == 3 else _COLUMNS_IN_2D
    figure = Figure(figsize=(11, 0.4 + 0.9 * len(columns)), dpi=110, layout="constrained")
    grid = figure.subplots(nrows=dim, ncols=3, sharex=True)  # 6 panels in 2D, and 9 in 3D.
    panels = dict(zip(columns, grid.flat, strict=True))

    names = _probe_names(records)
    for name in names:
        _draw_history(panels, _history_of(name, records))

    for column, panel in panels.items():
        panel.set_title(_title(column, units), fontsize=11)
        panel.grid(alpha=0.3)
        panel.ticklabel_format(scilimits=(-3, 4))
    _show_round_off_as_flat([panels[column] for column in columns if column.startswith("u")])
    _show_round_off_as_flat([panels[column] for column in columns if column.startswith("s")])

    _set_time_axis(grid[-1], [record["time"] for record in records], units.get("time"))
    first_panel = grid[0, 0]

    # Matplotlib would take a bare $ for the start of a formula.
    labels = [name.replace("$", r"\$") for name in names[:_MOST_NAMES]]
    figure.legend(first_panel.lines[:_MOST_NAMES], labels, loc="outside right upper")
    return figure


def _probe_names(records: Sequence[Record]) -> list[str]:
    """The names in any record, each once. A resumed run may have added or dropped probes."""
    names: dict[str, None] = {}
    for record in records:
        names.update(dict.fromkeys(record["probes"]))
    return list(names)


def _history_of(name: str, records: Sequence[Record]) -> _History:
    times = []
    values = []
    is_output_time = []
    for record in records:
        for reading in [*record.get("jumps", []), record]:
            if name in reading["probes"]:
                times.append(reading["time"])
                values.append(reading["probes"][name])
                is_output_time.append(reading is record)
    return _History(np.array(times), np.array(values), np.array(is_output_time))


def _draw_history(panels: Mapping[str, Axes], history: _History) -> None:
    """Add one probe's line to the panel of each column."""
    has_markers = history.is_output_time.sum() <= _MOST_MARKERS
    for column, panel in panels.items():
        values = history.values[:, COLUMNS.index(column)]
        if has_markers:
            panel.plot(history.times, values, marker=".", markevery=history.is_output_time)
        else:
            panel.plot(history.times, values)


def _title(column: str, units: Mapping[str, str]) -> str:
    """Such as "stress xy (MPa)" for the column "sxy"."""
    component = column[1:]
    if column.startswith("u"):
        return with_unit(f"displacement {component}", units.get("length"))
    return with_unit(f"stress {component}", units.get("stress"))


def _show_round_off_as_flat(panels: Sequence[Axes]) -> None:
    """Keep a constant history from being magnified until its round-off looks like a signal.

    Args:
        panels: All those of one kind: the displacements, or the stresses.
    """
    # `dataLim.intervaly` is the least and the greatest value that is drawn in a panel.
    largest = max(abs(panel.dataLim.intervaly).max() for panel in panels)
    for panel in panels:
        low, high = panel.dataLim.intervaly
        if high - low < _FLAT_VARIATION * largest:
            margin = _FLAT_MARGIN * largest
            panel.set_ylim(low - margin, high + margin)


def _set_time_axis(bottom_row: Sequence[Axes], times: Sequence[float], unit: str | None) -> None:
    """Choose the time axis, which all the panels share. The first output time is the start."""
    panel = bottom_row[0]
    start = times[0]
    elapsed = [time - start for time in times[1:]]
    title = with_unit("time", unit)

    if not elapsed:
        panel.set_xticks(times)
    elif _crowd_at_the_start(elapsed):
        _set_logarithmic_time_axis(panel, start, first=elapsed[0], last=elapsed[-1])
        if start:
            title += ", logarithmic from the start"
    else:
        panel.locator_params(axis="x", nbins=6)
        if start:  # Years, for example, are shown whole, and not as an offset and a remainder.
            panel.ticklabel_format(axis="x", useOffset=False)

    has_long_labels = bool(start) and any(
        len(label.get_text()) > _LONGEST_LEVEL_LABEL for label in panel.get_xticklabels()
    )
    for panel in bottom_row:
        panel.set_xlabel(title)
        if has_long_labels:
            panel.tick_params(axis="x", labelrotation=30)


def _crowd_at_the_start(elapsed: Sequence[float]) -> bool:
    """Whether some times since the start span a wide range, and most of them are early."""
    if len(elapsed) < 3:
        return False
    span_is_wide = elapsed[-1] >= _WIDE_TIME_SPAN * elapsed[0]
    most_are_early = elapsed[-1] > _END_OVER_MEDIAN * np.median(elapsed)
    return span_is_wide and bool(most_are_early)


def _set_logarithmic_time_axis(panel: Axes, start: float, first: float, last: float) -> None:
    """Make the axis logarithmic in the time since the start, as that goes from `first` to `last`.

    The start is one label before the rest. From 0.5 to 200, for example, the labels are 0, 0.1, 1,
    10 and 100, at equal distances. With a start of -20 they are -20, -19.9, -19, -10 and 80.
    """
    from matplotlib.scale import SymmetricalLogTransform

    first_power = math.floor(math.log10(first) + _LOG_ROUND_OFF)
    last_power = math.floor(math.log10(last) + _LOG_ROUND_OFF)
    decades_per_label = math.ceil((last_power - first_power + 1) / _MOST_DECADE_LABELS)
    powers = range(first_power, last_power + 1, decades_per_label)
    ticks = [start] + [start + 10.0**power for power in powers]

    # A "symlog" axis is linear from 0 to `linthresh`, so it can show the start. Matplotlib makes
    # that part as wide as `linscale` / 0.9 decades, which is here the gap between two labels.
    shape = {"linthresh": 10.0**first_power, "linscale": 0.9 * decades_per_label}
    if start:
        symlog = SymmetricalLogTransform(base=10, **shape)
        to_axis = symlog.transform_non_affine
        from_axis = symlog.inverted().transform_non_affine
        scale = (lambda time: to_axis(time - start), lambda place: np.add(start, from_axis(place)))
        panel.set_xscale("function", functions=scale)
        labels = [time_text(tick, start).replace("-", "\N{MINUS SIGN}") for tick in ticks]
    else:
        panel.set_xscale("symlog", **shape)
        labels = ["0"] + [f"$10^{{{power}}}$" for power in powers]
    panel.set_xticks(ticks, labels)
    panel.set_xticks([], minor=True)

    # On this axis a factor is a distance: here about a sixth of the gap between two labels.
    right_margin = 1.5**decades_per_label
    panel.set_xlim(start, start + last * right_margin)
