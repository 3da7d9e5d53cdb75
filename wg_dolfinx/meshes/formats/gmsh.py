"""Gmsh's .msh files, in versions 2.2 and 4.1, as text or binary.

The layout is that of "MSH file format" in Gmsh's reference manual. meshio's reader is not used,
because it loses groups that overlap or share a name, and sections that are repeated.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import SHAPES, Contents, as_numbers, as_text, joined_up
from wg_dolfinx.polytopes.rings import Floats, Indices

_HEADER = re.compile(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s+([48])[ \t\r]*\n")
# For each shape, the number of nodes of each of Gmsh's element types.
_NODES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}
    | {42: 28, 43: 36, 44: 45, 45: 55, 46: 66},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 40: 16, 41: 20, 37: 25, 38: 36}
    | {47: 49, 48: 64, 49: 81, 50: 100, 51: 121},
    "tetrahedron": {4: 4, 11: 10, 137: 16, 29: 20, 32: 22, 33: 28, 30: 35, 31: 56}
    | {71: 84, 72: 120, 73: 165, 74: 220, 75: 286},
    "pyramid": {7: 5, 19: 13, 14: 14, 125: 21, 118: 30, 119: 55},
    "prism": {6: 6, 18: 15, 13: 18, 111: 24, 112: 33, 90: 40, 91: 75}
    | {106: 126, 107: 196, 108: 288, 109: 405, 110: 550},
    "hexahedron": {5: 8, 17: 20, 12: 27, 99: 32, 100: 44, 92: 64, 93: 125, 94: 216}
    | {95: 343, 96: 512, 97: 729, 98: 1000},
}
_TYPES = {code: (shape, size) for shape, sizes in _NODES.items() for code, size in sizes.items()}

type _ByteOrder = Literal["", "<", ">"]
# A shape, a row of node tags for each element, and the rows that are in each physical group.
type _Elements = tuple[str, Indices, dict[int, NDArray | slice]]


def read_gmsh(path: Path) -> Contents:
    """Read the nodes, elements and physical groups of every section of the file."""
    raw = path.read_bytes()
    if not ((header := _HEADER.search(raw)) and header[2] == b"1"):
        raw = re.sub(r"(?m)^\s+", "", as_text(raw)).encode()
    if not (header := _HEADER.search(raw)):
        raise InputError(
            "It has no $MeshFormat section: it is truncated, or not a Gmsh mesh. Convert an Ansys "
            "mesh with `meshio convert --input-format ansys`."
        )
    version = header[1].decode()
    if version != "4.1" and not version.startswith("2"):
        raise InputError(f"It has Gmsh's format {version}. Save it in format 4.1 or 2.2.")
    # A binary file shows its byte order by the way it writes the number 1.
    order: _ByteOrder = (
        "" if header[2] == b"0" else "<" if raw[header.end() :][:1] == b"\1" else ">"
    )
    sections = _sections(raw)
    if sections["PartitionedEntities"]:
        raise InputError("It is partitioned. Save it from Gmsh in one piece.")
    if sections["ParametricNodes"]:
        raise InputError("It has parametric nodes. Save it in format 4.1.")
    if not (sections["Nodes"] and sections["Elements"]):
        raise InputError("It has no nodes or no elements: it is truncated, or was never meshed.")

    def streams(name: str) -> Iterator[_Stream]:
        for body in sections[name]:
            stream = _Stream(name, body, order, int(header[3]))
            yield stream
            stream.check_end()

    if version == "4.1":
        physical = dict(entry for stream in streams("Entities") for entry in _entities(stream))
        nodes = [block for stream in streams("Nodes") for block in _nodes_4(stream)]
        elements = [b for stream in streams("Elements") for b in _elements_4(stream, physical)]
    else:
        nodes = [_nodes_2(stream) for stream in streams("Nodes")]
        elements = [block for stream in streams("Elements") for block in _elements_2(stream)]
    return _assembled(nodes, elements, as_text(b"".join(sections["PhysicalNames"])))


def _sections(raw: bytes) -> defaultdict[str, list[bytes]]:
    """The bodies of the sections of each name. Any section may be repeated."""
    sections, opening, at = defaultdict(list), re.compile(rb"\$(\w+)[ \t\r]*(?:\n|\Z)"), 0
    while start := opening.search(raw, at):
        name, end = start[1].decode(), raw.find(b"$End" + start[1], start.end())
        if end >= 0:
            sections[name].append(raw[start.end() : end])
        elif not name.startswith("End"):
            raise InputError(f"It is truncated: its ${name} section has no end.")
        at = max(end + 4, start.end())
    return sections


@dataclass
class _Stream:
    """The numbers of a section, one after another. `order` is the byte order, or empty for text."""

    name: str
    body: bytes
    order: _ByteOrder
    size_bytes: int
    at: int = 0

    def __post_init__(self) -> None:
        self._numbers = np.empty(0) if self.order else as_numbers(self.body.decode())

    def take(self, kind: str, count: int) -> NDArray:
        """The next numbers. A binary file stores them as the NumPy type `kind`."""
        width = np.dtype(kind).itemsize if self.order else 1
        start, self.at = self.at, self.at + int(count) * width
        if not start <= self.at <= len(self.body if self.order else self._numbers):
            raise InputError(f"It is damaged: its ${self.name} section holds less than it counts.")
        if self.order:
            return np.frombuffer(self.body, np.dtype(kind).newbyteorder(self.order), count, start)
        return self._numbers[start : self.at]

    def ints(self, count: int) -> Indices:
        return self.take("i4", count).astype(np.int64)

    def sizes(self, count: int) -> Indices:
        return self.take(f"u{self.size_bytes}", count).astype(np.int64)

    def count_line(self) -> int:
        """The count that starts a section of format 2.2. It is text in a binary file too."""
        if not self.order:
            return int(self.ints(1)[0])
        self.at = self.body.index(b"\n") + 1
        return int(self.body[: self.at])

    def check_end(self) -> None:
        if len(self.body[self.at :].strip() if self.order else self._numbers[self.at :]):
            raise InputError(f"It is damaged: its ${self.name} section holds more than it counts.")


def _entities(stream: _Stream) -> Iterator[tuple[tuple[int, int], list[int]]]:
    """The dimension and tag of each geometrical entity, and its physical tags."""
    for dim, count in enumerate(stream.sizes(4)):
        for _ in range(count):
            tag = int(stream.ints(1)[0])
            stream.take("f8", 6 if dim else 3)  # Its bounding box.
            yield (dim, tag), stream.ints(stream.sizes(1)[0]).tolist()
            if dim:
                stream.ints(stream.sizes(1)[0])  # The entities that bound it.


def _nodes_4(stream: _Stream) -> Iterator[tuple[Indices, Floats]]:
    for _ in range(stream.sizes(4)[0]):
        (dim, _, parametric), count = stream.ints(3), stream.sizes(1)[0]
        width = 3 + dim * bool(parametric)
        yield stream.sizes(count), stream.take("f8", count * width).reshape(count, width)[:, :3]


def _elements_4(stream: _Stream, physical: dict[tuple[int, int], list[int]]) -> Iterator[_Elements]:
    for _ in range(stream.sizes(4)[0]):
        (dim, entity, code), count = stream.ints(3).tolist(), stream.sizes(1)[0]
        shape, size = _type(code)
        rows = stream.sizes(count * (1 + size)).reshape(count, 1 + size)
        yield shape, rows[:, 1:], dict.fromkeys(physical.get((dim, entity), []), slice(None))


def _nodes_2(stream: _Stream) -> tuple[Indices, Floats]:
    count = stream.count_line()
    if stream.order:
        records = stream.take("i4,(3,)f8", count)
        return records["f0"].astype(np.int64), records["f1"]
    rows = stream.take("f8", 4 * count).reshape(count, 4)
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _elements_2(stream: _Stream) -> Iterator[_Elements]:
    for code, run in groupby(_records_2(stream), key=lambda record: record[0]):
        records = list(run)
        tags = np.array([tag for _, tag, _ in records])
        groups: dict = {int(tag): tags == tag for tag in np.unique(tags) if tag}
        yield _type(code)[0], np.array([nodes for _, _, nodes in records], np.int64), groups


def _records_2(stream: _Stream) -> Iterator[tuple[int, int, NDArray]]:
    """The type, the physical tag and the nodes of each element."""
    left = stream.count_line()
    while left > 0:
        # Text gives the type on each line. Binary gives it once for a run of elements.
        head = stream.ints(3).tolist()
        code, count, tags = head if stream.order else (head[1], 1, head[2])
        skip, left = bool(stream.order), left - count
        for _ in range(count):
            row = stream.take("i4", skip + tags + _type(code)[1])
            yield code, int(row[+skip]) if tags else 0, row[skip + tags :]


def _type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise InputError(f"Gmsh's element type {code} is not supported. Mesh at first order.")
    return _TYPES[code]


def _assembled(
    nodes: list[tuple[Indices, Floats]], elements: list[_Elements], names: str
) -> Contents:
    labels = joined_up([tags for tags, _ in nodes])
    order = np.argsort(labels, kind="stable")
    contents = Contents(np.vstack([np.empty((0, 3)), *(x for _, x in nodes)]))
    contents.advice = (
        "Gmsh saves only the elements of physical groups, so put every surface or volume in one."
    )
    ordered, members = labels[order], defaultdict(list)
    for shape, rows, groups in elements:
        found = np.searchsorted(ordered, rows, side="right") - 1
        for label in rows[ordered[found] != rows][:1]:
            raise InputError(f"An element uses node {label}, which is not defined.")
        numbers = contents.add(shape, order[found])
        for tag, which in groups.items():
            if len(numbers):
                members[SHAPES[shape][0], abs(tag)].append(numbers[which])
    lines = re.findall(r'(?m)^(\d)\s+(\d+)\s+"(.*)"', names)
    name_of = {(int(dim), int(tag)): name.strip() for dim, tag, name in lines}
    for (dim, tag), parts in sorted(members.items()):
        contents.name(name_of.get((dim, tag)), tag, joined_up(parts))
    return contents
