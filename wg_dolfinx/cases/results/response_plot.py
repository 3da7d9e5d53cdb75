"""response.png: the response to oscillating loads, against the frequency.

The displacement, the stress and the reactions each get a column of two panels, with the magnitude
above the phase. A last panel shows the energy that is lost in a cycle.

An *amplitude* is a complex number, whose angle is the phase against the loads. A *place* is a named
point (a *probe*) or a support. Each line is one component at one place.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.cases.setup.records import COLUMNS, DISPLACEMENT_COLUMNS, STRESS_COLUMNS
from wg_dolfinx.output.labels import with_unit
from wg_dolfinx.viscoelastic.results.frequency import Complexes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With more frequencies than this, the lines have no markers.
_MOST_MARKERS = 30
# A panel has no more lines than this. The first ones are kept, whatever their size.
_MOST_LINES = 10
# A component below this share of the largest at its place is not drawn: its phase is noise.
_NEGLIGIBLE_AT_A_PLACE = 0.02
# Nor is one below this share of the largest at any place.
_NEGLIGIBLE_OVERALL = 1e-7
# A panel of phases spans at least this many degrees, so that a constant phase looks flat.
_LEAST_PHASE_RANGE = 2
# Magnitudes that span more than this factor get a logarithmic axis.
_WIDE_RANGE = 100

# The size of the picture, in inches.
_COLUMN_WIDTH = 2.9
_HEIGHT = 5.2

# Complex amplitudes by frequency, under their labels in the legend.
type Lines = dict[str, Complexes]


def draw_response(
    frequencies: Floats,
    probes: Mapping[str, Complexes],
    reactions: Mapping[str, Complexes],
    loss: Floats,
    units: Mapping[str, str],
) -> Figure:
    """Draw the magnitude and the phase of the main components, and the energy lost in a cycle.

    Args:
        frequencies: The frequencies, rising.
        probes: The amplitudes at each named point, by frequency and column. `COLUMNS` names the
            columns: three of displacement, and then six of stress.
        reactions: The amplitude of each support's force, by frequency and axis.
        loss: The energy, by frequency.
        units: The units of "length", "stress", "force", "energy" and "frequency", if known.
    """
    from matplotlib.figure import Figure

    quantities = _lines_by_title(probes, reactions, units)
    width = _COLUMN_WIDTH * len(quantities) + _COLUMN_WIDTH  # The last column is for the loss.
    figure = Figure(figsize=(width, _HEIGHT), dpi=110, layout="constrained")
    upper, lower = figure.subplots(2, len(quantities) + 1, sharex=True, squeeze=False)
    marker = "." if len(frequencies) <= _MOST_MARKERS else None

    for index, (title, lines) in enumerate(quantities.items()):
        _draw_magnitudes(upper[index], frequencies, lines, marker)
        _draw_phases(lower[index], frequencies, lines, marker)
        upper[index].set_title(title, fontsize=11)

    loss_panel = upper[-1]
    loss_panel.plot(frequencies, loss, color="black", marker=marker)
    loss_panel.set_title(with_unit("loss in a cycle", units.get("energy")), fontsize=11)
    loss_panel.tick_params(labelbottom=True)  # `sharex` hides these in the upper row.
    lower[-1].set_axis_off()  # The loss has no phase.

    upper[0].set_ylabel("magnitude")
    lower[0].set_ylabel("phase (degrees)")
    for panel in upper:
        _set_magnitude_axis(panel)
    for panel in [*lower[:-1], loss_panel]:
        panel.set_xlabel(with_unit("frequency", units.get("frequency")))
    for panel in [*upper, *lower]:
        panel.set_xscale("log")
        panel.grid(alpha=0.3)
    return figure


def _lines_by_title(
    probes: Mapping[str, Complexes], reactions: Mapping[str, Complexes], units: Mapping[str, str]
) -> dict[str, Lines]:
    """The lines of each quantity that has any, by the title of its panels."""
    displacements = {name: rows[:, DISPLACEMENT_COLUMNS] for name, rows in probes.items()}
    stresses = {name: rows[:, STRESS_COLUMNS] for name, rows in probes.items()}

    displacement_lines = _main_lines(displacements, COLUMNS[DISPLACEMENT_COLUMNS])
    stress_lines = _main_lines(stresses, COLUMNS[STRESS_COLUMNS])
    reaction_lines = _main_lines(reactions, ("fx", "fy", "fz"))
    quantities = {
        with_unit("displacement", units.get("length")): displacement_lines,
        with_unit("stress", units.get("stress")): stress_lines,
        with_unit("reaction", units.get("force")): reaction_lines,
    }
    return {title: lines for title, lines in quantities.items() if lines}


def _main_lines(places: Mapping[str, Complexes], components: Sequence[str]) -> Lines:
    """The components of one quantity that are large enough to draw.

    Args:
        places: The amplitudes at each named place, by frequency and component.
        components: The names of the components. A force in 2D lacks the last.
    """
    largest_overall = max((np.abs(amplitudes).max() for amplitudes in places.values()), default=0)
    lines: Lines = {}
    for place, amplitudes in places.items():
        negligible = max(
            _NEGLIGIBLE_AT_A_PLACE * np.abs(amplitudes).max(), _NEGLIGIBLE_OVERALL * largest_overall
        )
        for component, values in zip(components, amplitudes.T, strict=False):
            if np.abs(values).max() > negligible and len(lines) < _MOST_LINES:
                label, drawn_values = _line(f"{component} at {place}", values)
                lines[label] = drawn_values
    return lines


def _line(name: str, values: Complexes) -> tuple[str, Complexes]:
    """The label and the values to draw for one component.

    A component that mostly opposes the loads has a phase near 180 degrees. Beside phases near 0,
    both would look flat. So such a component is negated, and its label gets a minus sign.
    """
    label = name.replace("$", r"\$")  # Matplotlib would take a bare $ for the start of a formula.
    if values.real.sum() < 0:
        return f"−{label}", -values
    return label, values


def _draw_magnitudes(panel: Axes, frequencies: Floats, lines: Lines, marker: str | None) -> None:
    for label, values in lines.items():
        panel.plot(frequencies, np.abs(values), label=label, marker=marker)
    panel.legend(fontsize=8)


def _draw_phases(panel: Axes, frequencies: Floats, lines: Lines, marker: str | None) -> None:
    for values in lines.values():
        panel.plot(frequencies, np.degrees(np.unwrap(np.angle(values))), marker=marker)

    low, high = panel.get_ylim()
    if high - low < _LEAST_PHASE_RANGE:
        middle = (low + high) / 2
        panel.set_ylim(middle - _LEAST_PHASE_RANGE / 2, middle + _LEAST_PHASE_RANGE / 2)


def _set_magnitude_axis(panel: Axes) -> None:
    """Make the axis logarithmic for a wide range of values, and else start it at 0."""
    low, high = panel.dataLim.intervaly
    if low > 0 and high > _WIDE_RANGE * low:
        panel.set_yscale("log")
    else:
        panel.set_ylim(0, 1.05 * high if high else 1)
