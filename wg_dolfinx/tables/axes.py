"""A grid as a file gives it, and how its values are put in order along its axes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.ages import is_age
from wg_dolfinx.tables.labels import AXES, Label, since_date

type Floats = NDArray[np.float64]

# Fewer times than this may well be in falling order by chance.
_LEAST_COUNTDOWN = 3


@dataclass(frozen=True)
class GridValues:
    """One variable on a grid, in the file's own units and signs.

    Attributes:
        axes: The rising coordinates along each axis that the grid has, in the order of `AXES`.
            An axis may have only one point.
        values: An array with a dimension for each of `axes`. NaN marks a gap.
        label: What the file says of the values.
        axis_labels: What it says of each axis.
        edges: For each axis whose values stand for cells, the lowest and the highest cell edge.
        grid_mapping: CF's attributes for the map projection of x and y, if the file has them.
        doubts: What may have been misread.
    """

    axes: dict[str, Floats]
    values: Floats
    label: Label
    axis_labels: dict[str, Label]
    edges: dict[str, Floats] = field(default_factory=dict)
    grid_mapping: dict[str, object] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)


def labels_by_order(labels: dict[str, Label], coordinates: dict[str, Floats]) -> dict[str, Label]:
    """The axes' labels, with what the order of the file's `coordinates` adds to them.

    A unit such as "ka" only hints at ages. If the file also counts down in it, they are ages. A
    countdown in any other unit is only a hint.
    """
    time = labels.get("t")
    if time is None or since_date(time.unit):
        return labels

    distinct, first_seen = np.unique(coordinates["t"], return_index=True)
    counts_down = distinct[-1] > 0 and (np.diff(first_seen) < 0).all()
    if counts_down and is_age(time.name, time.unit):
        time = time._replace(positive="down")
    elif counts_down and len(distinct) >= _LEAST_COUNTDOWN:
        time = time._replace(counts_down=True)
    return labels | {"t": time}


def pixel_edges(centres: Floats) -> Floats:
    """The two outer edges of a row of at least two cells, from their rising centres."""
    widths = np.diff(centres)
    return np.array([centres[0] - widths[0] / 2, centres[-1] + widths[-1] / 2])


def describe_point(coordinates: dict[str, Floats], indices: Iterable[int]) -> str:
    """A text such as "x = 0, t = 2", from an index into the coordinates along each axis."""
    pairs = zip(coordinates, indices, strict=True)
    return ", ".join(f"{axis} = {coordinates[axis][index]:.12g}" for axis, index in pairs)


def arrange_array(
    coordinates: dict[str, Floats], values: Floats
) -> tuple[dict[str, Floats], Floats]:
    """Sort an array's dimensions into the order of `AXES`, and make each one rise.

    Args:
        coordinates: The coordinates along each dimension of `values`, in the array's order.
        values: The array.

    Returns:
        The rising coordinates along each axis, and the values in that order.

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
        if (np.diff(order) != 1).any():  # A large array is copied only if it must be.
            values = values.take(order, axis=dimension)
    return axes, values
