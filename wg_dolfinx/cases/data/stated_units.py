"""The units that a grid's file states, and the fix where one cannot be used: the key `units`."""

from __future__ import annotations

import json
import re

from wg_dolfinx.cases.data.conversion import ColumnRecord
from wg_dolfinx.cases.data.temperatures import is_unmarked_temperature, marked_unit, with_marker
from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.axes import GridValues
from wg_dolfinx.tables.labels import Label
from wg_dolfinx.units import UnitSystem, stated_unit

# The brackets that end a description such as "Easting (meters)".
_FINAL_BRACKETS = re.compile(r".*[(\[](.+)[)\]]")
# What CF's attribute `units_metadata` may say of a temperature, and how a unit is marked for it.
_MARKERS = {"difference": "delta", "on_scale": "absolute"}


def check_unit(label: Label, key: str) -> None:
    """Raise `InputError` if a label has an unknown unit. `key` names it in the case's `units`."""
    if not label.unit:
        return
    try:
        stated_unit(label.unit)
    except InputError as error:
        cause = f"{label.name} [{label.unit}]: {error}"
        if label.key:  # The case itself gave this unit.
            raise InputError(f"units: {cause}") from None
        sentence = cause if cause.endswith((".", "?")) else f"{cause}."
        raise InputError(
            f"{sentence} Say what it is in with units = {_entry(key, '...')}, or give "
            '"1" there to take the numbers as they are'
        ) from None


def unit_of_values(grid: GridValues, name: str, units: UnitSystem) -> str:
    """The unit of a grid's values. A temperature's says if it is a difference, as "delta_K" does.

    Raises:
        InputError: The unit is unknown, or it is in doubt whether the values are differences.
    """
    label = grid.label
    check_unit(label, key=name)
    if not label.unit:
        return ""

    unit = stated_unit(label.unit)
    for words, marker in _MARKERS.items():
        if words in label.units_metadata and is_unmarked_temperature(unit):
            return with_marker(marker, unit)
    return marked_unit(label.unit, grid.values, [name, label.name], units)


def doubts_about_description(label: Label, key: str, units: UnitSystem) -> list[str]:
    """A warning if only the description of some numbers has a unit, and it is not the case's.

    Brackets may hold other things than units, so what they hold is not used.
    """
    brackets = _FINAL_BRACKETS.fullmatch(label.long_name)
    if label.unit or label.key or brackets is None:
        return []
    try:
        unit = stated_unit(brackets[1])
    except InputError:
        return []
    if unit.scale == units.derived(unit.powers).scale:
        return []
    return [
        f"{label.name} states no unit, so it was taken to be in the case's, but it is described as "
        f"{label.long_name!r}. Add units = {_entry(key, brackets[1])} if that is its unit"
    ]


def obeyed_unit(column: ColumnRecord, key: str) -> dict[str, str]:
    """A column's unit, if that has altered its numbers, with the key that would ignore it."""
    if not column.is_rescaled:
        return {}
    return {f"that {column.name} is in {column.stated}": f"units = {_entry(key, '1')}"}


def _entry(key: str, unit: str) -> str:
    """A table with one key, as TOML writes it."""
    is_bare = re.fullmatch(r"[A-Za-z0-9_-]+", key)
    return f'{{ {key if is_bare else json.dumps(key)} = "{unit}" }}'
