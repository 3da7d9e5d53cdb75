"""Find the row of names and the row of units among the rows above a table's data.

    Creep test, sample 4      <- a title, which has one cell
    time, strain              <- the names
    s, %                      <- the units, which not every table has
    0, 0.12                   <- the data

The names are in the row with the most headings that the caller expects, such as "time". The units
are in a row below it that does not look like a note. `filled(cells)` gives the cells that
are not empty.

A `Sheet` is the file, split into rows of `cells` at the `separator` that suits its data.
`sheet.text(row)` gives a row's line unsplit. A `Heading` is a cell parsed into a name and a unit.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.data_rows import COMMENT_MARK
from wg_dolfinx.tables.headings import Heading, is_unit, parse_heading
from wg_dolfinx.tables.numbers import numeral
from wg_dolfinx.tables.sheet import Row, Sheet, filled, split_lines

# A test whose result is truthy if the caller looks for this heading.
type IsExpected = Callable[[Heading], object]

# How many rows above the data are searched for the names.
_SEARCHED_ROWS = 4
# A row with fewer cells than the names is a note if one of them has more characters than this.
_LONGEST_UNIT = 11
# These are units among other units, but otherwise more likely words or names.
_ALSO_WORDS = ("a", "as", "at", "in", "t", "y")
# What a comment may say before its names or its units.
_LABEL = re.compile(r"(columns?|fields?|units?)\s*[:=]\s*", re.IGNORECASE)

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
    """A table's header.

    Attributes:
        names: The cells of the row of names. It is empty if there is no header.
        units: The cells of the row of units. It is empty if there is no such row.
        rows: The rows that these come from.
        is_split_at_spaces: Whether only spaces divide the names, which may also occur within one.
    """

    names: list[str]
    units: list[str]
    rows: list[Row]
    is_split_at_spaces: bool = False

    def unmatched_units(self) -> InputError:
        """The error for a row of units whose cells cannot be matched to the names."""
        return InputError(
            f"line {self.rows[-1].line} has {len(filled(self.units))} unit(s) for "
            f"{len(filled(self.names))} columns, and it is not clear which has which. Give each "
            "column one unit, with - for none"
        )


NO_HEADER = Header(names=[], units=[], rows=[])


def find_header(sheet: Sheet, rows_above: list[Row], width: int, expected: IsExpected) -> Header:
    """Find a table's header.

    Args:
        sheet: The whole file.
        rows_above: The rows above the data.
        width: The number of cells in a row of data.
        expected: The row with the most headings that this accepts is the row of names.

    Raises:
        InputError: If spaces divide a row of units, and it is not clear which column lacks one.
    """
    rows = rows_above[-_SEARCHED_ROWS:]
    candidates = [header_cells(sheet, row, width) for row in rows]
    position = _position_of_names(candidates, expected)
    if position is None:
        return NO_HEADER

    names = candidates[position]
    header = Header(names, [], [rows[position]], _has_only_spaces(sheet, rows[position]))
    below = [
        index
        for index in range(position + 1, len(rows))
        if _could_be_units(candidates[index], len(names), _is_free_text(sheet, rows[index]))
    ]
    if not below:
        return header

    # Of several such rows, the others may describe the columns.
    best = below[0] if len(below) == 1 else max(below, key=lambda n: _share_of_units(candidates[n]))
    header = header._replace(units=candidates[best], rows=[rows[position], rows[best]])
    if len(header.units) < len(names) and _is_free_text(sheet, rows[best]):
        return header._replace(units=_units_by_alignment(sheet, header))
    return header


def _is_free_text(sheet: Sheet, row: Row) -> bool:
    """Whether a row may be a sentence, and has no way to show an empty cell."""
    is_comment = COMMENT_MARK.match(row.cells[0]) is not None
    return sheet.separator == " " or (is_comment and len(row.cells) == 1)


def _has_only_spaces(sheet: Sheet, row: Row) -> bool:
    return _is_free_text(sheet, row) and "\t" not in sheet.text(row)


def _units_by_alignment(sheet: Sheet, header: Header) -> list[str]:
    """Give each of too few units to the name that stands above it on the page."""
    names_line, units_line = (sheet.lines[row.line - 1] for row in header.rows)
    if "\t" in names_line:
        units = [cell.strip("# ") for cell in units_line.split("\t")]
        if len(units) == len(header.names) and filled(units) == filled(header.units):
            return units
        raise header.unmatched_units()

    name_spans = _spans(header.names, names_line)
    # With single spaces throughout, a unit stands below a name only by chance.
    is_laid_out = "  " in names_line.strip() or "  " in units_line
    units = [""] * len(header.names)
    for unit, span in zip(header.units, _spans(header.units, units_line), strict=True):
        above = [column for column, name_span in enumerate(name_spans) if name_span & span]
        if not is_laid_out or len(above) != 1 or units[above[0]]:
            raise header.unmatched_units()
        units[above[0]] = unit
    return units


def _spans(cells: list[str], line: str) -> list[set[int]]:
    """The positions of each cell's characters in the line that it was split from."""
    spans = []
    end = 0
    for cell in cells:
        start = line.find(cell, end)
        end = start + len(cell)
        spans.append(set(range(start, end)))
    return spans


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

    # No heading is expected, so guess between the last two rows. If the last has units, the one
    # before it wins unless it has fewer cells.
    if len(positions) > 1 and _share_of_units(candidates[positions[-1]]) == 0:
        return positions[-1]
    return max(positions[-2:], key=filled_count)


