"""The freedom that a case file has in writing a value.

Pydantic reads each key by its type. To allow a shorthand, add one of these to that type:

    Annotated[str, choice("shear", "all")]      also takes "Shear" or "ALL"
    Annotated[list[float], ONE_OR_MANY]         also takes 2 for [2]
    Annotated[A | B, OrTable(A, B)]             takes a value of type A, or a TOML table B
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
    """A validator that takes one of the valid words, and gives it in its declared spelling.

    For "long-term", the user may also write "Long Term" or "long_term".
    """
    # `find_name` ignores the letter case, and takes an underscore for a space. It does not do so
    # for a hyphen, so hyphens are turned into spaces on both sides of the comparison.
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
        """Pydantic calls this to learn how to handle the key.

        It is told that the key has the usual type, but must be read by `_read` and stored by
        `_store`. It passes each of them its own function for the usual type, to fall back on.
        """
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
