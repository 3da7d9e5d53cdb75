"""Many small arrays, stored so that each SIMD lane of the processor works on one cell.

The cells are taken in *blocks* of `LANES`. An array "in lanes" has the axes (block, ..., lane), and
cell `c` is lane `c % LANES` of block `c // LANES`. The same entry of all the cells of a block is
then contiguous, so loops run at full vector width for any size of matrix. The spare lanes of the
last block hold zeros.

For example, `LANES` is 8, so the 3 × 4 matrices of 10 cells have the shape (2, 3, 4, 8). The matrix
of cell 9 is `array[1, :, :, 1]`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import CHUNK_ENTRIES, Floats
from wg_dolfinx.assembly.simd import LANES


def num_blocks(num_cells: int) -> int:
    """How many blocks it takes to hold this many cells."""
    return (num_cells + LANES - 1) // LANES


def zeros(count: int, *shape: int) -> Floats:
    """An array of this shape for each of `count` cells, in lanes."""
    return np.zeros((num_blocks(count), *shape, LANES))


def pack(by_cell: np.ndarray) -> np.ndarray:
    """Put an array with the axes (cell, ...) into lanes."""
    cell_shape = by_cell.shape[1:]
    num_spare = -len(by_cell) % LANES  # How many cells the last block lacks.
    if num_spare:
        padding = np.zeros((num_spare, *cell_shape), dtype=by_cell.dtype)
        by_cell = np.concatenate([by_cell, padding])
    by_block = by_cell.reshape(len(by_cell) // LANES, LANES, *cell_shape)  # (block, lane, ...)
    return np.ascontiguousarray(np.moveaxis(by_block, 1, -1))  # (block, ..., lane)


def shared(by_cell: np.ndarray) -> np.ndarray:
    """Put into lanes an array that has either a row for each cell, or one row that all share.

    The axes are (cell, ...) or (1, ...). A shared row fills every lane of a single block, so no
    lane is left zero. The caller uses that block in place of each of its own.
    """
    if len(by_cell) == 1:
        by_cell = by_cell.repeat(LANES, axis=0)
    return pack(by_cell)


def unpack(packed: np.ndarray, count: int) -> np.ndarray:
    """The first `count` cells of an array in lanes, with the axes (cell, ...)."""
    by_block = np.moveaxis(packed, -1, 1)  # (block, lane, ...)
    by_cell = by_block.reshape(len(packed) * LANES, *packed.shape[1:-1])
    return by_cell[:count]


class Chunk(NamedTuple):
    """Consecutive cells, and the blocks that hold them."""

    cells: slice
    blocks: slice


def chunks(count: int, entries_each: int) -> Iterator[Chunk]:
    """Split cells into runs of whole blocks, whose scratch arrays stay in the processor's cache.

    A run needs at most `CHUNK_ENTRIES` numbers of scratch space, unless one block needs more.

    Args:
        count: The number of cells.
        entries_each: How many numbers of scratch space one cell needs.
    """
    blocks_per_chunk = max(1, CHUNK_ENTRIES // (entries_each * LANES))
    cells_per_chunk = blocks_per_chunk * LANES
    for start in range(0, count, cells_per_chunk):
        stop = min(start + cells_per_chunk, count)
        yield Chunk(cells=slice(start, stop), blocks=slice(start // LANES, num_blocks(stop)))


class _Part(NamedTuple):
    """Where one batch lies in a `Layout`'s vector."""

    num_cells: int
    entries: slice
    shape: tuple[int, ...]  # (block, ..., lane)


class Layout:
    """One flat vector that holds an array in lanes for each of several batches of cells.

    A *batch* is cells whose arrays have one shape. The layout holds no values. `pack` makes such a
    vector, `views` lets a kernel read or write it in place, and `unpack` gives it cell by cell.

    Args:
        counts: The number of cells in each batch.
        shapes: The shape of one cell's array in each batch.

    Attributes:
        size: The length of the vector.
    """

    def __init__(self, counts: Sequence[int], shapes: Sequence[tuple[int, ...]]) -> None:
        self._parts: list[_Part] = []
        self.size = 0
        for num_cells, cell_shape in zip(counts, shapes, strict=True):
            shape = (num_blocks(num_cells), *cell_shape, LANES)
            start = self.size
            self.size += math.prod(shape)
            self._parts.append(_Part(num_cells, slice(start, self.size), shape))

    def views(self, vector: np.ndarray) -> list[np.ndarray]:
        """Each batch's part of a vector, as an array in lanes."""
        return [vector[part.entries].reshape(part.shape) for part in self._parts]

    def pack(self, arrays: Iterable[np.ndarray]) -> Floats:
        """The vector, from an array for each batch that broadcasts to the axes (cell, ...)."""
        vector = np.zeros(self.size)
        for view, part, array in zip(self.views(vector), self._parts, arrays, strict=True):
            cell_shape = part.shape[1:-1]  # Without the axes of block and lane.
            view[:] = pack(np.broadcast_to(array, (part.num_cells, *cell_shape)))
        return vector

    def unpack(self, vector: np.ndarray) -> list[np.ndarray]:
        """Each batch's part of a vector, with the axes (cell, ...)."""
        views = self.views(vector)
        return [unpack(view, part.num_cells) for view, part in zip(views, self._parts, strict=True)]
