"""Read a text table whose columns have names, among the titles, units and notes around it.

A `Sheet` cuts the file into rows of cells. The rows of data are found first, by their numbers, and
then the header just above them. A *numeral* is a cell that looks like a number. It stays text until
its column is asked for, since only all the numerals together show whether "1,500" is 1.5 or 1500.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.data_rows import find_data_start, separator_merit, without_notes
from wg_dolfinx.tables.header_rows import Header, IsExpected, find_header
from wg_dolfinx.tables.headings import Heading, parse_heading
from wg_dolfinx.tables.numbers import LineAndText, numeral
from wg_dolfinx.tables.sheet import Row, Sheet, filled

# A line that is only drawn, such as "-----+-----".
_RULED_LINE = re.compile(r"[-=_*+|:\s]{3,}")
# A number with exactly one point or comma. That rules out a date such as 1.2.2024.
_PLAIN_DECIMAL = re.compile(r"[-+]?\d+[.,]\d+([eE][-+]?\d+)?")
# How many characters of a line an error quotes.
_QUOTED_LENGTH = 80


@dataclass(frozen=True)
class Columns:
    """A table's headings and rows of data. A column is parsed only when it is asked for.

    Attributes:
        headings: One for each column. Without a header, their texts are empty.
        rows: The rows of data.
        sheet: The whole file.
    """

    headings: list[Heading]
    rows: list[Row]
    sheet: Sheet

    def texts(self, column: int) -> list[str]:
        """The cells of the column at position `column`, from 0. A short row gives an empty one."""
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def values(self, columns: Sequence[int]) -> NDArray[np.float64]:
        """The numbers in the columns at some positions, by column and row.

        Raises:
            InputError: If a cell is not a finite number, or is ambiguous.
        """
        texts_by_column = [self.texts(column) for column in columns]

        # A grid repeats its coordinates many times, so each distinct text is parsed once.
        first_line_of = self._distinct_numerals(columns, texts_by_column)
        distinct_cells = [(line, text) for text, line in first_line_of.items()]
        # The hints are read only if these cells leave it in doubt which mark is the decimal one.
        distinct_values = self.sheet.values(distinct_cells, hints=self._plain_decimals())
        value_of = dict(zip(first_line_of, distinct_values, strict=True))

        values = np.array([[value_of[text] for text in texts] for texts in texts_by_column])
        # Every cell is a numeral by now, but one such as 1e999 is too large for a float.
        overflowed = np.argwhere(~np.isfinite(values))
        if len(overflowed):
            column_index, row_index = overflowed[0]
            raise self._not_a_number(self.rows[row_index], columns[column_index])
        return values

    def _distinct_numerals(
        self, columns: Sequence[int], texts_by_column: list[list[str]]
    ) -> dict[str, int]:
        """The line on which each text first occurs. A text that is no numeral is refused."""
        first_line_of: dict[str, int] = {}
        for column, texts in zip(columns, texts_by_column, strict=True):
            for row, text in zip(self.rows, texts, strict=True):
                if text not in first_line_of:
                    if not numeral(text):
                        raise self._not_a_number(row, column)
                    first_line_of[text] = row.line
        return first_line_of

    def _plain_decimals(self) -> Iterator[LineAndText]:
        """The cells, in any column, that may show the decimal mark."""
        for row in self.rows:
            for cell in row.cells:
                if _PLAIN_DECIMAL.fullmatch(cell):
                    yield row.line, cell

    def _not_a_number(self, row: Row, column: int) -> InputError:
        name = self.headings[column].name or column + 1
        return InputError(
            f"line {row.line} must hold a finite number in column {name!r}, "
            f"but reads {self.sheet.text(row)[:_QUOTED_LENGTH]!r}"
        )


def read_columns(path: Path, expected: IsExpected) -> Columns:
    """Read a table, with its header if it has one.

    Args:
        path: A text file.
        expected: Whether a heading is one that the caller looks for. Of the last rows above the
            numbers, the one with the most such headings has the names. A row below it has units.

    Raises:
        InputError: If the file holds no table, or its rows are wider than its header.
    """
    sheet = Sheet(path, separator_merit)  # It splits at the separator with the highest merit.
    with named(str(path)):
        rows = [row for row in sheet.rows if not _RULED_LINE.fullmatch(sheet.text(row))]
        start = find_data_start(rows)  # The first row of data: its index, and its number of cells.
        rows_above = rows[: start.position]
        header = find_header(sheet, rows_above, start.width, expected)
        data = without_notes(rows[start.position :], rows_above)

        if not header.names:
            column_count = max(len(row.cells) for row in data)
            header = Header(names=[""] * column_count, units=[])
        elif sheet.separator == "\t" and _tabs_only_align(header.names, data):
            header = _without_empty_cells(header)
            data = [Row(row.line, filled(row.cells)) for row in data]
        _check_widths(header.names, data, sheet.separator)

    names_and_units = zip_longest(header.names, header.units, fillvalue="")
    headings = [parse_heading(name, unit) for name, unit in names_and_units]
    return Columns(headings, data, sheet)


def _tabs_only_align(names: list[str], data: list[Row]) -> bool:
    """Whether runs of tabs only line the columns up, and stand for no empty cells."""
    name_count = len(filled(names))
    return all(len(filled(row.cells)) == name_count for row in data)


def _without_empty_cells(header: Header) -> Header:
    """The header with only its `filled` cells, which are those that are not empty."""
    names = filled(header.names)
    units = filled(header.units)
    if len(units) != len(names):
        units = []  # Nothing tells which column each belongs to.
    return Header(names, units)


def _check_widths(names: list[str], data: list[Row], separator: str) -> None:
    """Refuse a row whose cells cannot be matched with the names."""
    width = len(names)
    if separator == "," and any(names):
        # Empty names at the end do not count. Otherwise the header "x,y," would let "1,2,5" pass,
        # in which a decimal comma has cut the number 2.5 in two.
        width = 1 + max(position for position, name in enumerate(names) if name)

    for row in data:
        # Between spaces, nothing shows which cell is the missing one.
        lacks_cells = separator == " " and len(row.cells) < width
        has_surplus_numbers = any(map(numeral, row.cells[width:]))
        if lacks_cells or has_surplus_numbers:
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but the header has {width}. Give "
                "each column one name. With decimal commas, or with spaces in names, separate "
                "the columns by semicolons"
            )
