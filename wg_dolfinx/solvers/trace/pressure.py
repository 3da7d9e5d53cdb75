"""A pressure in each cell, which carries the bulk modulus of a nearly incompressible material."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, ranges
from wg_dolfinx.solvers.local_matrix import add_patches
from wg_dolfinx.solvers.trace.constraints import Constraints

# Dense cell matrices are made about this many entries at a time.
_CHUNK = 2**18


@dataclass(frozen=True)
class Pressure:
    """One more unknown p for each owned cell T. It makes the matrix [[S0, Bᵀ], [B, -compliance]].

    Attributes:
        divergence: B, by cell and entry of a trace vector. A row is ∮ ub·n, so p is a stress.
        compliance: About |T| over the bulk modulus that S0 lacks. It is 0 where ν = 0.5.
        softness: |T| / μ, with μ the shear modulus of S0.
    """

    divergence: sparse.csr_array
    compliance: Floats
    softness: Floats

    def in_frames(self, constraints: Constraints, block_size: int) -> Pressure:
        """The same pressure, acting on traces that are counted in the facets' frames."""
        if not len(constraints.turned):
            return self
        rows = self.divergence.tobsr((1, block_size), copy=True)
        constraints.turn_columns(rows)
        return replace(self, divergence=rows.tocsr())

    def exceeds(self, ratio: float) -> bool:
        """Whether the bulk modulus of a cell on this rank is over `ratio` times its μ."""
        return bool((self.softness > ratio * self.compliance).any())


def fold(pressure: Pressure, matrix: sparse.bsr_array) -> None:
    """Fold the pressure into S0, which eliminates it: add Bᵀ B / compliance, in place."""
    size = matrix.blocksize[0]
    rows = pressure.divergence.tobsr((1, size))
    sides = np.diff(rows.indptr)
    for count in np.unique(sides[sides > 0]):
        group = np.flatnonzero(sides == count)
        for cells in np.array_split(group, 1 + len(group) * (count * size) ** 2 // _CHUNK):
            entries = ranges(rows.indptr[cells], sides[cells])
            values = rows.data[entries].reshape(len(cells), count * size)
            values /= np.sqrt(pressure.compliance[cells, None])
            facets = rows.indices[entries].reshape(len(cells), count)
            add_patches(matrix, facets, values[:, :, None] * values[:, None, :])
