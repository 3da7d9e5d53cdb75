"""Small mesh files in each format, and the measure of a group that was read from one."""

import importlib
import os
import struct
import sys
from math import factorial

import dolfinx
import meshio
import numpy as np

from wg_dolfinx.polytopes import simplices_of


def import_with_own_hdf5(name):
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module(name)
    finally:
        sys.setdlopenflags(flags)


import_with_own_hdf5("h5py")  # For meshio's writers.
netCDF4 = import_with_own_hdf5("netCDF4")

# A strip of two triangles and a square, at z = 3. The last node is unused.
STRIP = np.array([[x, y, 3.0] for y in (0, 1) for x in (0, 1 / 3, 1)] + [[9, 9, 9]])
# For each entity: its dimension, Gmsh's element type, its elements and its physical tags.
STRIP_ENTITIES = [
    (0, 15, [[0]], [1]),
    (1, 1, [[0, 3]], [1, 5]),
    (1, 1, [[1, 4]], [2]),
    (1, 1, [[0, 1], [1, 2]], [5]),
    (2, 2, [[0, 1, 4], [0, 4, 3]], [1, 3]),
    (2, 3, [[1, 2, 5, 4]], [3, 4]),
]
STRIP_NAMES = {(0, 1): "pin", (1, 1): "west", (1, 2): "fault", (2, 1): "west", (2, 3): "croûte  1"}

# Each solid's corners, and the centre of each of its sides in Abaqus's order.
SOLIDS = {
    "tetra": (
        [[0, 0, 0], [3, 0, 0], [0, 3, 0], [0, 0, 3]],
        [[1, 1, 0], [1, 0, 1], [1, 1, 1], [0, 1, 1]],
    ),
    "pyramid": (
        [[0, 0, 0], [6, 0, 0], [6, 6, 0], [0, 6, 0], [3, 3, 3]],
        [[3, 3, 0], [3, 1, 1], [5, 3, 1], [3, 5, 1], [1, 3, 1]],
    ),
    "wedge": (
        [[x, y, z] for z in (0, 2) for x, y in ((0, 0), (6, 0), (0, 6))],
        [[2, 2, 0], [2, 2, 2], [3, 0, 1], [3, 3, 1], [0, 3, 1]],
    ),
    "hexahedron": (
        [[x, y, z] for z in (0, 2) for x, y in ((0, 0), (2, 0), (2, 2), (0, 2))],
        [[1, 1, 0], [1, 1, 2], [1, 0, 1], [2, 1, 1], [1, 2, 1], [0, 1, 1]],
    ),
}


def write_gmsh(path, version, binary, points=STRIP, entities=STRIP_ENTITIES, names=STRIP_NAMES):
    def row(layout, *values):
        if binary:
            return struct.pack(f"<{layout}", *values)
        return " ".join(f"{value:.15g}" for value in values).encode() + b"\n"

    sections = {"MeshFormat": [f"{version} {int(binary)} 8\n".encode(), row("i", 1) * binary]}
    if names:
        lines = [f'{dim} {tag} "{name}"\n'.encode() for (dim, tag), name in names.items()]
        sections["PhysicalNames"] = [b"%d\n" % len(lines), *lines]
    n = len(points)
    if version == "2.2":
        sections["Nodes"] = [b"%d\n" % n, *(row("i3d", i + 1, *x) for i, x in enumerate(points))]
        lines = []
        for entity, (_, kind, elements, tags) in enumerate(entities, start=1):
            for tag, nodes in ((t, e) for e in np.add(elements, 1) for t in tags or [0]):
                head = (kind, 1, 2, len(lines) + 1) if binary else (len(lines) + 1, kind, 2)
                lines.append(row(f"{6 + len(nodes)}i", *head, tag, entity, *nodes))
        sections["Elements"] = [b"%d\n" % len(lines), *lines]
    else:
        table = [row("4Q", *(sum(e[0] == dim for e in entities) for dim in range(4)))]
        count = sum(len(e[2]) for e in entities)
        blocks, labels = [row("4Q", len(entities), count, 1, count)], iter(range(1, count + 1))
        for entity, (dim, kind, elements, tags) in enumerate(entities, start=1):
            box, ends = ([0] * 6, [0]) if dim else ([0] * 3, [])
            layout = f"i{len(box)}dQ{len(tags)}i{len(ends)}Q"
            table.append(row(layout, entity, *box, len(tags), *tags, *ends))
            blocks.append(row("3iQ", dim, entity, kind, len(elements)))
            blocks += [row(f"{1 + len(e)}Q", next(labels), *e) for e in np.add(elements, 1)]
        nodes = [row("4Q", 1, n, 1, n), row("3iQ", 2, 1, 0, n), row(f"{n}Q", *range(1, n + 1))]
        nodes += [row("3d", *x) for x in points]
        sections |= {"Entities": table, "Nodes": nodes, "Elements": blocks}
    path.write_bytes(
        b"".join(
            f"${name}\n".encode()
            + b"".join(body)
            + b"\n" * (binary and name != "PhysicalNames")
            + f"$End{name}\n".encode()
            for name, body in sections.items()
        )
    )
    return path


