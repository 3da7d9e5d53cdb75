"""The cells among a file's elements, checked and cut into simplices.

`distribution.py` calls `find_body` on the `Contents` that were read from a mesh file. Those hold
the file's elements in *blocks*, each of one shape. The *cells* are the elements of the highest
dimension. Each counts once, although Gmsh 2.2 and DOLFINx's tags repeat an element for every group
that it is in.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import Block, Contents, concatenated
from wg_dolfinx.polytopes.arrays import number_by_first_use
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.joining import Joined, join
from wg_dolfinx.polytopes.keys import Keys, scramble
from wg_dolfinx.polytopes.splitting import Split, already_simplices, split

# How far from level a 2D mesh may be, as a fraction of its size.
_FLATNESS = 1e-6


@dataclass(frozen=True)
class Body:
    """The cells of a file, each once, in the file's order.

    Attributes:
        cells: The cells, as the file has them.
        cell_of_element: For each of the file's elements, the cell that it is, or -1.
        split: The simplices that the cells are cut into.
        is_simplicial: Whether each cell is one of the simplices.
        warnings: What was changed, or may not be meant.
    """

    cells: Cells
    cell_of_element: Indices
    split: Split
    is_simplicial: bool
    warnings: list[str]


class _DistinctCells(NamedTuple):
    """The cells of some blocks, without repeats.

    Before the repeats go, an element has two indices: its place in the file (`Block.numbers`), and
    its *row* when the blocks are put one after another. They differ, as blocks group by shape.

    Attributes:
        cells: The cells, in the file's order.
        cell_of_element: As for `Body`.
        rows: For each cell, the row of the first element that gives it.
    """

    cells: Cells
    cell_of_element: Indices
    rows: Indices


def find_body(contents: Contents) -> Body:
    """Take the cells from a file's contents, join them where they touch, and cut them up.

    Raises:
        InputError: There are no cells, or they make no valid mesh.
    """
    dim = _cell_dimension(contents)
    blocks = contents.blocks_of_dim(dim)
    distinct = _distinct_cells(contents, blocks)

    cells = distinct.cells
    cells.check_indices()
    if dim == 2:
        cells = _without_z(cells, contents.advice)
    if cells.dim != dim:
        raise InputError("It has 3D cells, but its nodes have only two coordinates.")

    # Separate nodes at one place usually mean a crack. But a file that was written in pieces, one
    # for each rank, repeats the nodes where the pieces meet, and those must be merged.
    joined = join(cells, keep_cracks=not contents.in_pieces)
    are_simplices = all(block.corners.shape[1] == dim + 1 for block in blocks)
    # A hanging node lies on a neighbour's edge or face, so even a simplex must be cut there.
    is_simplicial = are_simplices and not joined.has_hanging_nodes
    if is_simplicial:
        corners = np.vstack([block.corners for block in blocks])
        simplices = already_simplices(joined, corners[distinct.rows])  # This only checks them.
    else:
        simplices = split(joined)

    warnings = _warnings(blocks, joined, contents.in_pieces)
    return Body(cells, distinct.cell_of_element, simplices, is_simplicial, warnings)


def _cell_dimension(contents: Contents) -> int:
    """The highest dimension of any element, which must be 2 or 3."""
    dim = max((block.dim for block in contents.blocks), default=0)
    if dim >= 2:
        return dim

    counts: Counter[str] = Counter()
    for block in contents.blocks:
        counts[block.shape] += len(block.numbers)
    listed = " and ".join(f"{count} of the shape {shape}" for shape, count in counts.items())
    instead = f", only elements of lower dimension: {listed}" if listed else ""
    raise InputError(f"It has no 2D or 3D cells{instead}. {contents.advice}")


def _distinct_cells(contents: Contents, blocks: list[Block]) -> _DistinctCells:
    """Keep the first of each set of elements that have the same nodes."""
    # `listed` has an entry for each row, repeats included, so its "cell" indices are rows.
    listed = Cells.concatenate([_block_cells(contents, block) for block in blocks])
    element_of_row = concatenated([block.numbers for block in blocks])
    rows_in_file_order = np.argsort(element_of_row)

    # Equal elements have equal hashes. Each new hash, in the file's order, is a new cell.
    # Hashes [7, 7, 3] give the cell numbers [0, 0, 1], and the first uses [0, 2].
    cell_numbers, first_uses = number_by_first_use(_cell_hashes(listed)[rows_in_file_order])
    kept_rows = rows_in_file_order[first_uses]
    cell_of_element = np.full(contents.element_count, -1)
    cell_of_element[element_of_row[rows_in_file_order]] = cell_numbers

    # `Cells` stores *rings*, or loops of nodes: the outline of a 2D cell, or each face of a 3D one.
    # Keep the rings of the kept rows, and renumber their owners: from row to element to cell.
    row_of_ring = listed.cell_of_ring
    is_kept_ring = np.isin(row_of_ring, kept_rows)
    element_of_kept_ring = element_of_row[row_of_ring[is_kept_ring]]
    cells = Cells(
        listed.points,
        rings=listed.rings[is_kept_ring],
        cell_of_ring=cell_of_element[element_of_kept_ring],
        count=len(kept_rows),
    )
    return _DistinctCells(cells, cell_of_element, kept_rows)


def _cell_hashes(cells: Cells) -> Keys:
    """A hash of each cell's set of rings, which does not depend on their order or direction."""
    # A ring's key is the sum of its nodes' hashes. It is hashed again before rings are added, since
    # a plain sum would not tell which nodes are in which ring.
    ring_hashes = scramble(cells.rings.keys)
    hashes = np.zeros(cells.count, dtype=np.uint64)
    np.add.at(hashes, cells.cell_of_ring, ring_hashes)
    return hashes


def _block_cells(contents: Contents, block: Block) -> Cells:
    points = np.asarray(contents.points, dtype=np.float64)
    if block.shape == "polyhedron":
        return Cells.from_faces(points, block.polyhedra)
    return Cells.from_shape(points, block.shape, block.corners)


def _without_z(cells: Cells, advice: str) -> Cells:
    """The same 2D cells with two coordinates. If they have a third, it must be constant.

    `advice` ends the error's message, with a suggestion that suits the file's format.
    """
    extents = np.ptp(cells.points[cells.rings.vertices], axis=0)
    if len(extents) == 3 and extents[2] > _FLATNESS * extents.max():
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
