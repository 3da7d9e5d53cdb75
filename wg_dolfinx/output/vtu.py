"""VTK's XML files: a rank's *piece* of the mesh (.vtu), and the list of all the pieces (.pvtu).

A .vtu file declares its arrays in XML. Their bytes follow at its end, each array after its length.
Arrays are made and written for one *chunk* of cells at a time, so a large piece needs little
memory. DOLFINx's own writers cannot take fields of several degrees, or continue an earlier series.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

POINTS_PER_CHUNK = 2**15
_VTK_TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}
# The length before an array's bytes is a UInt64, as `file_header` declares.
_BYTES_OF_LENGTH = 8
_WRITE_BUFFER_BYTES = 2**16

# A function that takes a chunk, which is a slice of the cells, and returns an array's values for
# those cells. The first axis of the result is the cell.
type ArrayMaker = Callable[[slice], NDArray]


class _Array(NamedTuple):
    """An array to be written. Its first chunk is made early, to learn the type and the shape."""

    first_chunk: NDArray
    make: ArrayMaker
    xml_attributes: str
    num_bytes: int


class Piece:
    """Cells of one VTK type that share no points.

    Args:
        cell_type: VTK's number for the kind of cell.
        num_cells: The number of cells.
        points_per_cell: The number of points in each.
        points: The function for the coordinates, by cell, point and three axes.
        point_data: The function for each field at the points, by name. Axes: (cell, point, ...).
        cell_data: The function for each field with one value a cell, by name. Axes: (cell, ...).
    """

    def __init__(
        self,
        cell_type: int,
        num_cells: int,
        points_per_cell: int,
        points: ArrayMaker,
        point_data: dict[str, ArrayMaker],
        cell_data: dict[str, ArrayMaker],
    ) -> None:
        self.num_cells = num_cells
        self._num_points = num_cells * points_per_cell
        self._chunks = _chunks(num_cells, points_per_cell)

        makers_by_section = {
            "Points": {"Points": points},
            "PointData": point_data,
            "CellData": cell_data,
            "Cells": _topology(cell_type, points_per_cell),
        }
        self._sections: dict[str, list[_Array]] = {}
        for section, makers in makers_by_section.items():
            arrays = [self._array(section, name, make) for name, make in makers.items()]
            self._sections[section] = arrays

    def write(self, path: Path) -> None:
        """Write the piece as a .vtu file."""
        with path.open("wb", buffering=_WRITE_BUFFER_BYTES) as file:
            file.write(self._declarations().encode())
            for array in itertools.chain.from_iterable(self._sections.values()):
                file.write(array.num_bytes.to_bytes(_BYTES_OF_LENGTH, sys.byteorder))
                file.write(array.first_chunk.tobytes())
                for chunk in self._chunks[1:]:
                    file.write(array.make(chunk).tobytes())
            file.write(b"\n</AppendedData>\n</VTKFile>\n")

    def write_list(self, path: Path, piece_files: list[str]) -> None:
        """Write a .pvtu file that lists all ranks' .vtu files. All have this piece's arrays."""
        text = file_header("PUnstructuredGrid") + '<PUnstructuredGrid GhostLevel="0">\n'
        for section in ("Points", "PointData", "CellData"):
            text += f"<P{section}>\n"
            for array in self._sections[section]:
                text += f"<PDataArray {array.xml_attributes}/>\n"
            text += f"</P{section}>\n"
        for piece_file in piece_files:
            text += f"<Piece Source={quoteattr(piece_file)}/>\n"
        text += "</PUnstructuredGrid>\n</VTKFile>\n"
        path.write_bytes(text.encode())

    def _array(self, section: str, name: str, make: ArrayMaker) -> _Array:
        """Prepare an array for one section of the XML, such as "PointData"."""
        first_chunk = make(self._chunks[0])
        shape_in_cell = first_chunk.shape[1:]
        num_bytes = self.num_cells * math.prod(shape_in_cell) * first_chunk.itemsize

        # Only cell data lack the axis of the points.
        value_shape = shape_in_cell if section == "CellData" else shape_in_cell[1:]
        xml_attributes = _xml_attributes(name, first_chunk.dtype, value_shape)
        return _Array(first_chunk, make, xml_attributes, num_bytes)

    def _declarations(self) -> str:
        """The text of a .vtu file, up to the underscore after which the bytes start."""
        text = file_header("UnstructuredGrid") + "<UnstructuredGrid>\n"
        text += f'<Piece NumberOfPoints="{self._num_points}" NumberOfCells="{self.num_cells}">\n'
        offset = 0
        for section, arrays in self._sections.items():
            text += f"<{section}>\n"
            for array in arrays:
                text += f'<DataArray {array.xml_attributes} format="appended" offset="{offset}"/>\n'
                offset += _BYTES_OF_LENGTH + array.num_bytes
            text += f"</{section}>\n"
        return text + '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'


def file_header(content: str) -> str:
    """The start of a file, with the tag `VTKFile`. `content` is VTK's word, as "Collection"."""
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="{content}" version="1.0" '
        f'byte_order="{sys.byteorder.title()}Endian" header_type="UInt64">\n'
    )


def _chunks(num_cells: int, points_per_cell: int) -> list[slice]:
    """Divide the cells into chunks. With no cells there is one empty chunk."""
    size = max(POINTS_PER_CHUNK // points_per_cell, 1)
    starts = range(0, max(num_cells, 1), size)
    return [slice(start, min(start + size, num_cells)) for start in starts]


def _topology(cell_type: int, points_per_cell: int) -> dict[str, ArrayMaker]:
    """VTK's three arrays of the cells. Cell 0 has the first points, cell 1 the next, and so on."""

    def point_numbers(chunk: slice) -> NDArray:
        numbers = np.arange(chunk.start * points_per_cell, chunk.stop * points_per_cell)
        return numbers.reshape(-1, points_per_cell)

    def ends_of_cells(chunk: slice) -> NDArray:
        return np.arange(chunk.start + 1, chunk.stop + 1) * points_per_cell

    def types(chunk: slice) -> NDArray:
        return np.full(chunk.stop - chunk.start, cell_type, dtype=np.uint8)

    return {"connectivity": point_numbers, "offsets": ends_of_cells, "types": types}


@cache
def _xml_attributes(name: str, dtype: np.dtype, value_shape: tuple[int, ...]) -> str:
    """Declare an array whose value at one point, or in one cell, has this shape."""
    text = f'type="{_VTK_TYPES[dtype.name]}" Name={quoteattr(name)}'
    if value_shape:
        text += f' NumberOfComponents="{math.prod(value_shape)}"'
    if value_shape == (3, 3):
        for number, (row, column) in enumerate(itertools.product("xyz", "xyz")):
            text += f' ComponentName{number}="{row}{column}"'
    return text
