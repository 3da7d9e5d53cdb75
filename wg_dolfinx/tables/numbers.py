"""Numbers as any country writes them: decimal marks, groups of thousands and percentages.

"1,500" is 1.5 in one file and 1500 in another, so numbers are read in three steps. `numeral` tells
which cells are numbers, and keeps them as text. `decimal_mark` looks at all those numerals to find
the table's mark. `to_float` then gives each its value.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

from wg_dolfinx.errors import InputError

# The number of a line in the file, and the text of one of its cells.
type LineAndText = tuple[int, str]

# A sign, digits with any points and commas among them, an exponent, and a percent sign.
# A date such as 1.2.2024 is none.
_NUMERAL = re.compile(r"(?!\d+\.\d\d?\.\d)[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?%?", re.ASCII)
# A date or a time of day: 2024-01-31, 31/1/24, 31.1.2024, 2024-01, 31-Jan-2024, Jan 2024 or 12:30.
_DATE = re.compile(
    r"""
      \d{1,4} ([-/.]) \d\d? \1 \d{1,4}
    | \d{4} - \d\d $
    | (\d\d? [-\ ])? (jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec) [a-z]* [-\ ] \d
    | (\d+ \ days?,\ )? \d+ : \d\d
    """,
    re.VERBOSE | re.IGNORECASE,
)
_NUMBER_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]* (?P<unit>[^\W\d]\S*)")
# A workbook's formula, as opposed to a line such as "=== End ===".
FORMULA = re.compile(r"=[^=\s].*")
_PADDING = re.compile(
    r"""
      (?<=\d) [ '’] (?=\d{3}(?!\d))   # a space or an apostrophe between thousands
    | [ ] (?=%)                       # a space before the percent sign
    | ^'                              # a spreadsheet's mark of text
    """,
    re.VERBOSE,
)
# Such as "1,500" and "12.000", whose one mark may stand before decimals or before thousands.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?")
# For each decimal mark, a number with the other mark between its thousands.
_WITH_THOUSANDS = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}


def numeral(cell: str) -> str | None:
    """The number in a cell, as text without padding, or None if the cell is not a number."""
    if _NUMERAL.fullmatch(cell):
        return cell
    unpadded = _PADDING.sub("", cell)
    return unpadded if _NUMERAL.fullmatch(unpadded) else None


def advice_on(cell: str) -> str:
    """A sentence to append to an error, if a cell is nearly a number. Otherwise it is empty."""
    if _DATE.match(cell):
        return (
            f". {cell!r} is a date or a time of day. Give the time since the start as a number, "
            "with its unit in the heading, as in time [day]"
        )
    if match := _NUMBER_WITH_UNIT.fullmatch(cell):
        return f". Move the unit of {cell!r} to the heading, as in name [{match['unit']}]"
    if FORMULA.fullmatch(cell):
        return (
            f". The file has no result for the formula {cell!r}. Open it in a spreadsheet program, "
            "calculate it and save it"
        )
    return ""


def decimal_mark(numerals: Iterable[LineAndText], separator: str) -> str:
    """A table's decimal mark, from the first number that can be read in one way only.

    Args:
        numerals: The table's numbers.
        separator: What separates the columns.

    Returns:
        "." or ",".

    Raises:
        InputError: If a number such as 1,500 occurs, and none shows what the mark means.
    """
    first_in_doubt = None
    for line, text in numerals:
        marks = re.findall("[.,]", text)
        if not marks:
            continue
        if len(marks) > 1 and len(set(marks)) == 1:
            return _OTHER_MARK[marks[0]]  # Only the mark of thousands can repeat.
        if not _AMBIGUOUS.fullmatch(text):
            return marks[-1]  # If there are both kinds, as in 1.234,5, the decimal one is last.

        # Between commas or spaces, "1.500" is taken as 1.5 unless another number says otherwise.
        is_usual_point = marks == ["."] and separator in (",", " ")
        if not is_usual_point and first_in_doubt is None:
            first_in_doubt = (line, text)

    if first_in_doubt is None:
        return "."
    line, text = first_in_doubt
    as_thousands = re.sub("[.,]", "", text)
    as_decimals = text.replace(",", ".") + "0"  # With a fourth decimal it cannot be thousands.
    raise InputError(
        f"line {line}: {text!r} is ambiguous, since its separator may mark decimals or "
        f"thousands. Write {as_thousands} or {as_decimals}"
    )


def to_float(text: str, decimal: str, line: int) -> float:
    """The value of a number. A percentage is divided by 100.

    Args:
        text: What `numeral` returned.
        decimal: The table's decimal mark.
        line: The number's line, for errors.

    Raises:
        InputError: If the number has another decimal mark.
    """
    thousands = _OTHER_MARK[decimal]
    digits = text.removesuffix("%")
    if thousands in digits and _WITH_THOUSANDS[decimal].fullmatch(digits):
        digits = digits.replace(thousands, "")
    if thousands in digits or digits.count(decimal) > 1:
        raise InputError(
            f"line {line}: {text!r} is ambiguous, since the file's decimal mark is {decimal!r}. "
            "Use one decimal mark throughout"
        )
    value = float(digits.replace(decimal, "."))
    return value / 100 if text.endswith("%") else value
