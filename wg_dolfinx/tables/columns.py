"""Read a table whose columns have names, among the titles, units and notes around it.

A `Sheet` cuts the file into rows of cells. The rows of data are found first, by their numbers, and
then the header just above them. A *numeral* is a cell that looks like a number. It stays text until
its column is asked for, since only all the numerals together show whether "1,500" is 1.5 or 1500.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.data_rows import (
    NO_VALUE,
    find_data_start,
    first_words,
    has_table,
    no_table,
    separator_merit,
    without_notes,
)
from wg_dolfinx.tables.header_rows import NO_HEADER, Header, IsExpected, find_header, header_cells
from wg_dolfinx.tables.headings import Heading, parse_heading
from wg_dolfinx.tables.matching import match_header
from wg_dolfinx.tables.numbers import LineAndText, advice_on, numeral
from wg_dolfinx.tables.sheet import Row, Sheet, filled, read_sheets
from wg_dolfinx.text import quoted

# Ways to write the unit that a cell such as "12%" has already.
_PERCENT = ("%", "percent")
# A number with exactly one point or comma. That rules out a date such as 1.2.2024.
_PLAIN_DECIMAL = re.compile(r"[-+]?\d+[.,]\d+([eE][-+]?\d+)?")
# What a setting or a title has, as "Step, cooling" does, and the names of two columns rarely do.
_SIGN_OF_TITLE = re.compile(
    r"[:=]|\b\d|\b(step|interval|segment|sweep|run|test|sample|notes?|comment)\b", re.IGNORECASE
)
# How many characters of a line an error quotes.
_QUOTED_LENGTH = 80


@dataclass(frozen=True)
class Columns:
    """A table's headings and rows of data. A column is parsed only when it is asked for.

    Attributes:
        headings: One for each column. Without a header, their texts are empty.
        rows: The rows of data.
        sheet: The whole file, or its sheet of a workbook.
        titles: The sheet's name, if it has one, and the other lines above the data.
        header: The names and the units as they were found.
    """

    headings: list[Heading]
    rows: list[Row]
    sheet: Sheet
    titles: list[str]
    header: Header

    def place(self, row: int) -> str:
        """Where the row of data at position `row` is: "line 7", or "sheet 'A', row 7"."""
        return self.sheet.place(self.rows[row])

    def texts(self, column: int) -> list[str]:
        """The cells of the column at position `column`, from 0. A short row gives an empty one."""
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def values(self, columns: Sequence[int], *, gaps: bool = False) -> NDArray[np.float64]:
        """The numbers in the columns at some positions, by column and row, in the headings' units.

        Args:
            columns: The positions, from 0.
            gaps: Whether a cell with no value, such as an empty one, "NaN" or "---", gives NaN.

        Raises:
            InputError: If a cell is not a finite number, or is ambiguous.
        """
        texts_by_column = [self._in_unit_of_heading(column) for column in columns]

        # A grid repeats its coordinates many times, so each distinct text is parsed once.
        first_line_of = self._distinct_numerals(columns, texts_by_column, gaps)
        distinct_cells = [(line, text) for text, line in first_line_of.items()]
        # The hints are read only if these cells leave it in doubt which mark is the decimal one.
        distinct_values = self.sheet.values(distinct_cells, hints=self._plain_decimals())
        value_of = dict(zip(first_line_of, distinct_values, strict=True))

        values = np.array(
            [[value_of.get(text, np.nan) for text in texts] for texts in texts_by_column]
        )
        # A numeral such as 1e999 is too large for a float.
        overflowed = np.argwhere(np.isinf(values))
        if len(overflowed):
            column_index, row_index = overflowed[0]
            raise self._not_a_number(self.rows[row_index], columns[column_index])
        return values

    def _in_unit_of_heading(self, column: int) -> list[str]:
        """A column's cells. Below a heading with [%], "12%" is 12, so that it is divided once."""
        texts = self.texts(column)
        if self.headings[column].unit.lower() in _PERCENT:
            return [text.removesuffix("%").rstrip() for text in texts]
        return texts

    def _distinct_numerals(
        self, columns: Sequence[int], texts_by_column: list[list[str]], gaps: bool
    ) -> dict[str, int]:
        """The line on which each numeral first occurs. Other text is refused, or may be a gap."""
        first_line_of: dict[str, int] = {}
        for column, texts in zip(columns, texts_by_column, strict=True):
            for row, text in zip(self.rows, texts, strict=True):
                if text in first_line_of:
                    continue
                if numeral(text):
                    first_line_of[text] = row.line
                elif not (gaps and _is_gap(text)):
                    raise self._not_a_number(row, column)
        return first_line_of

    def _plain_decimals(self) -> Iterator[LineAndText]:
        """The cells, in any column, that may show the decimal mark."""
        for row in self.rows:
            for cell in row.cells:
                if _PLAIN_DECIMAL.fullmatch(cell):
                    yield row.line, cell

    def _not_a_number(self, row: Row, column: int) -> InputError:
        name = self.headings[column].name or column + 1
        advice = advice_on(row.cells[column]) if column < len(row.cells) else ""
        return InputError(
            f"{self.sheet.place(row)} must hold a finite number in column {name!r}, "
            f"but reads {self.sheet.text(row)[:_QUOTED_LENGTH]!r}{advice}"
        )


def _is_gap(cell: str) -> bool:
    return not cell.strip("-–—") or NO_VALUE.fullmatch(cell) is not None


