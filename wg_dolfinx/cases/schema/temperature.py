"""`[temperature]`: a prescribed temperature in space and time."""

from __future__ import annotations

from collections.abc import Sequence

from wg_dolfinx.cases.keys import REQUIRED, Table, key
from wg_dolfinx.cases.schema.material import Material
from wg_dolfinx.cases.translation import Translation
from wg_dolfinx.cases.units import Dimension, UnitSystem
from wg_dolfinx.cases.values import InSpace, InSpaceAndTime
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions import temperature


class Temperature(Table):
    """The temperature, and that at which there is no thermal strain."""

    value: InSpaceAndTime = key("A value in `x`, `y`, `z`, `t`", Dimension.TEMPERATURE, REQUIRED)
    initial: InSpace | None = key(
        "The temperature with no thermal strain. Left out: `value` at time 0", Dimension.TEMPERATURE
    )

    def check_range(self, materials: Sequence[Material], units: UnitSystem) -> None:
        """Raise `InputError` for a constant temperature below absolute zero or the pole of WLF."""
        temperatures = {"temperature.value": self.value, "temperature.initial": self.initial}
        for index, material in enumerate(materials, 1):
            for law in material.given("wlf", "arrhenius"):
                reference = getattr(material, law).reference
                temperatures[f"material[{index}].{law}.reference"] = reference
        scale, offset = units.kelvin
        for name, value in temperatures.items():
            # Only Arrhenius's law divides by it. Elsewhere a case may well count from 0.
            lowest = 0.0 if name.endswith("arrhenius.reference") else -1e-9
            if isinstance(value, float) and value * scale + offset <= lowest:
                raise InputError(
                    f"{name}: {value:g} is not above absolute zero. For degrees Celsius, "
                    'write temperature = "degC" in [units]'
                )
        for index, material in enumerate(materials, 1):
            if material.wlf and isinstance(self.value, float):
                pole = material.wlf.reference - material.wlf.C2
                if self.value <= pole:
                    raise InputError(
                        f"temperature.value: {self.value:g} is not above {pole:g}, the pole of "
                        f"material[{index}].wlf at reference - C2. Use arrhenius for such cold"
                    )

    def translate(self, translation: Translation, name: str) -> None:
        """Give the problem its temperature."""
        values = translation.values(self, ["value", "initial"], name)
        unit = translation.units.kelvin
        translation.conditions.append(temperature.Temperature(**values, unit=unit, name=name))
