"""Finds a temperature that is too cold for a material, or too steep for the mesh.

`temperature.py` makes these checks on the values that it computes, by simplex and quadrature point.
The *shift* is the factor by which the temperature multiplies a material's relaxation times.

A `part` is one material on this rank, and `part.sample.cells` are its simplices. Here "cell" always
means a simplex.

Nothing here communicates. So the caller must spread an error or a warning to the other ranks, and
it also puts the temperature's name before an error's message.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.mapping import Mapping
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.timeline import Timeline
from wg_dolfinx.viscoelastic.discretisation.model import Part
from wg_dolfinx.viscoelastic.materials.thermal import TemperatureScale

# Absolute zero itself is allowed, to round-off, since a problem may well count from 0.
_LOWEST_KELVIN = -1e-9
# Where the shift changes by this factor within a relaxing cell, stresses err by about 1% or more.
_STEEP = 1e3


class TemperatureChecks:
    """The checks of one temperature. Each looks at one material at one time.

    Args:
        name: What messages call the temperature.
        scale: Its unit.
        mapping: The shape of the cells.
        points: The quadrature points, in the reference cell.
        timeline: The clock on which messages tell the time.
    """

    def __init__(
        self,
        name: str,
        scale: TemperatureScale,
        mapping: Mapping,
        points: Floats,
        timeline: Timeline,
    ) -> None:
        self._name = name
        self._scale = scale
        self._mapping = mapping
        self._points = points
        self._timeline = timeline

    def check_range(self, part: Part, temperatures: Floats, time: float | None) -> None:
        """Raise `InputError` if a temperature is not finite, or too cold.

        Args:
            part: The material.
            temperatures: Its temperatures in the unit `scale`, by simplex and point.
            time: When it has them, or `None` for the initial ones. Those only define the state
                with no thermal strain, so they need not suit the material's law for the shift.
        """
        if not temperatures.size:
            return

        # What is not finite counts as the coldest, so that one search finds both kinds of error.
        ranking = np.where(np.isfinite(temperatures), temperatures, -np.inf)
        cell, point = np.unravel_index(ranking.argmin(), temperatures.shape)
        coldest = temperatures[cell, point]
        # Every limit is a lower one, so only the coldest point needs a check.
        objection = self._objection(part, coldest, is_initial=time is None)
        if objection is None:
            return

        # `cell` counts the material's simplices. The mapping takes an array of numbers in the mesh.
        in_mesh = part.sample.cells[[cell]]
        positions = self._mapping.positions(self._points, in_mesh)  # (1 simplex, point, axis)
        position = positions[0, point]
        when = "at first" if time is None else f"at t = {self._timeline.text(time)}"
        raise InputError(f"It is {coldest:.6g} at {_text(position)} {when}, {objection}.")

    def _objection(self, part: Part, temperature: float, is_initial: bool) -> str | None:
        """What is wrong with a temperature, if anything, as the end of a sentence."""
        if not np.isfinite(temperature):
            return "which is not finite. Check its expression"
        if self._scale.kelvin(temperature) <= _LOWEST_KELVIN:
            return self._scale.absolute_zero_objection()

        law = part.material.thermal_shift
        if law is None or is_initial:
            return None
        # A law may fail at absolute zero itself, as that of Arrhenius does.
        return law._objection(temperature, self._scale, part.name)

    def steepness_warning(
        self, part: Part, shift: Floats, material_shift: Floats, time: float
    ) -> str | None:
        """A warning if the shift varies too much within a cell that is relaxing.

        The relaxation times at a point are shift × material_shift / `part.spectrum.rates`. A cell
        is *relaxing* if `time` lies between the least and the greatest of these over all its
        points. Before and after that, the shift hardly matters. The warning names the relaxing
        cell with the largest *contrast*, max(shift) / min(shift), if that is above `_STEEP`.

        Args:
            part: The material.
            shift: The factor that the temperature puts on its times, by simplex and point.
            material_shift: The material's own scale of time, apart from this temperature. It has
                the same axes, each of length 1 if it is uniform.
            time: How long it has had to relax.
        """
        # A rate of 0 belongs to a spring that never relaxes, whatever the shift.
        all_rates = part.spectrum.rates  # (term of the relaxation, shear or bulk)
        rates = all_rates[all_rates > 0]  # One flat list.
        if not rates.size:
            return None

        # For each cell: min(total_shift) / max(rates) < time < max(total_shift) / min(rates).
        total_shift = shift * material_shift  # (simplex, point)
        has_begun = total_shift.min(axis=1) < time * rates.max()
        has_not_ended = total_shift.max(axis=1) > time * rates.min()
        is_relaxing = has_begun & has_not_ended

        # The contrast leaves out `material_shift`, since the warning is about the temperature.
        contrasts = np.where(is_relaxing, shift.max(axis=1) / shift.min(axis=1), 0)
        if contrasts.max(initial=0) <= _STEEP:
            return None

        worst = contrasts.argmax()
        (centre,) = self._mapping.centres(part.sample.cells[[worst]])  # It is (1 simplex, axis).
        return (
            f"{self._name} shifts the times of {part.name} by a factor that changes "
            f"{contrasts[worst]:.2g}-fold within the cell at {_text(centre)}, "
            f"at t = {self._timeline.text(time)}. Refine the mesh where the temperature is steep."
        )


def _text(position: Floats) -> str:
    return f"({', '.join(f'{x:.4g}' for x in position)})"
