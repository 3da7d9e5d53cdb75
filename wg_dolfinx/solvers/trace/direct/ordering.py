"""Orders of the blocks of a sparse matrix."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Indices


def _block_graph(matrix: sparse.bsr_array, blocks: Indices) -> sparse.csr_array:
    """The graph among some blocks, whose values count from 1 to their place in `matrix.data`."""
    count = len(matrix.indptr) - 1
    numbers = np.arange(1.0, len(matrix.indices) + 1)
    graph = sparse.csr_array((numbers, matrix.indices, matrix.indptr), shape=(count, count))
    return graph[blocks][:, blocks].sorted_indices()


def permuted(matrix: sparse.bsr_array, order: Indices) -> sparse.bsr_array:
    """The matrix among these blocks, in this order."""
    graph, size = _block_graph(matrix, order), len(order) * matrix.blocksize[0]
    data = matrix.data[graph.data.astype(int) - 1]
    return sparse.bsr_array((data, graph.indices, graph.indptr), shape=(size, size))


def dissection(matrix: sparse.bsr_array, blocks: Indices) -> Indices:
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
