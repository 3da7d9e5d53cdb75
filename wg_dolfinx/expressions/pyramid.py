"""Quick bounds on the entries of a table within ranges of its indices.

`grid.py` uses them to bound data on a grid over many regions at once, without scanning each.

At *level* l along an axis, the table is divided into blocks of 2^l entries, and only the least and
the largest entry of each block are kept. On the right level, any range of indices lies within two
neighbouring blocks. So its bounds take two look-ups for each axis, however long it is. They may be
too wide, since the blocks reach beyond the range.

For example, the indices 5 to 9 are 4 = 2² apart, so they take level 2. There they meet block 1
(entries 4 to 7) and block 2 (entries 8 to 11), and get the bounds of the entries 4 to 11.
"""

from __future__ import annotations

import itertools

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.expressions.intervals import Interval


class Pyramid:
    """The levels of one table, which must not change. Each is made when it is first needed."""

    def __init__(self, table: Floats) -> None:
        self._table = table
        self._blocks_by_level: dict[tuple[int, ...], Interval] = {}

    def bounds(self, first: Indices, last: Indices) -> Interval:
        """Bounds on the entries in some boxes of indices.

        Args:
            first: The first index of each box, by axis and box.
            last: The last index, which belongs to the box too.

        Returns:
            The pair (low, high), each with one number for each box.
        """
        # Two indices that are at most 2^l apart lie in one block of level l, or in two neighbours.
        levels = np.ceil(np.log2(np.maximum(last - first, 1))).astype(int)  # (axis, box)
        low = np.empty(first.shape[1])
        high = np.empty(first.shape[1])

        # Boxes that have the same level along every axis are looked up together.
        distinct_levels = np.unique(levels, axis=1).T  # (group of boxes, axis)
        for level in distinct_levels:
            in_group = (levels == level[:, None]).all(axis=0)  # (box,)
            low[in_group], high[in_group] = self._bounds_on_level(
                level, first[:, in_group], last[:, in_group]
            )
        return Interval(low, high)

    def _bounds_on_level(self, level: Indices, first: Indices, last: Indices) -> Interval:
        """Like `bounds`, for boxes that all take the same `level`, which is given by axis."""
        block_lengths = 2 ** level[:, None]  # (axis, 1)
        first_blocks = first // block_lengths  # (axis, box)
        last_blocks = last // block_lengths

        # A box meets the blocks at its corners, and no others. In 2D, the corners are (first,
        # first), (first, last), (last, first) and (last, last). Each is a tuple with an array of
        # block numbers for each axis, so as an index it picks one block for each box.
        ends_by_axis = zip(first_blocks, last_blocks, strict=True)
        corners = list(itertools.product(*ends_by_axis))

        blocks = self._blocks(tuple(level))
        lows = [blocks.low[corner] for corner in corners]  # (corner, box)
        highs = [blocks.high[corner] for corner in corners]
        return Interval(np.min(lows, axis=0), np.max(highs, axis=0))

    def _blocks(self, level: tuple[int, ...]) -> Interval:
        """The least and the largest entry of each block, given the level along each axis.

        Both arrays have the table's axes, but count blocks. An axis's last block may be short.
        """
        if level not in self._blocks_by_level:
            low = self._table
            high = self._table
            for axis in np.flatnonzero(level):  # On level 0, the blocks are the entries.
                starts = np.arange(0, low.shape[axis], 2 ** level[axis])
                low = np.minimum.reduceat(low, starts, axis=axis)
                high = np.maximum.reduceat(high, starts, axis=axis)
            self._blocks_by_level[level] = Interval(low, high)
        return self._blocks_by_level[level]
