"""Which column of an amplitude's table is the time, and what the file states of the two.

The time comes first, unless the headings speak more clearly for the second column. The patterns for
names see them after `fold`: in lower case, without accents, and with spaces for underscores.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from wg_dolfinx.cases.data.times import duration_of
from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.ages import says_age
from wg_dolfinx.tables.columns import Columns
from wg_dolfinx.tables.headings import Heading, meaning_of
from wg_dolfinx.tables.numbers import advice_on, numeral
from wg_dolfinx.text import fold
from wg_dolfinx.units import Dimension, Unit

_TIME_WORDS = r"t|times?|\w*zeit|temps|tiempo|tempo|elapsed|duration"
# "Time factor" and "load vs time" are names for the other column, or titles.
_FACTOR_WORDS = r"\b(factor|function|amplitude|history|series|dependent|vs|versus|against|over)\b"
_DATE_WORDS = r"\b(dates?|datum|fecha|datetime|timestamp|yyyy\w*)\b"
# The units of time that a name may hold with no brackets, as "elapsed days" and "kyr BP" do.
_UNIT_WORDS = (
    r"(?:milli|micro)?seconds?|m?secs?|minutes?|hours?|hrs?|days?|weeks?|months?|years?"
    r"|[kmg]?yrs?|[km]a|[km]ya"
)
# These are units only beside a word for the time, as in "time_d". Alone, "h" may be a height.
_UNIT_LETTERS = r"[mµu]?s|min|h|d|a|[km]?y"
# The start of a name such as "% of full load".
_PERCENT_WORDS = r"%|(per ?cent(age)?|pct)\b"
# A name that scales its unit, as "thousands of years" does.
_MULTIPLE = r"thousand|million|billion|hundred|\b1,?00+\b|\b10\W+\d|\b1e\d"
# A length of time, which belongs in a title such as "Ramp, held for 10 days".
_DURATION = rf"(?<![\w.^])\d[\d.]* ?({_UNIT_WORDS}|{_UNIT_LETTERS})\b(?![])])"
# A unit in a title: any text in brackets, or the last word of "time in hours" and "Units: days".
_UNIT_IN_TITLE = re.compile(
    rf"""
      \[ ([^][]+) \] | \( ([^()]+) \)
    | \b (?: {_TIME_WORDS} | ages? | units? ) \b \D*? (?: \bin\s | [:=/,] ) \s*
      ( {_UNIT_WORDS} | (?: {_UNIT_LETTERS} ) (?= \s* (?: [,;.] | and\b | $ ) ) ) \b
    """,
    re.VERBOSE | re.IGNORECASE,
)
# How many characters of a line an error quotes.
_QUOTED_LENGTH = 60


class Column(NamedTuple):
    """The column of the time, or that of the factor.

    Attributes:
        position: Its place in the table, from 0.
        name: Its name, or else "time" or "factor".
        unit: The unit that the file states, or an empty text.
        heading: Its whole heading.
    """

    position: int
    name: str
    unit: str
    heading: str


class UnitInTitle(NamedTuple):
    """A unit that a line above the header names: the line, the unit's text, and its meaning."""

    title: str
    text: str
    unit: Unit


def names_time(heading: Heading) -> bool:
    """Whether the name in a heading has a word for the time or for an age."""
    name = fold(heading.name)
    if re.search(_FACTOR_WORDS, name):
        return False
    if heading.name == "T":  # With a unit, it is a time only if that unit says so.
        return not heading.unit
    return re.search(rf"\b({_TIME_WORDS}|ages?)\b", name) is not None


def find_columns(table: Columns) -> tuple[Column, Column]:
    """The column of the time, and that of the factor.

    Raises:
        InputError: If the table has more than two columns of numbers, or its times are dates.
    """
    first, second = _columns_of_numbers(table)
    if _is_title([table.headings[first], table.headings[second]]):
        return Column(first, "time", "", ""), Column(second, "factor", "", "")
    if _likeness_to_time(table.headings[second]) > _likeness_to_time(table.headings[first]):
        first, second = second, first
    time = table.headings[first]
    factor = table.headings[second]

    time_unit = time.unit or _unit_in_name(time, factor)
    if re.search(_DATE_WORDS, fold(f"{time.name} {time.unit}")) and not _is_time(time_unit):
        raise InputError(
            f"the column {time.text!r} holds dates. Give the time since the start as a number, "
            "with its unit in the heading, as in time [day]"
        )
    if time_unit and re.search(_MULTIPLE, fold(time.name)):
        raise InputError(
            f"the heading {time.text!r} scales its unit in words. Write it as in time [kyr]"
        )
    return (
        Column(first, time.name or "time", time_unit, time.text),
        Column(second, factor.name or "factor", _unit_of_factor(factor), factor.text),
    )


