"""A grid in space and time as a sum of products: a hat in time, times the slice at its peak."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.expressions.grid import Grid


class Slices:
    """The slices of a grid in time. Those that are multiples of one pattern share it.

    Args:
        grid: A grid in time and space.
        position: Its spatial coordinates.

    Attributes:
        offset: The grid's value outside, if it has one. The slices are what it adds to that.
        clock: A grid in time alone, which is 1 at the same times and has the same rule outside.
        envelope: The largest magnitude that the slices have at each place, as UFL.
        largest: The largest magnitude of all.
        patterns: The distinct slices, flattened, one a row.
    """

    def __init__(self, grid: Grid, position: Sequence[Expr]) -> None:
        *space, (_, times) = grid.axes.items()
        self.offset = grid.fill or 0.0
        values, outside = grid.values - self.offset, grid.outside if grid.fill is None else 0
        self.clock = Grid({"t": times}, np.ones(len(times)), outside=outside, name=grid.name)
        largest = np.abs(values).max(axis=-1)
        self.largest = float(largest.max())
        self.envelope = Grid(dict(space), largest, outside=outside, name=grid.name).of(*position)

        rows = values.reshape(-1, len(times)).T
        scales = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
        (used,) = np.nonzero(scales) if scales.any() else (np.zeros(1, dtype=int),)
        patterns = rows[used] / np.where(scales[used], scales[used], 1)[:, None]
        seen: dict[bytes, int] = {}
        kinds = [seen.setdefault((row.round(12) + 0.0).tobytes(), len(seen)) for row in patterns]
        self.patterns = patterns[np.unique(kinds, return_index=True)[1]]
        self._scales = sparse.csr_array((scales[used], (used, kinds)), (len(times), len(seen)))

    def weights(self, moments: Floats) -> Floats:
        """The factor of each pattern (columns) at some times of the grid (rows)."""
        indices, hats = np.stack(list(self.clock.corners(moments)), axis=2)
        starts = np.arange(0, hats.size + 1, 2)
        shape = len(moments), self._scales.shape[0]
        between = sparse.csr_array((hats.ravel(), indices.ravel().astype(int), starts), shape)
        return (between @ self._scales).toarray()
