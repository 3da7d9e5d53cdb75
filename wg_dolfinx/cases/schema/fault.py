"""The table `[[fault]]` of a case file: prescribed slip on facets inside the body.

The slip is given in one of two ways. It is a vector, and `side` then tells which side of the fault
moves by it. Or it is a table of the components that geologists name, such as `{ reverse = 2 }`.

Each `key` has its line in the manual, and is None if it is left out. `translate` adds the fault to
the `Translation`, which collects the arguments of the problem, and turns formulas into functions.
"""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import model_validator

from wg_dolfinx.cases.schema.amplitudes import AmplitudeRows
from wg_dolfinx.cases.schema.keys import REQUIRED, Table, key
from wg_dolfinx.cases.schema.shorthands import OrTable
from wg_dolfinx.cases.schema.translation import ApiValue, Translation
from wg_dolfinx.cases.schema.values import InSpaceAndTime, PlaceList, Vector, VectorInSpace
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.units import Dimension
from wg_dolfinx.viscoelastic.conditions import fault

_SLIP_COMPONENTS = ("reverse", "left_lateral", "opening")


class Slip(Table):
    """Slip as geologists give it. The last axis is up."""

    reverse: InSpaceAndTime | None = key("The motion of the hanging wall up the dip")
    left_lateral: InSpaceAndTime | None = key(
        "The motion of the far side to the left, seen from above"
    )
    opening: InSpaceAndTime | None = key("The motion of the two sides apart")

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not self.given_keys(*_SLIP_COMPONENTS):
            raise InputError("needs some of reverse, left_lateral, opening")
        return self


class Fault(Table):
    """A fault and its slip."""

    on: PlaceList = key("A [place](#places) of facets inside the body", default=REQUIRED)
    slip: Annotated[Vector | Slip, OrTable(Vector, Slip)] = key(
        "A vector, with `side`; or some of `{ reverse, left_lateral, opening }`",
        Dimension.LENGTH,
        default=REQUIRED,
    )
    side: VectorInSpace | None = key(
        "A vector that points into the side that moves by `slip`, relative to the other",
        Dimension.NUMBER,
    )
    amplitude: AmplitudeRows | None = key("A [factor in time](#amplitudes)")

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if isinstance(self.slip, Slip):
            if self.side is not None:
                raise InputError(
                    "a slip by name needs no side, as the last axis is up. Leave it out"
                )
        elif self.side is None or not any(self.side):
            raise InputError(
                "a vector slip needs side, a nonzero vector that points into the side that moves"
            )
        return self

    def component_names(self, dim: int) -> tuple[str, ...]:
        """What the components of the slip are called. Those of a vector have no names."""
        if not isinstance(self.slip, Slip):
            return ()
        if dim == 3:
            return _SLIP_COMPONENTS
        return ("left_lateral" if self.slip.left_lateral else "reverse", "opening")

    def translate(self, translation: Translation, name: str) -> None:
        """Add the fault to the problem. `name` is the table's name in messages. Collective."""
        with named(f"{name}.on"):
            facets = translation.places.inner_facets(self.on)
        slip = self._slip_keywords(translation, name)
        amplitude = translation.amplitude(self.amplitude, f"{name}.amplitude")
        translation.conditions.append(fault.Fault(facets, **slip, amplitude=amplitude, name=name))

    def _slip_keywords(self, translation: Translation, name: str) -> dict[str, ApiValue]:
        """The slip, as keywords for the `Fault` of the Python API."""
        if isinstance(self.slip, Slip):
            return translation.values(self.slip.given_values(*_SLIP_COMPONENTS), f"{name}.slip")
        return {
            "slip": translation.vector(self.slip, f"{name}.slip"),
            "side": translation.vector(self.side, f"{name}.side"),
        }
