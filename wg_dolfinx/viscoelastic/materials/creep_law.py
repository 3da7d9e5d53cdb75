"""What a law of creep must tell the engine. `power_law.py` is the example to copy.

A creep law is a dashpot in series with the rest of a material, whose rate rises with the stress.
The law states only r(q), the axial strain rate in a tension test at the von Mises stress q. The
engine makes of it the strain rate (3/2) (r / q) dev σ, so creep keeps the volume.

The engine evaluates the law's `_parameters` at the quadrature points. During a step, it hands those
values back to `_rate`, in a `CreepPoints`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.materials.parameters import Parameter, Sampler
from wg_dolfinx.viscoelastic.reprs import Brief


@dataclass(frozen=True)
class CreepPoints:
    """All that a rate may depend on, but for the stress.

    Arrays are by simplex and quadrature point. An axis along which nothing varies may have the
    length 1.

    Attributes:
        parameters: The values of the law's `_parameters`, under the same keys.
        time: The time at the end of the step.
        temperature: The temperature at that time, or `None` unless the law `_needs_temperature`.
    """

    parameters: Mapping[str, Floats]
    time: float
    temperature: Floats | None


@dataclass(frozen=True)
class CreepRate:
    """The equivalent rate of creep r at the von Mises stress q, and its derivative.

    The law must give both attributes finite values, also where q is zero.

    Attributes:
        per_stress: r / q, by simplex and point.
        exponent: d ln r / d ln q, by simplex and point, or one number for all. It is positive.
    """

    per_stress: Floats
    exponent: Floats | float


class CreepLaw(Brief, ABC):
    """The base of every law. Its members are private, since only the engine uses them."""

    # Whether `_rate` reads `at.temperature`. A material's `thermal_shift` does not need this: the
    # engine applies it to any law.
    _needs_temperature: ClassVar[bool] = False

    @abstractmethod
    def _parameters(self, sample: Sampler) -> Mapping[str, Parameter]:
        """The law's inputs that may vary in space, under keys of its own choice.

        Make each with `sample.parameter(value, name)`. That turns a user's value into a float or
        UFL, and by default refuses one that is not positive on all of the material's cells.
        """

    @abstractmethod
    def _rate(self, stress: Floats, at: CreepPoints) -> CreepRate:
        """The rate at a von Mises stress, which is given by simplex and point."""
