"""Read a file of several tables, as a rheometer saves one for each temperature.

    Sweep at 20 °C            <- the titles of the first block
    frequency, G', G''        <- its header
    0.1, 1200, 2000           <- its data
    Sweep at 30 °C            <- any text after data starts another block
    0.1, 1100, 1500           <- with no header of its own, it has that of the block before

Each sheet of a workbook has blocks of its own. A *part* is the rows of one block, not yet read.
"""

from __future__ import annotations

from pathlib import Path

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.columns import Columns, columns_of, sheets_with_tables
from wg_dolfinx.tables.data_rows import has_table, split_at_text
from wg_dolfinx.tables.header_rows import IsExpected
from wg_dolfinx.tables.sheet import Row, Sheet


def read_blocks(path: Path, expected: IsExpected) -> list[Columns]:
    """Read every block of a file, each with its own headings and titles.

    Args:
        path: A text file or a workbook.
        expected: As for `read_columns`. If some sheets have such headings, the rest are left out.

    Raises:
        InputError: If the file holds no table, or a header does not suit its rows.
    """
    blocks = []
    for sheet in sheets_with_tables(path, expected):
        with named(str(path)):
            blocks += _blocks_of(sheet, expected)
    return blocks


def _blocks_of(sheet: Sheet, expected: IsExpected) -> list[Columns]:
    parts = split_at_text(sheet.rows)

    # An instrument's settings above the first header may have rows of numbers too.
    start = next((n for n, part in enumerate(parts) if _is_wanted(sheet, part, expected)), None)
    if start is None:
        start = next(n for n, part in enumerate(parts) if has_table(part))
    settings = [row for part in parts[:start] for row in part]

    blocks = [columns_of(sheet, parts[start], expected, settings=settings)]
    for part in parts[start + 1 :]:
        blocks.append(columns_of(sheet, part, expected, previous=blocks[-1]))
    return blocks


def _is_wanted(sheet: Sheet, part: list[Row], expected: IsExpected) -> bool:
    """Whether a part is a table with a heading that the caller looks for, or is meant to be one."""
    if not has_table(part):
        return False
    try:
        return any(map(expected, columns_of(sheet, part, expected).headings))
    except InputError:
        return True  # So that it is refused, and not passed over.
