"""A field from a data file, such as the thickness of ice in x and t, in the units of the case.

The file gives values on a rectangular grid, and may state a unit for each axis and for the values.
A stated unit is used, or it is an error. Numbers with no unit are in the case's units already.

The *case* is the problem that a user's TOML file describes.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.cases.data.conversion import ColumnRecord, convert_column
from wg_dolfinx.cases.data.grid_axes import Axis, convert_axis, held_to_edges
from wg_dolfinx.cases.data.reading import Outside, Reading
from wg_dolfinx.cases.data.stated_units import doubts_about_description, obeyed_unit, unit_of_values
from wg_dolfinx.cases.data.temperatures import doubts_about_offset
from wg_dolfinx.cases.data.times import has_model_calendar
from wg_dolfinx.errors import named
from wg_dolfinx.expressions.coordinates import Coordinates
from wg_dolfinx.expressions.grid import Grid
from wg_dolfinx.tables.axes import GridValues
from wg_dolfinx.tables.grids import read_grid
from wg_dolfinx.tables.labels import is_vertical, since_date
from wg_dolfinx.units import UnitSystem


@dataclass
class GriddedData:
    """A field on a grid. The checksum stands for the arrays when two fields are compared.

    Attributes:
        name: Its name in formulas.
        checksum: A digest of the axes and the values.
        outside: What holds beyond the grid: "nearest", a number, or None for an error.
        axes: The rising coordinates along some of x, y, lon, lat, z and t.
        values: An array with a dimension for each axis. NaN marks a gap.
        unit: The unit that is stated for the values, if one is.
        has_vertical: Whether z is stated to be the vertical, which a 2D mesh calls y.
        epoch: Such as "since 2000-01-01", if its times count from a date.
        grid_mapping: CF's attributes for the map projection of x and y, if the file has them.
        coordinates: Where the mesh lies on the Earth, for a field with `lon` or `lat`.
        columns: How each axis was read, and then the values.
        doubts: What may have been misread.
        obeyed: What the file states that has altered its numbers, each with the key to ignore it.
    """

    name: str
    checksum: str
    outside: Outside | None
    axes: dict[str, Floats] = field(compare=False)
    values: Floats = field(compare=False)
    unit: str | None = field(compare=False)
    has_vertical: bool = field(default=False, compare=False)
    epoch: str = field(default="", compare=False)
    grid_mapping: dict[str, object] = field(default_factory=dict, compare=False)
    coordinates: Coordinates | None = field(default=None, compare=False)
    columns: list[ColumnRecord] = field(default_factory=list, compare=False)
    doubts: list[str] = field(default_factory=list, compare=False)
    obeyed: dict[str, str] = field(default_factory=dict, compare=False)

    @cached_property
    def grid(self) -> Grid:
        """The field as a function, which interpolates in NumPy and in UFL."""
        return Grid(
            self.axes,
            self.values,
            outside=self.outside,
            name=self.name,
            coordinates=self.coordinates,
        )

    def in_dimension(self, dimension: int) -> Self:
        """The field for a mesh of this dimension. In a 2D section, its vertical is y."""
        if dimension == 3 or not self.has_vertical or "y" in self.axes:
            return self
        axes = {"y" if axis == "z" else axis: lines for axis, lines in self.axes.items()}
        return replace(self, axes=axes)

    def doubt_about_extent(self, low: Floats, high: Floats) -> str | None:
        """A warning if a mesh with these corners misses the grid, so that only `outside` holds."""
        mesh_axes = list("xyz"[: len(low)])
        if self.coordinates:
            mesh_axes[-1] = "z"  # A field in degrees calls the vertical z, also in a section.

        for axis, mesh_low, mesh_high in zip(mesh_axes, low, high, strict=True):
            lines = self.axes.get(axis)
            if lines is not None and (lines[-1] <= mesh_low or lines[0] >= mesh_high):
                return (
                    f"data.{self.name}: the grid has {axis} from {lines[0]:g} to {lines[-1]:g} and "
                    f"the mesh from {mesh_low:g} to {mesh_high:g}, so only the rule for `outside` "
                    "holds. Check the grid's units and origin, and `positive` if it has depths"
                )
        return None

    def warnings(self, has_units_table: bool) -> list[str]:
        """Doubts about the file, given whether the case has a `[units]` table."""
        doubts = list(self.doubts)
        rescaled = dict.fromkeys(column.stated for column in self.columns if column.is_rescaled)
        if rescaled and not has_units_table:
            doubts.append(
                f"numbers in {', '.join(rescaled)} were converted to m, Pa, s and K, as the case "
                "has no [units]. Add that table to say what the case is in"
            )
        return [f"data.{self.name}: {doubt}" for doubt in doubts]


def read_gridded(path: Path, name: str, reading: Reading, units: UnitSystem) -> GriddedData:
    """Read a field, and convert it to the units of the case.

    Args:
        path: A text table or a netCDF file.
        name: The field's name in formulas.
        reading: What the case says of the file.
        units: The units of the case.

    Raises:
        InputError: The file cannot be read, or what it says of its numbers cannot be used.
    """
    # The values' unit may be given under the field's name, as well as under the file's for them.
    given_units = {
        reading.variable if key == name else key: unit for key, unit in reading.units.items()
    }
    grid = read_grid(path, reading.variable, given_units)

    with named(str(path)):
        # An axis with one point, such as z = 0, says only that nothing varies along it.
        varying = [axis for axis, lines in grid.axes.items() if len(lines) > 1]
        reading.check_against(varying)

        unit = unit_of_values(grid, name, units)
        values, record = convert_column(
            grid.values.squeeze(), name=reading.variable, stated=unit, dimension=None, units=units
        )
        doubts = grid.doubts + doubts_about_description(grid.label, name, units)
        names = [name, grid.label.name, grid.label.long_name, grid.label.standard_name]
        doubts += doubts_about_offset(unit, grid.values, names, units)
        axes = [convert_axis(grid, axis, reading, units) for axis in varying]

    # Ages and depths have changed their sign, so they fall.
    values = np.flip(values, tuple(i for i, axis in enumerate(axes) if axis.was_falling))
    lines = {axis.name: axis.lines for axis in axes}
    return GriddedData(
        name=name,
        checksum=_checksum(lines, values),
        outside=reading.outside,
        axes={axis.name: axis.lines_to_edges for axis in axes},
        values=held_to_edges(values, axes),
        unit=unit or None,
        has_vertical="z" in lines and bool(reading.positive or is_vertical(grid.axis_labels["z"])),
        epoch=since_date(grid.axis_labels["t"].unit) if "t" in lines else "",
        grid_mapping=grid.grid_mapping,
        columns=[*(axis.record for axis in axes), record],
        doubts=doubts + [doubt for axis in axes for doubt in axis.doubts],
        obeyed=_obeyed(grid, reading, axes) | obeyed_unit(record, key=name),
    )


def _obeyed(grid: GridValues, reading: Reading, axes: list[Axis]) -> dict[str, str]:
    """What a file states of its axes that has altered them, each with the key to ignore it."""
    obeyed = {}
    for axis in axes:
        label = grid.axis_labels[axis.name]
        if axis.name == "t" and has_model_calendar(label) and not reading.calendar:
            obeyed[f"the calendar {label.calendar}"] = 'calendar = "standard"'
        if axis.name in ("y", "z") and axis.was_falling and not reading.positive:
            obeyed[f"that {label.name} points down"] = 'positive = "up"'
        obeyed |= obeyed_unit(axis.record, key=axis.name)
    return obeyed


def _checksum(axes: Mapping[str, Floats], values: Floats) -> str:
    """A digest of the numbers. Checkpoints store it, so the way it is made must not change."""
    axis_names = "".join(axes)
    digest = hashlib.sha256(axis_names.encode())
    for array in [*axes.values(), values]:
        digest.update(repr(array.shape).encode())
        with_one_nan = np.where(np.isnan(array), np.nan, array)  # A NaN has many patterns of bits.
        digest.update(np.ascontiguousarray(with_one_nan, "<f8").tobytes())
    return digest.hexdigest()