def _share_of_units(cells: list[str]) -> float:
    """The share of the filled cells that surely are units."""
    texts = filled(cells)
    units = list(filter(is_unit, texts))
    if len(units) < len(texts):
        units = [unit for unit in units if unit not in _ALSO_WORDS]
    return len(units) / len(texts) if texts else 0


def _could_be_units(cells: list[str], name_count: int, is_free_text: bool) -> bool:
    """Tell a row of units from a note. A unit that is unknown must not make its row a note."""
    texts = filled(cells)
    if len(texts) == 1 and cells[0]:
        is_short_word = len(cells[0]) <= _LONGEST_UNIT and " " not in cells[0]
        return (len(cells) == name_count and is_short_word) or is_unit(cells[0])
    if len(cells) == name_count:
        return not is_free_text or _share_of_units(cells) > 0

    is_short = len(cells) < name_count and all(len(cell) <= _LONGEST_UNIT for cell in cells)
    has_setting = any(numeral(cell) and cell != "1" for cell in cells)
    if is_short and texts and not is_free_text and not has_setting:
        return True
    return _share_of_units(cells) > 1 / 2


def header_cells(sheet: Sheet, row: Row, width: int) -> list[str]:
    """The cells of a row that may be a header.

    A header is often written as a comment, and may then have another separator than the data.
    """
    text = sheet.text(row)
    comment_mark = COMMENT_MARK.match(text)  # Such as "#", "%" or "//".
    if sheet.separator == " " and row.cells[0] == "%" and len(row.cells) == width:
        return row.cells  # This is the unit of the first column.
    if comment_mark:
        text = text[comment_mark.end() :]
    if label := _LABEL.match(text):
        text = text[label.end() :]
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

    The first such way wins. If there is none, tabs divide the cells. With no tabs either, each
    word with its brackets is one cell.
    """
    at_punctuation = re.split(r"\s*[,;\t]\s*", text)
    at_headings = _SPACED_HEADING.findall(text)
    at_wide_gaps = re.split(r"\s{2,}", text)
    at_every_space = text.split()
    after_brackets = re.split(r"(?<=[])])\s+(?![\[(])", text)

    ways = [at_punctuation, at_headings, at_wide_gaps, at_every_space, after_brackets]
    otherwise = re.split(r"\s*\t\s*", text) if "\t" in text else at_headings
    cells = next((way for way in ways if len(way) == width), otherwise)
    # The quote in G" is a double prime.
    return [cell.strip('"') if cell.startswith('"') else cell for cell in cells]
