"""Quick bounds on the entries of a table within ranges of its indices.

At *level* l along an axis, the table is divided into blocks of 2^l entries, and only the least and
the largest entry of each block are kept. On the right level, any range of indices lies within two
neighbouring blocks. So its bounds take two look-ups for each axis, however long it is. They may be
too wide, since the blocks reach beyond the range.
"""

from __future__ import annotations

import itertools

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.expressions.intervals import Interval


class Pyramid:
    """The levels of one table. Each is made when it is first needed."""

    def __init__(self, table: Floats) -> None:
        self._table = table
        self._blocks_by_level: dict[tuple[int, ...], Interval] = {}

    def bounds(self, first: Indices, last: Indices) -> Interval:
        """Bounds on the entries in some boxes of indices.

        Args:
            first: The first index of each box, by axis and box.
            last: The last index, which belongs to the box too.
        """
        # Two indices that are at most 2^l apart lie in one block of level l, or in two neighbours.
        levels = np.ceil(np.log2(np.maximum(last - first, 1))).astype(int)  # (axis, box)
        low = np.empty(first.shape[1])
        high = np.empty(first.shape[1])

        # Boxes that have the same level along every axis are looked up together.
        for level in np.unique(levels, axis=1).T:
            boxes = (levels == level[:, None]).all(axis=0)
            end_indices = np.stack([first[:, boxes], last[:, boxes]], axis=1)  # (axis, end, box)
            end_blocks = end_indices // 2 ** level[:, None, None]
            # Each choice of one end along every axis is a block that the box meets.
            corners = list(itertools.product(*end_blocks))

            blocks = self._blocks(tuple(level))
            low[boxes] = np.min([blocks.low[corner] for corner in corners], axis=0)
            high[boxes] = np.max([blocks.high[corner] for corner in corners], axis=0)
        return Interval(low, high)

    def _blocks(self, level: tuple[int, ...]) -> Interval:
        """The least and the largest entry of each block, given the level along each axis."""
        if level not in self._blocks_by_level:
            low = self._table
            high = self._table
            for axis in np.flatnonzero(level):
                starts = np.arange(0, low.shape[axis], 2 ** level[axis])
                low = np.minimum.reduceat(low, starts, axis=axis)
                high = np.maximum.reduceat(high, starts, axis=axis)
            self._blocks_by_level[level] = Interval(low, high)
        return self._blocks_by_level[level]
