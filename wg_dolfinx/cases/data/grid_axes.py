"""The axes of a file's grid as axes of the case.

A grid's *lines* are its coordinates along one axis. Some files give the value of each cell at its
centre, and say where the cells end. The field then reaches to those outer *edges*, and keeps the
value of the last centre on the way there.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.cases.data.conversion import ColumnRecord, Converted
from wg_dolfinx.cases.data.positions import convert_angles, convert_lengths
from wg_dolfinx.cases.data.reading import Reading
from wg_dolfinx.cases.data.stated_units import check_unit, doubts_about_description
from wg_dolfinx.cases.data.times import convert_times, duration_of
from wg_dolfinx.tables.axes import GridValues
from wg_dolfinx.units import UnitSystem

# Cells that span this many degrees go round the Earth. It leaves room for single precision.
_FULL_CIRCLE = 359.999
_POLE = 90.0


class Axis(NamedTuple):
    """One axis in the units of the case.

    Attributes:
        name: One of x, y, lon, lat, z and t.
        lines: Its rising coordinates.
        edges: The lowest and the highest position that the grid covers.
        was_falling: Whether the lines have been reversed, so that the values must be too.
        record: How it was read.
        doubts: What may have been misread.
    """

    name: str
    lines: Floats
    edges: Floats
    was_falling: bool
    record: ColumnRecord
    doubts: list[str]

    @property
    def lines_to_edges(self) -> Floats:
        """The lines, and one more at each edge that lies beyond them."""
        return np.union1d(self.lines, self.edges)


def convert_axis(grid: GridValues, name: str, reading: Reading, units: UnitSystem) -> Axis:
    """Convert one of a grid's axes.

    Raises:
        InputError: What the file says of the axis cannot be used.
    """
    lines = grid.axes[name]
    edges = grid.edges.get(name, lines[[0, -1]])
    if name == "lat":
        # The cells around a pole's own line would reach beyond the pole.
        edges = np.clip(edges, min(lines[0], -_POLE), max(lines[-1], _POLE))

    (numbers, record), doubts = _converted(grid, name, np.append(edges, lines), reading, units)
    edges, lines = np.split(numbers, [len(edges)])
    was_falling = bool(lines[0] > lines[-1])
    edges = np.sort(edges)
    lines = np.sort(lines)

    if name == "lon" and edges[1] - edges[0] > _FULL_CIRCLE:
        edges = lines[[0, -1]]  # The field goes on across the seam, and has no edge there.
    return Axis(name, lines, edges, was_falling, record, doubts)


def _converted(
    grid: GridValues, name: str, numbers: Floats, reading: Reading, units: UnitSystem
) -> tuple[Converted, list[str]]:
    """Some numbers along an axis in the units of the case, and any doubts about them."""
    label = grid.axis_labels[name]
    if name in ("lon", "lat"):
        return convert_angles(numbers, label, name), []

    doubts = doubts_about_description(label, name, units)
    if name == "t":
        check_unit(label._replace(unit=duration_of(label.unit)), key=name)
        label = label._replace(calendar=reading.calendar or label.calendar)
        times = convert_times(numbers, label, reading.time, units)
        return times.converted, doubts + times.doubts

    check_unit(label, key=label.name)
    vertical = "z" if len(grid.axes.get("z", ())) > 1 else "y"
    positive = reading.positive if name == vertical else None
    return convert_lengths(numbers, label, positive, units), doubts


def held_to_edges(values: Floats, axes: Sequence[Axis]) -> Floats:
    """The values for every axis's `lines_to_edges`."""
    added_lines = [
        (int(axis.edges[0] < axis.lines[0]), int(axis.edges[1] > axis.lines[-1])) for axis in axes
    ]
    return np.pad(values, added_lines, mode="edge") if np.any(added_lines) else values
