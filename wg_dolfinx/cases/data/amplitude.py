"""Amplitude tables from CSV files: two columns, which need no header."""

from __future__ import annotations

import re
from itertools import batched, pairwise
from pathlib import Path

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.headings import parse_heading
from wg_dolfinx.tables.numbers import numeral
from wg_dolfinx.tables.sheet import Row, Sheet
from wg_dolfinx.text import fold

_TIME = re.compile(r"(t|time|zeit|temps|tiempo|tempo)\b")


def read_amplitude(path: Path) -> tuple[list[tuple[float, float]], str | None]:
    """Read a table of times and factors. A title and a header above it are skipped.

    Args:
        path: A text file. The time comes first, unless the header says that it comes second.

    Returns:
        The rows of time and factor, and the unit that the time's heading states, as in
        "time [yr]", or None.

    Raises:
        InputError: If a row does not hold two numbers, or a number is ambiguous.
    """
    sheet = Sheet(path, lambda rows, separator: sum(map(_is_pair, _trimmed(rows, separator))))
    with named(str(path)):
        return _pairs(sheet)


def _pairs(sheet: Sheet) -> tuple[list[tuple[float, float]], str | None]:
    rows = _trimmed(sheet.rows, sheet.separator)
    start = next((index for index, row in enumerate(rows) if _is_pair(row)), None)
    if start is None:
        raise InputError(
            "found no row of exactly two numbers, a time and a factor. "
            "With decimal commas, separate the columns by semicolons"
        )
    # A row with a number just above the data is a damaged first row, not a header.
    if start > 0 and any(map(numeral, rows[start - 1].cells)):
        start -= 1
    for row in rows[start:]:
        if not _is_pair(row):
            raise InputError(
                f"line {row.line} must hold two finite numbers, a time and a factor, "
                f"but reads {sheet.text(row)[:60]!r}"
            )
    header = rows[start - 1].cells if start else []
    swapped = [bool(_TIME.match(fold(cell))) for cell in header] == [False, True]
    values = sheet.values((row.line, cell) for row in rows[start:] for cell in row.cells)
    pairs = [(b, a) if swapped else (a, b) for a, b in batched(values, 2)]
    return pairs, _time_unit([row.cells for row in rows[:start]])


def _time_unit(above: list[list[str]]) -> str | None:
    """From the last row above the data, or from the last two if the second has only units."""
    for names, units in [(row, ["", ""]) for row in above[-1:]] + [*pairwise(above[-2:])]:
        if len(names) == 2 == len(units):
            for name, unit in zip(names, units, strict=True):
                if _TIME.fullmatch(fold((heading := parse_heading(name, unit)).name)):
                    return heading.unit or None
    return None


def _is_pair(row: Row) -> bool:
    return len(row.cells) == 2 and all(map(numeral, row.cells))


def _trimmed(rows: list[Row], separator: str) -> list[Row]:
    """The rows without empty cells, notes and comments."""
    trimmed = []
    for row in rows:
        cells = [*filter(None, row.cells)]
        # Words after the two columns are a note. After a space they may be a unit or a title.
        while len(cells) > 2 and separator != " " and cells[-1][0].isalpha():
            cells.pop()
        if not cells[0].startswith("# "):
            trimmed.append(Row(row.line, cells))
    return trimmed
