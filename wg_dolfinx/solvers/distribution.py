"""Move vectors and matrices from each rank's own numbering into PETSc's global one.

A rank's *local* unknowns are those that it owns, and its ghosts, which other ranks own. Each rank
assembles its share of a vector or matrix in the local numbering, and the shares are summed here.
Unknowns come in *blocks* of one size, such as those of one facet.

The global numbering has all of rank 0's owned blocks, then all of rank 1's, and so on. With two
index maps A and B, a rank orders its blocks like this:

    local:   owned of A, ghosts of A, owned of B, ghosts of B
    global:  (lower ranks), owned of A, owned of B, (higher ranks)
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx.common import IndexMap
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, unrolled
from wg_dolfinx.assembly.topology import from_owners, num_local
from wg_dolfinx.solvers import garbage
from wg_dolfinx.solvers.local_matrix import block_rows


class Sizes(NamedTuple):
    """The length of a vector, as PETSc takes it: the entries that this rank owns, and all."""

    owned: int
    total: int


class Distribution:
    """Where a rank's local unknowns lie in PETSc's vectors. Creation and methods are collective.

    For a solve, fill `local`, `reduce` it into a global `vector`, and `spread` the solution back.
    `matrix` sums the ranks' square matrices, and `rows` stacks their rows. Call `destroy` last.

    Args:
        comm: The ranks.
        maps: Pairs of an index map and the number of blocks at each of its indices. The local
            blocks are those of each map in turn, with that map's ghosts.
        block_size: The unknowns of a block.

    Attributes:
        blocks: The global number of each local block.
        owned: A mask of the local blocks that this rank owns. They have consecutive global numbers.
        sizes: The length of a global vector.
        local: A vector in the local numbering, which `reduce` reads and `spread` fills.
    """

    def __init__(
        self, comm: MPI.Intracomm, maps: Sequence[tuple[IndexMap, int]], block_size: int
    ) -> None:
        self.comm = garbage.lasting(comm)
        garbage.collect(self.comm)
        self.block_size = block_size

        num_owned = sum(index_map.size_local * per_index for index_map, per_index in maps)
        first_owned = comm.exscan(num_owned) or 0  # Rank 0 gets None.
        self.blocks = _global_numbers(maps, first_owned)
        self.owned = (self.blocks >= first_owned) & (self.blocks < first_owned + num_owned)
        self.sizes = Sizes(num_owned * block_size, comm.allreduce(num_owned) * block_size)

        self.local = np.zeros(len(self.blocks) * block_size)
        # PETSc shares the memory of `local`, so write into that array, and never replace it.
        self._local_view = PETSc.Vec().createWithArray(self.local, comm=PETSc.COMM_SELF)
        self._scatter = self._scatter_to_local()

    def _scatter_to_local(self) -> PETSc.Scatter:
        """PETSc's plan for copying between a global vector and `local`."""
        unknowns = unrolled(self.blocks, self.block_size)  # The global number of each unknown.
        places = PETSc.IS().createGeneral(unknowns, comm=PETSc.COMM_SELF)
        template = self.vector()
        scatter = PETSc.Scatter().create(template, places, self._local_view, None)
        places.destroy()
        template.destroy()
        return scatter

    def vector(self) -> PETSc.Vec:
        """A new global vector."""
        return PETSc.Vec().createMPI(self.sizes, bsize=self.block_size, comm=self.comm)

    def reduce(self, total: PETSc.Vec) -> None:
        """Sum `local` over the ranks, into the global vector `total`."""
        total.zeroEntries()
        self._scatter.scatter(
            self._local_view, total, PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE
        )

    def spread(self, total: PETSc.Vec) -> None:
        """Copy the global vector `total` into `local`."""
        self._scatter.scatter(
            total, self._local_view, PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD
        )

    def summed(self, values: Floats) -> Floats:
        """A local vector summed over the ranks, on each rank that holds an entry.

        It overwrites `local`.
        """
        total = self.vector()
        self.local[:] = values
        self.reduce(total)
        self.spread(total)
        total.destroy()
        return self.local.copy()

    def matrix(self, local: sparse.bsr_array, kind: str) -> PETSc.Mat:
        """The sum of the ranks' matrices, as a PETSc matrix. It overwrites the vector `self.local`.

        Args:
            local: This rank's share, in the local numbering.
            kind: PETSc's type: "aij" for single entries, "baij" for blocks, or "sbaij" for the
                blocks of the upper triangle.
        """
        row_lengths = self._row_lengths(local, kind)
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes((self.sizes, self.sizes), self.block_size)
        matrix.setType(kind)
        # A rank that owns no rows has no lengths to give, and allocates nothing.
        matrix.setPreallocationNNZ(row_lengths if self.sizes.owned else (0, 0))
        if kind == "sbaij":
            matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)

        row_starts = local.indptr.astype(PETSc.IntType)
        columns = self.blocks[local.indices]  # The global column of each stored block.
        # `local.data` is (stored block, row in it, column in it). `rowmap` makes the rows global.
        matrix.setValuesBlockedIJV(
            row_starts, columns, local.data.ravel(), PETSc.InsertMode.ADD, rowmap=self.blocks
        )
        matrix.assemble()
        return matrix

    def _row_lengths(self, local: sparse.bsr_array, kind: str) -> tuple[Indices, Indices]:
        """Upper bounds on the lengths of the owned rows, for PETSc to allocate.

        PETSc stores a row in two parts: that in the columns which this rank owns, and the rest.
        For each part, the bound is

            min(this rank's blocks in that part + the blocks that others send, the part's width).

        Blocks that are sent may fall into either part, so they count in both. PETSc refuses a
        length above the width. For "aij" the result counts entries, by owned unknown. Otherwise
        it counts blocks, by owned block.
        """
        size = self.block_size
        rows = block_rows(local)  # The row of each stored block.
        columns = local.indices
        if kind == "sbaij":
            is_upper = self.blocks[rows] <= self.blocks[columns]
            rows = rows[is_upper]
            columns = columns[is_upper]

        # These count the blocks in each local row.
        num_rows = len(self.blocks)
        lengths = np.bincount(rows, minlength=num_rows)
        is_owned_block = self.owned[rows] & self.owned[columns]
        in_owned_columns = np.bincount(rows, weights=is_owned_block, minlength=num_rows)
        in_other_columns = lengths - in_owned_columns

        # A ghost's row is sent to its owner, so add up the lengths that each owned row receives.
        # `summed` works by unknown, so each block's length is repeated, and one copy is read back.
        sent = np.where(self.owned, 0, lengths)
        received = self.summed(np.repeat(sent, size))[::size]

        def bound(from_this_rank: Indices, num_columns: int) -> Indices:
            blocks_in_owned_rows = (from_this_rank + received)[self.owned]
            most_blocks = np.minimum(blocks_in_owned_rows, num_columns // size)
            most_blocks = most_blocks.astype(PETSc.IntType)
            if kind == "aij":
                # A row of n blocks is `size` rows, each of n × `size` entries.
                return np.repeat(most_blocks * size, size)
            return most_blocks

        return (
            bound(in_owned_columns, num_columns=self.sizes.owned),
            bound(in_other_columns, num_columns=self.sizes.total - self.sizes.owned),
        )

    def rows(self, local: sparse.csr_array) -> PETSc.Mat:
        """The ranks' rows, stacked one rank after another into a PETSc matrix. Nothing is summed.

        It has a column for each global unknown. Each rank may give any number of rows.

        Args:
            local: The rows that this rank owns, with their columns in the local numbering.
        """
        num_rows = local.shape[0]
        columns = unrolled(self.blocks, self.block_size)[local.indices]
        renumbered = sparse.csr_array(
            (local.data, columns, local.indptr), shape=(num_rows, self.sizes.total)
        ).sorted_indices()

        row_sizes = Sizes(num_rows, self.comm.allreduce(num_rows))
        return PETSc.Mat().createAIJ(
            (row_sizes, self.sizes), csr=petsc_csr(renumbered), comm=self.comm
        )

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._scatter.destroy()
        self._local_view.destroy()


def petsc_csr(matrix: sparse.csr_array | sparse.bsr_array) -> tuple[Indices, Indices, Floats]:
    """A SciPy matrix as the argument `csr` of PETSc: the rows' starts, the columns, the values."""
    row_starts = matrix.indptr.astype(PETSc.IntType)
    columns = matrix.indices.astype(PETSc.IntType)
    return row_starts, columns, matrix.data.ravel()


def _global_numbers(maps: Sequence[tuple[IndexMap, int]], first_owned: int) -> Indices:
    """Number the owned blocks of all maps from `first_owned` on, and ask the ghosts' owners."""
    numbers = []
    start = first_owned
    for index_map, per_index in maps:
        # Counting gives the right numbers to the owned blocks, which come first. `from_owners`
        # replaces those of the ghosts with their owners' numbers. It can send only floats.
        counted = start + np.arange(num_local(index_map) * per_index, dtype=float)
        by_index = counted.reshape(-1, per_index)  # (owned or ghost index, block at that index)
        numbers.append(from_owners(index_map, by_index).ravel())
        start += index_map.size_local * per_index
    return np.concatenate(numbers).astype(PETSc.IntType)
