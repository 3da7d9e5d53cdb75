"""Turn the cells of a VTK file into elements.

VTK calls an element of any dimension a *cell*, and stores cells in three arrays: `types` has a code
for each, `connectivity` has the nodes of all of them one after another, and `offsets` has the
position in `connectivity` at which each one ends. Polyhedra have further arrays for their faces.

Most cells give one element. A *chain*, such as a polyline, gives one for each of its *links*:
the polyline a, b, c has the links (a, b) and (b, c).

reader.py calls `add_cells`, which puts the elements into a `Contents`: the form in which every
format's reader returns its file. A node is what VTK calls a point.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Indices, Mask, ranges
from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import Contents, Polyhedron
from wg_dolfinx.meshes.formats.polyhedron_streams import read_polyhedron
from wg_dolfinx.polytopes.rings import Rings

# The codes of vtkCellType.h.
EMPTY_CELL = 0
_POLY_VERTEX = 2
_POLYLINE = 4
_TRIANGLE_STRIP = 6
_PIXEL = 8
_VOXEL = 11
_PENTAGONAL_PRISM = 15
_HEXAGONAL_PRISM = 16
_POLYHEDRON = 42
# The codes of each shape, at every order.
_CODES_OF_SHAPE = {
    "vertex": [1, _POLY_VERTEX],
    "line": [3, _POLYLINE, 21, 35, 68, 75],
    "triangle": [5, _TRIANGLE_STRIP, 22, 34, 69, 76],
    "polygon": [7],
    "quadrilateral": [_PIXEL, 9, 23, 28, 30, 70, 77],
    "tetrahedron": [10, 24, 71, 78],
    "hexahedron": [_VOXEL, 12, 25, 29, 33, 72, 79],
    "prism": [13, 26, 31, 32, 73, 80],
    "pyramid": [14, 27, 37, 74, 81],
}
_SHAPE_OF_CODE = {code: shape for shape, codes in _CODES_OF_SHAPE.items() for code in codes}
# These types list their corners row by row. These orders go round each face instead.
_CORNER_ORDERS = {_PIXEL: [0, 1, 3, 2], _VOXEL: [0, 1, 3, 2, 4, 5, 7, 6]}
# In a chain, every run of this many successive nodes is a link.
_NODES_PER_LINK = {_POLY_VERTEX: 1, _POLYLINE: 2, _TRIANGLE_STRIP: 3}


class _Elements(NamedTuple):
    """For each element, its list of nodes and the cell that it comes from.

    `Rings` holds lists of unequal lengths end to end, and can be indexed to select some lists.
    """

    nodes: Rings
    cell: Indices


def add_cells(
    contents: Contents, cells: Mapping[str, Indices], is_wanted: Mask, first_point: int
) -> Indices:
    """Add the elements of some cells, and return the cell that each new element comes from.

    Args:
        contents: What the elements are added to.
        cells: The arrays of the file's `Cells` section, such as `types`, by name.
        is_wanted: For each cell, whether to add it.
        first_point: The number in `contents` of the node that these cells call 0.
    """
    elements = _elements(cells, is_wanted)
    codes = cells["types"][elements.cell]
    first_number = contents.element_count

    # Elements are added type by type, but their `numbers` keep them in the file's order.
    for code in np.unique(codes).tolist():
        of_type = np.flatnonzero(codes == code)
        numbers = first_number + of_type
        if code == _POLYHEDRON:
            faces_of_cell = _faces_of_polyhedra(cells)
            polyhedra = []
            for cell in elements.cell[of_type]:
                polyhedra.append([face + first_point for face in faces_of_cell[cell]])
            contents.add_polyhedra(polyhedra, numbers)
        else:
            # Polygons differ in size, so the nodes come in batches that are rectangular arrays.
            # `rows` are the positions of a batch's elements within `of_type`.
            for rows, nodes in elements.nodes[of_type].by_size():
                _add_elements(contents, code, nodes + first_point, numbers[rows])
    return elements.cell


def _elements(cells: Mapping[str, Indices], is_wanted: Mask) -> _Elements:
    """The elements that the wanted cells give, in the cells' order."""
    cell_sizes = np.diff(cells["offsets"], prepend=0)
    cell_starts = cells["offsets"] - cell_sizes

    # For each cell: how many elements it gives, and how many nodes each of them has.
    element_counts = np.where(is_wanted, 1, 0)
    element_sizes = cell_sizes.copy()
    for code, link_size in _NODES_PER_LINK.items():
        is_chain = is_wanted & (cells["types"] == code)
        element_counts[is_chain] = np.maximum(cell_sizes[is_chain] - link_size + 1, 0)
        element_sizes[is_chain] = link_size

    cell_of_element = np.repeat(np.arange(len(cell_sizes)), element_counts)
    sizes = element_sizes[cell_of_element]
    # `ranges(starts, counts)` concatenates range(start, start + count) for each pair. A cell's
    # first element starts where the cell does, and each further link starts one node later.
    starts = ranges(cell_starts, element_counts)
    nodes = cells["connectivity"][ranges(starts, sizes)]
    return _Elements(Rings(nodes, sizes), cell_of_element)


def _add_elements(contents: Contents, code: int, nodes: Indices, numbers: Indices) -> None:
    """Add elements of one of VTK's types. `nodes` is by element and node."""
    if code in _CORNER_ORDERS:
        nodes = nodes[:, _CORNER_ORDERS[code]]

    if code in (_PENTAGONAL_PRISM, _HEXAGONAL_PRISM):
        contents.add_polyhedra([_prism_faces(prism) for prism in nodes], numbers)
    elif code in _SHAPE_OF_CODE:
        # Of an element of higher order, `contents` keeps only the corners, which come first.
        contents.add_elements(_SHAPE_OF_CODE[code], nodes, numbers)
    else:
        raise InputError(
            f"Cells of VTK's type {code} are not supported. Split them with ParaView's "
            "Tetrahedralize filter."
        )


def _prism_faces(nodes: Indices) -> Polyhedron:
    """The faces of a prism that lists the nodes of its bottom, and then those of its top."""
    bottom, top = nodes.reshape(2, -1)
    walls = np.column_stack([bottom, np.roll(bottom, -1), np.roll(top, -1), top])
    return [bottom, top, *walls]


def _faces_of_polyhedra(cells: Mapping[str, Indices]) -> dict[int, Polyhedron]:
    """For each cell that is a polyhedron, a list of its faces, each an array of nodes."""
    polyhedron_cells = np.flatnonzero(cells["types"] == _POLYHEDRON).tolist()
    faces_of_cell = {}

    if "polyhedron_offsets" in cells:
        # Since VTK 9.4, faces are numbered, and each cell lists the numbers of its faces.
        nodes_of_face = np.split(cells["face_connectivity"], cells["face_offsets"][:-1])
        face_lists = np.split(cells["polyhedron_to_faces"], cells["polyhedron_offsets"][:-1])
        for cell in polyhedron_cells:
            faces_of_cell[cell] = [nodes_of_face[face] for face in face_lists[cell]]
    else:
        # Before that, the array `faces` has one polyhedron after another. Each is its number of
        # faces, and then for each face its number of nodes and those nodes.
        position = 0
        for cell in polyhedron_cells:
            polyhedron = read_polyhedron(cells["faces"], position)
            faces_of_cell[cell] = polyhedron.faces
            position = polyhedron.end
    return faces_of_cell
