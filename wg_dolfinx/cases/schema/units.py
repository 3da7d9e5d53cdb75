"""`[units]`: what bare numbers, the mesh and the results are in."""

from __future__ import annotations

from typing import Annotated

from pydantic import AfterValidator, ValidationInfo

from wg_dolfinx.cases.schema.keys import Table, context_of, key
from wg_dolfinx.cases.units import Dimension, UnitSystem, parse_unit


def _unit(text: str, info: ValidationInfo) -> str:
    context_of(info).dimension.check(parse_unit(text), text)
    return text.strip()


_Unit = Annotated[str, AfterValidator(_unit)]


class Units(Table):
    """The four units from which all others follow, as the user wrote them."""

    length: _Unit = key("The unit of lengths, and of the mesh", Dimension.LENGTH, "m")
    stress: _Unit = key("The unit of stresses and moduli", Dimension.STRESS, "Pa")
    time: _Unit = key("The unit of times", Dimension.TIME, "s")
    temperature: _Unit = key(
        'The scale of temperatures, such as `"degC"`', Dimension.TEMPERATURE, "K"
    )

    @property
    def system(self) -> UnitSystem:
        """The units in terms of SI."""
        return UnitSystem(*(parse_unit(getattr(self, name)) for name in UnitSystem._fields))

    @property
    def labels(self) -> dict[str, str]:
        """The text for the axes of a plot: the four units, and that of `frequency`."""
        return self.model_dump() | {"frequency": "Hz" if self.time == "s" else f"1/{self.time}"}

    @property
    def kelvin(self) -> tuple[float, float]:
        """The scale and the offset: a temperature T of the case is `T * scale + offset` kelvin."""
        return self.system.kelvin
