"""Values on a grid from a text table, which has a column for each axis and a row for each point."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.axes import GridValues, labels_by_order
from wg_dolfinx.tables.columns import Columns, read_columns
from wg_dolfinx.tables.comments import attributes_of_columns
from wg_dolfinx.tables.headings import Heading
from wg_dolfinx.tables.labels import Label, axis_of, label_of, with_unit_from
from wg_dolfinx.tables.netcdf import Variable
from wg_dolfinx.tables.packing import unpacked
from wg_dolfinx.tables.point_lists import (
    arrange_points,
    check_profile,
    choose_axes,
    doubts_about_profile,
)
from wg_dolfinx.text import find_name, fold, nearest, quoted

_START_OF_RASTER = re.compile(rb"\s*(?:ncols\s+\d+|dsaa)\s*$", re.IGNORECASE)


def read_text_grid(path: Path, variable: str, units: Mapping[str, str]) -> GridValues:
    """Read the column named `variable`. The arguments are those of `read_grid`."""

    def is_expected(heading: Heading) -> bool:
        return axis_of(Label(heading.name)) is not None or fold(heading.name) == fold(variable)

    with named(str(path)):
        _check_not_raster(path)
    table = read_columns(path, is_expected, needs_header=False)
    with named(str(path)):
        return _grid(table, variable, units)


def _check_not_raster(path: Path) -> None:
    """Refuse the text grids of ESRI and Surfer, whose rows are those of a map."""
    with suppress(OSError), path.open("rb") as file:  # `read_columns` reports a file's troubles.
        if _START_OF_RASTER.match(file.readline(80)):
            raise InputError(
                "it is a raster in ESRI's or Surfer's format. Make it netCDF, as with "
                "`gdal_translate -of netCDF` or `gmt grdconvert`"
            )


def _grid(table: Columns, variable: str, units: Mapping[str, str]) -> GridValues:
    names = _names(table, variable)
    value_column = _value_column(names, variable)
    attributes = attributes_of_columns(names, table.titles)

    def label_at(column: int, name: str) -> Label:
        label = label_of(name, attributes[column])
        return label._replace(unit=table.headings[column].unit or label.unit)

    others = [column for column in range(len(names)) if column != value_column]
    axis_units = {key: unit for key, unit in units.items() if key != variable}
    labels = [with_unit_from(axis_units, label_at(column, names[column])) for column in others]
    positions = choose_axes(labels, entries=lambda position: table.texts(others[position]))
    if not positions:
        raise InputError(
            f"it needs a column named x, y, z or t besides {names[value_column]!r}, or lon, lat, "
            f"depth or age, but has {quoted(names)}"
        )

    axis_columns = [others[position] for position in positions.values()]
    numbers = table.values([*axis_columns, value_column], gaps=True)  # (column, row)
    if np.isnan(numbers[:-1]).any():
        table.values(axis_columns)  # This refuses the first gap among the coordinates.
    coordinates = dict(zip(positions, numbers[:-1], strict=True))
    check_profile(coordinates, labels)

    # Comments may name a number that marks a gap, just as netCDF's attributes do.
    values = unpacked(variable, Variable(("row",), numbers[-1], attributes[value_column]))
    axes, values = arrange_points(coordinates, values, source_of=table.place)
    axis_labels = {axis: labels[position] for axis, position in positions.items()}
    return GridValues(
        axes,
        values,
        label=with_unit_from(units, label_at(value_column, variable), is_axis=False),
        axis_labels=labels_by_order(axis_labels, coordinates),
        doubts=doubts_about_profile(coordinates, labels),
    )


def _names(table: Columns, variable: str) -> list[str]:
    """The name of each column. Three columns with no header are the usual "xyz" file of a map."""
    # The variable may be given by its whole heading, such as "ice_m", as well as by its name.
    names = [variable if heading.text == variable else heading.name for heading in table.headings]
    if any(names):
        return names

    xyz = ["x", "y", variable]
    if len(names) != len(xyz):
        raise InputError(
            f"it has no header, and its {len(names)} columns are not the x, y and value of a map. "
            f"Add a line that names them, as in x,y,t,{variable}"
        )
    return xyz


def _value_column(names: list[str], variable: str) -> int:
    """The position of the one column that `variable` names."""
    distinct_names = dict.fromkeys(names)
    name = find_name(variable, distinct_names)
    if name is None:
        raise InputError(
            f"it has no column {variable!r}. {nearest(variable, filter(None, names))}. "
            "Name the one to read with `variable`"
        )
    if names.count(name) > 1:
        raise InputError(f"it has {names.count(name)} columns named {name!r}. Rename all but one")
    return names.index(name)
