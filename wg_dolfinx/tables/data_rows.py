"""Find a table's rows of data among the titles, headers and notes of a text file.

A row's *pattern* is the positions of its cells that are numbers. Rows of data share one pattern,
so the data start where the commonest pattern first occurs. For example, the row
`A7, 0.5, 12` has the pattern (1, 2).

`numeral(cell)` gives a cell's number as text, without any spaces between thousands, or None if the
cell is no number. `filled(cells)` gives the cells that are not empty.

A table is read in three steps. `separator_merit` scores each way to split the lines into `cells`.
`find_data_start` then divides the rows into those above the data and the rest, and `without_notes`
cleans the rest. A *damaged* row, such as one with a mistyped number, is kept with the data, so that
it can be refused later. For a file of several tables, `split_at_text` comes before the second step.
"""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.headings import meaning_of
from wg_dolfinx.tables.numbers import FORMULA, advice_on, numeral
from wg_dolfinx.tables.sheet import Row, filled

type _Pattern = tuple[int, ...]

# What starts a comment. The "#" of a spreadsheet's #N/A or #DIV/0! does not.
COMMENT_MARK = re.compile(r"(#(?![A-Z/]{3})|%|!|//)+\s*")
# What programs write in a cell that has no value.
NO_VALUE = re.compile(r"[-+]?(nan|inf|n/?a)|#.*", re.IGNORECASE)
# A number in which one character is mistyped, as in "O.5" and "1.5x7".
_MISTYPED_NUMBER = re.compile(r"[-+.,\d]*.[-+.,\d]*\d")
# How many rows are searched for the commonest pattern.
_SEARCHED_ROWS = 5000
# The score of a row of numbers between semicolons, tabs or bars. It is more than a row can score
# with commas or spaces, so that "1,5;2,5" is split at the semicolon.
_SCORE_OF_CLEAR_ROW = 2
# The score of a file with no row of numbers, but with dates. It is less than any such row scores.
_SCORE_OF_DATES = 1e-6


class DataStart(NamedTuple):
    """The position of the first row of data, and the number of cells in a sound row of data."""

    position: int
    width: int


def separator_merit(rows: list[Row], separator: str) -> float:
    """Score how much some rows, which were split at `separator`, look like a table of numbers.

    The file is read with the separator that scores highest.
    """
    data = [row for row in rows if len(_pattern(row)) > 1]
    if not data:
        # Dates beside numbers make no table, but the error should be able to point them out.
        return _SCORE_OF_DATES * any(_advice_on_row(row) for row in rows)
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


def _advice_on_row(row: Row) -> str:
    """Advice if a row would be data, were it not for its dates or formulas. Otherwise none."""
    advice = filled(map(advice_on, row.cells))
    is_data_otherwise = len(advice) + len(_pattern(row)) > 1
    return advice[0] if advice and is_data_otherwise else ""


def has_table(rows: list[Row]) -> bool:
    """Whether any row has two numbers."""
    return any(len(_pattern(row)) > 1 for row in rows[:_SEARCHED_ROWS])


def no_table(rows: list[Row]) -> InputError:
    """The error for rows among which none has two numbers."""
    advice = next(filter(None, map(_advice_on_row, rows[:_SEARCHED_ROWS])), "")
    return InputError(f"found no row with two or more numbers{advice}")


def _commonest_pattern(rows: list[Row]) -> _Pattern:
    # From the end, so that the later of two equally common patterns wins.
    patterns = map(_pattern, reversed(rows[:_SEARCHED_ROWS]))
    counts = Counter(pattern for pattern in patterns if len(pattern) > 1)
    if not counts:
        raise no_table(rows)
    return max(counts, key=lambda pattern: counts[pattern])


def split_at_text(rows: list[Row]) -> list[list[Row]]:
    """Cut a file's rows wherever text follows data, and more data follow that text."""
    data_pattern = _commonest_pattern(rows)
    sound_row = next(row for row in rows if _pattern(row) == data_pattern)

    parts: list[list[Row]] = [[]]
    text_rows: list[Row] = []  # Those since the last row of data.
    usual_words = {first_words(row.cells[0]) for row in rows[: rows.index(sound_row)]}
    for row in rows:
        is_data = _is_data(row, sound_row)
        # "about 5,3" looks like a setting, but the first block would have that setting too.
        if not is_data and parts[-1] and _continues(row, parts[-1][-1]):
            is_data = first_words(row.cells[0]) not in usual_words
        # A damaged row with fewer than two numbers cannot start a table, and so waits for one.
        if not is_data or (text_rows and not has_table([row])):
            text_rows.append(row)
            continue
        if text_rows and parts[-1]:
            parts.append([])
        parts[-1] += [*text_rows, row]
        text_rows = []
    parts[-1] += text_rows
    return parts


def first_words(text: str) -> str:
    """What a title or a setting starts with, up to any number or separator."""
    return re.split(r"[-+\d,;:=|\t]", text)[0].strip().lower()


def _continues(row: Row, row_of_data: Row) -> bool:
    """Whether a row stands right below a row of data, and is like it but for its first cell."""
    if COMMENT_MARK.match(row.cells[0]) or row.cells[0].endswith(":"):
        return False
    is_right_below = row.line == row_of_data.line + 1
    has_other_numbers = bool(_pattern(row)) and _pattern(row) == _pattern(row_of_data)[1:]
    return is_right_below and has_other_numbers and len(row.cells) == len(row_of_data.cells)


def _is_data(row: Row, sound_row: Row) -> bool:
    """Whether a row is data, perhaps damaged, and not a title, a header or a setting."""
    pattern = set(_pattern(row))
    data_pattern = set(_pattern(sound_row))
    first = filled(row.cells)[0]
    if COMMENT_MARK.match(row.cells[0]) or first.endswith(":"):
        return False
    if pattern >= data_pattern:
        return True

    first_of_data = filled(sound_row.cells)[0]
    if not numeral(first_of_data):  # Each row starts with a label, such as "Data point".
        return first == first_of_data or len(pattern & data_pattern) > 1
    if len(pattern & data_pattern) > 1 and len(row.cells) == len(sound_row.cells):
        return True  # Only its first cell is damaged.
    if first == "1" and len(pattern) == 1:  # A row of units may start so.
        return _is_damaged_data(row, _pattern(sound_row))
    if numeral(first) or NO_VALUE.fullmatch(first) or FORMULA.fullmatch(first):
        return True
    is_damaged = _MISTYPED_NUMBER.fullmatch(first) or not any(map(str.isalpha, first))
    return bool(is_damaged and pattern)


def find_data_start(rows: list[Row]) -> DataStart:
    """Find where the data start.

    Raises:
        InputError: If no row has two numbers.
    """
    data_pattern = _commonest_pattern(rows)
    start = next(position for position, row in enumerate(rows) if _pattern(row) == data_pattern)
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
    has_only_ones = all(row.cells[column] == "1" for column in number_columns)
    if not has_only_ones or not words:
        return True
    is_mostly_words = 2 * len(words) > len(data_pattern)
    is_row_of_units = is_mostly_words or all(map(meaning_of, words))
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
    return any(
        numeral(cell) or NO_VALUE.fullmatch(cell) or FORMULA.fullmatch(cell) for cell in row.cells
    )
