"""Gmsh's .msh files, versions 2.2 and 4.1.

meshio reads the nodes and elements. It loses groups that overlap or share a name, so those come
from the names section and from meshio's table of entities.
"""

from __future__ import annotations

import re
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import Contents, as_text, joined_up

_HEADER = re.compile(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s+(\d+)")


def read_gmsh(path: Path) -> Contents:
    import meshio
    from meshio.gmsh._gmsh41 import _read_entities

    raw = path.read_bytes()
    if not ((header := _HEADER.search(raw)) and header[2] == b"1"):
        raw = re.sub(r"(?m)^\s+", "", as_text(raw)).encode()
    if not (header := _HEADER.search(raw)):
        raise InputError("It has no $MeshFormat section: it is truncated, or not a Gmsh mesh.")
    version, is_text = header[1].decode(), header[2] == b"0"
    if version != "4.1" and not version.startswith("2"):
        raise InputError(f"It has Gmsh's format {version}. Save it in format 4.1 or 2.2.")
    if b"$PartitionedEntities" in raw:
        raise InputError("It is partitioned. Save it from Gmsh in one piece.")
    names, entities = _section(raw, "PhysicalNames"), _section(raw, "Entities")
    nodes, elements = _section(raw, "Nodes"), _section(raw, "Elements")
    if not (nodes and elements):
        raise InputError("It has no nodes or no elements: it is truncated, or was never meshed.")

    # meshio knows these two types, but forgets their dimension.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    with tempfile.TemporaryFile() as file:
        file.write(entities.partition(b"\n")[2])
        file.seek(0)
        physical = _read_entities(file, is_text, int(header[3]))[0] if entities else None
    with tempfile.TemporaryFile() as file:
        file.writelines([_section(raw, "MeshFormat"), nodes, elements])
        file.seek(0)
        try:
            mesh = meshio.gmsh.main.read_buffer(file)
        except meshio.ReadError as error:
            if "parametric" not in str(error):
                raise
            raise InputError(
                "It has parametric nodes. Save it with Mesh.SaveParametric = 0."
            ) from None
    _check_count(elements, version, is_text, sum(map(len, mesh.cells)))

    contents, members = Contents(mesh.points), defaultdict(list)
    for index, block in enumerate(mesh.cells):
        numbers = contents.add(block.type, block.data)
        if physical and len(block):
            for tag in physical[block.dim].get(mesh.cell_data["gmsh:geometrical"][index][0], []):
                members[block.dim, abs(int(tag))].append(numbers)
        elif "gmsh:physical" in mesh.cell_data:
            tags = mesh.cell_data["gmsh:physical"][index]
            for tag in np.unique(tags[tags != 0]):
                members[block.dim, abs(int(tag))].append(numbers[tags == tag])
    rows = re.findall(r'(?m)^(\d)\s+(\d+)\s+"(.*)"', as_text(names))
    name_of = {(int(dim), int(tag)): name.strip() for dim, tag, name in rows}
    for (dim, tag), parts in sorted(members.items()):
        contents.name(name_of.get((dim, tag)), tag, joined_up(parts))
    return contents


def _section(raw: bytes, name: str) -> bytes:
    """A whole section with its first and last line, or nothing."""
    start = re.search(rb"\$%b[ \t\r]*\n" % name.encode(), raw)
    if not start:
        return b""
    last_line = f"$End{name}".encode()
    end = raw.find(last_line, start.end())
    if end < 0:
        raise InputError(f"It is truncated: its ${name} section has no end.")
    return raw[start.start() : end] + last_line + b"\n"


def _check_count(section: bytes, version: str, is_text: bool, found: int) -> None:
    """meshio skips whatever follows the elements that the section's first line announces."""
    if is_text:
        header = section.split(b"\n", 2)[1].split()
        announced = int(header[1]) if version == "4.1" else section.count(b"\n") - 3
        if announced != found:
            raise InputError(f"It is damaged: it counts both {announced} and {found} elements.")
