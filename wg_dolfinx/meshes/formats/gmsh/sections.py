"""The sections of a .msh file, and the numbers in each, whether it is text or binary.

A section runs from a line `$Name` to a line `$EndName`, and any section may be repeated. The lines
that frame it are text in a binary file too.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.formats.decoding import as_numbers, as_text

_HEADER = re.compile(
    rb"\$MeshFormat\s+(?P<version>[\d.]+)\s+(?P<is_binary>[01])\s+(?P<size_bytes>[48])[ \t\r]*\n"
)
_SECTION_START = re.compile(rb"\$(?P<name>\w+)[ \t\r]*(?:\n|\Z)")
_END_PREFIX = b"$End"


@dataclass(frozen=True)
class Encoding:
    """How a file stores its numbers.

    Attributes:
        is_binary: Whether they are binary. If they are text, the other attributes do not matter.
        byte_order: As NumPy writes it.
        size_bytes: The width of C's `size_t`, in which version 4 stores counts and labels.
    """

    is_binary: bool
    byte_order: Literal["<", ">"]
    size_bytes: int


class MshFile:
    """A file that is cut into its sections.

    Attributes:
        version: "4.1", or one that starts with "2".
        encoding: How its numbers are stored.
        bodies: For any name, the bytes inside each section of that name.
    """

    def __init__(self, path: Path) -> None:
        raw = path.read_bytes()
        header = _HEADER.search(raw)
        if header is None or header["is_binary"] == b"0":
            # Text may be in any encoding, and have indented or empty lines.
            raw = re.sub(r"(?m)^\s+", "", as_text(raw)).encode()
            header = _HEADER.search(raw)
        if header is None:
            raise InputError(
                "It has no $MeshFormat section: it is truncated, or not a Gmsh mesh. Convert an "
                "Ansys mesh with `meshio convert --input-format ansys`, which needs "
                "`pip install meshio`."
            )

        self.version = header["version"].decode()
        if self.version != "4.1" and not self.version.startswith("2"):
            raise InputError(f"It has Gmsh's format {self.version}. Save it in format 4.1 or 2.2.")

        # After its header, a binary file shows its byte order by the way it writes the number 1.
        is_little_endian = raw.startswith(b"\1", header.end())
        self.encoding = Encoding(
            is_binary=header["is_binary"] == b"1",
            byte_order="<" if is_little_endian else ">",
            size_bytes=int(header["size_bytes"]),
        )
        self.bodies = _section_bodies(raw)

    def sections(self, name: str) -> Iterator[Section]:
        """Each section of this name, ready to be read from its start."""
        for body in self.bodies[name]:
            yield Section(name, body, self.encoding)


def _section_bodies(raw: bytes) -> defaultdict[str, list[bytes]]:
    """By name, the bytes between the first and the last line of each section."""
    bodies = defaultdict(list)
    position = 0
    while start := _SECTION_START.search(raw, position):
        name = start["name"].decode()
        end = raw.find(_END_PREFIX + start["name"], start.end())
        if end >= 0:
            bodies[name].append(raw[start.end() : end])
            position = end + len(_END_PREFIX)  # The name that follows has no $, so is skipped.
        elif name.startswith("End"):
            position = start.end()  # A spare end line does no harm.
        else:
            raise InputError(f"It is truncated: its ${name} section has no end.")
    return bodies


class Section:
    """Hands out the numbers of one section, one after another.

    Ask for them in the order and with the types that the format lays down, and then `check_end`.
    Asking for more than there are raises `InputError`.

    Attributes:
        is_binary: Whether the file is binary.
    """

    def __init__(self, name: str, body: bytes, encoding: Encoding) -> None:
        self.is_binary = encoding.is_binary
        self._name = name
        self._body = body
        self._encoding = encoding
        self._text_numbers = np.empty(0) if self.is_binary else as_numbers(body.decode())
        # Both count bytes in a binary file, and numbers in a text file.
        self._position = 0
        self._length = len(body) if self.is_binary else len(self._text_numbers)

    def take(self, binary_type: str, count: int) -> NDArray:
        """The next numbers: of the NumPy type `binary_type`, or from a text file as floats."""
        if not self.is_binary:
            start = self._advance(count)
            return self._text_numbers[start : self._position]
        dtype = np.dtype(binary_type).newbyteorder(self._encoding.byte_order)
        start = self._advance(count * dtype.itemsize)
        return np.frombuffer(self._body, dtype, count, start)

    def doubles(self, count: int) -> Floats:
        """The next numbers, which the format declares as `double`."""
        return self.take("f8", count)

    def ints(self, count: int) -> Indices:
        """The next numbers, which the format declares as `int`."""
        return self.take("i4", count).astype(np.int64)

    def sizes(self, count: int) -> Indices:
        """The next numbers, which the format declares as `size_t`."""
        return self.take(f"u{self._encoding.size_bytes}", count).astype(np.int64)

    def size(self) -> int:
        """The next number, which the format declares as `size_t`."""
        return int(self.sizes(1)[0])

    def opening_count(self) -> int:
        """The count on the first line of a section of version 2, which is always text.

        Call it before any other number is taken.
        """
        if not self.is_binary:
            return int(self.ints(1)[0])
        self._position = self._body.index(b"\n") + 1
        return int(self._body[: self._position])

    def check_end(self) -> None:
        """Refuse a section in which some numbers are left over."""
        if self.is_binary:
            has_more = bool(self._body[self._position :].strip())
        else:
            has_more = self._position < self._length
        if has_more:
            raise InputError(f"It is damaged: its ${self._name} section holds more than it counts.")

    def _advance(self, distance: int) -> int:
        """Move on, and return the position before the move."""
        start = self._position
        self._position += distance
        if not start <= self._position <= self._length:
            raise InputError(f"It is damaged: its ${self._name} section holds less than it counts.")
        return start
