"""Exodus II files. They are netCDF arrays; meshio would drop the blocks' names and side sets."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import SHAPES, Contents, Members, as_text, joined_up
from wg_dolfinx.meshes.hdf5 import import_with_own_hdf5
from wg_dolfinx.polytopes.cells import FACES
from wg_dolfinx.polytopes.rings import Indices, Rings

# By the first three letters of the element type.
_SHAPES = {
    **dict.fromkeys(["SPH", "CIR"], "vertex"),
    **dict.fromkeys(["BAR", "BEA", "TRU", "EDG"], "line"),
    **dict.fromkeys(["QUA", "SHE"], "quadrilateral"),
    "TRI": "triangle",
    "NSI": "polygon",
    "TET": "tetrahedron",
    "PYR": "pyramid",
    "WED": "prism",
    "HEX": "hexahedron",
}
# Exodus's sides 1, 2, ..., as entries of FACES.
_SIDES = {
    "tetrahedron": [1, 2, 3, 0],
    "pyramid": [1, 2, 3, 4, 0],
    "prism": [2, 3, 4, 0, 1],
    "hexahedron": [2, 3, 4, 5, 0, 1],
}


def read_exodus(path: Path) -> Contents:
    netCDF4 = import_with_own_hdf5("netCDF4")
    # From memory, because on disk netCDF reads the missing end of a truncated file as zeros.
    with netCDF4.Dataset("mesh", memory=path.read_bytes()) as data:
        data.set_auto_mask(False)
        data.set_auto_chartostring(False)
        arrays = data.variables
        if "coord" in arrays:
            points = arrays["coord"][:].T
        else:
            points = np.column_stack(
                [arrays[f"coord{a}"][:] for a in "xyz" if f"coord{a}" in arrays]
            )
        contents = Contents(points)
        skipped_sides: list[int] = []
        for index, name, tag in _groups(arrays, "eb", "connect"):
            kind = arrays[f"connect{index}"].elem_type.upper()
            contents.name(name, tag, _add_block(contents, arrays, index, kind))
            # A shell's first two sides are its front and its back.
            is_shell = "SHELL" in kind or (kind.startswith("TRI") and points.shape[1] == 3)
            skipped_sides += [2 * is_shell] * (len(contents.blocks) - len(skipped_sides))
        for index, name, tag in _groups(arrays, "ss", "elem_ss"):
            elements, sides = (arrays[f"{part}_ss{index}"][:] - 1 for part in ("elem", "side"))
            contents.name(name, tag, _add_sides(contents, skipped_sides, elements, sides))
        for index, name, tag in _groups(arrays, "ns", "node_ns"):
            contents.node_sets.append(Members(name, tag, arrays[f"node_ns{index}"][:] - 1))
    return contents


def _groups(arrays: dict[str, Any], kind: str, prefix: str) -> list[tuple[int, str, int]]:
    """The position in the file, the name and the tag of each group of a kind."""
    suffixes = (key.removeprefix(prefix) for key in arrays if key.startswith(prefix))
    groups = []
    for index in sorted(int(suffix) for suffix in suffixes if suffix.isdecimal()):
        tag = int(arrays[f"{kind}_prop1"][index - 1]) if f"{kind}_prop1" in arrays else index
        raw = arrays[f"{kind}_names"][index - 1].tobytes() if f"{kind}_names" in arrays else b""
        groups.append((index, as_text(raw.partition(b"\0")[0]).strip() or str(tag), tag))
    return groups


def _add_block(contents: Contents, arrays: dict[str, Any], index: int, kind: str) -> Indices:
    if kind[:3] not in _SHAPES:
        raise InputError(f"Elements of type {kind} are not supported.")
    shape, nodes = _SHAPES[kind[:3]], arrays[f"connect{index}"][:] - 1
    if shape != "polygon":
        return contents.add("triangle" if nodes.shape[1] == 3 and "SHE" in kind else shape, nodes)
    rings, first = Rings(nodes, arrays[f"ebepecnt{index}"][:].astype(np.int64)), contents.count
    return joined_up([contents.add(shape, rows, first + which) for which, rows in rings.by_size()])


def _add_sides(
    contents: Contents, skipped: list[int], elements: Indices, sides: Indices
) -> Indices:
    added, found = [], 0
    for block, skip in zip(contents.blocks[: len(skipped)], skipped, strict=True):
        corners, here = np.asarray(block.elements), np.isin(elements, block.numbers)
        size = corners.shape[1]
        if SHAPES[block.shape][0] == 3:
            table = [FACES[block.shape][face] for face in _SIDES[block.shape]]
        else:
            table = [list(range(size))] * skip + [[i, (i + 1) % size] for i in range(size)]
        for side, local in enumerate(table):
            rows = np.searchsorted(block.numbers, elements[here & (sides == side)])
            added.append(contents.add_sides(corners[rows], local))
            found += len(rows)
    if found != len(elements):
        raise InputError(
            "It is damaged: a side set names an element or a side that does not exist."
        )
    return joined_up(added)
