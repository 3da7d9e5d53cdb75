"""The small tables with which a `[[boundary]]` acts along only some directions.

`displacement = { x = 0 }` holds x and leaves the other axes free, and `{ normal = 0 }` lets the
boundary slide. The values have the dimension of the key that holds the table: here, a length.

Each `key` has its line in the manual, and is None if it is left out.
"""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from wg_dolfinx.cases.schema.keys import Table, key
from wg_dolfinx.cases.schema.translation import ApiValue, Translation
from wg_dolfinx.cases.schema.values import InSpaceAndTime, PositiveInSpace
from wg_dolfinx.errors import InputError

_AXES = ("x", "y", "z")
_DIRECTIONS = (*_AXES, "normal")


class Components(Table):
    """Values along some of the axes, or along the normal."""

    x: InSpaceAndTime | None = key("The component along x")
    y: InSpaceAndTime | None = key("The component along y")
    z: InSpaceAndTime | None = key("The component along z, in 3D")
    normal: InSpaceAndTime | None = key("In their place: the component along the outward normal")

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not self.given_keys(*_DIRECTIONS):
            raise InputError("needs some of x, y, z, or normal")
        for axis in _AXES:
            self.check_at_most_one(axis, "normal")
        return self

    def keywords(self, translation: Translation, name: str) -> dict[str, ApiValue]:
        """The components that are given, as keywords for a support of the Python API.

        Args:
            translation: Knows the mesh, and turns formulas into UFL.
            name: The table's name in messages, such as `boundary[2].displacement`.
        """
        if self.z is not None and translation.dim == 2:
            raise InputError(f"{name}.z: a 2D mesh has only x and y")
        return translation.values(self.given_values(*_DIRECTIONS), name)


class Stiffnesses(Components):
    """A spring's components. They must be positive, and cannot vary in time."""

    x: PositiveInSpace | None = key("The stiffness along x")
    y: PositiveInSpace | None = key("The stiffness along y")
    z: PositiveInSpace | None = key("The stiffness along z, in 3D")
    normal: PositiveInSpace | None = key("In their place: the stiffness along the normal")
