"""Spread the simplices of a mesh from rank 0 over the ranks, keeping each polytope whole.

Every simplex has a *label*, and those with one label make up one polytope. The polytopes are
shared out by recursive coordinate bisection of their centres. A rank also gets as *ghosts* the
simplices that share a facet with its own, since DOLFINx needs them for dS integrals.

DOLFINx renumbers what it distributes. So a tag names a simplex by its number in the input, and a
facet by its *key*: a hash of the input's numbers of its vertices.
"""

from __future__ import annotations

from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
from dolfinx.cpp.graph import AdjacencyList_int32
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.topology import cell_facets, num_owned_cells
from wg_dolfinx.messages import broadcast
from wg_dolfinx.polytopes.arrays import number_by_first_use, sum_by_group
from wg_dolfinx.polytopes.keys import Keys, matching_indices, row_keys, simplex_facet_keys
from wg_dolfinx.polytopes.mesh import PolytopalMesh


class WholeMesh(NamedTuple):
    """All the simplices of a mesh, on one rank.

    Attributes:
        points: The coordinates, by point and axis.
        simplices: Indices into `points`, by simplex and vertex.
        labels: For each simplex, the label of the polytope that it is part of.
    """

    points: Floats
    simplices: Indices
    labels: Indices


class Tags(NamedTuple):
    """Tags on a whole mesh.

    Attributes:
        entities: The simplices by their numbers in the input, or the facets by their keys.
        values: The tag of each.
    """

    entities: Indices
    values: NDArray


def distribute(
    comm: MPI.Comm,
    whole: WholeMesh | None,
    cell_tags: Tags | None = None,
    facet_tags: Tags | None = None,
) -> PolytopalMesh:
    """Distribute the polytopes that rank 0 holds. Collective.

    The other ranks pass `None` for `whole`, and their tags are not read.
    """
    mesh = distribute_simplices(comm, whole)
    dim = mesh.topology.dim
    input_numbers = mesh.topology.original_cell_index  # For each local simplex.

    all_labels = broadcast(comm, None if whole is None else whole.labels)
    labels = all_labels[input_numbers[: num_owned_cells(mesh)]]
    # DOLFINx's order of the simplices keeps neighbours close in memory, so polytopes follow it.
    # The labels [7, 7, 3, 7] give the polytopes [0, 0, 1, 0], with the first simplices [0, 2].
    polytope, first_simplex_of_polytope = number_by_first_use(labels)
    skeleton = _facets_around_polytopes(mesh, polytope)

    cell_tags, facet_tags = broadcast(comm, (cell_tags, facet_tags))
    return PolytopalMesh(
        simplices=mesh,
        polytope=polytope.astype(np.int32),
        original_index=labels[first_simplex_of_polytope],
        skeleton=skeleton,
        cell_tags=_mesh_tags(mesh, dim, input_numbers, cell_tags) if cell_tags else None,
        facet_tags=_mesh_tags(mesh, dim - 1, facet_keys(mesh), facet_tags) if facet_tags else None,
    )


def distribute_simplices(comm: MPI.Comm, whole: WholeMesh | None) -> Mesh:
    """The DOLFINx mesh of rank 0's simplices. Those with one label go to one rank. Collective."""
    if whole is not None:
        points, simplices, labels = whole
        dim = comm.bcast(points.shape[1])
    else:
        dim = comm.bcast(None)
        points = np.empty((0, dim))
        simplices = np.empty((0, dim + 1), np.int64)
        labels = np.empty(0, np.int64)

    element = basix.ufl.element("P", "triangle" if dim == 2 else "tetrahedron", 1, shape=(dim,))
    if comm.size == 1:
        return dolfinx.mesh.create_mesh(comm, simplices, element, points)

    # A polytope's centre is the mean of its simplices' centres, and its weight is their number.
    # On the other ranks, all these arrays are empty.
    _, polytope, num_simplices = np.unique(labels, return_inverse=True, return_counts=True)
    simplex_centres = points[simplices].mean(axis=1)
    centres = sum_by_group(polytope, simplex_centres, len(num_simplices)) / num_simplices[:, None]
    rank_of_simplex = _bisect(centres, num_simplices, comm.size)[polytope]

    # DOLFINx asks a partitioner where each cell goes. This one has its answer ready.
    destinations = _destinations(simplices, rank_of_simplex)
    return dolfinx.mesh.create_mesh(comm, simplices, element, points, lambda *_: destinations)


