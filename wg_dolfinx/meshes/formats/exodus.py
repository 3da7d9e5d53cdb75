"""Exodus II files. They are netCDF arrays, named as in "Exodus: a finite element data model".

A file has three kinds of *group*: element blocks ("eb"), side sets ("ss") and node sets ("ns"). The
arrays of a group end in its *position* among those of its kind, so `connect2` has the nodes of the
second element block. The file counts everything from 1.

The result is a `Contents`, which counts from 0 and stores elements in *batches* of one shape and
size. Its class for a batch is named `Block`, but one element block may give several batches.

A side set lists pairs of an element and one of its sides, and names the element by its number
through all element blocks. So those are added first and in order, which gives each element the
file's number less 1. Each side in a side set then becomes a further element.

meshio's reader is not used, because it drops side sets, polyhedra and the names of blocks.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import Block, Contents, FileGroup, concatenated, polygon_edges
from wg_dolfinx.meshes.formats.decoding import as_text
from wg_dolfinx.polytopes.cells import FACES
from wg_dolfinx.polytopes.rings import Rings
from wg_dolfinx.tables.netcdf import Variable, read_netcdf

type _Arrays = dict[str, Variable]

# The arrays of results and of distribution factors, which can be huge and are not needed.
_UNUSED_PREFIXES = ("vals_", "dist_fact")
# The shape for the first three letters of an element type.
_SHAPES = {
    **dict.fromkeys(["SPH", "CIR", "POI"], "vertex"),
    **dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "ROD", "LIN"], "line"),
    **dict.fromkeys(["QUA", "SHE"], "quadrilateral"),
    "TRI": "triangle",
    "NSI": "polygon",
    "TET": "tetrahedron",
    "PYR": "pyramid",
    "WED": "prism",
    "HEX": "hexahedron",
}
# The elements of type SHELL that are not quadrilaterals, by their number of nodes.
_OTHER_SHELLS = {2: "line", 3: "triangle", 6: "triangle"}
# `FACES` has the corners of each face of each solid, but not in Exodus's order. This gives the
# index there of Exodus's sides 1, 2, and so on.
_FACE_OF_SIDE = {
    "tetrahedron": [1, 2, 3, 0],
    "pyramid": [1, 2, 3, 4, 0],
    "prism": [2, 3, 4, 0, 1],
    "hexahedron": [2, 3, 4, 5, 0, 1],
}


class _Group(NamedTuple):
    """A group of the file. Its `tag` is the ID that the user gave it, and not its position."""

    position: int
    name: str
    tag: int


class _SidedBlock(NamedTuple):
    """A batch that side sets may refer to.

    A shell is a thin element, such as a quadrilateral in 3D. Its sides are its front and its back,
    and only then its edges.
    """

    block: Block
    is_shell: bool


def read_exodus(path: Path) -> Contents:
    """Read every element block, side set and node set."""
    arrays = _read_arrays(path)
    contents = Contents(_points(arrays))

    sided_blocks = []
    for group in _groups(arrays, "eb", array_prefixes=["connect", "facconn"]):
        sided_blocks += _add_element_block(contents, arrays, group)

    for group in _groups(arrays, "ss", array_prefixes=["elem_ss"]):
        elements = arrays[f"elem_ss{group.position}"].values - 1
        sides = arrays[f"side_ss{group.position}"].values - 1
        facets = _add_side_set(contents, sided_blocks, elements, sides)
        contents.add_group(group.name, group.tag, facets)

    for group in _groups(arrays, "ns", array_prefixes=["node_ns"]):
        nodes = arrays[f"node_ns{group.position}"].values - 1
        contents.node_sets.append(FileGroup(group.name, group.tag, nodes))
    return contents


def _read_arrays(path: Path) -> _Arrays:
    try:
        return read_netcdf(path, _UNUSED_PREFIXES)
    except InputError as error:
        # That error is a lower-case clause, but messages about meshes are whole sentences.
        clause = str(error)
        raise InputError(f"{clause[0].upper()}{clause[1:]}.") from None


def _points(arrays: _Arrays) -> Floats:
    """The coordinates by node and axis. The file has them in one array, or in one for each axis."""
    if "coord" in arrays:
        return arrays["coord"].values.T
    if "coordx" not in arrays:
        raise InputError("It is a netCDF file, but has no coordinates of an Exodus mesh.")
    names = [name for name in ("coordx", "coordy", "coordz") if name in arrays]
    return np.column_stack([arrays[name].values for name in names])


def _groups(arrays: _Arrays, kind: str, array_prefixes: list[str]) -> list[_Group]:
    """List the groups of one kind, which are found from the names of their arrays.

    Args:
        arrays: The file.
        kind: The prefix of the arrays with the groups' names and tags, such as "eb".
        array_prefixes: Each group has an array that is named one of these, plus its position.
    """
    positions = set()
    for prefix in array_prefixes:
        endings = [name.removeprefix(prefix) for name in arrays if name.startswith(prefix)]
        positions |= {int(ending) for ending in endings if ending.isdecimal()}

    tags = arrays.get(f"{kind}_prop1")  # A group's first property is its ID.
    names = arrays.get(f"{kind}_names")
    groups = []
    for position in sorted(positions):
        tag = position if tags is None else int(tags.values[position - 1])
        padded_name = b"" if names is None else names.values[position - 1].tobytes()
        name = as_text(padded_name.split(b"\0")[0]).strip()
        groups.append(_Group(position, name or str(tag), tag))
    return groups


def _add_element_block(contents: Contents, arrays: _Arrays, group: _Group) -> list[_SidedBlock]:
    """Add an element block's elements and their group. Return the batches that this has made.

    There may be several, since polygons are stored by their number of corners.
    """
    earlier_block_count = len(contents.blocks)
    connectivity = arrays.get(f"connect{group.position}")
    if connectivity is None:  # Polyhedra list faces in place of nodes.
        elements = _add_polyhedra(contents, arrays, group.position)
        is_shell = False
    else:
        element_type = str(connectivity.attributes["elem_type"]).upper()
        elements = _add_elements(contents, arrays, group.position, element_type)
        is_triangle_in_3d = element_type.startswith("TRI") and contents.points.shape[1] == 3
        is_shell = "SHELL" in element_type or is_triangle_in_3d

    contents.add_group(group.name, group.tag, elements)
    return [_SidedBlock(block, is_shell) for block in contents.blocks[earlier_block_count:]]


def _add_elements(contents: Contents, arrays: _Arrays, position: int, element_type: str) -> Indices:
    """Add the elements of an element block that lists nodes, and return their numbers."""
    shape = _SHAPES.get(element_type[:3])
    if shape is None:
        raise InputError(f"Elements of type {element_type} are not supported.")

    if shape == "polygon":
        polygons = _index_lists(arrays, f"connect{position}", sizes_name=f"ebepecnt{position}")
        # They are added in batches of one size, but keep their numbers in the file's order.
        first_number = contents.element_count
        added = [
            contents.add_elements(shape, nodes, first_number + rows)
            for rows, nodes in polygons.by_size()
        ]
        return concatenated(added)

    nodes = arrays[f"connect{position}"].values - 1  # (element, node)
    if element_type.startswith("SHE"):
        shape = _OTHER_SHELLS.get(nodes.shape[1], shape)
    return contents.add_elements(shape, nodes)


def _add_polyhedra(contents: Contents, arrays: _Arrays, position: int) -> Indices:
    """Add the polyhedra of an element block that lists faces, and return their numbers."""
    # The nodes of the faces are in groups of a fourth kind, "fa". Faces are numbered through all.
    faces = Rings.concatenate(
        _index_lists(arrays, f"fbconn{block.position}", sizes_name=f"fbepecnt{block.position}")
        for block in _groups(arrays, "fa", array_prefixes=["fbconn"])
    )
    face_lists = _index_lists(arrays, f"facconn{position}", sizes_name=f"ebepecnt{position}")
    listed_faces = face_lists.vertices  # The flat entries, which here are faces and not vertices.
    if ((listed_faces < 0) | (listed_faces >= len(faces))).any():
        raise InputError("It is damaged: a polyhedron lists a face that does not exist.")

    nodes_of_face = np.split(faces.vertices, faces.starts[1:])
    polyhedra = []
    for face_list in np.split(listed_faces, face_lists.starts[1:]):
        polyhedra.append([nodes_of_face[face] for face in face_list])
    return contents.add_polyhedra(polyhedra)


def _index_lists(arrays: _Arrays, name: str, sizes_name: str) -> Rings:
    """Lists of nodes or of faces, counted from 0. `Rings` holds lists of any lengths.

    Its `vertices` are all the entries, one list after another, and `starts` has where each begins.

    Args:
        arrays: The file.
        name: The array that has the lists: as its rows, or flat, one list after another.
        sizes_name: The array with the length of each list, which only the flat layout has.
    """
    entries = arrays[name].values.astype(np.int64) - 1
    if sizes_name not in arrays:
        return Rings.from_lists(entries)
    sizes = arrays[sizes_name].values.astype(np.int64)
    if sizes.sum() != entries.size or (sizes < 1).any():
        raise InputError(f"It is damaged: the counts in {sizes_name} do not match {name}.")
    return Rings(entries.ravel(), sizes)


def _add_side_set(
    contents: Contents, sided_blocks: list[_SidedBlock], elements: Indices, sides: Indices
) -> Indices:
    """Add side `sides[i]` of element `elements[i]` as a new element, and return the new numbers."""
    added = []
    for block, is_shell in sided_blocks:
        is_in_block = np.isin(elements, block.numbers)
        rows = np.searchsorted(block.numbers, elements[is_in_block])  # `numbers` ascend in a batch.
        sides_of_rows = sides[is_in_block]
        if block.shape == "polyhedron":
            added += _add_polyhedron_faces(contents, block, rows, sides_of_rows)
        else:
            for side, side_corners in enumerate(_corners_of_sides(block, is_shell)):
                corners = block.corners[rows[sides_of_rows == side]]
                added.append(contents.add_sides(corners, side_corners))

    facets = concatenated(added)
    if len(facets) != len(elements):
        raise InputError(
            "It is damaged: a side set names an element or a side that does not exist."
        )
    return facets


def _add_polyhedron_faces(
    contents: Contents, block: Block, rows: Indices, sides: Indices
) -> list[Indices]:
    """Add face `sides[i]` of the batch's polyhedron `rows[i]`, wherever there is such a face."""
    faces = []
    for row, side in zip(rows, sides, strict=True):
        polyhedron = block.polyhedra[row]
        if 0 <= side < len(polyhedron):
            faces.append(polyhedron[side].tolist())
    return [
        contents.add_elements("polygon", nodes) for _, nodes in Rings.from_lists(faces).by_size()
    ]


def _corners_of_sides(block: Block, is_shell: bool) -> list[list[int]]:
    """Which of an element's corners each of its sides has, in Exodus's order of sides."""
    if block.dim == 3:
        return [FACES[block.shape][face] for face in _FACE_OF_SIDE[block.shape]]

    corner_count = block.corners.shape[1]
    edges = polygon_edges(corner_count)
    if not is_shell:
        return edges
    whole_element = list(range(corner_count))
    return [whole_element, whole_element, *edges]  # A shell's front and back come first.
