"""Many small arrays, stored so that each SIMD lane of the processor works on one cell.

Arrays "in lanes" have the shape (blocks, ..., lanes): cell `c` is lane `c % lanes` of block
`c // lanes`. Loops then run at full vector width for any size of matrix. Spare lanes hold zeros.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.blocks import CHUNK_ENTRIES
from wg_dolfinx.assembly.simd import LANES


def zeros(count: int, *shape: int) -> Floats:
    """An array of this shape for each of `count` cells."""
    return np.zeros((-(-count // LANES), *shape, LANES))


def pack(by_cell: np.ndarray) -> np.ndarray:
    """Rows for consecutive cells, in lanes."""
    spare = np.zeros((-len(by_cell) % LANES, *by_cell.shape[1:]), dtype=by_cell.dtype)
    padded = np.concatenate([by_cell, spare]) if len(spare) else by_cell
    blocks = padded.reshape(len(padded) // LANES, LANES, *by_cell.shape[1:])
    return np.ascontiguousarray(np.moveaxis(blocks, 1, -1))


def shared(by_cell: np.ndarray) -> np.ndarray:
    """As `pack`, but a single row stands for every cell, and fills a single block."""
    return pack(by_cell.repeat(LANES, axis=0) if len(by_cell) == 1 else by_cell)


def unpack(packed: np.ndarray, count: int) -> np.ndarray:
    """A row for each of the first `count` cells."""
    return np.moveaxis(packed, -1, 1).reshape(len(packed) * LANES, *packed.shape[1:-1])[:count]


def chunks(count: int, entries_each: int) -> Iterator[tuple[slice, slice]]:
    """Runs of cells that fit the cache, and their blocks."""
    step = max(1, CHUNK_ENTRIES // (entries_each * LANES)) * LANES
    for first in range(0, count, step):
        last = min(first + step, count)
        yield slice(first, last), slice(first // LANES, -(-last // LANES))


class Layout:
    """One flat vector that holds an array in lanes for each of several batches of cells.

    Args:
        counts: The number of cells in each batch.
        shapes: The shape of a cell's array in each batch.
    """

    def __init__(self, counts: Sequence[int], shapes: Sequence[tuple[int, ...]]) -> None:
        self._counts, self._parts, self.size = counts, [], 0
        for count, shape in zip(counts, shapes, strict=True):
            whole = (-(-count // LANES), *shape, LANES)
            self._parts.append((slice(self.size, self.size + math.prod(whole)), whole))
            self.size += math.prod(whole)

    def views(self, vector: np.ndarray) -> list[np.ndarray]:
        """Each batch's part of a vector."""
        return [vector[part].reshape(shape) for part, shape in self._parts]

    def pack(self, arrays: Iterable[np.ndarray]) -> Floats:
        """The vector, from each batch's rows by cell."""
        vector = np.zeros(self.size)
        for view, count, array in zip(self.views(vector), self._counts, arrays, strict=True):
            view[:] = pack(np.broadcast_to(array, (count, *view.shape[1:-1])))
        return vector

    def unpack(self, vector: np.ndarray) -> list[np.ndarray]:
        """Each batch's rows by cell."""
        return list(map(unpack, self.views(vector), self._counts))
