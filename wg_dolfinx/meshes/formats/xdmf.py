"""XDMF files, as DOLFINx, meshio and PyLith write them.

A file may hold several grids: the pieces of a mesh, or DOLFINx's sets of tags, which list some
cells or facets again.
"""

from __future__ import annotations

import math
from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import SHAPES, Contents, faces_at
from wg_dolfinx.meshes.formats.labels import add_labels
from wg_dolfinx.meshes.formats.xdmf_tree import Node
from wg_dolfinx.meshes.formats.xml_text import parse_xml
from wg_dolfinx.polytopes.rings import Floats, Indices

# The shapes that XDMF has another name for. A suffix, as in `Tet_10`, gives the number of nodes.
_NAMES = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "wedge": "prism"}
_NAMES |= {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron"}
# For each shape, the number of nodes of each code of a mixed topology. With 0, a count follows.
_NODES = {
    "vertex": {1: 0},
    "line": {2: 0, 34: 3},
    "polygon": {3: 0},
    "triangle": {4: 3, 36: 6},
    "quadrilateral": {5: 4, 35: 9, 37: 8},
    "tetrahedron": {6: 4, 38: 10},
    "pyramid": {7: 5, 39: 13},
    "prism": {8: 6, 40: 15, 41: 18},
    "hexahedron": {9: 8, 48: 20, 49: 24, 50: 27}
    | {47 + n: n**3 for n in range(4, 11)}
    | {64: 1331},
}
_CODES = {code: (shape, size) for shape, sizes in _NODES.items() for code, size in sizes.items()}
_POLYHEDRON = 16


def read_xdmf(path: Path) -> Contents:
    """Read the cells of every grid, with a group for each value of their integer arrays."""
    contents, pieces = Contents(np.empty((0, 3))), list[Floats]()
    for grid in _grids(Node.open(path)):
        geometries = grid.all("Geometry")
        if not (geometries or pieces):
            raise InputError("Its first grid has no Geometry.")
        points = _points(geometries[0]) if geometries else pieces[0]
        piece = next((k for k, x in enumerate(pieces) if np.array_equal(x, points)), len(pieces))
        if piece == len(pieces):
            pieces.append(points)
            contents.add_points(points)
        elif grid.element.find("Topology") is None:
            continue  # It includes a mesh that is read already, to give a field on it.
        first = contents.count
        _add_elements(contents, grid.all("Topology")[0], sum(map(len, pieces[:piece])))
        labels = _cell_arrays(grid, contents.warnings)
        add_labels(contents, np.arange(first, contents.count), labels, _tag_names(grid))
    contents.in_pieces = len(pieces) > 1
    return contents


def _grids(parent: Node) -> list[Node]:
    """The grids with elements, those with their own first. Of a time series, the first step."""
    if parent.element.tag == "Grid" and parent.all("Topology"):
        return [parent]
    children = parent.all("Domain") + parent.all("Grid")
    if parent.get("CollectionType") == "temporal":
        children = children[:1]
    grids = [grid for child in children for grid in _grids(child)]
    return sorted(grids, key=lambda grid: grid.element.find("Topology") is None)


def _points(geometry: Node) -> Floats:
    kind, arrays = geometry.get("GeometryType", "Type") or "xyz", geometry.all("DataItem")
    if kind in ("x_y", "x_y_z"):
        return np.column_stack([item.array().ravel() for item in arrays])
    if kind not in ("xy", "xyz"):
        raise InputError(
            f"A geometry of type {kind.upper()} is not supported. Save it as an unstructured grid."
        )
    points = arrays[0].array()
    is_table = points.ndim == 2 and points.shape[1] in (2, 3)
    return points if is_table else points.reshape(-1, len(kind))


def _add_elements(contents: Contents, topology: Node, first_point: int) -> None:
    given = topology.get("TopologyType", "Type")
    name, _, suffix = given.partition("_")
    shape, items = _NAMES.get(name, name), topology.all("DataItem")
    if shape not in ("mixed", *SHAPES) or shape == "polyhedron" or not items:
        raise InputError(
            f"A topology of type {given} that lists its cells in this way is not supported. Save "
            "it as an unstructured grid, in VTU."
        )
    nodes, shift = (
        items[0].array().astype(np.int64),
        first_point - int(topology.get("BaseOffset") or 0),
    )
    if shape == "mixed":
        _add_mixed(contents, nodes.ravel(), shift)
    elif nodes.size:
        if count := topology.get("NumberOfElements"):
            nodes = nodes.reshape(int(count), -1)
        elif nodes.ndim != 2 or 1 in nodes.shape:
            size = topology.get("NodesPerElement") or suffix or SHAPES[shape][1]
            nodes = nodes.reshape(-1, int(size or nodes.size // math.prod(topology.shape)))
        if name == "polyline":
            _check_polyline(nodes.shape[1])
        order = [int(k) for k in topology.get("Order").split()] or slice(None)
        contents.add(shape, nodes[:, order] + shift)


def _add_mixed(contents: Contents, stream: Indices, shift: int) -> None:
    """Each element is its code, perhaps its number of nodes, and its nodes."""
    starts, polyhedra, at, number = defaultdict(list), {}, 0, contents.count
    while at < len(stream):
        code, at = int(stream[at]), at + 1
        if code == _POLYHEDRON:
            faces, at = faces_at(stream, at)
            polyhedra[number] = [face + shift for face in faces]
        elif code in _CODES:
            shape, size = _CODES[code]
            if not size:
                size, at = max(int(stream[at]), 1), at + 1
                if shape == "line":
                    _check_polyline(size)
            starts[shape, size].append((number, at))
            at += size
        else:
            raise InputError(f"Elements of XDMF type {code} are not supported. Save it as VTU.")
        number += 1
    for (shape, size), rows in starts.items():
        numbers, first_nodes = np.transpose(rows)
        contents.add(shape, stream[first_nodes[:, None] + np.arange(size)] + shift, numbers)
    contents.add("polyhedron", list(polyhedra.values()), np.array(list(polyhedra), np.int64))


def _check_polyline(size: int) -> None:
    if size != 2:
        raise InputError(f"A polyline with {size} nodes is not supported. Split it into segments.")


def _cell_arrays(grid: Node, warnings: list[str]) -> dict[str, NDArray]:
    arrays = {}
    for attribute in grid.all("Attribute"):
        if attribute.get("Center") == "cell":
            name = attribute.element.get("Name", "")
            try:
                arrays[name] = attribute.all("DataItem")[0].array()
            except InputError as error:
                warnings.append(f"Its array {name!r} gives no groups. {error}")
    return arrays


def _tag_names(grid: Node) -> dict[str, NDArray]:
    """The tag and the dimension of each name. meshio keeps them as XML in a text."""
    texts = [node.text for node in grid.all("Information") if node.text.startswith("<main")]
    return {
        entry.attrib["key"]: np.array([int(entry.text or 0), int(entry.attrib["dim"])])
        for text in texts
        for entry in parse_xml(text.encode())
    }
