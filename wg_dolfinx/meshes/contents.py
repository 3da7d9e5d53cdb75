"""What a mesh file holds, in one form for every format.

A file has *nodes*, and *elements* of any dimension: cells, facets, edges or single points. Both are
numbered from 0 in the file's order, whatever labels the file gives them. A *group* lists some of
these numbers. It has a name, and perhaps a *tag*, which is its own number in the file.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError

# The nodes of each face of a polyhedron.
type Polyhedron = list[Indices]


class Shape(NamedTuple):
    """A shape's dimension, and its number of corners if that is fixed."""

    dim: int
    corner_count: int | None


SHAPES = {
    "vertex": Shape(dim=0, corner_count=1),
    "line": Shape(dim=1, corner_count=2),
    "triangle": Shape(dim=2, corner_count=3),
    "quadrilateral": Shape(dim=2, corner_count=4),
    "polygon": Shape(dim=2, corner_count=None),
    "tetrahedron": Shape(dim=3, corner_count=4),
    "pyramid": Shape(dim=3, corner_count=5),
    "prism": Shape(dim=3, corner_count=6),
    "hexahedron": Shape(dim=3, corner_count=8),
    "polyhedron": Shape(dim=3, corner_count=None),
}


@dataclass(frozen=True)
class Block:
    """Some elements of one shape.

    Attributes:
        shape: One of `SHAPES`.
        numbers: The number of each element.
        corners: The nodes at the corners, by element and corner. Polyhedra have no columns here.
        polyhedra: The faces of each element, if the shape is "polyhedron".
        curved: Whether the file gave more nodes than the corners.
    """

    shape: str
    numbers: Indices
    corners: Indices
    polyhedra: Sequence[Polyhedron] = ()
    curved: bool = False

    @property
    def dim(self) -> int:
        """The dimension of the shape."""
        return SHAPES[self.shape].dim


@dataclass(frozen=True)
class FileGroup:
    """A group as the file has it.

    Attributes:
        name: Its name, or else its tag as text.
        tag: Its number in the file, if it has one.
        members: The numbers of its elements or nodes.
        exterior_only: Whether only those of its facets count that are on the body's surface.
    """

    name: str
    tag: int | None
    members: Indices
    exterior_only: bool = False


@dataclass
class Contents:
    """The nodes, elements and groups of a file.

    A reader adds nodes, elements and groups of elements through the `add_` methods. Those for
    elements return the elements' numbers, which `add_group` takes as members. The reader sets the
    attributes from `node_sets` on directly.

    Attributes:
        points: The coordinates of the nodes, by node and axis. There are 2 or 3 axes.
        blocks: The elements.
        element_count: The number of elements in all blocks together.
        groups: The groups of elements.
        node_sets: The groups of nodes.
        warnings: What the user should know about how the file was read.
        in_pieces: Whether the file is in pieces, such as one for each rank that wrote it. The
            pieces repeat the nodes that they share.
        axisymmetric: Whether the cells are the section of a body of revolution.
        advice: The usual cure, in this format, for a file that lacks the body's cells.
        not_fingerprinted: The names of groups to leave out of the mesh's fingerprint, which is the
            digest by which a run that resumes knows its mesh again.
    """

    points: Floats = field(default_factory=lambda: np.empty((0, 3)))
    blocks: list[Block] = field(default_factory=list)
    element_count: int = 0
    groups: list[FileGroup] = field(default_factory=list)
    node_sets: list[FileGroup] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    in_pieces: bool = False
    axisymmetric: bool = False
    advice: str = "Export the cells of the body too."
    not_fingerprinted: set[str] = field(default_factory=set)

    def add_points(self, points: Floats) -> None:
        """Add nodes after those that there are. If only some have a z, the others get z = 0."""
        arrays = [self.points, points] if len(self.points) else [points]
        axis_count = max(array.shape[1] for array in arrays)
        padded = [np.pad(array, [(0, 0), (0, axis_count - array.shape[1])]) for array in arrays]
        self.points = np.vstack(padded)

    def add_elements(self, shape: str, nodes: ArrayLike, numbers: Indices | None = None) -> Indices:
        """Add elements of one shape, and return their numbers.

        Args:
            shape: One of `SHAPES`, but not "polyhedron".
            nodes: By element and node. The corners come first, as in every format. Any further
                nodes are dropped.
            numbers: The elements' numbers, where the file mixes them with other shapes. By
                default they follow those of the elements so far.
        """
        nodes = np.asarray(nodes, dtype=np.int64)
        node_count = nodes.shape[1]
        corner_count = SHAPES[shape].corner_count or node_count  # A polygon has only corners.
        if node_count < corner_count:
            raise InputError(f"A {shape} has {node_count} nodes, but needs {corner_count}.")

        if numbers is None:
            numbers = self._next_numbers(len(nodes))
        corners = nodes[:, :corner_count]
        self._add_block(Block(shape, numbers, corners, curved=node_count > corner_count))
        return numbers

    def add_polyhedra(
        self, polyhedra: Sequence[Polyhedron], numbers: Indices | None = None
    ) -> Indices:
        """Add polyhedra, and return their numbers. `numbers` is as for `add_elements`."""
        if numbers is None:
            numbers = self._next_numbers(len(polyhedra))
        no_corners = np.empty((len(polyhedra), 0), dtype=np.int64)
        self._add_block(Block("polyhedron", numbers, no_corners, polyhedra))
        return numbers

    def add_sides(self, corners: Indices, side: Sequence[int]) -> Indices:
        """Add one side of each of some elements as an element itself, and return the new numbers.

        Args:
            corners: The elements' nodes, by element and corner.
            side: Which of an element's corners the side has, in order round it. For example,
                (0, 1) is the first edge of a triangle. Three or more corners make a "polygon".
        """
        shape = "line" if len(side) == 2 else "polygon"
        return self.add_elements(shape, corners[:, side])

    def add_group(self, name: str | None, tag: int | None, members: ArrayLike) -> None:
        """Add a group of elements. One with no name goes by its tag."""
        self.groups.append(FileGroup(name or str(tag), tag, np.asarray(members, dtype=np.int64)))

    def blocks_of_dim(self, dim: int) -> list[Block]:
        """The blocks whose elements have this dimension."""
        return [block for block in self.blocks if block.dim == dim]

    def _next_numbers(self, count: int) -> Indices:
        return self.element_count + np.arange(count)

    def _add_block(self, block: Block) -> None:
        self.element_count += len(block.corners)
        if len(block.corners):
            self.blocks.append(block)


def polygon_edges(corner_count: int) -> list[list[int]]:
    """The two corners of each edge of a polygon, in order round it."""
    return [[corner, (corner + 1) % corner_count] for corner in range(corner_count)]


def concatenated(arrays: Sequence[Indices]) -> Indices:
    """Arrays of indices one after another, even if there are none."""
    return np.concatenate([np.empty(0, dtype=np.int64), *arrays])
