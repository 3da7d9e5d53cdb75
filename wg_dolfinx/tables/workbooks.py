"""The cells of an Excel workbook, as the text that a table in a text file would have.

A workbook stores a formula together with its last result. Programs that write workbooks without
calculating them leave that result out, or put 0 in its place. Such a cell is given as its formula,
so that it is refused if it is needed.
"""

from __future__ import annotations

import io
import re
import warnings
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from wg_dolfinx.errors import InputError

_ENDINGS = (".xlsx", ".xlsm")
_OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")
# The first bytes of a ZIP archive, which is what .xlsx is, and of Excel's older binary format.
_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# What a number's format shows just as it stands: text in quotes, or a character after a backslash.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')


class Cell(NamedTuple):
    """A cell as a message should quote it, and as it is parsed.

    They differ for a number. It is parsed from a form with no decimal mark, such as "1234e-3", so
    that it is never in doubt, whichever mark the cells of text beside it use.
    """

    shown: str
    parsed: str


class _Stored(NamedTuple):
    """A cell as the file has it. `kind` is "f" for a formula, and "n" for a number or for none."""

    value: object
    kind: str
    number_format: str


def is_workbook(path: Path) -> bool:
    """Whether a file is a workbook. Some instruments give a text file the ending .xls."""
    ending = path.suffix.lower()
    if ending not in _OTHER_WORKBOOKS:
        return ending in _ENDINGS
    return _contents(path).startswith(_SIGNATURES)


def read_workbook(path: Path) -> dict[str, list[list[Cell]]]:
    """The cells of each visible sheet, by its name, then by row and column.

    Raises:
        InputError: If the file is of an older or another format, or is damaged.
    """
    if path.suffix.lower() not in _ENDINGS:
        raise InputError(f"{path}: this kind of workbook is not read. Save it as .xlsx or as CSV")

    contents = _contents(path)
    try:
        results = _load(contents, results_only=True)
        formulas = _load(contents, results_only=False)
    except Exception as error:  # The libraries for ZIP and XML raise errors of many kinds.
        raise InputError(
            f"{path} is not an .xlsx workbook, or is damaged or locked by a password ({error}). "
            "Save it again as .xlsx or as CSV"
        ) from None
    return {name: _sheet_cells(results[name], formulas[name]) for name in results}


def _contents(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _load(contents: bytes, results_only: bool) -> dict[str, list[list[_Stored]]]:
    """The visible sheets, with either the formulas or their results."""
    import openpyxl

    sheets = {}
    with warnings.catch_warnings():
        # It warns of styles and drawings that it would lose if it saved the file.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(io.BytesIO(contents), read_only=True, data_only=results_only)
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # Some programs state a wrong size, which cuts off rows.
                sheets[sheet.title] = [
                    [_Stored(cell.value, cell.data_type, cell.number_format or "") for cell in row]
                    for row in sheet.iter_rows()
                ]
        book.close()
    return sheets


def _sheet_cells(results: list[list[_Stored]], formulas: list[list[_Stored]]) -> list[list[Cell]]:
    """One sheet's cells, from its two readings."""
    cells = [[_cell(stored) for stored in row] for row in results]

    calculated = {
        (row, column): results[row][column]
        for row, stored_row in enumerate(formulas)
        for column, stored in enumerate(stored_row)
        if stored.kind == "f"
    }
    are_placeholders = len(calculated) > 1 and all(cell.value == 0 for cell in calculated.values())
    for (row, column), result in calculated.items():
        if are_placeholders or (result.value is None and result.kind == "n"):
            formula = formulas[row][column].value
            text = formula if isinstance(formula, str) else "=ARRAY()"
            cells[row][column] = Cell(text, text)
    return cells


def _cell(stored: _Stored) -> Cell:
    value = stored.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _number(Decimal(repr(value)), stored.number_format)

    # A date becomes text such as "2024-01-31 00:00:00", and never the count of days behind it.
    text = "" if value is None else " ".join(str(value).split())
    return Cell(text, text.replace("\N{MINUS SIGN}", "-"))


def _number(number: Decimal, number_format: str) -> Cell:
    """A number with all its digits, and with any percent sign or unit that its format shows."""
    positive_format = number_format.partition(";")[0]
    literal = "".join(map("".join, _LITERAL.findall(positive_format))).strip()
    suffix = ""
    if "%" in _LITERAL.sub("", positive_format):
        number = number.scaleb(2)  # The file has 0.12 for what it shows as 12%.
        suffix = "%"
    elif literal == "%" or any(map(str.isalpha, literal)):
        suffix = f" {literal}"

    shown = f"{number:g}{suffix}"
    exponent = number.as_tuple().exponent
    if not isinstance(exponent, int) or exponent == 0:  # It is a letter for what is not finite.
        return Cell(shown, shown)
    return Cell(shown, f"{number.scaleb(-exponent):f}e{exponent}{suffix}")
