"""The kinds of value that a case file's keys take, and the base of its tables."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from wg_dolfinx.cases.amplitude import read_amplitude
from wg_dolfinx.cases.expressions import Expression, parse_value
from wg_dolfinx.errors import InputError
from wg_dolfinx.text import find_file, find_name, nearest


class Table(BaseModel):
    """A TOML table whose keys may be written in any letter case."""

    model_config = ConfigDict(frozen=True, serialize_by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> dict[str, Any]:
        valid = [field.alias or name for name, field in cls.model_fields.items()]
        if not isinstance(given, dict):
            raise InputError(f"must be a table, with keys from {', '.join(valid)}")
        table = {}
        for spelling, value in given.items():
            key = find_name(spelling.replace("-", "_"), valid)
            if key is None:
                raise InputError(f"unknown key {spelling!r}. {nearest(spelling, valid)}")
            if key in table:
                raise InputError(f"the key {key!r} is given twice")
            table[key] = value
        return table

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def one_of(self, *keys: str, required: bool = True) -> None:
        given = self.given(*keys)
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} conflict: give only one of them")
        if required and not given:
            raise InputError(f"needs one of {', '.join(keys)}")


def _value(variables: str) -> Callable[[Any], float | Expression]:
    def validate(given: Any) -> float | Expression:
        if isinstance(given, str):
            expression = parse_value(given)
            if unwanted := sorted(expression.variables - set(variables)):
                raise InputError(f"cannot depend on {', '.join(unwanted)}, but is {given!r}")
            if isinstance(expression.tree, float):
                return expression.tree
            if not variables:
                raise InputError(f"must be a number, not {given!r}")
            return expression
        if isinstance(given, bool) or not isinstance(given, int | float):
            kind = "a number or an expression in quotes" if variables else "a number"
            raise InputError(f"must be {kind}, not {str(given)[:60]}")
        if not abs(given) < 1e308:
            raise InputError(f"must be finite, not {str(given)[:60]}")
        return float(given)

    return validate


def _positive[T](value: T) -> T:
    if isinstance(value, float) and value <= 0:
        raise InputError(f"must be positive, not {value:g}")
    return value


def _whole(given: Any) -> int:
    number = _value("")(given)
    if not isinstance(number, float) or not number.is_integer():
        raise InputError(f"must be a whole number, not {given!r}")
    return int(number)


def _places(given: Any) -> list[str | int]:
    places = given if isinstance(given, list) else [given]
    if not places or any(type(place) not in (str, int) for place in places):
        raise InputError("must be a name, a tag, a condition on x, y, z, or a list of them")
    return places


def _amplitude_rows(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, str):
        return read_amplitude(find_file((info.context or {})["folder"], given))
    if not isinstance(given, list) or not given:
        raise InputError("must be rows [[time, factor], ...] or the name of a CSV file")
    return given


def _in_time_order(rows: list[list[float]]) -> list[list[float]]:
    for (earlier, _), (later, _) in pairwise(rows):
        if later < earlier:
            raise InputError(f"the times must not decrease, but {later:g} follows {earlier:g}")
    return rows


def choice(*valid: str) -> BeforeValidator:
    def validate(given: Any) -> str:
        if (found := find_name(str(given), valid)) is None:
            raise InputError(f"unknown choice {given!r}. {nearest(str(given), valid)}")
        return found

    return BeforeValidator(validate)


def listed(given: Any) -> Any:
    """Let a single entry stand for a list of one."""
    return given if isinstance(given, list) else [given]


_AS_TEXT = PlainSerializer(lambda value: getattr(value, "text", value))

Number = Annotated[float, PlainValidator(_value(""))]
Positive = Annotated[Number, AfterValidator(_positive)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1, le=10**9)]
Point = Annotated[list[Number], Field(min_length=2, max_length=3)]
InSpace = Annotated[float | Expression, PlainValidator(_value("xyz")), _AS_TEXT]
PositiveInSpace = Annotated[InSpace, AfterValidator(_positive)]
InSpaceAndTime = Annotated[float | Expression, PlainValidator(_value("xyzt")), _AS_TEXT]
Vector = Annotated[list[InSpaceAndTime], Field(min_length=2, max_length=3)]
Places = Annotated[list[str | int], PlainValidator(_places)]
Amplitude = Annotated[
    list[Annotated[list[Number], Field(min_length=2, max_length=2)]],
    BeforeValidator(_amplitude_rows),
    AfterValidator(_in_time_order),
]
