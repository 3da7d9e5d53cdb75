"""The table `[temperature]` of a case file: a prescribed temperature in space and time.

Most of this file guards against one mistake: degrees Celsius that are read as kelvin, or the
reverse. It compares the case's constant temperatures, also those in the materials' laws of thermal
shift, `wlf` (Williams, Landel and Ferry) and `arrhenius`. Formulas are not checked here.

A number is *bare* if it states no unit, and is then on the case's scale. A temperature T on that
scale is `T * scale + offset` kelvin. WLF's shift is 10^(-C1 ΔT / (C2 + ΔT)), where ΔT is
T - reference. So it has a *pole* at T = reference - C2.

A `Table` has an attribute for each `key` of the file. By the time of these checks, a constant is a
`float` on the case's scale, whether or not it stated a unit. `given_values` gives a dict of those
of the named keys that have a value.
"""

from __future__ import annotations

from collections.abc import Sequence

from wg_dolfinx.cases.data.temperatures import SUSPECT_COLD
from wg_dolfinx.cases.schema.keys import REQUIRED, Context, Table, key
from wg_dolfinx.cases.schema.material import Material
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import InSpace, InSpaceAndTime
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Dimension, UnitSystem
from wg_dolfinx.viscoelastic.conditions import temperature

# A temperature this many kelvin from WLF's reference is suspect. WLF holds for about 100 K above
# the glass transition, while a mix of the two scales adds 273.
_FAR_FROM_REFERENCE = 200.0
# In kelvin. A limit just below zero lets 0 K itself pass, even with round-off.
_JUST_BELOW_ZERO = -1e-9


class Temperature(Table):
    """The temperature, and the one at which there is no thermal strain."""

    value: InSpaceAndTime = key(
        "A value in `x`, `y`, `z`, `t`", Dimension.TEMPERATURE, default=REQUIRED
    )
    initial: InSpace | None = key(
        "The temperature with no thermal strain. Left out: `value` at the start",
        Dimension.TEMPERATURE,
    )

    def translate(self, translation: Translation, name: str) -> None:
        """Add the temperature to the conditions that `translation` collects for the problem.

        `translation.values` turns the file's numbers and formulas into what the Python API takes.
        `name` is the table's name in messages.
        """
        values = translation.values(self.given_values("value", "initial"), name)
        scale, offset = translation.units.kelvin
        condition = temperature.Temperature(**values, unit=(scale, offset), name=name)
        translation.conditions.append(condition)

    def check_range(self, materials: Sequence[Material], context: Context) -> None:
        """Raise `InputError` for a constant that is too cold, or seems to be on another scale.

        Args:
            materials: The case's materials.
            context: Has the case's units, and knows whether its temperatures stated theirs.
        """
        for full_key, value in self._constants(materials).items():
            _check_above_absolute_zero(full_key, value, context.units)
            _check_not_bare_celsius(full_key, value, context)

    def _constants(self, materials: Sequence[Material]) -> dict[str, float]:
        """The case's temperatures that are plain numbers, by their keys."""
        values = {"temperature.value": self.value, "temperature.initial": self.initial}
        for number, material in enumerate(materials, start=1):
            for law_name, law in material.given_values("wlf", "arrhenius").items():
                values[f"material[{number}].{law_name}.reference"] = law.reference
        return {full_key: value for full_key, value in values.items() if isinstance(value, float)}

    def warnings(self, materials: Sequence[Material], units: UnitSystem) -> list[str]:
        """Doubts about a constant temperature that may be on another scale than WLF's."""
        if not isinstance(self.value, float):
            return []

        advice = "Check that one is not in kelvin and the other in Celsius."
        doubts = []
        for number, material in enumerate(materials, start=1):
            if material.wlf is None:
                continue
            reference_key = f"material[{number}].wlf.reference"
            kelvin_above = (self.value - material.wlf.reference) * units.kelvin.scale
            if kelvin_above > _FAR_FROM_REFERENCE:
                doubts.append(
                    f"temperature.value is {kelvin_above:.0f} K above {reference_key}, which is "
                    f"far beyond the range of WLF. {advice}"
                )

            pole = material.wlf.reference - material.wlf.C2
            is_far_below = self.value <= pole and kelvin_above < -_FAR_FROM_REFERENCE
            # Such cold is meant, unless the reference looks like kelvin and the value does not.
            if is_far_below and self.value < SUSPECT_COLD < material.wlf.reference:
                doubts.append(
                    f"temperature.value is {-kelvin_above:.0f} K below {reference_key}, and below "
                    f"the pole of WLF, so the material does not relax at all. {advice}"
                )
        return doubts


def _check_above_absolute_zero(full_key: str, value: float, units: UnitSystem) -> None:
    scale, offset = units.kelvin
    in_kelvin = value * scale + offset

    # Arrhenius's law divides by its reference, which therefore must not be 0 K. Any other
    # temperature may be, as in a case that gives only the rise from an initial 0.
    limit = 0.0 if full_key.endswith("arrhenius.reference") else _JUST_BELOW_ZERO
    if in_kelvin > limit:
        return

    if offset:
        advice = f"That is {-offset / scale:g} on the case's scale"
    else:
        advice = 'For degrees Celsius, write temperature = "degC" in [units]'
    raise InputError(f"{full_key}: {value:g} is not above absolute zero. {advice}")


def _check_not_bare_celsius(full_key: str, value: float, context: Context) -> None:
    """Refuse a bare 25 beside "23 degC" in a case in kelvin, where it would mean 25 K."""
    scale, offset = context.units.kelvin
    case_is_in_kelvin = scale == 1 and offset == 0

    # These two sets have the dimensions for which the case gave a value with a unit, and without.
    some_have_unit = Dimension.TEMPERATURE in context.seen_with_unit
    # The context does not count zeros as bare, because in other dimensions they need no unit.
    some_are_bare = Dimension.TEMPERATURE in context.seen_bare or value == 0

    if case_is_in_kelvin and some_have_unit and some_are_bare and value < SUSPECT_COLD:
        raise InputError(
            f"{full_key}: is {value:g} K, in a case where only some temperatures state their "
            "unit. The others are in kelvin. Give each its unit, or write "
            'temperature = "degC" in [units]'
        )
