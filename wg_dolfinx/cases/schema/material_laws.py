"""The small tables inside a `[[material]]`: its laws of relaxation, creep and thermal shift.

Each `key` has its line in the manual, its dimension and its default. A *shift* multiplies all of a
material's relaxation times by a factor that depends on the temperature.
"""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from wg_dolfinx.cases.schema.keys import REQUIRED, Table, key
from wg_dolfinx.cases.schema.values import Number, Positive, PositiveInSpace
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Dimension


class PronyTerm(Table):
    """One term of a Prony series."""

    time: Positive = key("The term's relaxation time", Dimension.TIME, default=REQUIRED)
    shear: Number = key(
        "The share of the shear modulus that relaxes", Dimension.NUMBER, default=0.0
    )
    bulk: Number = key("The share of the bulk modulus that relaxes", Dimension.NUMBER, default=0.0)


class KelvinUnit(Table):
    """A spring and a dashpot side by side."""

    mu: Positive = key("The shear modulus of the unit's spring", Dimension.STRESS, default=REQUIRED)
    viscosity: Positive = key("The viscosity of its dashpot", Dimension.VISCOSITY, default=REQUIRED)


class PowerLaw(Table):
    """Creep at the equivalent strain rate `rate (q / stress)^exponent`, for von Mises stress q."""

    rate: PositiveInSpace = key(
        "The axial strain rate in a tension test at `stress`", Dimension.RATE, default=REQUIRED
    )
    stress: PositiveInSpace = key(
        "The von Mises stress for `rate`", Dimension.STRESS, default=REQUIRED
    )
    exponent: Number = key("The power of the stress, 1 or more", Dimension.NUMBER, default=REQUIRED)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.exponent < 1:
            raise InputError(f"exponent must be at least 1, not {self.exponent:g}")
        return self


class WLF(Table):
    """The shift of Williams, Landel and Ferry."""

    reference: Number = key(
        "The temperature at which the times are as given", Dimension.TEMPERATURE, default=REQUIRED
    )
    C1: Positive = key(
        "The first constant, for logarithms to base 10", Dimension.NUMBER, default=REQUIRED
    )
    C2: Positive = key("The second constant", Dimension.TEMPERATURE_DIFFERENCE, default=REQUIRED)


class Arrhenius(Table):
    """The shift of a thermally activated process."""

    reference: Number = key(
        "The temperature at which the times and rates are as given",
        Dimension.TEMPERATURE,
        default=REQUIRED,
    )
    energy: Positive = key(
        "The activation energy. A bare number is in J/mol", Dimension.MOLAR_ENERGY, default=REQUIRED
    )
