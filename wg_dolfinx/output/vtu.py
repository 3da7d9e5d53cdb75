"""VTK's XML files: a rank's *piece* of the mesh, and the list of one time's pieces.

DOLFINx's own writers cannot take fields of several degrees or continue an earlier series.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}
POINTS_AT_ONCE = 2**15

type Rows = Callable[[slice], NDArray]
"""Makes an array's values for a range of cells."""


class Piece:
    """Cells of one VTK type that share no points.

    Arrays are made and written for a few cells at a time, so a large piece needs little memory.

    Args:
        cell_type: VTK's number for the kind of cell.
        shape: The number of cells, and of points in each.
        points: The coordinates, with the axes (cell, point, 3).
        point_data: Arrays by name, with the axes (cell, point, ...).
        cell_data: Arrays by name, with the axes (cell, ...).
    """

    def __init__(
        self,
        cell_type: int,
        shape: tuple[int, int],
        points: Rows,
        point_data: dict[str, Rows],
        cell_data: dict[str, Rows],
    ) -> None:
        self.num_cells, self._size = count, size = shape
        step = max(POINTS_AT_ONCE // size, 1)
        self._ranges = [slice(i, min(i + step, count)) for i in range(0, max(count, 1), step)]
        topology: dict[str, Rows] = {
            "connectivity": lambda s: np.arange(s.start * size, s.stop * size).reshape(-1, size),
            "offsets": lambda s: np.arange(s.start + 1, s.stop + 1) * size,
            "types": lambda s: np.full(s.stop - s.start, cell_type, dtype=np.uint8),
        }
        sections = {"Points": {"Points": points}, "PointData": point_data, "CellData": cell_data}
        # The first range shows each array's type and shape.
        self._sections = {
            section: {name: (rows(self._ranges[0]), rows) for name, rows in arrays.items()}
            for section, arrays in (sections | {"Cells": topology}).items()
        }

    def write(self, path: Path) -> None:
        """Write the piece.

        Args:
            path: The .vtu file.
        """
        cells = self.num_cells
        text = head("UnstructuredGrid") + "<UnstructuredGrid>\n"
        text += f'<Piece NumberOfPoints="{cells * self._size}" NumberOfCells="{cells}">\n'
        blocks, offset = [], 0
        for section, arrays in self._sections.items():
            text += f"<{section}>\n"
            for name, (first, rows) in arrays.items():
                about = _about(section, name, first.dtype, first.shape[1:])
                text += f'<DataArray {about} format="appended" offset="{offset}"/>\n'
                length = cells * math.prod(first.shape[1:]) * first.itemsize
                blocks.append((length, first, rows))
                offset += 8 + length
            text += f"</{section}>\n"
        text += '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'
        with path.open("wb", buffering=2**16) as file:
            file.write(text.encode())
            for length, first, rows in blocks:
                file.write(length.to_bytes(8, sys.byteorder) + first.tobytes())
                file.writelines(rows(cell_range).tobytes() for cell_range in self._ranges[1:])
            file.write(b"\n</AppendedData>\n</VTKFile>\n")

    def write_list(self, path: Path, pieces: list[str]) -> None:
        """Write the list of all ranks' pieces.

        Args:
            path: The .pvtu file.
            pieces: The names of .vtu files beside it, which have this piece's arrays.
        """
        text = head("PUnstructuredGrid") + '<PUnstructuredGrid GhostLevel="0">\n'
        for section in ("Points", "PointData", "CellData"):
            text += f"<P{section}>\n"
            for name, (first, _) in self._sections[section].items():
                text += f"<PDataArray {_about(section, name, first.dtype, first.shape[1:])}/>\n"
            text += f"</P{section}>\n"
        text += "".join(f"<Piece Source={quoteattr(piece)}/>\n" for piece in pieces)
        path.write_bytes(f"{text}</PUnstructuredGrid>\n</VTKFile>\n".encode())


def head(kind: str) -> str:
    """Begin a file.

    Args:
        kind: VTK's name for its content, such as "Collection".

    Returns:
        The text up to and with the tag `VTKFile`.
    """
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="{kind}" version="1.0" '
        f'byte_order="{sys.byteorder.title()}Endian" header_type="UInt64">\n'
    )


@cache
def _about(section: str, name: str, dtype: np.dtype, of_cell: tuple[int, ...]) -> str:
    shape = of_cell if section == "CellData" else of_cell[1:]
    text = f'type="{TYPES[dtype.name]}" Name={quoteattr(name)}'
    if shape:
        text += f' NumberOfComponents="{math.prod(shape)}"'
    if shape == (3, 3):
        text += "".join(f' ComponentName{n}="{"xyz"[n // 3]}{"xyz"[n % 3]}"' for n in range(9))
    return text
