"""The picture of a fit: the data, the series, the misfit and the shift with temperature.

A *sweep* is the points measured at one temperature. The *master curve* is all the points, shifted
in time to the reference temperature. The *WLF* law gives that shift from two constants, C1 and C2.

A `Curve` holds points, and indexing it picks some. Each point has a `value` of one *response*:
"relaxation" or "creep" at a time t, or "storage" or "loss" at an angular frequency ω, which makes
it *dynamic*. Its `log_time` is ln t or ln(1/ω). `response_masks` marks the points of each response.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.curves import RESPONSE_NAMES, Curve
from wg_dolfinx.fitting.free_shifts import FreeShifts
from wg_dolfinx.fitting.series import Series
from wg_dolfinx.fitting.wlf import WlfConstants
from wg_dolfinx.text import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INK = "#33373d"
_GRID = "#e6e8eb"
_BLUE = "#2a78b5"
_ORANGE = "#d9772b"
# Matplotlib's keywords for measured points.
_DOTS: dict[str, Any] = {
    "marker": "o",
    "markersize": 3,
    "linestyle": "",
    "markeredgewidth": 0,
    "alpha": 0.75,
}
_POINTS_IN_SERIES_LINE = 800
_POINTS_IN_WLF_LINE = 200
# A fitted modulus may decay to nothing, which would stretch a logarithmic axis without end. So the
# axis stops this factor below the least `scale` of the points. A point's scale is what its error is
# relative to: its value, or the noise if that is more.
_DEPTH_BELOW_DATA = 100


def plot_fit(
    master: Curve,
    series: Series,
    wlf: WlfConstants | None,
    free_shifts: FreeShifts | None,
    units: dict[str, str],
) -> Figure:
    """Draw the picture of a fit.

    Args:
        master: The master curve.
        series: The fit.
        wlf: The shift with temperature, if there is one.
        free_shifts: The shifts that the sweeps take by themselves, if those were fitted.
        units: The units of "stress", "time" and "temperature" that are known.
    """
    from wg_dolfinx.figures import NotebookFigure

    if wlf:
        figure = NotebookFigure(figsize=(10.5, 5.6), dpi=130, layout="constrained")
        mosaic = [["fit", "shift"], ["misfit", "shift"]]
        panels = figure.subplot_mosaic(mosaic, height_ratios=[3, 1], width_ratios=[2, 1])  # type: ignore[arg-type]
    else:
        figure = NotebookFigure(figsize=(7, 5.6), dpi=130, layout="constrained")
        panels = figure.subplot_mosaic([["fit"], ["misfit"]], height_ratios=[3, 1])
    panels["misfit"].sharex(panels["fit"])

    degrees = units.get("temperature", "").replace("deg", "°")
    _draw_fit(panels["fit"], master, series, units.get("stress", ""))
    _draw_misfit(panels["misfit"], master, series, units.get("time", ""))
    if wlf:
        _draw_shift(panels["shift"], master, wlf, free_shifts, degrees)
    title = _title(master, series, wlf, degrees)
    panels["fit"].set_title(title, color=_INK, fontsize=11, parse_math=False)

    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(which="both", labelsize=9, colors=_INK)
        axes.grid(color=_GRID, linewidth=0.6)
        axes.set_axisbelow(True)
    return figure


def _draw_fit(axes: Axes, master: Curve, series: Series, stress_unit: str) -> None:
    """Draw the measured points of each modulus or compliance, and the series through them."""
    for name in master.response_masks:
        points = _points_of(master, name)
        positive = points[points.value > 0]
        label = RESPONSE_NAMES[name]
        axes.loglog(_abscissa(positive), positive.value, color=_colour(name), label=label, **_DOTS)

        # A series can only be evaluated on a `Curve`. So one is made for the line, from copies of
        # the first measured point, which are moved to evenly spaced times.
        copies = points[np.zeros(_POINTS_IN_SERIES_LINE, dtype=int)]
        log_times = np.linspace(
            master.log_time_range.first, master.log_time_range.last, len(copies)
        )
        line = copies.shifted(copies.log_time - log_times)  # `shifted` subtracts from `log_time`.
        axes.loglog(_abscissa(line), series.values(line), color=_INK, linewidth=1)
    axes.lines[-1].set_label("Prony series")  # Its lines look alike, so one entry serves them all.
    axes.legend(frameon=False, fontsize=9)

    bottom, _ = axes.get_ylim()
    axes.set_ylim(bottom=max(bottom, master.scale.min() / _DEPTH_BELOW_DATA))
    axes.tick_params(which="both", labelbottom=False)
    if master.is_creep:
        axes.set_ylabel(_label("Compliance", f"per {stress_unit}" if stress_unit else ""))
    else:
        axes.set_ylabel(_label("Modulus", stress_unit))


def _draw_misfit(axes: Axes, master: Curve, series: Series, time_unit: str) -> None:
    """Draw the relative error at each point."""
    for name in master.response_masks:
        points = _points_of(master, name)
        axes.semilogx(_abscissa(points), 100 * series.errors(points), color=_colour(name), **_DOTS)
    axes.axhline(0, color=_INK, linewidth=0.8)
    axes.set_ylabel("Fit − data (%)")

    if "storage" in master.response_masks:
        unit = "Hz" if time_unit == "s" else f"cycles per {time_unit or 'unit of time'}"
        axes.set_xlabel(_label("Frequency", unit))
    else:
        axes.set_xlabel(_label("Time", time_unit))


def _draw_shift(
    axes: Axes, master: Curve, wlf: WlfConstants, free_shifts: FreeShifts | None, degrees: str
) -> None:
    """Draw the fitted law of the shift, and a dot for the shift that each sweep takes by itself."""
    coldest = master.temperature.min()
    hottest = master.temperature.max()
    temperatures = np.linspace(coldest, hottest, _POINTS_IN_WLF_LINE)
    axes.plot(temperatures, wlf.log10_shift(temperatures), color=_INK, linewidth=1, label="WLF")

    if free_shifts is not None:
        measured = master.sweep_temperatures()
        # `extra_decades` is by sweep: log₁₀ of its own best shift, less that of the law.
        decades = wlf.log10_shift(measured) + free_shifts.extra_decades
        axes.plot(measured, decades, "o", markersize=4, color=_BLUE, label="each sweep by itself")

    axes.set_title(f"C1 = {wlf.C1:.4g}, C2 = {wlf.C2:.4g}", color=_INK, fontsize=11)
    axes.set(xlabel=_label("Temperature", degrees), ylabel="log₁₀ of the shift")
    axes.legend(frameon=False, fontsize=9)


def _points_of(master: Curve, response: str) -> Curve:
    """The points of one response, without t = 0, which a logarithmic axis cannot show."""
    return master[master.response_masks[response] & np.isfinite(master.log_time)]


def _colour(response: str) -> str:
    return _ORANGE if response == "loss" else _BLUE


def _abscissa(points: Curve) -> Floats:
    """The times of some points, or their frequencies in cycles."""
    if points.is_dynamic:
        return np.exp(-points.log_time) / math.tau
    return np.exp(points.log_time)


def _title(master: Curve, series: Series, wlf: WlfConstants | None, degrees: str) -> str:
    terms = counted(len(series), "term")
    summary = f"{terms}, misfit {100 * series.misfit(master):.3g}%"
    if wlf is None:
        return summary
    reference = f"{wlf.reference:g} {degrees}".strip()
    return f"Master curve at {reference}: {summary}"


def _label(name: str, unit: str) -> str:
    # Matplotlib would take a dollar sign in the user's unit for the start of a formula.
    return f"{name} ({unit.replace('$', '')})" if unit else name


def save(figure: Figure, path: Path) -> None:
    """Write a figure to a file, or raise an `InputError` if that cannot be done."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, format=path.suffix.removeprefix(".") or "png")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None
