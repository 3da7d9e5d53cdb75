"""Power-law creep: a dashpot in series with the rest of a material, which stress makes softer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.materials.creep_law import CreepLaw, CreepPoints, CreepRate
from wg_dolfinx.viscoelastic.materials.parameters import Parameter, Sampler, number


@dataclass(frozen=True, eq=False)
class PowerLaw(CreepLaw):
    """Creep at the equivalent strain rate `rate (q / stress)^exponent`. It keeps the volume.

    q is the von Mises stress. Give it to any material as `power_law`.

    Args:
        rate: The axial strain rate in a tension test at `stress`: a number, UFL, or a function of
            the UFL coordinate `x`.
        stress: The stress of that test, in any of the same forms.
        exponent: A number, 1 or more.

    Raises:
        InputError: If the exponent is not a number, or is below 1.

    Example:
        >>> from wg_dolfinx import Elastic, Isotropic
        >>> creep = PowerLaw(rate=1e-10, stress=10e6, exponent=5)
        >>> salt = Elastic(Isotropic(E=25e9, nu=0.25), power_law=creep)
    """

    rate: Any
    stress: Any
    exponent: float

    def __post_init__(self) -> None:
        if number(self.exponent, "A power law's exponent") < 1:
            raise InputError(f"A power law's exponent must be at least 1, not {self.exponent:g}.")

    def _parameters(self, sample: Sampler) -> dict[str, Parameter]:
        """The values that may vary in space, checked to be positive on the material's cells."""
        return {
            "rate": sample.parameter(self.rate, "The power law's rate"),
            "stress": sample.parameter(self.stress, "The power law's stress"),
        }

    def _rate(self, stress: Floats, at: CreepPoints) -> CreepRate:
        """r / q and d ln r / d ln q, for the creep rate r = test_rate (q / test_stress)^exponent.

        Args:
            stress: The von Mises stress q at some points. The test's stress is `self.stress`.
            at: Holds the values of `_parameters` at the same points.
        """
        test_rate = at.parameters["rate"]
        test_stress = at.parameters["stress"]
        # q is cancelled from r / q by hand, so that the result is finite at q = 0.
        softening = (stress / test_stress) ** (self.exponent - 1)
        return CreepRate(per_stress=test_rate / test_stress * softening, exponent=self.exponent)
