"""The one way from the numbers of a file to numbers in the units of the case.

A unit that a file states is used, or it is an error. Numbers with no stated unit are taken to be in
the case's units already. A *column* is any array of a file that has one unit: a column of a table,
or an axis or a variable of a grid.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.units import Conversion, Dimension, Unit, UnitSystem, stated_unit


class ColumnRecord(NamedTuple):
    """How a column was read, for `wg-dolfinx check` to list.

    Attributes:
        name: What the column is called.
        stated: The unit that it was read in, as text. It is empty if none is stated.
        unit: The case's unit for it, or None if neither its unit nor its dimension is known.
        low: Its least number, in the units of the case. Gaps are left out.
        high: Its greatest number.
        is_rescaled: Whether the stated unit differs from the case's.
        remark: What else was done to it, such as "ages".
    """

    name: str
    stated: str
    unit: Unit | None
    low: float
    high: float
    is_rescaled: bool = False
    remark: str = ""


class Converted(NamedTuple):
    """The numbers of a column in the units of the case, and the record of that."""

    numbers: Floats
    record: ColumnRecord


def convert_column(
    numbers: Floats,
    *,
    name: str,
    stated: str,
    dimension: Dimension | None,
    units: UnitSystem,
    exact: bool = False,
    remark: str = "",
) -> Converted:
    """Convert a column to the units of the case.

    Args:
        numbers: The file's numbers, in an array of any shape. NaN marks a gap.
        name: The column's name, for messages and for the record.
        stated: The unit that the file states, or an empty text.
        dimension: What the column must measure, or None if it may measure anything.
        units: The units of the case.
        exact: Whether to convert one by one in exact arithmetic, which is slow. Coordinates and
            times need it, so that they still end where the mesh and the run do.
        remark: Passed on to the record.

    Raises:
        InputError: The unit is unknown, or has another dimension.
    """
    target = units.unit(dimension) if dimension else None
    is_rescaled = False
    if stated:
        with named(f"{name} [{stated}]"):
            source = stated_unit(stated)
            if dimension:
                source = dimension.check(source, stated)
            target = target or _unit_of_case(source, units)
            conversion = Conversion.between(source, target)
            is_rescaled = not conversion.is_identity
            if is_rescaled:
                numbers = _rescaled(numbers, conversion, exact)

    # Unlike `min` and `max`, these pass over NaN.
    low = float(np.fmin.reduce(numbers, axis=None))
    high = float(np.fmax.reduce(numbers, axis=None))
    return Converted(numbers, ColumnRecord(name, stated, target, low, high, is_rescaled, remark))


def _unit_of_case(source: Unit, units: UnitSystem) -> Unit:
    """The case's unit for the dimension of `source`."""
    # Most units are products of the case's units of length, stress, time and temperature. But a
    # temperature may have an offset, as in Celsius, and a molar energy is always in J/mol.
    for dimension in Dimension.TEMPERATURE, Dimension.MOLAR_ENERGY:
        if source.powers == dimension.powers:
            return units.unit(dimension)
    return units.derived(source.powers)


def _rescaled(numbers: Floats, conversion: Conversion, exact: bool) -> Floats:
    if exact:
        one_by_one = [conversion.number(number) for number in numbers.flat]
        return np.reshape(one_by_one, numbers.shape)

    with np.errstate(over="ignore"):
        rescaled = numbers * float(conversion.scale) + float(conversion.offset)
    if np.isinf(rescaled).any():
        raise InputError("is not finite in the units of the case")
    return rescaled
