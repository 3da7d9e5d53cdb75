"""Lines of strongly coupled facets, which the smoother of the iterative solver inverts as wholes.

Flat cells couple their broad facets far more than their narrow ones. An error that is smooth along
a stack of such cells then costs little energy, and smoothing facet by facet leaves it.

The lines are found from the matrix, as in Mavriplis, J. Comput. Phys. 145, 1998. Each broad facet
picks the two facets that it is most strongly coupled to, and two facets that pick each other are
linked. A line stays within a rank. Among round cells, most lines are a single facet.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wg_dolfinx.assembly.arrays import Indices, Mask
from wg_dolfinx.solvers.local_matrix import block_rows
from wg_dolfinx.solvers.trace.facets import Facets

# A facet is broad if it is this many times as stiff as one that it is coupled to.
_BROAD = 2.5
# With no more links for a facet, the lines cannot grow into a body that is dear to factor.
_MOST_LINKS = 2


def along_lines(facets: Facets, matrix: sparse.bsr_array) -> sparse.bsr_array:
    """The blocks of a matrix that join a facet to itself, or to another of its line. Collective.

    Args:
        facets: The facets.
        matrix: This rank's share, with a block row and a block column for each facet.
    """
    picks = _picks(matrix, _broad_facets(facets, matrix))
    links = picks * picks.T  # entry by entry
    _, line_of_facet = connected_components(links, directed=False)

    is_kept = line_of_facet[block_rows(matrix)] == line_of_facet[matrix.indices]
    kept_before = np.append(0, np.cumsum(is_kept))  # for each block, and for the end
    return sparse.bsr_array(
        (matrix.data[is_kept], matrix.indices[is_kept], kept_before[matrix.indptr]), matrix.shape
    )


def _broad_facets(facets: Facets, matrix: sparse.bsr_array) -> Mask:
    """Which facets are broad, and owned by this rank. Collective."""
    rows = block_rows(matrix)
    stiffness = facets.stiffness(matrix)
    row_is_stiffer = stiffness[rows] > _BROAD * stiffness[matrix.indices]  # by block

    is_broad = np.zeros(facets.count, dtype=bool)
    is_broad[rows[row_is_stiffer]] = True
    return is_broad & facets.distribution.owned


def _picks(matrix: sparse.bsr_array, is_broad: Mask) -> sparse.csr_array:
    """A matrix by facet and facet, with a 1 where the row's facet picks the column's."""
    rows = block_rows(matrix)
    columns = matrix.indices
    couplings = np.einsum("bij,bij->b", matrix.data, matrix.data)  # by block
    couplings[rows == columns] = 0

    # Sorting each row's blocks from the strongest leaves the rows where they are.
    strongest_first = np.lexsort((-couplings, rows))
    place_in_row = np.arange(len(rows)) - matrix.indptr[rows]
    strongest: Indices = strongest_first[place_in_row < _MOST_LINKS]

    picked = strongest[is_broad[rows[strongest]] & (couplings[strongest] > 0)]
    num_facets = len(is_broad)
    return sparse.csr_array(
        (np.ones(len(picked)), (rows[picked], columns[picked])), shape=(num_facets, num_facets)
    )
