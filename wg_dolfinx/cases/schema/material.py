"""The table `[[material]]` of a case file: elasticity, relaxation, creep and thermal effects.

The keys that are given decide the law: `prony` makes a Prony series, `kelvin` a Burgers material,
and `viscosity` or `relaxation_time` alone a Maxwell one. With none of them it is elastic. Any of
these may also creep by a `power_law`.

Each `key` has its line in the manual. A type that ends in `InSpace` takes a number, or a formula in
x, y and z. `translate` adds the material to the `Translation`, which collects the arguments of the
problem, and turns formulas into functions. The modules `prony`, `burgers`, `thermal` and
`power_law` hold the Python API's classes, some of which have the same names as the tables here.
"""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from wg_dolfinx.cases.formulas.expressions import Expression
from wg_dolfinx.cases.schema.keys import Table, key
from wg_dolfinx.cases.schema.material_laws import WLF, Arrhenius, KelvinUnit, PowerLaw, PronyTerm
from wg_dolfinx.cases.schema.shorthands import ONE_OR_MANY, choice
from wg_dolfinx.cases.schema.translation import ApiValue, Translation
from wg_dolfinx.cases.schema.values import InSpace, PlaceList, PositiveInSpace
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.units import Dimension
from wg_dolfinx.viscoelastic.materials import burgers, material, power_law, prony, thermal
from wg_dolfinx.viscoelastic.materials.elasticity import Anisotropic, Elasticity, Isotropic
from wg_dolfinx.viscoelastic.materials.maxwell import Maxwell

_ELASTIC_KEYS = ("E", "mu", "nu", "lam", "bulk", "stiffness")
# The sets of those that fix the elasticity, each in the order above.
_ELASTIC_COMBINATIONS = (["E", "nu"], ["mu", "nu"], ["mu", "lam"], ["mu", "bulk"], ["stiffness"])
# Either of these makes the material flow without limit.
_FLOW_KEYS = ("viscosity", "relaxation_time")
# These are passed to the law as keywords of the same names. Each may hold a formula.
_KEYWORD_KEYS = ("viscosity", "relaxation_time", "shift", "density", "expansion")


def _check_poisson_ratio(nu: float | Expression) -> float | Expression:
    if isinstance(nu, float) and not -1 < nu <= 0.5:
        raise InputError(f"Poisson's ratio must be above -1 and at most 0.5, not {nu:g}")
    return nu


def _check_six_by_six[T](rows: list[list[T]]) -> list[list[T]]:
    if len(rows) != 6 or any(len(row) != 6 for row in rows):
        raise InputError("must be 6 rows of 6 values, also in 2D")
    return rows


_PoissonRatio = Annotated[InSpace, AfterValidator(_check_poisson_ratio)]
_VoigtMatrix = Annotated[list[list[InSpace]], AfterValidator(_check_six_by_six)]
_PronySeries = Annotated[list[PronyTerm], ONE_OR_MANY, Field(min_length=1)]
_KelvinUnits = Annotated[list[KelvinUnit], ONE_OR_MANY, Field(min_length=1)]


