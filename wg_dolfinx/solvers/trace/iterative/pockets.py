"""Pockets of cells whose mean pressure the material around them decides."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.solvers.local_matrix import block_rows
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.pressure import Pressure

# Shear moduli within this factor count as one material.
_ALIKE = 10.0
# A sum of normals that is this small beside its terms is round-off.
_CANCELLED = 1e-10
# A region whose wall yields this much less than its inside is enclosed.
_ENCLOSED = 1e-3


@dataclass(frozen=True)
class Pockets:
    """Soft, enclosed regions that do not overlap.

    Attributes:
        members: A row for each region of any rank, which is 1 at its cells on this rank.
        least_give: About the least that each region's volume can grow under a unit pressure.
    """

    members: sparse.csr_array
    least_give: Floats


class PocketFinder:
    """Finds connected sets of cells, and how a uniform pressure in one pushes on the traces.

    Args:
        facets: The facets, and what holds them.
        pressure: The pressure, with its divergence in the facets' frames.
    """

    def __init__(self, facets: Facets, pressure: Pressure) -> None:
        self._facets, self._pressure = facets, pressure
        self._blocks = pressure.divergence.tobsr((1, facets.block_size))
        self._incidence = sparse.csr_array(
            (np.abs(self._blocks.data).sum(axis=(1, 2)), self._blocks.indices, self._blocks.indptr),
            shape=(facets.num_cells, len(facets.free) // facets.block_size),
        )

    def check_sealed(self) -> None:
        """Refuse an incompressible region whose volume the supports fix. Collective.

        Raises:
            InputError: If there is one, since any constant could be added to its pressure.
        """
        facets, pressure = self._facets, self._pressure
        rigid = np.abs(pressure.compliance) <= _CANCELLED**2 * pressure.softness
        if not on_any_rank(facets.comm, rigid.any()):
            return
        sizes = self._summed(rigid @ self._incidence)
        flows = np.abs(self._blocks.data[:, 0]) * self._by_facet(facets.free)[self._blocks.indices]
        joining = self._incidence.copy()
        joining.data *= flows.sum(axis=1) > _CANCELLED * joining.data
        joining = joining[np.flatnonzero(rigid)]
        joining.eliminate_zeros()
        count, pieces = facets.pieces(joining)
        is_open = np.abs(self._push(rigid)).sum(axis=1) > _CANCELLED * sizes
        if not self._totals(pieces, joining @ is_open, count).all():
            raise InputError(
                "An incompressible material is sealed in: supports hold the normal displacement "
                "all around it, so nothing determines its pressure. Leave a part of its boundary "
                "free or give it a traction, or take a Poisson's ratio below 0.5."
            )

    def pockets(self, stiffness: Floats) -> list[Pockets]:
        """The regions that are far harder to inflate than their shear modulus suggests.

        These are soft bodies inside stiff ones or between supports. The candidates are the
        connected parts of the cells below each rung of a ladder of shear moduli. Collective.

        Args:
            stiffness: The diagonal of S0, summed over the ranks.

        Returns:
            The pockets of each rung that has any.
        """
        comm, pressure = self._facets.comm, self._pressure
        fluidity = pressure.softness / self.volumes()
        # The margin keeps round ratios of moduli off the rungs.
        least = comm.allreduce(fluidity.min(initial=np.inf), MPI.MIN) / 1.5
        rungs = np.floor(np.log(fluidity / least) / math.log(_ALIKE))
        found = []
        for rung in np.unique(np.concatenate(comm.allgather(np.unique(rungs)))):
            cells = np.flatnonzero(rungs >= rung)
            incidence = self._incidence[cells]
            count, pieces = self._facets.pieces(incidence)
            # How far the wall would yield if each of its unknowns stood alone.
            give = (self._push(rungs >= rung) ** 2 / self._by_facet(stiffness)).sum(axis=1)
            walls = incidence.astype(bool) @ give
            outer = self._totals(pieces, walls + pressure.compliance[cells], count)
            own = (pressure.softness + pressure.compliance) * (rungs == rung)
            kept = np.flatnonzero(outer < _ENCLOSED * self._totals(pieces, own[cells], count))
            if len(kept):
                entries = np.ones(len(cells)), (pieces, cells)
                members = sparse.csr_array(entries, shape=(count, len(rungs)))
                found.append(Pockets(members[kept], outer[kept]))
        return found

    def volumes(self) -> Floats:
        """About the volume of each cell: that of the cones from its middle to its facets."""
        facets, rows, dim = self._facets, self._blocks.copy(), self._facets.dim
        facets.constraints.turn_columns(rows, back=True)
        areas = rows.data.reshape(-1, facets.block_size // dim, dim).sum(axis=1)
        cells, centres = block_rows(rows), cell_vertices(facets.mesh).mean(axis=1)
        centres, sides = centres[rows.indices], np.diff(rows.indptr)
        middles = np.add.reduceat(centres, rows.indptr[:-1]) / sides[:, None]
        cones = np.abs((areas * (centres - middles[cells])).sum(axis=1)) / dim
        return np.bincount(cells, cones, facets.num_cells)

    def _push(self, cells: Mask) -> Floats:
        """The force on the free unknowns of each facet, from a unit pressure in these cells."""
        return self._summed(self._by_facet(cells @ self._pressure.divergence * self._facets.free))

    def _by_facet(self, traces: Floats) -> Floats:
        return traces.reshape(-1, self._facets.block_size)

    def _summed(self, values: Floats) -> Floats:
        return sum_over_ranks(self._facets.index_map, values)

    def _totals(self, pieces: Indices, values: Floats, count: int) -> Floats:
        return self._facets.comm.allreduce(np.bincount(pieces, values, count).astype(float))
