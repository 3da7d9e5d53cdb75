"""The types of key that hold numbers, formulas or places. They are listed at the end.

Each is a type with pydantic validators attached. A number may be written plainly, or as text with
arithmetic and a unit, such as "2 * 15 GPa". It is converted to the units of the case as it is read.
A formula in x, y, z, t or *fields*, the case's data from files, is kept as an `Expression`.
It has the `text` that was written, and the parsed `tree`. The tree of a plain number is a float,
and that of a lone variable or field is its name.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
)

from wg_dolfinx.cases.data.gridded import GriddedData
from wg_dolfinx.cases.formulas.data_units import checked_formula
from wg_dolfinx.cases.formulas.expressions import Expression
from wg_dolfinx.cases.formulas.quantities import parse_quantity
from wg_dolfinx.cases.schema.keys import Context, context_of
from wg_dolfinx.cases.schema.shorthands import listed
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import LARGEST_NUMBER

# The limit on a count, such as that of a mesh's divisions.
_LARGEST_COUNT = 10**9
# A message quotes at most this many characters of a value.
_QUOTED_CHARACTERS = 60


def read_value(given: object, variables: str, context: Context) -> float | Expression:
    """Read a number or a formula, in the units of the case.

    Args:
        given: The value in the file.
        variables: The variables that it may depend on, such as "xyz". A constant has "".
        context: Has the key's dimension and the case's units. It is told whether the value stated
            a unit, for the checks of mixed units that follow the reading.

    Raises:
        InputError: The value is malformed, or depends on a variable that it must not.
    """
    value: float | Expression
    if isinstance(given, str):
        quantity = parse_quantity(given, context.dimension, context.units, context.data)
        fields = _loaded_fields(quantity.formula, context)
        _check_variables(quantity.formula, variables)
        _check_axes(fields, variables)
        formula = checked_formula(quantity, context.dimension, context.units, fields)
        # The parser has already worked out a formula of plain numbers, so its tree is one float.
        value = formula.tree if isinstance(formula.tree, float) else formula
        has_unit = quantity.unit is not None or any(field.unit for field in fields.values())
    else:
        value = _plain_number(given, allows_formula=bool(variables))
        has_unit = False

    if value != 0:  # A zero needs no unit.
        seen = context.seen_with_unit if has_unit else context.seen_bare
        seen.add(context.dimension)
    return value


def _plain_number(given: object, allows_formula: bool) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float):
        expected = "a number or an expression in quotes" if allows_formula else "a number"
        raise InputError(f"must be {expected}, not {str(given)[:_QUOTED_CHARACTERS]}")

    is_finite = abs(given) < LARGEST_NUMBER  # False for NaN too
    if not is_finite:
        raise InputError(f"must be finite, not {str(given)[:_QUOTED_CHARACTERS]}")
    return float(given)


def _check_variables(formula: Expression, allowed: str) -> None:
    if forbidden := sorted(formula.variables - set(allowed)):
        raise InputError(f"cannot depend on {', '.join(forbidden)}, but is {formula.text!r}")
    # A formula that names only fields has no variables, but is still no constant.
    if not allowed and not isinstance(formula.tree, float):
        raise InputError(f"must be a number, not {formula.text!r}")


def _loaded_fields(formula: Expression, context: Context) -> dict[str, GriddedData]:
    """The fields that a formula names. The files of a case from a checkpoint are not read."""
    fields = {name: context.data[name] for name in sorted(formula.fields)}
    return {name: field for name, field in fields.items() if field is not None}


def _check_axes(fields: Mapping[str, GriddedData], allowed: str) -> None:
    """Refuse a field that varies along an axis which is not allowed."""
    for name, field in fields.items():
        # Longitude and latitude follow from the position.
        if forbidden := sorted(field.axes.keys() - {*allowed, "lon", "lat"}):
            raise InputError(f"cannot depend on {forbidden[0]}, but the data {name!r} does")


def _value_in(variables: str) -> PlainValidator:
    """The validator of a value that may depend on these variables."""

    def validate(given: object, info: ValidationInfo) -> float | Expression:
        return read_value(given, variables, context=context_of(info))

    return PlainValidator(validate)


def _positive(value: float | Expression) -> float | Expression:
    """Refuse a number that is not positive. A formula can be checked only on the mesh."""
    if isinstance(value, float) and value <= 0:
        raise InputError(f"must be positive, not {value:g}")
    return value


def _whole_number(given: object) -> int:
    # A whole number has no dimension, whatever key it is in. So it is read in an empty context.
    number = read_value(given, variables="", context=Context())
    if not isinstance(number, float) or not number.is_integer():
        raise InputError(f"must be a whole number, not {given!r}")
    return int(number)


def _place_list(given: object) -> list[object]:
    places = listed(given)  # A single place becomes a list of one.
    # Not `isinstance`, to which true and false are integers.
    if not places or any(type(place) not in (str, int) for place in places):
        raise InputError("must be a name, a tag, a condition on x, y, z, or a list of them")
    return places


def _formula_as_text(value: object) -> object:
    return value.text if isinstance(value, Expression) else value


# A checkpoint or a summary stores a formula as its text.
_STORED_AS_TEXT = PlainSerializer(_formula_as_text)
_TWO_OR_THREE = Field(min_length=2, max_length=3)

# Constants
Number = Annotated[float, _value_in("")]
Positive = Annotated[Number, AfterValidator(_positive)]
Whole = Annotated[int, BeforeValidator(_whole_number)]
Count = Annotated[Whole, Field(ge=1, le=_LARGEST_COUNT)]
Coordinates = Annotated[list[Number], _TWO_OR_THREE]

# Values that may vary in space
InSpace = Annotated[float | Expression, _value_in("xyz"), _STORED_AS_TEXT]
PositiveInSpace = Annotated[InSpace, AfterValidator(_positive)]
VectorInSpace = Annotated[list[InSpace], _TWO_OR_THREE]

# Values that may vary in space and time
InSpaceAndTime = Annotated[float | Expression, _value_in("xyzt"), _STORED_AS_TEXT]
Vector = Annotated[list[InSpaceAndTime], _TWO_OR_THREE]

# Names of the mesh's groups, their tags, or conditions on x, y, z
PlaceList = Annotated[list[str | int], PlainValidator(_place_list)]
