"""Values on a grid from a netCDF file.

Three layouts are read: an array with an axis for each dimension, a list of points, whose one
dimension has several axes, and the flat array of `old_gmt`. Only the variable that is asked for and
its coordinates are loaded.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.axes import GridValues, arrange_array, labels_by_order, pixel_edges
from wg_dolfinx.tables.labels import label_of, with_unit_from
from wg_dolfinx.tables.netcdf import NetcdfFile
from wg_dolfinx.tables.netcdf_axes import Coordinate, Surroundings
from wg_dolfinx.tables.old_gmt import is_old_gmt, read_old_gmt
from wg_dolfinx.tables.packing import unpacked
from wg_dolfinx.tables.point_lists import arrange_points
from wg_dolfinx.tables.reader_process import ReaderProcess
from wg_dolfinx.text import find_name, fold, nearest, quoted


def read_netcdf_grid(path: Path, variable: str, units: Mapping[str, str]) -> GridValues:
    """Read the array named `variable`. The arguments are those of `read_grid`."""
    with named(str(path)), ReaderProcess() as process:
        file = NetcdfFile(path, process)
        if is_old_gmt(file):
            return read_old_gmt(file, variable, units)
        return _grid(file, variable, units)


def _grid(file: NetcdfFile, variable: str, units: Mapping[str, str]) -> GridValues:
    path = _find_variable(file, variable)
    header = file.headers[path]
    axis_units = {key: unit for key, unit in units.items() if key != variable}
    surroundings = Surroundings(file, path, axis_units)

    # Nothing varies along a dimension of length 1, so it needs no coordinates.
    sizes = zip(header.dimensions, header.shape, strict=True)
    dimensions = [dimension for dimension, size in sizes if size > 1]
    if not dimensions or 0 in header.shape:
        raise InputError(f"{path!r} has fewer than two values. Write a single value in the case")
    if len(dimensions) == 1:
        coordinates = surroundings.coordinates_of_points(dimensions[0])
    else:
        coordinates = [surroundings.coordinate_along(dimension) for dimension in dimensions]
    _check_distinct(coordinates)

    values = unpacked(path, *file.load(path)).squeeze()
    labels = {coordinate.axis: coordinate.label for coordinate in coordinates}
    positions = {coordinate.axis: coordinate.positions for coordinate in coordinates}
    if len(coordinates) > len(dimensions):
        axes, values = arrange_points(positions, values, source_of=lambda point: f"entry {point}")
    else:
        axes, values = arrange_array(positions, values)

    edges = {each.axis: each.edges for each in coordinates if each.edges is not None}
    # GMT marks a grid of pixels so. Its coordinates are then the centres of the pixels.
    if np.array_equal((file.attributes | header.attributes).get("node_offset", 0), 1):
        on_map = [axis for axis in axes if axis not in ("z", "t") and len(axes[axis]) > 1]
        edges = {axis: pixel_edges(axes[axis]) for axis in on_map} | edges

    # The attribute names a variable. In its long form, as in "crs: x y", that is the first word.
    mapping_name = str(header.attributes.get("grid_mapping", "")).split(":")[0].strip()
    mapping_path = surroundings.paths.get(mapping_name)
    return GridValues(
        axes,
        values,
        label=with_unit_from(units, label_of(variable, header.attributes), is_axis=False),
        axis_labels=labels_by_order(labels, positions),
        edges=edges,
        grid_mapping=dict(file.headers[mapping_path].attributes) if mapping_path else {},
    )


def _find_variable(file: NetcdfFile, variable: str) -> str:
    """A variable's path. Its groups may be left out if no other variable has its name."""
    path = find_name(variable.lstrip("/"), file.headers)
    if path is not None:
        return path

    paths = [path for path in file.headers if fold(path.rpartition("/")[2]) == fold(variable)]
    if len(paths) > 1:
        raise InputError(f"{variable!r} could be any of {quoted(paths)}. Name one with `variable`")
    if not paths:
        arrays = [
            path
            for path, header in file.headers.items()
            if header.dimensions not in ((), (path.rpartition("/")[2],))
        ]
        raise InputError(
            f"it has no variable {variable!r}. {nearest(variable, arrays)}. "
            "Name the one to read with `variable`"
        )
    return paths[0]


def _check_distinct(coordinates: list[Coordinate]) -> None:
    for coordinate in coordinates:
        names = [other.label.name for other in coordinates if other.axis == coordinate.axis]
        if len(names) > 1:
            raise InputError(
                f"{quoted(names)} all name the axis {coordinate.axis}. Name them x, y, z and t"
            )
