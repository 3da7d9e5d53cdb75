"""Find the *pockets*: soft regions that stiff material or supports enclose.

A region's *give* is the growth of its volume under a unit pressure. The preconditioner in
`swelling.py` takes a cell's give to be about its softness (volume / shear modulus μ) plus its
compliance (the part due to a finite bulk modulus). But a uniform pressure in a pocket must move the
pocket's wall, which yields far less. So it calls `find_pockets`, and measures each pocket's give.

The cells are sorted onto the *rungs* of a ladder of shear moduli, from the stiffest on rung 0. For
each rung, the candidates are the connected sets of cells on that rung or a softer one. So one
pocket may lie within another, of a stiffer rung. A candidate is a pocket if

    least give < _ENCLOSED × suggested give,   where
    least give     = Σ force² / stiffness over its wall's unknowns + Σ compliance over its cells,
    suggested give = Σ (softness + compliance) over those of its cells that are on just that rung.

The wall is the facets that bound the candidate, and the force is that of a unit pressure inside.
Arrays by cell have this rank's owned cells, and arrays by facet have their facets.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.solvers.trace.clusters import find_clusters
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.pressure import Pressure
from wg_dolfinx.solvers.trace.walls import Walls

# The ratio of shear moduli from one rung to the next. Moduli on one rung count as one material.
_RUNG_RATIO = 10.0
# The ladder starts this factor above the largest modulus. A material that is just 10 or 100 times
# softer then lies well inside a rung, and round-off cannot split it between two.
_MARGIN = 1.5
# A region is a pocket if it gives less than this share of what its softness suggests.
_ENCLOSED = 1e-3


@dataclass(frozen=True)
class Pockets:
    """The pockets of one rung, on all ranks. They do not overlap.

    Attributes:
        members: By pocket and cell of this rank, with a 1 where the cell is in the pocket.
        least_give: For each pocket, a rough lower bound on its give. It is the same on all ranks,
            and so are the number and the order of the pockets.
    """

    members: sparse.csr_array
    least_give: Floats


def find_pockets(facets: Facets, pressure: Pressure, stiffness: Floats) -> list[Pockets]:
    """The pockets of each rung that has any. Collective.

    Args:
        facets: The facets, and the supports that hold them.
        pressure: Each cell's softness and compliance, and the forces of its pressure on facets.
            At slanted supports, those forces must be in the supports' own directions.
        stiffness: One number for each facet, which stands for all its unknowns: the size of their
            diagonal entries in the stiffness matrix without the pressure.
    """
    walls = Walls(facets, pressure)
    cell_volumes = walls.volumes()
    rung_of_cell = _rungs(facets.comm, inverse_moduli=pressure.softness / cell_volumes)
    # Every rank goes through the rungs of all ranks, since each rung takes communication.
    all_rungs = np.unique(np.concatenate(facets.comm.allgather(np.unique(rung_of_cell))))

    by_rung = []
    for rung in all_rungs:
        pockets = _pockets_among(
            facets,
            pressure,
            walls,
            stiffness,
            is_soft=rung_of_cell >= rung,
            is_on_rung=rung_of_cell == rung,
        )
        if pockets is not None:
            by_rung.append(pockets)
    return by_rung


def _rungs(comm: MPI.Intracomm, inverse_moduli: Floats) -> Floats:
    """The rung of each cell, from 1 / μ of each. Collective.

    It is floor(log(_MARGIN × largest μ / μ)), with the logarithm to the base `_RUNG_RATIO`.
    """
    # The stiffest cell has the least 1 / μ. The initial value serves a rank with no cells.
    start = comm.allreduce(inverse_moduli.min(initial=np.inf), MPI.MIN) / _MARGIN
    return np.floor(np.log(inverse_moduli / start) / math.log(_RUNG_RATIO))


def _pockets_among(
    facets: Facets,
    pressure: Pressure,
    walls: Walls,
    stiffness: Floats,
    is_soft: Mask,
    is_on_rung: Mask,
) -> Pockets | None:
    """The pockets of one rung, or `None` if it has none. Collective.

    Args:
        facets: As for `find_pockets`.
        pressure: As for `find_pockets`.
        walls: The facets around every single cell, of which a candidate's wall is a subset.
        stiffness: As for `find_pockets`.
        is_soft: Which cells are on this rung or a softer one.
        is_on_rung: Which cells are on just this rung.
    """
    cells = np.flatnonzero(is_soft)
    incidence = walls.incidence[cells]  # (soft cell, facet), nonzero at each cell's own facets
    # Soft cells that share a facet are in one candidate, even if they are on different ranks.
    candidates = find_clusters(facets, incidence)

    # A unit pressure in the soft cells pushes only on their wall, since it cancels between them.
    # If each unknown of the wall were a lone spring, it would move by force / stiffness, and add
    # force² / stiffness to the volume. The real wall yields more, as its neighbours move too.
    forces = walls.push(is_soft)  # (facet, unknown), summed over ranks, 0 where a support holds
    facet_give = (forces**2 / stiffness[:, None]).sum(axis=1)  # (facet,)
    # A facet of the wall has just one soft cell, so the sum over cells counts it once.
    wall_give = incidence.astype(bool) @ facet_give  # (soft cell,)

    # `totals` sums over the cells of each candidate, on all ranks together. Its result is by
    # candidate and the same on every rank, so all ranks find the same pockets, or none.
    least_give = candidates.totals(wall_give + pressure.compliance[cells])

    # Softer cells are left out here. They are judged on their own rungs.
    unconfined_give = np.where(is_on_rung, pressure.softness + pressure.compliance, 0)
    suggested_give = candidates.totals(unconfined_give[cells])

    enclosed = np.flatnonzero(least_give < _ENCLOSED * suggested_give)
    if not len(enclosed):
        return None
    # `of_cell` has the candidate of each of `cells`, in a numbering that all ranks share.
    members = sparse.csr_array(  # (candidate on any rank, cell of this rank)
        (np.ones(len(cells)), (candidates.of_cell, cells)),
        shape=(candidates.count, facets.num_cells),
    )
    return Pockets(members[enclosed], least_give[enclosed])
