"""Names for the array types that the package passes around, and a few operations on indices."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Indices = NDArray[np.integer]
type Mask = NDArray[np.bool_]

# Scratch arrays of about this many numbers stay in the processor's cache.
CHUNK_ENTRIES = 2**19


def ranges(starts: Indices, counts: Indices) -> Indices:
    """The concatenation of `range(start, start + count)` for each pair.

    The starts [5, 0] with the counts [2, 3] give [5, 6, 0, 1, 2].
    """
    starts_in_result = np.cumsum(counts) - counts
    # Count through the result, and shift each range from where it lies there to its true start.
    return np.repeat(starts - starts_in_result, counts) + np.arange(counts.sum())


def unrolled(blocks: Indices, block_size: int) -> Indices:
    """The scalar indices of block indices, along the last axis.

    With a block size of 2, the blocks [0, 3] give [0, 1, 6, 7].
    """
    components = np.arange(block_size, dtype=blocks.dtype)
    scalars: np.ndarray = blocks[..., None] * block_size + components
    return scalars.reshape(*blocks.shape[:-1], blocks.shape[-1] * block_size)


def transposed(matrices: Floats) -> Floats:
    """Each matrix of a stack, transposed."""
    return np.swapaxes(matrices, -1, -2)


def chunks(items: Indices, entries_each: int) -> Iterator[Indices]:
    """Consecutive parts of `items`, each small enough that its scratch arrays stay in the cache.

    Args:
        items: The cells, facets or patches to work through.
        entries_each: How many numbers of scratch space one item needs.
    """
    length = max(1, CHUNK_ENTRIES // max(entries_each, 1))
    for start in range(0, len(items), length):
        yield items[start : start + length]
