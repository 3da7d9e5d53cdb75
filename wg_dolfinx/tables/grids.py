"""Values on a grid in some of x, y, z and t, from a text table or a netCDF file."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.columns import Columns, read_columns
from wg_dolfinx.tables.netcdf import Variable, is_netcdf, read_netcdf
from wg_dolfinx.tables.packing import unit_of, unpacked
from wg_dolfinx.text import find_name, fold, nearest, quoted

type Array = NDArray[np.float64]
type Gridded = tuple[dict[str, Array], Array, dict[str, str]]

_AXES = "xyzt"
_TIME = {"time", "zeit", "temps", "tiempo", "tempo"}


def read_grid(path: Path, variable: str) -> Gridded:
    """Read one variable on a grid.

    Args:
        path: A text table with a row for each point, in any order, or a netCDF file.
        variable: The name of the column or the variable.

    Returns:
        `(axes, values, units)`. `axes` has the rising coordinates of those of x, y, z and t that
        the file has, in this order, and `values` has a dimension for each. `units` has the units
        that the file states, under the axes' names and under `variable`. An axis may have only
        one point. Where `variable` is itself the name of an axis, that is not an axis.

    Raises:
        InputError: If the variable or the axes are not found, or a point is missing or repeated.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "ice.csv")
        ...     _ = path.write_text("x [km];ice [m]\\n10;0,5\\n0;2")
        ...     read_grid(path, "ice")
        ({'x': array([ 0., 10.])}, array([2. , 0.5]), {'x': 'km', 'ice': 'm'})
    """
    if is_netcdf(path):
        with named(str(path)):
            axes, values, units = _from_netcdf(read_netcdf(path), variable)
    else:
        table = read_columns(path, lambda h: _axis(h.name) or fold(h.name) == fold(variable))
        with named(str(path)):
            axes, values, units = _from_table(table, variable)
    return axes, values, {name: unit for name, unit in units.items() if unit}


def _axis(name: str) -> str | None:
    name = fold(name)
    return "t" if name in _TIME else name if name in tuple(_AXES) else None


def _point(names: Iterable[str], coordinates: Iterable[float]) -> str:
    return ", ".join(f"{n} = {c:.12g}" for n, c in zip(names, coordinates, strict=True))


def _from_table(table: Columns, variable: str) -> Gridded:
    headings = table.headings
    names = [h.text if h.text == variable else h.name for h in headings]
    if not any(names):
        raise InputError(f"it has no header. Add one that names the columns, as in x,y,{variable}")
    found = find_name(variable, dict.fromkeys(names))
    if found is None:
        raise InputError(
            f"it has no column {variable!r}. {nearest(variable, filter(None, names))}. "
            "Name the one to read with `variable`"
        )
    if names.count(found) > 1:
        raise InputError(f"it has {names.count(found)} columns named {found!r}. Rename all but one")
    columns: dict[str, int] = {}
    for axis in _AXES:
        matches = [
            i for i, name in enumerate(names) if name not in (found, "T") and _axis(name) == axis
        ]
        if len(matches) > 1:
            raise InputError(f"{quoted(names[i] for i in matches)} all name the axis {axis}")
        if matches:
            columns[axis] = matches[0]
    # T is usually a temperature. It is the time only where the other axes leave points repeated.
    if "t" not in columns and "T" in names and found != "T":
        distinct = set(zip(*map(table.texts, columns.values()), strict=True))
        if len(distinct) < len(table.rows):
            columns["t"] = names.index("T")
    if not columns or variable in columns:
        raise InputError(
            f"it needs a column named x, y, z or t besides {found!r}, but has {quoted(names)}"
        )
    *coordinates, values = table.values([*columns.values(), names.index(found)])
    axes, values = _arranged(
        dict(zip(columns, coordinates, strict=True)), values, lambda i: f"line {table.rows[i].line}"
    )
    units = {name: headings[index].unit for name, index in columns.items()}
    return axes, values, units | {variable: headings[names.index(found)].unit}


def _arranged(
    points: dict[str, Array], values: Array, where: Callable[[int], str]
) -> tuple[dict[str, Array], Array]:
    """A list of points, as a grid."""
    axes, indices = {}, []
    for name, coordinates in points.items():
        distinct = np.unique(coordinates)
        # 0.3 and 0.30000000000000004 are one line of the grid.
        axes[name] = distinct[np.diff(distinct, prepend=-np.inf) > 1e-14 * abs(distinct).max()]
        indices.append(np.searchsorted(axes[name], coordinates, side="right") - 1)
    order = np.lexsort(indices[::-1])
    ranked = np.array(indices)[:, order]
    for repeat in np.flatnonzero(~np.diff(ranked).any(axis=0))[:1]:
        first, second = order[repeat : repeat + 2]
        raise InputError(
            f"{where(first)} and {where(second)} both give the point "
            f"{_point(points, (c[first] for c in points.values()))}. Give each point once, and "
            "name each axis x, y, z or t"
        )
    shape = [len(axis) for axis in axes.values()]
    if len(values) < (size := math.prod(shape)):
        complete = np.array(np.unravel_index(np.arange(len(values) + 1), shape))
        gap = np.append((ranked != complete[:, :-1]).any(axis=0), True).argmax()
        missing = (axis[i] for axis, i in zip(axes.values(), complete[:, gap], strict=True))
        raise InputError(
            f"it lacks {size - len(values)} of the {' × '.join(map(str, shape))} points of its "
            f"grid, first {_point(axes, missing)}. Give a value for every combination of the "
            "coordinates; scattered points must be put on a grid first"
        )
    return axes, values[order].reshape(shape)


def _from_netcdf(variables: dict[str, Variable], variable: str) -> Gridded:
    found = find_name(variable, variables)
    if found is None:
        raise InputError(
            f"it has no variable {variable!r}. {nearest(variable, variables)}. "
            "Name the one to read with `variable`"
        )
    data = variables.pop(found)
    values = unpacked(found, data)
    points: dict[str, Array] = {}
    units = {variable: unit_of(data)}
    for dimension, size in zip(data.dimensions, values.shape, strict=True):
        along = _axes_along(dimension, size, variables)
        if (len(along) > 1 and values.ndim > 1) or along.keys() & {*points, variable}:
            raise InputError(f"the axes of {found!r} are not distinct. Name them x, y, z and t")
        for axis, name in along.items():
            points[axis] = unpacked(name, variables[name], is_axis=True)
            units[axis] = unit_of(variables[name])
            if not np.isfinite(points[axis]).all():
                raise InputError(f"the coordinates {name!r} have missing values")
    if not points or not values.size:
        raise InputError(f"{found!r} has no values along x, y, z or t")
    if len(points) > values.ndim:  # a list of points
        points = {axis: points[axis] for axis in _AXES if axis in points}
        axes, values = _arranged(points, values, lambda index: f"entry {index}")
    else:
        axes, values = _sorted(points, values.reshape([len(axis) for axis in points.values()]))
    if len(gaps := np.argwhere(~np.isfinite(values))):
        first = (axis[i] for axis, i in zip(axes.values(), gaps[0], strict=True))
        raise InputError(
            f"{found!r} has no value at {len(gaps)} of its {values.size} points, first at "
            f"{_point(axes, first)}. Fill them in, or cut the grid to where it has values"
        )
    return axes, values, units


def _axes_along(dimension: str, size: int, variables: dict[str, Variable]) -> dict[str, str]:
    """The names of the variables that give coordinates along a dimension, by axis."""
    along = {name: v for name, v in variables.items() if v.dimensions == (dimension,)}
    axes = {}
    for name, candidate in along.items():
        attributes = {key: fold(str(value)) for key, value in candidate.attributes.items()}
        axis = _axis(name) if name != "T" or name == dimension else None
        # An angle is no length, and a depth has the wrong sign.
        if re.match("degree", attributes.get("units", "")):
            continue
        if not axis and attributes.get("positive") != "down":
            axis = _axis(attributes.get("axis", ""))
        if axis and (axis not in axes or name == dimension):
            axes[axis] = name
    if dimension in axes.values():
        return {axis: name for axis, name in axes.items() if name == dimension}
    if not axes and size > 1:
        raise InputError(
            f"the dimension {dimension!r} has no coordinates named x, y, z or t. Add or rename "
            "them. Longitudes, latitudes and depths must first be turned into the mesh's x, y and z"
        )
    return axes


def _sorted(points: dict[str, Array], values: Array) -> tuple[dict[str, Array], Array]:
    """A grid with its dimensions in the order x, y, z, t, and rising along each."""
    names = [axis for axis in _AXES if axis in points]
    values = values.transpose([list(points).index(axis) for axis in names])
    axes = {}
    for position, name in enumerate(names):
        order = np.argsort(points[name])
        axes[name], values = points[name][order], values.take(order, axis=position)
        for repeat in axes[name][1:][np.diff(axes[name]) == 0][:1]:
            raise InputError(f"it gives {_point(name, [repeat])} twice. Give each point once")
    return axes, values
