"""The base of a case file's tables, and how a table declares its keys."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator
from pydantic.fields import FieldInfo

from wg_dolfinx.cases.units import Dimension, UnitSystem
from wg_dolfinx.errors import InputError
from wg_dolfinx.text import find_name, nearest

if TYPE_CHECKING:
    from wg_dolfinx.cases.data.gridded import GriddedData
    from wg_dolfinx.cases.schema.translation import Translation

REQUIRED: Any = ...


@dataclass
class Context:
    """What a key's validator knows beyond its value. It fills up as the tables are read in turn.

    Attributes:
        folder: Where files are looked for. None for a stored case, whose files are not read.
        units: What values are converted to.
        names_units: Whether the case has a `[units]` table.
        data: The fields that expressions may name. Those of a stored case are None.
        axisymmetric: Whether the model is a body of revolution.
        dimension: That of the key that is being read.
        has_unit: For each dimension, whether its nonzero values came with a unit, bare, or both.
    """

    folder: Path | None = None
    units: UnitSystem = field(default_factory=UnitSystem)
    names_units: bool = False
    data: dict[str, GriddedData | None] = field(default_factory=dict)
    axisymmetric: bool = False
    dimension: Dimension = Dimension.NUMBER
    has_unit: dict[Dimension, set[bool]] = field(default_factory=dict)


def context_of(info: ValidationInfo) -> Context:
    """The context of a validation. A table that is made directly has an empty one."""
    return info.context or Context()


def key(
    description: str, dimension: Dimension | None = None, default: Any = None, **options: Any
) -> Any:
    """Declare a key of a table.

    Args:
        description: One line for the manual.
        dimension: That of its numbers. Left out, it is that of the key that holds the table.
        default: The value if the key is left out, or `REQUIRED`.
        options: For pydantic's `Field`, such as `alias`.
    """
    extra: Any = {"dimension": dimension.name} if dimension else None
    return Field(default, description=description, json_schema_extra=extra, **options)


def dimension_of(declared: FieldInfo) -> Dimension | None:
    """The dimension that a key was declared with."""
    extra: Any = declared.json_schema_extra
    return Dimension[extra["dimension"]] if extra else None


class Table(BaseModel):
    """A TOML table whose keys may be written in any letter case.

    Its numbers are in the case's units: quantities are converted as they are read.
    """

    model_config = ConfigDict(frozen=True, serialize_by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> dict[str, Any]:
        valid = [field.alias or name for name, field in cls.model_fields.items()]
        if not isinstance(given, dict):
            raise InputError(f"must be a table, with keys from {', '.join(valid)}")
        table = {}
        for spelling, value in given.items():
            name = find_name(spelling.replace("-", "_"), valid)
            if name is None:
                raise InputError(f"unknown key {spelling!r}. {nearest(spelling, valid)}")
            if name in table:
                raise InputError(f"the key {name!r} is given twice")
            table[name] = value
        return table

    @field_validator("*", mode="wrap")
    @classmethod
    def _in_its_dimension(cls, given: Any, read: Callable[[Any], Any], info: ValidationInfo) -> Any:
        context = context_of(info)
        outer = context.dimension
        context.dimension = cls._dimension(info.field_name or "", given, context) or outer
        try:
            return read(given)
        finally:
            context.dimension = outer

    @classmethod
    def _dimension(cls, name: str, given: Any, context: Context) -> Dimension | None:
        return dimension_of(cls.model_fields[name])

    def translate(self, translation: Translation, name: str) -> None:
        """Add what this table says to the problem. Collective.

        Args:
            translation: The problem so far, with the mesh's places.
            name: The table's name in messages, such as `boundary[2]`.

        Raises:
            InputError: The table does not suit the mesh.
        """

    def given(self, *keys: str) -> list[str]:
        """Those of the keys that have a value."""
        return [name for name in keys if getattr(self, name) is not None]

    def one_of(self, *keys: str, required: bool = True) -> None:
        """Raise `InputError` if several of the keys are given, or none though one is required."""
        given = self.given(*keys)
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} conflict: give only one of them")
        if required and not given:
            raise InputError(f"needs one of {', '.join(keys)}")
