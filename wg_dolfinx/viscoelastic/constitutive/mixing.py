"""Changes of basis for the *modes*, which are the coefficients of a cell's stress or strain.

A material that is anisotropic or varies within cells stores its modes in a basis of its own. Its
*mixing* M relates them to those in the plain basis. Callers pass M or Mᵀ to the functions here:

    stored strain = M (plain strain),    plain stress = Mᵀ (stored stress).

A change of basis is a block-diagonal matrix for each cell, given as its square *blocks*, with the
axes (cell, block, row, column). If the first axis has the length 1, all cells share the matrix. The
blocks cover only the leading modes. Any that follow belong to the stabiliser, and never change.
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
    """The inverse of `apply_blocks`, for one vector in each cell: `modes` is (cell, mode).

    The blocks, if there are any, must cover all the modes, so leave out the stabiliser's.
    """
    _, num_blocks, width, _ = blocks.shape
    if num_blocks == 0:
        return modes

    as_columns = modes.reshape(len(modes), num_blocks, width, 1)
    return np.linalg.solve(blocks, as_columns).reshape(modes.shape)
