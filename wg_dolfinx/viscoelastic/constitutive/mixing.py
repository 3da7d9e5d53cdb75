"""Changes of basis for the *modes*, which are the coefficients of a cell's stress or strain.

Such a change is a block-diagonal matrix for each cell, and is stored as its *blocks*, with the axes
(cell, block, row, column). If the first axis has the length 1, all cells share the matrix. The
blocks cover only the leading modes. Any that follow (the jumps at a cell's facets) never change.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed

# With no blocks, every mode stays as it is.
NO_BLOCKS = np.zeros((1, 0, 0, 0))


def apply_blocks(blocks: Floats, modes: Floats) -> Floats:
    """Each cell's matrix times its vectors of modes, which have the axes (cell, ..., mode).

    The result is `modes` itself if there are no blocks.
    """
    _, num_blocks, width, _ = blocks.shape
    if num_blocks == 0:
        return modes

    num_covered = num_blocks * width
    by_block = modes[..., :num_covered].reshape(len(modes), -1, num_blocks, width)
    as_rows = by_block.swapaxes(1, 2)  # (cell, block, vector, mode in the block)
    products = as_rows @ transposed(blocks)
    covered = products.swapaxes(1, 2).reshape(*modes.shape[:-1], num_covered)

    if num_covered == modes.shape[-1]:
        return covered
    return np.concatenate([covered, modes[..., num_covered:]], axis=-1)


def solve_blocks(blocks: Floats, modes: Floats) -> Floats:
    """The inverse of `apply_blocks`, for modes by cell and mode that the blocks cover wholly."""
    _, num_blocks, width, _ = blocks.shape
    if num_blocks == 0:
        return modes

    as_columns = modes.reshape(len(modes), num_blocks, width, 1)
    return np.linalg.solve(blocks, as_columns).reshape(modes.shape)
