"""Whether a column or an axis of time counts backwards, as ages before the present do.

An *age* falls as time goes on, so the time is minus the age. A file may say so outright, as with
"kyr BP". Or it may only hint at it: geologists keep "ka" and "Ma" for ages and "kyr" and "Myr" for
durations, but not all of them do.
"""

from __future__ import annotations

import re

from wg_dolfinx.text import fold

# The words that follow a unit of age: "BP", "B.P.", "b2k", "BCE", "ago" and "before 1950".
_BACKWARDS = r"(?:b\.? ?p\.?|b2k|bce?|ago|before\b.*|before(?=[_\d]).*)"
# A unit of age, as in "cal kyr BP", "years_before_1950" and "kaBP". The group is the duration.
_UNIT_OF_AGE = re.compile(
    rf"(?:cal(?:endar|ibrated)?\.?[ _]+)?(.*?)[ _-]*(?:cal\.?[ _]+)?\(?{_BACKWARDS}\)?",
    re.IGNORECASE,
)
# "Thousand years ago" and the like, with the duration that each counts in.
_AGO = {"ya": "yr", "kya": "kyr", "mya": "Myr", "gya": "Gyr", "ybp": "yr", "kybp": "kyr"}
# These are usually ages, and sometimes durations.
_USUALLY_AGES = ("ka", "ma", "ga")
# In a name or a description, once its letters are small and its underscores are spaces.
_WORDS_OF_AGE = re.compile(
    r"""
      (?<!ice\ ) \b ages? \b                       # but "the last ice age" says nothing
    | \b (?: [km]?(?:a|yr?s?|years?) )? b\.?p \b   # "BP", "B.P." and "yrBP"
    | \b (?: b2k | ago | [kmg]ya ) \b
    | \b before \ ? (?: the\ )? (?: present | today | now | (?:ad\ )? \d{4} )
    """,
    re.VERBOSE,
)


def says_age(name: str, unit: str, description: str = "") -> bool:
    """Whether a file says outright that its times are ages.

    Args:
        name: The name of the column or the axis.
        unit: Its unit as the file states it, or an empty text.
        description: Any other words on it, such as netCDF's `long_name`.

    Example:
        >>> says_age("time", "kyr BP"), says_age("Age", "yr"), says_age("time", "ka")
        (True, True, False)
    """
    if duration_unit(unit) != unit:
        return True
    return any(_WORDS_OF_AGE.search(fold(words)) for words in (name, description))


def is_age(name: str, unit: str, description: str = "") -> bool:
    """Whether a file says or hints that its times are ages. The arguments are `says_age`'s."""
    return says_age(name, unit, description) or fold(unit) in _USUALLY_AGES


def duration_unit(unit: str) -> str:
    """A unit without the words that make it an age. Any other unit is returned as it is.

    Example:
        >>> duration_unit("cal kyr BP"), duration_unit("years before 1950"), duration_unit("Mya")
        ('kyr', 'years', 'Myr')
    """
    if unit.lower() in _AGO:
        return _AGO[unit.lower()]
    match = _UNIT_OF_AGE.fullmatch(unit)
    if match is None:
        return unit
    return match[1] or "yr"  # "BP" alone counts years.
