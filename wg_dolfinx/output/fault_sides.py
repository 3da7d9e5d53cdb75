"""Average the values that cells have at the nodes on a fault, for each side of the fault.

A *fault* is a set of facets across which a displacement truly jumps. Each cell has its own value at
each of its nodes. A *view* is one such pair of a cell and a node. Two views of a node are *linked*
if their cells share a facet that holds the node and is no fault. Views that a chain of links joins
lie on the same side. At a fault's tip the chain leads around the tip, so there is only one side.
"""

from __future__ import annotations

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.messages import allgather

# No facet has this number.
NO_LINK = -1


class Views(NamedTuple):
    """Pairs of a cell and one of its nodes. Nodes and facets have their global numbers.

    Attributes:
        node: The node, by view.
        links: The facets of the cell, by view and facet. A facet that is a fault, or does not hold
            the node, is replaced by `NO_LINK`.
        value: The cell's displacement at the node, by view and axis.
    """

    node: Indices
    links: Indices
    value: Floats


def means_by_side(comm: MPI.Comm, views: Views) -> Floats:
    """For each of this rank's views, the mean of its node's values on its side. Collective."""
    # Few nodes lie on faults, so every rank takes them all.
    views_by_rank = allgather(comm, views)
    all_views = Views(
        node=np.concatenate([of_rank.node for of_rank in views_by_rank]),
        links=np.concatenate([of_rank.links for of_rank in views_by_rank]),
        value=np.concatenate([of_rank.value for of_rank in views_by_rank]),
    )
    group_of_view = _linked_groups(all_views)
    group_sums = np.zeros_like(all_views.value)
    np.add.at(group_sums, group_of_view, all_views.value)
    group_sizes = np.bincount(group_of_view)

    # This rank's views follow those of the lower ranks.
    first = sum(len(of_rank.node) for of_rank in views_by_rank[: comm.rank])
    local_groups = group_of_view[first : first + len(views.node)]
    return group_sums[local_groups] / group_sizes[local_groups, None]


def _linked_groups(views: Views) -> Indices:
    """The number of each view's group. A group is the views of one node on one side."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    view, facet_in_cell = np.nonzero(views.links != NO_LINK)
    facet = views.links[view, facet_in_cell]
    node = views.node[view]

    # Sorted by facet and node, two views that share both come one after the other.
    order = np.lexsort((node, facet))
    shares_with_next = (np.diff(facet[order]) == 0) & (np.diff(node[order]) == 0)
    first = view[order][:-1][shares_with_next]
    second = view[order][1:][shares_with_next]

    num_views = len(views.node)
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(num_views, num_views))
    _, group_of_view = connected_components(graph, directed=False)
    return group_of_view
