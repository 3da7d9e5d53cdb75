"""Check what a user gives for a `Grid`, and put its axes and values in a standard order.

A `Grid` interpolates values that are given on a rectangular grid in some of x, y, z and t, or with
lon and lat in place of x and y. The user gives a *line* of coordinates for each axis, and an array
of values with its axes in the same order. Everywhere, `label` is what messages call the grid.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError

_AXES = ("x", "y", "lon", "lat", "z", "t")
# The axes that are in degrees.
GEOGRAPHIC = frozenset({"lon", "lat"})
# In degrees. Round-off may put a latitude this far beyond the pole.
_BEYOND_POLE = 1e-4


class Table(NamedTuple):
    """The coordinates along each axis by its name, and values with their axes in that order."""

    axes: dict[str, Floats]
    values: Floats


def check_axis_names(label: str, axes: object) -> None:
    """Raise `InputError` unless `axes` is a mapping whose keys are axes that go together."""
    if not isinstance(axes, Mapping) or not axes or not set(axes) <= set(_AXES):
        raise InputError(
            f"{label} needs a mapping from some of x, y, z and t to arrays. "
            "It may have lon and lat in place of x and y."
        )
    if GEOGRAPHIC & axes.keys() and {"x", "y"} & axes.keys():
        raise InputError(f"{label} has the axes {', '.join(axes)}. Use x and y, or lon and lat.")


def check_latitudes(label: str, axes: Mapping[str, Floats]) -> None:
    """Raise `InputError` if the axis `lat` reaches beyond a pole."""
    if "lat" in axes and (np.abs(axes["lat"]) > 90 + _BEYOND_POLE).any():
        raise InputError(
            f"{label} has latitudes from {axes['lat'].min():g} to {axes['lat'].max():g}, which is "
            "beyond the pole. Check that lon and lat are not swapped, and are in degrees."
        )


def fill_value(label: str, outside: object) -> float | None:
    """The number that holds outside the grid, or `None` if `outside` is `None` or "nearest".

    `outside` is the user's choice of what the grid gives beyond its edges: a finite number,
    "nearest" for the value at the edge, or `None` for an error. The last two need no number, and
    the `Grid` tells them apart by keeping `outside` itself.

    Raises:
        InputError: If `outside` is none of these.
    """
    if isinstance(outside, Real) and not isinstance(outside, bool):
        if math.isfinite(outside):
            return float(outside)
    elif outside in (None, "nearest"):
        return None
    raise InputError(f'{label}: outside is "nearest" or a number, not {outside!r}.')


def standard_table(label: str, axes: Mapping[str, ArrayLike], values: ArrayLike) -> Table:
    """A copy of the data, with rising axes in the order of `_AXES`, and none of one point.

    A value that is NaN or masked is a gap, and is NaN in the copy.

    Raises:
        InputError: If the axes are not finite, a value is infinite, or the two do not match.
    """
    lines = {axis: _line(label, axis, coordinates) for axis, coordinates in axes.items()}
    table = _numbers(label, values, "values")
    if np.isinf(table).any():
        raise InputError(f"{label} has values that are not finite. Replace them.")
    _check_match(label, lines, table)
    check_latitudes(label, lines)

    lines = {axis: line for axis, line in lines.items() if len(line) != 1}
    if not lines or not table.size:
        raise InputError(f"{label} has fewer than two points. Give a number instead.")
    table = table.squeeze()  # This drops the same axes of one point from the values.

    # A falling line is reversed by `np.sort` below, so reverse the values along it too.
    falling_axes = [i for i, line in enumerate(lines.values()) if line[0] > line[1]]
    table = np.flip(table, tuple(falling_axes))

    given_order = list(lines)
    standard_order = [axis for axis in _AXES if axis in lines]
    table = table.transpose([given_order.index(axis) for axis in standard_order])
    rising_lines = {axis: np.sort(lines[axis]) for axis in standard_order}
    return Table(rising_lines, np.ascontiguousarray(table))


def _line(label: str, axis: str, given: ArrayLike) -> Floats:
    """The coordinates along one axis."""
    line = _numbers(label, given, f"{axis} coordinates")
    if not np.isfinite(line).all():
        raise InputError(
            f"{label} has {axis} coordinates that are missing or not finite. Fill them."
        )
    if axis == "lon" and line.ndim == 1 and not _rises_or_falls(line):
        return np.unwrap(line, period=360)  # It may cross the date line, as 179, 180, -179 does.
    return line


def _numbers(label: str, given: ArrayLike, what: str) -> Floats:
    """A copy as an array of floats. A masked entry becomes NaN."""
    try:
        return np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{label} needs an array of numbers as its {what}.") from None


def _check_match(label: str, lines: dict[str, Floats], table: Floats) -> None:
    """Refuse coordinates that are out of order, and values of another shape than theirs."""
    for axis, line in lines.items():
        if line.ndim != 1 or not _rises_or_falls(line):
            raise InputError(
                f"{label} needs a list of {axis} coordinates that rise or fall. "
                "Sort them and remove repeats."
            )

    shape = tuple(len(line) for line in lines.values())
    if table.shape != shape:
        raise InputError(
            f"{label} has values of shape {table.shape}, but its axes "
            f"{', '.join(lines)} need {shape}. List the axes in the order of the values."
        )


def _rises_or_falls(line: Floats) -> bool:
    increments = np.diff(line)
    return bool((increments > 0).all() or (increments < 0).all())
