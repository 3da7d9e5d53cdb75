"""The sum of a rank's own patch matrices, in sparse blocks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.native import compiled


class Pattern:
    """The blocks that patches couple. `groups` hold the blocks of each patch, a row for each."""

    def __init__(self, groups: Sequence[Indices], num_blocks: int, block_size: int) -> None:
        lengths = [np.full(len(group), group.shape[1]) for group in groups]
        starts = np.cumsum(np.concatenate([[0], *lengths]))
        blocks = np.concatenate([np.zeros(0, dtype=int), *(group.ravel() for group in groups)])
        incidence = sparse.csr_array(
            (np.ones(len(blocks), dtype=bool), blocks, starts), shape=(len(starts) - 1, num_blocks)
        )
        graph = (incidence.T @ incidence + sparse.eye_array(num_blocks, dtype=bool)).tocsr()
        graph.sort_indices()
        self._structure = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
        self._block_size, self._size = block_size, num_blocks * block_size

    def zeros(self) -> sparse.bsr_array:
        """A matrix to add patches to."""
        data = np.zeros((len(self._structure[0]), self._block_size, self._block_size))
        return sparse.bsr_array((data, *self._structure), shape=(self._size, self._size))


def add_patches(matrix: sparse.bsr_array, blocks: Indices, patches: Floats) -> None:
    """Add dense matrices at the rows and columns `blocks`."""
    _add(matrix.indptr, matrix.indices, matrix.data, blocks.astype(np.int32), patches)


@compiled
def _add(starts: Indices, columns: Indices, data: Floats, blocks: Indices, patches: Floats) -> None:
    size = data.shape[1]
    for patch in range(len(blocks)):
        for p in range(blocks.shape[1]):
            for q in range(blocks.shape[1]):
                entry = starts[blocks[patch, p]]
                while columns[entry] < blocks[patch, q]:
                    entry += 1
                for i in range(size):
                    for j in range(size):
                        data[entry, i, j] += patches[patch, p * size + i, q * size + j]


def block_rows(matrix: sparse.bsr_array) -> Indices:
    """The row of each block."""
    return np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))


def eliminate(matrix: sparse.bsr_array, fixed: Indices) -> sparse.csc_array:
    """Clear the fixed rows and columns but for the diagonal, and return those columns."""
    size = matrix.blocksize[0]
    number = np.full(matrix.shape[0], -1)
    number[fixed] = np.arange(len(fixed))
    number = number.reshape(-1, size)
    rows = block_rows(matrix)
    touched = (number >= 0).any(axis=1)
    entries = np.flatnonzero(touched[rows] | touched[matrix.indices])
    rows, columns, data = rows[entries], matrix.indices[entries], matrix.data[entries]

    in_row, in_column = (number[rows] >= 0)[:, :, None], (number[columns] >= 0)[:, None, :]
    entry, i, j = np.nonzero(np.broadcast_to(in_column, data.shape))
    lifting = sparse.csc_array(
        (data[entry, i, j], (rows[entry] * size + i, number[columns[entry], j])),
        shape=(matrix.shape[0], len(fixed)),
    )
    diagonal = (rows == columns)[:, None, None] & np.eye(size, dtype=bool)
    # The diagonal keeps its size, so that the matrix keeps its units.
    kept = np.where(data != 0, np.abs(data), np.abs(data).max(initial=0) or 1.0)
    matrix.data[entries] = np.where(in_row | in_column, diagonal * kept, data)
    return lifting