def write_meshio(path, **options):
    cells = [("line", [[0, 3]]), ("triangle", [[0, 1, 4], [0, 4, 3]]), ("quad", [[1, 2, 5, 4]])]
    data = {"material": [[7], [1, 1], [2]], "density": [[0.5], [0.5, 0.5], [0.25]]}
    meshio.write(path, meshio.Mesh(STRIP, cells, cell_data=data), **options)
    return path


def put(data, name, values, kind="i4"):
    """Add a variable to a netCDF file."""
    values = np.asarray(values, dtype=kind)
    axes = [data.createDimension(f"{name}{i}", n) for i, n in enumerate(values.shape)]
    variable = data.createVariable(name, kind, axes)
    variable[:] = values
    return variable


def write_exodus(path, points, blocks, side_sets=(), node_sets=(), form="NETCDF3_64BIT_OFFSET"):
    """After its name, a block has a type and nodes, and a side set has elements and sides."""
    with netCDF4.Dataset(path, "w", format=form) as data:
        for axis, values in zip("xyz", np.transpose(points), strict=False):
            put(data, f"coord{axis}", values, "f8")
        for kind, groups in ("eb", blocks), ("ss", side_sets), ("ns", node_sets):
            if groups:
                put(data, f"{kind}_prop1", 10 * np.arange(1, len(groups) + 1))
                names = np.array([group[0].encode() for group in groups], "S33")
                put(data, f"{kind}_names", names.view("S1").reshape(-1, 33), "S1")
        for i, (_, kind, nodes) in enumerate(blocks, start=1):
            put(data, f"connect{i}", np.add(nodes, 1)).elem_type = kind
        for i, (_, elements, sides) in enumerate(side_sets, start=1):
            put(data, f"elem_ss{i}", elements)
            put(data, f"side_ss{i}", sides)
        for i, (_, nodes) in enumerate(node_sets, start=1):
            put(data, f"node_ns{i}", np.add(nodes, 1))
    return path


def write_exodus_strip(path, **options):
    blocks = [("soft", "TRI3", [[0, 1, 4], [0, 4, 3]]), ("", "QUAD4", [[1, 2, 5, 4]])]
    side_sets = [("south", [1, 3], [1, 1]), ("", [3], [2])]
    node_sets = [("north", [3, 4, 5]), ("", [0, 3]), ("pin", [0]), ("fault", [1, 4])]
    return write_exodus(path, STRIP[:, :2], blocks, side_sets, node_sets, **options)


ABAQUS_STRIP = """\
*Heading
 A strip
** Nodes come in two blocks, with gaps in their labels.
*Node, nset=South
 10, 0., 0.
 20, 3.333333333333333D-1
 30, 1., 0.
*NODE
 11, 0., 1.
 21, 0.3333333333333333, 1.
 31, 1., 1.
*Element, type=CPE4R
 7, 20, 30,
    31, 21
*element, TYPE=cpe3,
 elset="Croûte, 1"
 2, 10, 20, 21
 4, 10, 21, 11
*Elset, elset=Hard
 7,
*Elset, elset=Even, generate
 2, 4, 2
*Elset, elset=All
 even, HARD
*Nset, nset=Pin
 10
*Elset, elset=_East_S2, internal
 7
*Surface, type=ELEMENT, name=East
 _East_S2, S2
*Surface, name=Skin
 Hard,
*Material, name=Steel
*Elastic
 2e11, 0.3
"""


def write_abaqus(path):
    path.write_text(ABAQUS_STRIP, encoding="utf-8")
    return path


def corners(named, group):
    """The corners of each of the group's simplices or facets, on all ranks together."""
    mesh = simplices_of(named.mesh)
    dim = mesh.topology.dim - (group in named.boundaries.values())
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    owned = group.entities[group.entities < mesh.topology.index_map(dim).size_local]
    x = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dim, owned)]
    return np.concatenate(mesh.comm.allgather(x))


def measures(named, groups):
    """The length, area or volume of each group."""
    found = {}
    for name, group in groups.items():
        sides = np.diff(corners(named, group), axis=1)
        sizes = np.sqrt(np.linalg.det(sides @ sides.transpose(0, 2, 1)))
        found[name] = sizes.sum() / factorial(sides.shape[1])
    return found
