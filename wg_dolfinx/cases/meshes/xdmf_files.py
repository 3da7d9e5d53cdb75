"""XDMF files, from meshio or from DOLFINx, which keeps each set of tags in a grid of its own."""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree

from wg_dolfinx.cases.meshes.contents import Contents, joined_up
from wg_dolfinx.cases.meshes.labels import add_labels
from wg_dolfinx.cases.meshes.xml_text import parse_xml
from wg_dolfinx.errors import InputError

_TYPES = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "polygon": "polygon"}
_TYPES |= {"tri": "triangle", "tet": "tetra", "hex": "hexahedron"}


def read_xdmf(path: Path) -> Contents:
    from meshio.xdmf.common import translate_mixed_cells
    from meshio.xdmf.main import XdmfReader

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
        nodes = reader._read_data_item(topology[0], root)
        if kind == "mixed":
            blocks = [(block.type, block.data) for block in translate_mixed_cells(nodes)]
        else:
            count = int(topology.get("NumberOfElements") or len(nodes))
            blocks = [(_TYPES.get(kind, kind), nodes.reshape(count, -1))] if nodes.size else []
        numbers = joined_up([contents.add(*block) for block in blocks])
        arrays = {
            attribute.attrib["Name"]: reader._read_data_item(attribute[0], root)
            for attribute in grid.findall("Attribute[@Center='Cell']")
        }
        text = (grid.findtext("Information") or "").strip()
        add_labels(contents, numbers, arrays, reader.read_information(text) if text else {})
    return contents


def _grids(parent: ElementTree.Element) -> list[ElementTree.Element]:
    """The grids that have elements of their own. Of a time series, only the first step."""
    if parent.find("Topology") is not None:
        return [parent]
    children = parent.findall("Domain") + parent.findall("Grid")
    if parent.get("CollectionType") == "Temporal":
        children = children[:1]
    return [grid for child in children for grid in _grids(child)]
