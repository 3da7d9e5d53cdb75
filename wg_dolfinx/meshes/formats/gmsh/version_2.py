"""The nodes and elements of a .msh file of version 2.2.

Each element has a list of tags before its nodes. The first is the tag of its physical group, or 0
if it is in none. An element that is in several groups is listed once for each.

A `Section` hands out its numbers in order: `take(type, n)` gives the next n, where the NumPy type
matters only in a binary file. `ints(n)` and `doubles(n)` do the same for those two types.
`opening_count()` takes the number of nodes or elements, with which a section starts, and
`check_end()` raises if numbers are left over.

A *label* is the file's own number for a node or an element. A *type code* is Gmsh's number for a
kind of element, such as 2 for a triangle of three nodes.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.meshes.formats.gmsh.records import ElementBlock, NodeBlock, element_type
from wg_dolfinx.meshes.formats.gmsh.sections import MshFile, Section

_NO_GROUP = 0


class _Element(NamedTuple):
    type_code: int
    physical_tag: int
    node_labels: NDArray


def read_version_2(file: MshFile) -> tuple[list[NodeBlock], list[ElementBlock]]:
    """A block for each section of nodes, and one for each run of elements of the same type."""
    node_blocks = []
    for section in file.sections("Nodes"):
        node_blocks.append(_read_nodes(section))
        section.check_end()

    element_blocks = []
    for section in file.sections("Elements"):
        elements = _binary_elements(section) if section.is_binary else _text_elements(section)
        for type_code, run in groupby(elements, key=lambda element: element.type_code):
            element_blocks.append(_as_block(type_code, list(run)))
        section.check_end()
    return node_blocks, element_blocks


def _read_nodes(section: Section) -> NodeBlock:
    """Each node is its label and three coordinates."""
    count = section.opening_count()
    if section.is_binary:
        records = section.take("i4,(3,)f8", count)  # NumPy names these two fields f0 and f1.
        return NodeBlock(labels=records["f0"].astype(np.int64), points=records["f1"])
    rows = section.doubles(4 * count).reshape(count, 4)
    return NodeBlock(labels=rows[:, 0].astype(np.int64), points=rows[:, 1:])


def _text_elements(section: Section) -> Iterator[_Element]:
    """In a text file, each element states its own type and number of tags."""
    for _ in range(section.opening_count()):
        _label, type_code, tag_count = section.ints(3).tolist()
        tags_and_nodes = section.take("i4", tag_count + element_type(type_code).node_count)
        yield _element(type_code, tag_count, tags_and_nodes)


def _binary_elements(section: Section) -> Iterator[_Element]:
    """In a binary file, the type and the number of tags are stated once for a run of elements."""
    remaining = section.opening_count()
    while remaining > 0:
        type_code, run_length, tag_count = section.ints(3).tolist()
        remaining -= run_length
        for _ in range(run_length):
            row = section.take("i4", 1 + tag_count + element_type(type_code).node_count)
            yield _element(type_code, tag_count, tags_and_nodes=row[1:])  # Without its label.


def _element(type_code: int, tag_count: int, tags_and_nodes: NDArray) -> _Element:
    physical_tag = int(tags_and_nodes[0]) if tag_count else _NO_GROUP
    return _Element(type_code, physical_tag, tags_and_nodes[tag_count:])


def _as_block(type_code: int, elements: list[_Element]) -> ElementBlock:
    """Join elements of one type, with a mask of those that are in each physical group."""
    node_labels = np.array([element.node_labels for element in elements], dtype=np.int64)
    tags = np.array([element.physical_tag for element in elements])
    return ElementBlock(
        element_type(type_code).shape,
        node_labels,
        rows_by_tag={int(tag): tags == tag for tag in np.unique(tags) if tag != _NO_GROUP},
    )
