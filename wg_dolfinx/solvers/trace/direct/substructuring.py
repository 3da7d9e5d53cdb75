"""The direct solver for 2D on several ranks: serial factors, joined across their interface.

A parallel MUMPS solve is several times slower than PETSc's serial block kernels. Here each rank
factors its own matrix with the shared unknowns last. The forward substitution condenses the
right-hand side onto them, one reduction and a small dense solve find them, and the backward
substitution extends them. So the ranks together do the work of one serial solve. Whole
runs on two ranks took about 28% less time than with MUMPS.

PETSc gives access neither to the Schur complement in its block factors nor to their two
substitutions apart. So SuperLU factors, and PETSc solves with each triangle.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from wg_dolfinx.assembly.arrays import Floats, Indices, unrolled
from wg_dolfinx.errors import collective
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.local_matrix import block_rows
from wg_dolfinx.solvers.system import SINGULAR_MATRIX, LinearSystem
from wg_dolfinx.solvers.trace.direct.ordering import dissection, permuted
from wg_dolfinx.solvers.trace.direct.serial_lu import BlockFactors

NAME = "substructured block LU"


class SubstructuredSystem(LinearSystem):
    """A symmetric positive definite system, of which the ranks share few unknowns."""

    def __init__(self, local: sparse.bsr_array, fixed: Indices, distribution: Distribution) -> None:
        super().__init__(local, fixed, NAME)
        self._comm, size = distribution.comm, distribution.block_size
        # A ghost that touches no owned cell has only its diagonal block.
        active = np.diff(local.indptr) > 1
        shared = active & (distribution.summed(np.repeat(active, size))[::size] > 1)
        names = distribution.blocks[shared]
        interface = np.unique(np.concatenate(self._comm.allgather(names)))
        self._places = unrolled(interface.searchsorted(names), size)

        inner = dissection(local, np.flatnonzero(active & ~shared))
        order = np.append(inner, np.flatnonzero(shared))
        self._order, self._first_shared = unrolled(order, size), len(inner) * size
        self._triangles: list[BlockFactors] = []
        schur = np.zeros((len(interface) * size,) * 2)
        with collective(self._comm):
            if len(order):
                schur[np.ix_(self._places, self._places)] = self._factor(permuted(local, order))
        total = np.empty_like(schur)
        self._comm.Allreduce(schur, total)
        try:
            self._interface = linalg.cho_factor(total.T, overwrite_a=True)[0]
        except ValueError:
            raise self._failure(SINGULAR_MATRIX) from None

    def _factor(self, ordered: sparse.bsr_array) -> Floats:
        """Keep L and U, with an identity at the interface, and return the Schur complement."""
        first, size, rows = self._first_shared, ordered.blocksize[0], block_rows(ordered)
        # Without a shift, the matrix of a rank with no supports is singular.
        shift = np.diag(ordered.diagonal()[first:])
        ordered.data[(rows == ordered.indices) & (rows * size >= first)] *= 1 + np.eye(size)
        try:
            factors = splu(
                ordered.tocsr().T, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except RuntimeError:
            raise self._failure(SINGULAR_MATRIX) from None
        if (np.diff([factors.perm_r, factors.perm_c]) != 1).any():
            raise self._failure(SINGULAR_MATRIX)
        triangles, corners = [factors.L, factors.U], []
        del factors
        while triangles:
            corners.append(triangles[0][:, first:][first:].toarray())
            blocks = triangles.pop(0).T.tobsr((size, size)).T
            rows = block_rows(blocks)
            corner = np.minimum(rows, blocks.indices) * size >= first
            blocks.data[corner] = (rows == blocks.indices)[corner, None, None] * np.eye(size)
            self._triangles.append(BlockFactors(blocks, "ilu"))
        self.factor_entries = self._triangles[0].entries
        return corners[0] @ corners[1] - shift

    def _solve(self, rhs: Floats) -> Floats:
        first = self._first_shared
        # The last entry tells every rank if one has met a value that is not finite.
        condensed, total = np.zeros((2, len(self._interface) + 1))
        if self._triangles:
            lower, upper = self._triangles
            rhs.take(self._order, out=lower.b, mode="clip")
            upper.b[:] = lower.solve()
            condensed[self._places], condensed[-1] = upper.b[first:], upper.b.sum()
        self._comm.Allreduce(condensed, total)
        if not np.isfinite(total[-1]):
            raise self._failure("the solution is not finite")
        if len(self._places):
            halfway = linalg.blas.dtrsv(self._interface, total[:-1], trans=1)
            upper.b[first:] = linalg.blas.dtrsv(self._interface, halfway)[self._places]
        solution = np.zeros(len(rhs))
        if self._triangles:
            solution[self._order] = upper.solve()
        return solution

    def destroy(self) -> None:
        for triangle in self._triangles:
            triangle.destroy()
