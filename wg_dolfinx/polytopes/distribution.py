"""Spread simplices from rank 0 over the ranks, keeping each polytope whole."""

from __future__ import annotations

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import NDArray

from wg_dolfinx.polytopes.mesh import PolytopalMesh
from wg_dolfinx.polytopes.rings import Floats, Indices, Keys, row_keys, sum_by

# Points, simplices, and the label of each simplex's polytope.
type Whole = tuple[Floats, Indices, Indices]


def distribute(
    comm: MPI.Comm,
    whole: Whole | None,
    cell_tags: tuple[Indices, NDArray] | None = None,
    facet_tags: tuple[Keys, NDArray] | None = None,
) -> PolytopalMesh:
    """The mesh that rank 0 holds. Tags are numbers of simplices or keys of facets, and values."""
    mesh = distribute_simplices(comm, whole)
    labels = comm.bcast(whole[2] if whole else None)[mesh.topology.original_cell_index]
    # Polytopes follow DOLFINx's order of the cells, which keeps neighbours close in memory.
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    polytope = np.argsort(np.argsort(first))[inverse].astype(np.int32)

    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim, dim - 1)
    mesh.topology.create_connectivity(dim - 1, dim)
    neighbours = mesh.topology.connectivity(dim - 1, dim)
    one, other = (
        neighbours.array[at] for at in (neighbours.offsets[:-1], neighbours.offsets[1:] - 1)
    )
    skeleton = np.flatnonzero((one == other) | (polytope[one] != polytope[other]))
    cell_tags, facet_tags = comm.bcast((cell_tags, facet_tags))
    return PolytopalMesh(
        mesh,
        polytope,
        labels[np.sort(first)],
        skeleton.astype(np.int32),
        _tags(mesh, dim, mesh.topology.original_cell_index, *cell_tags) if cell_tags else None,
        _tags(mesh, dim - 1, facet_keys(mesh), *facet_tags) if facet_tags else None,
    )


def distribute_simplices(comm: MPI.Comm, whole: Whole | None) -> Mesh:
    """The DOLFINx mesh of rank 0's simplices. Those with one label go to one rank."""
    dim = comm.bcast(whole[0].shape[1] if whole else None)
    nothing = np.empty((0, dim)), np.empty((0, dim + 1), np.int64), np.empty(0, np.int64)
    points, simplices, labels = whole or nothing
    element = basix.ufl.element("P", "triangle" if dim == 2 else "tetrahedron", 1, shape=(dim,))
    if comm.size == 1:
        return dolfinx.mesh.create_mesh(comm, simplices, element, points)

    _, polytope, weights = np.unique(labels, return_inverse=True, return_counts=True)
    centres = sum_by(polytope, points[simplices].mean(axis=1), len(weights)) / weights[:, None]
    ranks = _bisect(centres, weights, comm.size)[polytope]
    destinations = dolfinx.cpp.graph.AdjacencyList_int32(ranks[:, None])
    return dolfinx.mesh.create_mesh(comm, simplices, element, points, lambda *_: destinations)


def facet_keys(mesh: Mesh) -> Keys:
    """The key of each local facet, from the input's numbers of its vertices."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    mesh.topology.create_connectivity(dim, dim - 1)
    index_map = mesh.topology.index_map(dim - 1)
    facets = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    return row_keys(input_vertices(mesh, dim - 1, facets))


def input_vertices(mesh: Mesh, dim: int, entities: NDArray[np.int32]) -> Indices:
    """The input's numbers of the entities' vertices, a row for each."""
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    mesh.topology.create_connectivity(mesh.topology.dim, dim)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim, entities)
    return np.asarray(mesh.geometry.input_global_indices)[nodes]


def _tags(mesh: Mesh, dim: int, local: NDArray, tagged: NDArray, values: NDArray) -> MeshTags:
    _, entities, found = np.intersect1d(local, tagged, return_indices=True)
    order = np.argsort(entities)
    return dolfinx.mesh.meshtags(mesh, dim, entities[order].astype(np.int32), values[found[order]])


def _bisect(centres: Floats, weights: Indices, parts: int) -> NDArray[np.int32]:
    """Recursive coordinate bisection. Unlike graph partitioners, it takes any number of cells."""
    part = np.zeros(len(centres), dtype=np.int32)
    if parts == 1 or len(centres) < 2:
        return part
    order = np.argsort(centres[:, centres.std(axis=0).argmax()], kind="stable")
    lower = parts // 2
    middles = np.cumsum(weights[order]) - weights[order] / 2
    left, right = np.split(order, [np.searchsorted(middles, weights.sum() * lower / parts)])
    part[left] = _bisect(centres[left], weights[left], lower)
    part[right] = lower + _bisect(centres[right], weights[right], parts - lower)
    return part
