"""The facets that carry the traces, and how they lie on the ranks.

The *traces* are the unknown displacements on facets. A *trace vector* holds those of a rank's local
facets, ghosts included, by facet, node and axis, flattened. So each facet is one block of unknowns.

A facet's *nodes* are the points at which its polynomial is given, and its *corners* its vertices.
A cell's *sides* are its facets.

Each facet is owned by one rank, and is a *ghost* on any other that holds it. A rank numbers its
owned facets first. *Collective* means that every rank must make the call.
"""

from __future__ import annotations

from functools import cached_property

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.common import IndexMap
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.mapping import AffineMapping, Mapping
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.assembly.topology import num_local, sum_over_ranks
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.trace.constraints import Constraints


class Facets:
    """What the solvers know of the mesh. Creation is collective.

    `by_facet` and `at_unknowns` convert between trace vectors and arrays by facet. `distribution`
    and `with_pressures` move vectors and matrices from this rank's numbering into PETSc's global
    one. They make PETSc objects at their first use, so call `destroy` at the end.

    Args:
        trace: A vector DG space on the submesh of the facets.
        cell_facets: The facets of the owned cells. There is an array, by cell and side, for each
            group of cells with equally many sides.
        constraints: What the supports hold. Its `fixed` lists those entries of a trace vector.

    Attributes:
        mesh: The submesh, whose cells are the facets.
        mapping: The facets' shape. It gives the solvers all positions, as if facets were flat.
        dim: The dimension of the body.
        index_map: Which ranks own the facets.
        count: How many facets this rank holds, ghosts included.
        corner_weights: The barycentric coordinates of a facet's nodes, by node and corner.
        block_size: How many unknowns a facet has.
        num_cells: How many cells this rank owns.
        most_sides: The most facets that a cell has, on any rank.
        num_shared: How many facets of the whole mesh lie between cells of different ranks.
        border: The local facets that other ranks hold too. Besides those between the ranks' cells,
            these include the facets of ghost cells.
        border_numbers: The global number of each facet in `border`.
    """

    def __init__(
        self, trace: fem.FunctionSpace, cell_facets: list[Indices], constraints: Constraints
    ) -> None:
        self.mesh = trace.mesh
        self.mapping: Mapping = AffineMapping(self.mesh)
        self.comm = self.mesh.comm
        self.dim = self.mesh.geometry.dim
        self.constraints = constraints

        self.index_map = self.mesh.topology.index_map(self.mesh.topology.dim)
        self.count = num_local(self.index_map)
        reference_nodes = trace.element.basix_element.points  # (node, reference axis)
        self.corner_weights = barycentric(reference_nodes)
        self.block_size = len(reference_nodes) * self.dim

        # Each group is (cell, side).
        self.num_cells = sum(len(group) for group in cell_facets)
        most_sides_here = max((group.shape[1] for group in cell_facets), default=0)
        self.most_sides = self.comm.allreduce(most_sides_here, MPI.MAX)
        self.num_shared = self._count_shared(cell_facets)

        ranks_holding = self.summed(np.ones(self.count))
        self.border = np.flatnonzero(ranks_holding > 1)
        self.border_numbers = self.index_map.local_to_global(self.border.astype(np.int32))

    def _count_shared(self, cell_facets: list[Indices]) -> int:
        """How many facets are touched by the owned cells of more than one rank. Collective."""
        touched = np.zeros(self.count)
        for group in cell_facets:
            touched[group] = 1

        # Each facet is counted by its owner alone.
        num_owned = self.index_map.size_local
        ranks_touching = self.summed(touched)[:num_owned]
        return self.comm.allreduce(int((ranks_touching > 1).sum()))

    def by_facet(self, traces: Floats) -> Floats:
        """A view of a trace vector, by facet and unknown."""
        return traces.reshape(-1, self.block_size)

    def summed(self, values: Floats) -> Floats:
        """Add up values over the ranks that hold each facet. Collective.

        The values and the result have a row for each local facet. Ghosts get the total too.
        """
        return sum_over_ranks(self.index_map, values)

    @cached_property
    def free(self) -> Floats:
        """A trace vector that is 0 at the fixed unknowns and 1 at the others."""
        free = np.ones(self.count * self.block_size)
        free[self.constraints.fixed] = 0
        return free

    def stiffness(self, matrix: sparse.bsr_array) -> Floats:
        """For each facet, the mean magnitude of its entries on the matrix's diagonal. Collective.

        The diagonal is summed over the ranks first. A result of 0 becomes 1, so it can divide.

        Args:
            matrix: This rank's share of the matrix of the traces. Its rows and columns are in the
                order of a trace vector, and the whole matrix is the sum of all ranks' shares.
        """
        diagonal = self.summed(self.by_facet(matrix.diagonal()))  # (facet, unknown)
        sizes = np.abs(diagonal).mean(axis=1)
        return np.where(sizes > 0, sizes, 1)

    def at_unknowns(self, values: np.ndarray) -> np.ndarray:
        """A trace vector that repeats each facet's value for all the facet's unknowns."""
        return np.repeat(values, self.block_size)

    @cached_property
    def distribution(self) -> Distribution:
        """Where the traces lie in PETSc's vectors. The first use is collective."""
        blocks_per_facet = 1
        return Distribution(self.comm, [(self.index_map, blocks_per_facet)], self.block_size)

    @cached_property
    def with_pressures(self) -> Distribution:
        """Like `distribution`, for the traces followed by one pressure for each owned cell."""
        # All blocks of a distribution have one size. A pressure is a single unknown, so here the
        # traces too are split into blocks of one unknown.
        blocks_per_facet = self.block_size
        blocks_per_cell = 1
        # This map numbers the owned cells rank after rank, and has no ghosts.
        cell_map = IndexMap(self.comm, self.num_cells)
        maps = [(self.index_map, blocks_per_facet), (cell_map, blocks_per_cell)]
        return Distribution(self.comm, maps, block_size=1)

    def destroy(self) -> None:
        """Free the PETSc objects, of those cached properties that were used."""
        # A cached property is among the instance's `vars` only once it has been used.
        for name in ("distribution", "with_pressures"):
            if name in vars(self):
                vars(self).pop(name).destroy()