class Material(Table):
    """The material of a region. A key that is left out is None, unless it has a default."""

    region: PlaceList | None = key("A [place](#places). Left out: every cell")

    # Elasticity
    E: PositiveInSpace | None = key("Young's modulus, with `nu`", Dimension.STRESS)
    mu: PositiveInSpace | None = key(
        "The shear modulus, with `nu`, `lambda` or `bulk`", Dimension.STRESS
    )
    nu: _PoissonRatio | None = key("Poisson's ratio. 0.5 is incompressible", Dimension.NUMBER)
    lam: InSpace | None = key("Lamé's first parameter", Dimension.STRESS, alias="lambda")
    bulk: PositiveInSpace | None = key("The bulk modulus", Dimension.STRESS)
    stiffness: _VoigtMatrix | None = key(
        "In place of two moduli: an anisotropic 6 × 6 Voigt matrix", Dimension.STRESS
    )
    moduli: Annotated[str, choice("instantaneous", "long-term")] = key(
        'Whether those above are `"instantaneous"`, or the relaxed `"long-term"` ones',
        default="instantaneous",
    )

    # Relaxation and creep
    viscosity: PositiveInSpace | None = key(
        "The viscosity of a Maxwell material", Dimension.VISCOSITY
    )
    relaxation_time: PositiveInSpace | None = key("In its place: `viscosity / mu`", Dimension.TIME)
    relaxes: Annotated[str, choice("shear", "all")] | None = key(
        'Required with either: `"shear"` (the bulk stays elastic) or `"all"`'
    )
    prony: _PronySeries | None = key("A Prony series: a list of `{ time, shear, bulk }`")
    shift: PositiveInSpace | None = key("With `prony`: a factor on every `time`", Dimension.NUMBER)
    kelvin: _KelvinUnits | None = key(
        "Kelvin units in series with the spring, in shear: a list of `{ mu, viscosity }`"
    )
    power_law: PowerLaw | None = key("Creep in series with the rest: `{ rate, stress, exponent }`")

    # Temperature and gravity
    expansion: InSpace | None = key(
        "The linear coefficient of thermal expansion", Dimension.EXPANSION
    )
    wlf: WLF | None = key("A shift of every time with temperature: `{ reference, C1, C2 }`")
    arrhenius: Arrhenius | None = key("In place of `wlf`: `{ reference, energy }`")
    density: PositiveInSpace | None = key("For `[buoyancy]`", Dimension.DENSITY)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        self._check_elasticity()
        self.check_at_most_one("viscosity", "relaxation_time", "prony")
        self.check_at_most_one("prony", "kelvin")
        self.check_at_most_one("wlf", "arrhenius")
        self._check_relaxation()
        self._check_thermal_shift()
        return self

    def _check_elasticity(self) -> None:
        elastic_keys = self.given_keys(*_ELASTIC_KEYS)
        if elastic_keys not in _ELASTIC_COMBINATIONS:
            listing = ", ".join(elastic_keys).replace("lam", "lambda") or "none of them"
            raise InputError(
                f"give E and nu, or mu and one of nu, lambda, bulk, or stiffness; found {listing}"
            )

    def _check_relaxation(self) -> None:
        flow_keys = self.given_keys(*_FLOW_KEYS)
        if flow_keys and not self.relaxes:
            raise InputError(
                f'{flow_keys[0]} needs relaxes = "shear" (the bulk stays elastic) '
                'or relaxes = "all"'
            )
        if self.relaxes and not flow_keys:
            raise InputError("relaxes needs a viscosity or a relaxation_time")
        if self.shift and not self.prony:
            raise InputError("shift needs a prony series")
        if self.kelvin and (self.stiffness or self.relaxes == "all"):
            raise InputError(
                'kelvin units act in shear, so they need isotropic moduli, and not relaxes = "all"'
            )
        if self.moduli == "long-term" and flow_keys:
            raise InputError(
                f"a material with a {flow_keys[0]} flows, so it has no long-term shear modulus. "
                "Give the instantaneous moduli, and leave out the key moduli"
            )

    def _check_thermal_shift(self) -> None:
        shift_keys = self.given_keys("wlf", "arrhenius")
        is_elastic = not self.given_keys(*_FLOW_KEYS, "prony", "kelvin", "power_law")
        if shift_keys and is_elastic:
            raise InputError(f"{shift_keys[0]} has nothing to shift, as this material is elastic")

    def translate(self, translation: Translation, name: str) -> None:
        """Add the material to the problem. `name` is the table's name in messages."""
        options = self._options(translation, name)
        moduli = translation.values(self.given_values(*_ELASTIC_KEYS), name)
        with named(name):
            elasticity = Anisotropic(moduli["stiffness"]) if self.stiffness else Isotropic(**moduli)
            translation.materials.append(self._law(elasticity, options))

    def _options(self, translation: Translation, name: str) -> dict[str, ApiValue]:
        """The keywords for the law, whichever it is."""
        options = translation.values(self.given_values(*_KEYWORD_KEYS), name)
        options["region"] = translation.region(self.region, f"{name}.region")
        options["name"] = name

        if self.wlf:
            options["thermal_shift"] = thermal.WLF(self.wlf.reference, self.wlf.C1, self.wlf.C2)
        if self.arrhenius:
            options["thermal_shift"] = thermal.Arrhenius(
                self.arrhenius.reference, self.arrhenius.energy
            )
        if self.power_law:
            options["power_law"] = power_law.PowerLaw(
                rate=translation.value(self.power_law.rate, f"{name}.power_law.rate"),
                stress=translation.value(self.power_law.stress, f"{name}.power_law.stress"),
                exponent=self.power_law.exponent,
            )
        return options

    def _law(self, elasticity: Elasticity, options: dict[str, ApiValue]) -> material.Material:
        """The material as an object of the Python API."""
        if self.prony:
            terms = [prony.PronyTerm(term.time, term.shear, term.bulk) for term in self.prony]
            return prony.Prony(elasticity, terms, moduli=self.moduli, **options)
        if self.kelvin:
            units = [burgers.KelvinUnit(unit.mu, unit.viscosity) for unit in self.kelvin]
            return burgers.Burgers(elasticity, units, moduli=self.moduli, **options)
        if self.relaxes:
            return Maxwell(elasticity, relaxes=self.relaxes, **options)
        return material.Elastic(elasticity, **options)
