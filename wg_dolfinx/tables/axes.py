"""The axes x, y, z and t of a grid, and how values are put in order along them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.text import fold

type Floats = NDArray[np.float64]

AXES = ("x", "y", "lon", "lat", "z", "t")
_WORDS_FOR_TIME = {"time", "zeit", "temps", "tiempo", "tempo"}
# Coordinates that differ by no more than this share of the largest one are one line of the grid,
# as 0.3 and 0.30000000000000004 are.
_SAME_COORDINATE = 1e-14


class GridValues(NamedTuple):
    """One variable on a grid.

    Attributes:
        axes: The rising coordinates along each axis that the grid has, in the order x, y, z, t.
            An axis may have only one point.
        values: An array with a dimension for each of `axes`.
        units: The units that the file states, under the names of the axes and of the variable.
    """

    axes: dict[str, Floats]
    values: Floats
    units: dict[str, str]


def axis_named(name: str) -> str | None:
    """The one of `AXES` that the name of a column or a variable stands for, if any."""
    name = fold(name)  # So that letter case does not matter.
    if name in _WORDS_FOR_TIME:
        return "t"
    name = {"longitude": "lon", "latitude": "lat"}.get(name, name)
    return name if name in AXES else None


def describe_point(coordinates: dict[str, Floats], indices: Iterable[int]) -> str:
    """A text such as "x = 0, t = 2", from an index into the coordinates along each axis."""
    pairs = zip(coordinates, indices, strict=True)
    return ", ".join(f"{axis} = {coordinates[axis][index]:.12g}" for axis, index in pairs)


def grid_from_array(
    coordinates: dict[str, Floats], values: Floats, units: dict[str, str]
) -> GridValues:
    """Sort an array's dimensions into the order x, y, z, t, and make each one rise.

    Args:
        coordinates: The coordinates along each dimension of `values`, in the array's order.
        values: The array.
        units: Passed on to the result.

    Raises:
        InputError: If a coordinate is repeated.
    """
    given_axes = list(coordinates)
    sorted_axes = [axis for axis in AXES if axis in given_axes]
    values = values.transpose([given_axes.index(axis) for axis in sorted_axes])

    axes = {}
    for dimension, axis in enumerate(sorted_axes):
        order = np.argsort(coordinates[axis])
        rising = coordinates[axis][order]
        repeated = rising[1:][np.diff(rising) == 0]
        if len(repeated):
            raise InputError(f"it gives {axis} = {repeated[0]:.12g} twice. Give each point once")
        axes[axis] = rising
        values = values.take(order, axis=dimension)
    return GridValues(axes, values, units)


def grid_from_points(
    coordinates: dict[str, Floats],
    values: Floats,
    units: dict[str, str],
    source_of: Callable[[int], str],
) -> GridValues:
    """Arrange a list of points, which come in any order, as a grid.

    Args:
        coordinates: For each axis, in the order x, y, z, t, the coordinate of every point.
        values: The value at every point.
        units: Passed on to the result.
        source_of: Says where the file has the point of a given index, as "line 7" does.

    Raises:
        InputError: If a point of the grid is repeated or missing.
    """
    axes = {axis: _grid_lines(along) for axis, along in coordinates.items()}
    # The line of the grid that each point is on: the last one that is not above its coordinate.
    grid_indices = np.array(  # (axis, point)
        [np.searchsorted(axes[axis], coordinates[axis], side="right") - 1 for axis in axes]
    )
    # Sort the points as the entries of an array are, with the first axis changing slowest.
    # `lexsort` sorts by its last key first, so the axes are reversed.
    order = np.lexsort(grid_indices[::-1])
    grid_indices = grid_indices[:, order]

    equals_next = ~np.diff(grid_indices).any(axis=0)
    if equals_next.any():
        position = equals_next.argmax()
        first, second = order[position : position + 2]
        point = describe_point(coordinates, [first] * len(coordinates))
        raise InputError(
            f"{source_of(first)} and {source_of(second)} both give the point {point}. Give each "
            "point once, and name each axis x, y, z or t"
        )

    shape = [len(lines) for lines in axes.values()]
    missing_count = math.prod(shape) - len(values)
    if missing_count > 0:
        point = describe_point(axes, _first_gap(grid_indices, shape))
        raise InputError(
            f"it lacks {missing_count} of the {' × '.join(map(str, shape))} points of its "
            f"grid, first {point}. Give a value for every combination of the "
            "coordinates; scattered points must be put on a grid first"
        )
    return GridValues(axes, values[order].reshape(shape), units)


def _grid_lines(coordinates: Floats) -> Floats:
    """The distinct coordinates, rising. Of several that differ by round-off, the least is kept."""
    distinct = np.unique(coordinates)
    gaps = np.diff(distinct, prepend=-np.inf)
    return distinct[gaps > _SAME_COORDINATE * abs(distinct).max()]


def _first_gap(grid_indices: NDArray[np.intp], shape: list[int]) -> NDArray[np.intp]:
    """The index along each axis of the first point of a grid that is missing.

    It is found by comparing the given points, one by one, with those of a complete grid.

    Args:
        grid_indices: The given points, by axis and point. They are sorted, and distinct.
        shape: The number of lines along each axis.
    """
    point_count = grid_indices.shape[1]
    # One more point than there are, since the gap may come after the last.
    complete = np.array(np.unravel_index(np.arange(point_count + 1), shape))
    differs = (grid_indices != complete[:, :point_count]).any(axis=0)
    position = differs.argmax() if differs.any() else point_count
    return complete[:, position]
