"""The direct solver for 2D on one rank: PETSc's LU, with one dense block for each facet.

`blocks.py` chooses `BlockLUSystem`, which orders and factors the matrix once, for many solves.
`BlockFactors` wraps PETSc's part, and also serves the triangular solves of `substructuring.py`.

The matrix is symmetric, but PETSc's Cholesky kernels solve it only half as fast as those of its LU.

PETSc stores the inverse of each pivot block. Unless that block is nearly diagonal, its condition
number enters the error twice, and a nearly incompressible material loses every digit. So if any
diagonal block is ill-conditioned, every facet takes its diagonal block's eigenvectors as its basis.
With Q the block-diagonal matrix of those orthonormal eigenvectors, A x = b is then solved as

    (Qᵀ A Q) y = Qᵀ b,    x = Q y.

The matrices are in SciPy's BSR format. `data` has the stored blocks, as (block, row, column), and
`indices` has the block column of each. Block rows and block columns are facets.
"""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed, unrolled
from wg_dolfinx.assembly.dense import cholesky
from wg_dolfinx.errors import is_out_of_memory
from wg_dolfinx.solvers.distribution import petsc_csr
from wg_dolfinx.solvers.factor_failures import out_of_memory
from wg_dolfinx.solvers.local_matrix import block_rows
from wg_dolfinx.solvers.system import NOT_FINITE, SINGULAR_MATRIX, LinearSystem
from wg_dolfinx.solvers.trace.direct.ordering import dissection, permuted

NAME = "block LU"
# A diagonal block is ill-conditioned from about this condition number on. Its square is about 1e5,
# so a block below it costs at most some five digits.
_ILL_CONDITIONED = 300


class BlockFactors:
    """PETSc's factors of a serial matrix of blocks, in the order of its rows.

    To solve, write the right-hand side into `rhs`, and call `solve`.

    Args:
        matrix: The matrix, which is not kept.
        kind: "lu" for any matrix. For a triangular one, pass the cheaper "ilu", which drops all
            fill. Such a matrix has no fill, so its factors are still exact.

    Attributes:
        rhs: The right-hand side. Write into it in place, since PETSc reads this very memory.
        failed: Whether a pivot was zero.
        entries: How many entries L and U have together.
    """

    def __init__(self, matrix: sparse.bsr_array, kind: str) -> None:
        block_size = matrix.blocksize[0]
        serial = PETSc.COMM_SELF
        operator = PETSc.Mat().createBAIJ(
            matrix.shape, block_size, csr=petsc_csr(matrix), comm=serial
        )
        pc = PETSc.PC().create(serial)
        pc.setOperators(operator)
        pc.setType(kind)
        pc.setFactorOrdering("natural")
        try:
            pc.setUp()
            self._factors = pc.getFactorMatrix()
            self.failed = bool(pc.getFailedReason())
        except PETSc.Error as error:
            if is_out_of_memory(error):
                raise out_of_memory(NAME) from error
            raise
        finally:
            pc.destroy()
            operator.destroy()
        self.entries: float = self._factors.getInfo()["nz_used"]

        # PETSc's vectors share these arrays' memory, so that a solve copies nothing.
        self.rhs = np.zeros(matrix.shape[0])
        self._solution = np.zeros(matrix.shape[0])
        self._b = PETSc.Vec().createWithArray(self.rhs, bsize=block_size, comm=serial)
        self._x = PETSc.Vec().createWithArray(self._solution, bsize=block_size, comm=serial)

    def solve(self) -> Floats:
        """The solution for `rhs`, in an array that the next solve overwrites."""
        self._factors.solve(self._b, self._x)
        return self._solution

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for petsc_object in (self._factors, self._b, self._x):
            petsc_object.destroy()


