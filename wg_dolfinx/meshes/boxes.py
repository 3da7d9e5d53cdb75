"""Boxes of triangles or tetrahedra, even or in graded layers, with named sides."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.errors import InputError, collective, named
from wg_dolfinx.meshes.groups import WholeGroup
from wg_dolfinx.meshes.named import NamedMesh, Summary, fingerprint, spread
from wg_dolfinx.polytopes.distribution import Whole
from wg_dolfinx.polytopes.generators import checked_box, checked_divisions
from wg_dolfinx.polytopes.rings import Floats, row_keys, scramble


def box(comm: MPI.Comm, corners: ArrayLike, divisions: int | Sequence[int]) -> NamedMesh:
    """Make a box of equal triangles or tetrahedra. Collective.

    Args:
        comm: The communicator to distribute the mesh over.
        corners: The lowest and the highest corner, in 2D or 3D.
        divisions: The number of intervals along each axis, or along all.

    Returns:
        The mesh, with the boundaries `xmin`, `xmax`, `ymin` and so on.

    Raises:
        InputError: The corners make no box, or a count is not a positive integer.
    """
    with collective(comm):
        grid = checked_box(corners).T
        counts = checked_divisions(divisions, len(grid))
    return graded_box(comm, list(grid), counts[:, None].tolist())


def graded_box(
    comm: MPI.Comm, grid: Sequence[ArrayLike], divisions: Sequence[int | Sequence[int]]
) -> NamedMesh:
    """Make a box of triangles or tetrahedra in layers, each with its own spacing. Collective.

    Args:
        comm: The communicator to distribute the mesh over.
        grid: For each of 2 or 3 axes, the coordinates that bound its layers, in rising order.
        divisions: For each axis, the number of intervals in each layer, or in all of them.

    Returns:
        The mesh, with the boundaries `xmin`, `xmax`, `ymin` and so on. Facets lie exactly on
        every coordinate of `grid`.

    Raises:
        InputError: The coordinates do not rise, or the counts do not match the layers.

    Example:
        >>> from mpi4py import MPI
        >>> graded_box(MPI.COMM_WORLD, [[0, 1, 10], [-2, 0]], [[4, 3], [2]]).num_cells
        28
    """
    whole = summary = None
    with collective(comm):
        if len(grid) not in (2, 3) or len(divisions) != len(grid):
            raise InputError(
                "A graded box needs coordinates and divisions for each of 2 or 3 axes, but has "
                f"coordinates for {len(grid)} and divisions for {len(divisions)}."
            )
        axes = []
        for name, ends, counts in zip("xyz", grid, divisions, strict=False):
            with named(name):
                axes.append(_graded_axis(ends, counts))
        if comm.rank == 0:
            whole, summary = _simplices(axes)
    return spread(comm, whole, summary)


def _graded_axis(given: ArrayLike, divisions: int | Sequence[int]) -> Floats:
    try:
        ends = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        ends = np.empty(0)
    if ends.ndim != 1 or len(ends) < 2 or not np.isfinite(ends).all() or np.diff(ends).min() <= 0:
        raise InputError(
            f"Layers need two or more rising coordinates, such as [0, 200, 1500], not {given!r}."
        )
    layers = len(ends) - 1
    if np.ndim(divisions) and np.size(divisions) != layers:
        raise InputError(
            f"Give one number of divisions for each layer: {ends.tolist()} makes {layers}, but "
            f"the divisions are {divisions}."
        )
    counts = checked_divisions(divisions, layers)
    parts = [np.linspace(ends[i], ends[i + 1], counts[i] + 1)[1:] for i in range(layers)]
    return np.concatenate([ends[:1], *parts])


def _simplices(axes: list[Floats]) -> tuple[Whole, Summary]:
    """Kuhn's split: in each small box, a simplex for each path along edges to the far corner."""
    dim = len(axes)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    number = np.arange(len(points)).reshape([len(axis) for axis in axes])
    steps = [number[tuple(unit)] for unit in np.eye(dim, dtype=int)]
    paths = np.array([np.cumsum([0, *order]) for order in permutations(steps)])
    simplices = (number[(slice(-1),) * dim].reshape(-1, 1, 1) + paths).reshape(-1, dim + 1)

    sides = {}
    for axis in range(dim):
        for end, name in (0, "min"), (-1, "max"):
            on_side = (points[:, axis] == axes[axis][end])[simplices]
            touching = on_side.sum(axis=1) == dim
            rows = simplices[touching]
            keys = np.sort(row_keys(rows) - scramble(rows[~on_side[touching]]))
            sides["xyz"[axis] + name] = WholeGroup(None, keys, len(keys))
    whole = points, simplices, np.arange(len(simplices))
    return whole, Summary(True, {}, sides, [], [], fingerprint(whole, sides), len(simplices))
