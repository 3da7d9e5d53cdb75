"""VTK's .vtu files, and .pvtu files, which list a .vtu file for each piece of a mesh.

meshio's reader is not used. It shuffles the tags of polyhedra, keeps only the last piece, and
knows neither polyhedra among other cells nor their layout since VTK 9.4.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.meshes.contents import Contents, faces_at
from wg_dolfinx.meshes.formats.labels import add_labels
from wg_dolfinx.meshes.formats.vtu_arrays import VtkFile
from wg_dolfinx.polytopes.rings import Indices, Mask, Rings, ranges
from wg_dolfinx.text import find_file

# The codes of vtkCellType.h, at every order.
_CODES = {
    "vertex": [1, 2],
    "line": [3, 4, 21, 35, 68, 75],
    "triangle": [5, 6, 22, 34, 69, 76],
    "polygon": [7],
    "quadrilateral": [8, 9, 23, 28, 30, 70, 77],
    "tetrahedron": [10, 24, 71, 78],
    "hexahedron": [11, 12, 25, 29, 33, 72, 79],
    "prism": [13, 26, 31, 32, 73, 80],
    "pyramid": [14, 27, 37, 74, 81],
}
_SHAPES = {code: shape for shape, codes in _CODES.items() for code in codes}
_EMPTY, _POLYHEDRON, _POLYGONAL_PRISMS = 0, 42, (15, 16)
# The pixel and the voxel list their vertices in tensor-product order.
_ORDERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
# A poly-vertex, a polyline and a strip have an element for each run of this many nodes.
_CHAINS = {2: 1, 4: 2, 6: 3}


def read_vtu(path: Path) -> Contents:
    """Read the cells of every piece, with a group for each value of their integer arrays."""
    files = [VtkFile(path)]
    for listed in files[0].root.findall("PUnstructuredGrid/Piece"):
        with named(f"Its piece {listed.attrib['Source']}"):
            files.append(VtkFile(find_file(path.parent, listed.attrib["Source"])))
    pieces = [
        (file, piece)
        for file in files
        for piece in file.root.findall("UnstructuredGrid/Piece")
        if int(piece.attrib["NumberOfCells"])
    ]
    if not pieces:
        raise InputError("It holds no unstructured grid with cells.")

    contents, data = Contents(np.empty((0, 3)), in_pieces=len(pieces) > 1), []
    for file, piece in pieces:
        count = int(piece.attrib["NumberOfCells"])
        cells = {key: a.astype(np.int64).ravel() for key, a in file.arrays(piece, "Cells").items()}
        if not len(cells["types"]) == len(cells["offsets"]) == count:
            raise InputError("It is damaged: its arrays do not have one entry for each cell.")
        values = {
            k: a.ravel() for k, a in file.arrays(piece, "CellData").items() if a.size == count
        }
        wanted = cells["types"] != _EMPTY
        if contents.in_pieces and "vtkGhostType" in values:  # Another piece owns such a cell.
            wanted &= values["vtkGhostType"] % 2 == 0
        source = _add_cells(contents, cells, wanted)
        data.append({name: array[source] for name, array in values.items()})
        (points,) = file.arrays(piece, "Points").values()
        points = points.reshape(int(piece.attrib["NumberOfPoints"]), -1)
        contents.add_points(points)
    shared = [name for name in data[0] if all(name in part for part in data)]
    labels = {name: np.concatenate([part[name] for part in data]) for name in shared}
    file = pieces[0][0]
    names = file.arrays(file.root, "UnstructuredGrid/FieldData")
    add_labels(contents, np.arange(contents.count), labels, names)
    return contents


def _add_cells(contents: Contents, cells: dict[str, NDArray], wanted: Mask) -> Indices:
    """Add a piece's elements ahead of its points, and return the cell that each comes from."""
    first, first_point = contents.count, len(contents.points)
    sizes = np.diff(cells["offsets"], prepend=0)
    starts, counts = cells["offsets"] - sizes, wanted.astype(np.int64)
    for code, size in _CHAINS.items():
        chains = wanted & (cells["types"] == code)
        counts[chains], sizes[chains] = np.maximum(sizes[chains] - size + 1, 0), size
    source = np.repeat(np.arange(len(sizes)), counts)
    corners = ranges(ranges(starts, counts), sizes[source])
    nodes, types = Rings(cells["connectivity"][corners], sizes[source]), cells["types"][source]

    for code in np.unique(types).tolist():
        which = np.flatnonzero(types == code)
        if code == _POLYHEDRON:
            faces_of = _polyhedra(cells)
            shifted = [[face + first_point for face in faces_of[cell]] for cell in source[which]]
            contents.add("polyhedron", shifted, first + which)
            continue
        for part, rows in nodes[which].by_size():
            rows, numbers = (
                rows[:, _ORDERS.get(code, slice(None))] + first_point,
                first + which[part],
            )
            if code in _POLYGONAL_PRISMS:
                contents.add("polyhedron", [_prism_faces(row) for row in rows], numbers)
            elif code in _SHAPES:
                contents.add(_SHAPES[code], rows, numbers)
            else:
                raise InputError(
                    f"Cells of VTK's type {code} are not supported. Split them with ParaView's "
                    "Tetrahedralize filter."
                )
    return source


def _prism_faces(nodes: Indices) -> list[Indices]:
    ends = nodes.reshape(2, -1)
    after = np.roll(ends, -1, axis=1)
    return [*ends, *np.column_stack([ends[0], after[0], after[1], ends[1]])]


def _polyhedra(cells: dict[str, NDArray]) -> dict[int, list[Indices]]:
    """The faces of each cell that is a polyhedron."""
    which = np.flatnonzero(cells["types"] == _POLYHEDRON).tolist()
    if "polyhedron_offsets" in cells:
        faces = np.split(cells["face_connectivity"], cells["face_offsets"][:-1])
        of_cell = np.split(cells["polyhedron_to_faces"], cells["polyhedron_offsets"][:-1])
        return {cell: [faces[face] for face in of_cell[cell]] for cell in which}
    polyhedra, at = {}, 0
    for cell in which:  # The layout before VTK 9.4.
        polyhedra[cell], at = faces_at(cells["faces"], at)
    return polyhedra
