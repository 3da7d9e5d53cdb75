"""Seeded meshes of a box: grids, distorted grids and Voronoi cells."""

from __future__ import annotations

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.distribution import Whole, distribute
from wg_dolfinx.polytopes.joining import as_given
from wg_dolfinx.polytopes.mesh import PolytopalMesh
from wg_dolfinx.polytopes.rings import Floats, Indices
from wg_dolfinx.polytopes.splitting import split
from wg_dolfinx.polytopes.voronoi import scattered, voronoi_cells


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
        if not 0 <= distortion <= 0.3:
            raise InputError(f"distortion must be from 0 to 0.3, not {distortion}.")
        random = np.random.default_rng(_count(seed, "seed", least=0))
        if comm.rank == 0:
            grid = np.indices(tuple(counts + 1)).reshape(len(counts), -1).T
            free = (grid > 0) & (grid < counts)
            unit = (grid + free * random.uniform(-distortion, distortion, grid.shape)) / counts
            whole = _simplices(_grid_cells(_stretch(unit, low, high), counts))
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
        count, steps = _count(num_cells, "num_cells"), _count(iterations, "iterations", least=0)
        random = np.random.default_rng(_count(seed, "seed", least=0))
        if comm.rank == 0:
            extent = (high - low) / (high - low).max()
            cells = voronoi_cells(scattered(count, extent, random), extent, steps)
            points = _stretch(cells.points / extent, low, high)
            whole = _simplices(Cells(points, cells.rings, cells.owner, count))
    return distribute(comm, whole)


def checked_box(box: ArrayLike) -> Floats:
    """The two corners of a box."""
    try:
        corners = np.array(box, dtype=np.float64)
    except (TypeError, ValueError):
        corners = np.empty(0)
    valid = corners.shape in ((2, 2), (2, 3)) and np.isfinite(corners).all()
    if not valid or (corners[1] <= corners[0]).any():
        raise InputError(
            "A box is its lowest and its highest corner, such as [[0, 0], [2, 1]] or "
            f"[[0, 0, 0], [2, 1, 1]], not {box!r}."
        )
    return corners


def checked_divisions(divisions: int | Sequence[int], dim: int) -> Indices:
    """The number of cells along each axis."""
    counts = np.atleast_1d(np.array(divisions, dtype=object))
    if counts.shape not in ((1,), (dim,)):
        raise InputError(f"A {dim}D box needs {dim} divisions, not {divisions}.")
    return np.array([_count(count, "divisions") for count in np.broadcast_to(counts, dim)])


def _count(value: object, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be an integer of at least {least}, not {value!r}.")
    return int(value)


def _stretch(unit: Floats, low: Floats, high: Floats) -> Floats:
    """From the unit box to the given one, with the sides exact."""
    return np.where(unit == 1, high, low + unit * (high - low))


def _grid_cells(points: Floats, counts: Indices) -> Cells:
    number = np.arange(len(points)).reshape(counts + 1)
    square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    shifts = square if len(counts) == 2 else [(*xy, z) for z in (0, 1) for xy in square]
    first = number[(slice(-1),) * len(counts)].reshape(-1, 1)
    vertices = first + np.array([number[shift] for shift in shifts])
    return Cells.from_shape(points, "hexahedron" if len(counts) == 3 else "polygon", vertices)


def _simplices(cells: Cells) -> Whole:
    parts = split(as_given(cells))
    return parts.points, parts.simplices, parts.cell
