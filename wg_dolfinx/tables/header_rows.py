"""Find the row of names and the row of units among the rows above a table's data.

    Creep test, sample 4      <- a title, which has one cell
    time, strain              <- the names
    s, %                      <- the units, which not every table has
    0, 0.12                   <- the data

The names are in the row with the most headings that the caller expects, such as "time". The units
are in the first row below it that does not look like a note. `filled(cells)` gives the cells that
are not empty.

A `Sheet` is the file, split into rows of `cells` at the `separator` that suits its data.
`sheet.text(row)` gives a row's line unsplit. A `Heading` is a cell parsed into a name and a unit.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from wg_dolfinx.tables.data_rows import COMMENT_MARK
from wg_dolfinx.tables.headings import Heading, parse_heading
from wg_dolfinx.tables.sheet import Row, Sheet, filled, split_lines

# A test whose result is truthy if the caller looks for this heading.
type IsExpected = Callable[[Heading], object]

# How many rows above the data are searched for the names.
_SEARCHED_ROWS = 4
# Two lengths, in characters, tell a row of units from a note.
# A row with fewer cells than the names holds units only if no cell is longer than this.
_LONGEST_UNIT = 11
# A row with only its first cell filled holds a unit only if that cell is no longer than this.
_LONGEST_LONE_UNIT = 7

# One heading in a line whose headings are separated by spaces.
_SPACED_HEADING = re.compile(
    r"""
      "[^"]*"                                          # words in quotes
    | [^\s[(]+ (?: \s* (?: \[[^]]*\] | \([^)]*\) ) )*  # a word, with any brackets that follow it
    | \[[^]]*\] | \([^)]*\)                            # brackets alone, as in a row of units
    """,
    re.VERBOSE,
)


class Header(NamedTuple):
    """The cells of the row of names, and of the row of units. Either list may be empty."""

    names: list[str]
    units: list[str]


def find_header(sheet: Sheet, rows_above: list[Row], width: int, expected: IsExpected) -> Header:
    """Find a table's header.

    Args:
        sheet: The whole file.
        rows_above: The rows above the data.
        width: The number of cells in a row of data.
        expected: The row with the most headings that this accepts is the row of names.
    """
    candidates = [_header_cells(sheet, row, width) for row in rows_above[-_SEARCHED_ROWS:]]
    position = _position_of_names(candidates, expected)
    if position is None:
        return Header(names=[], units=[])

    names = candidates[position]
    for cells in candidates[position + 1 :]:
        if _could_be_units(cells, len(names)):
            return Header(names, units=cells)
    return Header(names, units=[])


def _position_of_names(candidates: list[list[str]], expected: IsExpected) -> int | None:
    """Which of the candidate rows holds the names. A row with a single cell is a title."""

    def filled_count(position: int) -> int:
        return len(filled(candidates[position]))

    def expected_count(position: int) -> int:
        return sum(1 for cell in candidates[position] if expected(parse_heading(cell)))

    positions = [position for position in range(len(candidates)) if filled_count(position) > 1]
    if not positions:
        return None

    best = max(reversed(positions), key=expected_count)  # In a tie, the row nearest the data.
    if expected_count(best) > 0:
        return best

    # No heading is expected, so guess between the last two rows. The last may hold units, so the
    # one before it wins unless it has fewer cells.
    return max(positions[-2:], key=filled_count)


def _could_be_units(cells: list[str], name_count: int) -> bool:
    """Tell a row of units from a note, which has few cells and long ones."""
    if not 1 < len(cells) <= name_count:
        return False
    if len(cells) < name_count and any(len(cell) > _LONGEST_UNIT for cell in cells):
        return False

    only_first_is_filled = not any(cells[1:])
    if only_first_is_filled:
        return len(cells[0]) <= _LONGEST_LONE_UNIT
    return True


def _header_cells(sheet: Sheet, row: Row, width: int) -> list[str]:
    """The cells of a row that may be a header.

    A header is often written as a comment, and may then have another separator than the data.
    """
    text = sheet.text(row)
    comment_mark = COMMENT_MARK.match(text)  # Such as "#", "%" or "//".
    if comment_mark:
        text = text[comment_mark.end() :]
    if sheet.separator == " ":  # Spaces also occur within headings, as in "time (s)".
        return _split_to_width(text, width)

    # In "#,x,y" the "#" is no comment mark, but heads a column of row numbers. That is assumed
    # unless the header would then have more cells than the data.
    heads_row_numbers = COMMENT_MARK.fullmatch(row.cells[0]) and len(row.cells) <= width
    if not comment_mark or heads_row_numbers:
        return row.cells

    # A commented header: try the separator of the data, and then the others.
    uncommented = split_lines([text], sheet.separator)
    if uncommented and len(uncommented[0].cells) > 1:
        return uncommented[0].cells
    return _split_to_width(text, width)


def _split_to_width(text: str, width: int) -> list[str]:
    """Split a line of headings, which may hold spaces, into `width` cells if some way does.

    The first such way wins. If there is none, each word with its brackets is one cell.
    """
    at_punctuation = re.split(r"\s*[,;\t]\s*", text)
    at_headings = _SPACED_HEADING.findall(text)
    at_wide_gaps = re.split(r"\s{2,}", text)
    at_every_space = text.split()

    ways = [at_punctuation, at_headings, at_wide_gaps, at_every_space]
    cells = next((way for way in ways if len(way) == width), at_headings)
    return [cell.strip('"') for cell in cells]
