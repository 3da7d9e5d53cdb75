"""Checking a formula against the units of the data that it names.

The data, or *fields*, are in the case's units by the time that a formula uses them. A formula may
also end in a unit of its own, which converts the whole of it. So "2 * p MPa" would convert a field
of stresses twice.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from wg_dolfinx.cases.data.gridded import GriddedData
from wg_dolfinx.cases.data.temperatures import (
    COLDER_THAN_ICY_MOONS,
    SUSPECT_COLD,
    gets_offset,
    is_unmarked_temperature,
    question,
)
from wg_dolfinx.cases.formulas.dimensions import Measurer
from wg_dolfinx.cases.formulas.expressions import Expression
from wg_dolfinx.cases.formulas.operations import Node, Operation
from wg_dolfinx.cases.formulas.quantities import Quantity
from wg_dolfinx.cases.formulas.syntax import quote
from wg_dolfinx.cases.formulas.temperature_count import TemperatureCounter
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.units import Conversion, Dimension, Unit, UnitSystem, stated_unit
from wg_dolfinx.units.dimensions import describe


def checked_formula(
    quantity: Quantity, dimension: Dimension, units: UnitSystem, fields: Mapping[str, GriddedData]
) -> Expression:
    """The formula of a value in the case's units, once it is known to suit its data.

    Args:
        quantity: The value, as it was parsed.
        dimension: What the value must measure.
        units: The units of the case.
        fields: The data that the value names.

    Raises:
        InputError: The dimensions do not fit, the data would be converted twice, or it is unclear
            whether they are temperatures or differences.
    """
    stated = {name: stated_unit(field.unit) for name, field in fields.items() if field.unit}
    if not stated:
        return quantity.formula

    written = quantity.as_written
    with named(quote(written.text)):
        powers_by_field = {name: unit.powers for name, unit in stated.items()}
        measure = Measurer(powers_by_field, dimension.powers).measure(written.tree)
        if measure.is_known and not measure.has(dimension.powers):
            listed = ", ".join(f"{name} [{fields[name].unit}]" for name in stated)
            raise InputError(
                f"needs the dimension {dimension.label}, but with {listed} it has "
                f"{describe(measure.powers)}. Multiply it by the number that converts it, as a "
                'weight per volume does in "9e3 * ice"'
            )

        own_unit = quantity.unit or units.unit(dimension)
        conversion = Conversion.between(own_unit, units.unit(dimension))
        # Bare numbers pass for pure ones, so there only data in a unit such as % count.
        has_scaled_data = any(unit.scale != 1 and not any(unit.powers) for unit in stated.values())
        data_give_dimension = measure.has(dimension.powers) and (
            any(dimension.powers) or has_scaled_data
        )
        if data_give_dimension and not conversion.is_identity:
            if _only_repeats_unit(written, own_unit, stated):
                return written
            # Differences of temperature are the same in kelvin and in Celsius.
            has_temperature = not all(
                _is_too_cold_for_temperature(fields[name], stated[name], units)
                for name in _temperatures(stated)
            )
            is_scaled_twice = conversion.scale != 1 and not _is_scaled_back(
                written.tree, float(conversion.scale), stated
            )
            if is_scaled_twice or has_temperature:
                raise InputError(_converted_twice(stated, dimension))
        elif dimension is Dimension.TEMPERATURE:
            _check_one_temperature(written, units, fields, stated)
    return quantity.formula


def _only_repeats_unit(written: Expression, unit: Unit, stated: Mapping[str, Unit]) -> bool:
    """Whether the value is "p MPa" or "-p MPa", for a field that is stated in that very unit."""
    name, field_unit = next(iter(stated.items()))
    if field_unit._replace(is_absolute=False) != unit:
        return False
    # With its sign changed, a temperature depends on its scale.
    is_negated = written.tree == Operation("negative", (name,)) and not _temperatures(stated)
    return written.tree == name or is_negated


def _is_scaled_back(node: Node, scale: float, stated: Mapping[str, Unit]) -> bool:
    """Whether a formula itself divides all its data by `scale`, as "p/1e6 MPa" does in Pa."""
    match node:
        case Operation("/", (_, float(divisor))) if math.isclose(divisor, scale):
            return True
        case Operation("*", (float(factor), _) | (_, float(factor))) if math.isclose(
            factor * scale, 1
        ):
            return True
        case Operation(_, operands):
            return all(_is_scaled_back(operand, scale, stated) for operand in operands)
    return node not in stated


def _is_too_cold_for_temperature(field: GriddedData, unit: Unit, units: UnitSystem) -> bool:
    """Whether kelvins that got no offset can only be differences."""
    if not is_unmarked_temperature(unit) or unit.offset or gets_offset(unit, units):
        return False
    return bool(np.nanmin(field.values) * units.kelvin.scale < COLDER_THAN_ICY_MOONS)


def _converted_twice(stated: Mapping[str, Unit], dimension: Dimension) -> str:
    message = (
        f"the unit at its end would convert {', '.join(stated)} a second time, since data that "
        "state a unit are in the case's units already. Leave that unit out, and write the "
        "formula's numbers in the case's units"
    )
    if dimension is Dimension.TEMPERATURE and _temperatures(stated):
        message += '. For a difference, state a unit such as "delta_K" under [data]'
    return message


def _temperatures(stated: Mapping[str, Unit]) -> list[str]:
    """The names of the fields that were converted as temperatures, and not as differences."""
    return [
        name
        for name, unit in stated.items()
        if unit.powers == Dimension.TEMPERATURE.powers and not unit.is_difference
    ]


def _check_one_temperature(
    written: Expression,
    units: UnitSystem,
    fields: Mapping[str, GriddedData],
    stated: Mapping[str, Unit],
) -> None:
    """Ask about a field that got an offset, if the formula seems to use it as a difference."""
    doubtful = [
        name
        for name, unit in stated.items()
        if is_unmarked_temperature(unit)
        and gets_offset(unit, units)
        and not _is_too_warm_for_difference(fields[name], unit, units)
    ]
    if not doubtful:
        return

    count = TemperatureCounter(_temperatures(stated), units.temperature).count(written.tree)
    if not math.isclose(count, 1):
        raise InputError(question(doubtful[0], stated[doubtful[0]]))


def _is_too_warm_for_difference(field: GriddedData, unit: Unit, units: UnitSystem) -> bool:
    """Whether the file's numbers tell that they are temperatures. In Celsius they never do."""
    scale, offset = units.kelvin
    lowest_kelvin = np.nanmin(field.values) * scale + offset
    return unit.offset == 0 and bool(lowest_kelvin >= SUSPECT_COLD)
