"""A measurement from a file or from arrays, with what its headings say of it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.curves import Array
from wg_dolfinx.fitting.headers import assign, modulus_of, role_of, temperature_unit
from wg_dolfinx.tables.columns import read_columns
from wg_dolfinx.tables.headings import Heading, parse_heading
from wg_dolfinx.text import fold

_HERTZ = {"mHz": 1e-3, "Hz": 1.0, "hz": 1.0, "HZ": 1.0, "kHz": 1e3, "MHz": 1e6}
_PASCALS = {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "N/mm2": 1e6, "N/mm²": 1e6}
_RECIPROCAL = re.compile(r"1? ?/ ?(\w+)|(\w+?) ?(?:\^ ?\(?-1\)?|-1|⁻¹|\*\*-1)")


@dataclass(frozen=True)
class Source:
    """A table's headings, a function that gives some of its columns, and its rows' names."""

    headings: list[Heading]
    values: Callable[[Sequence[int]], Array]
    place: Callable[[int], str]


@dataclass(frozen=True)
class Measurement:
    """The columns that are fitted.

    Attributes:
        kind: "relaxation", "creep" or "dynamic".
        modulus: "young" or "shear", or None where nothing says which.
        abscissa: The times, or the frequencies in cycles per unit of time.
        responses: The values of "relaxation", of "creep", or of "storage" and perhaps "loss".
        temperatures: One for each row, or None.
        units: Those of "stress", "time" and "temperature" that the headings state.
        place: Names a row in a message, as in "line 7".
    """

    kind: str
    modulus: str | None
    abscissa: Array
    responses: dict[str, Array]
    temperatures: Array | None
    units: dict[str, str]
    place: Callable[[int], str]

    def between(self, coldest: float, hottest: float) -> Measurement:
        """Keep the rows in a range of temperatures.

        Args:
            coldest: The start of the range.
            hottest: Its end.

        Returns:
            The measurement with only those rows.

        Raises:
            InputError: If there are none.
        """
        if self.temperatures is None:
            raise InputError("it has no column of temperatures. Leave out --temperatures")
        rows = np.flatnonzero((coldest <= self.temperatures) & (self.temperatures <= hottest))
        if not len(rows):
            raise InputError(
                f"no temperature lies from {coldest:g} to {hottest:g}. They go from "
                f"{self.temperatures.min():g} to {self.temperatures.max():g}"
            )
        return replace(
            self,
            abscissa=self.abscissa[rows],
            responses={name: values[rows] for name, values in self.responses.items()},
            temperatures=self.temperatures[rows],
            place=lambda row: self.place(rows[row]),
        )


def from_file(path: Path) -> Source:
    """The table in a text file.

    Args:
        path: The file.

    Returns:
        The table.

    Raises:
        InputError: If the file holds no table.
    """
    table = read_columns(path, role_of)
    return Source(table.headings, table.values, lambda row: f"line {table.rows[row].line}")


def from_arrays(data: Mapping[str, ArrayLike]) -> Source:
    """The table that has these columns, by heading.

    Args:
        data: The columns.

    Returns:
        The table.
    """
    names, columns = [str(name) for name in data], [data[name] for name in data]

    def values(which: Sequence[int]) -> Array:
        try:
            table = np.array([columns[index] for index in which], dtype=float)
        except (TypeError, ValueError):
            table = np.empty(0)
        if table.ndim != 2 or not np.isfinite(table).all():
            raise InputError("the columns must be lists of finite numbers, all of one length")
        return table

    return Source([*map(parse_heading, names)], values, lambda row: f"index {row}")


def measurement_of(
    source: Source, kind: str | None, modulus: str | None, chosen: Mapping[str, str | int]
) -> Measurement:
    """Take a measurement's columns from a table.

    Args:
        source: The table.
        kind: What was measured, if the user has said.
        modulus: "young" or "shear", if the user has said.
        chosen: The user's columns by role.

    Returns:
        The measurement.

    Raises:
        InputError: If the headings leave a doubt, or contradict each other.
    """
    kind, positions = assign(source.headings, kind, modulus, chosen)
    headings = {role: source.headings[index] for role, index in positions.items()}
    columns = dict(zip(positions, source.values([*positions.values()]), strict=True))
    temperatures = columns.pop("temperature", None)
    units = {}
    if kind == "dynamic":
        factor, units["time"] = _cycles(headings["frequency"])
        abscissa = factor * columns.pop("frequency")
    else:
        abscissa, units["time"] = columns.pop("time"), headings["time"].unit
    stated = {modulus_of(headings[role]) for role in columns if role != "tan-delta"} - {None}
    if len(stated) > 1 and not modulus:
        raise InputError("one column is of Young's modulus, and the other of the shear modulus")
    units["stress"] = _stress_unit(headings[next(iter(columns))])
    if "creep" in columns:
        units["stress"] = _reciprocal(units["stress"])
    if "loss" in columns:
        columns["loss"] = columns["loss"] * _ratio(_stress_unit(headings["loss"]), units["stress"])
    if "tan-delta" in columns:
        columns["loss"] = columns.pop("tan-delta") * columns["storage"]
    if "creep-modulus" in columns:
        moduli = columns.pop("creep-modulus")
        columns["creep"] = np.divide(1, moduli, out=np.zeros_like(moduli), where=moduli != 0)
    if temperatures is not None:
        unit = headings["temperature"].unit
        units["temperature"] = temperature_unit(unit) or unit
    units = {name: units[name] for name in ("stress", "time", "temperature") if units.get(name)}
    modulus = modulus or next(iter(stated), None)
    return Measurement(kind, modulus, abscissa, columns, temperatures, units, source.place)


def _cycles(heading: Heading) -> tuple[float, str]:
    """The factor that gives cycles per unit of time, and that unit."""
    angular = bool(re.search(r"^[wω]\b|omega|angular|\bang\b|kreis|circular", fold(heading.name)))
    unit = heading.unit
    if unit in _HERTZ:
        if angular:
            raise InputError(
                f"{heading.name!r} is an angular frequency, but {unit} counts cycles. "
                "Write f [Hz] or omega [rad/s]"
            )
        return _HERTZ[unit], "s"
    per = re.sub(r"^(rad(ians?)?|cycles?)[ .·*]?", "", unit, flags=re.IGNORECASE)
    if unit and not _RECIPROCAL.fullmatch(per):
        raise InputError(f"{unit!r} is not a known unit of frequency. Use Hz, rad/s or 1/s")
    return 1 / math.tau if angular or fold(unit).startswith("rad") else 1.0, _reciprocal(per)


def _stress_unit(heading: Heading) -> str:
    return "" if re.fullmatch(r"[EGDJ](\W*|\(t\))", heading.unit) else heading.unit


def _reciprocal(unit: str) -> str:
    if match := _RECIPROCAL.fullmatch(unit):
        return match[1] or match[2]
    above, _, below = unit.partition("/")
    return unit and (f"{below}/{above}" if below else f"1/({unit})")


def _ratio(unit: str, to: str) -> float:
    if unit == to or not (unit and to):
        return 1.0
    if not {unit, to} <= _PASCALS.keys():
        raise InputError(f"the loss is in {unit} and the storage in {to}. Give both in one unit")
    return _PASCALS[unit] / _PASCALS[to]
