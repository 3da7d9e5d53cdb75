"""Reading an amplitude, the factor in time on a load, from a CSV file.

The file has two columns, the time and the factor. Above them it may have a title, a header and a
row of units, but it needs none of these:

    Filling of the reservoir
    time,  level
    yr,    -
    0,     0
    2.5,   1,     full

Words after the two columns, such as "full", are a *note*, and are ignored.

A `Sheet` splits the file into `Row`s, each with its line number and the text of its cells.
`numeral(cell)` is None unless the cell holds a number, and `fold` puts a name in lower case.
"""

from __future__ import annotations

import re
from itertools import batched
from pathlib import Path
from typing import NamedTuple

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.headings import Heading, parse_heading
from wg_dolfinx.tables.numbers import numeral
from wg_dolfinx.tables.sheet import Row, Sheet, read_sheets
from wg_dolfinx.text import fold

# What a header may call the time, in lower case.
_TIME = re.compile(r"(t|time|zeit|temps|tiempo|tempo)\b")
# A message quotes at most this many characters of a line.
_QUOTED_CHARACTERS = 60


class AmplitudeFile(NamedTuple):
    """What the file holds.

    Attributes:
        rows: The pairs of a time and a factor.
        time_unit: The unit that the header states, as in "time [yr]", or None.
    """

    rows: list[tuple[float, float]]
    time_unit: str | None


def read_amplitude(path: Path) -> AmplitudeFile:
    """Read a table of times and factors.

    Args:
        path: A text file. The time comes first, unless the header says that it comes second.

    Raises:
        InputError: If a row does not hold two numbers, or a number is ambiguous.
    """
    # The sheet tries each separator, and takes the one that gives the most pairs of numbers.
    sheet = read_sheets(path, merit=_count_pairs)[0]
    rows = _without_notes(sheet.rows, sheet.separator)

    with named(str(path)):
        start = _start_of_data(rows)
        pairs = _read_pairs(sheet, rows[start:])

    rows_above = rows[:start]
    if rows_above and _names_time_second(header=rows_above[-1]):
        pairs = [(time, factor) for factor, time in pairs]
    return AmplitudeFile(pairs, _time_unit(rows_above))


def _count_pairs(rows: list[Row], separator: str) -> int:
    """How well a separator suits the file: the number of rows that it splits into two numbers."""
    return sum(_is_pair(row) for row in _without_notes(rows, separator))


def _is_pair(row: Row) -> bool:
    """Whether the row holds exactly two numbers."""
    return len(row.cells) == 2 and all(numeral(cell) for cell in row.cells)


def _without_notes(rows: list[Row], separator: str) -> list[Row]:
    """The rows without their empty cells, their notes, and the rows that are comments."""
    kept = []
    for row in rows:
        cells = [cell for cell in row.cells if cell]
        if cells[0].startswith("# "):
            continue
        # Words after the two columns are a note. But if spaces separate the cells, such words
        # may be a unit or a part of a title.
        if separator != " ":
            while len(cells) > 2 and cells[-1][0].isalpha():
                cells.pop()
        kept.append(Row(row.line, cells))
    return kept


def _start_of_data(rows: list[Row]) -> int:
    """The index of the first row below any title and header."""
    first_pair = next((index for index, row in enumerate(rows) if _is_pair(row)), None)
    if first_pair is None:
        raise InputError(
            "found no row of exactly two numbers, a time and a factor. "
            "With decimal commas, separate the columns by semicolons"
        )

    # A row with a number just above the first pair is damaged data, not a header. Counting it as
    # data gets it reported.
    if first_pair > 0 and any(numeral(cell) for cell in rows[first_pair - 1].cells):
        return first_pair - 1
    return first_pair


def _read_pairs(sheet: Sheet, rows: list[Row]) -> list[tuple[float, float]]:
    """The two numbers of each row, in the order of the file's columns."""
    for row in rows:
        if not _is_pair(row):
            raise InputError(
                f"line {row.line} must hold two finite numbers, a time and a factor, "
                f"but reads {sheet.text(row)[:_QUOTED_CHARACTERS]!r}"
            )

    # The sheet needs all the numbers at once, to tell whether a comma is the decimal mark.
    numbers = sheet.values((row.line, cell) for row in rows for cell in row.cells)
    return [(left, right) for left, right in batched(numbers, 2)]


def _names_time_second(header: Row) -> bool:
    """Whether the header has two columns, and only the second starts with a word for the time."""
    is_time = [_TIME.match(fold(cell)) is not None for cell in header.cells]
    return is_time == [False, True]


def _time_unit(rows_above: list[Row]) -> str | None:
    """The unit of time that the rows above the data state, if they state one."""
    if not rows_above:
        return None
    last_row = rows_above[-1].cells

    # The last row may be the header, with the unit in a heading such as "time [yr]".
    # There is no row of units then, so each column gets an empty one.
    heading = _heading_of_time(names=last_row, units=["", ""])
    # Or the last row may hold only units, below the header.
    if heading is None and len(rows_above) >= 2:
        heading = _heading_of_time(names=rows_above[-2].cells, units=last_row)

    if heading is None:
        return None
    return heading.unit or None


def _heading_of_time(names: list[str], units: list[str]) -> Heading | None:
    """The name and the unit of the time's column, or None if neither of two columns is the time."""
    if len(names) != 2 or len(units) != 2:
        return None
    for name, unit in zip(names, units, strict=True):
        # This takes any unit out of the name, so the whole of what is left must be the time.
        heading = parse_heading(name, unit)
        if _TIME.fullmatch(fold(heading.name)):
            return heading
    return None
