"""What the comments above a text table say of its columns, in the ways of GeoCSV.

# depth_units: km              <- one attribute of one column, as netCDF would have it
# vs_missing_value: 99999
# field_unit: km | km/s        <- the unit of every column
depth | vs

A line such as "% Length unit: mm", which COMSOL writes, gives the unit of x, y and z.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from wg_dolfinx.errors import InputError

_ENTRY = re.compile(r"#\s*(?P<key>\w+)\s*[:=]\s*(?P<text>.*)")
_UNIT_OF_LENGTHS = re.compile(r'\W*length[ _]units?\s*[:=,;\t][\s"]*(?P<unit>[^\s",;]+).*', re.I)


def attributes_of_columns(names: Sequence[str], titles: Sequence[str]) -> list[dict[str, str]]:
    """For each column, its attributes by their names.

    Args:
        names: The columns' names.
        titles: The lines above the table.

    Raises:
        InputError: If a list of units does not have one for each column.
    """
    matches = (_ENTRY.fullmatch(title.strip()) for title in titles)
    entries = {match["key"]: match["text"] for match in matches if match}

    attributes = []
    for name in names:
        prefix = f"{name}_"
        own_keys = [key for key in entries if key.startswith(prefix)]
        attributes.append({key.removeprefix(prefix): entries[key] for key in own_keys})

    if "field_unit" in entries:
        units = re.split(r"[|,;\t]", entries["field_unit"])
        if len(units) != len(names):
            raise InputError(
                f"its field_unit has {len(units)} units for {len(names)} columns. Give one for each"
            )
        for of_column, unit in zip(attributes, units, strict=True):
            of_column.setdefault("units", unit)

    for match in filter(None, map(_UNIT_OF_LENGTHS.fullmatch, titles)):
        for name, of_column in zip(names, attributes, strict=True):
            if name.lower() in ("x", "y", "z"):
                of_column.setdefault("units", match["unit"])
    return attributes
