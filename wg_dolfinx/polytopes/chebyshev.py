"""The Chebyshev centres of many convex regions in 3D, by linear programming.

Each region, or *cell*, is given by planes, as the points x with `normal · x <= distance` for all of
them. A point's *depth* is its least distance inside any of the planes. The Chebyshev centre is the
point of greatest depth. If a region is empty, it is the point that is least far outside.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices

# One linear program for many cells spreads the solver's overhead.
CELLS_PER_PROGRAM = 200
# The three coordinates of the centre, and then its depth.
UNKNOWNS_PER_CELL = 4


def chebyshev_centres(normals: Floats, distances: Floats, cell: Indices) -> Floats:
    """The Chebyshev centre of each cell, by cell and axis.

    Args:
        normals: The unit normal of each plane.
        distances: The signed distance of each plane from the origin.
        cell: The cell of each plane. The cells are numbered from 0, with no gaps.
    """
    by_cell = np.argsort(cell, kind="stable")
    program = cell[by_cell] // CELLS_PER_PROGRAM
    program_starts = np.flatnonzero(np.diff(program)) + 1

    centres = []
    for planes in np.split(by_cell, program_starts):
        cell_in_program = cell[planes] % CELLS_PER_PROGRAM
        centres.append(_solve_program(normals[planes], distances[planes], cell_in_program))
    return np.vstack(centres)


def _solve_program(normals: Floats, distances: Floats, cell: Indices) -> Floats:
    """`chebyshev_centres` by one linear program. If the solver fails, all the points are 0.

    Each plane asks of its cell's unknowns that `normal · x + depth <= distance`. The cells are
    independent, so the largest sum of the depths gives each cell its own largest depth.
    """
    from scipy.optimize import linprog  # Here, since SciPy is slow to import.
    from scipy.sparse import coo_array

    num_cells = cell.max() + 1
    num_planes = len(normals)

    # The matrix has a row for each plane, with (normal, 1) in the columns of the plane's cell.
    entries = np.column_stack([normals, np.ones(num_planes)]).ravel()
    rows = np.repeat(np.arange(num_planes), UNKNOWNS_PER_CELL)
    columns = (UNKNOWNS_PER_CELL * cell[:, None] + np.arange(UNKNOWNS_PER_CELL)).ravel()
    constraints = coo_array((entries, (rows, columns)))

    minus_depths = np.tile([0, 0, 0, -1], num_cells)  # `linprog` minimises.
    solution = linprog(minus_depths, constraints, distances, bounds=(None, None))
    if not solution.success:
        return np.zeros((num_cells, 3))
    return solution.x.reshape(num_cells, UNKNOWNS_PER_CELL)[:, :3]
