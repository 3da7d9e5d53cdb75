"""Amplitude tables from CSV files, as spreadsheets in any country save them."""

from __future__ import annotations

import csv
import re
from pathlib import Path
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.text import fold, read_text

_DELIMITERS = ";\t,| "
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?%?", re.ASCII)
_THOUSANDS = r"[-+]?[1-9]\d{0,2}(?:[%s]\d{3})+"
_TIME = re.compile(r"(t|time|zeit|temps|tiempo|tempo)\b")


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def numbers(self) -> list[str]:
        tidy = (re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))| (?=%)|^'", "", cell) for cell in self.cells)
        return [cell for cell in tidy if _NUMBER.fullmatch(cell)]

    @property
    def is_data(self) -> bool:
        return len(self.cells) == len(self.numbers) == 2


def read_amplitude(path: Path) -> list[tuple[float, float]]:
    """The file's rows of time and factor. A title and a header above them are skipped."""
    text = read_text(path).replace("−", "-")
    try:
        return _table(text.split("\n"))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _table(lines: list[str]) -> list[tuple[float, float]]:
    delimiter = max(
        _DELIMITERS, key=lambda mark: sum(row.is_data for row in _split(lines[:200], mark))
    )
    rows = _split(lines, delimiter)
    start = next((index for index, row in enumerate(rows) if row.is_data), None)
    if start is None:
        raise InputError(
            "found no row of exactly two numbers, a time and a factor. "
            "With decimal commas, separate the columns by semicolons"
        )
    # A row with a number just above the data is a damaged first row, not a header.
    if start > 0 and rows[start - 1].numbers:
        start -= 1
    data = rows[start:]
    for row in data:
        if not row.is_data:
            raise InputError(
                f"line {row.line} must hold two finite numbers, a time and a factor, "
                f"but reads {lines[row.line - 1].strip()[:60]!r}"
            )
    decimal = _decimal_mark(data, delimiter)
    table = [[_number(cell, decimal, row.line) for cell in row.numbers] for row in data]
    header = [bool(_TIME.match(fold(cell))) for cell in rows[start - 1].cells] if start else []
    return [(b, a) if header == [False, True] else (a, b) for a, b in table]


def _split(lines: list[str], delimiter: str) -> list[_Row]:
    rows = []
    for number, line in enumerate(lines, start=1):
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        cells = [cell.strip() for cell in fields if cell.strip()]
        # Words after the two columns are a note. After a space they may be a unit or a title.
        while len(cells) > 2 and delimiter != " " and cells[-1][0].isalpha():
            cells.pop()
        if cells and not cells[0].startswith("# "):
            rows.append(_Row(number, cells))
    return rows


def _decimal_mark(data: list[_Row], delimiter: str) -> str:
    """The decimal mark, from the numbers that can be read in one way only."""
    doubtful = None
    for row in data:
        for cell in row.numbers:
            marks = re.findall("[.,]", cell)
            if len(marks) > 1 and len(set(marks)) == 1:
                return "." if marks[0] == "," else ","
            if re.fullmatch(_THOUSANDS % ".," + "%?", cell) and len(marks) == 1:
                if marks == [","] or delimiter not in ", ":
                    doubtful = doubtful or (row.line, cell)
            elif marks:
                return marks[-1]
    if doubtful:
        line, cell = doubtful
        raise InputError(
            f"line {line}: {cell!r} is ambiguous, since its separator may mark decimals or "
            f"thousands. Write {re.sub('[.,]', '', cell)} or {cell.replace(',', '.')}0"
        )
    return "."


def _number(cell: str, decimal: str, line: int) -> float:
    grouping = "," if decimal == "." else "."
    digits = cell.removesuffix("%")
    if re.fullmatch(_THOUSANDS % grouping + rf"([{decimal}]\d*)?", digits):
        digits = digits.replace(grouping, "")
    if grouping in digits or digits.count(decimal) > 1:
        raise InputError(
            f"line {line}: {cell!r} is ambiguous, since the file's decimal mark is {decimal!r}. "
            "Use one decimal mark throughout"
        )
    return float(digits.replace(decimal, ".")) / (100 if cell.endswith("%") else 1)
