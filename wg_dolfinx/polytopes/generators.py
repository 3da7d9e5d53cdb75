"""Generate meshes of a box: grids, distorted grids and Voronoi cells.

Every rank checks the arguments. Rank 0 then makes the cells and cuts them into simplices, so a
seed gives the same mesh on any number of ranks. That `WholeMesh` is `None` on the other ranks,
until `distribute` gives each its share. A `collective` block raises any rank's error on all ranks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.distribution import WholeMesh, distribute
from wg_dolfinx.polytopes.joining import as_given
from wg_dolfinx.polytopes.lloyd import lloyd_step, scattered_seeds
from wg_dolfinx.polytopes.mesh import PolytopalMesh
from wg_dolfinx.polytopes.splitting import split
from wg_dolfinx.polytopes.voronoi import voronoi_cells

# As a fraction of a cell. It keeps neighbouring vertices well apart: at 0.5 they could meet.
LARGEST_DISTORTION = 0.3

# The corners of a grid's cell, as steps from its lowest corner, in the order that `Cells` takes.
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def box_mesh(
    comm: MPI.Comm,
    box: ArrayLike,
    divisions: int | Sequence[int],
    *,
    distortion: float = 0.0,
    seed: int = 0,
) -> PolytopalMesh:
    """A grid of quadrilaterals or hexahedra, each one polytope. Collective.

    Args:
        comm: The communicator to distribute the mesh over.
        box: The lowest and the highest corner, in 2D or 3D.
        divisions: The number of cells along each axis, or along all.
        distortion: Vertices move at random by up to this fraction of a cell along each axis, at
            most 0.3. Those on a side of the box stay on it.
        seed: The seed of the distortion.

    Returns:
        The mesh, with no tags.

    Raises:
        InputError: The corners make no box, or a number is out of its range.

    Example:
        >>> from mpi4py import MPI
        >>> len(box_mesh(MPI.COMM_SELF, [[0, 0], [2, 1]], [4, 2], distortion=0.2).original_index)
        8
    """
    whole = None
    with collective(comm):
        low, high = checked_box(box)
        counts = checked_divisions(divisions, len(low))
        if not 0 <= distortion <= LARGEST_DISTORTION:
            raise InputError(
                f"distortion must be from 0 to {LARGEST_DISTORTION}, not {distortion}."
            )
        random = np.random.default_rng(_checked_integer(seed, "seed", least=0))

        if comm.rank == 0:
            points = _stretch(_unit_grid(counts, distortion, random), low, high)
            whole = _cut_into_simplices(_grid_cells(points, counts))
    return distribute(comm, whole)


def voronoi_mesh(
    comm: MPI.Comm, box: ArrayLike, num_cells: int, *, seed: int = 0, iterations: int = 6
) -> PolytopalMesh:
    """Voronoi cells of random points in a box, evened out by Lloyd's algorithm. Collective.

    Args:
        comm: The communicator to distribute the mesh over.
        box: The lowest and the highest corner, in 2D or 3D.
        num_cells: The number of cells.
        seed: The seed of the points.
        iterations: The number of Lloyd steps. With 0, the cells stay uneven.

    Returns:
        The mesh, with no tags.

    Raises:
        InputError: The corners make no box, or a number is out of its range.

    Example:
        >>> from mpi4py import MPI
        >>> len(voronoi_mesh(MPI.COMM_SELF, [[0, 0], [1, 1]], 20).original_index)
        20
    """
    whole = None
    with collective(comm):
        low, high = checked_box(box)
        num_cells = _checked_integer(num_cells, "num_cells", least=1)
        iterations = _checked_integer(iterations, "iterations", least=0)
        random = np.random.default_rng(_checked_integer(seed, "seed", least=0))

        if comm.rank == 0:
            # The cells are made in a box of the same shape at the origin, with a longest side of 1.
            extent = (high - low) / (high - low).max()
            seed_points = scattered_seeds(num_cells, extent, random)
            for _ in range(iterations):
                seed_points = lloyd_step(seed_points, extent)
            cells = voronoi_cells(seed_points, extent)

            points = _stretch(cells.points / extent, low, high)
            whole = _cut_into_simplices(replace(cells, points=points))
    return distribute(comm, whole)


def checked_box(box: ArrayLike) -> Floats:
    """The user's box, as a row for its lowest corner and a row for its highest."""
    try:
        corners = np.array(box, dtype=np.float64)
    except (TypeError, ValueError):
        corners = np.empty(0)  # Refused below.

    are_two_points = corners.shape in ((2, 2), (2, 3)) and np.isfinite(corners).all()
    if not are_two_points or (corners[1] <= corners[0]).any():
        raise InputError(
            "A box is its lowest and its highest corner, such as [[0, 0], [2, 1]] or "
            f"[[0, 0, 0], [2, 1, 1]], not {box!r}."
        )
    return corners


def checked_divisions(divisions: int | Sequence[int], dim: int) -> Indices:
    """The number of cells along each axis, from one number for all axes or one for each."""
    # As objects, so that each entry keeps its own type for the check.
    given = np.atleast_1d(np.array(divisions, dtype=object))
    if given.shape not in ((1,), (dim,)):
        raise InputError(f"A {dim}D box needs {dim} divisions, not {divisions}.")

    by_axis = np.broadcast_to(given, dim)
    return np.array([_checked_integer(count, "divisions", least=1) for count in by_axis])


def _checked_integer(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be an integer of at least {least}, not {value!r}.")
    return int(value)


def _unit_grid(counts: Indices, distortion: float, random: np.random.Generator) -> Floats:
    """The points of a distorted grid in the unit box, by point and axis, in row-major order.

    Args:
        counts: The number of cells along each axis.
        distortion: The largest move along an axis, as a fraction of a cell.
        random: The source of the moves.
    """
    indices = np.indices(tuple(counts + 1)).reshape(len(counts), -1).T  # (point, axis)
    moves = random.uniform(-distortion, distortion, indices.shape)
    would_leave_side = (indices == 0) | (indices == counts)
    moves[would_leave_side] = 0
    return (indices + moves) / counts


def _stretch(unit_points: Floats, low: Floats, high: Floats) -> Floats:
    """Map points from the unit box to the given one. Those on a side land exactly on it."""
    return np.where(unit_points == 1, high, low + unit_points * (high - low))


def _grid_cells(points: Floats, counts: Indices) -> Cells:
    """The quadrilaterals or hexahedra between the points of a grid."""
    point_at = np.arange(len(points)).reshape(counts + 1)  # By index along each axis.
    if len(counts) == 2:
        shape = "polygon"
        lowest_corners = point_at[:-1, :-1]
        first_cell = [point_at[steps] for steps in SQUARE]
    else:
        shape = "hexahedron"
        lowest_corners = point_at[:-1, :-1, :-1]
        first_cell = [point_at[steps] for steps in CUBE]

    # Every cell has the vertices of the first, shifted by the number of its lowest corner.
    vertices = lowest_corners.reshape(-1, 1) + np.array(first_cell)
    return Cells.from_shape(points, shape, vertices)


def _cut_into_simplices(cells: Cells) -> WholeMesh:
    """Cut generated cells. They list the same facets wherever they touch, so need no repair."""
    cut = split(as_given(cells))
    # Each simplex is labelled with the cell that it was cut from, which becomes its polytope.
    return WholeMesh(cut.points, cut.simplices, labels=cut.cell)
