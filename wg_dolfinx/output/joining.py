"""Close the false gaps between the cells of a displacement that is to be drawn.

A weak Galerkin displacement jumps a little between all cells. Magnified, that makes a coarse mesh
look cracked, so the values of the cells that share a node are averaged. Across a fault the jump is
true and must stay. A node on a fault therefore gets one average for each side of the fault.

A *node* is one of a continuous Lagrange space. A *side* of a cell is one of its facets. Around a
node, two cells are on the same side of a fault if a chain of unfaulted facets *links* them.
"""

from __future__ import annotations

from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.common import IndexMap

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.topology import cell_facets, num_local, sum_over_ranks
from wg_dolfinx.calculus.faulted import FaultedFunction
from wg_dolfinx.output.sampling import degree_of, owned_cells, sample

# The continuous space and the result use one variant, so that a cell has the same nodes in both.
_VARIANT = basix.LagrangeVariant.equispaced
# No facet has this number.
_NO_LINK = -1


class _Views(NamedTuple):
    """A view is what one cell knows of one of its nodes. The numbers are global.

    Attributes:
        node: The node, by view.
        links: By view and side of the cell, the facet through which the cell is joined to a
            neighbour at this node. It is `_NO_LINK` if the side is a fault, or lacks the node.
        value: The cell's displacement at the node, by view and axis.
    """

    node: Indices
    links: Indices
    value: Floats


def joined(displacement: fem.Function) -> fem.Function:
    """Close the gaps of a `FaultedFunction`, except across its faults. Collective.

    Any other function is returned as it is, since nothing tells which of its jumps are true.
    """
    if not isinstance(displacement, FaultedFunction):
        return displacement

    mesh = displacement.function_space.mesh
    degree = max(degree_of(displacement), 1)
    means = _means_at_nodes(displacement, degree)

    dim = mesh.topology.dim
    element = basix.ufl.element("DG", mesh.basix_cell(), degree, _VARIANT, shape=(dim,))
    result = fem.Function(fem.functionspace(mesh, element))
    dofs = result.function_space.dofmap.list[owned_cells(mesh)]
    result.x.array.reshape(-1, dim)[dofs] = means
    result.x.scatter_forward()
    return result


def _means_at_nodes(displacement: FaultedFunction, degree: int) -> Floats:
    """The joined displacement at the nodes of this degree, by owned cell, node and axis."""
    mesh = displacement.function_space.mesh
    cells = owned_cells(mesh)
    space = fem.functionspace(mesh, basix.ufl.element("P", mesh.basix_cell(), degree, _VARIANT))
    element = space.element.basix_element
    node_map = space.dofmap.index_map
    nodes = space.dofmap.list[cells]  # (cell, node)

    # A value that is not finite counts as zero, or it would spoil the neighbours too.
    values = np.nan_to_num(sample(displacement, cells, element.points), posinf=0, neginf=0)
    num_sharing_cells = _sum_at_nodes(node_map, nodes, np.ones((*nodes.shape, 1)))
    means = _sum_at_nodes(node_map, nodes, values) / num_sharing_cells

    # A cell may touch a fault with one vertex only, so the nodes are marked through all cells.
    facets = cell_facets(mesh)  # (cell, side)
    is_fault = np.isin(facets, displacement.fault_facets)
    side_has_node = _nodes_of_sides(element, mesh.topology.dim)
    on_faulted_side = is_fault @ side_has_node  # (cell, node)
    on_fault = _sum_at_nodes(node_map, nodes, on_faulted_side[..., None])[..., 0] > 0

    # At the nodes on faults, replace the mean of all cells by that of one side of the fault.
    cell, node = np.nonzero(on_fault)
    facet_map = mesh.topology.index_map(mesh.topology.dim - 1)
    global_facets = facet_map.local_to_global(facets[cell].ravel()).reshape(-1, facets.shape[1])
    is_link = side_has_node.T[node] & ~is_fault[cell]  # (view, side)
    views = _Views(
        node=node_map.local_to_global(nodes[cell, node]),
        links=np.where(is_link, global_facets, _NO_LINK),
        value=values[cell, node],
    )
    means[cell, node] = _means_of_linked_views(mesh.comm, views)
    return means


def _sum_at_nodes(node_map: IndexMap, nodes: Indices, values: Floats | Mask) -> Floats:
    """Sum over each node's cells. Values and sums are by cell, node and column. Collective."""
    sums = np.zeros((num_local(node_map), values.shape[2]))
    np.add.at(sums, nodes, values)
    return sum_over_ranks(node_map, sums)[nodes]


def _nodes_of_sides(element: basix.finite_element.FiniteElement, dim: int) -> Mask:
    """Whether a side of the reference cell has a node, by side and node."""
    side_has_node = np.zeros((dim + 1, element.dim), dtype=bool)
    for side, nodes in enumerate(element.entity_closure_dofs[dim - 1]):
        side_has_node[side, nodes] = True
    return side_has_node


def _means_of_linked_views(comm: MPI.Comm, views: _Views) -> Floats:
    """For each view, the mean over the cells that reach each other around its node. Collective."""
    # Few nodes lie on faults, so every rank takes them all.
    by_rank = comm.allgather(views)
    all_views = _Views(
        node=np.concatenate([part.node for part in by_rank]),
        links=np.concatenate([part.links for part in by_rank]),
        value=np.concatenate([part.value for part in by_rank]),
    )
    group = _linked_groups(all_views)
    sums = np.zeros_like(all_views.value)
    np.add.at(sums, group, all_views.value)
    group_sizes = np.bincount(group)

    first = sum(len(part.node) for part in by_rank[: comm.rank])
    local_groups = group[first : first + len(views.node)]
    return sums[local_groups] / group_sizes[local_groups, None]


def _linked_groups(views: _Views) -> Indices:
    """Number the groups of views that are connected by links. Gives the group of each view."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    view, side = np.nonzero(views.links != _NO_LINK)
    facet = views.links[view, side]
    node = views.node[view]

    # Sorted by facet and node, two views that share both come one after the other.
    order = np.lexsort((node, facet))
    shares_with_next = (np.diff(facet[order]) == 0) & (np.diff(node[order]) == 0)
    first = view[order][:-1][shares_with_next]
    second = view[order][1:][shares_with_next]

    num_views = len(views.node)
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(num_views, num_views))
    _, group = connected_components(graph, directed=False)
    return group
