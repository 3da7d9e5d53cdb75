"""Condense any cell matrices: order their rows, and find the singular ones, in any units.

A cell's matrix has its *inner* unknowns first, which are to be eliminated, and then the *outer*
ones. Its *inner matrix* is the part with inner rows and inner columns.

The base class, `Condensation`, eliminates quickly for many cells at once. It works on arrays
*in lanes*, with the axes (block, ..., lane), where a block is a few cells that the processor takes
together. `lanes.pack` and `lanes.unpack` convert from and to the axes (cell, ...). Lanes of
the last block that have no cell are packed as zeros, and are dropped again by `unpack`.

Its elimination gives A = L D U, with the *multipliers* in L and the *pivots* in D. It leaves the
Schur complement on the outer unknowns. But it never exchanges rows. So:

1. All cells are factored in the given order of their rows.
2. Where that gave large multipliers, LAPACK chooses a better order, and the cells are factored
   again. LAPACK's own factors are not used, since its LU is much slower.
3. Where a pivot is tiny, trial solves tell whether the cell is singular.

The inner unknowns belong to *fields*, such as a velocity and a pressure, whose units may differ by
any amount. So every test is made on S A S, where the diagonal matrix S of *scales* brings the
largest diagonal entry of each field to 1. A field whose diagonal is zero is scaled by its coupling
to the others instead. Nothing here communicates between ranks.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.solvers.condensation import Condensation

# A matrix that amplifies round-off by this much counts as singular.
SINGULAR = 1e13
# An order of the rows is kept if no multiplier exceeds this, as in threshold pivoting.
_LARGEST_MULTIPLIER = 100
# A matrix can count as singular only if a scaled pivot is at most this × max(1, the largest one).
_SUSPECT_PIVOT = 1e-6
# The random loads in that test. One alone might happen to miss the null vector.
_NUM_TRIAL_LOADS = 2


class PivotedCondensation(Condensation):
    """The factors of matrices that need be neither symmetric nor definite.

    Creation factors them, and does not raise for a singular cell, so check `singular`. A solve then
    has three parts: `condensed`, the caller's own solve for the outer unknowns, and `recovered`.

    Args:
        matrices: By cell, row and column. Their inner rows are reordered in place.
        sizes: How many inner unknowns each field has. They come one field after another.
        places: By cell and outer unknown, its entry in a global vector.

    Attributes:
        order: By cell and inner row, the equation that the row holds after reordering.
        schur: The Schur complements, by cell, outer unknown and outer unknown.
        singular: Whether each cell's inner matrix is singular.
    """

    def __init__(self, matrices: Floats, sizes: Indices, places: Indices) -> None:
        num_cells = len(matrices)
        inner = int(sizes.sum())
        super().__init__(places, inner, symmetric=False)
        self.order = np.tile(np.arange(inner), (num_cells, 1))  # At first, the given order.

        all_cells = slice(0, num_cells)
        inner_matrices = matrices[:, :inner, :inner]  # A view, so it follows the reordering.
        scales = _scales(inner_matrices, sizes)

        # `factor` overwrites this copy with the factors, and keeps them for the solves too.
        factored = lanes.pack(matrices)  # (block, row, column, lane)
        pivots, self.schur = self.factor(all_cells, factored)

        # A zero pivot leaves infinities and NaN, and every test here counts those as a failure.
        with np.errstate(all="ignore"):
            unstable = np.flatnonzero(~_has_small_multipliers(factored, scales))
            if len(unstable):
                self.order[unstable] = _pivoted_order(inner_matrices[unstable], scales[unstable])
                # Row i of an unstable cell c becomes its old row order[c, i], with all its columns.
                reordered_rows = matrices[unstable[:, None], self.order[unstable]]
                matrices[unstable, :inner] = reordered_rows
                # Cells are factored in whole blocks, and all of them are simply done again.
                pivots, self.schur = self.factor(all_cells, lanes.pack(matrices))
            self.singular = self._find_singular(inner_matrices, pivots, scales)

    def condensed(self, load: Floats) -> Floats:
        """The first half of a solve: the forward substitution, in lanes.

        Args:
            load: By cell and inner row. The caller must have reordered it as `order` says.

        Returns:
            By block, unknown and lane. Its outer rows are the cell's load on the Schur complement.
        """
        vectors = lanes.zeros(len(load), self.size)  # The outer unknowns start with no load.
        vectors[:, : self.inner] = lanes.pack(load)
        self.forward(vectors)
        return vectors

    def recovered(self, vectors: Floats, solution: Floats) -> Floats:
        """The second half of a solve: the inner unknowns, by cell and unknown.

        Args:
            vectors: What `condensed` gave. It is overwritten.
            solution: The global vector that has the outer unknowns.
        """
        self.backward(vectors, solution)
        inner_unknowns = vectors[:, : self.inner]  # (block, inner unknown, lane)
        num_cells = len(self.order)
        return lanes.unpack(inner_unknowns, num_cells)

    def _find_singular(self, inner_matrices: Floats, pivots: Floats, scales: Floats) -> Mask:
        """Which cells are singular. `pivots` and `scales` are by cell and inner unknown."""
        # Pivot i of S A S is that of A, times the scales of row i and of column i. The rows have
        # been reordered, so their scales must follow. The columns have not.
        row_scales = np.take_along_axis(scales, self.order, axis=1)
        scaled_pivots = np.abs(pivots) * row_scales * scales

        # A pivot is compared with the largest, or with the scaled diagonal's 1 if that is more.
        reference = scaled_pivots.max(axis=1, initial=1)
        is_regular = scaled_pivots.min(axis=1) > _SUSPECT_PIVOT * reference
        # A tiny pivot only raises suspicion. Such a cell is still regular if it solves accurately.
        if not is_regular.all():
            is_regular |= self._amplification(inner_matrices, row_scales, scales) < SINGULAR
        return ~is_regular

    def _amplification(self, inner_matrices: Floats, row_scales: Floats, scales: Floats) -> Floats:
        """How much a solve magnifies round-off in each cell.

        That is the relative change that one step of iterative refinement makes to the solution for
        a random load, in units of the machine's epsilon. The worst of the trial loads counts.
        `inner_matrices` is by cell, row and column. The scales are by cell and row, or column.
        """
        # In the scaled system, a load is multiplied by `row_scales`, and a solution is divided by
        # `scales`. It is there that the loads are of size 1, and that the changes are measured.
        random = np.random.default_rng(0)
        loads = random.normal(size=(_NUM_TRIAL_LOADS, *scales.shape)) / row_scales

        relative_changes = []
        for load in loads:  # Each vector here is by cell and inner unknown.
            solution = self._solve_inner(load)
            residual = load - np.einsum("cij,cj->ci", inner_matrices, solution)
            change = self._solve_inner(residual)

            change_size = np.abs(change / scales).max(axis=1)
            solution_size = np.abs(solution / scales).max(axis=1)
            relative_changes.append(change_size / solution_size)
        return np.max(relative_changes, axis=0) / np.finfo(float).eps

    def _solve_inner(self, load: Floats) -> Floats:
        """The inner unknowns when all outer ones are zero."""
        # A global vector of zeros, just long enough for every entry that `places` names.
        outer_zeros = np.zeros(self.places.max(initial=0) + 1)
        return self.recovered(self.condensed(load), outer_zeros)


def least_determined(matrix: Floats, sizes: Indices) -> int:
    """The unknown that weighs most in the null vectors of a singular matrix.

    Args:
        matrix: One cell's inner matrix.
        sizes: How many of its unknowns each field has.
    """
    (scales,) = _scales(matrix[None], sizes)  # As a stack of one cell.
    scaled_matrix = scales[:, None] * matrix * scales  # S A S
    # The singular values descend, so the last pair of singular vectors is the nearest to null.
    left, _, right = np.linalg.svd(scaled_matrix)
    left_null_vector = left[:, -1]
    right_null_vector = right[-1]
    return int(np.argmax(np.abs(right_null_vector) + np.abs(left_null_vector)))


def _has_small_multipliers(factored: Floats, scales: Floats) -> Mask:
    """Whether, in each cell's scaled inner matrix, no multiplier exceeds `_LARGEST_MULTIPLIER`.

    Args:
        factored: The matrices after the elimination, by block, row, column and lane. They have the
            multipliers L[i, j] below the diagonal. Those of S A S are L[i, j] S[i] / S[j].
        scales: By cell and inner unknown.
    """
    num_cells, inner = scales.shape
    i, j = np.tril_indices(inner, -1)  # All the entries below the diagonal.
    S = lanes.pack(scales)  # (block, inner unknown, lane)
    multipliers = np.abs(factored[:, i, j])  # (block, entry, lane), as are S[:, i] and S[:, j].
    is_small = multipliers * S[:, i] <= _LARGEST_MULTIPLIER * S[:, j]
    return lanes.unpack(is_small.all(axis=1), num_cells)


def _pivoted_order(matrices: Floats, scales: Floats) -> Indices:
    """The order in which partial pivoting takes the rows of each matrix, by cell and step."""
    # Pivoting compares the entries of one column, so the scales of the columns would not matter.
    with_scaled_rows = scales[:, :, None] * matrices  # S A, by cell, row and column.
    step_of_row, _, _ = linalg.lu(with_scaled_rows, p_indices=True)
    return np.argsort(step_of_row)  # The inverse permutation: the row of each step.


def _scales(matrices: Floats, sizes: Indices) -> Floats:
    """The diagonal of S, by cell and unknown. It is the same for all the unknowns of a field."""
    diagonals = _largest_of_field(np.abs(np.einsum("cii->ci", matrices)), sizes)
    scales = 1 / np.sqrt(np.where(diagonals > 0, diagonals, np.inf))  # 0 for a zero diagonal.
    if scales.all():
        return scales

    # A field with a zero diagonal is a constraint on the other fields. It gets the scale
    # 1 / (the largest Σ_j |A[i, j]| S[j] among its rows i), or 1 if those sums are all zero.
    # So far S[j] is 0 for the constraints, so only the columns of the other fields count.
    row_sums = (np.abs(matrices) @ scales[..., None])[..., 0]  # (cell, row)
    row_sums = _largest_of_field(row_sums, sizes)
    constraint_scales = 1 / np.where(row_sums > 0, row_sums, 1)
    return np.where(scales > 0, scales, constraint_scales)


def _largest_of_field(values: Floats, sizes: Indices) -> Floats:
    """Replace each value, by cell and unknown, with the largest one of its field in that cell."""
    sizes = sizes[sizes > 0]  # `reduceat` cannot take an empty range.
    field_starts = np.cumsum(sizes) - sizes
    return np.maximum.reduceat(values, field_starts, axis=1).repeat(sizes, axis=1)
