"""Tables in Excel's workbooks."""

import datetime
import zipfile

import openpyxl
import pytest

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.blocks import read_blocks
from wg_dolfinx.tables.columns import read_columns


def is_expected(heading):
    return heading.name == "time"


@pytest.fixture
def saved(tmp_path):
    """A function that saves sheets of rows. `formats` has those of the first sheet's cells."""

    def saved(formats=None, hidden=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name in hidden else "visible"
            for row in rows:
                sheet.append(row)
        for cell, number_format in (formats or {}).items():
            book.worksheets[0][cell].number_format = number_format
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return saved


def numbers_in(path, columns=(0, 1)):
    return read_columns(path, is_expected).values(columns).T.tolist()


def replace_in_sheet(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    assert old in parts[sheet]
    parts[sheet] = parts[sheet].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, contents in parts.items():
            archive.writestr(name, contents)


def test_numbers_are_never_in_doubt_and_keep_their_digits(saved):
    rows = [[None, "time\n[h]", "load"], [None, 1.234, "0,5"], [None, 1e-30, -123456.789012]]
    path = saved(A=[["A title"], [], *rows])
    assert numbers_in(path, [1, 2]) == [[1.234, 0.5], [1e-30, -123456.789012]]
    assert read_columns(path, is_expected).headings[1].unit == "h"


@pytest.mark.parametrize(("heading", "number"), [("load", 0.125), ("load [%]", 12.5)])
@pytest.mark.parametrize(("stored", "number_format"), [(0.125, "0%"), (12.5, '0.0"%"')])
def test_a_percentage_is_what_the_cell_shows(saved, heading, number, stored, number_format):
    path = saved({"B2": number_format}, A=[["time", heading], [1, stored]])
    assert numbers_in(path) == [[1, number]]


def test_a_unit_in_a_format_is_not_dropped(saved):
    path = saved({"A3": '0 "h"'}, A=[["time", "load"], [0, 0], [5, 1]])
    with pytest.raises(
        InputError, match=r"sheet 'A', row 3 must hold a finite number.*Move the unit of '5 h'"
    ):
        numbers_in(path)


def test_a_formula_counts_with_its_saved_result(saved):
    path = saved(A=[["time", "load"], [1, 2], ["=A2*3", "=B2*3"]])
    with pytest.raises(InputError, match=r"row 3 .* no result for the formula '=A2"):
        numbers_in(path)

    placeholder = b"</f><v>0</v>"
    with zipfile.ZipFile(path) as archive:
        is_short = b"<v />" in archive.read("xl/worksheets/sheet1.xml")
    replace_in_sheet(path, b"</f><v />" if is_short else b"</f><v></v>", placeholder)
    with pytest.raises(InputError, match="no result for the formula"):
        numbers_in(path)

    replace_in_sheet(path, b"A2*3" + placeholder, b"A2*3</f><v>3</v>")
    replace_in_sheet(path, b"B2*3" + placeholder, b"B2*3</f><v>6</v>")
    assert numbers_in(path) == [[1, 2], [3, 6]]


def test_a_wrong_stated_size_cuts_off_no_rows(saved):
    path = saved(A=[[0, 1], [2, 3], [4, 5]])
    replace_in_sheet(path, b"A1:B3", b"A1:B2")
    assert len(numbers_in(path)) == 3


@pytest.mark.parametrize(
    "time", [datetime.date(2024, 1, 31), datetime.time(1, 30), datetime.timedelta(days=2)]
)
def test_a_date_is_no_number(saved, time):
    with pytest.raises(InputError, match="is a date or a time of day"):
        numbers_in(saved(A=[["time", "load"], [time, 1]]))


def test_several_sheets(saved):
    table = [["time", "load"], [0, 1]]
    sheets = {"Notes": [["by hand"]], "Sizes": [["a", "b"], [7, 8]], "A": table, "B": table}
    assert numbers_in(saved(hidden=["B"], **sheets)) == [[0, 1]]

    path = saved(**sheets)
    assert [block.titles for block in read_blocks(path, is_expected)] == [["A"], ["B"]]
    with pytest.raises(InputError, match="the sheets 'A', 'B' all hold tables"):
        numbers_in(path)


def test_damaged_and_older_files(saved, tmp_path):
    path = saved(A=[[0, 1]])
    whole = path.read_bytes()
    replace_in_sheet(path, b"</sheetData>", b"")
    for contents in path.read_bytes(), whole[:-40], b"", b"0,1":
        path.write_bytes(contents)
        with pytest.raises(InputError, match=r"a.xlsx is not an .xlsx workbook, or is damaged"):
            numbers_in(path)

    older = tmp_path / "a.xls"
    older.write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    with pytest.raises(InputError, match=r"Save it as .xlsx"):
        numbers_in(older)
    older.write_text("0\t1\n")  # as some instruments write it
    assert numbers_in(older) == [[0, 1]]
