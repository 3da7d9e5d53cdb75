"""Static condensation: the elimination of each cell's inner unknowns.

A cell's matrix has its *inner* unknowns first, and then the *outer* ones, which it shares with
other cells. Gaussian elimination that stops after the inner ones gives A = L D U with unit
triangles, and leaves the Schur complement on the outer ones. A solve is then a forward
substitution, a global solve for the outer unknowns, and a backward substitution. Unlike a product
with an inverse, that keeps the digits of stiff directions. Nothing is pivoted, so the caller orders
the rows; any order suits a definite matrix.

Arrays are "in lanes", with the axes (block, ..., lane). A *block* is `LANES` cells that the
processor works on at once. `load(A, (i, j))` reads `A[i, j, :]`, one entry of all those cells, and
`store` writes it. `stream` is a `load` from a long array that is read in order, and `every(1.0)`
has the number 1 in every lane.

The factors are stored in *segments*, one for each inner unknown j. The last j comes first, which is
the order in which the backward substitution reads them:

    upper:  1 / D[j], U[j, j + 1], ..., U[j, size - 1]
    lower:  unused,   L[j + 1, j], ..., L[size - 1, j]

So segment j has `size - j` entries, and the entry for unknown i lies `i - j` past its start. With
3 unknowns, of which 2 are inner, `upper` is [1 / D[1], U[1, 2], 1 / D[0], U[0, 1], U[0, 2]].

If the cells do not fill the last block, its other lanes are *spare*. They are computed like the
rest, with an identity matrix and a zero vector. Nothing here communicates between ranks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.native import compiled, inlined
from wg_dolfinx.assembly.simd import LANES, every, load, store, stream


class Eliminated(NamedTuple):
    """What the elimination leaves of some cells' matrices. These arrays are not in lanes.

    Attributes:
        pivots: The diagonal D, by cell and inner unknown.
        schur: The Schur complements, by cell, outer unknown and outer unknown.
    """

    pivots: Floats
    schur: Floats


class Condensation:
    """The factors of many cell matrices of one size.

    First call `factor` on runs of cells until all are done, and assemble the Schur complements
    that it returns into a global matrix. A solve is then `forward`, `scatter`, the caller's global
    solve, and `backward`. All three take the same `vectors`, with the axes (block, unknown, lane).
    Their spare lanes must be zero for `scatter`, which adds those to the global entry 0.

    Args:
        places: By cell and outer unknown, its entry in a global vector.
        inner: How many inner unknowns a cell has.
        symmetric: Whether U is the transpose of L, so that one array can serve for both.

    Attributes:
        places: As given, but by block, outer unknown and lane. The spare lanes hold 0.
        size: How many unknowns a cell has, inner and outer.
        upper: The segments of U, by block, entry and lane.
        lower: The segments of L, with the same axes.
    """

    def __init__(self, places: Indices, inner: int, symmetric: bool) -> None:
        num_cells, num_outer = places.shape
        self.places = lanes.pack(places.astype(np.int32))
        self.inner = inner
        self.size = inner + num_outer
        self._symmetric = symmetric

        num_entries = sum(self.size - j for j in range(inner))
        self.upper = lanes.zeros(num_cells, num_entries)
        self.lower = self.upper if symmetric else np.zeros_like(self.upper)

    def factor(self, cells: slice, matrices: Floats) -> Eliminated:
        """Factor the matrices of a run of cells, and keep their factors.

        Args:
            cells: The run. It must start at the first cell of a block.
            matrices: The run's matrices, by block, row, column and lane, with zeros in the spare
                lanes. They are overwritten.
        """
        inner = self.inner
        num_cells = cells.stop - cells.start
        first_block = cells.start // LANES
        blocks = slice(first_block, first_block + len(matrices))

        # The spare lanes of the last block get the identity, so that no pivot is zero.
        diagonals = np.einsum("biil->bil", matrices)  # A view, by block, unknown and lane.
        cells_in_last_block = num_cells % LANES or LANES  # No remainder means a full block.
        spare_lanes = slice(cells_in_last_block, None)
        diagonals[-1, :, spare_lanes] = 1

        _factor(matrices, inner, self._symmetric, self.lower[blocks], self.upper[blocks])

        # `_factor` worked in place, so the view `diagonals` now shows the pivots.
        # `unpack` turns the axes (block, ..., lane) into (cell, ...), and drops the spare lanes.
        pivots = lanes.unpack(diagonals[:, :inner], num_cells)
        schur = lanes.unpack(matrices[:, inner:, inner:], num_cells)
        return Eliminated(pivots, np.ascontiguousarray(schur))

    def forward(self, vectors: Floats) -> None:
        """Turn right-hand sides, in place, into those of the condensed system."""
        _forward(self.lower, self.inner, vectors)

    def inverse_pivots(self) -> Floats:
        """1 / D, by block, inner unknown and lane."""
        lengths = self.size - np.arange(self.inner)  # Of the segments, the first of which is last.
        return self.upper[:, lengths.sum() - lengths.cumsum()]

    def scatter(self, vectors: Floats, rhs: Floats) -> None:
        """Add the outer part of what `forward` gave to a global right-hand side."""
        _scatter(self.places, vectors, rhs)

    def backward(self, vectors: Floats, solution: Floats) -> None:
        """Turn what `forward` gave, in place, into the cells' unknowns for a global solution."""
        _backward(self.upper, self.places, vectors, solution)


