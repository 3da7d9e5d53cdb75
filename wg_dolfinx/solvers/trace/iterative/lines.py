"""Lines of strongly coupled facets, which the smoother of the iterative solver inverts as wholes.

Think of a stack of flat cells. Their *broad* facets, which lie between the layers, are coupled far
more strongly than the narrow ones at their rims. An error that varies slowly along the stack then
costs little energy, and smoothing facet by facet leaves it. A *line* is a chain of broad facets.

The lines are found from the matrix, as in Mavriplis, J. Comput. Phys. 145, 1998. Each broad facet
picks the two facets that it is most strongly coupled to, and two facets that pick each other are
linked. A facet with no link is a line by itself, as most are among round cells. Ghosts never count
as broad, so a line stays within a rank.

`solvers/trace/methods.py` calls `along_lines` for the part of the matrix that the smoother inverts.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wg_dolfinx.assembly.arrays import Indices, Mask
from wg_dolfinx.solvers.local_matrix import block_rows
from wg_dolfinx.solvers.trace.facets import Facets

# A facet counts as broad if its diagonal in the matrix is this many times that of a neighbour.
_BROAD = 2.5
# With at most two links for each facet, a line cannot branch, and so stays cheap to factor.
_MOST_LINKS = 2


def along_lines(facets: Facets, matrix: sparse.bsr_array) -> sparse.bsr_array:
    """The blocks of a matrix that join a facet to itself, or to another of its line. Collective.

    Args:
        facets: This rank's facets, ghosts included.
        matrix: This rank's share, with a block row and a block column for each facet.
    """
    picks = _picks(matrix, _broad_facets(facets, matrix))
    links = picks * picks.T  # Entry by entry, so it has a 1 where two facets pick each other.
    _, line_of_facet = connected_components(links, directed=False)

    # The matrix stores its blocks row after row. Each joins a row's facet to a column's.
    row_facets = block_rows(matrix)
    column_facets = matrix.indices
    is_kept = line_of_facet[row_facets] == line_of_facet[column_facets]

    # A row now starts after as many blocks as are kept before its old start.
    kept_before = np.append(0, np.cumsum(is_kept))
    row_starts = kept_before[matrix.indptr]
    kept = (matrix.data[is_kept], column_facets[is_kept], row_starts)
    return sparse.bsr_array(kept, matrix.shape)


def _broad_facets(facets: Facets, matrix: sparse.bsr_array) -> Mask:
    """Which facets are broad, and owned by this rank. Collective."""
    rows = block_rows(matrix)  # For each stored block, the facet of its row.
    stiffness = facets.stiffness(matrix)  # By facet, the size of the diagonal, summed over ranks.
    # A block joins two neighbours. One neighbour that is much softer makes a facet broad.
    row_is_stiffer = stiffness[rows] > _BROAD * stiffness[matrix.indices]  # by block

    is_broad = np.zeros(facets.count, dtype=bool)
    is_broad[rows[row_is_stiffer]] = True
    return is_broad & facets.distribution.owned


def _picks(matrix: sparse.bsr_array, is_broad: Mask) -> sparse.csr_array:
    """A matrix by facet and facet, with a 1 where the row's facet picks the column's."""
    rows = block_rows(matrix)
    columns = matrix.indices
    couplings = np.einsum("bij,bij->b", matrix.data, matrix.data)  # Each block's squared norm.
    couplings[rows == columns] = 0  # A facet does not pick itself.

    # Sort the blocks by row, and within a row from the strongest. Each row then takes up the same
    # range of the list as before, so the first places of that range hold its strongest blocks.
    strongest_first = np.lexsort((-couplings, rows))
    place_in_row = np.arange(len(rows)) - matrix.indptr[rows]
    strongest: Indices = strongest_first[place_in_row < _MOST_LINKS]

    picked = strongest[is_broad[rows[strongest]] & (couplings[strongest] > 0)]
    num_facets = len(is_broad)
    return sparse.csr_array(
        (np.ones(len(picked)), (rows[picked], columns[picked])), shape=(num_facets, num_facets)
    )
