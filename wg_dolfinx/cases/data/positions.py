"""The coordinates of a data file as positions of the case: lengths, depths and degrees.

The mesh's vertical points up, so a depth changes its sign. Longitudes and latitudes stay angles, in
degrees east and north. They are placed on the mesh later, by the case's `[coordinates]`.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.cases.data.conversion import ColumnRecord, Converted, convert_column
from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.labels import Angle, Label, angle_of, is_depth
from wg_dolfinx.text import fold
from wg_dolfinx.units import Dimension, UnitSystem

# Which way a file's vertical coordinate grows.
type Positive = Literal["up", "down"]

# No longitude or latitude is larger, in degrees. A grid that crosses the seam may go past 360.
_LARGEST_DEGREES = {"lon": 720.0, "lat": 90.0}
# Coordinates in single precision may miss a pole by this share.
_ROUND_OFF = 1e-6


def convert_lengths(
    numbers: Floats, label: Label, positive: Positive | None, units: UnitSystem
) -> Converted:
    """Turn a file's coordinates along x, y or z into the mesh's.

    Args:
        numbers: The file's numbers.
        label: What the file says of them.
        positive: Which way they grow, if the case says so.
        units: The units of the case.

    Raises:
        InputError: Their unit is no length, or their sign is in doubt.
    """
    is_down = positive == "down" if positive else _points_down(numbers, label)
    return convert_column(
        0.0 - numbers if is_down else numbers,  # Unlike `-numbers`, this leaves 0 without a sign.
        name=label.name,
        stated=label.unit,
        dimension=Dimension.LENGTH,
        units=units,
        exact=True,
        remark="depths" if is_down else "",
    )


def _points_down(numbers: Floats, label: Label) -> bool:
    if fold(label.positive) in ("up", "down"):
        return fold(label.positive) == "down"
    if is_depth(label) and numbers.max() <= 0:
        raise InputError(
            f'the depths {label.name!r} are negative. Add positive = "up" if they are heights, '
            'which are negative below the surface, and otherwise positive = "down"'
        )
    return is_depth(label)


def convert_angles(numbers: Floats, label: Label, axis: str) -> Converted:
    """Turn a file's coordinates along `lon` or `lat` into degrees east or north.

    Raises:
        InputError: Their unit is no angle, or they are too large.
    """
    angle = angle_of(label.unit) if label.unit else Angle(in_radians=False, towards="")
    if angle is None:
        raise InputError(
            f"{label.name!r} is named as an angle, but is in {label.unit!r}. Rename it x or y if "
            f'it is a length, and otherwise add units = {{ {axis} = "degrees" }}'
        )
    if angle.in_radians:
        numbers = np.degrees(numbers)
    if angle.towards in ("w", "s"):
        numbers = 0.0 - numbers

    largest = abs(numbers).max()
    if largest > _LARGEST_DEGREES[axis] * (1 + _ROUND_OFF):
        raise InputError(
            f"{label.name!r} reaches {largest:g} degrees, which no {axis} does. Check the names "
            "and the order of the axes"
        )
    stated = "rad" if angle.in_radians else "degrees"
    record = ColumnRecord(label.name, stated, None, float(numbers.min()), float(numbers.max()))
    return Converted(numbers, record)
