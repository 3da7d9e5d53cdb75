"""Close the false gaps between the cells of a displacement that is to be drawn.

A weak Galerkin displacement jumps a little between all cells. Magnified, that makes a coarse mesh
look cracked, so the values of the cells that share a node are averaged. Across a fault the jump is
true and must stay. A node on a fault therefore gets one average for each side of the fault.

The *nodes* are those of a continuous Lagrange space of the displacement's degree. A problem's own
displacement is a `FaultedFunction`: a function that also lists the facets of its faults.
"""

from __future__ import annotations

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.common import IndexMap

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.topology import cell_facets, num_local, sum_over_ranks
from wg_dolfinx.calculus.faulted import FaultedFunction
from wg_dolfinx.output.fault_sides import NO_LINK, Views, means_by_side
from wg_dolfinx.output.sampling import degree_of, owned_cells, sample

# The continuous space and the result use one variant, so that a cell has the same nodes in both.
_VARIANT = basix.LagrangeVariant.equispaced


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
    # The result is still discontinuous, so that it can jump at the faults.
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
    sampled = sample(displacement, cells, element.points)  # (cell, node, axis)
    values = np.nan_to_num(sampled, posinf=0, neginf=0)
    num_sharing_cells = _sum_at_nodes(node_map, nodes, np.ones((*nodes.shape, 1)))
    means = _sum_at_nodes(node_map, nodes, values) / num_sharing_cells

    # Find the nodes on faults. A cell may touch a fault with one vertex only, and then has no facet
    # that tells it so. The sum over each node's cells brings the news from its neighbours.
    facets = cell_facets(mesh)  # (cell, facet)
    is_fault = np.isin(facets, displacement.fault_facets)
    facet_has_node = _nodes_of_facets(element, mesh.topology.dim)  # (facet, node)
    on_faulted_facet = is_fault @ facet_has_node  # (cell, node); a Boolean product means "any"
    on_fault = _sum_at_nodes(node_map, nodes, on_faulted_facet[..., None])[..., 0] > 0

    # At the nodes on faults, each cell gets only the mean over the cells on its side of the fault.
    # A *view* is a pair of a cell and such a node. It is linked to the next cell through each facet
    # that holds the node and is no fault. The views that a chain of links joins are on one side.
    # A side may span ranks, so nodes and facets go by their global numbers.
    cell, node = np.nonzero(on_fault)
    facet_map = mesh.topology.index_map(mesh.topology.dim - 1)
    global_facets = facet_map.local_to_global(facets[cell].ravel()).reshape(-1, facets.shape[1])
    is_link = facet_has_node.T[node] & ~is_fault[cell]  # (view, facet)
    views = Views(
        node=node_map.local_to_global(nodes[cell, node]),
        links=np.where(is_link, global_facets, NO_LINK),
        value=values[cell, node],
    )
    means[cell, node] = means_by_side(mesh.comm, views)
    return means


def _sum_at_nodes(node_map: IndexMap, nodes: Indices, values: Floats | Mask) -> Floats:
    """Add up the values of all the cells that share a node, and give each the sum. Collective.

    Args:
        node_map: How the ranks share the nodes.
        nodes: The local numbers of the nodes, by cell and node of the cell.
        values: By cell, node of the cell and component. The result has the same axes.
    """
    sums = np.zeros((num_local(node_map), values.shape[2]))
    np.add.at(sums, nodes, values)
    return sum_over_ranks(node_map, sums)[nodes]


def _nodes_of_facets(element: basix.finite_element.FiniteElement, dim: int) -> Mask:
    """Whether a facet of the reference cell holds a node, by facet and node."""
    facet_has_node = np.zeros((dim + 1, element.dim), dtype=bool)
    for facet, nodes in enumerate(element.entity_closure_dofs[dim - 1]):
        facet_has_node[facet, nodes] = True
    return facet_has_node
