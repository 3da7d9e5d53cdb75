"""Values that may state their unit, such as "1e21 Pa s" or "90 - 0.1 * t degC".

No mark separates the formula from the unit. So the text is first read as a formula alone. If that
fails, it is cut at each point where a unit could begin, until what follows the cut is a unit of the
right dimension. For a viscosity, "2 * x Pa s" is tried as "2 * x" and "Pa s", which fits.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from wg_dolfinx.cases.formulas.building import VARIABLES
from wg_dolfinx.cases.formulas.expressions import Expression, parse_value
from wg_dolfinx.cases.formulas.syntax import MAX_CHARACTERS
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Conversion, Dimension, Unit, UnitSystem, factors_of, parse_unit

# A unit may follow a leading number with no space between, as in "5kg".
_LEADING_NUMBER = re.compile(r"\s*[-+−]?(\d+\.?\d*|\.\d+)([eE][-+−]?\d+)?+")
# Elsewhere, a unit follows a space.
_SPACE_BEFORE_UNIT = re.compile(
    r"""
    (?<= [\w.)²³] )                           # the end of a number, a name or a bracket
    \s+
    (?= [^\W\d] | [°℃%‰] | 1 \s* / | / )      # a letter, a unit's symbol, "1/" or "/"
    """,
    re.VERBOSE,
)


class Quantity(NamedTuple):
    """A value that may end in a unit.

    Attributes:
        formula: The value in the units of the case.
        as_written: What stands before the unit.
        unit: That unit, or None if the text states none.
    """

    formula: Expression
    as_written: Expression
    unit: Unit | None


class _Split(NamedTuple):
    """One way to cut a text in two, with the names in the part that looks like a unit."""

    formula: str
    unit: str
    names_in_unit: set[str]


def parse_quantity(
    text: str, dimension: Dimension, units: UnitSystem, fields: Collection[str] = ()
) -> Quantity:
    """Read a formula that may end in a unit, which then applies to the whole of it.

    Args:
        text: What the user wrote.
        dimension: The dimension that the unit must have.
        units: The units of the result, and of the formula's variables.
        fields: The names of the case's data, which the formula may use.

    Raises:
        InputError: The formula or the unit is malformed, or the dimension is wrong.

    Example:
        >>> parse_quantity("2.5 km", Dimension.LENGTH, UnitSystem()).formula.tree
        2500.0
    """
    try:
        formula = parse_value(text, fields)
    except InputError as error:
        likeliest_mistake = error
    else:
        return Quantity(formula, as_written=formula, unit=None)

    names_in_formulas = {*VARIABLES, "pi", *fields}
    is_unit_blamed = False
    for split in _splits(text):
        try:
            unit = dimension.check(parse_unit(split.unit), text)
        except InputError as error:
            # If no cut fits, one error is shown. It blames the unit, unless the unit has a name
            # that formulas use too: "2 t" is more likely a product without its * than two tonnes.
            if split.names_in_unit.isdisjoint(names_in_formulas):
                likeliest_mistake = error
                is_unit_blamed = True
            continue

        try:
            formula = parse_value(split.formula, fields)
        except InputError:
            if is_unit_blamed:  # In "2 M years", the fault is the unit M, not the formula "2 M".
                break
            raise
        conversion = Conversion.between(unit, units.unit(dimension))
        return Quantity(_converted(formula, conversion, fields), as_written=formula, unit=unit)

    raise likeliest_mistake


def _splits(text: str) -> Iterator[_Split]:
    """Each way to cut the text so that its end has the form of a unit."""
    if len(text) > MAX_CHARACTERS:  # It has been refused as too long, and that error stands.
        return

    cuts = []
    if number := _LEADING_NUMBER.match(text):
        cuts.append(number.end())
    cuts += [space.start() for space in _SPACE_BEFORE_UNIT.finditer(text)]

    for cut in cuts:
        factors = factors_of(text[cut:])  # Names with their powers, or None if it is no unit.
        if factors:
            names = {factor.name for factor in factors}
            yield _Split(formula=text[:cut], unit=text[cut:], names_in_unit=names)


def _converted(formula: Expression, conversion: Conversion, fields: Collection[str]) -> Expression:
    """The formula in other units.

    The conversion is written into the text, because the text is what a checkpoint stores.
    """
    if isinstance(formula.tree, float):  # It has no variables, so it is a plain number.
        return parse_value(repr(conversion.number(formula.tree)))

    text = formula.text
    if conversion.scale != 1:
        text = f"({text}) * {float(conversion.scale)!r}"
    if conversion.offset:
        text = f"({text}) + {float(conversion.offset)!r}"
    return parse_value(text, fields)