def read_columns(path: Path, expected: IsExpected, *, needs_header: bool = True) -> Columns:
    """Read a table, with its header if it has one.

    Args:
        path: A text file or a workbook.
        expected: Whether a heading is one that the caller looks for. Of the last rows above the
            numbers, the one with the most such headings has the names. A row below it has units.
        needs_header: If not, a line whose words do not match the columns is only a title.

    Raises:
        InputError: If the file holds no table or several, or its header does not suit its rows.
    """
    sheets = sheets_with_tables(path, expected)
    with named(str(path)):
        if len(sheets) > 1:
            raise InputError(
                f"the sheets {quoted(sheet.name for sheet in sheets)} all hold tables. Hide the "
                "others, or save the wanted one as a file of its own"
            )
        return columns_of(sheets[0], sheets[0].rows, expected, needs_header=needs_header)


def sheets_with_tables(path: Path, expected: IsExpected) -> list[Sheet]:
    """A file's sheets with rows of numbers. If some have expected headings, then only those.

    Raises:
        InputError: If there are none.
    """
    all_sheets = read_sheets(path, separator_merit)
    sheets = [sheet for sheet in all_sheets if has_table(sheet.rows)]
    if not sheets:
        with named(str(path)):
            raise no_table([row for sheet in all_sheets for row in sheet.rows])
    if len(sheets) == 1:
        return sheets

    def has_expected_heading(sheet: Sheet) -> bool:
        start = find_data_start(sheet.rows)
        header = find_header(sheet, sheet.rows[: start.position], start.width, expected)
        return any(expected(parse_heading(name)) for name in header.names)

    return list(filter(has_expected_heading, sheets)) or sheets


def columns_of(
    sheet: Sheet,
    rows: list[Row],
    expected: IsExpected,
    *,
    needs_header: bool = True,
    settings: Sequence[Row] = (),
    previous: Columns | None = None,
) -> Columns:
    """Read the table in some rows of a sheet.

    Args:
        sheet: The sheet.
        rows: The table's rows, with the text above them.
        expected: As for `read_columns`.
        needs_header: As for `read_columns`.
        settings: Earlier rows, which only join the titles.
        previous: The table above, whose header holds unless this one has its own.

    Raises:
        InputError: If the rows hold no table, or its header does not suit them.
    """
    start = find_data_start(rows)  # The first row of data: its index, and its number of cells.
    rows_above = rows[: start.position]
    data = without_notes(rows[start.position :], rows_above)

    header = find_header(sheet, rows_above, start.width, expected)
    if previous:
        header = _own_or_inherited(header, previous, data, expected)
    elif not needs_header and _is_sentence(header, start.width):
        header = NO_HEADER
    headings, matched_data = match_header(sheet, header, data, expected)

    if len(data) < len(rows) - start.position:
        data_lines = {row.line for row in data}
        notes = [row for row in rows[start.position :] if row.line not in data_lines]
        _check_units_stay(sheet, [row for row in notes if row.line < data[-1].line], headings)

    titles = [sheet.text(row) for row in [*settings, *rows_above] if row not in header.rows]
    return Columns(headings, matched_data, sheet, filled([sheet.name, *titles]), header)


def _is_sentence(header: Header, width: int) -> bool:
    """Whether what was taken for the names is words that do not match the columns."""
    return header.is_split_at_spaces and len(header.names) != width and not header.units


def _own_or_inherited(
    found: Header, previous: Columns, data: list[Row], expected: IsExpected
) -> Header:
    """The header of a later block. What was found above it may be a setting, as "Step, cooling"."""
    if found.names == previous.header.names:
        return found if found.units else found._replace(units=previous.header.units)

    names = filled(found.names)
    number_count = sum(1 for cell in data[0].cells if numeral(cell))
    could_be_names = len(names) >= number_count and not any(map(numeral, names))
    headings = list(map(parse_heading, names))
    expected_count = sum(1 for heading in headings if expected(heading))
    has_units = found.units or all(heading.unit for heading in headings)
    # A setting has two cells. A title that was split at spaces may have any number.
    could_be_text = len(names) == 2 or found.is_split_at_spaces
    if could_be_text and len(names) == number_count:
        could_be_text = _is_like_title(names, previous.titles)
    if could_be_names and (expected_count > 1 or has_units or not could_be_text):
        return found
    return previous.header


def _is_like_title(cells: list[str], earlier_titles: list[str]) -> bool:
    """Whether words that would suit the columns have a sign of a title, or recur as one."""
    starts = (first_words(title.lstrip("#% ")) for title in earlier_titles)
    recurs = any(start.startswith(first_words(cells[0])) for start in starts)
    return recurs or _SIGN_OF_TITLE.search(" ".join(cells)) is not None


def _check_units_stay(sheet: Sheet, notes: list[Row], headings: list[Heading]) -> None:
    """Refuse a comment among the data that repeats a heading with another unit."""
    unit_of = {heading.name: heading.unit for heading in headings}
    for row in notes:
        for heading in map(parse_heading, header_cells(sheet, row, len(headings))):
            if heading.unit and unit_of.get(heading.name, heading.unit) != heading.unit:
                raise InputError(
                    f"{sheet.place(row)} changes the unit of {heading.name!r} to "
                    f"{heading.unit!r}. Give each column one unit throughout"
                )
