"""The table `[units]` of a case file: what the mesh, the results and bare numbers are in.

A number is *bare* if it states no unit of its own, as 30 does and "30 GPa" does not.
"""

from __future__ import annotations

from typing import Annotated

from pydantic import AfterValidator, ValidationInfo

from wg_dolfinx.cases.schema.keys import Table, context_of, key
from wg_dolfinx.units import Dimension, UnitSystem, parse_unit


def _check_unit(text: str, info: ValidationInfo) -> str:
    """Check that the text is a unit, of the dimension that its key was declared with."""
    dimension = context_of(info).dimension  # The base class `Table` has put it there.
    dimension.check(parse_unit(text), text)
    return text.strip()


_UnitText = Annotated[str, AfterValidator(_check_unit)]


class Units(Table):
    """The four units from which all others follow, as the user wrote them."""

    length: _UnitText = key("The unit of lengths, and of the mesh", Dimension.LENGTH, default="m")
    stress: _UnitText = key("The unit of stresses and moduli", Dimension.STRESS, default="Pa")
    time: _UnitText = key("The unit of times", Dimension.TIME, default="s")
    temperature: _UnitText = key(
        'The scale of temperatures, such as `"degC"`', Dimension.TEMPERATURE, default="K"
    )

    @property
    def system(self) -> UnitSystem:
        """The units in terms of SI."""
        return UnitSystem(
            length=parse_unit(self.length),
            stress=parse_unit(self.stress),
            time=parse_unit(self.time),
            temperature=parse_unit(self.temperature),
        )

    @property
    def labels(self) -> dict[str, str]:
        """The text for the axes of a plot: the four units by their keys, and one for frequency."""
        labels = self.model_dump()
        time = f"({self.time})" if " " in self.time else self.time  # as in "1000 yr"
        labels["frequency"] = "Hz" if time == "s" else f"1/{time}"
        return labels
