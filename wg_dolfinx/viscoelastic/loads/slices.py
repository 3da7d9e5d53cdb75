"""A grid in space and time, written as a sum of products g(t) F(x).

A *slice* is the grid's values at one of its times. The grid is linear in time between its slices.
So it is the sum of each slice times a *hat*: the function of time that is 1 at the slice's time,
and falls to 0 at the times before and after. Slices that are multiples of one *pattern* make a
single product, so that the pattern is integrated only once.

For example, the slices [1, 2], [0, 0] and [-3, -6] have the one pattern [0.5, 1], times the
*scales* 2, 0 and -6. A pattern's *weight* is its scales, interpolated linearly in time. So

    grid(x, t) = offset + clock(t) Σ weight_p(t) pattern_p(x),   summed over the patterns p.

The `offset` and the `clock` only serve to give the right value outside the grid. Unless the user
gave a number to hold there, the offset is 0. Within the grid's times, the clock is 1.

A *gap* is a node of a slice with no value. It is 0 in the patterns, and an error only if the load
uses both that node and that slice. So `note_used` is told the nodes, and `refuse_gaps` the times.

Two other files use `Slices` to integrate a load that contains such a grid:

1. `separation.py` replaces the grid in the load's expression by offset + clock(t) envelope(x). The
   `envelope` is a placeholder for the whole sum over p, so the expression stays short.
2. `standing.py` integrates the load once for each of the `patterns`, with that pattern in place of
   the envelope. At a time t, it multiplies each integral by that pattern's entry of `weights`.
"""

from __future__ import annotations

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from scipy import sparse
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.expressions.grid import Grid

# Slices that are scaled to a peak of 1, and then agree to so many decimals, have one pattern.
_DECIMALS = 12
# In place of a node. It is larger than any, so that the least of several nodes is a true one.
_NO_GAP = np.iinfo(np.int64).max


class Slices:
    """The slices of a grid, as multiples of patterns.

    Args:
        grid: A grid in space and time. Its `outside` says what holds beyond it: a number,
            "nearest", or `None` for an error. Its `fill` is that number, and otherwise `None`.
        position: The expressions at which its axes in space are looked up.

    Attributes:
        offset: The number that holds outside the grid, or 0. It is subtracted from all slices.
        clock: A grid in time alone, which is 1 from the first slice to the last. At other times it
            is 0 if `outside` is a number, 1 if that is "nearest", and an error if that is `None`.
        envelope: The largest magnitude of any slice at each position, as UFL. It stands for the
            patterns in a load's expression, and decides how finely they are integrated.
        largest: The largest magnitude of all.
        patterns: The patterns, by pattern and flattened node in space. Each has a peak of 1,
            except the single pattern that is kept if all slices are zero.
    """

    def __init__(self, grid: Grid, position: Sequence[Expr]) -> None:
        self._grid = grid
        times = grid.axes["t"]
        self.offset = grid.fill or 0.0
        # With the offset taken out, a number that holds outside the grid has become 0.
        values = grid.values - self.offset  # (axes in space..., time)
        if grid.gaps is not None:
            values[grid.gaps] = 0
        # For each slice, the first of its gaps that the load uses, as a node in space.
        self._used_gaps = np.full(len(times), _NO_GAP)

        self.clock = grid.summary(["t"], np.ones(len(times)))
        peaks = np.abs(values).max(axis=-1)  # (axes in space...)
        self.largest = float(peaks.max())
        axes_in_space = [axis for axis in grid.axes if axis != "t"]
        self.envelope = grid.summary(axes_in_space, peaks).of(*position)

        slices = values.reshape(-1, len(times)).T  # (slice, node)
        self.patterns, self._scales = _patterns_and_scales(slices)

    def note_used(self, comm: MPI.Comm, nodes: Indices) -> None:
        """Take note of the nodes in space that this rank's share of the load needs. Collective."""
        if self._grid.gaps is None:
            return
        is_gap = self._grid.gaps.reshape(-1, len(self._used_gaps))[nodes]  # (node, slice)
        self._used_gaps = np.where(is_gap, nodes[:, None], _NO_GAP).min(axis=0, initial=_NO_GAP)
        comm.Allreduce(MPI.IN_PLACE, self._used_gaps, MPI.MIN)

    def refuse_gaps(self, times: Floats) -> None:
        """Raise `InputError` if the load needs a gap at any of these values of the grid's time."""
        if self._grid.gaps is None:
            return
        for slices, hats in self.clock.corners(times):
            spoilt = slices[(hats > 0) & (self._used_gaps[slices] != _NO_GAP)]
            if len(spoilt):
                node_in_space = self._used_gaps[spoilt[0]]
                self._grid.refuse_gap(node_in_space * len(self._used_gaps) + spoilt[0])

    def weights(self, times: Floats) -> Floats:
        """The factor of each pattern at some values of the grid's time, by time and pattern."""
        # weight_p(t) = Σ hat_s(t) scale[s, p], summed over the slices s. Only the hats of the two
        # slices around t are not zero. `Grid.corners` gives those two under its own names: for each
        # time, `.nodes` is the slice's index s, and `.weights` is hat_s(t), not a pattern's weight.
        # A time outside the grid is moved to the nearest end, and the clock's value corrects that.
        before, after = self.clock.corners(times)
        # `hats` is (time, slice), in CSR form, with those two entries in each row.
        columns = np.column_stack([before.nodes, after.nodes]).ravel()
        entries = np.column_stack([before.weights, after.weights]).ravel()
        row_starts = np.arange(0, len(entries) + 1, 2)

        slice_count = self._scales.shape[0]
        hats = sparse.csr_array((entries, columns, row_starts), (len(times), slice_count))
        return (hats @ self._scales).toarray()  # `_scales` is (slice, pattern).


def _patterns_and_scales(slices: Floats) -> tuple[Floats, sparse.csr_array]:
    """Write the slices as `scales @ patterns`: (slice, node) = (slice, pattern) @ (pattern, node).

    A row of the scales has one entry, which is its slice's signed peak. A zero slice needs none.
    """
    # Divided by its entry of the largest magnitude, a slice is the same as its multiples.
    slice_count = len(slices)
    peak_nodes = np.abs(slices).argmax(axis=1)
    signed_peaks = slices[np.arange(slice_count), peak_nodes]  # (slice,)
    if signed_peaks.any():
        used = np.flatnonzero(signed_peaks)  # The slices that are not zero.
        normalised = slices[used] / signed_peaks[used, None]  # (used slice, node)
    else:
        # A grid of zeros keeps one slice, so that there is a pattern.
        used = np.array([0])
        normalised = slices[used]

    pattern_of_used = _number_distinct_rows(normalised)
    _, first_of_pattern = np.unique(pattern_of_used, return_index=True)
    patterns = normalised[first_of_pattern]

    shape = (slice_count, len(patterns))
    return patterns, sparse.csr_array((signed_peaks[used], (used, pattern_of_used)), shape)


def _number_distinct_rows(rows: Floats) -> Indices:
    """A number for each row, which equal rows share. They count up in order of first appearance."""
    number_of_content: dict[bytes, int] = {}
    numbers = []
    for row in rows:
        # Adding zero turns -0.0 into 0.0, whose bytes differ.
        content = (row.round(_DECIMALS) + 0.0).tobytes()
        numbers.append(number_of_content.setdefault(content, len(number_of_content)))
    return np.array(numbers)
