"""The kinds of value that a case file's keys take."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WrapSerializer,
    WrapValidator,
)

from wg_dolfinx.cases.data.amplitude import read_amplitude
from wg_dolfinx.cases.formulas.expressions import Expression
from wg_dolfinx.cases.formulas.quantities import parse_quantity
from wg_dolfinx.cases.schema.keys import Context, Table, context_of
from wg_dolfinx.cases.units import Conversion, Dimension, parse_unit
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.text import find_file, find_name, nearest


def _value(variables: str) -> PlainValidator:
    return PlainValidator(lambda given, info: _read(given, variables, context_of(info)))


def _read(given: Any, variables: str, context: Context) -> float | Expression:
    """A number, or a formula in `variables`, in the units of the case."""
    if isinstance(given, str):
        formula, has_unit = parse_quantity(given, context.dimension, context.units, context.data)
        _check_variables(formula, variables, context)
        fields = filter(None, map(context.data.get, formula.fields))
        has_unit |= any(field.unit for field in fields)
        value = formula.tree if isinstance(formula.tree, float) else formula
    elif isinstance(given, bool) or not isinstance(given, int | float):
        kind = "a number or an expression in quotes" if variables else "a number"
        raise InputError(f"must be {kind}, not {str(given)[:60]}")
    elif not abs(given) < 1e308:
        raise InputError(f"must be finite, not {str(given)[:60]}")
    else:
        value, has_unit = float(given), False
    if value:
        context.has_unit.setdefault(context.dimension, set()).add(has_unit)
    return value


def _check_variables(formula: Expression, allowed: str, context: Context) -> None:
    if unwanted := sorted(formula.variables - set(allowed)):
        raise InputError(f"cannot depend on {', '.join(unwanted)}, but is {formula.text!r}")
    if not allowed and not isinstance(formula.tree, float):
        raise InputError(f"must be a number, not {formula.text!r}")
    for name in sorted(formula.fields):
        if (field := context.data[name]) is None:
            continue
        if unwanted := sorted(field.axes.keys() - set(allowed)):
            raise InputError(f"cannot depend on {unwanted[0]}, but the data {name!r} does")
        if formula.tree == name and field.unit:
            field.check_dimension(context.dimension, name)


def _positive[T](value: T) -> T:
    if isinstance(value, float) and value <= 0:
        raise InputError(f"must be positive, not {value:g}")
    return value


def _whole(given: Any) -> int:
    number = _read(given, "", Context())
    if not isinstance(number, float) or not number.is_integer():
        raise InputError(f"must be a whole number, not {given!r}")
    return int(number)


def _places(given: Any) -> list[str | int]:
    places = listed(given)
    if not places or any(type(place) not in (str, int) for place in places):
        raise InputError("must be a name, a tag, a condition on x, y, z, or a list of them")
    return places


def _amplitude_rows(given: Any, info: ValidationInfo) -> Any:
    context = context_of(info)
    if isinstance(given, str) and context.folder:
        return _amplitude_file(find_file(context.folder, given), context)
    if not isinstance(given, list) or not given:
        raise InputError("must be rows [[time, factor], ...] or the name of a CSV file")
    # The two columns differ in dimension, so the times are converted ahead of the rest.
    in_time = Context(units=context.units, dimension=Dimension.TIME)
    rows = []
    for index, row in enumerate(given, 1):
        with named(f"the time of row {index}"):
            is_row = isinstance(row, list) and row
            rows.append([_read(row[0], "", in_time), *row[1:]] if is_row else row)
    return rows


def _amplitude_file(path: Path, context: Context) -> list[tuple[float, float]]:
    rows, unit = read_amplitude(path)
    # A case with no [units] may be in years as well as in seconds, so its header is only a label.
    if not (unit and context.names_units):
        return rows
    with named(f"{path}: the unit of time in its header"):
        source = Dimension.TIME.check(parse_unit(unit), unit)
    conversion = Conversion.between(source, context.units.time)
    return [(conversion.number(time), factor) for time, factor in rows]


def _in_time_order(rows: list[list[float]]) -> list[list[float]]:
    for (earlier, _), (later, _) in pairwise(rows):
        if later < earlier:
            raise InputError(f"the times must not decrease, but {later:g} follows {earlier:g}")
    return rows


def choice(*valid: str) -> BeforeValidator:
    """A word from a list, in any letter case, and with a space or _ for a hyphen."""
    spaced = {word.replace("-", " "): word for word in valid}

    def validate(given: Any) -> str:
        if (found := find_name(str(given).replace("-", " "), spaced)) is None:
            raise InputError(f"unknown choice {given!r}. {nearest(str(given), valid)}")
        return spaced[found]

    return BeforeValidator(validate)


def listed(given: Any) -> Any:
    """Let a single entry stand for a list of one."""
    return given if isinstance(given, list) else [given]


class OrTable:
    """Lets a key take a table in place of its usual value.

    Use it as `Annotated[A | B, OrTable(A, B)]`. A plain union would report a mistake once
    for each form, where this picks the form by what is written.
    """

    def __init__(self, usual: Any, table: type[Table]) -> None:
        self.usual, self.table = usual, table

    def __get_pydantic_core_schema__(self, _: Any, handler: Any) -> Any:
        def validate(given: Any, usual: Callable[[Any], Any], info: ValidationInfo) -> Any:
            if isinstance(given, dict):
                return self.table.model_validate(given, context=info.context)
            return usual(given)

        def dump(value: Any, usual: Callable[[Any], Any], info: Any) -> Any:
            if isinstance(value, Table):
                return value.model_dump(exclude_none=info.exclude_none)
            return usual(value)

        either = Annotated[self.usual, WrapValidator(validate), WrapSerializer(dump)]  # type: ignore[name-defined]
        return handler.generate_schema(either)


def by_decades(first: float, last: float, per_decade: int) -> list[float]:
    """Numbers from `first`, evenly spaced in their logarithm, and then `last`."""
    count = math.ceil(per_decade * (math.log10(last) - math.log10(first)) - 1e-6)
    # Rounded, so that whole decades are the decimals that the user has in mind.
    steps = (f"{first * 10 ** (index / per_decade):.15g}" for index in range(1, count))
    return sorted({first, *map(float, steps), last})


_AS_TEXT = PlainSerializer(lambda value: getattr(value, "text", value))

Number = Annotated[float, _value("")]
Positive = Annotated[Number, AfterValidator(_positive)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1, le=10**9)]
Point = Annotated[list[Number], Field(min_length=2, max_length=3)]
InSpace = Annotated[float | Expression, _value("xyz"), _AS_TEXT]
PositiveInSpace = Annotated[InSpace, AfterValidator(_positive)]
InSpaceAndTime = Annotated[float | Expression, _value("xyzt"), _AS_TEXT]
Vector = Annotated[list[InSpaceAndTime], Field(min_length=2, max_length=3)]
VectorInSpace = Annotated[list[InSpace], Field(min_length=2, max_length=3)]
Places = Annotated[list[str | int], PlainValidator(_places)]
Amplitude = Annotated[
    list[Annotated[list[Number], Field(min_length=2, max_length=2)]],
    BeforeValidator(_amplitude_rows),
    AfterValidator(_in_time_order),
]
