"""The base class of a case file's tables, and how a table declares its keys.

A table is a pydantic model, and each key is one of its fields:

    end: Positive = key("The final time", Dimension.TIME, default=REQUIRED)

The type says how the value is read and checked. Reading "10 kyr" also takes the key's dimension
and the case's units, which the type cannot know. They reach its validator in the `Context`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator
from pydantic.config import JsonDict
from pydantic.fields import FieldInfo

from wg_dolfinx.cases.data.gridded import GriddedData
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.errors import InputError
from wg_dolfinx.text import find_name, nearest
from wg_dolfinx.units import Dimension, UnitSystem

# The default of a key that must be given. Pydantic marks this with an ellipsis.
REQUIRED = ...


@dataclass
class Context:
    """What a key's validator knows beyond its value. It fills up as the tables are read in turn.

    Attributes:
        folder: Where files are looked for. It is None for a case that a checkpoint stored, whose
            files are not read.
        units: The units that values are converted to.
        has_units_table: Whether the case has a `[units]` table.
        data: The fields from files that formulas may name. For a stored case, each is None.
        axisymmetric: Whether the model is a body of revolution.
        dimension: The dimension of the key that is being read.
        seen_with_unit: The dimensions for which a nonzero value with a unit was read, as "30 GPa".
        seen_bare: The dimensions for which a nonzero value with no unit was read. A dimension that
            is in both sets may show a mix-up of units.
    """

    folder: Path | None = None
    units: UnitSystem = field(default_factory=UnitSystem)
    has_units_table: bool = False
    data: dict[str, GriddedData | None] = field(default_factory=dict)
    axisymmetric: bool = False
    dimension: Dimension = Dimension.NUMBER
    seen_with_unit: set[Dimension] = field(default_factory=set)
    seen_bare: set[Dimension] = field(default_factory=set)


def context_of(info: ValidationInfo) -> Context:
    """The context of a validation. A table that is made directly in Python has an empty one."""
    return info.context or Context()


def key(
    description: str,
    dimension: Dimension | None = None,
    *,
    default: object = None,
    alias: str | None = None,
) -> Any:
    """Declare a key of a table.

    Args:
        description: Its line in the manual.
        dimension: What its numbers measure. With None, the key has the dimension of the key around
            it: in `displacement = { x = 1 }`, x is a length because `displacement` is.
        default: The value if the key is left out of the file, or `REQUIRED`.
        alias: Its name in the file, if that cannot be a name in Python, such as "lambda".
    """
    # Pydantic keeps this dictionary with the field, where `dimension_of` finds it.
    extra: JsonDict | None = {"dimension": dimension.name} if dimension else None
    return Field(default, description=description, json_schema_extra=extra, alias=alias)


def dimension_of(declared: FieldInfo) -> Dimension | None:
    """The dimension that a key was declared with."""
    extra = declared.json_schema_extra
    return Dimension[str(extra["dimension"])] if isinstance(extra, dict) else None


class Table(BaseModel):
    """A TOML table whose keys may be written in any letter case.

    Its numbers are in the case's units, because they are converted as they are read.

    Reading a table calls `_match_keys`, and then `_read_in_dimension` for each key. A subclass may
    go on to check its keys against each other, with `check_exactly_one` and the like. Once the mesh
    is known, `translate` turns the table into arguments of the Python API.
    """

    model_config = ConfigDict(frozen=True, serialize_by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, given: object) -> dict[str, object]:
        """Give each key its declared spelling, and refuse those that are unknown."""
        valid = [declared.alias or name for name, declared in cls.model_fields.items()]
        if not isinstance(given, dict):
            raise InputError(f"must be a table, with keys from {', '.join(valid)}")

        table = {}
        for spelling, value in given.items():
            # This ignores the letter case. For a key that is unknown, `nearest` gives a hint.
            name = find_name(spelling.replace("-", "_"), valid)
            if name is None:
                raise InputError(f"unknown key {spelling!r}. {nearest(spelling, valid)}")
            if name in table:
                raise InputError(f"the key {name!r} is given twice")
            table[name] = value
        return table

    @field_validator("*", mode="wrap")
    @classmethod
    def _read_in_dimension(
        cls, given: object, read: Callable[[object], object], info: ValidationInfo
    ) -> object:
        """Put a key's dimension in the context while its value is read.

        Pydantic calls this for every key, and `read` is its usual reading of that key. The value
        may be a table with keys of its own, so the outer dimension is put back afterwards.
        """
        context = context_of(info)
        outer_dimension = context.dimension
        dimension = cls._dimension(info.field_name or "", given, context)
        context.dimension = dimension or outer_dimension
        try:
            return read(given)
        finally:
            context.dimension = outer_dimension

    @classmethod
    def _dimension(cls, name: str, given: object, context: Context) -> Dimension | None:
        """The dimension of a key. A table overrides this if it depends on the value given."""
        return dimension_of(cls.model_fields[name])

    def translate(self, translation: Translation, name: str) -> None:
        """Add what this table says to the problem. By default that is nothing. Collective.

        Args:
            translation: The arguments of the problem so far, and the mesh's places.
            name: The table's name in messages, such as `boundary[2]`.

        Raises:
            InputError: The table does not suit the mesh.
        """

    def given_keys(self, *keys: str) -> list[str]:
        """Those of the keys that have a value."""
        return [name for name in keys if getattr(self, name) is not None]

    def given_values(self, *keys: str) -> dict[str, Any]:
        """Those of the keys that have a value, each with its value."""
        return {name: getattr(self, name) for name in self.given_keys(*keys)}

    def check_at_most_one(self, *keys: str) -> None:
        """Raise `InputError` if several of the keys are given."""
        given = self.given_keys(*keys)
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} conflict: give only one of them")

    def check_exactly_one(self, *keys: str) -> None:
        """Raise `InputError` if none or several of the keys are given."""
        self.check_at_most_one(*keys)
        if not self.given_keys(*keys):
            raise InputError(f"needs one of {', '.join(keys)}")
