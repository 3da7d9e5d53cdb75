"""Gmsh's element types, and the nodes and elements that both versions of the format are read into.

A *label* is the number that the file gives a node. A *physical group* is Gmsh's word for a group
of elements, and is known by its dimension and its tag.
"""

from __future__ import annotations

from typing import NamedTuple

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.errors import InputError


class NodeBlock(NamedTuple):
    """The labels of some nodes, and their coordinates by node and axis."""

    labels: Indices
    points: Floats


class ElementBlock(NamedTuple):
    """Some elements of one type.

    Attributes:
        shape: One of `contents.SHAPES`.
        node_labels: By element and node.
        rows_by_tag: For the tag of each physical group, which of these elements are in it: a mask,
            or a slice for all of them.
    """

    shape: str
    node_labels: Indices
    rows_by_tag: dict[int, Mask | slice]


class ElementType(NamedTuple):
    """The shape of one of Gmsh's element types, and its number of nodes."""

    shape: str
    node_count: int


# For each shape, the code of each of Gmsh's types with its number of nodes.
_NODE_COUNTS = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {
        2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21,
        42: 28, 43: 36, 44: 45, 45: 55, 46: 66,
    },
    "quadrilateral": {
        3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 40: 16, 41: 20, 37: 25, 38: 36,
        47: 49, 48: 64, 49: 81, 50: 100, 51: 121,
    },
    "tetrahedron": {
        4: 4, 11: 10, 137: 16, 29: 20, 32: 22, 33: 28, 30: 35, 31: 56,
        71: 84, 72: 120, 73: 165, 74: 220, 75: 286,
    },
    "pyramid": {7: 5, 19: 13, 14: 14, 125: 21, 118: 30, 119: 55},
    "prism": {
        6: 6, 18: 15, 13: 18, 111: 24, 112: 33, 90: 40, 91: 75,
        106: 126, 107: 196, 108: 288, 109: 405, 110: 550,
    },
    "hexahedron": {
        5: 8, 17: 20, 12: 27, 99: 32, 100: 44, 92: 64, 93: 125, 94: 216,
        95: 343, 96: 512, 97: 729, 98: 1000,
    },
}  # fmt: skip
_TYPE_OF_CODE = {
    code: ElementType(shape, node_count)
    for shape, node_counts in _NODE_COUNTS.items()
    for code, node_count in node_counts.items()
}


def element_type(code: int) -> ElementType:
    """The element type that a file's code stands for."""
    if code not in _TYPE_OF_CODE:
        raise InputError(f"Gmsh's element type {code} is not supported. Mesh at first order.")
    return _TYPE_OF_CODE[code]
