"""From a case file to a checked `Case`, or to one message that names the file and the key."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.schema.keys import Context
from wg_dolfinx.cases.setup.amplitude_units import settle_amplitude_units
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.text import read_text

# A message quotes at most this many characters of a faulty line.
_LONGEST_QUOTE = 200


class _Slip(NamedTuple):
    """A common mistake in TOML: a pattern that finds it in the faulty line, and how to mend it."""

    pattern: str
    advice: str


# The first that matches gives the advice. Above each is a line that it matches.
_COMMON_SLIPS = [
    # on = “top”
    _Slip("[“”‘’„]", 'Use straight quotes, "like these"'),
    # nu = 0,25
    _Slip(
        r"=\s*[-+]?\d+,\d",
        "A decimal comma is ambiguous here: write numbers with a point, as in 0.25",
    ),
    # file = "meshes\part.msh"
    _Slip(r'"[^"]*\\', "Write a path with / in place of \\"),
    # nu = .25, or E = 10.
    _Slip(r"(?<![\w.])\.\d|\d\.(?!\d)", "A decimal point needs a digit on each side, as in 0.5"),
    # traction = [1; 0]
    _Slip(";", "Separate a list's entries by commas, and start a comment with #"),
    # [material], for the second time
    _Slip(
        r"^\s*\[\s*(material|boundary|fault)\s*\]",
        "Repeated tables take two brackets: [[material]]",
    ),
    # deep well = [0, -2], or côté = [1, 1]
    _Slip(
        r"(^|[{,])\s*\w+( \w+)+\s*=|[^\x00-\x7f].*=",
        "A name with spaces or accents needs quotes",
    ),
    # end = 10 years
    _Slip(r"=\s*\[?[-+]?[\d.]+([eE][-+]?\d+)? +[^\W\d]", 'A unit needs quotes: "10 km"'),
    # pressure = 2*x
    _Slip(r"=\s*[^\s\"'\[{]*[A-Za-z*^/(]", "Names and expressions need quotes"),
    # My first case
    _Slip(r"^[^=\[]*$", "Start a title or a comment with #"),
]

# Our words for pydantic's types of error. The error's context fills in the braces.
_COMPLAINTS = {
    "missing": "is required",
    "list_type": "must be a list in square brackets",
    "dict_type": "must be a table, such as {{ name = [0, 0] }}",
    "string_type": "must be text in quotes",
    "too_short": "needs at least {min_length} value(s)",
    "too_long": "takes at most {max_length} values",
    "greater_than_equal": "must be at least {ge}",
    "less_than_equal": "is above the limit of {le}",
}


def read_case(path: Path) -> Case:
    """Read a case file and its data, and check all that can be checked without the mesh.

    Raises:
        InputError: For the first mistake, with the file and the key.
    """
    text = read_text(path)
    with named(str(path)):
        return validate_case(_parse_toml(text), path.parent)


def validate_case(tables: dict[str, Any], folder: Path | None) -> Case:
    """Check the tables of a case.

    Args:
        tables: As TOML gives them, or as `Case.model_dump` does.
        folder: Where the case's data files are. With None, as for a case that a checkpoint has
            stored, no file is read.

    Raises:
        InputError: For the first mistake, with its key.
    """
    context = Context(folder=folder)  # The validators of the tables share it.
    try:
        case = Case.model_validate(tables, context=context)
    except ValidationError as error:
        first_mistake = error.errors()[0]
        raise InputError(_describe_mistake(first_mistake)) from None
    settle_amplitude_units(case, context)
    return case


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets are nested too deeply") from None
    except ValueError as error:
        raise InputError(_describe_bad_toml(text, str(error))) from None


def _describe_bad_toml(text: str, parser_message: str) -> str:
    """The parser's message, with the faulty line, and with advice if the slip is a common one."""
    line = _faulty_line(text, parser_message)[:_LONGEST_QUOTE]
    message = f"not valid TOML: {parser_message}, in `{line}`"

    without_comment = line.partition("#")[0]
    for slip in _COMMON_SLIPS:
        if re.search(slip.pattern, without_comment):
            return f"{message}. {slip.advice}"
    return message


def _faulty_line(text: str, parser_message: str) -> str:
    line_number = re.search(r"at line (\d+)", parser_message)
    if line_number is None:  # The parser has stopped at the end of the text.
        return text.rstrip().split("\n")[-1]
    return text.split("\n")[int(line_number[1]) - 1].strip()


def _describe_mistake(mistake: ErrorDetails) -> str:
    """One of pydantic's errors in a user's terms, such as "time.end: is required"."""
    context = mistake.get("ctx", {})
    if mistake["type"] in _COMPLAINTS:
        complaint = _COMPLAINTS[mistake["type"]].format(**context)
    else:
        # What one of our own validators has raised, or else pydantic's words.
        complaint = str(context.get("error", mistake["msg"]))

    key = _key_at(mistake["loc"])
    return f"{key}: {complaint}" if key else complaint


def _key_at(location: tuple[int | str, ...]) -> str:
    """Turn ("material", 0, "mu") into "material[1].mu". People count a list's entries from 1."""
    key = ""
    for step in location:
        key += f"[{step + 1}]" if isinstance(step, int) else f".{step}"
    return key.removeprefix(".")
