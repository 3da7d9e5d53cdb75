"""A text file as rows of cells, whatever its encoding and separator."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.numbers import decimal_mark, numeral, to_float
from wg_dolfinx.text import read_text

# Of those that suit a file equally well, the first is taken.
SEPARATORS = ";\t,| "
_SAMPLED_LINES = 200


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
        self._lines = read_text(path).replace("−", "-").split("\n")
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
        self, rows: Sequence[Row], hints: Iterable[tuple[int, str]] = ()
    ) -> list[list[float]]:
        """The values of rows whose cells are all numbers.

        Args:
            rows: The rows.
            hints: Lines and texts of other numbers, which may show the decimal mark.

        Returns:
            A list for each row.

        Raises:
            InputError: If the decimal mark is in doubt, or changes.
        """
        numerals = [(row.line, numeral(cell) or cell) for row in rows for cell in row.cells]
        try:
            decimal = decimal_mark(numerals, self.separator)
        except InputError:
            decimal = decimal_mark([*numerals, *hints], self.separator)
        values = (to_float(cell, decimal, line) for line, cell in numerals)
        return [[next(values) for _ in row.cells] for row in rows]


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
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        cells = [cell.strip() for cell in fields]
        if any(cells):
            rows.append(Row(number, [*filter(None, cells)] if separator == " " else cells))
    return rows
