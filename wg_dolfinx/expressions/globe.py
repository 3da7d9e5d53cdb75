"""Tables in longitude and latitude: their seam, their poles, and the part that lies under a mesh.

A `Table` has rising `axes` by name, and `values` with a dimension for each. Its *columns* are its
longitudes. It is *periodic* if they go round the globe, so that the first follows the last.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.expressions.angles import near
from wg_dolfinx.expressions.coordinates import Coordinates
from wg_dolfinx.expressions.grid_input import Table
from wg_dolfinx.expressions.intervals import Interval

# Files round their coordinates, so two steps are equal if they differ by this fraction of one.
_ROUNDING = 0.05
# A step in longitude that is so many times as long as any other is a hole between the grid's ends.
_HOLE = 4
# A column repeats another if they differ by this fraction of its largest value: single precision.
_SAME_VALUES = 1e-6


def middle_of(lines: Floats) -> float:
    """The coordinate halfway between the first line and the last."""
    return float(lines[0] + lines[-1]) / 2


def closed(table: Table, coordinates: Coordinates) -> tuple[Table, float]:
    """A table that has no break where its file had one: at the seam, or around a pole.

    Returns:
        The table, and the meridian within 180° of which it is to be looked up.
    """
    if "lon" not in table.axes:
        return table, 0.0
    table, is_periodic = _in_one_piece(table)
    if not is_periodic:
        return table, middle_of(table.axes["lon"])

    # Opposite the origin the seam is a straight line, which quadrature can cut along exactly.
    middle = coordinates.origin[0] if coordinates.origin else float(table.axes["lon"][0]) + 180
    return _periodic_part(_with_poles(table), Interval(middle - 180, middle + 180)), middle


def cropped(table: Table, window: Mapping[str, Interval]) -> Table:
    """The part of a table that is needed within some ranges of `lon` and `lat`.

    A table that does not cover them stays whole, so that an error can give its true extent.
    """
    part, is_periodic = _in_one_piece(table)
    # Latitudes come first, since cropping them copies nothing.
    for axis in ("lat", "lon"):
        if axis not in part.axes:
            continue
        lines = part.axes[axis]
        wanted = window[axis]
        if axis == "lon" and is_periodic:
            return _periodic_part(part, wanted) if wanted.width < 180 else part
        if axis == "lon":
            west = near(middle_of(lines), wanted.low)
            wanted = Interval(west, west + wanted.width)

        if wanted.low < lines[0] or wanted.high > lines[-1]:
            return table
        enclosing = _enclosing(lines, wanted)
        part = _taken(part, axis, enclosing, lines[enclosing])
    return part


def meets(table: Table, window: Mapping[str, Interval]) -> bool:
    """Whether a table covers any point within some ranges of `lon` and `lat`."""
    table, is_periodic = _in_one_piece(table)
    for axis in window.keys() & table.axes.keys():
        lines = table.axes[axis]
        distance = (window[axis].low + window[axis].high) / 2 - middle_of(lines)
        reach = (window[axis].width + lines[-1] - lines[0]) / 2
        if is_periodic:
            reach += np.diff(lines).max()  # It is closed at the seam and at the poles.
        if abs(near(0, distance)) > reach:
            return False
    return True


def _in_one_piece(table: Table) -> tuple[Table, bool]:
    """A table with its columns from west to east, none of them twice, and whether it is periodic.

    Sorting splits a region that crosses the seam, as in -179, -178, 178, 179. That is undone.
    """
    if "lon" not in table.axes:
        return table, False
    lons = table.axes["lon"]
    steps = np.diff(lons)
    beyond_turn = np.flatnonzero(lons > lons[0] + 360 - _ROUNDING * steps.min())
    count = beyond_turn[0] if len(beyond_turn) else len(lons)
    if count < len(lons) and (count < 2 or not _repeats_first(table, count)):
        return table, False  # It has its own values on each side of the seam.

    lons = lons[:count]
    once = _taken(table, "lon", slice(count), lons)
    around = np.diff(lons, append=lons[0] + 360)  # The step after each column.
    second_longest, longest = np.sort(around)[-2:]
    if count > 2 and longest > _HOLE * second_longest and around.argmax() < count - 1:
        order = np.roll(np.arange(count), -around.argmax() - 1)
        return _taken(once, "lon", order, np.unwrap(lons[order], period=360)), False

    ends_meet = around[-1] <= (1 + _ROUNDING) * max(around[0], around[-2])
    return once, bool(len(beyond_turn) or ends_meet)


def _repeats_first(table: Table, column: int) -> bool:
    """Whether a column is the first again, after a full turn."""
    lons = table.axes["lon"]
    if abs(lons[column] - lons[0] - 360) > _ROUNDING * np.diff(lons).min():
        return False
    by_column = np.moveaxis(table.values, _position(table, "lon"), 0)
    first = by_column[0]
    again = by_column[column]
    round_off = _SAME_VALUES * np.abs(np.nan_to_num(first)).max()
    return bool(np.allclose(first, again, rtol=0, atol=round_off, equal_nan=True))


def _periodic_part(table: Table, wanted: Interval) -> Table:
    """The columns of a periodic table that enclose a range of longitudes, in that range's terms."""
    lons = table.axes["lon"]
    first_turn = math.floor((wanted.low - lons[0]) / 360)
    # A range of up to 360° lies within three turns.
    repeated = np.concatenate([lons + 360 * turn for turn in range(first_turn, first_turn + 3)])
    enclosing = _enclosing(repeated, wanted)
    columns = np.arange(len(repeated))[enclosing] % len(lons)
    return _taken(table, "lon", columns, repeated[enclosing])


def _with_poles(table: Table) -> Table:
    """A periodic table with a row at each pole that its latitudes miss by at most a step.

    The value at the pole is the mean of the row around it.
    """
    if "lat" not in table.axes:
        return table
    along_lon = _position(table, "lon")
    along_lat = _position(table, "lat")
    lats = table.axes["lat"]
    values = table.values
    for pole, last, before_last in ((-90, 0, 1), (90, -1, -2)):
        to_pole = 90 - lats[last] * np.sign(pole)
        if 0 < to_pole <= (1 + _ROUNDING) * abs(lats[last] - lats[before_last]):
            ring = values.take(last, axis=along_lat)
            mean = ring.mean(axis=along_lon, keepdims=True)  # Longitude comes before latitude.
            end = 0 if pole < 0 else len(lats)
            values = np.insert(values, end, mean, axis=along_lat)
            lats = np.insert(lats, end, pole)
    return Table({**table.axes, "lat": lats}, values)


def _enclosing(lines: Floats, wanted: Interval) -> slice:
    """The fewest lines, but at least two, that enclose a range within them."""
    first = min(int(lines.searchsorted(wanted.low, side="right")) - 1, len(lines) - 2)
    last = max(int(lines.searchsorted(wanted.high, side="left")), first + 1)
    return slice(max(first, 0), last + 1)


def _taken(table: Table, axis: str, chosen: Indices | slice, lines: Floats) -> Table:
    """Some of a table's entries along one axis, where they get the coordinates `lines`."""
    index = (slice(None),) * _position(table, axis) + (chosen,)
    return Table({**table.axes, axis: lines}, table.values[index])


def _position(table: Table, axis: str) -> int:
    return list(table.axes).index(axis)
