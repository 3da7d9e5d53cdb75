"""Numbers as any country writes them: decimal marks, groups of thousands and percentages."""

from __future__ import annotations

import re
from collections.abc import Iterable

from wg_dolfinx.errors import InputError

_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?%?", re.ASCII)
_THOUSANDS = r"[-+]?[1-9]\d{0,2}(?:[%s]\d{3})+"
# Spaces and apostrophes between thousands, a space before %, and a spreadsheet's mark of text.
_PADDING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))| (?=%)|^'")
_GROUPED = {
    ".": re.compile(_THOUSANDS % "," + r"(\.\d*)?"),
    ",": re.compile(_THOUSANDS % "." + r"(,\d*)?"),
}


def numeral(cell: str) -> str | None:
    """The number in a cell, still as text, since its decimal mark is not yet known.

    Args:
        cell: The cell's text.

    Returns:
        The number without its padding, or None if the cell is not a number.
    """
    if _NUMBER.fullmatch(cell):
        return cell
    tidy = _PADDING.sub("", cell)
    return tidy if _NUMBER.fullmatch(tidy) else None


def decimal_mark(numerals: Iterable[tuple[int, str]], separator: str) -> str:
    """A table's decimal mark, from the first number that can be read in one way only.

    Args:
        numerals: Each number's line and text.
        separator: What separates the columns.

    Returns:
        "." or ",".

    Raises:
        InputError: If a number such as 1,500 occurs, and none shows what the mark means.
    """
    doubtful = None
    for line, cell in numerals:
        marks = re.findall("[.,]", cell)
        if len(marks) > 1 and len(set(marks)) == 1:
            return "." if marks[0] == "," else ","
        if len(marks) == 1 and re.fullmatch(_THOUSANDS % ".," + "%?", cell):
            if marks == [","] or separator not in ", ":
                doubtful = doubtful or (line, cell)
        elif marks:
            return marks[-1]
    if doubtful:
        line, cell = doubtful
        raise InputError(
            f"line {line}: {cell!r} is ambiguous, since its separator may mark decimals or "
            f"thousands. Write {re.sub('[.,]', '', cell)} or {cell.replace(',', '.')}0"
        )
    return "."


def to_float(cell: str, decimal: str, line: int) -> float:
    """The value of a number.

    Args:
        cell: What `numeral` returned.
        decimal: The table's decimal mark.
        line: The number's line, for errors.

    Returns:
        The value. A percentage is divided by 100.

    Raises:
        InputError: If the number has another decimal mark.
    """
    grouping = "," if decimal == "." else "."
    digits = cell.removesuffix("%")
    if grouping in digits and _GROUPED[decimal].fullmatch(digits):
        digits = digits.replace(grouping, "")
    if grouping in digits or digits.count(decimal) > 1:
        raise InputError(
            f"line {line}: {cell!r} is ambiguous, since the file's decimal mark is {decimal!r}. "
            "Use one decimal mark throughout"
        )
    return float(digits.replace(decimal, ".")) / (100 if cell.endswith("%") else 1)
