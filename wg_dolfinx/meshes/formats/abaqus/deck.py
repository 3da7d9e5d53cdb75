"""An Abaqus input file as a list of keyword blocks, with its included files in place.

The rules are those of "Input Syntax Rules" in the Abaqus manual.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import as_text
from wg_dolfinx.text import find_file

# The keywords that bear on the mesh, and their parameters. Either may be abbreviated.
_PARAMETERS = {
    "NODE": "NSET SYSTEM INPUT",
    "ELEMENT": "TYPE ELSET INPUT FILE OFFSET SOLIDELEMENTNUMBERING",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED INPUT",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED INPUT",
    "SURFACE": "NAME TYPE INTERNAL COMBINE CROP TRIM PROPERTY FILLETRADIUS REGIONTYPE DEFINITION "
    "NOOFFSET NOTHICK MAXRATIO SCALETHICK",
    "INCLUDE": "INPUT PASSWORD",
    "PART": "NAME",
    "INSTANCE": "NAME PART INSTANCE LIBRARY",
}
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
_KEYWORDS = (*_PARAMETERS, *GENERATORS, "HEADING", "SYSTEM", "ENDPART", "ENDINSTANCE")
_WITHOUT_VALUE = ("GENERATE", "INTERNAL", "UNSORTED", "CROP", "NOOFFSET", "NOTHICK")


@dataclass(frozen=True)
class Keyword:
    """A keyword, its parameters and its data lines. Names are in full, in capitals, unspaced."""

    name: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def option(self, name: str) -> str:
        """The value of a parameter that is required."""
        if not self.options.get(name):
            raise InputError(f"A *{self.name} line lacks {name}=.")
        return self.options[name]

    def rows(self) -> list[list[str]]:
        """The fields of each data line."""
        return [fields(line) for line in self.lines]


class Deck:
    """A job's input file.

    Attributes:
        keywords: Its blocks, in order.
        warnings: What may not be read as it was meant.
    """

    def __init__(self, path: Path) -> None:
        self.keywords: list[Keyword] = []
        self.warnings: list[str] = []
        self._job = path.parent
        text = self._read(path, ())
        last = self.keywords[-1].name if self.keywords else ""
        if last in ("ELEMENT", "NSET", "ELSET", "SURFACE") and text.rstrip(" \t")[-1:] != "\n":
            self.warnings.append("Its last line has no end, so it may be truncated.")

    def _read(self, path: Path, parents: tuple[Path, ...]) -> str:
        if path.resolve() in parents:
            raise InputError(f"{path.name} includes itself.")
        text = as_text(path.read_bytes())
        stripped = map(str.strip, reversed(text.split("\n")))
        pending = [line for line in stripped if line and not line.startswith("**")]
        while pending:
            line = pending.pop()
            if line[0] != "*":
                if self.keywords:
                    self.keywords[-1].lines.append(line)
                continue
            while pending and line[-1] == "," and _has_parameters(pending[-1]):
                line += pending.pop()
            keyword = self._keyword(line)
            if keyword.name != "INCLUDE":
                self.keywords.append(keyword)
            if keyword.name == "INCLUDE" or "INPUT" in keyword.options:
                self._read(self._find(keyword.option("INPUT"), path), (*parents, path.resolve()))
        return text

    def _find(self, name: str, including: Path) -> Path:
        """Abaqus looks from the job's folder. Other programs look from the including file's."""
        for folder in self._job, including.parent:
            try:
                if (found := find_file(folder, name)).is_file():
                    return found
            except InputError:
                continue
        raise InputError(f"The file {name}, which it includes, is missing.")

    def _keyword(self, line: str) -> Keyword:
        word, *entries = fields(line[1:]) or [""]
        names = completions(word, _KEYWORDS)
        name = names[0] if len(names) == 1 and len(_key(word)) > 2 else _key(word)
        options = {}
        for key, _, value in (entry.partition("=") for entry in entries if entry):
            if name not in _PARAMETERS:
                break
            known = completions(key, _PARAMETERS[name].split())
            if len(known) > 1:
                raise InputError(f"In `{line}`, {key} could be {' or '.join(known)}. Spell it out.")
            if known:
                options[known[0]] = value.strip()
            else:
                self.warnings.append(f"In `{line}`, {key} is no known parameter, and is ignored.")
        return Keyword(name, options)


def completions(word: str, names: Iterable[str]) -> list[str]:
    """The names that `word` spells out or, if there is none, those that it abbreviates."""
    key = _key(word)
    found = [name for name in names if name.startswith(key)]
    return [key] if key in found else found


def fields(line: str) -> list[str]:
    """A line's fields without their quotes. Blank ones are kept, except at the end."""
    parts = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    found = [part.replace('"', "").strip() for part in parts]
    while found and not found[-1]:
        found.pop()
    return found


def reals(row: list[str], count: int) -> list[float]:
    """The first fields as numbers, with Fortran's exponents. A blank or missing one is zero."""
    return [_real(entry) for entry in row[:count]] + [0.0] * (count - len(row))


def integer(entry: str) -> int:
    """A label or a count. A blank field is zero."""
    if entry.isdecimal():
        return int(entry)
    if not (value := _real(entry)).is_integer():
        raise InputError(f"It has {entry!r} where a whole number belongs.")
    return int(value)


def _real(entry: str) -> float:
    try:
        return float(entry or 0)
    except ValueError:
        spelled = re.sub(r"(?<=[\d.])(?:D|(?=[-+]))", "E", _key(entry))
    try:
        return float(spelled)
    except ValueError:
        advice = " Write out the values of *PARAMETER." if "<" in entry else ""
        raise InputError(f"It has {entry[:40]!r} where a number belongs.{advice}") from None


def _has_parameters(line: str) -> bool:
    """Whether a line goes on with the keyword line before it. Many files have a stray comma."""
    first = _key(line.partition(",")[0])
    return bool(re.match(r"[A-Z]\w*=", first) or (first and completions(first, _WITHOUT_VALUE)))


def _key(word: str) -> str:
    return "".join(word.split()).upper()
