"""An Abaqus input file, or *deck*, as a list of keywords, with its included files in place.

A keyword line such as `*ELEMENT, TYPE=CPE4` has a keyword and its parameters. The data lines up to
the next keyword line belong to it. A line that starts with `**` is a comment. Keywords and
parameters may be abbreviated. The rules are those of "Input Syntax Rules" in the Abaqus manual.

Keywords are compared `normalised`: in capitals and without spaces. Those that do not bear on the
mesh are kept without their parameters, for the reader to skip. One that looks like a misspelling of
a keyword of the mesh is an error, since skipping it would lose a part of the mesh.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.formats.abaqus.fields import normalised, split_fields
from wg_dolfinx.meshes.formats.abaqus.misspellings import likely_keywords
from wg_dolfinx.meshes.formats.decoding import as_text
from wg_dolfinx.text import find_file

# The keywords whose parameters bear on the mesh, each with all the parameters that it may have.
_PARAMETERS = {
    "NODE": ["NSET", "SYSTEM", "INPUT"],
    "ELEMENT": ["TYPE", "ELSET", "INPUT", "FILE", "OFFSET", "SOLIDELEMENTNUMBERING"],
    "NSET": ["NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED", "INPUT"],
    "ELSET": ["ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED", "INPUT"],
    "SURFACE": [
        "NAME", "TYPE", "INTERNAL", "COMBINE", "CROP", "TRIM", "PROPERTY", "FILLETRADIUS",
        "REGIONTYPE", "DEFINITION", "NOOFFSET", "NOTHICK", "MAXRATIO", "SCALETHICK",
    ],
    "INCLUDE": ["INPUT", "PASSWORD"],
    "PART": ["NAME"],
    "INSTANCE": ["NAME", "PART", "INSTANCE", "LIBRARY"],
}  # fmt: skip
_PARAMETERS_WITHOUT_VALUE = ("GENERATE", "INTERNAL", "UNSORTED", "CROP", "NOOFFSET", "NOTHICK")
# The keywords that make nodes or elements from others.
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
_MESH_KEYWORDS = (*_PARAMETERS, *GENERATORS, "SYSTEM", "ENDPART", "ENDINSTANCE")
# The heading is read too, because it may tell which program wrote the file.
_KEYWORDS = (*_MESH_KEYWORDS, "HEADING")
# An abbreviation needs this many letters. A shorter one could stand for another of Abaqus's many
# keywords.
_SHORTEST_ABBREVIATION = 3
# A *label* is the number of a node or an element. A file that is cut off in a data line of one of
# these keywords may still be read, but wrongly, since the first digits of a label are a label too.
_KEYWORDS_THAT_LIST_LABELS = ("ELEMENT", "NSET", "ELSET", "SURFACE")


@dataclass(frozen=True)
class Keyword:
    """A keyword line with its data lines.

    Attributes:
        name: The keyword, in capitals and without spaces. It is in full if it bears on the mesh.
        parameters: The value of each parameter, which may be empty, by its full name in capitals.
        lines: The data lines. None of them is empty.
    """

    name: str
    parameters: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def required(self, parameter: str) -> str:
        """The value of a parameter that must be given."""
        if not self.parameters.get(parameter):
            raise InputError(f"A *{self.name} line lacks {parameter}=.")
        return self.parameters[parameter]

    def rows(self) -> list[list[str]]:
        """The fields of each data line. A line of commas alone has none."""
        return [split_fields(line) for line in self.lines]

    def filled_rows(self) -> list[list[str]]:
        """The fields of each data line that has any."""
        return [row for row in self.rows() if row]


class Deck:
    """A job's input file: the main file of an analysis. Making it reads that and all it includes.

    Attributes:
        keywords: Its keywords, in order.
        warnings: What may not be read as it was meant.

    Raises:
        InputError: If a keyword line has a mistake, or a file is missing or includes itself.
    """

    def __init__(self, path: Path) -> None:
        self.keywords: list[Keyword] = []
        self.warnings: list[str] = []
        self._job_folder = path.parent

        text = as_text(path.read_bytes())
        self._add_text(text, open_files=[path])

        ends_in_labels = self.keywords and self.keywords[-1].name in _KEYWORDS_THAT_LIST_LABELS
        if ends_in_labels and not text.rstrip(" \t").endswith("\n"):
            self.warnings.append("Its last line has no end, so it may be truncated.")

    def _add_text(self, text: str, open_files: list[Path]) -> None:
        """Add the text of the last of `open_files`, each of which includes the next."""
        stripped_lines = (line.strip() for line in text.split("\n"))
        pending = deque(line for line in stripped_lines if line and not line.startswith("**"))

        while pending:
            line = pending.popleft()
            if not line.startswith("*"):
                if self.keywords:  # Text before the first keyword is ignored.
                    self.keywords[-1].lines.append(line)
                continue

            advice = _advice_on_misspelling(line)
            if advice and not _is_harmless_remark(line, pending):
                place = _describe_line(line, text, open_files)
                raise InputError(f"{place}, `{line}`, has no known keyword. {advice}")

            # A keyword line may go on in the next lines.
            while pending and line.endswith(",") and _starts_with_parameter(pending[0]):
                line += pending.popleft()
            keyword = self._parse_keyword_line(line)

            # *INCLUDE adds no keyword, so the other file may go on with the data of the last one.
            if keyword.name != "INCLUDE":
                self.keywords.append(keyword)
            # On any other keyword, INPUT= names a file that holds its data lines.
            if keyword.name == "INCLUDE" or "INPUT" in keyword.parameters:
                self._include(keyword.required("INPUT"), open_files)

    def _include(self, name: str, open_files: list[Path]) -> None:
        path = self._find_included_file(name, including_file=open_files[-1])
        if any(path.resolve() == open_file.resolve() for open_file in open_files):
            raise InputError(f"{path.name} includes itself.")
        self._add_text(as_text(path.read_bytes()), [*open_files, path])

    def _find_included_file(self, name: str, including_file: Path) -> Path:
        # Abaqus looks from the job's folder. Other programs look from the including file's.
        for folder in (self._job_folder, including_file.parent):
            try:
                path = find_file(folder, name)
            except InputError:
                continue
            if path.is_file():
                return path
        raise InputError(f"The file {name}, which it includes, is missing.")

    def _parse_keyword_line(self, line: str) -> Keyword:
        fields = split_fields(line.removeprefix("*"))
        name = _keyword_name(fields[0]) if fields else ""
        if name not in _PARAMETERS:
            return Keyword(name, parameters={})

        parameters = {}
        for assignment in filter(None, fields[1:]):
            word, _, value = assignment.partition("=")
            candidates = completions(word, _PARAMETERS[name])
            if len(candidates) > 1:
                raise InputError(
                    f"In `{line}`, {word} could be {' or '.join(candidates)}. Spell it out."
                )
            if candidates:
                parameters[candidates[0]] = value.strip()
            else:
                self.warnings.append(f"In `{line}`, {word} is no known parameter, and is ignored.")
        return Keyword(name, parameters)


def completions(word: str, names: Iterable[str]) -> list[str]:
    """The one of `names` that `word` spells out or, if there is none, all that it abbreviates."""
    word = normalised(word)
    candidates = [name for name in names if name.startswith(word)]
    return [word] if word in candidates else candidates


def _keyword_name(word: str) -> str:
    """The keyword in full if it clearly is one that bears on the mesh, and else as it stands."""
    word = normalised(word)
    candidates = completions(word, _KEYWORDS)
    if len(candidates) == 1 and len(word) >= _SHORTEST_ABBREVIATION:
        return candidates[0]
    return word


def _advice_on_misspelling(line: str) -> str | None:
    """How to mend a keyword line whose keyword was probably meant to be one of the mesh's.

    It is `None` if the keyword is known, or is unlike all of the mesh's.
    """
    fields = split_fields(line.removeprefix("*"))
    written = fields[0] if fields else ""
    if _keyword_name(written) in _KEYWORDS:
        return None

    # With no comma, as in `*ELEMENT TYPE=CPE4`, the first parameter has become part of the keyword.
    before_value, has_value, _ = normalised(written).partition("=")
    for keyword, parameters in _PARAMETERS.items():
        if has_value and any(before_value == keyword + parameter for parameter in parameters):
            return f"Put a comma after *{keyword}."

    likely = likely_keywords(written, _MESH_KEYWORDS)
    if not likely:
        return None
    # Put back the space in *END PART and *END INSTANCE.
    spelt_out = [f"*{keyword}".replace("*END", "*END ") for keyword in likely]
    return f"Did you mean {' or '.join(spelt_out)}? If it is a comment, start it with **."


def _is_harmless_remark(line: str, following: deque[str]) -> bool:
    """Whether a line is a comment with one star, as `* Nodes` is, with no data below to lose."""
    has_data = bool(following) and not following[0].startswith("*")
    return line.startswith("* ") and "=" not in line and not has_data


def _describe_line(line: str, text: str, open_files: list[Path]) -> str:
    """Where a line first occurs in the last of the open files: "Line 7 of nodes.inp"."""
    number = 1 + [other.strip() for other in text.split("\n")].index(line)
    is_included = len(open_files) > 1  # The job's own file is named at the start of every error.
    return f"Line {number} of {open_files[-1].name}" if is_included else f"Line {number}"


def _starts_with_parameter(line: str) -> bool:
    """Whether a line continues the keyword line above it, and is not its first line of data.

    A final comma does not settle that, since many keyword lines end in one by mistake.
    """
    first_field = normalised(line.split(",")[0])
    if not first_field:
        return False
    is_assignment = re.match(r"[A-Z]\w*=", first_field)
    return bool(is_assignment or completions(first_field, _PARAMETERS_WITHOUT_VALUE))
