"""Tables whose columns have names, among the titles, units and notes that surround them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.headings import Heading, parse_heading
from wg_dolfinx.tables.numbers import numeral
from wg_dolfinx.tables.sheet import Row, Sheet, split

_COMMENT = re.compile(r"(#(?![A-Z/]{3})|%|!|//)+\s*")  # but not a spreadsheet's #N/A or #DIV/0!
_RULE = re.compile(r"[-=_*+|:\s]{3,}")
_NO_VALUE = re.compile(r"[-+]?(nan|inf|n/?a)|#.*", re.IGNORECASE)
_HEADER_ROWS = 4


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
        """The cells of the column at position `column`, from 0."""
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def values(self, columns: Sequence[int]) -> NDArray[np.float64]:
        """The numbers in some columns.

        Args:
            columns: Their positions, from 0.

        Returns:
            An array with a row for each of `columns`.

        Raises:
            InputError: If a cell is not a finite number, or is ambiguous.
        """
        # A grid repeats its coordinates many times, so each distinct cell is parsed once.
        texts = [self.texts(column) for column in columns]
        lines: dict[str, int] = {}
        for column, cells in zip(columns, texts, strict=True):
            for index, cell in enumerate(cells):
                if cell not in lines:
                    if not numeral(cell):
                        raise self._no_number(index, column)
                    lines[cell] = self.rows[index].line
        # Only plain numbers are hints: a date such as 1.2.2024 is not one.
        hints = (
            (row.line, cell)
            for row in self.rows
            for cell in row.cells
            if re.fullmatch(r"[-+]?\d+[.,]\d+([eE][-+]?\d+)?", cell)
        )
        parsed = self.sheet.values([(line, cell) for cell, line in lines.items()], hints)
        known = dict(zip(lines, parsed, strict=True))
        values = np.array([[known[cell] for cell in cells] for cells in texts])
        for which, index in np.argwhere(~np.isfinite(values))[:1]:
            raise self._no_number(index, columns[which])
        return values

    def _no_number(self, index: int, column: int) -> InputError:
        row, name = self.rows[index], self.headings[column].name or column + 1
        return InputError(
            f"line {row.line} must hold a finite number in column {name!r}, "
            f"but reads {self.sheet.text(row)[:80]!r}"
        )


def read_columns(path: Path, expected: Callable[[Heading], object]) -> Columns:
    """Read a table that has a header.

    Args:
        path: A text file.
        expected: Whether a heading is one that the caller looks for. Of the last rows above the
            numbers, the header is the one with the most of these. A row below it has units.

    Returns:
        The table.

    Raises:
        InputError: If the file holds no table, or its rows are wider than its header.
    """
    sheet = Sheet(path, _merit)
    with named(str(path)):
        rows = [row for row in sheet.rows if not _RULE.fullmatch(sheet.text(row))]
        start, width = _start_of_data(rows)
        above = [_header_cells(sheet, row, width) for row in rows[:start]][-_HEADER_ROWS:]
        names, units = _header(above, expected)
        data = _data(rows[start:], repeated=[row.cells for row in rows[:start]])
        if not names:
            names = [""] * max(len(row.cells) for row in data)
        elif sheet.separator == "\t" and _padded(names, data):
            names, units = [*filter(None, names)], [*filter(None, units)]
            data = [Row(row.line, [*filter(None, row.cells)]) for row in data]
            units = units if len(units) == len(names) else []
        _check_width(sheet, names, data)
    cells = zip_longest(names, units[: len(names)], fillvalue="")
    return Columns([parse_heading(name, unit) for name, unit in cells], data, sheet)


def _numeric(row: Row) -> tuple[int, ...]:
    """Where the row has numbers."""
    if _COMMENT.match(row.cells[0]):
        return ()
    return tuple(index for index, cell in enumerate(row.cells) if numeral(cell))


def _merit(rows: list[Row], separator: str) -> float:
    data = [row.cells for row in rows if len(_numeric(row)) > 1]
    # Commas and spaces also occur inside cells, so they must leave clean numbers to be believed.
    if separator not in ", ":
        return 2 * len(data)
    return sum(
        sum(numeral(cell) == cell for cell in cells) / sum(map(bool, cells)) for cells in data
    )


def _start_of_data(rows: list[Row]) -> tuple[int, int]:
    """The first row of the commonest pattern of numbers, and how many cells it has."""
    patterns = [_numeric(row) for row in rows[:5000]]
    counts = Counter(pattern for pattern in reversed(patterns) if len(pattern) > 1)
    if not counts:
        raise InputError("found no row with two or more numbers")
    usual = counts.most_common(1)[0][0]
    start = patterns.index(usual)
    width = len(rows[start].cells)
    # A row with a number just above the data is a damaged row, unless that is the unit "1".
    while start and (shared := set(patterns[start - 1]) & set(usual)):
        cells = rows[start - 1].cells
        words = [i for i in usual if i < len(cells) and i not in shared and cells[i]]
        if 2 * len(words) > len(usual) and all(cells[i] == "1" for i in shared):
            break
        start -= 1
    return start, width


def _header_cells(sheet: Sheet, row: Row, width: int) -> list[str]:
    text = sheet.text(row)
    comment = _COMMENT.match(text)
    if sheet.separator != " ":
        # A lone "#" heads a column of row numbers, unless the row is then too long.
        if not comment or (_COMMENT.fullmatch(row.cells[0]) and len(row.cells) <= width):
            return row.cells
        cells = [cell for row in split([text[comment.end() :]], sheet.separator) for cell in row[1]]
        if len(cells) > 1:
            return cells
    text = text[comment.end() :] if comment else text
    # Between spaces, a unit in brackets belongs to the word before it, and names may have spaces.
    words = re.findall(r'"[^"]*"|[^\s[(]+(?:\s*(?:\[[^]]*\]|\([^)]*\)))*|\[[^]]*\]|\([^)]*\)', text)
    ways = [re.split(r"\s*[,;\t]\s*", text), words, re.split(r"\s{2,}", text), text.split()]
    return [cell.strip('"') for cell in next((way for way in ways if len(way) == width), words)]


def _header(
    above: list[list[str]], expected: Callable[[Heading], object]
) -> tuple[list[str], list[str]]:
    """The row of names and the row of units. Either may be empty."""
    wide = [index for index, cells in enumerate(above) if sum(map(bool, cells)) > 1]
    if not wide:
        return [], []
    found = {i: sum(bool(expected(parse_heading(cell))) for cell in above[i]) for i in wide}
    if any(found.values()):
        best = max(reversed(wide), key=found.__getitem__)
    else:
        best = max(wide[-2:], key=lambda index: sum(map(bool, above[index])))
    # A row of units has about as many cells as the header; a note has not.
    size = len(above[best])
    below = (
        cells
        for cells in above[best + 1 :]
        if len(cells) == size or (1 < len(cells) < size and all(len(c) < 12 for c in cells))
        if any(cells[1:]) or len(cells[0]) < 8
    )
    return above[best], next(below, [])


def _data(rows: list[Row], repeated: list[list[str]]) -> list[Row]:
    """The rows without comments, notes, repeats of the header, and the words below the table."""

    def has_values(row: Row) -> bool:
        return any(numeral(cell) or _NO_VALUE.fullmatch(cell) for cell in row.cells)

    def is_note(row: Row) -> bool:
        if numeral(row.cells[0]):
            return False
        filled = [*filter(None, row.cells)]
        alone = len(filled) == 1 and filled[0][0] not in "+-.0123456789" and not has_values(row)
        return alone or row.cells in repeated or bool(_COMMENT.match(row.cells[0]))

    data = [row for row in rows if not is_note(row)]
    while data and not has_values(data[-1]):
        data.pop()
    return data


def _padded(names: list[str], data: list[Row]) -> bool:
    """Whether runs of tabs only line the columns up."""
    count = sum(map(bool, names))
    return all(sum(map(bool, row.cells)) == count for row in data)


def _check_width(sheet: Sheet, names: list[str], data: list[Row]) -> None:
    width = len(names)
    if sheet.separator == "," and any(names):
        width = max(index for index, name in enumerate(names) if name) + 1
    for row in data:
        short = sheet.separator == " " and len(row.cells) < width
        if short or any(map(numeral, row.cells[width:])):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but the header has {width}. Give "
                "each column one name. With decimal commas, or with spaces in names, separate "
                "the columns by semicolons"
            )
