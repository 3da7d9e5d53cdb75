"""`[temperature]`: a prescribed temperature in space and time."""

from __future__ import annotations

from collections.abc import Sequence

from wg_dolfinx.cases.schema.keys import REQUIRED, Context, Table, key
from wg_dolfinx.cases.schema.material import Material
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import InSpace, InSpaceAndTime
from wg_dolfinx.cases.units import Dimension, UnitSystem
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions import temperature

# Few solids are used below this many kelvin, while most temperatures in Celsius are below it.
_LOOKS_LIKE_CELSIUS = 200.0
# WLF holds for about 100 K above the glass transition, and a mix of scales adds 273.
_FAR_ABOVE_REFERENCE = 200.0


class Temperature(Table):
    """The temperature, and that at which there is no thermal strain."""

    value: InSpaceAndTime = key("A value in `x`, `y`, `z`, `t`", Dimension.TEMPERATURE, REQUIRED)
    initial: InSpace | None = key(
        "The temperature with no thermal strain. Left out: `value` at time 0", Dimension.TEMPERATURE
    )

    def check_range(self, materials: Sequence[Material], context: Context) -> None:
        """Raise `InputError` for a constant that is too cold, or seems to be on another scale."""
        temperatures = {"temperature.value": self.value, "temperature.initial": self.initial}
        for index, material in enumerate(materials, 1):
            for law in material.given("wlf", "arrhenius"):
                reference = getattr(material, law).reference
                temperatures[f"material[{index}].{law}.reference"] = reference
        scale, offset = context.units.kelvin
        has_unit = context.has_unit.get(Dimension.TEMPERATURE, set())
        for name, value in temperatures.items():
            if not isinstance(value, float):
                continue
            # Only Arrhenius's law divides by it. Elsewhere a case may well count from 0.
            lowest = 0.0 if name.endswith("arrhenius.reference") else -1e-9
            if value * scale + offset <= lowest:
                fix = 'For degrees Celsius, write temperature = "degC" in [units]'
                if offset:
                    fix = f"That is {-offset / scale:g} on the case's scale"
                raise InputError(f"{name}: {value:g} is not above absolute zero. {fix}")
            is_mixed = True in has_unit and (False in has_unit or value == 0)
            if is_mixed and (scale, offset) == (1, 0) and value < _LOOKS_LIKE_CELSIUS:
                raise InputError(
                    f"{name}: is {value:g} K, in a case where only some temperatures state their "
                    "unit. The others are in kelvin. Give each its unit, or write "
                    'temperature = "degC" in [units]'
                )
        for index, material in enumerate(materials, 1):
            if material.wlf and isinstance(self.value, float):
                pole = material.wlf.reference - material.wlf.C2
                if self.value <= pole:
                    raise InputError(
                        f"temperature.value: {self.value:g} is not above {pole:g}, the pole of "
                        f"material[{index}].wlf at reference - C2. Check that both are on one "
                        "scale, or use arrhenius for such cold"
                    )

    def warnings(self, materials: Sequence[Material], units: UnitSystem) -> list[str]:
        """Doubts about a constant temperature that is far above a reference of WLF."""
        if not isinstance(self.value, float):
            return []
        return [
            f"temperature.value is {excess:.0f} K above material[{index}].wlf.reference, which is "
            "far beyond the range of WLF. Check that one is not in kelvin and the other in Celsius."
            for index, material in enumerate(materials, 1)
            if material.wlf
            and (excess := (self.value - material.wlf.reference) * units.kelvin[0])
            > _FAR_ABOVE_REFERENCE
        ]

    def translate(self, translation: Translation, name: str) -> None:
        """Give the problem its temperature."""
        values = translation.values(self, ["value", "initial"], name)
        unit = translation.units.kelvin
        translation.conditions.append(temperature.Temperature(**values, unit=unit, name=name))
