"""Read the pieces of a .vtu or .pvtu file into one mesh.

A *piece* is a part of the mesh with its own points, cells and arrays on those cells. A .vtu file
holds one or more pieces. A .pvtu file only lists .vtu files.

The result is a `Contents`: points, *elements*, and *groups*, which are named sets of elements. A
*cell* is an entry of the file, and an element is what is made of it. The two are not one to one,
since some cells are left out. Points and elements are numbered through all the pieces.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.meshes.contents import Contents
from wg_dolfinx.meshes.formats.labels import add_label_groups
from wg_dolfinx.meshes.formats.vtu.arrays import VtkFile
from wg_dolfinx.meshes.formats.vtu.cells import EMPTY_CELL, add_cells
from wg_dolfinx.text import find_file


class _Piece(NamedTuple):
    """A piece's XML, and the file that can decode its arrays."""

    xml: Element
    file: VtkFile

    @property
    def cell_count(self) -> int:
        return int(self.xml.attrib["NumberOfCells"])

    def arrays(self, section: str) -> dict[str, NDArray]:
        """The decoded arrays of a child of the piece's XML, such as "Points", by name."""
        return self.file.arrays(self.xml, section)


def read_vtu(path: Path) -> Contents:
    """Read the cells of every piece, with a group for each value of their integer arrays."""
    pieces = _pieces_with_cells(path)
    if not pieces:
        raise InputError("It holds no unstructured grid with cells.")

    contents = Contents(in_pieces=len(pieces) > 1)
    arrays_by_piece = [_add_piece(contents, piece) for piece in pieces]

    # Only an array that every piece has can give groups.
    element_arrays = {}
    for name in arrays_by_piece[0]:
        if all(name in arrays for arrays in arrays_by_piece):
            element_arrays[name] = np.concatenate([arrays[name] for arrays in arrays_by_piece])

    first_file = pieces[0].file
    # A file that meshio made from Gmsh's has an array (tag, dimension) for each group's name.
    tag_names = first_file.arrays(first_file.root, "UnstructuredGrid/FieldData")
    add_label_groups(contents, np.arange(contents.element_count), element_arrays, tag_names)
    return contents


def _pieces_with_cells(path: Path) -> list[_Piece]:
    """The pieces that are not empty, from a file itself and from any files that it lists."""
    main_file = VtkFile(path)
    files = [main_file]
    for listed in main_file.root.findall("PUnstructuredGrid/Piece"):
        name = listed.attrib["Source"]
        with named(f"Its piece {name}"):  # These words go before the message of an error.
            files.append(VtkFile(find_file(path.parent, name)))

    pieces = []
    for file in files:
        pieces += [_Piece(xml, file) for xml in file.root.findall("UnstructuredGrid/Piece")]
    return [piece for piece in pieces if piece.cell_count]


def _add_piece(contents: Contents, piece: _Piece) -> dict[str, NDArray]:
    """Add a piece's elements and points. Return its arrays, with an entry for each new element."""
    # VTK lists each cell's kind in "types", and in "offsets" where its points end in one long list.
    cells = {name: array.astype(np.int64).ravel() for name, array in piece.arrays("Cells").items()}
    if not len(cells["types"]) == len(cells["offsets"]) == piece.cell_count:
        raise InputError("It is damaged: its arrays do not have one entry for each cell.")
    scalar_arrays = {
        name: array.ravel()
        for name, array in piece.arrays("CellData").items()
        if array.size == piece.cell_count
    }

    is_wanted = cells["types"] != EMPTY_CELL
    if contents.in_pieces and "vtkGhostType" in scalar_arrays:
        # The lowest bit marks a copy of a cell that another piece owns.
        is_wanted &= scalar_arrays["vtkGhostType"] % 2 == 0
    # The piece's points are added only below, so they will start at the present count.
    cell_of_element = add_cells(contents, cells, is_wanted, first_point=len(contents.points))

    (coordinates,) = piece.arrays("Points").values()
    point_count = int(piece.xml.attrib["NumberOfPoints"])
    contents.add_points(coordinates.reshape(point_count, -1))
    return {name: array[cell_of_element] for name, array in scalar_arrays.items()}
