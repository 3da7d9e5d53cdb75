"""Tables for LaTeX. A file compiles by itself, or gives its bare table to a document."""

from __future__ import annotations

import re
import unicodedata
from pathlib import Path

from wg_dolfinx.storage import replace_file
from wg_dolfinx.verification.layout import Lines

# The titles of columns, where they differ from those on a terminal.
_TITLES = {
    "k": "$k$",
    "M": "$M$",
    "h": "$h$",
    "dt": r"$\Delta t$",
    "lam": r"$\lambda$",
    "num_cells": "cells",
    "stress": r"$\|\sigma - \sigma_h\| / \|\sigma\|$",
    "velocity": r"$\|v - v_0\| / \|v\|$",
    "strain": r"$\|\varepsilon(v - v_0)\| / \|\varepsilon(v)\|$",
    "order(M)": "order in $h$",
    "order(h)": "order in $h$",
    "order(dt)": r"order in $\Delta t$",
}
# LaTeX sets \@nodocument to \relax when a document begins. If none has, the file begins its own.
_OPENING = r"""% Compile this file, or \input it where the table belongs.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\endofstudytable{}
\else
  \documentclass{article}
  \usepackage[paperwidth=WIDTHem, paperheight=HEIGHTem, margin=2em]{geometry}
  \pagestyle{empty}
  \def\endofstudytable{\end{document}}
  \begin{document}
  \centering
\fi"""
# The page of a table that is compiled by itself, in ems: room for each character of its widest
# cells, for each column's padding or a title in symbols, for each line, and for the margins.
_CHARACTER_WIDTH = 0.55
_COLUMN_PADDING = 3.5
_LINE_HEIGHT = 1.5
_MARGINS = 6

_SPECIAL_CHARACTERS = "\\{}$&#^_%~"
# The accents that the basic typewriter font has, by their combining characters.
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}


def write_latex(path: Path, lines: Lines) -> None:
    """Replace a file with a table. Its column "mesh" may hold any text, and the others numbers."""
    header, *body = lines
    alignment = "".join("l" if name == "mesh" else "r" for name in header)
    text_width = sum(
        max(len(_spelled_out(cell)) for cell in column) for column in zip(*lines, strict=True)
    )
    width = _CHARACTER_WIDTH * text_width + _COLUMN_PADDING * len(header) + _MARGINS
    height = _LINE_HEIGHT * len(lines) + _MARGINS

    source = [_OPENING.replace("WIDTH", f"{width:.0f}").replace("HEIGHT", f"{height:.0f}")]
    source.append(r"{\renewcommand{\arraystretch}{1.2}%")  # Exponents would touch the rules.
    source += [rf"\begin{{tabular}}{{{alignment}}}", r"\hline"]
    source += [" & ".join(map(_title, header)) + r" \\", r"\hline"]
    for line in body:
        cells = [
            _verbatim(cell) if name == "mesh" else _number(cell)
            for name, cell in zip(header, line, strict=True)
        ]
        source.append(" & ".join(cells) + r" \\")
    source += [r"\hline", r"\end{tabular}}%", r"\endofstudytable", ""]
    replace_file(path, "\n".join(source).encode("ascii"))


def _title(name: str) -> str:
    if name.endswith("_s"):
        return f"{name.removesuffix('_s')} (s)"
    return _TITLES.get(name, name)


def _number(text: str) -> str:
    """A number as Python prints it, a percentage or a dash."""
    if text == "-":
        return "--"
    if scientific := re.fullmatch(r"(.+)e([-+]\d+)", text):
        text = rf"{scientific[1]} \times 10^{{{int(scientific[2])}}}"
    return "$" + text.replace("%", r"\%") + "$"


def _spelled_out(text: str) -> str:
    """The text, with each character that basic LaTeX cannot print as its code, such as <U+7F51>."""
    characters = []
    for character in unicodedata.normalize("NFC", text):
        letter, marks = _letter_and_marks(character)
        is_plain = character.isascii() and character.isprintable()
        is_accented = letter.isascii() and letter.isalpha() and marks in _ACCENTS
        characters.append(character if is_plain or is_accented else f"<U+{ord(character):04X}>")
    return "".join(characters)


def _verbatim(text: str) -> str:
    """Any text, such as a file's name, in the typewriter font."""
    pieces = []
    for character in _spelled_out(text):
        letter, marks = _letter_and_marks(character)
        if marks:
            pieces.append(f"\\{_ACCENTS[marks]}{{{letter}}}")
        elif character == " ":
            pieces.append("~")
        elif character in _SPECIAL_CHARACTERS:
            pieces.append(rf"\symbol{{{ord(character)}}}")
        elif character == "`":  # It would form a ligature with a ! or a ? before it.
            pieces.append("{}`")
        else:
            pieces.append(character)
    return rf"\texttt{{{''.join(pieces)}}}"


def _letter_and_marks(character: str) -> tuple[str, str]:
    """A character without its accents, and those as combining characters."""
    parts = unicodedata.normalize("NFD", character)
    return parts[0], parts[1:]
