"""The freedom that a case file has in writing a value.

A word may be in any letter case, one entry may stand for a list, and some keys take a table in
place of their usual value. Each is a marker for pydantic, to be put in an `Annotated` type.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

from pydantic import (
    BeforeValidator,
    GetCoreSchemaHandler,
    SerializationInfo,
    ValidationInfo,
    WrapSerializer,
    WrapValidator,
)
from pydantic_core import CoreSchema

from wg_dolfinx.cases.schema.keys import Table
from wg_dolfinx.errors import InputError
from wg_dolfinx.text import find_name, nearest


def choice(*valid: str) -> BeforeValidator:
    """Takes one of some words, in any letter case, and with a space or _ for a hyphen."""
    # `find_name` allows for the letter case and for _, but not for hyphens.
    by_spaced_word = {word.replace("-", " "): word for word in valid}

    def validate(given: object) -> str:
        spaced_word = find_name(str(given).replace("-", " "), by_spaced_word)
        if spaced_word is None:
            raise InputError(f"unknown choice {given!r}. {nearest(str(given), valid)}")
        return by_spaced_word[spaced_word]

    return BeforeValidator(validate)


def listed(given: object) -> list[object]:
    """A list as it is, and anything else as a list of one."""
    return given if isinstance(given, list) else [given]


# Lets a single entry stand for a list of one.
ONE_OR_MANY = BeforeValidator(listed)


class OrTable:
    """Lets a key take a table in place of its usual value, as in `Annotated[A | B, OrTable(A, B)]`.

    A plain union would try both forms, and report a mistake once for each. This picks the form by
    what is written. It replaces the union, which then serves only the type checker.

    Args:
        usual: The type of the usual value.
        table: The table that may stand in its place.
    """

    def __init__(self, usual: object, table: type[Table]) -> None:
        self.usual = usual
        self.table = table

    def __get_pydantic_core_schema__(
        self, union: object, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        """Tell pydantic to read and to store the usual type, by way of the two methods below."""
        reader = WrapValidator(self._read)
        writer = WrapSerializer(self._store)
        return handler.generate_schema(Annotated[self.usual, reader, writer])

    def _read(
        self, given: object, read_usual: Callable[[object], object], info: ValidationInfo
    ) -> object:
        if isinstance(given, dict):
            return self.table.model_validate(given, context=info.context)
        return read_usual(given)

    def _store(
        self, value: object, store_usual: Callable[[object], object], info: SerializationInfo
    ) -> object:
        if isinstance(value, Table):
            return value.model_dump(exclude_none=info.exclude_none)
        return store_usual(value)
