"""A response by frequency as a picture."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.cases.results.probes import COLUMNS
from wg_dolfinx.output.plots import with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKERS, _MOST_LINES = 30, 10
# A component below this fraction of the largest at its place is not drawn: its phase is noise.
_SMALL = 0.02


def draw_response(
    frequencies: Floats,
    probes: Mapping[str, np.ndarray],
    reactions: Mapping[str, np.ndarray],
    loss: Floats,
    units: Mapping[str, str],
) -> Figure:
    """Draw the magnitude and the phase of the main components, and the energy lost in a cycle.

    Args:
        frequencies: The frequencies, rising.
        probes: For each probe, a complex row of `COLUMNS` for each frequency.
        reactions: For each support, a complex force for each frequency.
        loss: The energy for each frequency.
        units: Those of `length`, `stress`, `force`, `energy` and `frequency`, where they are known.

    Returns:
        The figure.
    """
    from matplotlib.figure import Figure

    kinds = {
        with_unit("displacement", units.get("length")): _lines(probes, COLUMNS, slice(3)),
        with_unit("stress", units.get("stress")): _lines(probes, COLUMNS, slice(3, None)),
        with_unit("reaction", units.get("force")): _lines(reactions, ("fx", "fy", "fz"), slice(3)),
    }
    kinds = {title: lines for title, lines in kinds.items() if lines}
    figure = Figure(figsize=(2.9 * len(kinds) + 2.9, 5.2), dpi=110, layout="constrained")
    panels = figure.subplots(2, len(kinds) + 1, sharex=True, squeeze=False)
    style: dict[str, Any] = {"marker": "."} if len(frequencies) <= _MOST_MARKERS else {}
    for (title, lines), above, below in zip(kinds.items(), *panels, strict=False):
        for label, values in lines.items():
            above.plot(frequencies, np.abs(values), label=label, **style)
            below.plot(frequencies, np.degrees(np.unwrap(np.angle(values))), **style)
        above.set_title(title, fontsize=11)
        above.legend(fontsize=8)
        if np.ptp(below.get_ylim()) < 2:
            below.set_ylim(np.mean(below.get_ylim()) + np.array([-1, 1]))
    panels[0, -1].plot(frequencies, loss, color="black", **style)
    panels[0, -1].set_title(with_unit("loss in a cycle", units.get("energy")), fontsize=11)
    panels[0, -1].tick_params(labelbottom=True)
    panels[1, -1].set_axis_off()
    panels[0, 0].set_ylabel("magnitude")
    panels[1, 0].set_ylabel("phase (degrees)")
    for panel in panels[0]:
        low, high = panel.dataLim.intervaly
        if 0 < 100 * low < high:
            panel.set_yscale("log")
        else:
            panel.set_ylim(0, 1.05 * high or 1)
    for panel in (*panels[1, :-1], panels[0, -1]):
        panel.set_xlabel(with_unit("frequency", units.get("frequency")))
    for panel in panels.flat:
        panel.set_xscale("log")
        panel.grid(alpha=0.3)
    return figure


def _lines(
    places: Mapping[str, np.ndarray], columns: Sequence[str], some: slice
) -> dict[str, np.ndarray]:
    """The components that are worth drawing, by their labels."""
    lines: dict[str, np.ndarray] = {}
    overall = max((np.abs(rows[:, some]).max() for rows in places.values()), default=0)
    for name, rows in places.items():
        least = max(_SMALL * np.abs(rows[:, some]).max(), 1e-7 * overall)
        for column, values in zip(columns[some], rows[:, some].T, strict=False):
            if np.abs(values).max() > least and len(lines) < _MOST_LINES:
                # Phases near 0 and near 180 degrees would flatten each other in one panel.
                sign, label = (-1, f"−{column}") if values.real.sum() < 0 else (1, column)
                lines[f"{label} at {name}".replace("$", r"\$")] = sign * values
    return lines
