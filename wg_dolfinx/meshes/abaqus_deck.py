"""An Abaqus input file as a list of keyword blocks, with its included files in place."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import as_text

DEEPEST_INCLUDE = 8


@dataclass(frozen=True)
class Keyword:
    """A keyword in capitals and without spaces, its options, and the lines after it."""

    name: str
    options: dict[str, str]
    data: str

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise InputError(f"A *{self.name} line lacks {name}=.")
        return self.options[name]

    def rows(self) -> list[list[str]]:
        return [[_plain(entry) for entry in _entries(line)] for line in self.data.splitlines()]


def read_deck(path: Path) -> tuple[list[Keyword], bool]:
    """The keyword blocks, and whether the last line is complete."""
    text = _text(path, DEEPEST_INCLUDE)
    # A keyword line that ends in a comma goes on in the next, if that has more options.
    text = re.sub(r"(?m)^(\*.*,)\n(?=[A-Za-z][\w ]*=)", r"\1", text)
    keywords = [_keyword(*block.partition("\n")[::2]) for block in re.split(r"(?m)^\*", text)[1:]]
    for k, keyword in enumerate(keywords):
        if keyword.name in ("NODE", "ELEMENT", "NSET", "ELSET") and "INPUT" in keyword.options:
            data = _text(_beside(path, keyword.option("INPUT")), 0)
            keywords[k] = Keyword(keyword.name, keyword.options, data)
    return keywords, text.endswith("\n")


def _text(path: Path, depth: int) -> str:
    """The file without comments, blank lines and margins."""
    text = as_text(path.read_bytes())
    lines = [
        line for line in map(str.strip, text.split("\n")) if line and not line.startswith("**")
    ]
    for k, line in enumerate(lines):
        if line[0] == "*" and (keyword := _keyword(line[1:], "")).name == "INCLUDE":
            if depth == 0:
                raise InputError(f"{path.name} includes itself, or files are nested too deeply.")
            lines[k] = _text(_beside(path, keyword.option("INPUT")), depth - 1).rstrip("\n")
    return "\n".join(filter(None, lines)) + "\n" * text.rstrip(" \t").endswith("\n")


def _beside(path: Path, name: str) -> Path:
    included = path.parent / name.replace("\\", "/")
    if not included.is_file():
        raise InputError(f"The file {name}, which it includes, is missing.")
    return included


def _keyword(line: str, data: str) -> Keyword:
    name, *options = _entries(line) or [""]
    pairs = (option.partition("=") for option in options)
    return Keyword(_key(name), {_key(key): _plain(value) for key, _, value in pairs}, data)


def _entries(line: str) -> list[str]:
    return [entry for entry in re.findall(r'(?:"[^"]*"|[^,])+', line) if entry.strip()]


def _key(word: str) -> str:
    return "".join(word.split()).upper()


def _plain(word: str) -> str:
    return word.replace('"', "").strip()
