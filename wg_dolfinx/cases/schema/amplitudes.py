"""The type of key that holds an amplitude, the factor in time on a load or a support.

It is written as rows `[[time, factor], ...]`, or as the name of a CSV file with those two columns.
Either way it is read to a list of rows, with the times in the units of the case.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from wg_dolfinx.cases.data.amplitude import read_amplitude
from wg_dolfinx.cases.schema.keys import Context, context_of
from wg_dolfinx.cases.schema.values import Number, read_value
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.text import find_file
from wg_dolfinx.units import Conversion, Dimension, parse_unit


def _rows_with_converted_times(given: object, info: ValidationInfo) -> Sequence[object]:
    """The first stage of reading. Pydantic then checks that each row is two plain numbers."""
    context = context_of(info)  # It has the case's units, and the folder of the case's files.
    if isinstance(given, str) and context.folder:
        return _rows_of_file(find_file(context.folder, given), context)
    if not isinstance(given, list) or not given:
        raise InputError("must be rows [[time, factor], ...] or the name of a CSV file")

    # A time may state its unit, as in "10 kyr". The key's own context expects pure numbers, for the
    # factors, so the times are read in a context that expects a time.
    time_context = Context(units=context.units, dimension=Dimension.TIME)
    rows = []
    for number, row in enumerate(given, start=1):
        if isinstance(row, list) and row:
            with named(f"the time of row {number}"):
                time = read_value(row[0], variables="", context=time_context)
            rows.append([time, *row[1:]])
        else:
            rows.append(row)  # It is malformed, and pydantic will say so.
    return rows


def _rows_of_file(path: Path, context: Context) -> list[tuple[float, float]]:
    rows, time_unit = read_amplitude(path)

    # A case with no [units] does not say what its times are in, so there is no unit to convert to.
    if not time_unit or not context.has_units_table:
        return rows

    with named(f"{path}: the unit of time in its header"):
        source = Dimension.TIME.check(parse_unit(time_unit), time_unit)
    conversion = Conversion.between(source, context.units.time)
    return [(conversion.number(time), factor) for time, factor in rows]


def _check_order_of_times(rows: list[list[float]]) -> list[list[float]]:
    """A time may be repeated, which makes the factor jump."""
    times = [time for time, _ in rows]
    for earlier, later in pairwise(times):
        if later < earlier:
            raise InputError(f"the times must not decrease, but {later:g} follows {earlier:g}")
    return rows


_Row = Annotated[list[Number], Field(min_length=2, max_length=2)]

AmplitudeRows = Annotated[
    list[_Row],
    BeforeValidator(_rows_with_converted_times),
    AfterValidator(_check_order_of_times),
]