@inlined
def forward_block(lower: Floats, inner: int, x: Floats) -> None:
    """`Condensation.forward` for one block: overwrite x by L⁻¹ x.

    Args:
        lower: The segments of L, by entry and lane.
        inner: How many inner unknowns a cell has.
        x: The right-hand sides, by unknown and lane.
    """
    size = len(x)
    start = len(lower)  # Of segment j. The first unknown's segment is stored last.
    for j in range(inner):
        start -= size - j
        known = load(x, (j,))
        for i in range(j + 1, size):
            multiplier = load(lower, (start + i - j,))
            store(x, (i,), load(x, (i,)) - multiplier * known)


@inlined
def backward_block(upper: Floats, places: Indices, x: Floats, solution: Floats) -> None:
    """`Condensation.backward` for one block: fetch the outer unknowns, and find the inner ones.

    Args:
        upper: The segments of U, by entry and lane.
        places: The entries of `solution`, by outer unknown and lane.
        x: By unknown and lane. It holds what `forward_block` gave, and gets the cells' unknowns.
        solution: The global vector, which is not in lanes.
    """
    size = len(x)
    inner = size - len(places)

    # An unsigned index spares Numba its check for a negative one.
    for outer in range(len(places)):
        for lane in range(LANES):
            x[inner + outer, lane] = solution[np.uint32(places[outer, lane])]

    start = 0  # Of segment j.
    for j in range(inner - 1, -1, -1):
        inverse_pivot = stream(upper, (start,))
        total = inverse_pivot * load(x, (j,))
        # x[j] = x[j] / D[j] - Σ U[j, i] x[i]. The sum runs downwards, so x[j + 1] comes last. That
        # has only just been found, and the processor can start on the rest without waiting for it.
        for i in range(size - 1, j, -1):
            total -= stream(upper, (start + i - j,)) * load(x, (i,))
        store(x, (j,), total)
        start += size - j


@compiled
def _forward(lower: Floats, inner: int, vectors: Floats) -> None:
    for block in range(len(vectors)):
        forward_block(lower[block], inner, vectors[block])


@compiled
def _backward(upper: Floats, places: Indices, vectors: Floats, solution: Floats) -> None:
    for block in range(len(vectors)):
        backward_block(upper[block], places[block], vectors[block], solution)


@compiled
def _scatter(places: Indices, vectors: Floats, rhs: Floats) -> None:
    num_outer = places.shape[1]  # (block, outer unknown, lane)
    inner = vectors.shape[1] - num_outer
    for block in range(len(places)):
        for outer in range(num_outer):
            for lane in range(LANES):
                place = np.uint32(places[block, outer, lane])
                rhs[place] += vectors[block, inner + outer, lane]


@compiled
def _factor(matrices: Floats, inner: int, symmetric: bool, lower: Floats, upper: Floats) -> None:
    """Eliminate the inner unknowns in place, column by column, and store the factors' segments.

    This is Crout's order: each entry A[i, j] is finished in one go, by subtracting the sum of
    A[i, k] A[k, j] over the inner unknowns k that come before both i and j. In the end, the inner
    columns hold L below the diagonal, the inner rows hold D U on and above it, and the rest is the
    Schur complement.
    """
    size = matrices.shape[1]
    for block in range(len(matrices)):
        A = matrices[block]  # (row, column, lane)
        for j in range(size):
            # Column j above the diagonal. If A is symmetric, row j has the answers already.
            for i in range(j):
                if symmetric:
                    entry = load(A, (j, i))
                    if i < inner:  # That is L[j, i], and (D U)[i, j] = D[i] L[j, i].
                        entry = entry * load(A, (i, i))
                else:
                    entry = load(A, (i, j))
                    for k in range(min(i, inner)):
                        entry -= load(A, (i, k)) * load(A, (k, j))
                store(A, (i, j), entry)

            # Column j from the diagonal down. Three rows go at once, so that the processor has
            # three independent sums to work on. If fewer than three are left, the last row is
            # repeated, and is just given the same value again.
            for row_0 in range(j, size, 3):
                row_1 = min(row_0 + 1, size - 1)
                row_2 = min(row_0 + 2, size - 1)
                entry_0 = load(A, (row_0, j))
                entry_1 = load(A, (row_1, j))
                entry_2 = load(A, (row_2, j))
                for k in range(min(j, inner)):
                    above = load(A, (k, j))
                    entry_0 -= load(A, (row_0, k)) * above
                    entry_1 -= load(A, (row_1, k)) * above
                    entry_2 -= load(A, (row_2, k)) * above
                store(A, (row_0, j), entry_0)
                store(A, (row_1, j), entry_1)
                store(A, (row_2, j), entry_2)

            # An inner column, divided by its pivot, is a column of L.
            if j < inner:
                for i in range(j + 1, size):
                    store(A, (i, j), load(A, (i, j)) / load(A, (j, j)))

        # Copy the factors into their segments.
        # The axes are (block, entry, lane). Segment 0 is stored last, so `start` runs backwards.
        # A holds D U, so its rows are divided by their pivots to give U.
        start = lower.shape[1]
        for j in range(inner):
            start -= size - j
            inverse_pivot = every(1.0) / load(A, (j, j))
            store(upper, (block, start), inverse_pivot)
            # If A is symmetric, `upper` and `lower` are one array, and both stores agree.
            for i in range(j + 1, size):
                store(upper, (block, start + i - j), load(A, (j, i)) * inverse_pivot)
                store(lower, (block, start + i - j), load(A, (i, j)))
