"""Where the nodes of an Abaqus model lie.

Up to three maps act on the coordinates of a `*NODE` line, in this order:

1. Its parameter `SYSTEM` may say that they are cylindrical or spherical.
2. The last `*SYSTEM` keyword before it may give them an origin and axes of their own.
3. The `*INSTANCE` that it belongs to may shift and turn the whole part.

All arrays of points are by point and axis, with three axes. Angles are in degrees.

A `Keyword` is a line such as `*NODE, SYSTEM=C`, with its `parameters` and the data `lines` below
it. Its `rows` are those lines split into fields, and its `filled_rows` leave out the empty ones.
`reals(row, n)` gives the first n numbers of a row, with 0 for any that are missing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.formats.abaqus.deck import Keyword
from wg_dolfinx.meshes.formats.abaqus.fields import integer, reals


class Nodes(NamedTuple):
    """The numbers by which the file knows some nodes, and their global coordinates."""

    labels: list[int]
    points: Floats


def read_nodes(keyword: Keyword, system: Keyword | None, instance: Keyword | None) -> Nodes:
    """Read a `*NODE`, given the `*SYSTEM` that is in force and the `*INSTANCE` that it is in."""
    rows = keyword.filled_rows()  # Each is a label, and then the coordinates.
    coordinates = np.array([reals(row[1:], 3) for row in rows]).reshape(-1, 3)
    points = _cartesian(coordinates, keyword.parameters.get("SYSTEM", "R"))
    labels = [integer(row[0]) for row in rows]

    if system is not None and system.lines:  # One with no data restores the global axes.
        points = _from_local_axes(points, system)
    if instance is not None and labels:
        points = _placed(points, instance)
    return Nodes(labels, points)


def _cartesian(coordinates: Floats, system_name: str) -> Floats:
    """Points from rectangular ("R"), cylindrical ("C") or spherical ("S") coordinates.

    Cylindrical ones are (radius, azimuth, z), and spherical ones (distance, azimuth, elevation).
    """
    letter = system_name.upper()[:1]
    if letter == "R":
        return coordinates

    if letter == "C":
        radius = coordinates[:, 0]
        z = coordinates[:, 2]
    elif letter == "S":
        elevation = np.radians(coordinates[:, 2])  # The angle above the xy plane.
        radius = coordinates[:, 0] * np.cos(elevation)
        z = coordinates[:, 0] * np.sin(elevation)
    else:
        raise InputError("The SYSTEM of a *NODE line must be R, C or S.")
    azimuth = np.radians(coordinates[:, 1])
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])


def _from_local_axes(points: Floats, system: Keyword) -> Floats:
    """Global coordinates from those in a `*SYSTEM`.

    Its first line has the origin, and perhaps a point on the local x axis. A second line has a
    point in the local xy plane. Without that line, the z axis stays as it is.
    """
    rows = system.rows()
    origin, point_on_x_axis = np.reshape(reals(rows[0], 6), (2, 3))
    has_only_origin = len(rows[0]) <= 3
    if has_only_origin:
        return points + origin

    x_direction = point_on_x_axis - origin
    if len(rows) > 1:
        point_in_plane = np.array(reals(rows[1], 3))
        z_axis = np.cross(x_direction, point_in_plane - origin)
    else:
        z_axis = np.array([0.0, 0.0, 1.0])
    y_axis = np.cross(z_axis, x_direction)
    if not y_axis.any():
        raise InputError("The points of a *SYSTEM do not span its axes.")
    # With only one line, `x_direction` may have a part along z. This takes that part out.
    x_axis = np.cross(y_axis, z_axis)

    axes = np.array([x_axis, y_axis, z_axis])
    unit_axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    return origin + points @ unit_axes


def _placed(points: Floats, instance: Keyword) -> Floats:
    """Move the points of a part as the data lines of an `*INSTANCE` say.

    A first line of up to three numbers is a shift. A line of seven is a rotation: two points on
    its axis, and the angle.
    """
    from scipy.spatial.transform import Rotation  # Here, since SciPy is slow to import.

    for position, row in enumerate(instance.rows()):
        values = np.array(reals(row, 7))
        angle = values[6]
        if position == 0 and len(row) <= 3:
            points = points + values[:3]
        elif angle != 0:
            origin = values[:3]
            axis = values[3:6] - origin
            if not axis.any():
                raise InputError(f"The instance {instance.required('NAME')} turns about no axis.")
            rotation = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True)
            points = origin + rotation.apply(points - origin)
    return points
