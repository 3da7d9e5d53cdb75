"""The coarse space of the iterative solver: piecewise linear displacements on the facets.

They are continuous at a vertex, except between facets that are only weakly coupled there. Stiff
cells that meet at a corner or an edge, with soft ones between them, then move independently, as
they do in the fine space. Without that, each such hinge leaves a motion of almost no energy that
neither the smoother nor the coarse space can find.
"""

from __future__ import annotations

import numpy as np
from dolfinx.common import IndexMap
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.topology import num_local
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.local_matrix import block_rows
from wg_dolfinx.solvers.trace.facets import Facets, merge
from wg_dolfinx.solvers.trace.iterative.two_level import CoarseSpace

# Two facets are weakly coupled if their block is below this, beside the stiffer one's diagonal.
_WEAK = 0.01


def coarse_space(facets: Facets, matrix: sparse.bsr_array) -> CoarseSpace:
    """The coarse space that suits a matrix whose fixed rows are not yet cleared. Collective."""
    dim, size, comm = facets.dim, facets.block_size, facets.comm
    index_map, joints = _joints(facets, matrix)
    count = len(joints) // dim
    blocks = np.einsum("nv,ij->vnij", facets.corner_weights, np.eye(dim)).reshape(dim, size, dim)
    interpolation = sparse.bsr_array(
        (np.tile(blocks, (count, 1, 1)), joints, np.arange(count + 1) * dim),
        shape=(count * size, num_local(index_map) * dim),
    )
    facets.constraints.turn_rows(interpolation)
    rows = interpolation.tocsr()
    rows.eliminate_zeros()
    points = np.empty((num_local(index_map), dim))
    points[joints] = cell_vertices(facets.mesh).reshape(-1, dim)
    centre = comm.allreduce(points.sum(axis=0)) / comm.allreduce(len(points))
    coarse = Distribution(comm, [(index_map, 1)], dim)
    return CoarseSpace(facets.distribution, coarse, rows.copy(), _motions(points - centre))


def _joints(facets: Facets, matrix: sparse.bsr_array) -> tuple[IndexMap, Indices]:
    """The sets of facet corners that move as one, and the set of each corner of each facet."""
    dim, comm, corners = facets.dim, facets.comm, facets.mesh.geometry.dofmaps[0]
    stiffness = facets.stiffness(matrix)[:: facets.block_size]
    rows, columns = block_rows(matrix), matrix.indices
    couplings = np.sqrt(np.einsum("bij,bij->b", matrix.data, matrix.data))
    weak = couplings < _WEAK * np.maximum(stiffness[rows], stiffness[columns])
    rows, columns = (side[~weak & (rows < columns)] for side in (rows, columns))
    pair, first, second = np.nonzero(corners[rows, :, None] == corners[columns, None, :])
    ends = rows[pair] * dim + first, columns[pair] * dim + second
    graph = sparse.coo_array((np.ones(len(pair), dtype=bool), ends), shape=(corners.size,) * 2)
    count, labels = connected_components(graph, directed=False)

    names = facets.border_names[:, None] * dim + np.arange(dim)
    numbers, starts = merge(
        comm, count, labels.reshape(-1, dim)[facets.border].ravel(), names.ravel()
    )
    start, end = starts[comm.rank : comm.rank + 2]
    ghosts = np.unique(numbers[numbers < start])
    owners = starts.searchsorted(ghosts, side="right") - 1
    local = np.where(numbers < start, end - start + ghosts.searchsorted(numbers), numbers - start)
    index_map = IndexMap(
        comm, int(end - start), ghosts.astype(np.int64), owners.astype(np.int32), 1207
    )
    return index_map, local[labels]


def _motions(points: Floats) -> Floats:
    """The rigid motions at these points, as columns."""
    count, dim = points.shape
    columns = [np.tile(axis, count) for axis in np.eye(dim)]
    for first, second in zip(*np.triu_indices(dim, 1), strict=True):
        rotation = np.zeros((count, dim))
        rotation[:, first], rotation[:, second] = -points[:, second], points[:, first]
        columns.append(rotation.ravel())
    return np.column_stack(columns)
