"""Lines of strongly coupled facets, which the smoother of the iterative solver inverts as wholes.

Flat cells couple their broad facets far more than their narrow ones. An error that is smooth along
a stack of such cells then costs little energy, and smoothing facet by facet leaves it. The lines
are found from the matrix, as in Mavriplis, J. Comput. Phys. 145, 1998.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wg_dolfinx.solvers.local_matrix import block_rows
from wg_dolfinx.solvers.trace.facets import Facets

# A facet is broad if it is this much stiffer than one that it is coupled to.
_BROAD = 2.5


def along_lines(facets: Facets, matrix: sparse.bsr_array) -> sparse.bsr_array:
    """The blocks of a matrix that join a facet to itself, or to another of its line. Collective.

    A line stays within a rank. Among round cells, most lines are a single facet.
    """
    rows, columns, owned = block_rows(matrix), matrix.indices, facets.distribution.owned
    stiffness = facets.stiffness(matrix)[:: facets.block_size]
    broad = np.zeros(len(owned), dtype=bool)
    broad[rows[stiffness[rows] > _BROAD * stiffness[columns]]] = True
    broad &= owned
    couplings = np.einsum("bij,bij->b", matrix.data, matrix.data) * (rows != columns)
    # With two links at most for a facet, the lines cannot grow into a body that is dear to factor.
    best = np.lexsort((-couplings, rows))[np.arange(len(rows)) - matrix.indptr[rows] < 2]
    best = best[broad[rows[best]] & (couplings[best] > 0)]
    wanted = sparse.csr_array((np.ones(len(best)), (rows[best], columns[best])), (len(owned),) * 2)
    lines = connected_components(wanted * wanted.T, directed=False)[1]
    kept = lines[rows] == lines[columns]
    starts = np.append(0, np.cumsum(kept))[matrix.indptr]
    return sparse.bsr_array((matrix.data[kept], columns[kept], starts), matrix.shape)
