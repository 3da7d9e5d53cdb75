"""A displacement to draw a body by: continuous, except across faults.

A weak Galerkin displacement jumps a little between all cells. Magnified, that makes a coarse mesh
look cracked, so the values at each node are averaged. A true jump must stay, and is told by its
size: the method's own jumps are of higher order than the change of the displacement within a cell,
and a fault's offset is not.
"""

from __future__ import annotations

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.output.sampling import degree_of, owned_cells, sample

# The least jump of a fault: over the change within the cells beside it, and over the largest value.
_OF_CHANGE, _OF_LARGEST = 0.5, 1e-3


def joined(displacement: fem.Function) -> fem.Function:
    """Close the gaps between cells, but not those of faults. Collective.

    Args:
        displacement: A Lagrange vector. Values that are not finite count as zero.

    Returns:
        A discontinuous Lagrange vector, with values on the owned cells.
    """
    mesh, degree = displacement.function_space.mesh, max(degree_of(displacement), 1)
    cells, variant = owned_cells(mesh), basix.LagrangeVariant.equispaced
    nodal = fem.functionspace(mesh, basix.ufl.element("P", mesh.basix_cell(), degree, variant))
    element, nodes = nodal.element.basix_element, nodal.dofmap.list[cells]
    values = np.nan_to_num(sample(displacement, cells, element.points), posinf=0, neginf=0)
    dim = mesh.topology.dim
    mesh.topology.create_entities(dim - 1)
    mesh.topology.create_connectivity(dim, dim - 1)
    facets = mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)[cells]
    on_side = np.zeros((dim + 1, element.dim), dtype=bool)
    np.put_along_axis(on_side, np.array(element.entity_closure_dofs[dim - 1]), True, axis=1)

    is_fault = _faults(mesh, facets, on_side, values)
    sums = _summed(nodal.dofmap.index_map, nodes, values, is_fault @ on_side)
    smooth = sums[..., :dim] / sums[..., -1:]
    cell, node = np.nonzero(sums[..., dim])
    numbers = nodal.dofmap.index_map.local_to_global(nodes[cell, node])
    links = mesh.topology.index_map(dim - 1).local_to_global(facets[cell].ravel())
    links = np.where(on_side.T[node] & ~is_fault[cell], links.reshape(-1, dim + 1), -1)
    smooth[cell, node] = _means_by_side(mesh.comm, numbers, links, values[cell, node])

    broken = basix.ufl.element("DG", mesh.basix_cell(), degree, variant, shape=(dim,))
    result = fem.Function(fem.functionspace(mesh, broken))
    result.x.array.reshape(-1, dim)[result.function_space.dofmap.list[cells]] = smooth
    return result


def _summed(index_map: IndexMap, entities: NDArray, vectors: NDArray, *scalars: NDArray) -> NDArray:
    """For each entity of each cell, sums over all cells that have it: of the values, and of 1."""
    columns = np.dstack([vectors, *scalars, np.ones(entities.shape)])
    sums = np.zeros((index_map.size_local + index_map.num_ghosts, columns.shape[2]))
    np.add.at(sums, entities, columns)
    return sum_over_ranks(index_map, sums)[entities]


def _faults(mesh: Mesh, facets: NDArray, on_side: NDArray, values: NDArray) -> NDArray[np.bool_]:
    """For each side of each cell, whether the displacement truly jumps there."""
    dim = mesh.topology.dim
    means = (on_side / on_side.sum(axis=1, keepdims=True)) @ values
    change = np.linalg.norm(np.ptp(values, axis=1), axis=1)[:, None].repeat(dim + 1, axis=1)
    sums = _summed(mesh.topology.index_map(dim - 1), facets, means, change)
    averages = sums / sums[..., -1:]
    jumps = 2 * np.linalg.norm(means - averages[..., :dim], axis=2)
    largest = mesh.comm.allreduce(np.abs(values).max(initial=0), MPI.MAX)
    return jumps > np.maximum(_OF_CHANGE * averages[..., dim], _OF_LARGEST * largest)


def _means_by_side(comm: MPI.Comm, nodes: NDArray, links: NDArray, values: NDArray) -> NDArray:
    """Average at the nodes on faults, among the cells that reach each other around the node.

    A row is one cell's view of one node. Its links are the facets through which it reaches other
    cells, or -1. Few nodes lie on faults, so every rank takes them all.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    parts = comm.allgather((nodes, links, values))
    first, count = sum(len(part[0]) for part in parts[: comm.rank]), len(nodes)
    nodes, links, values = map(np.concatenate, zip(*parts, strict=True))
    row, side = np.nonzero(links >= 0)
    order = np.lexsort((nodes[row], links[row, side]))
    row, link = row[order], links[row, side][order]
    meet = (np.diff(link) == 0) & (np.diff(nodes[row]) == 0)
    graph = coo_array((np.ones(meet.sum()), (row[:-1][meet], row[1:][meet])), (len(nodes),) * 2)
    group = connected_components(graph, directed=False)[1]
    sums = np.zeros_like(values)
    np.add.at(sums, group, values)
    own = group[first : first + count]
    return sums[own] / np.bincount(group)[own, None]
