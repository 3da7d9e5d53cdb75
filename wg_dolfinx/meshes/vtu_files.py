"""VTK's .vtu files.

meshio decodes the arrays. Its own assembly of them shuffles the tags of polyhedra, keeps only the
last piece, and knows neither polyhedra among other cells nor their layout since VTK 9.4.
"""

from __future__ import annotations

import re
from base64 import b64encode
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import Contents
from wg_dolfinx.meshes.labels import add_labels
from wg_dolfinx.meshes.xml_text import parse_xml
from wg_dolfinx.polytopes.rings import Rings

POLYHEDRON = 42
# VTK's pixel and voxel, whose vertices are in tensor-product order.
_GRID_CELLS = {8: ("quad", [0, 1, 3, 2]), 11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}


def read_vtu(path: Path) -> Contents:
    root, decode = _open(path)
    pieces = [p for p in root.findall("UnstructuredGrid/Piece") if int(p.attrib["NumberOfCells"])]
    if not pieces:
        raise InputError("It holds no unstructured grid with cells.")

    def arrays(parent: Element, section: str) -> dict[str, NDArray]:
        items = parent.findall(f"{section}/DataArray")
        return {
            item.get("Name", ""): decode(item) for item in items if item.get("type") != "String"
        }

    points = [decode(piece.findall("Points/DataArray")[0]) for piece in pieces]
    points = [
        x.reshape(int(p.attrib["NumberOfPoints"]), -1) for p, x in zip(pieces, points, strict=True)
    ]
    contents, first_point = Contents(np.vstack(points), in_pieces=len(pieces) > 1), 0
    for piece, x in zip(pieces, points, strict=True):
        cells = {name: a.astype(np.int64).ravel() for name, a in arrays(piece, "Cells").items()}
        if not len(cells["types"]) == len(cells["offsets"]) == int(piece.attrib["NumberOfCells"]):
            raise InputError("It is damaged: its arrays do not have one entry for each cell.")
        _add_cells(contents, cells, first_point)
        first_point += len(x)
    data = [arrays(piece, "CellData") for piece in pieces]
    labels = {name: np.concatenate([part[name] for part in data]) for name in data[0]}
    names = arrays(root, "UnstructuredGrid/FieldData")
    add_labels(contents, np.arange(contents.count), labels, names)
    return contents


def _add_cells(contents: Contents, cells: dict[str, NDArray], first_point: int) -> None:
    from meshio._vtk_common import vtk_to_meshio_type

    first = contents.count
    nodes = Rings(cells["connectivity"] + first_point, np.diff(cells["offsets"], prepend=0))
    for code in np.unique(cells["types"]).tolist():
        which = np.flatnonzero(cells["types"] == code)
        if code == POLYHEDRON:
            shifted = [[f + first_point for f in cell] for cell in _polyhedra(cells, which)]
            contents.add("polyhedron", shifted, first + which)
            continue
        kind, order = _GRID_CELLS.get(code) or (vtk_to_meshio_type.get(code), slice(None))
        for part, rows in nodes[which].by_size():
            contents.add(kind or f"VTK {code} ", rows[:, order], first + which[part])


def _polyhedra(cells: dict[str, NDArray], which: NDArray) -> list[list[NDArray]]:
    if "polyhedron_offsets" in cells:
        faces = np.split(cells["face_connectivity"], cells["face_offsets"][:-1])
        of_cell = np.split(cells["polyhedron_to_faces"], cells["polyhedron_offsets"][:-1])
        return [[faces[face] for face in of_cell[cell]] for cell in which]
    # The older layout: each cell's number of faces, then each face's size and vertices.
    stream, at, polyhedra = cells["faces"], 0, []
    for _ in which:
        faces, count, at = [], stream[at], at + 1
        for _ in range(min(count, len(stream))):
            faces.append(stream[at + 1 : at + 1 + stream[at]])
            at += 1 + stream[at]
        polyhedra.append(faces)
    return polyhedra


def _open(path: Path) -> tuple[Element, Callable[[Element], NDArray]]:
    """The XML tree, and a function that decodes one of its arrays."""
    from meshio.vtu._vtu import VtuReader, vtu_to_numpy_type

    raw, appended = path.read_bytes(), b""
    if start := re.search(rb'<AppendedData\s+encoding="raw"\s*>\s*_', raw):
        end = raw.rfind(b"</AppendedData>")
        if end < 0:
            raise InputError("It is truncated: its appended data has no end.")
        raw, appended = raw[: start.end()] + raw[end:], raw[start.end() : end]
    root = parse_xml(raw)
    reader = VtuReader.__new__(VtuReader)
    reader.compression, reader.byte_order = root.get("compressor"), root.get("byte_order")
    reader.header_type = root.get("header_type", "UInt32")
    reader.appended_data = (root.findtext("AppendedData") or "").strip()[1:]
    if reader.compression not in (None, "vtkZLibDataCompressor", "vtkLZMADataCompressor"):
        raise InputError(f"It uses {reader.compression}. Save it with ZLib or no compression.")
    word = vtu_to_numpy_type[reader.header_type].newbyteorder((reader.byte_order or "=")[0])

    def decode(item: Element) -> NDArray:
        if appended and item.get("format") == "appended":
            # Restate the raw block as the base64 that meshio decodes reliably.
            at = int(item.attrib["offset"])
            size = int(np.frombuffer(appended, word, 1, at)[0])
            header = np.frombuffer(appended, word, 3 + size if reader.compression else 1, at)
            at, size = at + header.nbytes, int(header[3:].sum()) if reader.compression else size
            item.text = (b64encode(header.tobytes()) + b64encode(appended[at : at + size])).decode()
            item.set("format", "binary")
        if not item.get("NumberOfComponents"):
            item.attrib.pop("NumberOfComponents", None)
        return reader.read_data(item)

    return root, decode
