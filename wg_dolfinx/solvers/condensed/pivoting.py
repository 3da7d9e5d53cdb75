"""Condense any cell matrices: order their rows, and find the singular ones, in any units."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.solvers.condensation import Condensation

# A matrix that amplifies round-off by this much counts as singular.
SINGULAR = 1e13
# An order of the rows is kept if no multiplier exceeds this, as in threshold pivoting.
_GROWTH = 100
# Only a matrix with a pivot this small, in its own units, is tested for being singular.
_SUSPECT = 1e-6


class PivotedCondensation(Condensation):
    """The factors of matrices that need be neither symmetric nor definite.

    The given order of the rows is tried first. LAPACK chooses one for the cells that it does not
    suit, since its LU is much slower than the one in lanes.

    Args:
        matrices: A matrix for each cell, with its inner unknowns first. Their rows are reordered.
        sizes: How many inner unknowns each field has. Fields may differ in their units.
        places: As in `Condensation`.

    Attributes:
        order: For each cell, the inner equation that each row now holds.
        schur: The Schur complement of each cell.
        singular: Whether each cell's inner block is singular.
    """

    def __init__(self, matrices: Floats, sizes: Indices, places: Indices) -> None:
        count, inner = len(matrices), int(sizes.sum())
        super().__init__(places, inner, symmetric=False)
        block, self.order = matrices[:, :inner, :inner], np.tile(np.arange(inner), (count, 1))
        scales, packed = _scales(block, sizes), lanes.pack(matrices)
        pivots, self.schur = self.factor(slice(0, count), packed)
        with np.errstate(all="ignore"):
            (i, j), units = np.tril_indices(inner, -1), lanes.pack(scales)
            modest = (np.abs(packed[:, i, j]) * units[:, i] <= _GROWTH * units[:, j]).all(axis=1)
            if len(poor := np.flatnonzero(~lanes.unpack(modest, count))):
                scaled = scales[poor, :, None] * block[poor]
                self.order[poor] = np.argsort(linalg.lu(scaled, p_indices=True)[0])
                matrices[poor, :inner] = matrices[poor[:, None], self.order[poor]]
                pivots, self.schur = self.factor(slice(0, count), lanes.pack(matrices))
            of_rows = np.take_along_axis(scales, self.order, axis=1)
            pivots = np.abs(pivots) * of_rows * scales
            self.singular = ~(pivots.min(axis=1) > _SUSPECT * pivots.max(axis=1, initial=1))
            if self.singular.any():
                self.singular &= ~(self._amplification(block, of_rows, scales) < SINGULAR)

    def _amplification(self, block: Floats, of_rows: Floats, scales: Floats) -> Floats:
        """How much a solve magnifies round-off: what a step of iterative refinement changes."""
        changes = []
        for load in np.random.default_rng(0).normal(size=(2, *scales.shape)) / of_rows:
            solution = self._solve_inner(load)
            change = self._solve_inner(load - np.einsum("pij,pj->pi", block, solution))
            changes.append(np.divide(*(np.abs(x / scales).max(axis=1) for x in (change, solution))))
        return np.max(changes, axis=0) / np.finfo(float).eps

    def _solve_inner(self, load: Floats) -> Floats:
        return self.recovered(self.condensed(load), np.zeros(self.places.max(initial=0) + 1))

    def recovered(self, vectors: Floats, solution: Floats) -> Floats:
        """Each cell's inner unknowns, from what `condensed` gave and the global solution."""
        self.backward(vectors, solution)
        return lanes.unpack(vectors[:, : self.inner], len(self.order))

    def condensed(self, load: Floats) -> Floats:
        """The vectors that `forward` makes of each cell's inner load, given in `order`."""
        vectors = lanes.zeros(len(load), self.size)
        vectors[:, : self.inner] = lanes.pack(load)
        self.forward(vectors)
        return vectors


def least_determined(matrix: Floats, sizes: Indices) -> int:
    """The unknown that weighs most in the null vectors of a singular matrix."""
    scales = _scales(matrix[None], sizes)[0]
    left, _, right = np.linalg.svd(scales[:, None] * matrix * scales)
    return int(np.argmax(np.abs(right[-1]) + np.abs(left[:, -1])))


def _scales(matrices: Floats, sizes: Indices) -> Floats:
    """A factor for each field's rows, with which the pivots do not depend on the units."""
    sizes = sizes[sizes > 0]

    def largest(by_row: Floats) -> Floats:
        return np.maximum.reduceat(by_row, np.cumsum(sizes) - sizes, axis=1).repeat(sizes, axis=1)

    diagonal = largest(np.abs(np.einsum("pii->pi", matrices)))
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    if not scales.all():  # A constraint has no diagonal, and follows what it constrains.
        sums = largest((np.abs(matrices) @ scales[..., None])[..., 0])
        scales = np.where(scales > 0, scales, 1 / np.where(sums > 0, sums, 1))
    return scales
