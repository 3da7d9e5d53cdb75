"""The coarse space of the iterative solver: piecewise linear displacements on the facets.

The solver's own, *fine* unknowns are a separate polynomial on each facet. Its smoother removes the
errors that vary from facet to facet, and the coarse space must hold the smooth ones that are left.

The coarse unknowns are the displacements of *joints*. A joint is a set of facets' corners that lie
at one vertex and move as one. Most vertices are a single joint, which makes the displacement
continuous.

But corners are joined only if the matrix couples their facets strongly. Stiff cells that meet at a
corner or an edge, with soft ones between them, then move independently, as they do in the fine
space. Without that, each such hinge leaves a motion of almost no energy that neither the smoother
nor the coarse space can find.

A facet has `dim` corners, and a rank's corners are numbered `facet * dim + corner`. A rank holds
some facets and joints that another rank owns. Those are its *ghosts*.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx.common import IndexMap
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wg_dolfinx.assembly.arrays import Floats, Indices, unrolled
from wg_dolfinx.assembly.topology import num_local
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.local_matrix import block_rows
from wg_dolfinx.solvers.trace.clusters import MergedSets, merge_sets
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.iterative.two_level import CoarseSpace

# Facets f and g are weakly coupled if |A_fg| < _WEAK max(d_f, d_g). |A_fg| is the Frobenius norm of
# their block in this rank's matrix, and d is the mean magnitude of a facet's diagonal entries.
# The share is small, so that facets of ordinary cells in like materials stay joined.
_WEAK = 0.01
# The tag of the MPI messages with which an index map finds its neighbours. Any number would do.
_MESSAGE_TAG = 1207


@dataclass(frozen=True)
class _Joints:
    """The joints of one rank.

    Attributes:
        index_map: Which ranks own them.
        of_corner: The local number of the joint of each corner.
    """

    index_map: IndexMap
    of_corner: Indices


def coarse_space(facets: Facets, matrix: sparse.bsr_array) -> CoarseSpace:
    """The coarse space that suits a matrix. Collective.

    Args:
        facets: The mesh of the facets, and how it lies on the ranks.
        matrix: This rank's share, with a block row for each facet. The rows of supported facets
            must not be cleared yet, or those facets would seem to be coupled to nothing.

    Returns:
        The interpolation from this rank's joints to its facets, how both lie on the ranks, and the
        rigid motions of the joints.
    """
    joints = _find_joints(facets, matrix)

    positions = np.empty((num_local(joints.index_map), facets.dim))  # (joint, axis)
    corners = facets.mapping.corners()  # (facet, corner, axis)
    # All the corners of a joint are at one vertex, so it does not matter which is written last.
    positions[joints.of_corner] = corners.reshape(-1, facets.dim)
    # Rotations about a far origin would be nearly translations, so they are taken about the centre.
    # Ghosts count more than once in this mean, but any point amid the body will do.
    centre = facets.comm.allreduce(positions.sum(axis=0)) / facets.comm.allreduce(len(positions))

    return CoarseSpace(
        # The 1 gives each joint of the index map one block of unknowns, with an entry per axis.
        coarse=Distribution(facets.comm, [(joints.index_map, 1)], block_size=facets.dim),
        fine=facets.distribution,
        interpolation=_interpolation(facets, joints),
        rigid_motions=_rigid_motions(positions - centre),
    )


def _find_joints(facets: Facets, matrix: sparse.bsr_array) -> _Joints:
    """Join the corners on this rank, and then across the facets that other ranks hold too."""
    # A *set* is the part of a joint that this rank can see by itself.
    num_sets, set_of_corner = connected_components(_corner_graph(facets, matrix), directed=False)

    # `border` lists the local numbers of the facets that other ranks hold too, and `border_numbers`
    # their global ones. Sets on different ranks are one joint if they hold the same global corner.
    border_corners = unrolled(facets.border, facets.dim)  # facet * dim + corner
    global_corners = unrolled(facets.border_numbers, facets.dim)  # global facet * dim + corner
    merged = merge_sets(
        facets.comm, num_sets, holders=set_of_corner[border_corners], keys=global_corners
    )

    index_map, joint_of_set = _local_numbering(facets.comm, merged)
    return _Joints(index_map, joint_of_set[set_of_corner])


def _corner_graph(facets: Facets, matrix: sparse.bsr_array) -> sparse.coo_array:
    """A graph that links two corners at one vertex if their facets are coupled well. Collective."""
    dim = facets.dim
    first_facets, second_facets = _strongly_coupled(facets, matrix)

    # The cells of `facets.mesh` are the facets, all of one type. Each lists the numbers of its
    # geometry nodes, of which the first `dim` are its vertices.
    geometry_nodes = facets.mesh.geometry.dofmaps[0]  # (facet, geometry node)
    vertices = geometry_nodes[:, :dim]  # (facet, corner)
    of_first = vertices[first_facets, :, None]  # (pair, first's corner, 1)
    of_second = vertices[second_facets, None, :]  # (pair, 1, second's corner)
    coincide = of_first == of_second  # (pair, first's corner, second's corner)
    pairs, first_corners, second_corners = np.nonzero(coincide)

    starts = first_facets[pairs] * dim + first_corners
    ends = second_facets[pairs] * dim + second_corners
    edges = np.ones(len(pairs), dtype=bool)
    return sparse.coo_array((edges, (starts, ends)), shape=(vertices.size, vertices.size))


def _strongly_coupled(facets: Facets, matrix: sparse.bsr_array) -> tuple[Indices, Indices]:
    """The first and the second facet of each pair whose block is not weak. Collective."""
    # The stored block `matrix.data[b]` couples the facets `rows[b]` and `columns[b]`.
    rows = block_rows(matrix)
    columns = matrix.indices
    stiffness = facets.stiffness(matrix)  # d by facet, from the diagonal summed over all ranks.
    block_norms = np.sqrt(np.einsum("bij,bij->b", matrix.data, matrix.data))
    is_weak = block_norms < _WEAK * np.maximum(stiffness[rows], stiffness[columns])

    kept = ~is_weak & (rows < columns)  # The matrix is symmetric, so each pair is taken once.
    return rows[kept], columns[kept]


def _local_numbering(comm: MPI.Intracomm, merged: MergedSets) -> tuple[IndexMap, Indices]:
    """The joints' index map, and the local number of the joint that each of a rank's sets is in.

    As always in DOLFINx, the owned joints come first, and then the ghosts.

    Args:
        comm: The ranks.
        merged: Its `numbers` are the global numbers of the joints of this rank's sets. Rank r owns
            the joints from `rank_starts[r]` up to `rank_starts[r + 1]`.
    """
    first_owned = merged.rank_starts[comm.rank]
    num_owned = int(merged.rank_starts[comm.rank + 1] - first_owned)

    # A joint belongs to the first rank that has a part of it, so a ghost has a lower number.
    is_ghost = merged.numbers < first_owned
    ghosts = np.unique(merged.numbers[is_ghost])
    owners = merged.rank_starts.searchsorted(ghosts, side="right") - 1
    index_map = IndexMap(
        comm, num_owned, ghosts.astype(np.int64), owners.astype(np.int32), _MESSAGE_TAG
    )

    local_numbers = merged.numbers - first_owned
    local_numbers[is_ghost] = num_owned + ghosts.searchsorted(merged.numbers[is_ghost])
    return index_map, local_numbers


def _interpolation(facets: Facets, joints: _Joints) -> sparse.csr_array:
    """The matrix that takes the joints' displacements to the unknowns on the facets."""
    dim = facets.dim

    # A facet's unknowns are the displacements u[n, i] at its Lagrange nodes n, along the axes i.
    # With λ the nodes' barycentric coordinates, u[n, i] = Σ_c λ[n, c] (corner c's displacement)[i].
    barycentric = facets.corner_weights  # (node, corner)
    weights = np.einsum("nc,ij->cnij", barycentric, np.eye(dim))  # (corner, node, axis, axis)
    blocks = weights.reshape(dim, facets.block_size, dim)  # (corner, facet's unknown, axis)

    # Every facet's block row has these same blocks, in the columns of the joints of its corners.
    all_blocks = np.tile(blocks, (facets.count, 1, 1))  # (facet * dim + corner, unknown, axis)
    row_starts = np.arange(facets.count + 1) * dim
    by_blocks = sparse.bsr_array(
        (all_blocks, joints.of_corner, row_starts),
        shape=(facets.count * facets.block_size, num_local(joints.index_map) * dim),
    )
    # On a slanted support, a facet's unknowns are along the support's directions, not the axes.
    # This rotates the rows of such facets to those directions, in place.
    facets.constraints.turn_rows(by_blocks)

    interpolation = by_blocks.tocsr()
    interpolation.eliminate_zeros()
    return interpolation.copy()  # A copy gives back the memory of the zeros.


def _rigid_motions(positions: Floats) -> Floats:
    """The translations and rotations of some positions, by unknown and motion.

    The positions are by joint and axis, and an unknown has the number `joint * dim + axis`.
    """
    count, dim = positions.shape
    motions = [np.tile(direction, count) for direction in np.eye(dim)]
    for first_axis, second_axis in itertools.combinations(range(dim), 2):
        rotation = np.zeros((count, dim))
        rotation[:, first_axis] = -positions[:, second_axis]
        rotation[:, second_axis] = positions[:, first_axis]
        motions.append(rotation.ravel())
    return np.column_stack(motions)
