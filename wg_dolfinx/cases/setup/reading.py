"""From a case file to a checked `Case`, or to one message with the file and the key."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.schema.keys import Context
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.text import read_text

_TOML_ADVICE = {
    "[“”‘’„]": 'Use straight quotes, "like these"',
    r"=\s*[-+]?\d+,\d": "A decimal comma is ambiguous here: write numbers with a point, as in 0.25",
    r'"[^"]*\\': "Write a path with / in place of \\",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side, as in 0.5",
    ";": "Separate a list's entries by commas, and start a comment with #",
    r"^\s*\[\s*(material|boundary|fault)\s*\]": "Repeated tables take two brackets: [[material]]",
    r"(^|[{,])\s*\w+( \w+)+\s*=|[^\x00-\x7f].*=": "A name with spaces or accents needs quotes",
    r"=\s*\[?[-+]?[\d.]+([eE][-+]?\d+)? +[^\W\d]": 'A unit needs quotes: "10 km"',
    r"=\s*[^\s\"'\[{]*[A-Za-z*^/(]": "Names and expressions need quotes",
    r"^[^=\[]*$": "Start a title or a comment with #",
}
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
        return validate_case(_toml(text), path.parent)


def validate_case(tables: dict[str, Any], folder: Path | None) -> Case:
    """Check the tables of a case.

    Args:
        tables: As TOML gives them, or as `Case.model_dump` does.
        folder: Where its files are. None for a case that a checkpoint stored: no file is read.

    Raises:
        InputError: For the first mistake, with its key.
    """
    try:
        return Case.model_validate(tables, context=Context(folder))
    except ValidationError as error:
        raise InputError(_describe(error.errors()[0])) from None


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets are nested too deeply") from None
    except ValueError as error:
        message = f"not valid TOML: {error}"
        if place := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(place[1]) - 1].strip()[:200]
        else:
            line = text.rstrip().rpartition("\n")[2][:200]
        code = line.partition("#")[0]
        advice = [f". {fix}" for pattern, fix in _TOML_ADVICE.items() if re.search(pattern, code)]
        raise InputError(f"{message}, in `{line}`{''.join(advice[:1])}") from None


def _describe(error: Any) -> str:
    # People count the entries of a list from 1.
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"]]
    key = "".join(parts).removeprefix(".")
    context = error.get("ctx", {})
    if error["type"] in _COMPLAINTS:
        complaint = _COMPLAINTS[error["type"]].format(**context)
    else:
        complaint = str(context.get("error", error["msg"]))
    return f"{key}: {complaint}" if key else complaint
