"""A measurement: the numbers that are to be fitted, with what the file says of them.

A *response* is a modulus or a compliance to be fitted. A *sweep* is the rows that were measured at
nearly one temperature.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.sweeps import is_steady, sweep_numbers
from wg_dolfinx.units.system import KelvinScale


@dataclass(frozen=True)
class Measurement:
    """The columns that are fitted. Each array has an entry for each row, and NaN marks a gap.

    Attributes:
        kind: "relaxation", "creep" or "dynamic".
        modulus: "young" or "shear", or None where nothing says which.
        abscissa: The times, or the frequencies in cycles per unit of time.
        responses: The values of "relaxation", of "creep", or of "storage" and perhaps "loss".
        temperatures: None if the table has none.
        units: The units of "stress", "time" and "temperature", where the headings state them.
        to_kelvin: How the temperatures are turned into kelvin. With no unit they stay as they are.
        name_of_row: Names a row in a message, as in "line 7".
        columns_read: For the report, a line on each column that was read.
        doubts: What the user should know of how the data were read.
    """

    kind: str
    modulus: str | None
    abscissa: Floats
    responses: dict[str, Floats]
    temperatures: Floats | None
    units: dict[str, str]
    to_kelvin: KelvinScale
    name_of_row: Callable[[int], str]
    columns_read: tuple[str, ...]
    doubts: tuple[str, ...]

    def only(self, rows: Indices) -> Measurement:
        """The measurement with only these rows."""
        return replace(
            self,
            abscissa=self.abscissa[rows],
            responses={name: values[rows] for name, values in self.responses.items()},
            temperatures=None if self.temperatures is None else self.temperatures[rows],
            name_of_row=lambda row: self.name_of_row(rows[row]),
        )

    def doubting(self, doubt: str) -> Measurement:
        """The measurement with one more doubt."""
        return replace(self, doubts=(*self.doubts, doubt))

    def between(self, coldest: float, hottest: float) -> Measurement:
        """Only the rows in a range of temperatures. Raises an `InputError` if there are none."""
        if self.temperatures is None:
            raise InputError("it has no column of temperatures. Leave out --temperatures")
        rows = np.flatnonzero((coldest <= self.temperatures) & (self.temperatures <= hottest))
        if not len(rows):
            raise InputError(
                f"no temperature lies from {coldest:g} to {hottest:g}. They go from "
                f"{np.nanmin(self.temperatures):g} to {np.nanmax(self.temperatures):g}"
            )
        return self.only(rows)

    def kelvin(self) -> Floats:
        """The temperature of each row in kelvin, or zeros if there are none."""
        if self.temperatures is None:
            return np.zeros_like(self.abscissa)
        return self.temperatures * self.to_kelvin.scale + self.to_kelvin.offset

    def sweeps(self) -> list[Indices]:
        """The rows of each sweep, by rising time or falling frequency."""
        times = -self.abscissa if self.kind == "dynamic" else self.abscissa
        in_order = np.argsort(times, kind="stable")
        numbers = sweep_numbers(self.kelvin())[in_order]
        return [in_order[numbers == number] for number in np.unique(numbers)]

    def is_steady(self, rows: Indices) -> bool:
        """Whether some rows have one temperature, but for the drift of an oven."""
        return is_steady(self.kelvin()[rows])
