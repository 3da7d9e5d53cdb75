"""The name and the unit in a column's heading."""

from __future__ import annotations

import re
from typing import NamedTuple

# Each of these patterns has two groups that take part in a match: the name, and then the unit.
_UNIT_IN_BRACKETS = re.compile(
    r"""
    (.+?) \s*
    (?: \[ (.*) \]                                  # x [km]
      | \( ( [^()]* (?: \([^()]*\) [^()]* )? ) \)   # x (km), or k (W/(m K))
      | \{ (.*) \}                                  # x {km}
    )
    """,
    re.VERBOSE,
)
# "x / km", "x in km" and "x, km".
_UNIT_AFTER_MARK = re.compile(r"(.+?)(?:\s*/|\s+in\s|,)(.+)")
# "x_km" and "time s", for the units that can hardly be the last word of a name.
_UNIT_AS_SUFFIX = re.compile(
    r"(.+?)[_ ](k?m|mm|s|sec|min|h|[kM]?yr|k?Hz|hz|[kMG]?Pa|(?:deg|°)C|rad[_/]s)"
)

# In brackets these are a function's arguments and no unit, as in "E(t)" and "G'(ω)".
_ARGUMENTS = {"t", "T", "f", "w", "ω", "x", "y", "z", "x,y", "x,t", "x,y,t", "x,y,z"}
# The argument that is left at the end of the name in "E(t) [MPa]".
_FINAL_ARGUMENT = re.compile(r"\s*\([tTfwω]\)$")
# Ways to say that a quantity has no unit.
_NO_UNIT = ("-", "--", "–", "1")
# The patterns are slow on very long texts, so they are given only this many characters.
_LONGEST_HEADING = 200


class Heading(NamedTuple):
    """A column's heading as it is written, its name, and its unit, which may be empty."""

    text: str
    name: str
    unit: str


def parse_heading(text: str, below: str = "") -> Heading:
    """Split a heading such as "time [s]".

    Args:
        text: The heading.
        below: The cell below it, if the table has a row of units. A unit there wins.
    """
    heading = _split(text)
    if re.fullmatch(r"\[.*\]|\(.*\)", below):
        below = below[1:-1].strip()
    unit = below or heading.unit
    if unit in _NO_UNIT:
        unit = ""
    return Heading(text, heading.name, unit)


def _split(text: str) -> Heading:
    start = text[:_LONGEST_HEADING]
    match = _UNIT_IN_BRACKETS.fullmatch(start) or _UNIT_AFTER_MARK.fullmatch(start)
    if match:
        name, unit = (group.strip() for group in match.groups() if group is not None)
        if unit.replace(" ", "") in _ARGUMENTS:
            unit = ""
        name = _FINAL_ARGUMENT.sub("", name.rstrip(" /,"))
        return Heading(text, name, unit)

    match = _UNIT_AS_SUFFIX.fullmatch(text)
    if match:
        name, unit = match.groups()
        return Heading(text, name, unit.replace("_", "/"))  # "rad_s" is "rad/s".

    return Heading(text, name=text, unit="")
