"""Many small matrices, stored so that each SIMD lane works on one cell.

Arrays here have the shape (blocks, ..., lanes): cell `c` is lane `c % lanes` of block
`c // lanes`. Inner loops then run over lanes, at full vector width for any matrix size.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.blocks import CHUNK_ENTRIES
from wg_dolfinx.assembly.simd import LANES


class Lanes:
    """The layout for some number of cells. Spare lanes hold zeros."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.blocks = math.ceil(count / LANES)

    def zeros(self, *shape: int) -> Floats:
        """An array of this shape for each cell."""
        return np.zeros((self.blocks, *shape, LANES))

    def pack(self, by_cell: np.ndarray) -> np.ndarray:
        """Rows for consecutive cells, from the start of a block, in this layout."""
        spare = np.zeros((-len(by_cell) % LANES, *by_cell.shape[1:]), dtype=by_cell.dtype)
        padded = np.concatenate([by_cell, spare]) if len(spare) else by_cell
        blocks = padded.reshape(len(padded) // LANES, LANES, *by_cell.shape[1:])
        return np.ascontiguousarray(np.moveaxis(blocks, 1, -1))

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        """A row for each cell."""
        by_cell = np.moveaxis(packed, -1, 1).reshape(self.blocks * LANES, *packed.shape[1:-1])
        return by_cell[: self.count]

    def chunks(self, entries_each: int) -> Iterator[tuple[slice, slice]]:
        """Runs of cells that fit the cache, and their blocks."""
        step = max(1, CHUNK_ENTRIES // (entries_each * LANES))
        for block in range(0, self.blocks, step):
            yield slice(block * LANES, (block + step) * LANES), slice(block, block + step)


class Stacked:
    """One flat vector that holds an array in lanes for each of several batches of cells."""

    def __init__(self, lanes: Sequence[Lanes], shapes: Sequence[tuple[int, ...]]) -> None:
        self._lanes, self._parts, self.size = lanes, [], 0
        for layout, shape in zip(lanes, shapes, strict=True):
            whole = (layout.blocks, *shape, LANES)
            self._parts.append((slice(self.size, self.size + math.prod(whole)), whole))
            self.size += math.prod(whole)

    def views(self, vector: np.ndarray) -> list[np.ndarray]:
        """Each batch's part of a vector."""
        return [vector[part].reshape(shape) for part, shape in self._parts]

    def pack(self, arrays: Iterable[np.ndarray]) -> Floats:
        """The vector, from each batch's rows by cell."""
        vector = np.zeros(self.size)
        for view, lanes, array in zip(self.views(vector), self._lanes, arrays, strict=True):
            view[:] = lanes.pack(np.broadcast_to(array, (lanes.count, *view.shape[1:-1])))
        return vector

    def unpack(self, vector: np.ndarray) -> list[np.ndarray]:
        """Each batch's rows by cell."""
        pairs = zip(self._lanes, self.views(vector), strict=True)
        return [lanes.unpack(view) for lanes, view in pairs]
