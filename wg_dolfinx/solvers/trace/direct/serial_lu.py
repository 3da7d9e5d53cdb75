"""The direct solver for 2D on one rank: PETSc's LU with one block for each facet."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed, unrolled
from wg_dolfinx.assembly.dense import cholesky
from wg_dolfinx.solvers.local_matrix import block_rows
from wg_dolfinx.solvers.system import SINGULAR_MATRIX, LinearSystem
from wg_dolfinx.solvers.trace.direct.ordering import dissection, permuted

NAME = "block LU"
# Diagonal blocks with a larger condition number are turned to their eigenvectors.
_ILL_CONDITIONED = 300


class BlockFactors:
    """A serial matrix, factored in the order of its rows. `solve` takes `b` to `x`.

    Args:
        kind: "lu", or "ilu" for a matrix that has no fill.
    """

    def __init__(self, matrix: sparse.bsr_array, kind: str) -> None:
        size, serial = matrix.blocksize[0], PETSc.COMM_SELF
        starts, columns = (a.astype(PETSc.IntType) for a in (matrix.indptr, matrix.indices))
        csr = starts, columns, matrix.data.ravel()
        operator = PETSc.Mat().createBAIJ(matrix.shape, size, csr=csr, comm=serial)
        pc = PETSc.PC().create(serial)
        pc.setOperators(operator)
        pc.setType(kind)
        pc.setFactorOrdering("natural")
        pc.setUp()
        self.failed, self._factors = bool(pc.getFailedReason()), pc.getFactorMatrix()
        self.entries: float = self._factors.getInfo()["nz_used"]
        pc.destroy()
        operator.destroy()
        self.b, self.x = np.zeros((2, matrix.shape[0]))
        self._vectors = [
            PETSc.Vec().createWithArray(array, bsize=size, comm=serial)
            for array in (self.b, self.x)
        ]

    def solve(self) -> Floats:
        self._factors.solve(*self._vectors)
        return self.x

    def destroy(self) -> None:
        for item in (self._factors, *self._vectors):
            item.destroy()


class BlockLUSystem(LinearSystem):
    """A symmetric positive definite system. PETSc's Cholesky kernels solve it half as fast."""

    def __init__(self, local: sparse.bsr_array, fixed: Indices) -> None:
        super().__init__(local, fixed, NAME)
        order = dissection(local, np.arange(len(local.indptr) - 1))
        self._order = unrolled(order, local.blocksize[0])
        self._places = np.argsort(self._order)
        ordered = permuted(local, order)
        turn = _align(ordered)
        self._turns = None if turn is None else (turn.T, turn)
        self._factors = BlockFactors(ordered, "lu")
        self.factor_entries = self._factors.entries / 2
        if self._factors.failed:
            raise self._failure(SINGULAR_MATRIX)

    def _solve(self, rhs: Floats) -> Floats:
        factors, turns = self._factors, self._turns
        rhs.take(self._order, out=factors.b, mode="clip")
        if turns:
            factors.b[:] = turns[0] @ factors.b
        solution = turns[1] @ factors.solve() if turns else factors.solve()
        if not math.isfinite(solution.sum()):
            raise self._failure("the solution is not finite")
        return solution.take(self._places, mode="clip")

    def destroy(self) -> None:
        self._factors.destroy()


def _align(matrix: sparse.bsr_array) -> sparse.bsr_array | None:
    """If need be, replace A by Qᵀ A Q, in which stiff directions are axes, and return Q.

    PETSc stores the inverse of each pivot block. Unless that is nearly diagonal, its condition
    number enters twice, and a nearly incompressible material loses every digit.
    """
    blocks, rows = np.arange(len(matrix.indptr)), block_rows(matrix)
    diagonal: Floats = matrix.data[rows == matrix.indices]
    if (factors := cholesky(diagonal)) is not None:
        largest = np.einsum("bii->bi", diagonal).max(axis=1)
        if (largest < _ILL_CONDITIONED * np.einsum("bii->bi", factors).min(axis=1) ** 2).all():
            return None
    turns = np.linalg.eigh(diagonal)[1]
    matrix.data[:] = transposed(turns)[rows] @ matrix.data @ turns[matrix.indices]
    return sparse.bsr_array((turns, blocks[:-1], blocks), shape=matrix.shape)
