"""Time-temperature superposition: the laws for the shift a.

The *shift* is the factor by which a temperature multiplies every time of a material. Each law has
the same three methods, which are hidden from users but are called by `terms/thermal`:

    _log_shift        gives ln a, for numbers, arrays or UFL
    _check_reference  raises an error if the law's reference temperature is impossible
    _objection        says why the law fails at a temperature, to end "It is -5 at (0, 1), ..."

Their `scale` is the unit of the temperatures, and their `material` is its name in messages.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import ufl
from scipy.constants import gas_constant
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.materials.parameters import number

type Temperatures = float | Floats | Expr

_CELSIUS_ADVICE = 'For degrees Celsius, make the unit of temperature "degC"'
# A temperature counts as at least this share of C2 above the pole of WLF. The shift there is about
# 10^(1e9 C1), far more than stops any clock.
_NEAREST_TO_POLE = 1e-9


@dataclass(frozen=True)
class TemperatureScale:
    """The unit of a problem's temperatures, in which T is `degree * T + offset` kelvin."""

    degree: float
    offset: float

    def kelvin(self, temperature: Temperatures) -> Temperatures:
        """A temperature of this scale, in kelvin."""
        return self.degree * temperature + self.offset

    def absolute_zero_objection(self) -> str:
        """The end of a sentence about a temperature that is too cold to exist."""
        objection = "which is not above absolute zero"
        if self.offset == 0:  # The scale is absolute, but the user may have meant Celsius.
            return f"{objection}. {_CELSIUS_ADVICE}"
        return objection


@dataclass(frozen=True)
class WLF:
    """The shift of Williams, Landel and Ferry: log10 a = -C1 (T - T0) / (C2 + T - T0).

    The shift grows without bound towards the pole at T0 - C2. At and below the pole the material is
    glassy: it neither relaxes nor creeps. Temperatures are in the unit of the `Temperature`.

    Args:
        reference: T0, at which the material's times are as given.
        C1: The first constant, for logarithms to base 10.
        C2: The second constant, a difference of temperatures.

    Raises:
        InputError: If an argument is not a number, or a constant is not positive.

    Example:
        >>> shift = WLF(reference=60, C1=12, C2=70)
    """

    reference: float
    C1: float
    C2: float

    def __post_init__(self) -> None:
        # `number` refuses anything but a finite number above a bound, which by default is 0.
        number(self.reference, "WLF's reference", -math.inf)
        number(self.C1, "WLF's C1")
        number(self.C2, "WLF's C2")

    def _log_shift(self, temperature: Temperatures, scale: TemperatureScale) -> Temperatures:
        above = temperature - self.reference
        larger_of = ufl.max_value if isinstance(temperature, Expr) else np.maximum
        above_pole = larger_of(self.C2 + above, _NEAREST_TO_POLE * self.C2)
        return -math.log(10) * self.C1 * above / above_pole

    def _check_reference(self, scale: TemperatureScale, material: str) -> None:
        """Any reference will do, since the law takes only differences of temperatures."""

    def _objection(self, temperature: float, scale: TemperatureScale, material: str) -> str | None:
        """None, since the law holds at any temperature."""
        return None


@dataclass(frozen=True)
class Arrhenius:
    """The shift of a thermally activated process: ln a = energy / R (1 / T - 1 / T0), in kelvin.

    Args:
        reference: T0, at which the material's times and rates are as given. It is in the unit of
            the `Temperature`.
        energy: The activation energy, in J/mol.

    Raises:
        InputError: If an argument is not a number, or the energy is not positive.

    Example:
        >>> shift = Arrhenius(reference=300, energy=54e3)
    """

    reference: float
    energy: float

    def __post_init__(self) -> None:
        # `number` refuses anything but a finite number above a bound, which by default is 0. The
        # unit is not known yet, so `_check_reference` compares the reference with 0 K later.
        number(self.reference, "Arrhenius's reference", -math.inf)
        number(self.energy, "The activation energy")

    def _log_shift(self, temperature: Temperatures, scale: TemperatureScale) -> Temperatures:
        kelvin = scale.kelvin(temperature)
        reference_kelvin = scale.kelvin(self.reference)
        return self.energy / gas_constant * (1 / kelvin - 1 / reference_kelvin)

    def _check_reference(self, scale: TemperatureScale, material: str) -> None:
        """Raise `InputError` unless the reference is above 0 K. It names the `material`."""
        if scale.kelvin(self.reference) <= 0:
            raise InputError(
                f"The Arrhenius reference of {material}, {self.reference:g}, is not above absolute "
                f"zero. {_CELSIUS_ADVICE}."
            )

    def _objection(self, temperature: float, scale: TemperatureScale, material: str) -> str | None:
        """Why the law fails at a temperature, as the end of a sentence, or `None` if it holds."""
        if scale.kelvin(temperature) > 0:
            return None
        return scale.absolute_zero_objection()
