"""The table `[coordinates]` of a case file: where the mesh lies on the Earth.

With it, the *fields* of `[data]` may be in longitude, latitude and depth. A 2D mesh is a map,
unless it is a vertical *section*, in which y is up.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from wg_dolfinx.cases.data.geographic import (
    Footprint,
    check_not_degrees,
    check_same_map,
    is_geographic,
)
from wg_dolfinx.cases.data.gridded import GriddedData
from wg_dolfinx.cases.formulas.places import Places
from wg_dolfinx.cases.schema.keys import Table, key
from wg_dolfinx.errors import InputError, named, warn
from wg_dolfinx.expressions import coordinates
from wg_dolfinx.meshes import NamedMesh
from wg_dolfinx.polytopes import simplices_of

# As an azimuth: in degrees, clockwise from north.
_EAST = 90.0


def _read_degrees(given: object) -> object:
    # Other numbers may be text with a unit, in which an angle would become radians.
    if type(given) not in (int, float):
        raise InputError(f"must be a bare number of degrees, such as -12.5, not {given!r}")
    return given


def _code_as_text(given: object) -> object:
    """Let `crs = 32633` stand for `crs = "EPSG:32633"`."""
    return f"EPSG:{given}" if type(given) is int else given


_Degrees = Annotated[float, BeforeValidator(_read_degrees)]


class Coordinates(Table):
    """The map that the mesh's x and y are in."""

    origin: Annotated[list[_Degrees], Field(min_length=2, max_length=2)] | None = key(
        "The longitude and the latitude of `x = y = 0`, in degrees"
    )
    crs: Annotated[str, BeforeValidator(_code_as_text)] | None = key(
        'In place of `origin`: the projected system of the mesh, as `"EPSG:32633"`'
    )
    section: _Degrees | None = key(
        "With `origin`, in 2D: the azimuth of `x` in a vertical section, in degrees from north"
    )

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        self.check_exactly_one("origin", "crs")
        self.in_unit("m")
        return self

    def in_unit(self, length: str) -> coordinates.Coordinates:
        """The map for a mesh in this unit of length."""
        return coordinates.Coordinates(
            origin=self.origin, crs=self.crs, length=length, section=self.section
        )

    def placed(
        self,
        fields: Mapping[str, GriddedData],
        named_mesh: NamedMesh,
        length: str,
        y_is_up_in_2d: bool,
    ) -> dict[str, GriddedData]:
        """The fields, with those in degrees laid over the mesh. Collective.

        Args:
            fields: The case's fields, by name.
            named_mesh: The case's mesh.
            length: The mesh's unit.
            y_is_up_in_2d: Whether the rest of the case shows that a 2D mesh is no map.

        Raises:
            InputError: The map or a field does not suit the mesh.
        """
        places = Places(named_mesh)
        if self.section is not None and places.dim == 3:
            raise InputError("coordinates.section: is for 2D meshes only, and this mesh is 3D")

        needs_section = (
            y_is_up_in_2d and places.dim == 2 and any(map(is_geographic, fields.values()))
        )
        with named("coordinates"):
            mesh_map = (self._as_section() if needs_section else self).in_unit(length)
            footprint = Footprint(mesh_map, places.low, places.high)

        placed = dict(fields)
        for name, field in fields.items():
            with named(f"data.{name}"):
                if is_geographic(field):
                    placed[name] = footprint.laid_over(field)
                    warn(simplices_of(named_mesh.mesh).comm, footprint.doubt(field))
                else:
                    check_not_degrees(field)
                    check_same_map(field, mesh_map, length)
        return placed

    def _as_section(self) -> Self:
        """The table for a mesh in which y is up. Unless it says otherwise, x is still east."""
        if self.origin is None:
            raise InputError(
                "y is up in this 2D case, so the mesh is no map and has no crs. Give the origin "
                "and the azimuth of the section, such as section = 90 for east"
            )
        return self.model_copy(update={"section": _EAST}) if self.section is None else self
