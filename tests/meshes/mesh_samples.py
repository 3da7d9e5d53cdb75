"""Small meshes, and functions that write them as Exodus, Abaqus, VTU and XDMF files.

Most tests use the *strip*: the unit square, cut at x = 1/3. Its left part is two triangles, and its
right part one quadrilateral. Its nodes are numbered like this:

    3 - 4 ----- 5
    | / |       |
    0 - 1 ----- 2
"""

import importlib
import os
import sys
from typing import NamedTuple

import meshio
import numpy as np

from wg_dolfinx.polytopes.cells import FACES


def import_writer(name):
    """Import h5py or netCDF4 so that it calls its own copy of HDF5, although PETSc's is loaded.

    Only the tests need this, to write their files. The package reads them in a child process.
    """
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module(name)
    finally:
        sys.setdlopenflags(flags)


h5py = import_writer("h5py")  # meshio's writers use it too.
netCDF4 = import_writer("netCDF4")

# The nodes of the strip, at z = 3. The last one is unused.
STRIP = np.array([[x, y, 3.0] for y in (0, 1) for x in (0, 1 / 3, 1)] + [[9, 9, 9]])


class Solid(NamedTuple):
    """A solid's corners, and the centre of each of its sides in Abaqus's order."""

    corners: list
    side_centres: list


SOLIDS = {
    "tetra": Solid(
        [[0, 0, 0], [3, 0, 0], [0, 3, 0], [0, 0, 3]],
        [[1, 1, 0], [1, 0, 1], [1, 1, 1], [0, 1, 1]],
    ),
    "pyramid": Solid(
        [[0, 0, 0], [6, 0, 0], [6, 6, 0], [0, 6, 0], [3, 3, 3]],
        [[3, 3, 0], [3, 1, 1], [5, 3, 1], [3, 5, 1], [1, 3, 1]],
    ),
    "wedge": Solid(
        [[x, y, z] for z in (0, 2) for x, y in ((0, 0), (6, 0), (0, 6))],
        [[2, 2, 0], [2, 2, 2], [3, 0, 1], [3, 3, 1], [0, 3, 1]],
    ),
    "hexahedron": Solid(
        [[x, y, z] for z in (0, 2) for x, y in ((0, 0), (2, 0), (2, 2), (0, 2))],
        [[1, 1, 0], [1, 1, 2], [1, 0, 1], [2, 1, 1], [1, 2, 1], [0, 1, 1]],
    ),
}

# A house: a cube of volume 8 with the nodes 0 to 7, under a pyramid of volume 4 with the top 8.
CUBE = np.array(SOLIDS["hexahedron"].corners, dtype=float)
HOUSE = np.vstack([CUBE, [1, 1, 5]])
ROOF_FACES = [np.add(face, 4) for face in FACES["pyramid"]]


def face_stream(faces):
    """A polyhedron as VTK and XDMF store it: the count of faces, and each one's size and nodes."""
    stream = [len(faces)]
    for face in faces:
        stream += [len(face), *face]
    return stream


def write_meshio(path, **options):
    """The strip. Its triangles have the tag 1, its quadrilateral 2, and its left edge 7."""
    cells = [("line", [[0, 3]]), ("triangle", [[0, 1, 4], [0, 4, 3]]), ("quad", [[1, 2, 5, 4]])]
    data = {"material": [[7], [1, 1], [2]], "density": [[0.5], [0.5, 0.5], [0.25]]}
    meshio.write(path, meshio.Mesh(STRIP, cells, cell_data=data), **options)
    return path


def add_variable(dataset, name, values, dtype="i4"):
    """Add a variable, with dimensions of its own, to a netCDF file."""
    values = np.asarray(values, dtype=dtype)
    dimensions = [
        dataset.createDimension(f"{name}{axis}", size) for axis, size in enumerate(values.shape)
    ]
    variable = dataset.createVariable(name, dtype, dimensions)
    variable[:] = values
    return variable


def write_exodus(path, points, blocks, side_sets=(), node_sets=(), form="NETCDF3_64BIT_OFFSET"):
    """Write an Exodus file. The groups of each kind get the tags 10, 20, and so on.

    Args:
        path: The file.
        points: By node and axis.
        blocks: Each is a name, an element type, and each element's nodes counted from 0.
        side_sets: Each is a name, some elements, and a side of each, all counted from 1.
        node_sets: Each is a name, and some nodes counted from 0.
        form: The version of netCDF.
    """
    with netCDF4.Dataset(path, "w", format=form) as dataset:
        for axis, coordinates in zip("xyz", np.transpose(points), strict=False):
            add_variable(dataset, f"coord{axis}", coordinates, "f8")
        for kind, groups in {"eb": blocks, "ss": side_sets, "ns": node_sets}.items():
            if groups:
                _add_tags_and_names(dataset, kind, [name for name, *_ in groups])

        for position, (_, element_type, nodes) in enumerate(blocks, start=1):
            connectivity = add_variable(dataset, f"connect{position}", np.add(nodes, 1))
            connectivity.elem_type = element_type
        for position, (_, elements, sides) in enumerate(side_sets, start=1):
            add_variable(dataset, f"elem_ss{position}", elements)
            add_variable(dataset, f"side_ss{position}", sides)
        for position, (_, nodes) in enumerate(node_sets, start=1):
            add_variable(dataset, f"node_ns{position}", np.add(nodes, 1))
    return path


def _add_tags_and_names(dataset, kind, names):
    add_variable(dataset, f"{kind}_prop1", 10 * np.arange(1, len(names) + 1))
    padded_names = np.array([name.encode() for name in names], "S33")
    letters = padded_names.view("S1").reshape(len(names), -1)
    add_variable(dataset, f"{kind}_names", letters, "S1")


def write_exodus_strip(path, **options):
    """The strip. The second group of each kind has no name, so all three go by the tag 20."""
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
