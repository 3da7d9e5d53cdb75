"""Match a header's names and units to the cells of the rows, or refuse.

A header that is shifted by one cell gives a column the name or the unit of its neighbour, and so
wrong numbers that look right. `filled(cells)` gives the cells that are not empty.
"""

from __future__ import annotations

from itertools import zip_longest

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.header_rows import Header, IsExpected
from wg_dolfinx.tables.headings import Heading, meaning_of, parse_heading
from wg_dolfinx.tables.numbers import numeral
from wg_dolfinx.tables.sheet import Row, Sheet, filled


def match_header(
    sheet: Sheet, header: Header, data: list[Row], expected: IsExpected
) -> tuple[list[Heading], list[Row]]:
    """The heading of each column, and the rows with each cell at its heading's position.

    Raises:
        InputError: If it is in doubt which column a name or a unit belongs to.
    """
    if sheet.separator == "\t" and not sheet.name and _tabs_only_align(header.names, data):
        header = _without_empty_cells(header, data)
        data = [Row(row.line, filled(row.cells)) for row in data]

    widest = max(len(row.cells) for row in data)
    if not header.names:
        return [parse_heading("")] * widest, data

    if filled(header.units[len(header.names) :]):
        raise header.unmatched_units()
    pairs = list(zip_longest(header.names, header.units[: len(header.names)], fillvalue=""))
    for name, unit in pairs:
        _check_one_unit(name, unit)
    headings = [parse_heading(name, unit) for name, unit in pairs]

    if not sheet.name and any(header.names[widest:]):
        headings = _for_short_rows(headings, widest, expected, header.is_split_at_spaces)
    _check_widths(sheet, headings, data)
    return headings, data


def _filled_positions(cells: list[str]) -> tuple[int, ...]:
    return tuple(position for position, cell in enumerate(cells) if cell)


def _tabs_only_align(names: list[str], data: list[Row]) -> bool:
    """Whether runs of tabs only line the columns up, and stand for no empty cells."""
    layouts = {_filled_positions(row.cells) for row in data}
    if not names and len(layouts) == 1:
        return False
    count = len(filled(names or data[0].cells))
    return all(len(layout) == count for layout in layouts)


def _without_empty_cells(header: Header, data: list[Row]) -> Header:
    """The header with only the names that are not empty, and the unit of each."""
    names = filled(header.names)
    units = filled(header.units)
    if len(units) in (0, len(names)):
        return header._replace(names=names, units=units)

    # Some units are blank. The others can be placed only if the tabs mean the same in every row.
    layout = _filled_positions(header.names)
    is_regular = all(_filled_positions(row.cells) == layout for row in data)
    if not is_regular or not set(_filled_positions(header.units)) <= set(layout):
        raise header.unmatched_units()
    units = [header.units[position] for position in layout if position < len(header.units)]
    return header._replace(names=names, units=units)


def _check_one_unit(name: str, below: str) -> None:
    """Refuse a heading with one unit, above a row of units that has another."""
    first = parse_heading(name).unit
    second = parse_heading(name, below).unit
    if first == second or not first:
        return
    # What is in the brackets of "Modulus (E')" is no unit, and so contradicts none.
    if meaning_of(first) not in (None, meaning_of(second)):
        raise InputError(
            f"the heading {name!r} has the unit {first!r}, but the row below it has {second!r}. "
            "Keep only the right one"
        )


def _for_short_rows(
    headings: list[Heading], width: int, expected: IsExpected, is_split_at_spaces: bool
) -> list[Heading]:
    """The headings of rows that all have only `width` cells, which is fewer than the names.

    Either the last columns are empty, or the first name is a label such as "Interval data:", with
    no column below it.
    """
    first = headings[0]
    if first.text.endswith(":") and not any(heading.text for heading in headings[width + 1 :]):
        return headings[1 : width + 1]
    if is_split_at_spaces:
        return headings  # A name may have been cut in two. `_check_widths` says so.

    def is_quantity(heading: Heading) -> bool:
        return bool(heading.unit or expected(heading))

    if not is_quantity(first) and any(map(is_quantity, headings[width:])):
        name_count = 1 + _filled_positions([heading.text for heading in headings])[-1]
        raise InputError(
            f"the rows are short: they have {width} cells, but the header has {name_count}. "
            f"Delete the names that have no column, which may be {first.text!r} or the last"
        )
    return headings[:width]


def _check_widths(sheet: Sheet, headings: list[Heading], data: list[Row]) -> None:
    """Refuse a row whose cells cannot be matched with the names."""
    if sheet.name:
        return  # The cells of a workbook cannot slip.
    names = [heading.text for heading in headings]
    width = len(names)
    if sheet.separator == "," and any(names):
        # Empty names at the end do not count. Otherwise the header "x,y," would let "1,2,5" pass,
        # in which a decimal comma has cut the number 2.5 in two.
        width = 1 + _filled_positions(names)[-1]

    for row in data:
        # Between spaces, nothing shows which cell is the missing one.
        lacks_cells = sheet.separator == " " and len(row.cells) < width
        has_surplus_numbers = any(map(numeral, row.cells[width:]))
        if lacks_cells or has_surplus_numbers:
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but the header has {width}. Give "
                "each column one name. With decimal commas, or with spaces in names, separate "
                "the columns by semicolons"
            )
