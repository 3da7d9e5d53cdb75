"""Refuse an incompressible region whose volume the supports fix.

Any constant could be added to the pressure of such a *sealed* region, so the matrix is singular.
The test is whether a unit pressure in the region pushes on any unknown that is free to move.

A *region* is a set of incompressible cells that are connected through *movable* facets, those whose
normal displacement no support holds. Each region has a constant of its own, so each must pass.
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
        pressure: The cells' pressure. At slanted supports, its forces must be in the supports' own
            directions, like the fixed unknowns.
    """
    # By cell, `compliance` is volume / bulk modulus, and `softness` is volume / shear modulus.
    incompressible = np.abs(pressure.compliance) <= _INCOMPRESSIBLE * pressure.softness
    if not on_any_rank(facets.comm, incompressible.any()):
        return

    # `walls.incidence` is sparse, by cell and facet. It has about the area of each cell's facets.
    walls = Walls(facets, pressure)
    movable_sides = _movable_sides(facets, walls, incompressible)
    regions = find_clusters(facets, movable_sides)

    # An opening is a facet that a unit pressure in the incompressible cells can move. `push` gives
    # its force by facet and unknown: 0 at fixed unknowns, and cancelling between two such cells.
    # So one push serves all regions, since they meet only at facets that are not movable.
    areas = facets.summed(incompressible @ walls.incidence)  # By facet, over all ranks.
    forces = np.abs(walls.push(incompressible)).sum(axis=1)
    is_opening = forces > _CANCELLED * areas

    open_area_of_cell = movable_sides @ is_opening
    open_area_of_region = regions.totals(open_area_of_cell)
    if not open_area_of_region.all():
        raise InputError(
            "An incompressible material is sealed in: supports hold the normal displacement "
            "all around it, so nothing determines its pressure. Leave a part of its boundary "
            "free or give it a traction, or take a Poisson's ratio below 0.5."
        )


def _movable_sides(facets: Facets, walls: Walls, cells: Mask) -> sparse.csr_array:
    """The rows of `walls.incidence` for some cells, without the facets whose normal is held.

    Such a facet parts two regions, since no volume can pass from one to the other.
    A *side* is one facet of one cell, and so one entry of the matrix.
    """
    # `walls.sides` is block sparse, with a (1, unknown) block for each side: the force of a unit
    # pressure on it. Its `indices` are the sides' facets.
    is_free = facets.by_facet(facets.free)[walls.sides.indices]  # (side, unknown)
    side_forces = walls.sides.data[:, 0]  # (side, unknown)
    free_areas = (np.abs(side_forces) * is_free).sum(axis=1)

    # The entries of `incidence` are in the order of the sides.
    incidence = walls.incidence.copy()
    incidence.data = np.where(free_areas > _CANCELLED * incidence.data, incidence.data, 0)
    incidence = incidence[np.flatnonzero(cells)]
    incidence.eliminate_zeros()
    return incidence