class BlockLUSystem(LinearSystem):
    """A symmetric system on one rank, factored without pivoting.

    Args:
        local: The matrix, with a block row for each facet.
        fixed: The unknowns whose values are given. The base class clears their rows and columns
            in `local` itself, but for the diagonal. Its `solve` puts in the values, and calls
            `_solve` for the rest.
    """

    def __init__(self, local: sparse.bsr_array, fixed: Indices) -> None:
        super().__init__(local, fixed, NAME)

        # Order all facets by nested dissection, so that the factors fill in little. Unknown i of
        # `ordered` is unknown `_order[i]` of `local`. For example, with two unknowns on a facet,
        # the facets [3, 0] give the `_order` [6, 7, 0, 1].
        num_facets = len(local.indptr) - 1
        facet_order = dissection(local, np.arange(num_facets))
        self._order = unrolled(facet_order, local.blocksize[0])
        self._inverse_order = np.argsort(self._order)
        ordered = permuted(local, facet_order)

        # This overwrites `ordered` with Qᵀ A Q, and gives Q. If the blocks are well-conditioned, it
        # changes nothing and gives `None`. Then Qᵀ is neither set nor used.
        self._from_eigenvectors = _turn_to_eigenvectors(ordered)
        if self._from_eigenvectors is not None:
            self._to_eigenvectors = self._from_eigenvectors.T

        self._factors = BlockFactors(ordered, "lu")
        self.factor_entries = self._factors.entries / 2  # For one triangle.
        if self._factors.failed:
            raise self._failure(SINGULAR_MATRIX)

    def _solve(self, rhs: Floats) -> Floats:
        factors = self._factors
        # This is `factors.rhs[:] = rhs[self._order]`. No index is out of range, so "clip" changes
        # none. It only spares NumPy the check of the indices, and a temporary copy.
        rhs.take(self._order, out=factors.rhs, mode="clip")

        if self._from_eigenvectors is None:
            solution = factors.solve()
        else:
            factors.rhs[:] = self._to_eigenvectors @ factors.rhs
            solution = self._from_eigenvectors @ factors.solve()

        if not math.isfinite(solution.sum()):  # One NaN or infinity spoils the sum.
            raise self._failure(NOT_FINITE)
        return solution.take(self._inverse_order, mode="clip")

    def destroy(self) -> None:
        self._factors.destroy()


def _turn_to_eigenvectors(matrix: sparse.bsr_array) -> sparse.bsr_array | None:
    """Overwrite A with Qᵀ A Q, whose diagonal blocks are diagonal, and return Q.

    If all those blocks are well-conditioned, A is left as it is, and the result is `None`.
    """
    # The two facets of each stored block.
    rows = block_rows(matrix)
    columns = matrix.indices
    diagonal_blocks: Floats = matrix.data[rows == columns]  # (facet, unknown, unknown)
    if _are_well_conditioned(diagonal_blocks):
        return None

    eigenvectors = np.linalg.eigh(diagonal_blocks).eigenvectors  # (facet, unknown, eigenvector)
    # The block in row i and column j becomes Qᵢᵀ Aᵢⱼ Qⱼ.
    matrix.data[:] = transposed(eigenvectors)[rows] @ matrix.data @ eigenvectors[columns]

    num_facets = len(matrix.indptr) - 1
    # Q has one block in each block row, on the diagonal.
    diagonal_columns = np.arange(num_facets)
    row_starts = np.arange(num_facets + 1)
    return sparse.bsr_array((eigenvectors, diagonal_columns, row_starts), shape=matrix.shape)


def _are_well_conditioned(blocks: Floats) -> bool:
    """Whether every block is positive definite, and has a small condition number.

    That number is estimated as the largest diagonal entry over the least pivot of Cholesky's
    method, which costs far less than the eigenvalues.
    """
    factors = cholesky(blocks)  # The lower triangles L, as (block, row, column).
    if factors is None:  # Some block is not positive definite.
        return False
    # "bii->bi" takes each block's diagonal. The pivots are the squares of L's diagonal.
    largest_entries = np.einsum("bii->bi", blocks).max(axis=1)
    least_pivots = np.einsum("bii->bi", factors).min(axis=1) ** 2
    return bool((largest_entries < _ILL_CONDITIONED * least_pivots).all())
