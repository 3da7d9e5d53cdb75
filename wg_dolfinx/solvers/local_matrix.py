"""One rank's sparse matrix: the sum of the dense matrices of its own patches.

A *patch* is a cell of the method: one simplex, or one polytope. The unknowns come in *blocks* of
one size, such as all those of a facet. So the matrix is in SciPy's BSR format, which stores a small
dense *tile* for each pair of blocks that are coupled. The tiles are `matrix.data`, by tile, row and
column. Those of block row r are the tiles from `matrix.indptr[r]` up to `matrix.indptr[r + 1]`.

Make a `Pattern`, take its `zeros`, sum into them with `add_patches`, and then `eliminate` the fixed
unknowns. Nothing here communicates with other ranks.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.native import compiled


class Pattern:
    """A sparsity pattern, with a tile for any two blocks of one patch, and on the whole diagonal.

    Args:
        groups: For each group of patches of one size, their blocks, by patch and block.
        num_blocks: How many blocks this rank has.
        block_size: How many unknowns a block has.
    """

    def __init__(self, groups: Sequence[Indices], num_blocks: int, block_size: int) -> None:
        incidence = _incidence(groups, num_blocks)
        # Entry (a, b) of incidenceᵀ incidence is true if some patch has both blocks a and b.
        coupled = (incidence.T @ incidence + sparse.eye_array(num_blocks, dtype=bool)).tocsr()
        coupled.sort_indices()

        self._columns = coupled.indices.astype(np.int32)
        self._row_starts = coupled.indptr.astype(np.int32)
        self._block_size = block_size
        self._size = num_blocks * block_size

    def zeros(self) -> sparse.bsr_array:
        """A matrix to add patches to."""
        tiles = np.zeros((len(self._columns), self._block_size, self._block_size))
        shape = (self._size, self._size)
        return sparse.bsr_array((tiles, self._columns, self._row_starts), shape=shape)


def _incidence(groups: Sequence[Indices], num_blocks: int) -> sparse.csr_array:
    """A matrix with a row for each patch, which is true at that patch's blocks."""
    row_lengths = [np.full(len(group), group.shape[1]) for group in groups]
    row_starts = np.cumsum(np.concatenate([[0], *row_lengths]))

    no_blocks = np.zeros(0, dtype=int)  # For a rank with no patches.
    blocks = np.concatenate([no_blocks, *(group.ravel() for group in groups)])

    shape = (len(row_starts) - 1, num_blocks)
    return sparse.csr_array((np.ones(len(blocks), dtype=bool), blocks, row_starts), shape=shape)


def add_patches(matrix: sparse.bsr_array, blocks: Indices, patches: Floats) -> None:
    """Add dense matrices to a sparse one.

    Args:
        matrix: It comes from a `Pattern` that includes these patches.
        blocks: The rows and columns at which to add, by patch and block.
        patches: The dense matrices, by patch, row and column. Rows and columns both run block by
            block, in the order of `blocks`, and within a block unknown by unknown.
    """
    _add(matrix.indptr, matrix.indices, matrix.data, blocks.astype(np.int32), patches)


@compiled
def _add(
    row_starts: Indices, columns: Indices, tiles: Floats, blocks: Indices, patches: Floats
) -> None:
    """The loops of `add_patches`, which Numba compiles. They add to `tiles` in place."""
    size = tiles.shape[1]
    for patch in range(len(blocks)):
        for row in range(blocks.shape[1]):
            for column in range(blocks.shape[1]):
                # Walk along the sparse row, whose columns are sorted, to the right tile.
                tile = row_starts[blocks[patch, row]]
                while columns[tile] < blocks[patch, column]:
                    tile += 1

                for i in range(size):
                    for j in range(size):
                        tiles[tile, i, j] += patches[patch, row * size + i, column * size + j]


def block_rows(matrix: sparse.bsr_array) -> Indices:
    """The block row of each stored tile. Its block column is in `matrix.indices`."""
    tiles_per_row = np.diff(matrix.indptr)
    return np.repeat(np.arange(len(tiles_per_row)), tiles_per_row)


def eliminate(matrix: sparse.bsr_array, fixed: Indices) -> sparse.csc_array:
    """Clear the rows and columns of fixed unknowns, in place, but for a positive diagonal.

    For a fixed unknown k, the entry A[k, k] becomes |A[k, k]|, or a positive stand-in if that is 0.
    The rest of row k and of column k becomes 0.

    Args:
        matrix: The matrix.
        fixed: The scalar unknowns whose values are given.

    Returns:
        The columns at `fixed` as they were, in that order. Their product with the given values is
        what must be subtracted from a right-hand side.
    """
    size = matrix.blocksize[0]

    # Each unknown's position in `fixed`, or -1 if it is free.
    positions = np.full(matrix.shape[0], -1)
    positions[fixed] = np.arange(len(fixed))
    positions = positions.reshape(-1, size)  # (block, unknown)
    is_fixed = positions >= 0

    # Only the tiles in the row or the column of a block with a fixed unknown are looked at.
    has_fixed = is_fixed.any(axis=1)
    all_rows = block_rows(matrix)
    touched = np.flatnonzero(has_fixed[all_rows] | has_fixed[matrix.indices])
    rows = all_rows[touched]  # The block row of each such tile.
    columns = matrix.indices[touched]  # Its block column.
    tiles = matrix.data[touched]  # A copy, (tile, row in the tile, column in the tile).

    # These three masks broadcast to the shape of `tiles`.
    in_fixed_row = is_fixed[rows][:, :, None]  # (tile, row, 1)
    in_fixed_column = is_fixed[columns][:, None, :]  # (tile, 1, column)
    on_diagonal = (rows == columns)[:, None, None] & np.eye(size, dtype=bool)

    # Copy the fixed columns before they are cleared. (i, j) is an entry's place in its tile.
    tile, i, j = np.nonzero(np.broadcast_to(in_fixed_column, tiles.shape))
    scalar_rows = rows[tile] * size + i
    positions_in_fixed = positions[columns[tile], j]
    fixed_columns = sparse.csc_array(
        (tiles[tile, i, j], (scalar_rows, positions_in_fixed)), shape=(matrix.shape[0], len(fixed))
    )

    # A diagonal entry keeps its magnitude, so that the matrix keeps its units. A zero there would
    # make the matrix singular, so the largest magnitude in these tiles stands in for it.
    stand_in = np.abs(tiles).max(initial=0) or 1.0
    magnitudes = np.where(tiles != 0, np.abs(tiles), stand_in)
    cleared = np.where(on_diagonal, magnitudes, 0.0)
    matrix.data[touched] = np.where(in_fixed_row | in_fixed_column, cleared, tiles)
    return fixed_columns
