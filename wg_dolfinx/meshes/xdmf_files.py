"""XDMF files, from meshio or from DOLFINx, which keeps each set of tags in a grid of its own."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import Contents
from wg_dolfinx.meshes.hdf5 import import_with_own_hdf5
from wg_dolfinx.meshes.labels import add_labels
from wg_dolfinx.meshes.xml_text import parse_xml
from wg_dolfinx.polytopes.rings import Indices

_TYPES = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "polygon": "polygon"}
_TYPES |= {"tri": "triangle", "tet": "tetra", "hex": "hexahedron"}
# In a mixed topology, these types are followed by their number of nodes.
_COUNTED = {1: "vertex", 2: "line", 3: "polygon"}


def read_xdmf(path: Path) -> Contents:
    from meshio.xdmf.main import XdmfReader

    import_with_own_hdf5("h5py")  # meshio imports it when it meets the first array.
    root, reader = parse_xml(path.read_bytes()), XdmfReader(path)
    for item in root.iter("DataItem"):
        if item.get("Format") in ("HDF", "Binary"):
            file, colon, inside = (item.text or "").strip().partition(":")
            if not (path.resolve().parent / file).is_file():
                raise InputError(f"Its data file {file} is missing. Keep the two files together.")
            item.text = file + colon + inside if colon else str(path.resolve().parent / file)
    grids = _grids(root)
    geometries = [item for grid in grids for item in grid.findall("Geometry/DataItem")]
    sources = {(item.text or "").strip() for item in geometries if "Reference" not in item.attrib}
    if len(sources) != 1:
        raise InputError(f"It must hold one mesh with one array of points, not {len(sources)}.")
    contents = Contents(reader._read_data_item(geometries[0], root))

    for grid in grids:
        topology = grid.findall("Topology")[0]
        kind = (topology.get("TopologyType") or topology.get("Type") or "").lower().split("_")[0]
        nodes, first = reader._read_data_item(topology[0], root), contents.count
        if kind == "mixed":
            _add_mixed(contents, nodes.ravel())
        elif nodes.size:
            count = int(topology.get("NumberOfElements") or len(nodes))
            contents.add(_TYPES.get(kind, kind), nodes.reshape(count, -1))
        numbers = np.arange(first, contents.count)
        arrays = {
            attribute.attrib["Name"]: reader._read_data_item(attribute[0], root)
            for attribute in grid.findall("Attribute[@Center='Cell']")
        }
        text = (grid.findtext("Information") or "").strip()
        add_labels(contents, numbers, arrays, reader.read_information(text) if text else {})
    return contents


def _add_mixed(contents: Contents, stream: Indices) -> None:
    """Each element is its type and its nodes. meshio's own walk knows only first-order types."""
    from meshio._common import num_nodes_per_cell
    from meshio.xdmf.common import xdmf_idx_to_meshio_type

    starts, at, number = defaultdict(list), 0, contents.count
    while at < len(stream):
        code = int(stream[at])
        if code in _COUNTED:
            kind, size, at = _COUNTED[code], int(stream[at + 1]), at + 2
        elif code in xdmf_idx_to_meshio_type:
            kind = xdmf_idx_to_meshio_type[code]
            size, at = num_nodes_per_cell[kind], at + 1
        else:
            raise InputError(f"Elements of XDMF type {code} are not supported. Save it as VTU.")
        if size < 1 or (kind == "line" and size != 2):
            raise InputError(f"It has a {kind} with {size} nodes, which is not supported.")
        starts[kind, size].append((number, at))
        at, number = at + size, number + 1
    for (kind, size), rows in starts.items():
        numbers, first_nodes = np.transpose(rows)
        contents.add(kind, stream[first_nodes[:, None] + np.arange(size)], numbers)


def _grids(parent: ElementTree.Element) -> list[ElementTree.Element]:
    """The grids that have elements of their own. Of a time series, only the first step."""
    if parent.find("Topology") is not None:
        return [parent]
    children = parent.findall("Domain") + parent.findall("Grid")
    if parent.get("CollectionType") == "Temporal":
        children = children[:1]
    return [grid for child in children for grid in _grids(child)]
