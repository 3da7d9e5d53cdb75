"""A measurement: the columns of a table that are to be fitted, with what their headings say.

A column's *role* is the quantity in it, such as "time" or "storage". A *response* is a modulus or
a compliance to be fitted. Two roles are converted to responses: "creep-modulus" is 1 / compliance,
and "tan-delta" is the loss modulus over the storage modulus.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.column_choice import choose_columns
from wg_dolfinx.fitting.roles import modulus_of
from wg_dolfinx.fitting.sources import Source
from wg_dolfinx.fitting.units import (
    frequency_unit,
    loss_conversion,
    reciprocal,
    response_unit,
    temperature_unit,
)
from wg_dolfinx.tables.headings import Heading

# The roles whose headings may tell Young's modulus from the shear modulus.
_MODULI_AND_COMPLIANCES = ("relaxation", "creep", "creep-modulus", "storage", "loss")


@dataclass(frozen=True)
class Measurement:
    """The columns that are fitted. Each array has an entry for each row.

    Attributes:
        kind: "relaxation", "creep" or "dynamic".
        modulus: "young" or "shear", or None where nothing says which.
        abscissa: The times, or the frequencies in cycles per unit of time.
        responses: The values of "relaxation", of "creep", or of "storage" and perhaps "loss".
        temperatures: None if the table has none.
        units: The units of "stress", "time" and "temperature", where the headings state them.
        name_of_row: Names a row in a message, as in "line 7".
    """

    kind: str
    modulus: str | None
    abscissa: Floats
    responses: dict[str, Floats]
    temperatures: Floats | None
    units: dict[str, str]
    name_of_row: Callable[[int], str]

    def between(self, coldest: float, hottest: float) -> Measurement:
        """Only the rows in a range of temperatures. Raises an `InputError` if there are none."""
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
            name_of_row=lambda row: self.name_of_row(rows[row]),
        )

    def storage_alone(self) -> Measurement:
        """The measurement without its loss modulus. Raises an `InputError` unless it is dynamic."""
        if self.kind != "dynamic":
            raise InputError("it has no storage modulus. Leave out --storage-only")
        return replace(self, responses={"storage": self.responses["storage"]})


def measurement_of(
    source: Source, kind: str | None, modulus: str | None, user_columns: Mapping[str, str | int]
) -> Measurement:
    """Take a measurement's columns from a table.

    Args:
        source: The table.
        kind: What was measured, if the user has said.
        modulus: "young" or "shear", if the user has said.
        user_columns: The user's columns by role, each a name or a number from 1.

    Raises:
        InputError: If the headings leave a doubt, or contradict each other.
    """
    # The choice has the `kind` of measurement, and the `positions` of its columns by role.
    choice = choose_columns(source.headings, kind, modulus, user_columns)

    # From here on, the headings and the columns are looked up by role.
    headings = {role: source.headings[position] for role, position in choice.positions.items()}
    values = source.values(list(choice.positions.values()))
    columns = dict(zip(choice.positions, values, strict=True))

    if choice.kind == "dynamic":
        to_cycles = frequency_unit(headings["frequency"]).cycles  # 1 / 2π for rad/s, say.
        abscissa = to_cycles * columns["frequency"]
    else:
        abscissa = columns["time"]
    return Measurement(
        kind=choice.kind,
        modulus=modulus or _stated_modulus(headings),
        abscissa=abscissa,
        responses=_responses(columns, headings),
        temperatures=columns.get("temperature"),
        units=_stated_units(headings),
        name_of_row=source.name_of_row,
    )


def _stated_modulus(headings: Mapping[str, Heading]) -> str | None:
    """The modulus that the headings, by role, speak of: "young", "shear" or None."""
    stated = {modulus_of(headings[role]) for role in _MODULI_AND_COMPLIANCES if role in headings}
    stated.discard(None)
    if len(stated) > 1:
        raise InputError("one column is of Young's modulus, and the other of the shear modulus")
    return stated.pop() if stated else None


def _responses(columns: Mapping[str, Floats], headings: Mapping[str, Heading]) -> dict[str, Floats]:
    """The responses to fit, from the columns and their headings by role."""
    if "relaxation" in columns:
        return {"relaxation": columns["relaxation"]}
    if "creep" in columns:
        return {"creep": columns["creep"]}
    if "creep-modulus" in columns:
        # A modulus of zero becomes a compliance of zero, which is later refused with its row.
        moduli = columns["creep-modulus"]
        return {"creep": np.divide(1, moduli, out=np.zeros_like(moduli), where=moduli != 0)}

    responses = {"storage": columns["storage"]}
    if "tan-delta" in columns:
        responses["loss"] = columns["tan-delta"] * columns["storage"]
    elif "loss" in columns:
        # The factor brings the loss modulus to the unit of the storage modulus.
        factor = loss_conversion(
            response_unit(headings["loss"]), response_unit(headings["storage"])
        )
        responses["loss"] = columns["loss"] * factor
    return responses


def _stated_units(headings: Mapping[str, Heading]) -> dict[str, str]:
    """The units of "stress", "time" and "temperature" that the headings, by role, state."""
    units = {}
    for role in ("relaxation", "creep-modulus", "storage"):
        if role in headings:
            units["stress"] = response_unit(headings[role])
    if "creep" in headings:
        units["stress"] = reciprocal(response_unit(headings["creep"]))

    if "frequency" in headings:
        units["time"] = frequency_unit(headings["frequency"]).time_unit
    else:
        units["time"] = headings["time"].unit

    if "temperature" in headings:
        as_written = headings["temperature"].unit
        # A known unit gets its standard spelling, and any other stays as it was written.
        units["temperature"] = temperature_unit(as_written) or as_written
    # A heading that states no unit has given an empty one.
    return {quantity: unit for quantity, unit in units.items() if unit}
