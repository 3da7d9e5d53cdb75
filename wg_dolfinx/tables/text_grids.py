"""Values on a grid from a text table, which has a column for each axis and a row for each point."""

from __future__ import annotations

from pathlib import Path

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.axes import AXES, GridValues, axis_named, grid_from_points
from wg_dolfinx.tables.columns import Columns, read_columns
from wg_dolfinx.tables.headings import Heading
from wg_dolfinx.text import find_name, fold, nearest, quoted


def read_text_grid(path: Path, variable: str) -> GridValues:
    """Read the column named `variable`. A unit that the file does not state is an empty text."""

    def is_expected(heading: Heading) -> bool:
        return axis_named(heading.name) is not None or fold(heading.name) == fold(variable)

    table = read_columns(path, is_expected)
    with named(str(path)):
        return _grid(table, variable)


def _grid(table: Columns, variable: str) -> GridValues:
    # The variable may be given by its whole heading, such as "ice_m", as well as by its name.
    names = [variable if heading.text == variable else heading.name for heading in table.headings]
    value_column = _value_column(names, variable)
    axis_columns = _axis_columns(table, names, value_column)
    # A variable that is named after an axis, as a height "z" is, must not be an axis as well.
    if not axis_columns or variable in axis_columns:
        raise InputError(
            f"it needs a column named x, y, z or t besides {names[value_column]!r}, but has "
            f"{quoted(names)}"
        )

    numbers = table.values([*axis_columns.values(), value_column])  # (column, row)
    coordinates = dict(zip(axis_columns, numbers[:-1], strict=True))
    values = numbers[-1]

    units = {axis: table.headings[column].unit for axis, column in axis_columns.items()}
    units[variable] = table.headings[value_column].unit
    return grid_from_points(
        coordinates, values, units, source_of=lambda point: f"line {table.rows[point].line}"
    )


def _value_column(names: list[str], variable: str) -> int:
    """The position of the one column that `variable` names."""
    if not any(names):
        raise InputError(f"it has no header. Add one that names the columns, as in x,y,{variable}")

    distinct_names = dict.fromkeys(names)
    name = find_name(variable, distinct_names)
    if name is None:
        raise InputError(
            f"it has no column {variable!r}. {nearest(variable, filter(None, names))}. "
            "Name the one to read with `variable`"
        )
    if names.count(name) > 1:
        raise InputError(f"it has {names.count(name)} columns named {name!r}. Rename all but one")
    return names.index(name)


def _axis_columns(table: Columns, names: list[str], value_column: int) -> dict[str, int]:
    """The position of the column of each axis that the table has, in the order x, y, z, t."""
    other_names = [name for column, name in enumerate(names) if column != value_column]

    # `axis_named` ignores letter case and knows words such as "time". "T" is decided below.
    columns = {}
    for axis in AXES:
        matches = [name for name in other_names if name != "T" and axis_named(name) == axis]
        if len(matches) > 1:
            raise InputError(f"{quoted(matches)} all name the axis {axis}")
        if matches:
            columns[axis] = names.index(matches[0])

    # T is usually a temperature. It is the time only where the other axes leave points repeated.
    if "t" not in columns and "T" in other_names:
        texts_by_axis = [table.texts(column) for column in columns.values()]
        distinct_points = set(zip(*texts_by_axis, strict=True))
        if len(distinct_points) < len(table.rows):
            columns["t"] = names.index("T")
    return columns
