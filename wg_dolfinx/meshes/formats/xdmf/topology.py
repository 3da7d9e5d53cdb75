"""Turn an XDMF `Topology`, which lists the nodes of a grid's elements, into elements.

A topology has elements of one type, or is *mixed*. A mixed one is a flat stream of integers, in
which each element is the code of its type, for some types its number of nodes, and its nodes.
For example, `4 0 1 2  3 4 1 3 4 2` is a triangle (code 4), and a polygon (code 3) with 4 nodes.

A `Node` is an element of the XML, not a node of the mesh. Its `attribute` takes the spellings that
an attribute may have, and gives the value in lower case, or "" if there is none. `SHAPES` has the
shapes that this package knows, each with its `corner_count`, which is `None` if that varies.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import SHAPES, Contents, Polyhedron
from wg_dolfinx.meshes.formats.polyhedron_streams import read_polyhedron
from wg_dolfinx.meshes.formats.xdmf.arrays import read_array
from wg_dolfinx.meshes.formats.xdmf.tree import Node
from wg_dolfinx.tables.reader_process import ReaderProcess


class _ElementType(NamedTuple):
    shape: str
    node_count: int


# XDMF's names that are not those of `SHAPES`.
_SHAPE_OF_NAME = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge": "line",
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "wedge": "prism",
    "hex": "hexahedron",
}

# In place of a number of nodes: the stream gives that number after the code.
_COUNT_FOLLOWS = 0
# For each shape, its codes in a mixed topology with their numbers of nodes.
_NODE_COUNTS = {
    "vertex": {1: _COUNT_FOLLOWS},
    "line": {2: _COUNT_FOLLOWS, 34: 3},
    "polygon": {3: _COUNT_FOLLOWS},
    "triangle": {4: 3, 36: 6},
    "quadrilateral": {5: 4, 35: 9, 37: 8},
    "tetrahedron": {6: 4, 38: 10},
    "pyramid": {7: 5, 39: 13},
    "prism": {8: 6, 40: 15, 41: 18},
    "hexahedron": {
        9: 8, 48: 20, 49: 24, 50: 27, 51: 64, 52: 125, 53: 216,
        54: 343, 55: 512, 56: 729, 57: 1000, 64: 1331,
    },
}  # fmt: skip
_TYPE_OF_CODE = {
    code: _ElementType(shape, node_count)
    for shape, node_counts in _NODE_COUNTS.items()
    for code, node_count in node_counts.items()
}
_POLYHEDRON_CODE = 16


def add_topology(
    contents: Contents, topology: Node, first_point: int, hdf5_reader: ReaderProcess
) -> None:
    """Add the elements of a topology.

    Args:
        contents: What the elements are added to.
        topology: The `Topology` element.
        first_point: The number in `contents` of the first point of the topology's grid.
        hdf5_reader: The process that reads any HDF5 file that the topology refers to.
    """
    type_name = topology.attribute("TopologyType", "Type")
    base_name, _, stated_node_count = type_name.partition("_")  # As in "tet_10".
    shape = _SHAPE_OF_NAME.get(base_name, base_name)
    items = topology.children("DataItem")
    is_supported = shape == "mixed" or (shape in SHAPES and shape != "polyhedron")
    if not is_supported or not items:
        raise InputError(
            f"A topology of type {type_name} that lists its cells in this way is not supported. "
            "Save it as an unstructured grid, in VTU."
        )

    nodes: Indices = read_array(items[0], hdf5_reader).astype(np.int64)
    # `BaseOffset` is the number that the topology gives its first point.
    node_shift = first_point - int(topology.attribute("BaseOffset") or 0)
    if shape == "mixed":
        _add_mixed_elements(contents, nodes.ravel(), node_shift)
    elif nodes.size:
        nodes = _by_element(nodes, topology, stated_node_count or SHAPES[shape].corner_count)
        if base_name == "polyline":
            _check_polyline(nodes.shape[1])
        node_order = topology.attribute("Order")  # A permutation of each element's nodes.
        if node_order:
            nodes = nodes[:, [int(position) for position in node_order.split()]]
        contents.add_elements(shape, nodes + node_shift)


def _by_element(nodes: Indices, topology: Node, node_count_of_type: str | int | None) -> Indices:
    """The nodes of a topology of one type, by element and node. A file may store them flat.

    Writers state the shape of this table in different ways, which are tried in turn.
    `node_count_of_type` is the count that the type's name implies, or `None` for polygons.
    """
    if element_count := topology.attribute("NumberOfElements"):
        return nodes.reshape(int(element_count), -1)

    # A single row or column may be a flat list in disguise, so its shape is not trusted.
    is_table = nodes.ndim == 2 and 1 not in nodes.shape
    if is_table:
        return nodes

    node_count = topology.attribute("NodesPerElement") or node_count_of_type
    if not node_count:  # Polygons. The topology's own dimensions count them.
        node_count = nodes.size // math.prod(topology.dimensions)
    return nodes.reshape(-1, int(node_count))


def _add_mixed_elements(contents: Contents, stream: Indices, node_shift: int) -> None:
    """Add the elements of a mixed topology, with `node_shift` added to the number of each node.

    One walk along the stream notes where each element's nodes start. The elements of each type
    are then added together, under the numbers that they have in the stream's order.
    """
    # For each shape and node count: the position of each element's first node, by element number.
    starts_by_type: defaultdict[tuple[str, int], dict[int, int]] = defaultdict(dict)
    polyhedra: dict[int, Polyhedron] = {}  # The faces of each, by element number.

    number = contents.element_count  # The new elements are numbered after those so far.
    position = 0
    while position < len(stream):
        code = int(stream[position])
        position += 1
        if code == _POLYHEDRON_CODE:
            faces, position = read_polyhedron(stream, position)
            polyhedra[number] = [face + node_shift for face in faces]
        elif code in _TYPE_OF_CODE:
            shape, node_count = _TYPE_OF_CODE[code]
            if node_count == _COUNT_FOLLOWS:
                # At least 1, since a negative count in a damaged file could make this loop endless.
                node_count = max(int(stream[position]), 1)
                position += 1
                if shape == "line":
                    _check_polyline(node_count)
            starts_by_type[shape, node_count][number] = position
            position += node_count
        else:
            raise InputError(f"Elements of XDMF type {code} are not supported. Save it as VTU.")
        number += 1

    for (shape, node_count), start_of_element in starts_by_type.items():
        numbers = np.array(list(start_of_element))
        starts = np.array(list(start_of_element.values()))
        nodes = stream[starts[:, None] + np.arange(node_count)]
        contents.add_elements(shape, nodes + node_shift, numbers)
    contents.add_polyhedra(list(polyhedra.values()), np.array(list(polyhedra), dtype=np.int64))


def _check_polyline(node_count: int) -> None:
    """Refuse a chain of several segments, since an element of the shape "line" is only one."""
    if node_count != 2:
        raise InputError(
            f"A polyline with {node_count} nodes is not supported. Split it into segments."
        )
