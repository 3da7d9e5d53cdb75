"""An amplitude, the factor in time on a load, from a table of two columns.

The columns are the time and the factor. Above them the file may have a title, a header and a row of
units, but it needs none of these:

    Filling of the reservoir
    time,  level
    yr,    %
    0,     0
    2.5,   100,   full

Columns of words, such as "full", are notes, and are ignored. `amplitude_columns` says which column
is which, and what the file states of each.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.cases.data.amplitude_columns import (
    Column,
    find_columns,
    has_remark,
    names_time,
    units_in_titles,
)
from wg_dolfinx.cases.data.conversion import ColumnRecord, Converted, convert_column
from wg_dolfinx.cases.data.times import Direction, Times, convert_times, duration_of
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.ages import says_age
from wg_dolfinx.tables.columns import Columns, read_columns
from wg_dolfinx.tables.labels import Label
from wg_dolfinx.text import find_name, nearest
from wg_dolfinx.units import Dimension, Unit, UnitSystem, stated_unit


class AmplitudeFile(NamedTuple):
    """What a file holds, in the units of the case.

    Attributes:
        rows: The pairs of a time and a factor.
        name: The file's name.
        time: How the times were read.
        factor: How the factors were read.
        doubts: What may have been misread.
        factor_unit: The unit that the file alone gives the factors, if the case has another for
            that dimension. They are then left as they are, and the value must have that unit.
    """

    rows: list[tuple[float, float]]
    name: str
    time: ColumnRecord
    factor: ColumnRecord
    doubts: list[str]
    factor_unit: str


def read_amplitude(
    path: Path,
    units: UnitSystem,
    given_units: Mapping[str, str] | None = None,
    direction: Direction | None = None,
) -> AmplitudeFile:
    """Read a table of times and factors.

    Args:
        path: A text file or a workbook.
        units: The units of the case.
        given_units: What the case says the numbers are in, under "t", "factor" or a column's name.
        direction: Which way the times run, if the case says so.

    Raises:
        InputError: If a row does not hold two numbers, or what the file states cannot be used.
    """
    table = read_columns(path, names_time, needs_header=False)
    with named(str(path)):
        time_column, factor_column = find_columns(table)
        time_numbers, factor_numbers = table.values([time_column.position, factor_column.position])

        time_unit, factor_unit = _given_units(given_units or {}, time_column, factor_column)
        times, doubts = _times(table, time_numbers, time_column, time_unit, direction, units)
        if factor_unit is None and has_remark(factor_column):
            factor_unit = ""
            doubts.append(
                f"in {factor_column.heading!r}, {factor_column.unit!r} is no known unit, and was "
                'taken as a remark. To confirm that, add units = { factor = "1" }'
            )
        factors = _factors(table, factor_numbers, factor_column, factor_unit, units)

    rows = list(zip(times.numbers.tolist(), factors.numbers.tolist(), strict=True))
    # Ages are often listed from the present backwards.
    if direction == "age" and rows[0][0] > rows[-1][0] and np.all(np.diff(times.numbers) <= 0):
        rows.reverse()
    is_left = factor_unit is None and not factors.record.stated
    unit_left = factor_column.unit if is_left else ""
    return AmplitudeFile(rows, path.name, times.record, factors.record, doubts, unit_left)


def _given_units(
    given: Mapping[str, str], time: Column, factor: Column
) -> tuple[str | None, str | None]:
    """The units that the case gives for the time and for the factor, or None where it does not."""
    column_of = {time.name: time, factor.name: factor, "t": time, "time": time, "factor": factor}
    unit_of: dict[Column, str] = {}
    for key, unit in given.items():
        name = find_name(key, column_of)
        if name is None:
            raise InputError(
                f"it has no column {key!r}, which `units` names. {nearest(key, column_of)}"
            )
        if column_of[name] in unit_of:
            raise InputError(f"`units` has two entries for {column_of[name].name!r}. Keep one")
        unit_of[column_of[name]] = unit.strip()
    return unit_of.get(time), unit_of.get(factor)


def _times(
    table: Columns,
    numbers: Floats,
    column: Column,
    given_unit: str | None,
    direction: Direction | None,
    units: UnitSystem,
) -> Times:
    unit = column.unit if given_unit is None else given_unit
    if not unit:
        _check_time_in_titles(table, units)
    elif given_unit is None:
        _known_unit(duration_of(unit), column, fix='units = { t = "yr" }')

    # The whole heading is the description, so that a "kyr BP" in it counts beside a given unit.
    label = Label(column.name, unit, long_name=f"{column.heading} {column.unit}")
    times = convert_times(numbers, label, direction, units)

    about_ages = [title for title in table.titles if says_age("", "", title)]
    if about_ages and direction is None and not times.doubts and numbers.max() > 0:
        times.doubts.append(
            f"its times were read forwards, but {about_ages[0]!r} speaks of ages before present. "
            'Add time = "age" to read them as -t, or time = "forward" if they do run forwards'
        )
    return times


def _check_time_in_titles(table: Columns, units: UnitSystem) -> None:
    """Ask about a line such as "# time in hours", which need not be meant for the column."""
    for title, text, unit in units_in_titles(table):
        if unit.powers == Dimension.TIME.powers and unit != units.time:
            raise InputError(
                f"{title!r} names the unit {text!r}, but is no heading of the times. Say what they "
                f'are in, as with units = {{ t = "{text}" }}, or with a heading time [{text}]'
            )


def _factors(
    table: Columns, numbers: Floats, column: Column, given_unit: str | None, units: UnitSystem
) -> Converted:
    """The factors. The file alone can state only a pure number's unit, or one of the case's."""

    def converted(unit: str) -> Converted:
        return convert_column(numbers, name=column.name, stated=unit, dimension=None, units=units)

    if given_unit is not None:
        return converted(given_unit)
    if not column.unit:
        _check_factor_in_titles(table)
        return converted("")

    meaning = _known_unit(column.unit, column, fix='units = { factor = "1" }')
    factors = converted(column.unit)
    # The value that it multiplies may have this unit already, as in pressure = "1 MPa".
    if any(meaning.powers) and factors.record.is_rescaled:
        return converted("")
    return factors


def _check_factor_in_titles(table: Columns) -> None:
    """Ask about a unit in a line that could not be split into one heading for each column."""
    if table.header.names:
        return
    for title, text, unit in units_in_titles(table):
        if unit.powers != Dimension.TIME.powers:
            raise InputError(
                f"{title!r} names the unit {text!r}, but is no header of two columns. Separate its "
                'headings by a comma, or add units = { factor = "1" } to leave the factors alone'
            )


def _known_unit(text: str, column: Column, fix: str) -> Unit:
    """What a column's unit means. If it is unknown, the error adds how the case can replace it."""
    try:
        return stated_unit(text)
    except InputError as error:
        stop = "" if str(error).endswith("?") else "."
        raise InputError(
            f"{column.name} [{column.unit}]: {error}{stop} The case can replace it, as with {fix}"
        ) from None
