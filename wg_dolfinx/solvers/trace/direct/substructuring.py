"""The direct solver for 2D on several ranks: serial factors, joined across their interface.

The *interface* is the unknowns that several ranks share, and the others are *inner*. Each rank
factors its own matrix into L U, with its inner unknowns (i) first and its shared ones (s) last:

    [A_ii  A_is]   [L_ii   0  ] [U_ii  U_is]
    [A_si  A_ss] = [L_si  L_ss] [ 0    U_ss]

L_ss and U_ss are the *corners*. Their product S is the rank's Schur complement on the interface.
The sum Σ S over the ranks is a small dense matrix, which every rank factors. Then both corners are
replaced by the identity, and a solve of A x = b is:

1. Solve L y = b on each rank. Then y_s = b_s - L_si y_i is its load on the interface.
2. Sum those loads over the ranks, and solve (Σ S) x_s = Σ y_s on every rank.
3. Solve U x = (y_i, x_s) on each rank. That keeps x_s, and gives the inner unknowns x_i.

So the ranks together do the work of one serial solve, with PETSc's block kernels. A parallel MUMPS
solve is several times slower, and whole runs on two ranks took about 28% less time than with it.

PETSc gives access neither to the corners of its block factors nor to their two substitutions
apart. So SuperLU factors, and PETSc solves with each triangle as a matrix of its own. That is a
`BlockFactors`: the caller writes into its array `rhs`, and then calls its `solve`.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, unrolled
from wg_dolfinx.errors import collective
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.factor_failures import out_of_memory
from wg_dolfinx.solvers.local_matrix import block_rows
from wg_dolfinx.solvers.system import NOT_FINITE, SINGULAR_MATRIX, LinearSystem
from wg_dolfinx.solvers.trace.direct.ordering import dissection, permuted
from wg_dolfinx.solvers.trace.direct.serial_lu import BlockFactors

NAME = "substructured block LU"


class SubstructuredSystem(LinearSystem):
    """A symmetric positive definite system, of which the ranks share few unknowns.

    Creation factors it, and is collective. The base class's `solve` deals with the fixed values,
    and calls `_solve` for the three steps. Its `_failure` makes the error for a failed solve.

    Args:
        local: This rank's share of the matrix, with a block row for each facet.
        fixed: The local unknowns whose values are given. The base class clears their rows and
            columns.
        distribution: The facets' global numbers, which are its `blocks`, and sums over the ranks.
    """

    def __init__(self, local: sparse.bsr_array, fixed: Indices, distribution: Distribution) -> None:
        super().__init__(local, fixed, NAME)
        self._comm = distribution.comm
        block_size = distribution.block_size

        is_inner, is_shared = _inner_and_shared(local, distribution)

        # Every rank lists the facets of the whole interface, in the order of their global numbers.
        shared_numbers = distribution.blocks[is_shared]
        interface = np.unique(np.concatenate(self._comm.allgather(shared_numbers)))
        # For each of this rank's shared unknowns, its row of Σ S. `unrolled` turns the numbers of
        # facets into those of their unknowns, of which each facet has `block_size`.
        self._places_in_interface = unrolled(interface.searchsorted(shared_numbers), block_size)

        # The inner facets come first, in an order that keeps the fill of the factors small.
        inner_facets = dissection(local, np.flatnonzero(is_inner))
        facet_order = np.append(inner_facets, np.flatnonzero(is_shared))
        # For each row of the factors, the local unknown that it stands for.
        self._order = unrolled(facet_order, block_size)
        self._num_inner = len(inner_facets) * block_size

        # L and then U. A rank with no cells has neither.
        self._triangles: list[BlockFactors] = []
        interface_size = len(interface) * block_size
        schur_share = np.zeros((interface_size, interface_size))
        with collective(self._comm):  # A zero pivot on one rank is raised on all.
            if len(facet_order):
                own_entries = np.ix_(self._places_in_interface, self._places_in_interface)
                schur_share[own_entries] = self._factor_own_part(permuted(local, facet_order))
        self._interface_factor = self._factor_interface(schur_share)

    def _factor_own_part(self, ordered: sparse.bsr_array) -> Floats:
        """Keep the triangles of this rank's ordered matrix, and return its Schur complement.

        It overwrites `ordered`. The result is dense, with a row for each shared unknown.
        """
        num_inner = self._num_inner
        block_size = ordered.blocksize[0]

        # The matrix of a rank with no supports is singular. So factor it with A_ss + shift in place
        # of A_ss, where `shift` is the diagonal of A_ss. Only the corners change: L_ss U_ss becomes
        # S + shift.
        shift = np.diag(ordered.diagonal()[num_inner:])  # (shared unknown, shared unknown)
        rows = block_rows(ordered)  # The row of each stored block. Its column is in `indices`.
        on_interface_diagonal = (rows == ordered.indices) & (rows * block_size >= num_inner)
        # `data` is (stored block, row, column). The factor is 2 on a block's diagonal, and else 1.
        ordered.data[on_interface_diagonal] *= 1 + np.eye(block_size)

        # Each triangle is taken off the list, so that it is freed once it has been converted.
        triangles = self._lower_and_upper(ordered)
        corners = []
        while triangles:
            corners.append(triangles[0][:, num_inner:][num_inner:].toarray())
            blocks = _in_blocks(triangles.pop(0), block_size)
            _set_corner_to_identity(blocks, num_inner)
            # A triangle's factors have no fill, so the cheaper incomplete LU is exact.
            self._triangles.append(BlockFactors(blocks, "ilu"))

        self.factor_entries = self._triangles[0].entries  # The base class's measure of size.
        lower_corner, upper_corner = corners
        return lower_corner @ upper_corner - shift

    def _lower_and_upper(self, ordered: sparse.bsr_array) -> list[sparse.csc_array]:
        """SuperLU's L and U, with the rows and columns in their given order."""
        by_columns = ordered.tocsr().T  # The same matrix, since it is symmetric.
        try:
            # These settings keep the order of the columns, and take the pivots from the diagonal.
            factors = splu(
                by_columns, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except (MemoryError, RuntimeError) as error:
            if "singular" in str(error):
                raise self._failure(SINGULAR_MATRIX) from None
            # SuperLU also aborts with a `RuntimeError` where an allocation is refused.
            raise out_of_memory(NAME) from error
        del by_columns  # Its memory is needed for the copies of L and U.

        # With these settings, only a zero pivot makes SuperLU change the order.
        for permutation in (factors.perm_r, factors.perm_c):
            if (np.diff(permutation) != 1).any():
                raise self._failure(SINGULAR_MATRIX)
        return [factors.L, factors.U]

    def _factor_interface(self, schur_share: Floats) -> Floats:
        """The upper Cholesky factor of the sum of the ranks' Schur complements. Collective."""
        schur = np.empty_like(schur_share)
        self._comm.Allreduce(schur_share, schur)
        try:
            # The transpose is in Fortran's order, so LAPACK factors it in place.
            factor, _ = linalg.cho_factor(schur.T, overwrite_a=True)
        except ValueError:
            raise self._failure(SINGULAR_MATRIX) from None
        return factor

    def _solve(self, rhs: Floats) -> Floats:
        """The local unknowns, from this rank's share of the right-hand side. Collective."""
        interface_load = self._condense(rhs)  # Even a rank with no cells must join this sum.
        solution = np.zeros(len(rhs))
        if not self._triangles:
            return solution

        # `_condense` has left (y_i, y_s) in `upper.rhs`. Step 2 replaces y_s by x_s.
        _, upper = self._triangles
        if len(self._places_in_interface):
            # With Σ S = Rᵀ R, these two triangular solves are for Rᵀ and for R.
            halfway = linalg.blas.dtrsv(self._interface_factor, interface_load, trans=1)
            on_interface = linalg.blas.dtrsv(self._interface_factor, halfway)
            upper.rhs[self._num_inner :] = on_interface[self._places_in_interface]
        solution[self._order] = upper.solve()  # Step 3. Ghosts that no cell here touches stay 0.
        return solution

    def _condense(self, rhs: Floats) -> Floats:
        """Step 1 of a solve. It returns the interface's load, summed over the ranks. Collective.

        The result of the substitution with L is left in U's right-hand side, for step 3.
        """
        # One more entry, a checksum, tells every rank if any has met a value that is not finite.
        share = np.zeros(len(self._interface_factor) + 1)
        if self._triangles:
            lower, upper = self._triangles
            rhs.take(self._order, out=lower.rhs, mode="clip")  # "clip" skips a check and a buffer.
            upper.rhs[:] = lower.solve()
            share[self._places_in_interface] = upper.rhs[self._num_inner :]
            share[-1] = upper.rhs.sum()

        total = np.zeros_like(share)
        self._comm.Allreduce(share, total)
        if not np.isfinite(total[-1]):
            raise self._failure(NOT_FINITE)
        return total[:-1]

    def destroy(self) -> None:
        for triangle in self._triangles:
            triangle.destroy()


def _inner_and_shared(local: sparse.bsr_array, distribution: Distribution) -> tuple[Mask, Mask]:
    """Which facets only this rank's cells touch, and which other ranks' touch too. Collective."""
    # A ghost that touches no owned cell has only its diagonal block, and is in neither mask.
    blocks_per_row = np.diff(local.indptr)
    is_used = blocks_per_row > 1

    # The sum over the ranks takes and gives an entry for each unknown, flat by (facet, unknown).
    block_size = distribution.block_size
    ranks_by_unknown = distribution.summed(np.repeat(is_used, block_size))
    ranks_using = ranks_by_unknown[::block_size]  # (facet,), from each facet's first unknown.
    is_shared = is_used & (ranks_using > 1)
    return is_used & ~is_shared, is_shared


def _in_blocks(matrix: sparse.csc_array, block_size: int) -> sparse.bsr_array:
    # The transpose is stored by rows, so SciPy makes blocks of it without a copy in between.
    return matrix.T.tobsr((block_size, block_size)).T


def _set_corner_to_identity(triangle: sparse.bsr_array, num_inner: int) -> None:
    """Overwrite a triangle's corner: its rows and columns from `num_inner` on."""
    block_size = triangle.blocksize[0]
    rows = block_rows(triangle)
    in_corner = np.minimum(rows, triangle.indices) * block_size >= num_inner
    triangle.data[in_corner] = 0
    triangle.data[in_corner & (rows == triangle.indices)] = np.eye(block_size)
