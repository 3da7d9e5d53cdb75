"""How the reports of `check` and `run` write a case's units and vectors."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wg_dolfinx.cases.setup.simulation import Simulation

# The usual names for a stress times an area, and for a stress times a length.
_USUAL_FORCE_UNITS = {" Pa m^2": " N", " MPa mm^2": " N", " Pa m": " N/m", " MPa mm": " N/mm"}
# A component of a vector is written as 0 if it is below this share of the largest.
_ROUND_OFF = 1e-10


class Suffixes:
    """The text to put after a number of each kind, such as " mm" after a length.

    Each begins with a space, or is empty if the case has no `[units]`.

    Attributes:
        per_thickness: Whether the model is plane. Its volumes are then areas, its areas are
            lengths, and its forces are per length.
    """

    def __init__(self, simulation: Simulation) -> None:
        case = simulation.case
        self.per_thickness = simulation.dim == 2 and case.model.plane != "axisymmetric"
        self._start = case.start
        self.length = ""
        self.area = ""
        self.volume = ""
        self.force = ""
        self.time = ""
        self.frequency = ""

        units = case.units
        if not units:
            return
        dim = 2 if self.per_thickness else 3
        self.length = f" {units.length}"
        self.area = f" {_power(units.length, dim - 1)}"
        self.volume = f" {_power(units.length, dim)}"
        stress_times_area = f" {units.stress}{self.area}"
        self.force = _USUAL_FORCE_UNITS.get(stress_times_area, stress_times_area)
        self.time = f" {units.time}"
        self.frequency = f" {units.labels['frequency']}"

    def moment(self, time: float) -> str:
        """A time of the run, with its unit, and with enough digits to tell it from the start."""
        from wg_dolfinx.viscoelastic.conditions.timeline import time_text  # It loads DOLFINx.

        return f"{time_text(time, self._start)}{self.time}"


def _power(unit: str, exponent: int) -> str:
    """Such as "mm^2". A unit that is not one plain word gets brackets."""
    if exponent == 1:
        return unit
    name = unit.strip()
    return f"{name}^{exponent}" if name.isalpha() else f"({name})^{exponent}"


def vector_text(vector: Collection[float]) -> str:
    """The components with commas between them, and with 0 in place of round-off."""
    round_off = _ROUND_OFF * max(abs(value) for value in vector)
    return ", ".join("0" if abs(value) <= round_off else f"{value:.6g}" for value in vector)
