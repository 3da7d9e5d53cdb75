"""The type of key that holds an amplitude, the factor in time on a load or a support.

It is written as rows `[[time, factor], ...]`, as the name of a file with those two columns, or as a
table `{ file = ... }` that says more about the file. Each is read to a list of rows, in the units
of the case, and a checkpoint stores those rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, ValidationInfo, WrapValidator

from wg_dolfinx.cases.data.amplitude import AmplitudeFile, read_amplitude
from wg_dolfinx.cases.schema.keys import REQUIRED, Context, Table, context_of, key
from wg_dolfinx.cases.schema.values import Number, read_value
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.text import find_file
from wg_dolfinx.units import Dimension, UnitSystem

type _Rows = list[list[float]]

# The keys of a table that the readers' messages may ask for.
_FURTHER_KEYS = ("units = {", 'time = "')
_ADVICE_ON_AGES = '. If they are ages before present, add time = "age"'


class _FileEntry(Table):
    """An amplitude's file, with what the case says of it."""

    file: str = key("A text table or a workbook", default=REQUIRED)
    units: dict[str, str] | None = key("What `t` and `factor` are in. This overrides the file")
    time: Literal["age", "forward"] | None = key("Whether its times are ages")


class RowsOfFile(list[list[float]]):
    """Rows that also know the file which they were read from."""

    file: AmplitudeFile

    def __init__(self, path: Path, entry: _FileEntry) -> None:
        self._path = path
        self._entry = entry

    def read(self, units: UnitSystem) -> None:
        """Take the rows from the file, in these units."""
        self.file = read_amplitude(self._path, units, self._entry.units, self._entry.time)
        self[:] = map(list, self.file.rows)


def _read_rows(given: object, check: Callable[[object], _Rows], info: ValidationInfo) -> _Rows:
    """Read the key. `check` is pydantic's check that each row is two plain numbers."""
    context = context_of(info)  # It has the case's units, and the folder of the case's files.
    if not (isinstance(given, str | dict) and context.folder):
        rows = check(_rows_with_converted_times(given, context))
        _check_order_of_times(rows)
        return rows

    entry = _FileEntry.model_validate({"file": given} if isinstance(given, str) else given)
    path = find_file(context.folder, entry.file)
    rows_of_file = RowsOfFile(path, entry)
    try:
        rows_of_file.read(context.units)
        with named(str(path)):
            _check_order_of_times(rows_of_file, "" if entry.time else _ADVICE_ON_AGES)
    except InputError as error:
        raise InputError(with_place_of_keys(str(error), entry.file)) from None
    return rows_of_file


def with_place_of_keys(message: str, file_name: str) -> str:
    """A message, and where the keys go if it asks for any."""
    if not any(further_key in message for further_key in _FURTHER_KEYS):
        return message
    return f'{message}. Such keys go in amplitude = {{ file = "{file_name}", ... }}'


def _rows_with_converted_times(given: object, context: Context) -> Sequence[object]:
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


def _check_order_of_times(rows: _Rows, advice: str = "") -> None:
    """A time may be repeated, which makes the factor jump. `advice` is for times that only fall."""
    steps = list(pairwise(time for time, _ in rows))
    for earlier, later in steps:
        if later < earlier:
            only_fall = all(second <= first for first, second in steps)
            raise InputError(
                f"the times must not decrease, but {later:g} follows {earlier:g}"
                + (advice if only_fall else "")
            )


_Row = Annotated[list[Number], Field(min_length=2, max_length=2)]

AmplitudeRows = Annotated[list[_Row], WrapValidator(_read_rows)]


class AmplitudeEntry(NamedTuple):
    """An amplitude from a file: its key, such as "boundary[2].amplitude", and its table."""

    name: str
    table: Table
    rows: RowsOfFile


def amplitude_entries(case: Table) -> Iterator[AmplitudeEntry]:
    """Those amplitudes of a case that come from files."""
    for name, tables in case:  # A table yields each of its keys with its value.
        if not isinstance(tables, list):
            continue
        for number, table in enumerate(tables, start=1):
            rows = getattr(table, "amplitude", None)
            if isinstance(rows, RowsOfFile):
                yield AmplitudeEntry(f"{name}[{number}].amplitude", table, rows)


def amplitude_files(case: Table) -> dict[str, AmplitudeFile]:
    """The files that a case's amplitudes come from, by their keys."""
    return {entry.name: entry.rows.file for entry in amplitude_entries(case)}


def amplitude_warnings(case: Table, has_units_table: bool) -> list[str]:
    """Doubts about the files of a case's amplitudes."""
    warnings = []
    for name, file in amplitude_files(case).items():
        doubts = [with_place_of_keys(doubt, file.name) for doubt in file.doubts]
        if file.time.is_rescaled and not has_units_table:
            doubts.append(
                f"times in {file.time.stated} were converted to s, as the case has no [units]. "
                "Add that table to say what the case is in"
            )
        warnings += [f"{name}: {doubt}" for doubt in doubts]
    return warnings
