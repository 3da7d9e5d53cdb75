"""Find a table's rows of data among the titles, headers and notes of a text file.

A row's *pattern* is the positions of its cells that are numbers. Rows of data share one pattern,
so the data start where the commonest pattern first occurs. For example, the row
`A7, 0.5, 12` has the pattern (1, 2).

`numeral(cell)` gives a cell's number as text, without any spaces between thousands, or None if the
cell is no number. `filled(cells)` gives the cells that are not empty.

A table is read in three steps. `separator_merit` scores each way to split the lines into `cells`.
`find_data_start` then divides the rows into those above the data and the rest, and `without_notes`
cleans the rest. A *damaged* row, such as one with a mistyped number, is kept with the data, so that
it can be refused later.
"""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.numbers import numeral
from wg_dolfinx.tables.sheet import Row, filled

type _Pattern = tuple[int, ...]

# What starts a comment. The "#" of a spreadsheet's #N/A or #DIV/0! does not.
COMMENT_MARK = re.compile(r"(#(?![A-Z/]{3})|%|!|//)+\s*")
# What programs write in a cell that has no value.
_NO_VALUE = re.compile(r"[-+]?(nan|inf|n/?a)|#.*", re.IGNORECASE)
# How many rows are searched for the commonest pattern.
_SEARCHED_ROWS = 5000
# The score of a row of numbers between semicolons, tabs or bars. It is more than a row can score
# with commas or spaces, so that "1,5;2,5" is split at the semicolon.
_SCORE_OF_CLEAR_ROW = 2


class DataStart(NamedTuple):
    """The position of the first row of data, and the number of cells in a sound row of data."""

    position: int
    width: int


def separator_merit(rows: list[Row], separator: str) -> float:
    """Score how much some rows, which were split at `separator`, look like a table of numbers.

    The file is read with the separator that scores highest.
    """
    data = [row for row in rows if len(_pattern(row)) > 1]
    if separator not in (",", " "):
        return _SCORE_OF_CLEAR_ROW * len(data)

    # Commas and spaces also occur inside cells, as in "1,5" and "1 000". So a row scores at most 1
    # with them: the share of its cells that are numbers just as they stand.
    return sum(_share_of_plain_numbers(row) for row in data)


def _share_of_plain_numbers(row: Row) -> float:
    plain_numbers = [cell for cell in row.cells if numeral(cell) == cell]
    return len(plain_numbers) / len(filled(row.cells))


def _pattern(row: Row) -> _Pattern:
    """The positions of a row's numbers. A comment has none."""
    if COMMENT_MARK.match(row.cells[0]):
        return ()
    return tuple(position for position, cell in enumerate(row.cells) if numeral(cell))


def find_data_start(rows: list[Row]) -> DataStart:
    """Find where the data start.

    Raises:
        InputError: If no row has two numbers.
    """
    patterns = [_pattern(row) for row in rows[:_SEARCHED_ROWS]]
    # From the end, so that the later of two equally common patterns wins.
    counts = Counter(pattern for pattern in reversed(patterns) if len(pattern) > 1)
    if not counts:
        raise InputError("found no row with two or more numbers")
    data_pattern = max(counts, key=lambda pattern: counts[pattern])

    start = patterns.index(data_pattern)
    width = len(rows[start].cells)
    # A damaged first row belongs to the data, so that it is refused and not silently skipped.
    while start > 0 and _is_damaged_data(rows[start - 1], data_pattern):
        start -= 1
    return DataStart(start, width)


def _is_damaged_data(row: Row, data_pattern: _Pattern) -> bool:
    """Whether a row just above the data is a damaged row of data, and not a part of the header.

    It is if it has a number in some column where the data have numbers. The exception is a row of
    units, such as `m, 1, Pa`, in which "1" stands for no unit.
    """
    number_columns = set(_pattern(row)) & set(data_pattern)
    if not number_columns:
        return False

    # A row of units has words in most columns of the data, and "1" in those with a number.
    other_columns = set(data_pattern) - number_columns
    words = filled(cell for column, cell in enumerate(row.cells) if column in other_columns)
    is_mostly_words = 2 * len(words) > len(data_pattern)
    has_only_ones = all(row.cells[column] == "1" for column in number_columns)
    is_row_of_units = is_mostly_words and has_only_ones
    return not is_row_of_units


def without_notes(rows: list[Row], rows_above: list[Row]) -> list[Row]:
    """Drop comments, notes, repeats of the header, and the words below the table.

    Args:
        rows: The rows from the start of the data to the end of the file.
        rows_above: The rows before those, among which is the header.
    """
    cells_above = [row.cells for row in rows_above]
    data = [row for row in rows if not _is_note(row, cells_above)]
    while data and not _has_values(data[-1]):
        data.pop()
    return data


def _is_note(row: Row, cells_above: list[list[str]]) -> bool:
    """Whether a row is a repeat of one above the data, a comment, or a lone cell of text."""
    if numeral(row.cells[0]):
        return False
    if row.cells in cells_above or COMMENT_MARK.match(row.cells[0]):
        return True

    # A lone cell is a note, unless it starts as a number does: then it is a damaged row.
    texts = filled(row.cells)
    return len(texts) == 1 and texts[0][0] not in "+-.0123456789" and not _has_values(row)


def _has_values(row: Row) -> bool:
    """Whether any cell is a number, or stands in for one as "NaN" does."""
    return any(numeral(cell) or _NO_VALUE.fullmatch(cell) for cell in row.cells)
