"""What a law of creep must tell the engine. `power_law.py` is the example to copy.

A creep law is a dashpot in series with the rest of a material, whose rate depends on the stress
in any rising way. The law states only the equivalent (uniaxial) rate. The engine gives that rate
the direction of the deviatoric stress, so creep keeps the volume.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.materials.parameters import Parameter, Sampler


@dataclass(frozen=True)
class CreepPoints:
    """All that a rate may depend on, but for the stress.

    Arrays are by simplex and quadrature point. An axis along which nothing varies may have the
    length 1.

    Attributes:
        parameters: The law's parameters, by the names that it gave them.
        time: The time at the end of the step.
        temperature: The temperature at that time, or `None` unless the law asks for it.
    """

    parameters: Mapping[str, Floats]
    time: float
    temperature: Floats | None


@dataclass(frozen=True)
class CreepRate:
    """The equivalent rate of creep r at the von Mises stress q, and its derivative.

    Both are stated in a form that stays finite where the stress is zero.

    Attributes:
        per_stress: r / q, by simplex and point.
        exponent: d ln r / d ln q, by simplex and point, or one number for all. It is positive.
    """

    per_stress: Floats
    exponent: Floats | float


class CreepLaw(ABC):
    """The base of every law. Its members are private, since only the engine uses them."""

    # Whether `_rate` reads the temperature. A material's `thermal_shift` acts on any law anyway.
    _needs_temperature: ClassVar[bool] = False

    @abstractmethod
    def _parameters(self, sample: Sampler) -> Mapping[str, Parameter]:
        """The values that may vary in space, by name, each checked with `sample.parameter`."""

    @abstractmethod
    def _rate(self, stress: Floats, at: CreepPoints) -> CreepRate:
        """The rate at a von Mises stress, which is given by simplex and point."""
