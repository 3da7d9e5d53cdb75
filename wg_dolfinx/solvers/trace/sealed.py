"""Refuse an incompressible region whose volume the supports fix.

Any constant could be added to the pressure of such a *sealed* region, so the matrix is singular.
The test is whether a unit pressure in the region pushes on any unknown that is free to move.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Mask
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.solvers.trace.clusters import find_clusters
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.pressure import Pressure
from wg_dolfinx.solvers.trace.walls import Walls

# A sum of normals that is this small beside its terms is round-off.
_CANCELLED = 1e-10
# A cell is incompressible if its shear modulus is at most this share of its bulk modulus.
_INCOMPRESSIBLE = _CANCELLED**2


def check_not_sealed(facets: Facets, pressure: Pressure) -> None:
    """Raise an `InputError` if any incompressible region is sealed. Collective.

    Args:
        facets: The facets, and the supports that hold them.
        pressure: The cells' pressure, turned to the frames in which the supports fix unknowns.
    """
    incompressible = np.abs(pressure.compliance) <= _INCOMPRESSIBLE * pressure.softness
    if not on_any_rank(facets.comm, incompressible.any()):
        return

    walls = Walls(facets, pressure)
    movable_sides = _movable_sides(facets, walls, incompressible)
    regions = find_clusters(facets, movable_sides)

    # An opening is a facet on a region's boundary that the pressure can move.
    areas = facets.summed(incompressible @ walls.incidence)
    forces = np.abs(walls.push(incompressible)).sum(axis=1)
    is_opening = forces > _CANCELLED * areas

    open_areas = regions.totals(movable_sides @ is_opening)
    if not open_areas.all():
        raise InputError(
            "An incompressible material is sealed in: supports hold the normal displacement "
            "all around it, so nothing determines its pressure. Leave a part of its boundary "
            "free or give it a traction, or take a Poisson's ratio below 0.5."
        )


def _movable_sides(facets: Facets, walls: Walls, cells: Mask) -> sparse.csr_array:
    """The rows of `walls.incidence` for some cells, without the facets whose normal is held.

    Such a facet parts two regions, since no volume can pass from one to the other.
    """
    is_free = facets.by_facet(facets.free)[walls.sides.indices]  # (side, unknown)
    free_areas = (np.abs(walls.sides.data[:, 0]) * is_free).sum(axis=1)

    incidence = walls.incidence.copy()
    incidence.data = np.where(free_areas > _CANCELLED * incidence.data, incidence.data, 0)
    incidence = incidence[np.flatnonzero(cells)]
    incidence.eliminate_zeros()
    return incidence
