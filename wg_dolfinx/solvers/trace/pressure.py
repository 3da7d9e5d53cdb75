"""A pressure in each cell, which carries the bulk modulus of a nearly incompressible material.

In one matrix, a huge bulk modulus would swamp the digits of the shear modulus μ. So the matrix S0
of the traces ub, the displacements on facets, keeps only a moderate bulk modulus. The rest acts
through one more unknown p for each cell T:

    [ S0   Bᵀ          ] [ub]
    [ B    -compliance ] [p ]

Where the rest is moderate too, p is eliminated again. That is called *folding* it into S0.

A *block* is a dense piece of a block sparse (BSR) matrix. In S0 it couples the unknowns of two
facets, and in B one cell's pressure to those of one facet. Nothing here communicates.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, ranges
from wg_dolfinx.solvers.local_matrix import add_patches
from wg_dolfinx.solvers.trace.constraints import Constraints

# Dense cell matrices are made about this many entries at a time, which bounds their memory.
_CHUNK_ENTRIES = 2**18


@dataclass(frozen=True)
class Pressure:
    """B and the compliance, for the pressures of a rank's owned cells.

    Attributes:
        divergence: B, by cell and trace unknown. A row is ∮ ub·n, the growth of the cell's volume.
        compliance: By cell, about |T| over the bulk modulus that S0 lacks. It is 0 where ν = 0.5.
        softness: By cell, |T| / μ, where |T| is the cell's volume. It is not in the matrix. It
            gives the scale against which the solvers judge the compliance.
    """

    divergence: sparse.csr_array
    compliance: Floats
    softness: Floats

    def in_frames(self, constraints: Constraints, block_size: int) -> Pressure:
        """The same pressure, for traces in *frames*: along the directions of slanted supports.

        A support that holds a slanted direction turns its facet's axes, so that the held direction
        is one unknown. B's columns for that facet must turn with them.

        Args:
            constraints: Which facets are `turned` to a frame, and how.
            block_size: How many unknowns a facet has.
        """
        if not len(constraints.turned):
            return self
        by_facet = self.divergence.tobsr((1, block_size), copy=True)
        # In place, each block of a turned facet becomes block @ frame, with a square `frame`.
        constraints.turn_columns(by_facet)
        return replace(self, divergence=by_facet.tocsr())

    def exceeds(self, ratio: float) -> bool:
        """Whether the bulk modulus of a cell on this rank is over `ratio` times its μ."""
        # With K the bulk modulus that S0 lacks, softness / compliance ≈ (|T| / μ) / (|T| / K), or
        # K / μ. The test is multiplied out, as the compliance may be 0.
        return bool((self.softness > ratio * self.compliance).any())


def fold(pressure: Pressure, matrix: sparse.bsr_array) -> None:
    """Eliminate the pressure: add Bᵀ B / compliance to the matrix S0, in place.

    No compliance may be 0. The matrix must already store a block for each pair of a cell's facets,
    which are called its *sides*.
    """
    block_size = matrix.blocksize[0]
    B = pressure.divergence.tobsr((1, block_size))  # A block for each side of each cell.
    side_counts = np.diff(B.indptr)  # By cell.

    # Cells with the same number of sides have matrices of one size, so they are done together.
    for num_sides in np.unique(side_counts[side_counts > 0]):
        alike = np.flatnonzero(side_counts == num_sides)
        num_entries = len(alike) * (num_sides * block_size) ** 2
        num_chunks = 1 + num_entries // _CHUNK_ENTRIES
        for cells in np.array_split(alike, num_chunks):
            _fold_cells(B, pressure.compliance, cells, num_sides, matrix)


def _fold_cells(
    B: sparse.bsr_array, compliance: Floats, cells: Indices, num_sides: int, S0: sparse.bsr_array
) -> None:
    """Add to S0 the terms of some cells that all have `num_sides` facets."""
    # BSR stores the blocks of row i at `indptr[i]:indptr[i + 1]`: their entries in `data`, and
    # their facets in `indices`. `blocks` has those positions, one cell after another.
    blocks = ranges(starts=B.indptr[cells], counts=np.full(len(cells), num_sides))
    facets = B.indices[blocks].reshape(len(cells), num_sides)  # (cell, side)
    # A copy of B's entries, from (cell × side, 1, unknown of a facet) to (cell, unknown of a cell).
    rows = B.data[blocks].reshape(len(cells), num_sides * B.blocksize[1])

    # A cell's term is the outer product of its row with itself, over its compliance. Each of the
    # two factors takes the root of the compliance, so the term is exactly symmetric.
    rows /= np.sqrt(compliance[cells, None])
    cell_matrices = rows[:, :, None] * rows[:, None, :]  # (cell, unknown, unknown)
    add_patches(S0, facets, cell_matrices)  # It adds each at the blocks of its cell's facets.