def _destinations(simplices: Indices, owners: NDArray[np.int32]) -> AdjacencyList_int32:
    """For each simplex the rank that owns it, and then the ranks that have it as a ghost."""
    # Only a simplex with a vertex that several ranks use can have a neighbour on another rank.
    some_rank_at_point = np.zeros(simplices.max(initial=0) + 1, dtype=np.int32)
    some_rank_at_point[simplices] = owners[:, None]
    is_shared = np.zeros(len(some_rank_at_point), dtype=bool)
    is_shared[simplices[some_rank_at_point[simplices] != owners[:, None]]] = True
    near = np.flatnonzero(is_shared[simplices].any(axis=1))

    # Two sides with one key are a facet as its two simplices see it.
    keys = simplex_facet_keys(simplices[near]).ravel()
    simplex_of_side = np.repeat(near, simplices.shape[1])
    side, other_side = matching_indices(keys, keys)
    pairs = np.column_stack([simplex_of_side[side], owners[simplex_of_side[other_side]]])
    is_ghost = pairs[:, 1] != owners[pairs[:, 0]]
    ghosts, ghost_ranks = np.unique(pairs[is_ghost], axis=0).T

    # A stable sort by simplex keeps each owner ahead of the other ranks.
    listed = np.concatenate([np.arange(len(owners)), ghosts])
    ranks = np.concatenate([owners, ghost_ranks])[np.argsort(listed, kind="stable")]
    offsets = np.concatenate([[0], np.cumsum(np.bincount(listed))])
    return AdjacencyList_int32(ranks.astype(np.int32), offsets.astype(np.int32))


def facet_keys(mesh: Mesh) -> Keys:
    """The key of each local facet, ghosts included."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    mesh.topology.create_connectivity(dim, dim - 1)
    index_map = mesh.topology.index_map(dim - 1)
    facets = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    return row_keys(input_vertices(mesh, dim - 1, facets))


def input_vertices(mesh: Mesh, dim: int, entities: NDArray[np.int32]) -> Indices:
    """The vertices of some entities of dimension `dim`, numbered as in the input. A row each."""
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    mesh.topology.create_connectivity(mesh.topology.dim, dim)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim, entities)
    return np.asarray(mesh.geometry.input_global_indices)[nodes]


def _facets_around_polytopes(mesh: Mesh, polytope: Indices) -> NDArray[np.int32]:
    """The facets around this rank's polytopes, given the polytope of each owned simplex."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim, dim - 1)
    mesh.topology.create_connectivity(dim - 1, dim)

    # A facet on the boundary of the mesh has only one simplex, which is its first and its last.
    simplices_at_facets = mesh.topology.connectivity(dim - 1, dim)
    first = simplices_at_facets.array[simplices_at_facets.offsets[:-1]]
    last = simplices_at_facets.array[simplices_at_facets.offsets[1:] - 1]
    ghosts = np.full(mesh.topology.index_map(dim).num_ghosts, -1)  # They are in no local polytope.
    polytope = np.concatenate([polytope, ghosts])
    is_between = (first == last) | (polytope[first] != polytope[last])

    is_own = np.zeros_like(is_between)
    is_own[cell_facets(mesh)] = True
    return np.flatnonzero(is_between & is_own).astype(np.int32)


def _mesh_tags(mesh: Mesh, dim: int, identifiers: Indices, tags: Tags) -> MeshTags:
    """This rank's share of some tags.

    Args:
        mesh: The distributed mesh.
        dim: The dimension of the tagged entities.
        identifiers: For each local entity, the number or the key by which `tags` would list it.
        tags: The tags of the whole mesh.
    """
    _, entities, places_in_tags = np.intersect1d(identifiers, tags.entities, return_indices=True)
    order = np.argsort(entities)
    values = tags.values[places_in_tags[order]]
    return dolfinx.mesh.meshtags(mesh, dim, entities[order].astype(np.int32), values)


def _bisect(centres: Floats, weights: Indices, num_ranks: int) -> NDArray[np.int32]:
    """The rank of each polytope, such that the ranks get about equal weights.

    The polytopes are divided across the axis along which they spread most, and each side is
    divided again among half the ranks. Unlike a graph partitioner, this takes any number of cells.
    """
    rank = np.zeros(len(centres), dtype=np.int32)
    if num_ranks == 1 or len(centres) < 2:
        return rank

    widest_axis = centres.std(axis=0).argmax()
    order = np.argsort(centres[:, widest_axis], kind="stable")

    # A polytope goes left if the middle of its weight is within the left ranks' share.
    num_left_ranks = num_ranks // 2
    left_share = weights.sum() * num_left_ranks / num_ranks
    weight_up_to_middle = np.cumsum(weights[order]) - weights[order] / 2
    num_left = np.searchsorted(weight_up_to_middle, left_share)
    left = order[:num_left]
    right = order[num_left:]

    num_right_ranks = num_ranks - num_left_ranks
    rank[left] = _bisect(centres[left], weights[left], num_left_ranks)
    rank[right] = num_left_ranks + _bisect(centres[right], weights[right], num_right_ranks)
    return rank
