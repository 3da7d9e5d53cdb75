"""The picture of a fit: the data, the series, the misfit and the shift with temperature."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.curves import Array, Curve
from wg_dolfinx.fitting.master import WlfConstants, sweep_temperatures
from wg_dolfinx.fitting.screening import NAMES
from wg_dolfinx.fitting.series import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INK, _COLOURS = "#33373d", ("#2a78b5", "#d9772b")


def plot_fit(
    path: Path,
    master: Curve,
    series: Series,
    wlf: WlfConstants | None,
    slides: Array | None,
    units: dict[str, str],
) -> None:
    """Save the picture of a fit.

    Args:
        path: The file to write.
        master: The points, at the reference temperature.
        series: The fit.
        wlf: The shift with temperature, if there is one.
        slides: The decades that each sweep's shift gains if it is free.
        units: The units of "stress", "time" and "temperature" that are known.

    Raises:
        InputError: If the file cannot be written.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10.5 if wlf else 7, 5.6), dpi=130, layout="constrained")
    panels = figure.subplot_mosaic(
        [["fit", "shift"], ["misfit", "shift"]] if wlf else [["fit"], ["misfit"]],
        height_ratios=[3, 1],
        width_ratios=[2, 1] if wlf else [1],
    )
    panels["misfit"].sharex(panels["fit"])
    _draw_fit(panels["fit"], panels["misfit"], master, series, units)
    degrees = units.get("temperature", "").replace("deg", "°")
    title = (
        f"{len(series)} term{'s' * (len(series) > 1)}, misfit {100 * series.misfit(master):.3g}%"
    )
    if wlf:
        _draw_shift(panels["shift"], master, wlf, slides, degrees)
        title = f"Master curve at {wlf.reference:g} {degrees}".strip() + f": {title}"
    panels["fit"].set_title(title, color=_INK, fontsize=11, parse_math=False)
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(which="both", labelsize=9, colors=_INK)
        axes.grid(color="#e6e8eb", linewidth=0.6)
        axes.set_axisbelow(True)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, format=path.suffix[1:] or "png")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None


def _label(name: str, unit: str) -> str:
    return f"{name} ({unit.replace('$', '')})" if unit else name


def _draw_fit(top: Axes, below: Axes, master: Curve, series: Series, units: dict[str, str]) -> None:
    dynamic = "storage" in master.parts

    def abscissa(curve: Curve) -> Array:
        return np.exp(-curve.log_time) / math.tau if dynamic else np.exp(curve.log_time)

    dots = {"marker": "o", "markersize": 3, "linestyle": "", "markeredgewidth": 0, "alpha": 0.75}
    for (name, rows), colour in zip(master.parts.items(), _COLOURS, strict=False):
        points = master[rows & np.isfinite(master.log_time)]
        line = points[np.zeros(800, dtype=int)]
        line = line.shifted(line.log_time - np.linspace(*master.window, len(line)))
        shown = points[points.value > 0]
        top.loglog(abscissa(shown), shown.value, color=colour, label=NAMES[name], **dots)  # type: ignore[arg-type]
        top.loglog(abscissa(line), series.values(line), color=_INK, linewidth=1)
        below.semilogx(abscissa(points), 100 * series.errors(points), color=colour, **dots)  # type: ignore[arg-type]
    top.lines[-1].set_label("Prony series")
    top.set_ylim(bottom=max(top.get_ylim()[0], master.scale.min() / 100))
    top.legend(frameon=False, fontsize=9)
    top.tick_params(which="both", labelbottom=False)
    stress, time = units.get("stress", ""), units.get("time", "")
    if "creep" in master.parts:
        top.set_ylabel(_label("Compliance", stress and f"per {stress}"))
    else:
        top.set_ylabel(_label("Modulus", stress))
    below.axhline(0, color=_INK, linewidth=0.8)
    below.set_ylabel("Fit − data (%)")
    cycles = "Hz" if time == "s" else f"cycles per {time or 'unit of time'}"
    below.set_xlabel(_label("Frequency", cycles) if dynamic else _label("Time", time))


def _draw_shift(
    axes: Axes, master: Curve, wlf: WlfConstants, slides: Array | None, degrees: str
) -> None:
    temperatures = np.linspace(master.temperature.min(), master.temperature.max(), 200)
    axes.plot(temperatures, wlf.log10_shift(temperatures), color=_INK, linewidth=1, label="WLF")
    if slides is not None:
        measured = sweep_temperatures(master)
        free = wlf.log10_shift(measured) + slides
        axes.plot(
            measured, free, "o", markersize=4, color=_COLOURS[0], label="each sweep by itself"
        )
    axes.set_title(f"C1 = {wlf.C1:.4g}, C2 = {wlf.C2:.4g}", color=_INK, fontsize=11)
    axes.set(xlabel=_label("Temperature", degrees), ylabel="log₁₀ of the shift")
    axes.legend(frameon=False, fontsize=9)
