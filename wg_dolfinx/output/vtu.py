"""VTK's XML files: a rank's piece, the list of a step's pieces, and the index of the steps.

DOLFINx's own writers cannot take fields of several degrees or continue an earlier series.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.storage import replace_file

TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}


@dataclass(frozen=True)
class Piece:
    """Cells of one VTK type that share no points. Point arrays have the axes (cell, point, ...)."""

    cell_type: int
    points: NDArray
    point_data: dict[str, NDArray]
    cell_data: dict[str, NDArray]

    def write(self, path: Path) -> None:
        cells, size, _ = self.points.shape
        topology = {
            "connectivity": np.arange(cells * size, dtype=np.int64),
            "offsets": np.arange(1, cells + 1, dtype=np.int64) * size,
            "types": np.full(cells, self.cell_type, dtype=np.uint8),
        }
        text = _head("UnstructuredGrid") + "<UnstructuredGrid>\n"
        text += f'<Piece NumberOfPoints="{cells * size}" NumberOfCells="{cells}">\n'
        blocks, offset = [], 0
        for section, arrays in (self._sections() | {"Cells": topology}).items():
            text += f"<{section}>\n"
            for name, array in arrays.items():
                text += f'<DataArray {_about(name, array)} format="appended" offset="{offset}"/>\n'
                blocks.append(np.ascontiguousarray(array))
                offset += 8 + array.nbytes
            text += f"</{section}>\n"
        with path.open("wb") as file:
            file.write(
                f'{text}</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'.encode()
            )
            for block in blocks:
                file.write(np.uint64(block.nbytes).tobytes())
                file.write(block.data)
            file.write(b"\n</AppendedData>\n</VTKFile>\n")

    def write_list(self, path: Path, pieces: list[str]) -> None:
        """The .pvtu file of `pieces` that have this one's arrays."""
        text = _head("PUnstructuredGrid") + '<PUnstructuredGrid GhostLevel="0">\n'
        for section, arrays in self._sections().items():
            rows = "".join(f"<PDataArray {_about(*item)}/>\n" for item in arrays.items())
            text += f"<P{section}>\n{rows}</P{section}>\n"
        text += "".join(f"<Piece Source={quoteattr(piece)}/>\n" for piece in pieces)
        path.write_text(text + "</PUnstructuredGrid>\n</VTKFile>\n", encoding="utf-8")

    def _sections(self) -> dict[str, dict[str, NDArray]]:
        count = self.points.shape[0] * self.points.shape[1]
        return {
            "Points": {"Points": self.points.reshape(count, 3)},
            "PointData": {
                name: array.reshape(count, *array.shape[2:])
                for name, array in self.point_data.items()
            },
            "CellData": self.cell_data,
        }


def write_index(path: Path, steps: list[tuple[float, str]]) -> None:
    """Replace the .pvd file in one step, so that it is never seen half written."""
    rows = "".join(f'<DataSet timestep="{t!r}" file={quoteattr(file)}/>\n' for t, file in steps)
    text = f"{_head('Collection')}<Collection>\n{rows}</Collection>\n</VTKFile>\n"
    replace_file(path, text.encode())


def read_index(path: Path) -> list[tuple[float, str]]:
    """The times and files in a .pvd file, if it exists."""
    if not path.exists():
        return []
    try:
        entries = ElementTree.parse(path).iter("DataSet")
        return [(float(entry.attrib["timestep"]), entry.attrib["file"]) for entry in entries]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} is damaged ({error}), so it cannot be continued. Move it and its folder away."
        ) from None


def _head(kind: str) -> str:
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="{kind}" version="1.0" '
        f'byte_order="{sys.byteorder.title()}Endian" header_type="UInt64">\n'
    )


def _about(name: str, array: NDArray) -> str:
    shape = array.shape[1:]
    text = f'type="{TYPES[array.dtype.name]}" Name={quoteattr(name)}'
    if shape:
        text += f' NumberOfComponents="{np.prod(shape)}"'
    if shape == (3, 3):
        text += "".join(f' ComponentName{n}="{"xyz"[n // 3]}{"xyz"[n % 3]}"' for n in range(9))
    return text
