"""Values on a grid from a netCDF file.

A netCDF array has named *dimensions*. A *coordinate variable* is an array along one dimension that
gives the positions on one of the axes x, y, z and t. Two layouts are read: an array with an axis
for each dimension, and a list of points, whose one dimension has several coordinate variables.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.axes import (
    AXES,
    Floats,
    GridValues,
    axis_named,
    grid_from_array,
    grid_from_points,
)
from wg_dolfinx.tables.netcdf import Variable, read_netcdf
from wg_dolfinx.tables.packing import unit_of, unpacked
from wg_dolfinx.text import find_name, fold, nearest


def read_netcdf_grid(path: Path, variable: str) -> GridValues:
    """Read the array named `variable`. A unit that the file does not state is an empty text."""
    with named(str(path)):
        variables = read_netcdf(path)
        name = find_name(variable, variables)
        if name is None:
            raise InputError(
                f"it has no variable {variable!r}. {nearest(variable, variables)}. "
                "Name the one to read with `variable`"
            )
        return _grid(variables, name, variable)


def _grid(variables: dict[str, Variable], name: str, requested_name: str) -> GridValues:
    """One of a file's variables on its grid.

    Args:
        variables: All the file's variables.
        name: The name of the one to read, as the file spells it.
        requested_name: The same name as the caller spelled it, under which its unit is returned.
    """
    data = variables[name]
    others = {key: other for key, other in variables.items() if key != name}
    values = unpacked(name, data)  # Scaled as the attributes say, with NaN where one is missing.

    coordinates: dict[str, Floats] = {}
    units = {requested_name: unit_of(data)}
    for dimension, size in zip(data.dimensions, values.shape, strict=True):
        sources = _coordinate_variables(dimension, size, others)

        # Several axes along one dimension make a list of points, which has no other dimension.
        shares_dimension = len(sources) > 1 and values.ndim > 1
        # The variable itself may be named after an axis, as a height "z" is. That axis is taken.
        repeats_axis = any(axis in coordinates or axis == requested_name for axis in sources)
        if shares_dimension or repeats_axis:
            raise InputError(f"the axes of {name!r} are not distinct. Name them x, y, z and t")

        for axis, source in sources.items():
            coordinates[axis] = unpacked(source, others[source], is_axis=True)
            units[axis] = unit_of(others[source])
            if not np.isfinite(coordinates[axis]).all():
                raise InputError(f"the coordinates {source!r} have missing values")
    if not coordinates or not values.size:
        raise InputError(f"{name!r} has no values along x, y, z or t")

    is_list_of_points = len(coordinates) > values.ndim
    if is_list_of_points:
        in_order = {axis: coordinates[axis] for axis in AXES if axis in coordinates}
        return grid_from_points(in_order, values, units, source_of=lambda point: f"entry {point}")

    # This drops the dimensions of length 1 that have no coordinates.
    values = values.reshape([len(along) for along in coordinates.values()])
    return grid_from_array(coordinates, values, units)


def _coordinate_variables(
    dimension: str, size: int, variables: dict[str, Variable]
) -> dict[str, str]:
    """For each axis that has coordinates along a dimension, the name of their variable.

    An example is {"x": "X"}. A list of points has several axes. A dimension of length 1 may have
    none.
    """
    sources: dict[str, str] = {}
    for name, variable in variables.items():
        if variable.dimensions != (dimension,):
            continue
        axis = _axis_of(name, variable)
        if axis is None:
            continue
        if name == dimension:
            return {axis: name}  # By netCDF's convention, this is the dimension's own coordinate.
        sources.setdefault(axis, name)

    if not sources and size > 1:
        raise InputError(
            f"the dimension {dimension!r} has no coordinates named x, y, z or t. Add or rename "
            "them. Longitudes, latitudes and depths must first be turned into the mesh's x, y and z"
        )
    return sources


def _axis_of(name: str, variable: Variable) -> str | None:
    """The axis that a variable of one dimension gives, by its name or its attribute `axis`."""
    # `fold` makes letter case not matter, and `axis_named` gives x, y, z, t or `None`.
    attributes = {key: fold(str(value)) for key, value in variable.attributes.items()}
    if attributes.get("units", "").startswith("degree"):
        return {"e": "lon", "n": "lat"}.get(attributes["units"].split()[-1][0], axis_named(name))

    # "T" is the time only if it is the coordinate of a dimension that is also called "T".
    is_temperature = name == "T" and variable.dimensions != ("T",)
    if axis_named(name) and not is_temperature:
        return axis_named(name)

    if attributes.get("positive") == "down":
        return None  # A depth has the wrong sign.
    return axis_named(attributes.get("axis", ""))
