"""A temperature or a frequency that is written in words, and holds for many rows.

Such a *setting* stands in the title of a block, as "Sweep (30 °C)", in the name of a sheet, or in
the headings of some columns, as "E'(1 Hz)/MPa". A `Source` is one table of a file.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.logarithms import reworded
from wg_dolfinx.fitting.roles import NO_ROLE, role_of
from wg_dolfinx.fitting.sources import HIDDEN, Source
from wg_dolfinx.fitting.sweeps import is_steady
from wg_dolfinx.tables.headings import Heading
from wg_dolfinx.text import quoted

_NUMBER = r"(?<![\d.])(?P<sign>[-−–+]|minus[ _]?)?(?P<digits>\d+(?:[.,]\d+)?)"
_DEGREES = r"[°º˚] ?[CcF]|℃|℉|deg(?:rees?)?[ _]?[CF]|[CKF]"
_UNIT_ENDS = r"(?![^\W_]|/min|/s\b)"  # Not "3 K/min", nor "2 Cycles".
_PATTERNS = {
    "temperature": re.compile(rf"{_NUMBER}[\s_;,\[(]*(?P<unit>{_DEGREES}){_UNIT_ENDS}"),
    "frequency": re.compile(rf"{_NUMBER}[ _]?(?P<unit>[mk]?Hz|rad/s){_UNIT_ENDS}"),
}
# "T = 25" and "Temperature [°C]: 25".
_NAMED_TEMPERATURE = re.compile(
    rf"""(?x) \b (?: T(?=\s*[=:\[(]) | (?i:temp(?:erature?)?)\b\.? ) \s*
    (?: [\[(] (?P<unit>{_DEGREES}) [\])] )? [\s=:;,]* {_NUMBER}"""
)
# "25" and "T25", which are temperatures only if the user says so.
_BARE_NUMBER = re.compile(rf"^T?[ _]?{_NUMBER}(?P<unit>)$")
# What is left of "E'(1 Hz)" or "G' at 20 °C" once the setting is cut out. "\0" marks its place.
_AROUND_SETTING = re.compile(r"[\s_,]*(?:[(\[]\s*(?:\w\s*=\s*)?\0\s*[)\]]|(?:@|\bat\b)?\s*\0)")


class Setting(NamedTuple):
    """A value for a `role`, "temperature" or "frequency". The text of its unit may be empty."""

    role: str
    value: float
    unit: str


class Block(NamedTuple):
    """A table, and the settings that hold for all its rows."""

    source: Source
    settings: tuple[Setting, ...] = ()


def split_by_headings(source: Source) -> list[Block]:
    """One block for each setting in the headings, with its own columns and those that have none."""
    columns_of: dict[Setting, dict[int, Heading]] = {}
    for position, heading in enumerate(source.headings):
        for role, pattern in _PATTERNS.items():
            match = pattern.search(heading.text)
            if match is None:
                continue
            plain = reworded(heading, _AROUND_SETTING.sub("", heading.text.replace(match[0], "\0")))
            if role_of(plain) not in (NO_ROLE, role):
                columns_of.setdefault(_setting(role, match), {})[position] = plain
                break
    if not columns_of:
        return [Block(source)]

    shared = list(source.headings)
    for columns in columns_of.values():
        for position in columns:
            shared[position] = HIDDEN

    blocks = []
    for setting, columns in columns_of.items():
        headings = [columns.get(position, heading) for position, heading in enumerate(shared)]
        # The settings may take turns, so that each fills only some of the rows.
        rows = np.flatnonzero(~np.isnan(source.values(list(columns))).all(axis=0))
        if len(rows):
            blocks.append(Block(replace(source, headings=headings).only(rows), (setting,)))
    return blocks


def temperatures_in_titles(sources: Sequence[Source], bare_numbers: bool) -> list[Setting] | None:
    """The temperature of each of several tables, or None if no title has one of its own.

    Args:
        sources: The tables.
        bare_numbers: Whether a title that is only a number counts.

    Raises:
        InputError: If a table has no temperature, or several.
    """
    # A title that every table has cannot tell them apart.
    shared = set.intersection(*(set(source.titles) for source in sources))
    found = [
        [
            (_wording(title), setting)
            for title in source.titles
            if title not in shared
            for setting in _temperatures_in(title, bare_numbers)
        ]
        for source in sources
    ]
    if not any(found):
        return None

    # The first table also has the file's own header above it, which may speak of other
    # temperatures. So a line that is worded alike for every table is preferred.
    usual = set.intersection(*({wording for wording, _ in own} for own in found))
    temperatures = []
    for source, own in zip(sources, found, strict=True):
        settings = [setting for wording, setting in own if wording in usual or not usual]
        values = np.array([setting.value for setting in settings])
        if not settings or not is_steady(values):
            what = quoted([f"{value:g}" for value in values]) or "none"
            raise InputError(
                f"each block needs one temperature, but the titles above {source.name_of_row(0)} "
                f"give {what}. Write one there, as in '25 °C', or add a column of temperatures"
            )
        temperatures.append(settings[-1])
    return temperatures


def _temperatures_in(title: str, bare_numbers: bool) -> list[Setting]:
    patterns = [_PATTERNS["temperature"], _NAMED_TEMPERATURE]
    if bare_numbers:
        patterns.append(_BARE_NUMBER)
    for pattern in patterns:
        if matches := list(pattern.finditer(title)):
            return [_setting("temperature", match) for match in matches]
    return []


def _wording(title: str) -> str:
    return re.sub(_NUMBER, "", title)


def _setting(role: str, match: re.Match[str]) -> Setting:
    """Read a match of one of the patterns. Raises an `InputError` if its sign is in doubt."""
    value = float(match["digits"].replace(",", "."))
    unit = match["unit"] or ""
    may_be_negative = role == "temperature" and unit != "K"
    if may_be_negative:
        if _has_unclear_sign(match):
            raise InputError(
                f"cannot tell whether {match.string!r} means {value:g} or -{value:g} degrees. "
                f"Write it after a space, as in 'Sweep -{value:g} C' or 'Sweep {value:g} C'"
            )
        if match["sign"] not in (None, "+"):
            value = -value
    return Setting(role, value, unit.replace("c", "C"))


def _has_unclear_sign(match: re.Match[str]) -> bool:
    """Whether a minus may be a hyphen, as in "Sweep-20C", or a letter a minus, as in "m20C"."""
    before = match.string[: match.start("sign" if match["sign"] else "digits")]
    last_word = re.split(r"[\W_]", before)[-1]  # It is empty unless it touches the number.
    if match["sign"] in (None, "+"):
        return last_word.lower() in ("m", "n", "neg", "tm", "tn")
    return last_word not in ("", "T")
