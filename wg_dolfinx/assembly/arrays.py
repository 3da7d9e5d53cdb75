"""Names for the array types that the package passes around."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Indices = NDArray[np.integer]
type Mask = NDArray[np.bool_]


def ranges(starts: Indices, counts: Indices) -> Indices:
    """The concatenation of `range(start, start + count)` for each pair."""
    before = np.cumsum(counts) - counts
    return np.repeat(starts - before, counts) + np.arange(counts.sum())


def unrolled(blocks: Indices, block_size: int) -> Indices:
    """The scalar indices of block indices, along the last axis."""
    scalars: np.ndarray = blocks[..., None] * block_size + np.arange(block_size, dtype=blocks.dtype)
    return scalars.reshape(*blocks.shape[:-1], blocks.shape[-1] * block_size)


def transposed(matrices: Floats) -> Floats:
    """Each matrix of a stack, transposed."""
    return np.swapaxes(matrices, -1, -2)
