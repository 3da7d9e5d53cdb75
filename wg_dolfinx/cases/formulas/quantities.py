"""Values that state their unit, such as "1e21 Pa s" or "90 - 0.1 * t degC"."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

from wg_dolfinx.cases.formulas.expressions import MAX_LENGTH, VARIABLES, Expression, parse_value
from wg_dolfinx.cases.units import Conversion, Dimension, UnitSystem, factors_of, parse_unit
from wg_dolfinx.errors import InputError

_NUMBER = re.compile(r"\s*[-+−]?(\d+\.?\d*|\.\d+)([eE][-+−]?\d+)?+")
# Where a formula would need an operator, and has a word or "1/" in its place.
_GAP = re.compile(r"(?<=[\w.)²³])\s+(?=[^\W\d]|[°℃%]|1\s*/|/)")


def parse_quantity(
    text: str, dimension: Dimension, units: UnitSystem, fields: Collection[str] = ()
) -> tuple[Expression, bool]:
    """Read a formula that may end in a unit, which then applies to the whole of it.

    Args:
        text: What the user wrote.
        dimension: The dimension that the unit must have.
        units: The units of the result, and of the formula's variables.
        fields: The names of the case's data.

    Returns:
        The formula in `units`, and whether the text has a unit.

    Raises:
        InputError: The formula or the unit is malformed, or the dimension is wrong.

    Example:
        >>> parse_quantity("2.5 km", Dimension.LENGTH, UnitSystem())[0].tree
        2500.0
    """
    try:
        return parse_value(text, fields), False
    except InputError as error:
        mistake = error
    for formula, unit, names in _splits(text):
        try:
            source = dimension.check(parse_unit(unit), text)
        except InputError as error:
            # "2 t" is more likely a product that lacks its * than two tonnes.
            if names.isdisjoint({*VARIABLES, "pi", *fields}):
                mistake = error
            continue
        conversion = Conversion.between(source, units.unit(dimension))
        return _converted(parse_value(formula, fields), conversion, fields), True
    raise mistake


def _splits(text: str) -> Iterator[tuple[str, str, set[str]]]:
    """Each way to cut the text into a formula, a unit, and the names in that unit."""
    if len(text) > MAX_LENGTH:
        return
    number = _NUMBER.match(text)
    cuts = [number.end()] if number else []
    for cut in cuts + [gap.start() for gap in _GAP.finditer(text)]:
        if factors := factors_of(text[cut:]):
            yield text[:cut], text[cut:], {name for name, _ in factors}


def _converted(formula: Expression, conversion: Conversion, fields: Collection[str]) -> Expression:
    if isinstance(formula.tree, float):
        return parse_value(repr(conversion.number(formula.tree)))
    text = formula.text
    if conversion.scale != 1:
        text = f"({text}) * {float(conversion.scale)!r}"
    if conversion.offset:
        text = f"({text}) + {float(conversion.offset)!r}"
    return parse_value(text, fields)
