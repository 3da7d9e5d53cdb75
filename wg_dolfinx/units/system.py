"""The units of a case: it chooses four, and all others follow from them."""

from __future__ import annotations

from typing import NamedTuple

from wg_dolfinx.units.dimensions import Dimension
from wg_dolfinx.units.unit import Powers, Unit


class KelvinScale(NamedTuple):
    """A temperature `T` of the case is `T * scale + offset` kelvin."""

    scale: float
    offset: float


class UnitSystem(NamedTuple):
    """The four units of a case, which are SI's by default.

    All other units are products of these, so no equation needs a factor. With GPa and kyr, for
    instance, a viscosity is in GPa kyr.
    """

    length: Unit = Unit(Dimension.LENGTH.powers)
    stress: Unit = Unit(Dimension.STRESS.powers)
    time: Unit = Unit(Dimension.TIME.powers)
    temperature: Unit = Unit(Dimension.TEMPERATURE.powers)

    def unit(self, dimension: Dimension) -> Unit:
        """The unit of a number of this dimension that states no unit."""
        if dimension is Dimension.TEMPERATURE:
            return self.temperature  # Unlike a derived unit, it may have an offset.
        if dimension is Dimension.MOLAR_ENERGY:
            return Unit(dimension.powers)  # It is in J/mol in every case.
        return self.derived(dimension.powers)

    def derived(self, powers: Powers) -> Unit:
        """The product of the four units that has these powers. Moles and radians stay SI's."""
        # A scale is a unit's size in SI. The unit of mass follows from kg = Pa m s².
        mass_scale = self.stress.scale * self.length.scale * self.time.scale**2
        scale = (
            self.length.scale**powers.m
            * mass_scale**powers.kg
            * self.time.scale**powers.s
            * self.temperature.scale**powers.K
        )
        return Unit(powers, scale)

    @property
    def kelvin(self) -> KelvinScale:
        """How the case's temperatures are turned into kelvin."""
        return KelvinScale(float(self.temperature.scale), float(self.temperature.offset))
