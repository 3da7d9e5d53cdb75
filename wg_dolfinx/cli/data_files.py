"""What `check` says of the files that a case has read, so that a wrong unit or sign shows early.

    Data files, in the units of the case:
      data.ice: ice.nc
        x       0 to 900 km     read in m
        age     -21 to 0 kyr    read in yr, ages
        thk     0 to 3.2 km     read in m
      boundary[2].amplitude: ramp.csv
        time    0 to 10 kyr
        load    0 to 1          read in %

A unit's `powers` are the exponents of SI's base units in it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wg_dolfinx.cases.data.conversion import ColumnRecord
    from wg_dolfinx.cases.schema import Case
    from wg_dolfinx.cases.schema.units import Units
    from wg_dolfinx.units import Unit


def data_files(case: Case) -> list[str]:
    """The lines about the columns of each file. A case that reads no file has none."""
    from wg_dolfinx.cases.schema.amplitudes import amplitude_files
    from wg_dolfinx.cases.schema.units import Units

    files: dict[str, list[ColumnRecord]] = {}
    for name, entry in case.data.items():
        if entry.content:
            files[f"data.{name}: {entry.file}"] = entry.content.columns
    for key, file in amplitude_files(case).items():
        files[f"{key}: {file.name}"] = [file.time, file.factor]
    if not files:
        return []

    def range_of(column: ColumnRecord) -> str:
        # A case with no [units] has none to show, but what states a unit is converted to SI.
        has_unit = case.units is not None or bool(column.stated)
        label = _label(column.unit, case.units or Units()) if column.unit and has_unit else ""
        return f"{column.low:.6g} to {column.high:.6g} {label}"

    all_columns = [column for columns in files.values() for column in columns]
    name_width = max(len(column.name) for column in all_columns)
    range_width = max(len(range_of(column)) for column in all_columns)

    lines = ["Data files, in the units of the case:"]
    for title, columns in files.items():
        lines.append(f"  {title}")
        for column in columns:
            name = column.name.ljust(name_width)
            lines.append(f"    {name}  {range_of(column).ljust(range_width)}  {_origin(column)}")
    return lines


def _origin(column: ColumnRecord) -> str:
    """What the file's own numbers were."""
    unit = f"read in {column.stated}" if column.stated else "no unit stated"
    return f"{unit}, {column.remark}" if column.remark else unit


def _label(unit: Unit, units: Units) -> str:
    """A unit of the case in terms of its four, such as "GPa kyr" or "km kyr^-1"."""
    powers = unit.powers
    if powers.mol:
        return "J/mol" if powers.mol == -1 and powers.kg == 1 else ""
    # The unit of mass follows from kg = Pa m s².
    exponents = [
        (units.stress, powers.kg),
        (units.length, powers.m + powers.kg),
        (units.time, powers.s + 2 * powers.kg),
        (units.temperature, powers.K),
        ("rad", powers.rad),
    ]
    return " ".join(
        name if exponent == 1 else f"{name}^{exponent}" for name, exponent in exponents if exponent
    )
