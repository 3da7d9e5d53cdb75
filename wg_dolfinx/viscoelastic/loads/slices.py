"""A grid in space and time, written as a sum of products g(t) F(x).

A *slice* is the grid's values at one of its times. The grid is linear in time between its slices.
So it is the sum of each slice times a *hat*: the function of time that is 1 at the slice's time,
and falls to 0 at the times before and after. Slices that are multiples of one *pattern* make a
single product, so that the pattern is integrated only once.

In a load's expression, two placeholders stand for the grid: the `clock` in the factor g, and the
`envelope` in the field F. Whoever evaluates the load multiplies g by the `weights` of the patterns,
and puts each pattern in place of the envelope.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.expressions.grid import Grid

# Slices that are scaled to a peak of 1, and then agree to so many decimals, have one pattern.
_DECIMALS = 12


class Slices:
    """The slices of a grid, as multiples of patterns.

    Args:
        grid: A grid in space and time. Its `outside` says what holds beyond it: a number,
            "nearest", or `None` for an error. Its `fill` is that number, if it is one.
        position: The expressions at which its axes in space are looked up.

    Attributes:
        offset: The number that holds outside the grid, or 0. The slices are what is added to it.
        clock: A grid in time alone, which is 1 from the first to the last slice. Before and after,
            it is an error, 1 or 0, as the grid is an error, its nearest value or `offset`.
        envelope: The largest magnitude of any slice at each position, as UFL. It stands for the
            patterns in a load's expression, and decides how finely they are integrated.
        largest: The largest magnitude of all.
        patterns: The patterns, by pattern and node of the grid in space. Each has a peak of 1.
    """

    def __init__(self, grid: Grid, position: Sequence[Expr]) -> None:
        times = grid.axes["t"]
        axes_in_space = {axis: lines for axis, lines in grid.axes.items() if axis != "t"}
        self.offset = grid.fill or 0.0
        values = grid.values - self.offset  # The last axis is the time.
        # With the offset taken out, a number that holds outside the grid has become 0.
        outside = grid.outside if grid.fill is None else 0

        self.clock = Grid({"t": times}, np.ones(len(times)), outside=outside, name=grid.name)
        peaks = np.abs(values).max(axis=-1)
        self.largest = float(peaks.max())
        self.envelope = Grid(axes_in_space, peaks, outside=outside, name=grid.name).of(*position)

        self._find_patterns(values.reshape(-1, len(times)).T)

    def _find_patterns(self, slices: Floats) -> None:
        """Write the slices, which are by time and node, as `_scales @ patterns`.

        `_scales` is by time and pattern. A row has one entry, or none if that slice is zero.
        """
        # Divided by its entry of the largest magnitude, a slice is the same as its multiples.
        time_count = len(slices)
        signed_peaks = slices[np.arange(time_count), np.abs(slices).argmax(axis=1)]
        if signed_peaks.any():
            used = np.flatnonzero(signed_peaks)
            normalised = slices[used] / signed_peaks[used, None]
        else:
            # A grid of zeros keeps one slice, so that there is a pattern.
            used = np.array([0])
            normalised = slices[used]

        pattern_of_slice = _number_distinct_rows(normalised)
        _, first_of_pattern = np.unique(pattern_of_slice, return_index=True)
        self.patterns = normalised[first_of_pattern]

        shape = (time_count, len(self.patterns))
        self._scales = sparse.csr_array((signed_peaks[used], (used, pattern_of_slice)), shape)

    def weights(self, times: Floats) -> Floats:
        """The factor of each pattern at some values of the grid's time, by time and pattern."""
        # Only two hats are not zero at a time: those of the slices before and after it.
        # `corners` gives the indices of these slices as `nodes`, and the hats' values as `weights`.
        before, after = self.clock.corners(times)
        columns = np.column_stack([before.nodes, after.nodes]).ravel()
        entries = np.column_stack([before.weights, after.weights]).ravel()
        row_starts = np.arange(0, len(entries) + 1, 2)

        slice_count = self._scales.shape[0]
        hats = sparse.csr_array((entries, columns, row_starts), (len(times), slice_count))
        return (hats @ self._scales).toarray()


def _number_distinct_rows(rows: Floats) -> Indices:
    """A number for each row, which equal rows share. They count up in order of first appearance."""
    number_of_content: dict[bytes, int] = {}
    numbers = []
    for row in rows:
        # Adding zero turns -0.0 into 0.0, whose bytes differ.
        content = (row.round(_DECIMALS) + 0.0).tobytes()
        numbers.append(number_of_content.setdefault(content, len(number_of_content)))
    return np.array(numbers)
