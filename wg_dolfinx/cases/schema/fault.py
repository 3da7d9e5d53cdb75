"""`[[fault]]`: prescribed slip on facets inside the body."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import model_validator

from wg_dolfinx.cases.schema.keys import REQUIRED, Table, key
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import (
    Amplitude,
    InSpaceAndTime,
    OrTable,
    Places,
    Vector,
    VectorInSpace,
)
from wg_dolfinx.cases.units import Dimension
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.viscoelastic.conditions import fault


class Slip(Table):
    """Slip as geologists give it. The last axis is up."""

    reverse: InSpaceAndTime | None = key("The motion of the hanging wall up the dip")
    left_lateral: InSpaceAndTime | None = key("In 3D: the motion of the far side to the left")
    opening: InSpaceAndTime | None = key("The motion of the two sides apart")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.given("reverse", "left_lateral", "opening"):
            raise InputError("needs some of reverse, left_lateral, opening")
        return self


class Fault(Table):
    """A fault and its slip."""

    on: Places = key("A [place](#places) of facets inside the body", default=REQUIRED)
    slip: Annotated[list[Any] | Slip, OrTable(Vector, Slip)] = key(
        "A vector, with `side`; or some of `{ reverse, left_lateral, opening }`",
        Dimension.LENGTH,
        REQUIRED,
    )
    side: VectorInSpace | None = key(
        "A vector that points into the side that moves by `slip`, relative to the other",
        Dimension.NUMBER,
    )
    amplitude: Amplitude | None = key("A [factor in time](#amplitudes)")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if isinstance(self.slip, Slip) and self.side:
            raise InputError("a slip by name needs no side, as the last axis is up. Leave it out")
        if isinstance(self.slip, list) and not any(self.side or []):
            raise InputError(
                "a vector slip needs side, a nonzero vector that points into the side that moves"
            )
        return self

    def translate(self, translation: Translation, name: str) -> None:
        """Add the fault."""
        with named(f"{name}.on"):
            facets = translation.places.inner_facets(self.on)
        if isinstance(self.slip, Slip):
            slip = translation.values(self.slip, list(Slip.model_fields), f"{name}.slip")
        else:
            vectors = {"slip": self.slip, "side": self.side}
            slip = {part: translation.vector(v, f"{name}.{part}") for part, v in vectors.items()}
        amplitude = translation.amplitude(self.amplitude, f"{name}.amplitude")
        translation.conditions.append(fault.Fault(facets, **slip, amplitude=amplitude, name=name))
