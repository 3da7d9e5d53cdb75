"""What a key of a case file may measure, and the check that a unit suits it."""

from __future__ import annotations

import math
from enum import Enum

from wg_dolfinx.errors import InputError
from wg_dolfinx.units.unit import Powers, Unit, without_round_off

_RADIANS_PER_SECOND = Powers(s=-1, rad=1)


class Dimension(Enum):
    """What a key measures.

    Attributes:
        label: Its name in messages and in the manual.
        example: A value of this dimension, as it is written in a case file.
        powers: The powers of SI's base units in it.
    """

    NUMBER = "pure number", "0.25", Powers()
    LENGTH = "length", '"10 km"', Powers(m=1)
    TIME = "time", '"10 kyr"', Powers(s=1)
    STRESS = "stress", '"30 GPa"', Powers(m=-1, kg=1, s=-2)
    TEMPERATURE = "temperature", '"20 degC"', Powers(K=1)
    TEMPERATURE_DIFFERENCE = "temperature difference", '"50 K"', Powers(K=1)
    EXPANSION = "1 / temperature", '"7e-5 / K"', Powers(K=-1)
    VELOCITY = "velocity", '"4 cm/yr"', Powers(m=1, s=-1)
    ACCELERATION = "acceleration", '"9.81 m/s^2"', Powers(m=1, s=-2)
    RATE = "1 / time", '"1e-15 / s"', Powers(s=-1)
    FREQUENCY = "frequency", '"10 Hz"', Powers(s=-1)
    VISCOSITY = "viscosity", '"1e21 Pa s"', Powers(m=-1, kg=1, s=-1)
    DENSITY = "density", '"3300 kg/m^3"', Powers(m=-3, kg=1)
    FORCE = "force", '"5 kN"', Powers(m=1, kg=1, s=-2)
    FORCE_PER_THICKNESS = "force per thickness", '"5 kN/m"', Powers(kg=1, s=-2)
    STRESS_PER_LENGTH = "stress / length", '"32 kN/m^3"', Powers(m=-2, kg=1, s=-2)
    MOLAR_ENERGY = "molar energy", '"120 kJ/mol"', Powers(m=2, kg=1, s=-2, mol=-1)

    def __init__(self, label: str, example: str, powers: Powers) -> None:
        self.label = label
        self.example = example
        self.powers = powers

    def check(self, unit: Unit, text: str) -> Unit:
        """Check that a unit has this dimension, and give what it means here.

        Args:
            unit: The unit.
            text: What the user wrote, for the message.

        Returns:
            The unit. It keeps its offset only as a temperature, so that a difference of "50 degC"
            is 50 K. As a frequency, a unit such as rad/s is turned into cycles per second.

        Raises:
            InputError: The unit has another dimension.
        """
        if self is Dimension.FREQUENCY and unit.powers == _RADIANS_PER_SECOND:
            radians_per_cycle = without_round_off(math.tau)
            return Unit(self.powers, unit.scale / radians_per_cycle)

        if unit.powers != self.powers:
            raise InputError(
                f"needs the dimension {self.label}, as in {self.example}, "
                f"but {text!r} has {describe(unit.powers)}{self._advice(unit.powers)}"
            )

        if self is Dimension.TEMPERATURE:
            return unit
        return Unit(unit.powers, unit.scale)

    def _advice(self, powers: Powers) -> str:
        """The fix for a unit that is often written for one of this dimension, or else ""."""
        if self is Dimension.ACCELERATION and powers == Powers(kg=1):
            return '. Here g is the gram: write "standard_gravity"'
        if self is Dimension.TEMPERATURE and powers == Powers(rad=1):
            return '. A degree alone is an angle: write "degC", "degF" or "K"'
        if powers._replace(m=powers.m + 1, s=powers.s - 2) == self.powers and powers.kg == 1:
            return '. A mass is not a force: for its weight, write "kgf", "lbf" or "tf"'
        return ""


def describe(powers: Powers) -> str:
    """What a message calls a wrong dimension."""
    for dimension in Dimension:
        if dimension.powers == powers:
            return f"the dimension {dimension.label}"
    bases = zip(Powers._fields, powers, strict=True)
    factors = [base if power == 1 else f"{base}^{power}" for base, power in bases if power]
    return f"the dimension of {' '.join(factors)}"
