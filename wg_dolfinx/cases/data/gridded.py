"""A field from a data file, such as the thickness of ice in x and t, in the units of the case.

The file gives values on a rectangular grid, and may state a unit for each axis and for the values.
Numbers with a known unit are converted. All others are taken to be in the case's units already.

The *case* is the problem that a user's TOML file describes. A unit's `powers` are the exponents of
the base dimensions in it, so they are all 0 for a pure number.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.expressions.grid import Grid
from wg_dolfinx.tables.grids import read_grid
from wg_dolfinx.units import Conversion, Dimension, Unit, UnitSystem, parse_unit

# What holds beyond a grid: the value at its nearest point, or a number.
type Outside = Literal["nearest"] | float

# Units as headers write them. There, C and F can hardly mean the coulomb and the farad.
_HEADER_SPELLINGS = {"C": "degC", "F": "degF", "-": "1", "dimensionless": "1"}


@dataclass
class GriddedData:
    """A field on a grid. The checksum stands for the arrays when two fields are compared.

    Attributes:
        name: Its name in formulas.
        checksum: A digest of the axes and the values.
        outside: What holds beyond the grid: "nearest", a number, or None for an error.
        axes: The coordinates along some of x, y, z and t.
        values: An array with a dimension for each axis.
        unit: The unit that the file states for the values, if it states a known one.
        converted_units: The file's units that differed from the case's.
        unknown_units: The file's units that have no known meaning, and were ignored.
    """

    name: str
    checksum: str
    outside: Outside | None
    axes: dict[str, Floats] = field(compare=False)
    values: Floats = field(compare=False)
    unit: str | None = field(compare=False)
    converted_units: list[str] = field(compare=False)
    unknown_units: list[str] = field(compare=False)

    @cached_property
    def grid(self) -> Grid:
        """The field as a function, which interpolates in NumPy and in UFL."""
        return Grid(self.axes, self.values, outside=self.outside, name=self.name)

    def check_dimension(self, dimension: Dimension) -> None:
        """Raise `InputError` if the values have another dimension. Pure numbers suit any."""
        unit = parse_unit(self.unit or "1")
        if any(unit.powers):
            dimension.check(unit, f"{self.name} [{self.unit}]")

    def warnings(self, has_units_table: bool) -> list[str]:
        """Doubts about the file's units, given whether the case has a `[units]` table."""
        doubts = [
            f"data.{self.name}: the file's unit {unit!r} is unknown, so those numbers are used as "
            "they are. Check that they are in the units of the case"
            for unit in self.unknown_units
        ]
        if self.converted_units and not has_units_table:
            doubts.append(
                f"data.{self.name}: numbers in {', '.join(self.converted_units)} were converted to "
                "m, Pa, s and K, as the case has no [units]. "
                "Add that table to say what the case is in"
            )
        return doubts


def read_gridded(
    path: Path, *, variable: str, units: UnitSystem, outside: Outside | None, name: str
) -> GriddedData:
    """Read a field, and convert whatever the file states a unit for.

    Args:
        path: A CSV table or a netCDF file.
        variable: The table's column, or the netCDF variable.
        units: The units of the case.
        outside: What holds beyond the grid: "nearest", a number, or None for an error.
        name: The field's name in formulas.

    Raises:
        InputError: The file cannot be read, or an axis has a unit of the wrong dimension.
    """
    # `stated_units` has the text of each unit in the file, by the name of an axis or a variable.
    all_axes, values, stated_units = read_grid(path, variable)

    # An axis with one point, such as z = 0, says only that nothing varies along it.
    axes = {axis: coordinates for axis, coordinates in all_axes.items() if len(coordinates) > 1}
    values = values.squeeze()
    if not axes:
        raise InputError(f"{path}: it has only one point. Write that value in the case")

    converter = _Converter(units)
    for column, unit_text in stated_units.items():
        with named(f"{path}: {column}"):  # This text goes before that of any `InputError`.
            if column in axes:
                axes[column] = converter.axis(column, axes[column], unit_text)
            elif column == variable:
                values = converter.values(values, unit_text)

    return GriddedData(
        name=name,
        checksum=_checksum(axes, values),
        outside=outside,
        axes=axes,
        values=values,
        unit=converter.unit_of_values,
        converted_units=converter.converted_units,
        unknown_units=converter.unknown_units,
    )


class _Converter:
    """Converts the arrays of one file to the units of the case, and notes which units it met."""

    def __init__(self, units: UnitSystem) -> None:
        self._units = units
        self.unit_of_values: str | None = None
        self.converted_units: list[str] = []
        self.unknown_units: list[str] = []

    def axis(self, axis: str, coordinates: Floats, unit_text: str) -> Floats:
        """The coordinates along x, y, z or t, in the units of the case."""
        source = self._parse(unit_text)
        if source is None:
            return coordinates

        dimension = Dimension.TIME if axis == "t" else Dimension.LENGTH
        dimension.check(source, unit_text)

        conversion = self._conversion(source, unit_text)
        if conversion.is_identity:
            return coordinates
        # One by one in exact arithmetic, so that the grid still ends where the mesh and the run do.
        return np.array([conversion.number(coordinate) for coordinate in coordinates])

    def values(self, values: Floats, unit_text: str) -> Floats:
        """The field's values, in the units of the case."""
        source = self._parse(unit_text)
        if source is None:
            return values
        self.unit_of_values = _respelled(unit_text)

        conversion = self._conversion(source, unit_text)
        if conversion.is_identity:
            return values
        return values * float(conversion.scale) + float(conversion.offset)

    def _parse(self, unit_text: str) -> Unit | None:
        """The unit, or None if it is unknown."""
        try:
            return parse_unit(_respelled(unit_text))
        except InputError:
            self.unknown_units.append(unit_text)
            return None

    def _conversion(self, source: Unit, unit_text: str) -> Conversion:
        conversion = Conversion.between(source, self._target(source))
        if not conversion.is_identity and unit_text not in self.converted_units:
            self.converted_units.append(unit_text)
        return conversion

    def _target(self, source: Unit) -> Unit:
        """The case's unit for the dimension of `source`."""
        # Most units are products of the case's units of length, stress, time and temperature. But a
        # temperature may have an offset, as in Celsius, and a molar energy is always in J/mol.
        for dimension in Dimension.TEMPERATURE, Dimension.MOLAR_ENERGY:
            if source.powers == dimension.powers:
                return self._units.unit(dimension)
        return self._units.derived(source.powers)


def _respelled(unit_text: str) -> str:
    return _HEADER_SPELLINGS.get(unit_text, unit_text)


def _checksum(axes: Mapping[str, Floats], values: Floats) -> str:
    """A digest of the numbers. Checkpoints store it, so the way it is made must not change."""
    axis_names = "".join(axes)
    digest = hashlib.sha256(axis_names.encode())
    for array in [*axes.values(), values]:
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array, "<f8").tobytes())
    return digest.hexdigest()
