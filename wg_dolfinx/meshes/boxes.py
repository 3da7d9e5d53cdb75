"""Boxes of triangles or tetrahedra, even or in graded layers, with named sides."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.errors import InputError, collective, named
from wg_dolfinx.meshes.distribution import PreparedMesh, Summary, spread
from wg_dolfinx.meshes.fingerprint import fingerprint
from wg_dolfinx.meshes.groups import WholeGroup, WholeGroups
from wg_dolfinx.meshes.named import NamedMesh
from wg_dolfinx.polytopes.distribution import WholeMesh
from wg_dolfinx.polytopes.generators import checked_box, checked_divisions
from wg_dolfinx.polytopes.keys import row_keys, scramble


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
        bounds = checked_box(corners).T  # (axis, lower or upper)
        counts = checked_divisions(divisions, len(bounds))
    one_layer_each = [[count] for count in counts.tolist()]
    return graded_box(comm, list(bounds), one_layer_each)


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
    prepared = None
    with collective(comm):
        if len(grid) not in (2, 3) or len(divisions) != len(grid):
            raise InputError(
                "A graded box needs coordinates and divisions for each of 2 or 3 axes, but has "
                f"coordinates for {len(grid)} and divisions for {len(divisions)}."
            )
        axes = []
        for axis_name, bounds, counts in zip("xyz", grid, divisions, strict=False):
            with named(axis_name):
                axes.append(_graded_axis(bounds, counts))
        if comm.rank == 0:
            prepared = _prepare_box(axes)
    return spread(comm, prepared)


def _graded_axis(given_bounds: ArrayLike, divisions: int | Sequence[int]) -> Floats:
    """The coordinates of the nodes along one axis, from the bounds and divisions of its layers."""
    bounds = _checked_bounds(given_bounds)
    layer_count = len(bounds) - 1
    if np.ndim(divisions) > 0 and np.size(divisions) != layer_count:
        raise InputError(
            f"Give one number of divisions for each layer: {bounds.tolist()} makes {layer_count}, "
            f"but the divisions are {divisions}."
        )

    coordinates = [bounds[:1]]
    for layer, count in enumerate(checked_divisions(divisions, layer_count)):
        in_layer = np.linspace(bounds[layer], bounds[layer + 1], count + 1)
        coordinates.append(in_layer[1:])  # Its first node is the last one so far.
    return np.concatenate(coordinates)


def _checked_bounds(given: ArrayLike) -> Floats:
    try:
        bounds = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        bounds = np.empty(0)  # Refused below.
    are_coordinates = bounds.ndim == 1 and len(bounds) >= 2 and np.isfinite(bounds).all()
    if not are_coordinates or np.diff(bounds).min() <= 0:
        raise InputError(
            f"Layers need two or more rising coordinates, such as [0, 200, 1500], not {given!r}."
        )
    return bounds


def _prepare_box(axes: list[Floats]) -> PreparedMesh:
    """The whole mesh with a node at every combination of the coordinates along the axes."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    simplices = _kuhn_simplices([len(coordinates) for coordinates in axes])

    sides = {}
    for axis, coordinates in enumerate(axes):
        axis_name = "xyz"[axis]
        sides[f"{axis_name}min"] = _side(simplices, points[:, axis] == coordinates[0])
        sides[f"{axis_name}max"] = _side(simplices, points[:, axis] == coordinates[-1])

    whole = WholeMesh(points, simplices, labels=np.arange(len(simplices)))  # Each is a cell.
    summary = Summary(
        is_simplicial=True,
        groups=WholeGroups(boundaries=sides),
        warnings=[],
        fingerprint=fingerprint(whole, regions={}, boundaries=sides),
        num_cells=len(simplices),
    )
    return PreparedMesh(whole, summary)


def _kuhn_simplices(node_counts: list[int]) -> Indices:
    """The simplices of a grid with so many nodes along each axis, by simplex and vertex.

    This is Kuhn's split. Each small box of the grid gets a simplex for every path along its edges
    from its lowest corner to its highest.
    """
    dim = len(node_counts)
    nodes = np.arange(np.prod(node_counts)).reshape(node_counts)
    all_but_last = (slice(-1),) * dim
    lowest_corners = nodes[all_but_last].ravel()

    # A step along an axis adds that axis's stride to a node's number.
    strides = [np.prod(node_counts[axis + 1 :], dtype=int) for axis in range(dim)]
    paths = np.array([np.cumsum([0, *steps]) for steps in permutations(strides)])  # (path, vertex)
    return (lowest_corners[:, None, None] + paths).reshape(-1, dim + 1)


def _side(simplices: Indices, is_node_on_side: Mask) -> WholeGroup:
    """The boundary made of the facets whose nodes are all on one side of the box."""
    is_on_side = is_node_on_side[simplices]  # (simplex, vertex)
    facet_size = simplices.shape[1] - 1
    has_facet_on_side = is_on_side.sum(axis=1) == facet_size
    touching = simplices[has_facet_on_side]
    far_vertices = touching[~is_on_side[has_facet_on_side]]

    # A boundary lists each facet by a hash, its key: the sum of `scramble(node)` over its nodes.
    # `row_keys` is that sum for a whole simplex, so the far vertex is subtracted from it.
    keys = np.sort(row_keys(touching) - scramble(far_vertices))
    return WholeGroup(tag=None, members=keys, size=len(keys))
