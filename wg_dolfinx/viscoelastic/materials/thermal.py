"""Time-temperature superposition: the factor a by which a temperature multiplies every time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from scipy.constants import gas_constant

from wg_dolfinx.viscoelastic.materials.parameters import number


@dataclass(frozen=True)
class WLF:
    """The shift of Williams, Landel and Ferry: log10 a = -C1 (T - T0) / (C2 + T - T0).

    It holds above its pole, at T0 - C2. Temperatures are in the unit of the `Temperature`.

    Args:
        reference: T0, at which the material's times are as given.
        C1: The first constant, for logarithms to base 10.
        C2: The second constant, a difference of temperatures.

    Raises:
        InputError: If one is not a number, or a constant is not positive.

    Example:
        >>> shift = WLF(reference=60, C1=12, C2=70)
    """

    reference: float
    C1: float
    C2: float

    def __post_init__(self) -> None:
        number(self.reference, "WLF's reference", -math.inf)
        number(self.C1, "WLF's C1")
        number(self.C2, "WLF's C2")

    def _log_shift(self, temperature: Any, kelvin: tuple[float, float]) -> Any:
        """ln a, for a number, an array or UFL."""
        above = temperature - self.reference
        return -math.log(10) * self.C1 * above / (self.C2 + above)


@dataclass(frozen=True)
class Arrhenius:
    """The shift of a thermally activated process: ln a = energy / R (1 / T - 1 / T0), in kelvin.

    Args:
        reference: T0, at which the material's times and rates are as given. It is in the unit of
            the `Temperature`.
        energy: The activation energy, in J/mol.

    Raises:
        InputError: If one is not a number, or the energy is not positive.

    Example:
        >>> shift = Arrhenius(reference=300, energy=54e3)
    """

    reference: float
    energy: float

    def __post_init__(self) -> None:
        number(self.reference, "Arrhenius's reference", -math.inf)
        number(self.energy, "The activation energy")

    def _log_shift(self, temperature: Any, kelvin: tuple[float, float]) -> Any:
        """ln a, for a number, an array or UFL."""
        scale, offset = kelvin
        now, reference = (scale * value + offset for value in (temperature, self.reference))
        return self.energy / gas_constant * (1 / now - 1 / reference)