def _columns_of_numbers(table: Columns) -> list[int]:
    """The positions of the two columns that are not notes."""
    positions = [
        position
        for position in range(len(table.headings))
        if any(map(numeral, table.texts(position)))
    ]
    for position, heading in enumerate(table.headings):
        advice = advice_on(table.texts(position)[0])
        is_needed = not any(names_time(table.headings[other]) for other in positions)
        if advice and is_needed and (names_time(heading) or position < positions[0]):
            raise InputError(f"{table.place(0)} must hold a time and a factor{advice}")
    if len(positions) == 3 and _counts_rows(table, positions[0]):
        return positions[1:]
    if len(positions) == 2:
        return positions

    crowded = max(table.rows, key=lambda row: sum(1 for cell in row.cells if numeral(cell)))
    raise InputError(
        f"{table.sheet.place(crowded)} must hold two numbers, a time and a factor, but reads "
        f"{table.sheet.text(crowded)[:_QUOTED_LENGTH]!r}. Delete any other columns of numbers. "
        "With decimal commas, separate the columns by semicolons"
    )


def _counts_rows(table: Columns, position: int) -> bool:
    """Whether a column is the unnamed index that pandas and R write before the named ones."""
    names = [heading.text for heading in table.headings]
    if names[position] or not all(names[position + 1 :]):
        return False
    texts = table.texts(position)
    return any(texts == [str(first + n) for n in range(len(texts))] for first in (0, 1))


def _is_title(headings: list[Heading]) -> bool:
    """Whether two headings are only the halves of a title, as in "Ramp, held for 10 days"."""

    def has_duration(heading: Heading) -> bool:
        return re.search(_DURATION, heading.text, re.IGNORECASE) is not None

    def is_sure(heading: Heading) -> bool:
        return names_time(heading) or (bool(heading.unit) and not has_duration(heading))

    return any(map(has_duration, headings)) and not any(map(is_sure, headings))


def _likeness_to_time(heading: Heading) -> tuple[bool, ...]:
    """The signs that a column is the time, the surest first."""
    name = fold(heading.name)
    return (
        heading.name != "T" and re.fullmatch(_TIME_WORDS, name) is not None,
        _is_time(heading.unit),
        names_time(heading) or says_age(heading.name, ""),
        re.match(rf"(cal )?({_UNIT_WORDS})\b|{_DATE_WORDS}", name) is not None,
    )


def _is_time(unit: str) -> bool:
    meaning = meaning_of(duration_of(unit)) if unit else None
    return meaning is not None and meaning.powers == Dimension.TIME.powers


def _unit_in_name(time: Heading, factor: Heading) -> str:
    """The unit in a name such as "hours" or "time_d", or else an empty text."""
    name = time.name.replace("_", " ")
    if word := re.search(rf"\b({_UNIT_WORDS})(?=\b|BP)", name, re.IGNORECASE):
        return word[1]

    # A header such as "h, %" is a row of units with no names above it.
    if names_time(time) or factor.text in ("-", "%", "1"):
        letters = re.search(rf"(?:^|[ -])({_UNIT_LETTERS})$", name)
        return letters[1] if letters else ""
    return ""


def _unit_of_factor(heading: Heading) -> str:
    if re.match(_PERCENT_WORDS, fold(heading.name)) and not heading.unit:
        return "%"
    # In "p/p0" and "load/max", what follows the slash is a part of the name.
    follows_slash = heading.text.endswith(f"/{heading.unit}")
    return "" if follows_slash and not meaning_of(heading.unit) else heading.unit


def has_remark(factor: Column) -> bool:
    """Whether its "unit" is unknown and may be a remark, as in "load (ramp)" or "level in lake"."""
    is_loosely_marked = factor.heading.endswith((f"({factor.unit})", f" in {factor.unit}"))
    return is_loosely_marked and meaning_of(factor.unit) is None


def units_in_titles(table: Columns) -> Iterator[UnitInTitle]:
    """The known units that the lines above the data name, apart from the header."""
    for title in table.titles:
        for match in _UNIT_IN_TITLE.finditer(title):
            text = next(filter(None, match.groups())).strip()
            unit = None if numeral(text) else meaning_of(text)
            if unit:
                yield UnitInTitle(title, text, unit)
