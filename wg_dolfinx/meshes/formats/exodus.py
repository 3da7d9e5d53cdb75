"""Exodus II files. They are netCDF arrays, named as in "Exodus: a finite element data model".

meshio's reader is not used, because it drops side sets, polyhedra and the names of blocks.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import Block, Contents, Members, as_text, joined_up
from wg_dolfinx.polytopes.cells import FACES
from wg_dolfinx.polytopes.rings import Indices, Rings
from wg_dolfinx.tables.netcdf import Variable, read_netcdf

# By the first three letters of the element type.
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
_SMALL_SHELLS = {2: "line", 3: "triangle", 6: "triangle"}
# Exodus's sides 1, 2, ..., as entries of FACES.
_SIDES = {
    "tetrahedron": [1, 2, 3, 0],
    "pyramid": [1, 2, 3, 4, 0],
    "prism": [2, 3, 4, 0, 1],
    "hexahedron": [2, 3, 4, 5, 0, 1],
}

type _Arrays = dict[str, Variable]


def read_exodus(path: Path) -> Contents:
    """Read every element block, side set and node set."""
    try:
        arrays = read_netcdf(path, only="(?!vals_|dist_fact).*")  # Results can be huge.
    except InputError as error:
        raise InputError(f"{str(error)[0].upper()}{str(error)[1:]}.") from None
    if "coord" in arrays:
        points = arrays["coord"].values.T
    elif "coordx" in arrays:
        points = np.column_stack(
            [arrays[f"coord{a}"].values for a in "xyz" if f"coord{a}" in arrays]
        )
    else:
        raise InputError("It is a netCDF file, but has no coordinates of an Exodus mesh.")
    contents, skipped_sides = Contents(points), list[int]()
    for index, name, tag in _groups(arrays, "eb", "connect", "facconn"):
        if f"connect{index}" in arrays:
            kind = arrays[f"connect{index}"].attributes["elem_type"].upper()
            contents.name(name, tag, _add_block(contents, arrays, index, kind))
        else:
            kind = "NFACED"
            contents.name(name, tag, _add_polyhedra(contents, arrays, index))
        # A shell's first two sides are its front and its back.
        is_shell = "SHELL" in kind or (kind.startswith("TRI") and points.shape[1] == 3)
        skipped_sides += [2 * is_shell] * (len(contents.blocks) - len(skipped_sides))
    for index, name, tag in _groups(arrays, "ss", "elem_ss"):
        elements, sides = (arrays[f"{part}_ss{index}"].values - 1 for part in ("elem", "side"))
        contents.name(name, tag, _add_sides(contents, skipped_sides, elements, sides))
    for index, name, tag in _groups(arrays, "ns", "node_ns"):
        contents.node_sets.append(Members(name, tag, arrays[f"node_ns{index}"].values - 1))
    return contents


def _groups(arrays: _Arrays, kind: str, *prefixes: str) -> list[tuple[int, str, int]]:
    """The position in the file, the name and the tag of each group of a kind."""
    suffixes = (key.removeprefix(p) for key in arrays for p in prefixes if key.startswith(p))
    tags, names, groups = arrays.get(f"{kind}_prop1"), arrays.get(f"{kind}_names"), []
    for index in sorted({int(suffix) for suffix in suffixes if suffix.isdecimal()}):
        tag = int(tags.values[index - 1]) if tags else index
        raw = names.values[index - 1].tobytes() if names else b""
        groups.append((index, as_text(raw.partition(b"\0")[0]).strip() or str(tag), tag))
    return groups


def _lists(arrays: _Arrays, name: str, counts: str) -> Rings:
    """Lists of nodes or faces: the rows of a table, or a flat array with a count for each list."""
    entries = arrays[name].values.astype(np.int64) - 1
    if counts not in arrays:
        return Rings.from_lists(entries)
    sizes = arrays[counts].values.astype(np.int64)
    if sizes.sum() != entries.size or (sizes < 1).any():
        raise InputError(f"It is damaged: the counts in {counts} do not match {name}.")
    return Rings(entries.ravel(), sizes)


def _add_block(contents: Contents, arrays: _Arrays, index: int, kind: str) -> Indices:
    if kind[:3] not in _SHAPES:
        raise InputError(f"Elements of type {kind} are not supported.")
    shape, nodes = _SHAPES[kind[:3]], arrays[f"connect{index}"].values - 1
    if shape != "polygon":
        if kind.startswith("SHE"):
            shape = _SMALL_SHELLS.get(nodes.shape[1], shape)
        return contents.add(shape, nodes)
    rings, first = _lists(arrays, f"connect{index}", f"ebepecnt{index}"), contents.count
    return joined_up([contents.add(shape, rows, first + which) for which, rows in rings.by_size()])


def _add_polyhedra(contents: Contents, arrays: _Arrays, index: int) -> Indices:
    """A polyhedron lists its faces, which are numbered through all the file's face blocks."""
    blocks = [k for k, _, _ in _groups(arrays, "fa", "fbconn")]
    rings = Rings.concatenate(_lists(arrays, f"fbconn{k}", f"fbepecnt{k}") for k in blocks)
    cells = _lists(arrays, f"facconn{index}", f"ebepecnt{index}")
    if ((cells.vertices < 0) | (cells.vertices >= len(rings))).any():
        raise InputError("It is damaged: a polyhedron lists a face that does not exist.")
    faces, of_cell = (np.split(lists.vertices, lists.starts[1:]) for lists in (rings, cells))
    return contents.add("polyhedron", [[faces[face] for face in cell] for cell in of_cell])


def _add_sides(
    contents: Contents, skipped: list[int], elements: Indices, sides: Indices
) -> Indices:
    added = []
    for block, skip in zip(contents.blocks[: len(skipped)], skipped, strict=True):
        here = np.isin(elements, block.numbers)
        rows = np.searchsorted(block.numbers, elements[here])
        added += _add_block_sides(contents, block, skip, rows, sides[here])
    if len(numbers := joined_up(added)) != len(elements):
        raise InputError(
            "It is damaged: a side set names an element or a side that does not exist."
        )
    return numbers


def _add_block_sides(
    contents: Contents, block: Block, skip: int, rows: Indices, sides: Indices
) -> list[Indices]:
    if block.shape == "polyhedron":
        pairs = zip((block.elements[row] for row in rows), sides, strict=True)
        faces = Rings.from_lists([cell[side] for cell, side in pairs if 0 <= side < len(cell)])
        return [contents.add("polygon", nodes) for _, nodes in faces.by_size()]
    corners = np.asarray(block.elements)
    size = corners.shape[1]
    if block.dim == 3:
        table = [FACES[block.shape][face] for face in _SIDES[block.shape]]
    else:
        table = [list(range(size))] * skip + [[i, (i + 1) % size] for i in range(size)]
    return [contents.add_sides(corners[rows[sides == k]], local) for k, local in enumerate(table)]
