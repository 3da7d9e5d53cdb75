"""The name and the unit in a column's heading."""

from __future__ import annotations

import re
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.ages import duration_unit
from wg_dolfinx.units import Unit, stated_unit

# Each of these patterns has two groups that take part in a match: the name, and then the unit.
_UNIT_IN_BRACKETS = re.compile(
    r"""
    (.+?) \s*
    (?: \[ (.*) \]                                  # x [km]
      | \( ( [^()]* (?: \([^()]*\) [^()]* )? ) \)   # x (km), or k (W/(m K))
      | \{ (.*) \}                                  # x {km}
      | < (.*) >                                    # x <km>
      | \.\. ( [^\W\d_]+ ) \.                       # x..km., which R makes of x (km)
    )
    """,
    re.VERBOSE,
)
# "x / km", "x in km" and "x, km".
_UNIT_AFTER_MARK = re.compile(r"(.+?)(?:\s*/|\s+in\s|,)(.+)")
# "x_km" and "time s", for the units that can hardly be the last word of a name.
_UNIT_AS_SUFFIX = re.compile(
    r"""
    (.+?) (?<!\bfor) (?<!\bover) [_ ]   # but not "held for days"
    ( [kcm]?m | m?s | secs? | mins? | h | hrs? | [kM]?yrs? | ka | Ma
    | (?i: seconds | minutes | hours | days | years | percent | pct )
    | k?Hz | hz | [kMG]?Pa | (?:deg|°)C | rad (?: [_/] | [_ ]per[_ ] ) s(?:ec)? | %
    )
    """,
    re.VERBOSE,
)
# "timeMs" and "ElapsedHours". After other words, "Min" may be a minimum.
_UNIT_IN_CAMEL_CASE = re.compile(
    r"(\w*(?:[Tt]ime|[Ee]lapsed))(Ms|Secs?|Seconds|Mins?|Minutes|Hrs?|Hours|Days|Years)"
)
# "time [kyr] BP". Its groups are the words before the brackets, those in them, and those after.
_BRACKETS_INSIDE = re.compile(r"([^[(]+?)\s*[\[(]([^][()]+)[])]\s+([^][()]+)")
# A unit with no name, as in a row of units.
_ONLY_BRACKETS = re.compile(r"\[[^][]*\]|\(.*\)")

# In brackets these are a function's arguments and no unit, as in "E(t)" and "G'(ω)".
_ARGUMENTS = {"t", "T", "f", "w", "ω", "x", "y", "z", "x,y", "x,t", "x,y,t", "x,y,z"}
# The argument that is left at the end of the name in "E(t) [MPa]".
_FINAL_ARGUMENT = re.compile(r"\s*\([tTfwω]\)$")
# Ways to say that a quantity has no unit.
_NO_UNIT = re.compile(
    r"[-–—]{1,3}|1|0-1|none|no unit|n/a|normali[sz]ed|relative|a\.u\.|arb\.?( units?)?",
    re.IGNORECASE,
)
# A number that only counts, as in "load (2)" and "filled in 2020". One such as 1000 is a scale.
_COUNT = re.compile(r"(?!100+$)\d+")
# The brackets of Chinese and Japanese keyboards.
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")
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
        below: The cell below it, if the table has a row of units. A unit there wins, but a mark
            for no unit, such as "-", does not.
    """
    heading = _split(text)
    return Heading(text, heading.name, _bare_unit(below) or _bare_unit(heading.unit))


def meaning_of(unit: str) -> Unit | None:
    """What a unit means, or None if the text is no known unit. This may load Pint."""
    try:
        return stated_unit(duration_unit(unit))
    except InputError:
        return None


def is_unit(cell: str) -> bool:
    """Whether a cell surely belongs in a row of units. This may load Pint."""
    if _ONLY_BRACKETS.fullmatch(cell) or _NO_UNIT.fullmatch(cell):
        return True
    return not _COUNT.fullmatch(cell) and meaning_of(cell) is not None


def _bare_unit(text: str) -> str:
    """A unit without its brackets. It is empty for a mark that means no unit."""
    text = text.translate(_WIDE_BRACKETS)
    if _ONLY_BRACKETS.fullmatch(text):
        text = text[1:-1].strip()
    if _NO_UNIT.fullmatch(text) or _COUNT.fullmatch(text):
        return ""
    return text[:-1] if text.endswith(".") and text[:-1].isalpha() else text  # "sec." is "sec".


def _split(text: str) -> Heading:
    start = text[:_LONGEST_HEADING].translate(_WIDE_BRACKETS)
    if _ONLY_BRACKETS.fullmatch(start) and is_unit(start[1:-1]):
        return Heading(text, name="", unit=text)

    match = _BRACKETS_INSIDE.fullmatch(start)
    if match and match[2] not in _ARGUMENTS and meaning_of(match[2]):
        return Heading(text, f"{match[1]} {match[3]}", match[2])

    suffix = _UNIT_AS_SUFFIX.fullmatch(text)
    if suffix and suffix[2].startswith("rad"):  # The slash of rad/s is not that of "x / km".
        return Heading(text, re.sub(r"(\s*[/,]|\s+in)\s*$", "", suffix[1]), "rad/s")

    match = _UNIT_IN_BRACKETS.fullmatch(start) or _UNIT_AFTER_MARK.fullmatch(start)
    if match:
        name, unit = (group.strip() for group in match.groups() if group is not None)
        if unit.replace(" ", "") in _ARGUMENTS:
            unit = ""
        name = _FINAL_ARGUMENT.sub("", name.rstrip(" /,"))
        return Heading(text, name, unit)

    if suffix:
        name, unit = suffix.groups()
        return Heading(text, name, "%" if unit.lower() == "pct" else unit)

    if match := _UNIT_IN_CAMEL_CASE.fullmatch(start):
        return Heading(text, match[1], match[2].lower())

    return Heading(text, name=text, unit="")
