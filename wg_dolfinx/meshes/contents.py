"""What a mesh file holds, in one form for every format."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes.rings import Floats, Indices, Rings
from wg_dolfinx.text import decode

# Each shape's dimension and corners. Every format lists an element's corners first.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quadrilateral": (2, 4),
    "polygon": (2, None),
    "tetrahedron": (3, 4),
    "pyramid": (3, 5),
    "prism": (3, 6),
    "hexahedron": (3, 8),
    "polyhedron": (3, None),
}


@dataclass(frozen=True)
class Block:
    """Elements of one shape: a row of corners for each, or a polyhedron's list of faces."""

    shape: str
    elements: NDArray | Sequence
    numbers: Indices
    curved: bool

    @property
    def dim(self) -> int:
        """The dimension of the shape."""
        return SHAPES[self.shape][0]


@dataclass(frozen=True)
class Members:
    """The numbers of a group's elements or nodes. `outside` keeps only facets on the boundary."""

    name: str
    tag: int | None
    numbers: Indices
    outside: bool = False


@dataclass
class Contents:
    """Nodes, elements of any dimension numbered in the file's order, and groups of either.

    Attributes:
        points: A row of 2 or 3 coordinates for each node.
        blocks: The elements.
        groups: The groups of elements.
        node_sets: The groups of nodes.
        warnings: What the user should know about how the file was read.
        in_pieces: Whether the file is in pieces, which repeat the nodes that they share.
        axisymmetric: Whether the cells are the section of a body of revolution.
        advice: The usual cure, in this format, for a file that lacks the body's cells.
        not_fingerprinted: The names of groups that the fingerprint leaves out.
        count: The number of elements.
    """

    points: Floats
    blocks: list[Block] = field(default_factory=list)
    groups: list[Members] = field(default_factory=list)
    node_sets: list[Members] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    in_pieces: bool = False
    axisymmetric: bool = False
    advice: str = "Export the cells of the body too."
    not_fingerprinted: set[str] = field(default_factory=set)
    count: int = 0

    def add_points(self, points: Floats) -> None:
        """Add nodes after those that there are."""
        parts = [self.points, points] if len(self.points) else [points]
        width = max(part.shape[1] for part in parts)
        self.points = np.vstack([np.pad(x, [(0, 0), (0, width - x.shape[1])]) for x in parts])

    def add(self, shape: str, nodes: NDArray | Sequence, numbers: Indices | None = None) -> Indices:
        """Add elements of one of the `SHAPES`, and return their numbers."""
        curved = False
        if shape != "polyhedron":
            nodes = np.asarray(nodes, dtype=np.int64)
            corners = SHAPES[shape][1] or nodes.shape[1]
            if nodes.shape[1] < corners:
                raise InputError(f"A {shape} has {nodes.shape[1]} nodes, but needs {corners}.")
            curved, nodes = nodes.shape[1] > corners, nodes[:, :corners]
        if numbers is None:
            numbers = self.count + np.arange(len(nodes))
        self.count += len(nodes)
        if len(nodes):
            self.blocks.append(Block(shape, nodes, numbers, curved))
        return numbers

    def add_sides(self, corners: NDArray, sides: Sequence[int]) -> Indices:
        """Add one side of each element, as an element of its own."""
        return self.add("line" if len(sides) == 2 else "polygon", corners[:, sides])

    def name(self, name: str | None, tag: int | None, numbers: ArrayLike) -> None:
        """Add a group of elements. One with no name goes by its tag."""
        self.groups.append(Members(name or str(tag), tag, np.asarray(numbers, dtype=np.int64)))

    def facets(self, dim: int) -> tuple[Rings, Indices]:
        """The elements that could be facets of a mesh of this dimension, and their numbers."""
        blocks = [block for block in self.blocks if block.dim == dim - 1]
        rings = Rings.concatenate(Rings.from_lists(block.elements) for block in blocks)
        return rings, joined_up([block.numbers for block in blocks])


def faces_at(stream: Indices, at: int) -> tuple[list[Indices], int]:
    """A polyhedron stored as its number of faces and each face's size and nodes, and its end."""
    faces, count, at = [], int(stream[at]), at + 1
    for _ in range(min(count, len(stream))):
        faces.append(stream[at + 1 : at + 1 + stream[at]])
        at += 1 + max(int(stream[at]), 0)
    return faces, at


def as_numbers(text: str) -> Floats:
    """The numbers in a text, between white space."""
    parts = re.findall(r"(?s).{1,1000000}\S*", text)  # A list of all words would fill the memory.
    try:
        return np.concatenate([[], *(np.array(part.split(), dtype=float) for part in parts)])
    except ValueError as error:
        word = str(error).partition(": ")[2][:40]
        raise InputError(f"It is damaged: it has {word} where a number belongs.") from None


def joined_up(arrays: Sequence[NDArray]) -> Indices:
    """Arrays of indices one after another, even if there are none."""
    return np.concatenate([np.empty(0, dtype=np.int64), *arrays])


def as_text(raw: bytes) -> str:
    """Text in any usual encoding, with plain line ends."""
    text = decode(raw).replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a")
    return re.sub("\r+\n?", "\n", text)
