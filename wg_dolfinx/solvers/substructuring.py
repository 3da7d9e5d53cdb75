"""A direct solver for 2D: PETSc's block Cholesky on each rank, joined across their interface.

A parallel MUMPS solve is several times slower than PETSc's serial block kernels. Here each rank
factors its own matrix with the shared unknowns last. The forward substitution condenses the
right-hand side onto them, one reduction and a small dense solve find them, and the backward
substitution extends them. So the ranks together do the work of one serial solve.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed, unrolled
from wg_dolfinx.assembly.dense import cholesky
from wg_dolfinx.errors import collective
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.system import LinearSystem

NAME = "block Cholesky"
# So large a diagonal at the interface leaves its unknowns untouched by both substitutions.
_RIGID = 1e40
# Diagonal blocks with a larger condition number are turned to their eigenvectors.
_ILL_CONDITIONED = 300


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

        order = np.append(
            _dissection(local, np.flatnonzero(active & ~shared)), np.flatnonzero(shared)
        )
        self._order, self._size = unrolled(order, size), local.shape[0]
        self._first_shared = len(self._order) - len(self._places)
        self._b, self._y, self._x = np.zeros((3, len(self._order)))
        self._vectors = [
            PETSc.Vec().createWithArray(array, bsize=size, comm=PETSc.COMM_SELF)
            for array in (self._b, self._y, self._x)
        ]
        self._pc = PETSc.PC().create(PETSc.COMM_SELF)
        self._turn: tuple[sparse.bsr_array, sparse.bsr_array] | None = None
        schur = np.zeros((len(interface) * size,) * 2)
        with collective(self._comm):
            self._rigid = _RIGID * np.abs(local.data).max(initial=0)
            if len(order):
                ordered = _permuted(local, order)
                self._turn = _align(ordered, self._first_shared // size)
                schur[np.ix_(self._places, self._places)] = self._schur_complement(ordered)
                self._factor(ordered)
        total = np.empty_like(schur)
        self._comm.Allreduce(schur, total)
        try:
            self._interface = scipy.linalg.cho_factor(total.T, overwrite_a=True)[0]
        except ValueError:
            raise self._failure("the matrix is singular to working precision") from None

    def _schur_complement(self, ordered: sparse.bsr_array) -> Floats:
        """The trailing block of an LU factorisation. petsc4py cannot read it from its own."""
        first = self._first_shared
        if not len(self._places):
            return np.zeros((0, 0))
        # Without a shift, the matrix of a rank with no supports is singular.
        shift = ordered.diagonal() * (np.arange(ordered.shape[0]) >= first)
        shifted = (ordered.tocsr() + sparse.diags_array(shift)).T
        factors = splu(shifted, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        last = factors.perm_c[first:]
        upper = factors.U[:, last][last].toarray()
        return upper.T / upper.diagonal() @ upper - np.diag(shift[first:])

    def _factor(self, ordered: sparse.bsr_array) -> None:
        size = ordered.blocksize[0]
        rows = np.repeat(np.arange(len(ordered.indptr) - 1), np.diff(ordered.indptr))
        ordered.data[(rows == ordered.indices) & (rows * size >= self._first_shared)] = (
            self._rigid * np.eye(size)
        )
        upper = ordered.indices >= rows
        counts = np.bincount(rows[upper]).astype(PETSc.IntType)
        matrix = PETSc.Mat().create(PETSc.COMM_SELF)
        matrix.setSizes(ordered.shape, size)
        matrix.setType("seqsbaij")
        matrix.setPreallocationNNZ(counts)
        starts, columns = (
            a.astype(PETSc.IntType) for a in (np.append(0, counts.cumsum()), ordered.indices[upper])
        )
        matrix.setValuesBlockedCSR(starts, columns, ordered.data[upper].ravel())
        matrix.assemble()
        self._pc.setOperators(matrix)
        matrix.destroy()
        self._pc.setType("cholesky")
        self._pc.setFactorOrdering("natural")
        self._pc.setUp()
        if self._pc.getFailedReason():
            raise self._failure("the matrix is singular to working precision")
        self._factors = self._pc.getFactorMatrix()

    @property
    def factor_entries(self) -> float:
        return self._factors.getInfo()["nz_used"] if len(self._order) else 0

    def _solve(self, rhs: Floats) -> Floats:
        (b, y, x), first = self._vectors, self._first_shared
        # The last entry tells every rank if one has met a value that is not finite.
        condensed, total = np.zeros((2, len(self._interface) + 1))
        if len(self._order):
            rhs.take(self._order, out=self._b, mode="clip")
            if self._turn:
                self._b[:] = self._turn[0] @ self._b
            self._factors.solveForward(b, y)
            condensed[self._places], condensed[-1] = self._rigid * self._y[first:], self._y.sum()
        self._comm.Allreduce(condensed, total)
        if not np.isfinite(total[-1]):
            raise self._failure("the solution is not finite")
        solution = np.zeros(self._size)
        if len(self._places):
            on_interface, _ = scipy.linalg.lapack.dpotrs(self._interface, total[:-1])
            self._y[first:] = on_interface[self._places]
        if len(self._order):
            self._factors.solveBackward(y, x)
            solution[self._order] = self._turn[1] @ self._x if self._turn else self._x
        return solution

    def destroy(self) -> None:
        if len(self._order):
            self._factors.destroy()
        for item in (self._pc, *self._vectors):
            item.destroy()


def _align(
    matrix: sparse.bsr_array, count: int
) -> tuple[sparse.bsr_array, sparse.bsr_array] | None:
    """Turn the first blocks, if need be, so that their stiff directions are axes. Returns Qᵀ, Q.

    PETSc stores the inverse of each pivot block. Unless it is nearly diagonal, that squares its
    condition number, and a nearly incompressible material loses every digit.
    """
    blocks = np.arange(len(matrix.indptr))
    rows = np.repeat(blocks[:-1], np.diff(matrix.indptr))
    diagonal = matrix.data[rows == matrix.indices][:count]
    if (factors := cholesky(diagonal)) is not None:
        largest = np.einsum("bii->bi", diagonal).max(axis=1)
        if (largest < _ILL_CONDITIONED * np.einsum("bii->bi", factors).min(axis=1) ** 2).all():
            return None
    turns = np.tile(np.eye(matrix.blocksize[0]), (len(blocks) - 1, 1, 1))
    turns[:count] = np.linalg.eigh(diagonal)[1]
    matrix.data[:] = transposed(turns)[rows] @ matrix.data @ turns[matrix.indices]
    turn = sparse.bsr_array((turns, blocks[:-1], blocks), shape=matrix.shape)
    return turn.T, turn


def _block_graph(matrix: sparse.bsr_array, blocks: Indices) -> sparse.csr_array:
    """The graph among some blocks, whose values count from 1 to their place in `matrix.data`."""
    count = len(matrix.indptr) - 1
    numbers = np.arange(1.0, len(matrix.indices) + 1)
    graph = sparse.csr_array((numbers, matrix.indices, matrix.indptr), shape=(count, count))
    return graph[blocks][:, blocks].sorted_indices()


def _permuted(matrix: sparse.bsr_array, order: Indices) -> sparse.bsr_array:
    graph, size = _block_graph(matrix, order), len(order) * matrix.blocksize[0]
    data = matrix.data[graph.data.astype(int) - 1]
    return sparse.bsr_array((data, graph.indices, graph.indptr), shape=(size, size))


def _dissection(matrix: sparse.bsr_array, blocks: Indices) -> Indices:
    """These blocks, in an order of nested dissection."""
    if len(blocks) < 8:
        return blocks
    graph = _block_graph(matrix, blocks)
    csr = (graph.indptr.astype(PETSc.IntType), graph.indices.astype(PETSc.IntType), graph.data)
    adjacency = PETSc.Mat().createAIJ(graph.shape, csr=csr, comm=PETSc.COMM_SELF)
    rows, columns = adjacency.getOrdering(
        "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    )
    order = blocks[rows.getIndices()]
    for item in (rows, columns, adjacency):
        item.destroy()
    return order
