"""Connected components of a graph that is spread over the ranks.

`find_clusters` gives `sealed.py` and `iterative/pockets.py` the *clusters*: the groups of cells
that chosen facets connect. Each rank finds the components of its own part, called its *sets*. Then
`merge_sets` unites the sets that hold the same *key*, here the global number of a facet that
several ranks share. Such facets are few, so every rank does the whole merge.

For example, let rank 0 have the sets A and B, and rank 1 have C and D. If B and C hold the same
key, the merged sets are A, B + C and D. In the `MergedSets`, `numbers` is [0, 1] on rank 0
and [1, 2] on rank 1, and `rank_starts` is [0, 2, 3].
"""

from __future__ import annotations

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.messages import allgather
from wg_dolfinx.solvers.trace.facets import Facets


@dataclass(frozen=True)
class MergedSets:
    """The result of `merge_sets`. A merged set belongs to the first rank that has a part of it.

    Attributes:
        numbers: For each set of this rank, the global number of the merged set that it is part of.
        rank_starts: Rank r's merged sets have the numbers from `rank_starts[r]` up to
            `rank_starts[r + 1]`. The last entry is their count over all ranks.
    """

    numbers: Indices
    rank_starts: Indices


@dataclass(frozen=True)
class Clusters:
    """Groups of cells that facets join, numbered over all ranks.

    Attributes:
        comm: The ranks.
        count: How many clusters there are on all ranks.
        of_cell: The cluster of each of the cells that this rank gave to `find_clusters`.
    """

    comm: MPI.Intracomm
    count: int
    of_cell: Indices

    def totals(self, values: Floats) -> Floats:
        """Sum `values`, one for each entry of `of_cell`, over each cluster. Collective.

        The result has `count` entries, and is the same on all ranks.
        """
        own_totals = np.bincount(self.of_cell, weights=values, minlength=self.count)
        return self.comm.allreduce(own_totals.astype(float))  # With no cells, they are integers.


def find_clusters(facets: Facets, incidence: sparse.csr_array) -> Clusters:
    """Find the groups of cells that facets join, across the ranks. Collective.

    Args:
        facets: How the facets lie on the ranks. Its `border` has the local indices of those that
            several ranks hold, and its `border_numbers` their global ones.
        incidence: By cell and local facet, for any selection of this rank's cells. A cell has an
            entry at each facet through which it is joined to its neighbour.
    """
    # The nodes of the graph are the cells and then the facets.
    num_cells = incidence.shape[0]
    graph = sparse.block_array([[None, incidence], [incidence.T, None]], format="csr")
    _, labels = connected_components(graph, directed=False)

    cell_labels = labels[:num_cells]
    facet_labels = labels[num_cells:]

    # A facet that joins no cell is a component too, but only components with cells count as sets.
    # Set i is the one with the label `labels_with_cells[i]`, and those labels are sorted.
    labels_with_cells, set_of_cell = np.unique(cell_labels, return_inverse=True)

    # The keys are the global numbers of those border facets that are in one of these sets.
    border_labels = facet_labels[facets.border]
    joins_cells = np.isin(border_labels, labels_with_cells)
    set_of_key = labels_with_cells.searchsorted(border_labels[joins_cells])

    merged = merge_sets(
        facets.comm,
        num_sets=len(labels_with_cells),
        holders=set_of_key,
        keys=facets.border_numbers[joins_cells],
    )
    return Clusters(facets.comm, count=merged.rank_starts[-1], of_cell=merged.numbers[set_of_cell])


def merge_sets(comm: MPI.Intracomm, num_sets: int, holders: Indices, keys: Indices) -> MergedSets:
    """Merge the sets of all ranks that hold a key in common. Collective.

    Args:
        comm: The ranks.
        num_sets: How many sets this rank has.
        holders: For each of `keys`, the set of this rank that holds it.
        keys: Numbers that mean the same on every rank, such as the global numbers of facets.
    """
    # Before the merge, the sets are numbered rank after rank.
    rank_starts_before = np.cumsum([0, *comm.allgather(num_sets)])
    own_sets = slice(rank_starts_before[comm.rank], rank_starts_before[comm.rank + 1])

    # Every rank gets all the pairs (set, key), one a column. So all build the same graph below.
    own_pairs = np.array([own_sets.start + holders, keys], dtype=np.int64)
    all_holders, all_keys = np.concatenate(allgather(comm, own_pairs), axis=1)

    # `holds` is by set and distinct key, so `holds @ holds.T` links sets with a key in common.
    # There are at most as many distinct keys as pairs, and spare columns do no harm.
    _, key_columns = np.unique(all_keys, return_inverse=True)
    holds = sparse.csr_array(
        (np.ones(len(all_holders)), (all_holders, key_columns)),
        shape=(rank_starts_before[-1], len(all_holders)),
    )
    _, label_of_set = connected_components(holds @ holds.T, directed=False)

    # A merged set's *leader* is its part with the lowest number. The merged sets are numbered in
    # the order of their leaders, so that those of each rank form one range. In the example at
    # the top, A to D are 0 to 3, `rank_starts_before` is [0, 2, 4], and the leaders are [0, 1, 3].
    _, leader_of_label = np.unique(label_of_set, return_index=True)  # Each label's first set.
    ordered_leaders = np.sort(leader_of_label)
    leaders_of_own_sets = leader_of_label[label_of_set[own_sets]]

    # `searchsorted` counts the leaders below a number. Below a leader, that count is the number of
    # its merged set. Below a rank's first set, it is how many merged sets the earlier ranks have.
    return MergedSets(
        numbers=ordered_leaders.searchsorted(leaders_of_own_sets),
        rank_starts=ordered_leaders.searchsorted(rank_starts_before),
    )
