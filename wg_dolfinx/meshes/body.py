"""The cells among a file's elements, checked and cut into simplices."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import Block, Contents, joined_up
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.joining import Joined, join
from wg_dolfinx.polytopes.rings import Indices, Rings, row_keys
from wg_dolfinx.polytopes.splitting import Split, split, unsplit

# How far from level a 2D mesh may be, as a fraction of its size.
FLATNESS = 1e-6


class Body:
    """The elements of the highest dimension, each once, in the file's order.

    Attributes:
        cells: The cells, as the file has them.
        cell_of: The cell that each element is, or -1.
        parts: The simplices.
        is_simplicial: Whether each cell is one of the simplices.
        warnings: What was changed, or may not be meant.
    """

    def __init__(self, contents: Contents) -> None:
        dim = max((block.dim for block in contents.blocks), default=0)
        if dim < 2:
            shapes = Counter(block.shape for block in contents.blocks for _ in block.numbers)
            found = " and ".join(f"{count} of the shape {shape}" for shape, count in shapes.items())
            only = f", only elements of lower dimension: {found}" if found else ""
            raise InputError(f"It has no 2D or 3D cells{only}. {contents.advice}")
        blocks = [block for block in contents.blocks if block.dim == dim]
        numbers = joined_up([block.numbers for block in blocks])
        every = Cells.concatenate([_cells(contents, block) for block in blocks])

        # Gmsh 2.2 and DOLFINx's tags repeat an element for each group that it is in.
        keys = np.zeros(every.count, dtype=np.uint64)
        np.add.at(keys, every.owner, row_keys(every.rings.keys[:, None]))
        order = np.argsort(numbers)
        _, first, same = np.unique(keys[order], return_index=True, return_inverse=True)
        self.cell_of = np.full(contents.count, -1)
        self.cell_of[numbers[order]] = np.argsort(np.argsort(first))[same]
        kept = order[np.sort(first)]
        mine = np.isin(every.owner, kept)
        owner = self.cell_of[numbers[every.owner[mine]]]
        cells = Cells(every.points, every.rings[mine], owner, len(kept))
        cells.check_indices()
        self.cells = _flattened(cells, contents.advice) if dim == 2 else cells
        if self.cells.dim != dim:
            raise InputError("It has 3D cells, but its nodes have only two coordinates.")

        joined = join(self.cells, keep_cracks=not contents.in_pieces)
        simplices = _as_simplices(blocks, dim)
        self.is_simplicial = simplices is not None and not joined.has_hanging_nodes
        self.parts: Split = (
            unsplit(joined, simplices[kept])
            if simplices is not None and self.is_simplicial
            else split(joined)
        )
        self.warnings = _warnings(blocks, joined, contents.in_pieces)


def _cells(contents: Contents, block: Block) -> Cells:
    points = np.asarray(contents.points, dtype=np.float64)
    if block.shape == "polyhedron":
        return Cells.from_faces(points, block.elements)
    return Cells.from_shape(points, block.shape, np.asarray(block.elements))


def _as_simplices(blocks: list[Block], dim: int) -> Indices | None:
    if any(b.shape == "polyhedron" or np.shape(b.elements)[1] != dim + 1 for b in blocks):
        return None
    return Rings.concatenate(Rings.from_lists(b.elements) for b in blocks).vertices.reshape(
        -1, dim + 1
    )


def _flattened(cells: Cells, advice: str) -> Cells:
    spans = np.ptp(cells.points[cells.rings.vertices], axis=0)
    if spans[2:].sum() > FLATNESS * spans.max():
        raise InputError(
            "Its cells are 2D, but do not lie in a plane of constant z. Move a 2D mesh to the "
            f"xy plane. A shell or a surface cannot be solved on. {advice}"
        )
    return replace(cells, points=np.ascontiguousarray(cells.points[:, :2]))


def _warnings(blocks: list[Block], joined: Joined, in_pieces: bool) -> list[str]:
    warnings = []
    if any(block.curved for block in blocks):
        warnings.append(
            "Its cells of second order or higher are taken as straight-sided: only their corner "
            "nodes are used."
        )
    if joined.cracked_points:
        warnings.append(
            f"{joined.cracked_points} nodes lie on other nodes. The cells are not joined there, as "
            "at a crack. If they should be, merge the nodes in the mesher."
        )
    if joined.merged_points and not in_pieces:
        warnings.append(f"{joined.merged_points} nodes were merged with others at the same place.")
    if joined.has_hanging_nodes:
        warnings.append("It has cells that touch without sharing a whole facet. They were joined.")
    return warnings
