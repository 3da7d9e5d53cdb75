"""The fields of a line of an Abaqus file, which commas separate, and the numbers in them."""

from __future__ import annotations

import re

from wg_dolfinx.errors import InputError

# A comma that is not inside quotes, so that an even number of them follow it.
_UNQUOTED_COMMA = re.compile(r',(?=(?:[^"]*"[^"]*")*[^"]*$)')
# Where "E" belongs in Fortran's "1.5D3" and "1.5-3".
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:D|(?=[-+]))")
# How many characters of a field an error quotes.
_QUOTED_LENGTH = 40


def split_fields(line: str) -> list[str]:
    """A line's fields without their quotes. Blank ones are kept, except at the end."""
    raw_fields = _UNQUOTED_COMMA.split(line) if '"' in line else line.split(",")
    fields = [field.replace('"', "").strip() for field in raw_fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def normalised(word: str) -> str:
    """A word in capitals and without spaces, which is how Abaqus compares keywords."""
    return "".join(word.split()).upper()


def reals(fields: list[str], count: int) -> list[float]:
    """The first `count` fields as numbers. A blank or missing one is zero."""
    values = [_real(field) for field in fields[:count]]
    return values + [0.0] * (count - len(values))


def integer(field: str) -> int:
    """A label or a count. A blank field is zero."""
    if field.isdecimal():
        return int(field)
    value = _real(field)
    if not value.is_integer():
        raise InputError(f"It has {field!r} where a whole number belongs.")
    return int(value)


def _real(field: str) -> float:
    try:
        return float(field or 0)
    except ValueError:
        respelled = _FORTRAN_EXPONENT.sub("E", normalised(field))

    try:
        return float(respelled)
    except ValueError:
        is_parameter = "<" in field  # As in "<width>".
        advice = " Write out the values of *PARAMETER." if is_parameter else ""
        raise InputError(
            f"It has {field[:_QUOTED_LENGTH]!r} where a number belongs.{advice}"
        ) from None
