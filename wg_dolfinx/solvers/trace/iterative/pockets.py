"""Find the *pockets*: soft regions that stiff material or supports enclose.

The iterative solver takes a cell's own softness for how much its volume yields to a pressure. But a
uniform pressure in a pocket must move the pocket's wall, which yields far less. So the solver needs
to know the pockets. A region's *give* is the growth of its volume under a unit pressure.

The cells are sorted onto the *rungs* of a ladder of shear moduli, from the stiffest on rung 0. For
each rung, the candidates are the connected sets of cells on that rung or a softer one. A candidate
is a pocket if its wall gives far less than the softness of its cells on that rung suggests.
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
# The ladder starts this factor above the largest modulus, so that round ratios lie inside rungs.
_MARGIN = 1.5
# A region is a pocket if it gives less than this share of what its softness suggests.
_ENCLOSED = 1e-3


@dataclass(frozen=True)
class Pockets:
    """The pockets of one rung, on all ranks. They do not overlap.

    Attributes:
        members: By pocket and cell of this rank, with a 1 where the cell is in the pocket.
        least_give: For each pocket, about the least that its give can be.
    """

    members: sparse.csr_array
    least_give: Floats


def find_pockets(facets: Facets, pressure: Pressure, stiffness: Floats) -> list[Pockets]:
    """The pockets of each rung that has any. Collective.

    Args:
        facets: The facets, and the supports that hold them.
        pressure: The cells' pressure, turned to the frames in which the supports fix unknowns.
        stiffness: For each facet, the size of the diagonal of the matrix without the pressure.
    """
    walls = Walls(facets, pressure)
    rung_of_cell = _rungs(facets.comm, pressure.softness / walls.volumes())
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
    """The rung of each cell, from 1 / μ of each. Collective."""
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
    """The pockets of one rung, if any. `is_soft` marks the cells on it or softer. Collective."""
    cells = np.flatnonzero(is_soft)
    incidence = walls.incidence[cells]  # (soft cell, facet)
    candidates = find_clusters(facets, incidence)

    # If each unknown of the wall stood alone, it would give its force squared over its stiffness.
    facet_give = (walls.push(is_soft) ** 2 / stiffness[:, None]).sum(axis=1)
    wall_give = incidence.astype(bool) @ facet_give  # by soft cell
    least_give = candidates.totals(wall_give + pressure.compliance[cells])

    unconfined_give = np.where(is_on_rung, pressure.softness + pressure.compliance, 0)
    suggested_give = candidates.totals(unconfined_give[cells])

    enclosed = np.flatnonzero(least_give < _ENCLOSED * suggested_give)
    if not len(enclosed):
        return None
    members = sparse.csr_array(
        (np.ones(len(cells)), (candidates.of_cell, cells)),
        shape=(candidates.count, facets.num_cells),
    )
    return Pockets(members[enclosed], least_give[enclosed])
