"""Find a point in each polyhedron from which all of its surface can be seen.

A cell that has such a *viewpoint* is star-shaped. The cones from the viewpoint to the triangles of
its surface then fill it exactly.

The cell's centre is tried first. If that is behind the plane of some triangle, or nearly so, a
linear program finds the point that is furthest inside all the planes: the Chebyshev centre.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.polytopes.arrays import dot
from wg_dolfinx.polytopes.cells import Cells

# The centre serves if it is this fraction of the cell's inradius inside the plane of each triangle.
GOOD_CLEARANCE = 0.05
# Nearer than this fraction of the inradius, a point counts as on the plane, and is no viewpoint.
LEAST_CLEARANCE = 1e-7
# The linear program measures in inradii, plus this fraction of the cell's length to avoid a zero.
LEAST_UNIT = 1e-12
# One linear program for many cells spreads the solver's overhead.
CELLS_PER_PROGRAM = 200
# A sound surface fills the solid angle 4π, and one that wraps around twice fills 8π.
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
        cells: The polyhedra.
        points: The coordinates of the triangles' vertices, by vertex and axis.
        triangles: The surfaces of all the cells, each triangle anticlockwise seen from outside.
        cell: The cell of each triangle.
    """
    corners = points[triangles] - cells.centres[cell, None]  # (triangle, vertex, axis)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])

    # These are twice each triangle's area, and six times the volume of its cone from the centre.
    areas = np.linalg.norm(normals, axis=1)
    volumes = dot(normals, corners[:, 0])
    clearances = volumes / areas
    # 3 V / A is the inradius of a cell whose faces all touch one sphere, and estimates any other.
    inradii = np.bincount(cell, weights=volumes) / np.bincount(cell, weights=areas)

    shifts = np.zeros((cells.count, 3))  # From each centre to the viewpoint.
    cells_to_search = cell[clearances < GOOD_CLEARANCE * inradii[cell]]
    if len(cells_to_search):
        in_search = np.isin(cell, cells_to_search)  # By triangle.
        searched, place_in_searched = np.unique(cell[in_search], return_inverse=True)
        units = np.abs(inradii[searched]) + LEAST_UNIT * cells.widths[searched, -1]
        deepest = _chebyshev_centres(
            normals=normals[in_search] / areas[in_search, None],
            distances=clearances[in_search] / units[place_in_searched],
            cell=place_in_searched,
        )
        shifts[searched] = deepest * units[:, None]
        corners -= shifts[cell, None]
        volumes = dot(normals, corners[:, 0])

    failed = np.bincount(cell, weights=_solid_angles(corners, volumes)) > LARGEST_SOLID_ANGLE
    is_hidden = volumes <= LEAST_CLEARANCE * np.abs(inradii[cell]) * areas
    failed[cell[is_hidden]] = True
    return Viewpoints(cells.centres + shifts, failed)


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


def _chebyshev_centres(normals: Floats, distances: Floats, cell: Indices) -> Floats:
    """For each cell, the point x that is deepest inside its half-spaces `normal · x <= distance`.

    Args:
        normals: The unit normal of each plane.
        distances: The signed distance of each plane from the origin.
        cell: The cell of each plane. The cells are numbered from 0, with no gaps.
    """
    by_cell = np.argsort(cell, kind="stable")
    program = cell[by_cell] // CELLS_PER_PROGRAM
    program_starts = np.flatnonzero(np.diff(program)) + 1

    centres = [
        _solve_program(normals[planes], distances[planes], cell[planes] % CELLS_PER_PROGRAM)
        for planes in np.split(by_cell, program_starts)
    ]
    return np.vstack(centres)


def _solve_program(normals: Floats, distances: Floats, cell: Indices) -> Floats:
    """`_chebyshev_centres` by one linear program. If the solver fails, all the points are 0.

    Each cell has four unknowns: the point x, and its depth. Each plane asks that
    `normal · x + depth <= distance`. The cells are independent, so the largest sum of the depths
    gives each cell its own largest depth.
    """
    from scipy.optimize import linprog  # Here, since SciPy is slow to import.
    from scipy.sparse import coo_array

    num_cells = cell.max() + 1
    num_planes = len(normals)
    entries = np.column_stack([normals, np.ones(num_planes)]).ravel()
    rows = np.repeat(np.arange(num_planes), 4)
    columns = (4 * cell[:, None] + np.arange(4)).ravel()
    constraints = coo_array((entries, (rows, columns)))
    minus_depths = np.tile([0, 0, 0, -1], num_cells)

    solution = linprog(minus_depths, constraints, distances, bounds=(None, None))
    if not solution.success:
        return np.zeros((num_cells, 3))
    return solution.x.reshape(num_cells, 4)[:, :3]
