"""How the trace unknowns lie on the ranks."""

from __future__ import annotations

from functools import cached_property

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.common import IndexMap
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.assembly.topology import num_local, sum_over_ranks
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.trace.constraints import Constraints


class Facets:
    """The facets that carry a trace space. Each is one block of unknowns.

    Args:
        trace: A vector DG space on the submesh of the facets.
        cell_facets: The facets of the owned cells, in arrays of shape (cells, sides).
        constraints: What holds the traces.

    Attributes:
        corner_weights: The linear functions of a facet's corners, at each of its nodes.
        most_sides: The most facets that a cell has.
        num_shared: How many facets of the whole mesh lie between cells of different ranks.
        border: The local facets that other ranks hold too. `border_names` are their global numbers.
    """

    def __init__(
        self, trace: fem.FunctionSpace, cell_facets: list[Indices], constraints: Constraints
    ) -> None:
        self.mesh, self.comm, self.constraints = trace.mesh, trace.mesh.comm, constraints
        self.dim = self.mesh.geometry.dim
        self.index_map = self.mesh.topology.index_map(self.mesh.topology.dim)
        self.corner_weights = barycentric(trace.element.basix_element.points)
        self.block_size = len(self.corner_weights) * self.dim
        self.num_cells = sum(map(len, cell_facets))
        most = max((facets.shape[1] for facets in cell_facets), default=0)
        self.most_sides = self.comm.allreduce(most, MPI.MAX)
        touched = np.zeros(num_local(self.index_map))
        for facets in cell_facets:
            touched[facets] = 1
        sides = sum_over_ranks(self.index_map, touched)[: self.index_map.size_local]
        self.num_shared = self.comm.allreduce(int((sides > 1).sum()))
        self.border = np.flatnonzero(sum_over_ranks(self.index_map, np.ones(len(touched))) > 1)
        self.border_names = self.index_map.local_to_global(self.border.astype(np.int32))

    @cached_property
    def free(self) -> Floats:
        """A trace vector that is 0 at the fixed unknowns and 1 at the others."""
        free = np.ones(num_local(self.index_map) * self.block_size)
        free[self.constraints.fixed] = 0
        return free

    def stiffness(self, matrix: sparse.bsr_array) -> Floats:
        """For each unknown, the mean size of its facet's diagonal, over all ranks. Collective."""
        diagonal = sum_over_ranks(self.index_map, matrix.diagonal().reshape(-1, self.block_size))
        sizes = np.abs(diagonal).mean(axis=1)
        return np.repeat(np.where(sizes > 0, sizes, 1), self.block_size)

    def pieces(self, incidence: sparse.csr_array) -> tuple[int, Indices]:
        """Find the sets of cells that facets join, across the ranks. Collective.

        Args:
            incidence: A row for each of some cells, with an entry at each facet that joins.

        Returns:
            The number of pieces on all ranks, and the piece of each row.
        """
        cells = incidence.shape[0]
        graph = sparse.block_array([[None, incidence], [incidence.T, None]], format="csr")
        labels = connected_components(graph, directed=False)[1]
        found, own = np.unique(labels[:cells], return_inverse=True)
        joining = np.isin(labels[cells + self.border], found)
        on_border = found.searchsorted(labels[cells + self.border[joining]])
        merged, starts = merge(self.comm, len(found), on_border, self.border_names[joining])
        return starts[-1], merged[own]

    @cached_property
    def with_pressures(self) -> Distribution:
        """The place in PETSc's vectors of the traces followed by one unknown for each cell."""
        cells = IndexMap(self.comm, self.num_cells)
        return Distribution(self.comm, [(self.index_map, self.block_size), (cells, 1)], 1)

    @cached_property
    def distribution(self) -> Distribution:
        """The traces' place in PETSc's vectors."""
        return Distribution(self.comm, [(self.index_map, 1)], self.block_size)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for name in ("distribution", "with_pressures"):
            if name in vars(self):
                vars(self).pop(name).destroy()


def merge(
    comm: MPI.Intracomm, count: int, members: Indices, names: Indices
) -> tuple[Indices, Indices]:
    """Number sets over all ranks, joining those that have a name in common.

    Args:
        comm: The ranks.
        count: How many sets this rank has.
        members: For each of `names`, the local set that has it.
        names: Numbers that mean the same on every rank.

    Returns:
        The number of each local set, and the ranks' ranges of numbers: from `starts[r]` on come
        those of the sets that rank r is the first to have a part of.
    """
    firsts = np.cumsum([0, *comm.allgather(count)])
    links = np.array([firsts[comm.rank] + members, names], dtype=np.int64)
    rows, every = np.concatenate(comm.allgather(links), axis=1)
    columns = np.unique(every, return_inverse=True)[1]
    joins = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (firsts[-1], len(rows)))
    labels = connected_components(joins @ joins.T, directed=False)[1]
    earliest = np.unique(labels, return_index=True)[1]
    own = earliest[labels[firsts[comm.rank] : firsts[comm.rank + 1]]]
    earliest.sort()
    return earliest.searchsorted(own), earliest.searchsorted(firsts)
