"""The name and the unit in a column's heading."""

from __future__ import annotations

import re
from typing import NamedTuple

# "x [km]", "x (km)", "x / km", "x in km" and "x, km".
_WITH_UNIT = re.compile(
    r"(.+?)\s*(?:\[(.*)\]|\(([^()]*(?:\([^()]*\)[^()]*)?)\)|\{(.*)\})|(.+?)(?:\s*/|\s+in\s|,)(.+)"
)
# "x_km" and "time s", for the units that can hardly be the last word of a name.
_SUFFIXED = re.compile(
    r"(.+?)[_ ](k?m|mm|s|sec|min|h|[kM]?yr|k?Hz|hz|[kMG]?Pa|(?:deg|°)C|rad[_/]s)"
)
# As in "E(t)" and "G'(ω)".
_ARGUMENTS = {"t", "T", "f", "w", "ω", "x", "y", "z", "x,y", "x,t", "x,y,t", "x,y,z"}


class Heading(NamedTuple):
    """A column's heading as it is written, its name, and its unit, which may be empty."""

    text: str
    name: str
    unit: str


def parse_heading(text: str, below: str = "") -> Heading:
    """Split a heading such as "time [s]".

    Args:
        text: The heading.
        below: The cell below it, in a row of units.

    Returns:
        The heading. A unit in the row of units wins.
    """
    name, unit = text, ""
    if match := _WITH_UNIT.fullmatch(text[:200]):
        name, unit = (part.strip() for part in match.groups() if part is not None)
        if unit.replace(" ", "") in _ARGUMENTS:
            unit = ""
        name = re.sub(r"\s*\([tTfwω]\)$", "", name.rstrip(" /,"))
    elif match := _SUFFIXED.fullmatch(text):
        name, unit = match[1], match[2].replace("_", "/")
    if re.fullmatch(r"\[.*\]|\(.*\)", below):
        below = below[1:-1].strip()
    unit = below or unit
    return Heading(text, name, "" if unit in ("-", "--", "–", "1") else unit)
