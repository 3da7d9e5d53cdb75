"""Find a point in each polyhedron from which all of its surface can be seen.

A cell that has such a *viewpoint* is star-shaped. The cones from the viewpoint to the triangles of
its surface then fill it exactly.

A point's *clearance* is its distance inside the plane of a triangle. The cell's centre is tried
first. If it has too little clearance from some plane, a linear program finds the point with the
most: the Chebyshev centre. Clearances are compared with the cell's *inradius*, the radius of the
largest ball in it, so that neither the units nor the thinness of a cell matter.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.polytopes.arrays import dot
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.chebyshev import chebyshev_centres

# No search is needed if the centre's clearance from every plane is this fraction of the inradius.
GOOD_CLEARANCE = 0.05
# With less clearance than this fraction, a point counts as on the plane, and is no viewpoint.
LEAST_CLEARANCE = 1e-7
# The search's unit of length is the inradius, plus this fraction of the cell's size to avoid 0.
LEAST_UNIT = 1e-12
# Seen from inside, a sound surface fills the solid angle 4π. One that crosses itself and wraps
# around twice fills 8π. The limit is halfway between.
LARGEST_SOLID_ANGLE = 6 * np.pi


class Viewpoints(NamedTuple):
    """The best point that was found in each cell.

    Attributes:
        positions: By cell and axis.
        failed: Whether a cell has no viewpoint, or has a surface that crosses itself.
    """

    positions: Floats
    failed: Mask


def find_viewpoints(cells: Cells, points: Floats, triangles: Indices, cell: Indices) -> Viewpoints:
    """Find a viewpoint in each cell.

    Args:
        cells: The polyhedra. Their `centres` are the means of their corners, and their
            `half_lengths` measure their sizes in their longest directions.
        points: The coordinates of the triangles' vertices, by vertex and axis.
        triangles: The surfaces of all the cells, each triangle anticlockwise seen from outside.
        cell: The cell of each triangle.
    """
    corners = points[triangles] - cells.centres[cell, None]  # (triangle, vertex, axis)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])

    # Twice each triangle's area, and six times the volume of its cone from the centre.
    areas = np.linalg.norm(normals, axis=1)
    volumes = dot(normals, corners[:, 0])
    clearances = volumes / areas
    # This is 3 V / A of each cell. That is the inradius if all its faces touch one sphere, and
    # otherwise an estimate. It is negative for a surface that is inside out.
    inradii = np.bincount(cell, weights=volumes) / np.bincount(cell, weights=areas)

    shifts = np.zeros((cells.count, 3))  # From each centre to the viewpoint.
    cells_to_search = cell[clearances < GOOD_CLEARANCE * inradii[cell]]
    if len(cells_to_search):
        in_search = np.isin(cell, cells_to_search)  # By triangle.
        shifts = _shifts_to_most_clearance(
            unit_normals=normals[in_search] / areas[in_search, None],
            clearances=clearances[in_search],
            cell=cell[in_search],
            length_units=np.abs(inradii) + LEAST_UNIT * cells.half_lengths,
        )
        # From here on, the corners and the cones are measured from the viewpoint.
        corners -= shifts[cell, None]
        volumes = dot(normals, corners[:, 0])

    # A cell fails if its surface wraps around the point twice.
    failed = np.bincount(cell, weights=_solid_angles(corners, volumes)) > LARGEST_SOLID_ANGLE
    # It also fails if a triangle faces away, so that its clearance, volume / area, is too small.
    is_hidden = volumes <= LEAST_CLEARANCE * np.abs(inradii[cell]) * areas
    failed[cell[is_hidden]] = True
    return Viewpoints(cells.centres + shifts, failed)


def _shifts_to_most_clearance(
    unit_normals: Floats, clearances: Floats, cell: Indices, length_units: Floats
) -> Floats:
    """The vector from each cell's centre to its Chebyshev centre, or 0 if it is not searched.

    Args:
        unit_normals: The outward normal of each triangle of the cells to search.
        clearances: The clearance of the cell's centre from each of those triangles.
        cell: The cell of each of those triangles.
        length_units: A typical length for every cell of the mesh. The solver's tolerances are
            absolute, so each cell is measured in its own unit.
    """
    searched, place_in_searched = np.unique(cell, return_inverse=True)
    centres = chebyshev_centres(unit_normals, clearances / length_units[cell], place_in_searched)

    shifts = np.zeros((len(length_units), 3))
    shifts[searched] = centres * length_units[searched, None]
    return shifts


def _solid_angles(corners: Floats, triple_products: Floats) -> Floats:
    """The solid angle of each triangle at the origin, by the formula of Van Oosterom and Strackee.

    Args:
        corners: By triangle, vertex and axis.
        triple_products: a · (b × c) for the three corners of each triangle.
    """
    a, b, c = corners.transpose(1, 0, 2)
    length_a, length_b, length_c = np.sqrt(dot(corners, corners)).T
    denominators = (
        length_a * length_b * length_c
        + dot(a, b) * length_c
        + dot(b, c) * length_a
        + dot(c, a) * length_b
    )
    return 2 * np.arctan2(triple_products, denominators)
