"""Reorder the block rows and columns of a sparse matrix, so that its factors fill in little."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.solvers.distribution import petsc_csr

# Fewer rows than this keep their order, since there is next to no fill to save.
_FEWEST_TO_ORDER = 8


def dissection(matrix: sparse.bsr_array, rows: Indices) -> Indices:
    """The given block rows of a matrix, sorted into the order of a nested dissection."""
    if len(rows) < _FEWEST_TO_ORDER:
        return rows

    graph = _block_graph(matrix, rows)
    adjacency = PETSc.Mat().createAIJ(graph.shape, csr=petsc_csr(graph), comm=PETSc.COMM_SELF)
    algorithm = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    row_order, column_order = adjacency.getOrdering(algorithm)
    ordered = rows[row_order.getIndices()]

    for petsc_object in (row_order, column_order, adjacency):
        petsc_object.destroy()
    return ordered


def permuted(matrix: sparse.bsr_array, order: Indices) -> sparse.bsr_array:
    """The matrix with only the block rows and columns in `order`, and in that order."""
    graph = _block_graph(matrix, order)
    blocks = matrix.data[graph.data.astype(int) - 1]  # An entry is its block's place, plus 1.
    size = len(order) * matrix.blocksize[0]
    return sparse.bsr_array((blocks, graph.indices, graph.indptr), shape=(size, size))


def _block_graph(matrix: sparse.bsr_array, rows: Indices) -> sparse.csr_array:
    """A matrix with one entry for each block among some block rows and the same columns.

    SciPy cannot index a matrix of blocks, so this stands in for it. An entry is the block's place
    in `matrix.data`, plus 1 so that none is taken for a zero.
    """
    num_rows = len(matrix.indptr) - 1
    places = np.arange(1.0, len(matrix.indices) + 1)
    graph = sparse.csr_array((places, matrix.indices, matrix.indptr), shape=(num_rows, num_rows))
    return graph[rows][:, rows].sorted_indices()
