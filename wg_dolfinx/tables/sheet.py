"""A text file as rows of cells, whatever its encoding and separator."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.numbers import decimal_mark, numeral, to_float
from wg_dolfinx.text import read_text

# Of those that suit a file equally well, the first is taken.
SEPARATORS = ";\t,| "
_SAMPLED_LINES = 200
# Words in quotes that go on in the next line, as a spreadsheet saves a heading of two lines.
_BROKEN_CELL = re.compile(
    r'(?<![^;\t,|\n])" *[^\W\d][^"\n]*(\n(?![-+ ]*\d[\d.]*[;\t,| ])[^"\n]*){1,3}"(?![^;\t,|\n])'
)


class Row(NamedTuple):
    """A line's number, from 1, and its cells. Empty cells are kept, except between spaces."""

    line: int
    cells: list[str]


class Sheet:
    """The rows of a text file that are not empty.

    Args:
        path: The file.
        merit: How much some rows, split at a separator, look like the expected table. The
            separator with the most is taken.

    Attributes:
        separator: What separates the cells.
        rows: The rows.

    Raises:
        InputError: If the file cannot be read, or is not text.
    """

    def __init__(self, path: Path, merit: Callable[[list[Row], str], float]) -> None:
        self._lines = _lines(read_text(path).replace("−", "-"))
        with named(str(path)):
            # Some instruments write pages of settings before the table.
            for count in _SAMPLED_LINES, 25 * _SAMPLED_LINES:
                merits = [merit(split(self._lines[:count], mark), mark) for mark in SEPARATORS]
                if max(merits) > 0:
                    break
            self.separator = SEPARATORS[merits.index(max(merits))]
            self.rows = split(self._lines, self.separator)

    def text(self, row: Row) -> str:
        """The line that `row` was split from."""
        return self._lines[row.line - 1].strip()

    def values(
        self, cells: Iterable[tuple[int, str]], hints: Iterable[tuple[int, str]] = ()
    ) -> list[float]:
        """The values of cells that are numbers.

        Args:
            cells: Each one's line and text.
            hints: The same for other numbers, which may show the decimal mark.

        Returns:
            A value for each of `cells`.

        Raises:
            InputError: If the decimal mark is in doubt, or changes.
        """
        numerals = [(line, numeral(cell) or cell) for line, cell in cells]
        try:
            decimal = decimal_mark(numerals, self.separator)
        except InputError:
            decimal = decimal_mark([*numerals, *hints], self.separator)
        return [to_float(cell, decimal, line) for line, cell in numerals]


def _lines(text: str) -> list[str]:
    """The lines, with broken cells joined. Empty lines take their place, to keep the numbering."""
    lines = []
    for line in _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", "\0"), text).split("\n"):
        lines += [line.replace("\0", " "), *[""] * line.count("\0")]
    return lines


def split(lines: Sequence[str], separator: str) -> list[Row]:
    """Split lines into cells, which may be quoted.

    Args:
        lines: The lines.
        separator: What separates the cells.

    Returns:
        The rows that are not empty.

    Raises:
        InputError: If a cell is far too long.
    """
    rows = []
    for number, line in enumerate(lines, start=1):
        try:
            if '"' in line:
                fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            else:
                fields = line.split(separator)
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        cells = [cell.strip() for cell in fields]
        if any(cells):
            rows.append(Row(number, [*filter(None, cells)] if separator == " " else cells))
    return rows
