"""Static condensation: the elimination of each cell's inner unknowns, in SIMD lanes.

A cell's matrix has its inner unknowns first. Gaussian elimination that stops after them gives
A = L D U with unit triangles, and leaves the Schur complement on the outer unknowns. A solve is
then a forward substitution, a global solve for the outer unknowns, and a backward substitution.
Unlike a product with an inverse, that keeps the digits of stiff directions. Nothing is pivoted,
so the caller orders the rows; any order suits a definite matrix.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.native import compiled, inlined
from wg_dolfinx.assembly.simd import LANES, every, load, store, stream


class Condensation:
    """The factors of a batch of cell matrices of one size. Vectors are in lanes.

    Args:
        places: For each cell, the entries of a global vector that are its outer unknowns.
        inner: How many inner unknowns a cell has.
        symmetric: Whether U is the transpose of L, and need not be kept.

    Attributes:
        upper: Each inner row of U, the last first, with 1 / D in place of its diagonal.
        lower: The columns of L, likewise.
    """

    def __init__(self, places: Indices, inner: int, symmetric: bool) -> None:
        self.places, self.inner = lanes.pack(places.astype(np.int32)), inner
        self.size, self._symmetric = inner + places.shape[1], symmetric
        self.upper = lanes.zeros(len(places), inner * self.size - inner * (inner - 1) // 2)
        self.lower = self.upper if symmetric else np.zeros_like(self.upper)

    def factor(self, cells: slice, matrices: Floats) -> tuple[Floats, Floats]:
        """Factor the matrices, which are in lanes and are overwritten, of a run of cells.

        Returns:
            The pivots D and the Schur complement of each cell.
        """
        inner, count = self.inner, cells.stop - cells.start
        diagonal = np.einsum("biil->bil", matrices)
        diagonal[-1, :, count % LANES or LANES :] = 1
        blocks = slice(cells.start // LANES, cells.start // LANES + len(matrices))
        _factor(matrices, inner, self._symmetric, self.lower[blocks], self.upper[blocks])
        pivots, schur = diagonal[:, :inner], matrices[:, inner:, inner:]
        return lanes.unpack(pivots, count), np.ascontiguousarray(lanes.unpack(schur, count))

    def forward(self, vectors: Floats) -> None:
        """Turn right-hand sides, in place, into those of the condensed system."""
        _forward(self.lower, self.inner, vectors)

    def scatter(self, vectors: Floats, rhs: Floats) -> None:
        """Add the outer part of what `forward` gave to a global right-hand side."""
        _scatter(self.places, vectors, rhs)

    def backward(self, vectors: Floats, solution: Floats) -> None:
        """Turn what `forward` gave, in place, into the cells' unknowns."""
        _backward(self.upper, self.places, vectors, solution)


@inlined
def forward_block(lower: Floats, inner: int, x: Floats) -> None:
    """`Condensation.forward` for one block."""
    start = len(lower)
    for j in range(inner):
        start -= len(x) - j
        known = load(x, (j,))
        for i in range(j + 1, len(x)):
            store(x, (i,), load(x, (i,)) - load(lower, (start + i - j,)) * known)


@inlined
def backward_block(upper: Floats, places: Indices, x: Floats, solution: Floats) -> None:
    """`Condensation.backward` for one block."""
    inner, start = len(x) - len(places), 0
    for j in range(len(places)):
        for lane in range(LANES):
            x[inner + j, lane] = solution[np.uint32(places[j, lane])]
    for j in range(inner - 1, -1, -1):
        total = stream(upper, (start,)) * load(x, (j,))
        # The entry found last comes last, so that one row's sum need not wait for another's.
        for i in range(len(x) - 1, j, -1):
            total -= stream(upper, (start + i - j,)) * load(x, (i,))
        store(x, (j,), total)
        start += len(x) - j


@compiled
def _forward(lower: Floats, inner: int, vectors: Floats) -> None:
    for b in range(len(vectors)):
        forward_block(lower[b], inner, vectors[b])


@compiled
def _backward(upper: Floats, places: Indices, vectors: Floats, solution: Floats) -> None:
    for b in range(len(vectors)):
        backward_block(upper[b], places[b], vectors[b], solution)


@compiled
def _scatter(places: Indices, vectors: Floats, rhs: Floats) -> None:
    inner = vectors.shape[1] - places.shape[1]
    for b in range(len(places)):
        for j in range(places.shape[1]):
            for lane in range(LANES):
                rhs[np.uint32(places[b, j, lane])] += vectors[b, inner + j, lane]


@compiled
def _factor(matrices: Floats, inner: int, symmetric: bool, lower: Floats, upper: Floats) -> None:
    """Crout's order, column by column. It leaves L below the diagonal, and D U on and above it."""
    size = matrices.shape[1]
    for b in range(len(matrices)):
        A, start = matrices[b], lower.shape[1]
        for j in range(size):
            for i in range(j):
                if symmetric:
                    mirrored = load(A, (j, i))
                    store(A, (i, j), mirrored * load(A, (i, i)) if i < inner else mirrored)
                    continue
                total = load(A, (i, j))
                for k in range(min(i, inner)):
                    total -= load(A, (i, k)) * load(A, (k, j))
                store(A, (i, j), total)
            # Three rows at a time, so that no sum waits for itself. The last may be done twice.
            for i in range(j, size, 3):
                second, third = min(i + 1, size - 1), min(i + 2, size - 1)
                x, y, z = load(A, (i, j)), load(A, (second, j)), load(A, (third, j))
                for k in range(min(j, inner)):
                    above = load(A, (k, j))
                    x -= load(A, (i, k)) * above
                    y -= load(A, (second, k)) * above
                    z -= load(A, (third, k)) * above
                store(A, (i, j), x)
                store(A, (second, j), y)
                store(A, (third, j), z)
            for i in range(j + 1, size if j < inner else 0):
                store(A, (i, j), load(A, (i, j)) / load(A, (j, j)))
        for j in range(inner):
            start -= size - j
            reciprocal = every(1.0) / load(A, (j, j))
            store(upper, (b, start), reciprocal)
            for i in range(j + 1, size):
                store(upper, (b, start + i - j), load(A, (j, i)) * reciprocal)
                store(lower, (b, start + i - j), load(A, (i, j)))
