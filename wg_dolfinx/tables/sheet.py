"""A text file or a sheet of a workbook as rows of cells, whatever its encoding and separator.

The separator is found by trial: the first lines are split at each candidate, and the caller scores
how much the result looks like the table that it expects.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.numbers import LineAndText, decimal_mark, numeral, to_float
from wg_dolfinx.tables.workbooks import Cell, is_workbook, read_workbook
from wg_dolfinx.text import read_text

# The candidates. If several suit a file equally well, the first of them is taken.
_SEPARATORS = (";", "\t", ",", "|", " ")
# How many lines the separators are tried on. The second count is used if the first shows no table,
# because some instruments write pages of settings above it.
_TRIAL_LINE_COUNTS = (200, 5000)

# Words in quotes that go on in the next line, as a spreadsheet saves a heading of two lines.
_MULTILINE_CELL = re.compile(
    r"""
    (?<![^;\t,|\n]) "                   # a quote at the start of a cell
    [ ]* [^\W\d] [^"\n]*                # text that starts with a letter
    ( \n (?![-+ ]*\d[\d.]*[;\t,| ])     # up to three more lines, which do not start as data do
      [^"\n]* ){1,3}
    " (?![^;\t,|\n])                    # a quote at the end of a cell
    """,
    re.VERBOSE,
)
# A line that is only drawn, such as "-----+-----".
_RULED_LINE = re.compile(r"[-=_*+|:\s]{3,}")
# Stands for a line break inside a cell. `read_text` refuses a file that has this character.
_INNER_BREAK = "\0"


class Row(NamedTuple):
    """A line's number, from 1, and its cells. Empty cells are kept, except between spaces."""

    line: int
    cells: list[str]


# Scores how much some rows, which were split at the given separator, look like the expected table.
type Merit = Callable[[list[Row], str], float]


@dataclass(frozen=True)
class Sheet:
    """The rows of a text file, or of one sheet of a workbook.

    The cells of `rows` are text. Pick out those that hold numbers, and convert them all in one call
    of `values`, since only other numbers can tell whether "1,500" has a decimal comma.

    Attributes:
        name: Its name in the workbook. It is empty for a text file.
        lines: Every line. Those of a workbook have tabs between their cells.
        separator: What separates the cells.
        rows: The rows that are neither empty nor only a ruled line.
    """

    name: str
    lines: list[str]
    separator: str
    rows: list[Row]

    def text(self, row: Row) -> str:
        """The line that `row` was split from."""
        return self.lines[row.line - 1].strip()

    def place(self, row: Row) -> str:
        """Where a row is, for a message: "line 7", or "sheet 'A', row 7"."""
        return f"sheet {self.name!r}, row {row.line}" if self.name else f"line {row.line}"

    def values(
        self, cells: Iterable[LineAndText], hints: Iterable[LineAndText] = ()
    ) -> list[float]:
        """The value of each of some cells, which must all be numbers.

        Args:
            cells: Each is the number of its line, for messages, and its text.
            hints: Other numbers of the file. They are looked at only if `cells` leave the decimal
                mark in doubt.

        Raises:
            InputError: If the decimal mark is in doubt, or changes.
        """
        # `numeral` strips such padding as the space in "1 000". The numbers are still text.
        # It gives None for a cell that is no number, which is then passed on as it is.
        numerals = [(line, numeral(text) or text) for line, text in cells]
        try:
            decimal = decimal_mark(numerals, self.separator)
        except InputError:
            decimal = decimal_mark([*numerals, *hints], self.separator)
        return [to_float(text, decimal, line) for line, text in numerals]


def read_sheets(path: Path, merit: Merit) -> list[Sheet]:
    """The one sheet of a text file, or those of a workbook.

    Args:
        path: The file.
        merit: The separator to which this gives the highest score is taken. 0 means no table.

    Raises:
        InputError: If the file cannot be read, or is neither text nor a workbook.
    """
    if is_workbook(path):
        return [_of_workbook(name, cells) for name, cells in read_workbook(path).items()]

    lines = _lines_with_whole_cells(read_text(path).replace("\N{MINUS SIGN}", "-"))
    with named(str(path)):
        separator = _best_separator(lines, merit)
        rows = split_lines(lines, separator)
    return [Sheet("", lines, separator, _without_ruled_lines(rows, lines))]


def _of_workbook(name: str, cells: list[list[Cell]]) -> Sheet:
    lines = ["\t".join(cell.shown for cell in row) for row in cells]
    width = max(map(len, cells), default=0)
    rows = []
    for number, row in enumerate(cells, start=1):
        texts = [cell.parsed for cell in row]
        if any(texts):
            rows.append(Row(number, texts + [""] * (width - len(texts))))
    return Sheet(name, lines, "\t", _without_ruled_lines(rows, lines))


def _without_ruled_lines(rows: list[Row], lines: list[str]) -> list[Row]:
    return [row for row in rows if not _RULED_LINE.fullmatch(lines[row.line - 1].strip())]


def split_lines(lines: Sequence[str], separator: str) -> list[Row]:
    """Split lines into cells, which may be quoted. Lines with no filled cell give no row.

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

        cells = [field.strip() for field in fields]
        if separator == " ":
            cells = filled(cells)  # A run of spaces is one separator.
        if any(cells):
            rows.append(Row(number, cells))
    return rows


def filled(cells: Iterable[str]) -> list[str]:
    """The cells that are not empty."""
    return [cell for cell in cells if cell]


def _best_separator(lines: list[str], merit: Merit) -> str:
    for line_count in _TRIAL_LINE_COUNTS:
        trial_lines = lines[:line_count]
        scores = [merit(split_lines(trial_lines, mark), mark) for mark in _SEPARATORS]
        if max(scores) > 0:
            break
    return _SEPARATORS[scores.index(max(scores))]


def _lines_with_whole_cells(text: str) -> list[str]:
    """The lines of a text, with a space in place of each line break inside a quoted cell."""
    marked = _MULTILINE_CELL.sub(lambda cell: cell[0].replace("\n", _INNER_BREAK), text)
    lines = []
    for line in marked.split("\n"):
        lines.append(line.replace(_INNER_BREAK, " "))
        # An empty line for each that was joined, so that later lines keep their numbers.
        lines += [""] * line.count(_INNER_BREAK)
    return lines
