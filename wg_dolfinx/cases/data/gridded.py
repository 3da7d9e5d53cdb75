"""A data file's grid and values, in the units of the case."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.cases.units import Conversion, Dimension, Unit, UnitSystem, parse_unit
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.expressions.grid import Grid
from wg_dolfinx.tables.grids import read_grid

# In a file's header these can hardly mean the coulomb and the farad.
_SPELLINGS = {"C": "degC", "F": "degF", "-": "1", "dimensionless": "1"}


@dataclass
class GriddedData:
    """A field on a grid. Two are equal if their numbers are.

    Attributes:
        name: Its name in expressions.
        checksum: A digest of the axes and the values.
        outside: "nearest", the value outside the grid, or None for an error.
        axes: The coordinates along some of x, y, z and t.
        values: An array with a dimension for each axis.
        unit: The unit that the file states for the values, as text.
        converted: The stated units that differed from the case's.
        unknown: The stated units that have no known meaning, and were ignored.
    """

    name: str
    checksum: str
    outside: Any
    axes: dict[str, NDArray[np.float64]] = field(compare=False)
    values: NDArray[np.float64] = field(compare=False)
    unit: str | None = field(compare=False)
    converted: list[str] = field(compare=False)
    unknown: list[str] = field(compare=False)

    @cached_property
    def grid(self) -> Grid:
        """The field, for use in forms."""
        return Grid(self.axes, self.values, outside=self.outside, name=self.name)

    def check_dimension(self, dimension: Dimension, name: str) -> None:
        """Raise `InputError` if the stated unit does not suit a key that takes the values as is."""
        unit = parse_unit(self.unit or "1")
        if any(unit.powers):
            dimension.check(unit, f"{name} [{self.unit}]")

    def warnings(self, has_units: bool) -> list[str]:
        """What the user should know, given whether the case has a `[units]` table."""
        doubts = [
            f"data.{self.name}: the file's unit {unit!r} is unknown, so those numbers are used as "
            "they are. Check that they are in the units of the case"
            for unit in self.unknown
        ]
        if self.converted and not has_units:
            doubts.append(
                f"data.{self.name}: numbers in {', '.join(self.converted)} were converted to m, "
                "Pa, s and K, as the case has no [units]. Add that table to say what the case is in"
            )
        return doubts


def read_gridded(
    path: Path, variable: str, units: UnitSystem, outside: str | float | None, name: str
) -> GriddedData:
    """Read a field, and convert whatever the file states a unit for.

    Args:
        path: A CSV table or a netCDF file.
        variable: The column or the variable.
        units: The units of the case.
        outside: "nearest", the value outside the grid, or None for an error.
        name: The field's name in expressions.

    Raises:
        InputError: The file cannot be read, or an axis has a unit of the wrong dimension.
    """
    axes, values, stated = read_grid(path, variable)
    # An axis with one point, such as z = 0, says only that nothing varies along it.
    for axis in [axis for axis, line in axes.items() if len(line) == 1]:
        values = values.squeeze(list(axes).index(axis))
        del axes[axis]
        stated.pop(axis, None)
    if not axes:
        raise InputError(f"{path}: it has only one point. Write that value in the case")
    arrays, known, converted, unknown = {**axes, variable: values}, {}, [], []
    for column, text in stated.items():
        try:
            source = parse_unit(_SPELLINGS.get(text, text))
        except InputError:
            unknown.append(text)
            continue
        known[column] = _SPELLINGS.get(text, text)
        if column in axes:
            with named(f"{path}: {column}"):
                (Dimension.TIME if column == "t" else Dimension.LENGTH).check(source, text)
        conversion = Conversion.between(source, _target(source, units))
        if conversion != (1, 0):
            converted.append(text)
            with named(f"{path}: {column}"):
                arrays[column] = _converted(arrays[column], conversion, is_axis=column in axes)
    digest = hashlib.sha256("".join(axes).encode())
    for array in arrays.values():
        digest.update(repr(array.shape).encode() + np.ascontiguousarray(array, "<f8").tobytes())
    values, unit = arrays.pop(variable), known.get(variable)
    converted = list(dict.fromkeys(converted))
    return GriddedData(name, digest.hexdigest(), outside, arrays, values, unit, converted, unknown)


def _target(source: Unit, units: UnitSystem) -> Unit:
    for dimension in Dimension.TEMPERATURE, Dimension.MOLAR_ENERGY:
        if source.powers == dimension.powers:
            return units.unit(dimension)
    return units.derived(source.powers)


def _converted(array: NDArray[np.float64], to: Conversion, is_axis: bool) -> NDArray[np.float64]:
    if is_axis:  # Exactly, so that the grid still ends where the mesh and the run do.
        return np.array([to.number(coordinate) for coordinate in array])
    return array * float(to.scale) + float(to.offset)
