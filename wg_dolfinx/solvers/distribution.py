"""Move vectors and matrices from each rank's own numbering into PETSc."""

from __future__ import annotations

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from dolfinx.common import IndexMap
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, unrolled
from wg_dolfinx.assembly.topology import from_owners, num_local
from wg_dolfinx.solvers.local_matrix import block_rows

_ADD, _INSERT = PETSc.InsertMode.ADD, PETSc.InsertMode.INSERT
_FORWARD, _REVERSE = PETSc.ScatterMode.FORWARD, PETSc.ScatterMode.REVERSE


class Distribution:
    """Blocks of unknowns: those of each index map in turn, each map's ghosts included.

    Args:
        maps: Pairs of an index map and the number of blocks at each of its indices.

    Attributes:
        blocks: The global number of each local block.
        owned: Which local blocks this rank owns. They have consecutive global numbers.
        local: A vector in the local numbering, which `reduce` reads and `spread` fills.
    """

    def __init__(
        self, comm: MPI.Intracomm, maps: Sequence[tuple[IndexMap, int]], block_size: int
    ) -> None:
        self.comm, self.block_size = comm, block_size
        num_owned = sum(index_map.size_local * count for index_map, count in maps)
        first = offset = comm.exscan(num_owned) or 0
        numbers = []
        for index_map, count in maps:
            own = offset + np.arange(num_local(index_map) * count, dtype=float)
            numbers.append(from_owners(index_map, own.reshape(-1, count)).ravel())
            offset += index_map.size_local * count
        self.blocks = np.concatenate(numbers).astype(PETSc.IntType)
        self.owned = (self.blocks >= first) & (self.blocks < offset)
        self.sizes = (num_owned * block_size, comm.allreduce(num_owned) * block_size)
        self.local = np.zeros(len(self.blocks) * block_size)
        self._local = PETSc.Vec().createWithArray(self.local, comm=PETSc.COMM_SELF)
        places = PETSc.IS().createGeneral(unrolled(self.blocks, block_size), comm=PETSc.COMM_SELF)
        model = self.vector()
        self._scatter = PETSc.Scatter().create(model, places, self._local, None)
        places.destroy()
        model.destroy()

    def vector(self) -> PETSc.Vec:
        """A new global vector."""
        return PETSc.Vec().createMPI(self.sizes, bsize=self.block_size, comm=self.comm)

    def reduce(self, total: PETSc.Vec) -> None:
        """Sum `local` over the ranks."""
        total.zeroEntries()
        self._scatter.scatter(self._local, total, _ADD, _REVERSE)

    def spread(self, total: PETSc.Vec) -> None:
        """Copy a global vector into `local`."""
        self._scatter.scatter(total, self._local, _INSERT, _FORWARD)

    def summed(self, values: Floats) -> Floats:
        """Local values summed over the ranks, on each rank that holds them."""
        total = self.vector()
        self.local[:] = values
        self.reduce(total)
        self.spread(total)
        total.destroy()
        return self.local.copy()

    def matrix(self, local: sparse.bsr_array, kind: str) -> PETSc.Mat:
        """The sum of the ranks' matrices, as a PETSc matrix of this type."""
        size = self.block_size
        rows, columns, total = block_rows(local), local.indices, len(self.blocks)
        if kind == "sbaij":
            upper = self.blocks[rows] <= self.blocks[columns]
            rows, columns = rows[upper], columns[upper]
        own = np.bincount(rows, minlength=total)
        near = np.bincount(rows, self.owned[rows] & self.owned[columns], minlength=total)
        # What other ranks add to a row may fall into either part of it.
        received = self.summed(np.repeat(own * ~self.owned, size))[::size]
        limits = self.sizes[0] // size, (self.sizes[1] - self.sizes[0]) // size
        counts = tuple(
            np.minimum((part + received)[self.owned], limit).astype(PETSc.IntType)
            for part, limit in zip((near, own - near), limits, strict=True)
        )
        if kind == "aij":
            counts = tuple(np.repeat(count * size, size) for count in counts)
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes((self.sizes, self.sizes), size)
        matrix.setType(kind)
        matrix.setPreallocationNNZ(counts if self.sizes[0] else (0, 0))
        if kind == "sbaij":
            matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        starts = local.indptr.astype(PETSc.IntType)
        matrix.setValuesBlockedIJV(
            starts, self.blocks[local.indices], local.data.ravel(), _ADD, rowmap=self.blocks
        )
        matrix.assemble()
        return matrix

    def rows(self, local: sparse.csr_array) -> PETSc.Mat:
        """A PETSc matrix that acts on these unknowns, from the rows that each rank owns."""
        count, total = local.shape[0], self.sizes[1]
        columns = unrolled(self.blocks, self.block_size)[local.indices]
        ordered = sparse.csr_array((local.data, columns, local.indptr), (count, total))
        ordered = ordered.sorted_indices()
        starts, columns = (a.astype(PETSc.IntType) for a in (ordered.indptr, ordered.indices))
        sizes = (count, self.comm.allreduce(count)), self.sizes
        return PETSc.Mat().createAIJ(sizes, csr=(starts, columns, ordered.data), comm=self.comm)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._scatter.destroy()
        self._local.destroy()
