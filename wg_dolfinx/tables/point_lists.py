"""A grid from a list of points, such as the rows of a text table.

Beside its coordinates, a list often has other quantities, and their names do not tell them apart.
In "lon, lat, depth, speed" the depth is an axis if each place has several depths, and is otherwise
just one more map. So a column that is not plainly an axis counts only if it tells points apart.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.ages import says_age
from wg_dolfinx.tables.axes import Floats, describe_point
from wg_dolfinx.tables.labels import AXES, Label, axis_of, is_depth, is_plain
from wg_dolfinx.text import quoted

# Coordinates that differ by no more than this share of the largest one are one line of the grid,
# as 0.3 and 0.30000000000000004 are.
_SAME_COORDINATE = 1e-14
# Points that fill less than this share of their grid were hardly meant as one.
_LEAST_FILLED_SHARE = 0.25
# The two ways to give a place on a map, of which a grid has one.
_MAP_AXES = (("x", "y"), ("lon", "lat"))


def choose_axes(labels: Sequence[Label], entries: Callable[[int], Sequence]) -> dict[str, int]:
    """Find the columns that are the axes.

    Args:
        labels: The label of each column but that of the values.
        entries: Gives the entries of the column at a position in `labels`.

    Returns:
        The position of each axis's column, in the order of `AXES`.

    Raises:
        InputError: If two columns are the same axis.
    """
    axes = {column: axis for column, label in enumerate(labels) if (axis := axis_of(label))}
    chosen: dict[str, int] = {}

    def take(columns: list[int]) -> None:
        for column in columns:
            if axes[column] in chosen:
                names = [labels[other].name for other in columns if axes[other] == axes[column]]
                raise InputError(f"{quoted(names)} all name the axis {axes[column]}")
            chosen[axes[column]] = column

    def point_count(columns: list[int]) -> int:
        return len(set(zip(*map(entries, columns), strict=True)))

    # "T" is more often a temperature than a time, so it is the last to be tried.
    named_t = [column for column in axes if labels[column].name == "T" and not labels[column].axis]
    others = [column for column in axes if column not in named_t]

    take([column for column in others if is_plain(labels[column])])
    for pair in _MAP_AXES:
        has_place = any(axis in chosen for axis in ("x", "y", "lon", "lat"))
        if not has_place and set(pair) <= set(axes.values()):
            take([column for column in others if axes[column] in pair])
    if not chosen:
        # A row of places, such as longitudes, may come with a depth or an age for each.
        on_map = [column for column in others if axes[column] not in ("z", "t")]
        take(on_map or others)

    for column in others + named_t:
        if axes[column] not in chosen:
            columns = list(chosen.values())
            if point_count([*columns, column]) > point_count(columns):
                take([column])
    return {axis: chosen[axis] for axis in AXES if axis in chosen}


def check_profile(coordinates: dict[str, Floats], labels: Sequence[Label]) -> None:
    """Refuse points that are scattered over a section, which would pass for a profile along x.

    No two of them have the same x, so their depths were not taken for an axis. But a profile that
    has a depth for each x comes in order.
    """
    depths = [label.name for label in labels if axis_of(label) == "z"]
    if len(coordinates) > 1 or "z" in coordinates or "t" in coordinates or not depths:
        return

    ((axis, along),) = coordinates.items()
    steps = np.diff(along)
    if (steps > 0).any() and (steps < 0).any():
        raise InputError(
            f"its points are scattered in {axis} and {depths[0]}. Put them on a grid first. If the "
            f"values depend on {axis} alone, sort the rows by it"
        )


def doubts_about_profile(coordinates: dict[str, Floats], labels: Sequence[Label]) -> list[str]:
    """A warning for a table such as "x, depth, value" that has only one row for each x.

    It may be a profile along x, or points that are scattered over a section and sorted by x. A
    table with still more columns is a list of many quantities, of which a depth is just one.
    """
    if len(coordinates) > 1 or len(labels) != 2:
        return []

    (axis,) = coordinates
    return [
        f"its column {label.name!r} was left out, since no two rows have the same {axis}. If the "
        f"values depend on it too, put them on a grid first. If they depend on {axis} alone, "
        "remove or rename that column"
        for label in labels
        if axis not in ("z", "t") and (is_depth(label) or says_age(label.name, label.unit))
    ]


def arrange_points(
    coordinates: dict[str, Floats], values: Floats, source_of: Callable[[int], str]
) -> tuple[dict[str, Floats], Floats]:
    """Arrange a list of points, which come in any order, as a grid.

    Args:
        coordinates: For each axis, in the order of `AXES`, the coordinate of every point.
        values: The value at every point.
        source_of: Says where the file has the point of a given index, as "line 7" does.

    Returns:
        The rising coordinates along each axis, and the values with a dimension for each axis.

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
        advice = "Give each point once, and name each axis x, y, z or t"
        if list(axes) == ["z"]:  # Models of the Earth's layers give both sides of a jump so.
            advice += ". For a jump, move one of the two a little, or give each layer a material"
        raise InputError(
            f"{source_of(first)} and {source_of(second)} both give the point {point}. {advice}"
        )

    shape = [len(lines) for lines in axes.values()]
    sizes = " × ".join(map(str, shape))
    if len(values) < _LEAST_FILLED_SHARE * math.prod(shape):
        raise InputError(
            f"its {len(values)} points are scattered: they have {sizes} different values of "
            f"{', '.join(axes)}. Put them on a grid first, as with GMT's `surface` or SciPy's "
            "`griddata`"
        )
    missing_count = math.prod(shape) - len(values)
    if missing_count > 0:
        point = describe_point(axes, _first_gap(grid_indices, shape))
        raise InputError(
            f"it lacks {missing_count} of the {sizes} points of its "
            f"grid, first {point}. Give a value, or NaN, for every combination of the "
            "coordinates; scattered points must be put on a grid first"
        )
    return axes, values[order].reshape(shape)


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
