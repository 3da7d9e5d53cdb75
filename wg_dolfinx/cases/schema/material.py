"""`[[material]]`: elasticity, relaxation, creep, and their dependence on temperature."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from wg_dolfinx.cases.schema.keys import REQUIRED, Table, key
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import (
    InSpace,
    Number,
    Places,
    Positive,
    PositiveInSpace,
    choice,
    listed,
)
from wg_dolfinx.cases.units import Dimension
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.viscoelastic.materials import burgers, power_law, prony, thermal
from wg_dolfinx.viscoelastic.materials.elasticity import Anisotropic, Isotropic
from wg_dolfinx.viscoelastic.materials.material import Elastic
from wg_dolfinx.viscoelastic.materials.maxwell import Maxwell

_ELASTIC_KEYS = (["E", "nu"], ["mu", "nu"], ["mu", "lam"], ["mu", "bulk"], ["stiffness"])


class PronyTerm(Table):
    """One term of a Prony series."""

    time: Positive = key("The term's relaxation time", Dimension.TIME, REQUIRED)
    shear: Number = key("The share of the shear modulus that relaxes", Dimension.NUMBER, 0.0)
    bulk: Number = key("The share of the bulk modulus that relaxes", Dimension.NUMBER, 0.0)


class KelvinUnit(Table):
    """A spring and a dashpot side by side."""

    mu: Positive = key("The shear modulus of the unit's spring", Dimension.STRESS, REQUIRED)
    viscosity: Positive = key("The viscosity of its dashpot", Dimension.VISCOSITY, REQUIRED)


class PowerLaw(Table):
    """Creep at the equivalent strain rate `rate (q / stress)^exponent`."""

    rate: PositiveInSpace = key(
        "The axial strain rate in a tension test at `stress`", Dimension.RATE, REQUIRED
    )
    stress: PositiveInSpace = key("The von Mises stress for `rate`", Dimension.STRESS, REQUIRED)
    exponent: Number = key("The power of the stress, 1 or more", Dimension.NUMBER, REQUIRED)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.exponent < 1:
            raise InputError(f"exponent must be at least 1, not {self.exponent:g}")
        return self


class WLF(Table):
    """The shift of Williams, Landel and Ferry."""

    reference: Number = key(
        "The temperature at which the times are as given", Dimension.TEMPERATURE, REQUIRED
    )
    C1: Positive = key("The first constant, for logarithms to base 10", Dimension.NUMBER, REQUIRED)
    C2: Positive = key("The second constant", Dimension.TEMPERATURE_DIFFERENCE, REQUIRED)


class Arrhenius(Table):
    """The shift of a thermally activated process."""

    reference: Number = key(
        "The temperature at which the times and rates are as given", Dimension.TEMPERATURE, REQUIRED
    )
    energy: Positive = key(
        "The activation energy. A bare number is in J/mol", Dimension.MOLAR_ENERGY, REQUIRED
    )


def _poisson_ratio(nu: Any) -> Any:
    if isinstance(nu, float) and not -1 < nu <= 0.5:
        raise InputError(f"Poisson's ratio must be above -1 and at most 0.5, not {nu:g}")
    return nu


def _voigt_matrix[T](rows: list[list[T]]) -> list[list[T]]:
    if [len(row) for row in rows] != [6] * 6:
        raise InputError("must be 6 rows of 6 values, also in 2D")
    return rows


class Material(Table):
    """The material of a region."""

    region: Places | None = key("A [place](#places). Left out: every cell")
    E: PositiveInSpace | None = key("Young's modulus, with `nu`", Dimension.STRESS)
    mu: PositiveInSpace | None = key(
        "The shear modulus, with `nu`, `lambda` or `bulk`", Dimension.STRESS
    )
    nu: Annotated[InSpace, AfterValidator(_poisson_ratio)] | None = key(
        "Poisson's ratio. 0.5 is incompressible", Dimension.NUMBER
    )
    lam: InSpace | None = key("Lamé's first parameter", Dimension.STRESS, alias="lambda")
    bulk: PositiveInSpace | None = key("The bulk modulus", Dimension.STRESS)
    stiffness: Annotated[list[list[InSpace]], AfterValidator(_voigt_matrix)] | None = key(
        "In place of two moduli: an anisotropic 6 × 6 Voigt matrix", Dimension.STRESS
    )
    moduli: Annotated[str, choice("instantaneous", "long-term")] = key(
        'Whether those above are `"instantaneous"`, or the relaxed `"long-term"` ones',
        default="instantaneous",
    )
    viscosity: PositiveInSpace | None = key(
        "The viscosity of a Maxwell material", Dimension.VISCOSITY
    )
    relaxation_time: PositiveInSpace | None = key("In its place: `viscosity / mu`", Dimension.TIME)
    relaxes: Annotated[str, choice("shear", "all")] | None = key(
        'Required with either: `"shear"` (the bulk stays elastic) or `"all"`'
    )
    prony: Annotated[list[PronyTerm], BeforeValidator(listed), Field(min_length=1)] | None = key(
        "A Prony series: a list of `{ time, shear, bulk }`"
    )
    shift: PositiveInSpace | None = key("With `prony`: a factor on every `time`", Dimension.NUMBER)
    kelvin: Annotated[list[KelvinUnit], BeforeValidator(listed), Field(min_length=1)] | None = key(
        "Kelvin units in series with the spring, in shear: a list of `{ mu, viscosity }`"
    )
    power_law: PowerLaw | None = key("Creep in series with the rest: `{ rate, stress, exponent }`")
    expansion: InSpace | None = key(
        "The linear coefficient of thermal expansion", Dimension.EXPANSION
    )
    wlf: WLF | None = key("A shift of every time with temperature: `{ reference, C1, C2 }`")
    arrhenius: Arrhenius | None = key("In place of `wlf`: `{ reference, energy }`")
    density: PositiveInSpace | None = key("For `[buoyancy]`", Dimension.DENSITY)

    @property
    def _elastic_keys(self) -> list[str]:
        return self.given("E", "mu", "nu", "lam", "bulk", "stiffness")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self._elastic_keys not in _ELASTIC_KEYS:
            found = ", ".join(self._elastic_keys).replace("lam", "lambda") or "none of them"
            raise InputError(
                f"give E and nu, or mu and one of nu, lambda, bulk, or stiffness; found {found}"
            )
        self.one_of("viscosity", "relaxation_time", "prony", required=False)
        self.one_of("prony", "kelvin", required=False)
        self.one_of("wlf", "arrhenius", required=False)
        flows = self.given("viscosity", "relaxation_time")
        if flows and not self.relaxes:
            raise InputError(
                f'{flows[0]} needs relaxes = "shear" (the bulk stays elastic) or relaxes = "all"'
            )
        if self.relaxes and not flows:
            raise InputError("relaxes needs a viscosity or a relaxation_time")
        if self.shift and not self.prony:
            raise InputError("shift needs a prony series")
        if self.kelvin and (self.stiffness or self.relaxes == "all"):
            raise InputError(
                'kelvin units act in shear, so they need isotropic moduli, and not relaxes = "all"'
            )
        if self.moduli == "long-term" and flows:
            raise InputError(
                f"a material with a {flows[0]} flows, so it has no long-term shear modulus. "
                "Give the instantaneous moduli, and leave out the key moduli"
            )
        shifts = self.given("wlf", "arrhenius")
        if shifts and not (flows or self.given("prony", "kelvin", "power_law")):
            raise InputError(f"{shifts[0]} has nothing to shift, as this material is elastic")
        return self

    def translate(self, translation: Translation, name: str) -> None:
        """Add the material."""
        values = ["viscosity", "relaxation_time", "shift", "density", "expansion"]
        options = translation.values(self, values, name)
        options |= {"region": translation.region(self.region, f"{name}.region"), "name": name}
        if wlf := self.wlf:
            options["thermal_shift"] = thermal.WLF(wlf.reference, wlf.C1, wlf.C2)
        if arrhenius := self.arrhenius:
            options["thermal_shift"] = thermal.Arrhenius(arrhenius.reference, arrhenius.energy)
        if law := self.power_law:
            test = translation.values(law, ["rate", "stress"], f"{name}.power_law")
            options["power_law"] = power_law.PowerLaw(**test, exponent=law.exponent)
        moduli = translation.values(self, self._elastic_keys, name)
        with named(name):
            elasticity = Anisotropic(moduli["stiffness"]) if self.stiffness else Isotropic(**moduli)
            translation.materials.append(self._law(elasticity, options))

    def _law(self, elasticity: Any, options: dict[str, Any]) -> Any:
        if self.prony:
            terms = [prony.PronyTerm(term.time, term.shear, term.bulk) for term in self.prony]
            return prony.Prony(elasticity, terms, moduli=self.moduli, **options)
        if self.kelvin:
            units = [burgers.KelvinUnit(unit.mu, unit.viscosity) for unit in self.kelvin]
            return burgers.Burgers(elasticity, units, moduli=self.moduli, **options)
        if self.relaxes:
            return Maxwell(elasticity, relaxes=self.relaxes, **options)
        return Elastic(elasticity, **options)
