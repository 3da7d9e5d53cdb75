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
_MESHIO_NAMES = {"curve": "line", "quad": "quadrilateral", "tetra": "tetrahedron", "wedge": "prism"}


@dataclass(frozen=True)
class Block:
    """Elements of one shape: a row of corners for each, or a polyhedron's list of faces."""

    shape: str
    elements: NDArray | Sequence
    numbers: Indices
    curved: bool

    @property
    def dim(self) -> int:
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
    """Nodes, elements of any dimension numbered in the file's order, and groups of either."""

    points: Floats
    blocks: list[Block] = field(default_factory=list)
    groups: list[Members] = field(default_factory=list)
    node_sets: list[Members] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    in_pieces: bool = False  # The pieces repeat the nodes that they share.
    axisymmetric: bool = False
    count: int = 0

    def add(self, kind: str, nodes: NDArray | Sequence, numbers: Indices | None = None) -> Indices:
        """Add elements of a shape or a meshio type, and return their numbers."""
        shape, curved = shape_of(kind), False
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


def shape_of(kind: str) -> str:
    name = re.sub(r"^vtk_lagrange_|\d+$", "", kind.lower())
    name = _MESHIO_NAMES.get(name, name)
    if name not in SHAPES:
        raise InputError(f"Elements of type {kind} are not supported.")
    return name


def joined_up(arrays: Sequence[NDArray]) -> Indices:
    return np.concatenate([np.empty(0, dtype=np.int64), *arrays])


def as_text(raw: bytes) -> str:
    """Text in any usual encoding, with plain line ends."""
    text = decode(raw).replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a")
    return re.sub("\r+\n?", "\n", text)
