"""Turn the ways in which users choose cells or facets into masks.

Such a choice is a *region*. It is one of:

- `None`, for all the cells, or for the whole boundary;
- a *locator*: a function that takes coordinates of shape (3, n), and returns n booleans;
- a pair `(tags, id)` or `(tags, [ids])`, for the entities with those values in a `MeshTags`;
- local indices, as an array or as a named group from a mesh file.

A rank's *local* cells or facets are those that it owns, followed by its ghosts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from dolfinx.mesh import Mesh, MeshTags, entities_to_geometry
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.topology import cell_facets, num_local, sum_over_ranks
from wg_dolfinx.errors import InputError, collective


class Entities(Protocol):
    """Local indices of cells or facets: an array, or a named group from a mesh file."""

    def __array__(self) -> NDArray: ...


type Locator = Callable[[Floats], Mask]
type Region = Locator | Entities | tuple[MeshTags, int | Sequence[int]] | None


def cells_in(mesh: Mesh, region: Region, midpoints: Floats, of_cell: Indices) -> Mask:
    """Which owned cells lie in a region. Collective.

    Args:
        mesh: The mesh.
        region: The cells to choose.
        midpoints: The points that a locator is asked about, by point and axis.
        of_cell: For each owned cell, the midpoint that decides for it. The simplices of one
            polygon or polyhedron share a midpoint, and so are chosen together.

    Raises:
        InputError: If `region` is no region, or is not of this mesh's cells.
    """
    num_owned = len(of_cell)
    with collective(mesh.comm):  # An error on one rank is raised on all.
        if region is None:
            return np.ones(num_owned, dtype=bool)
        if callable(region):
            return _locate(region, midpoints)[of_cell]
        return _listed_entities(mesh, mesh.topology.dim, region)[:num_owned]


def facets_in(mesh: Mesh, region: Region) -> Mask:
    """Which local facets lie in a region, on every rank that holds them. Collective.

    Args:
        mesh: The mesh.
        region: The facets to choose. A locator chooses only facets of the boundary, and must hold
            at all their vertices.

    Raises:
        InputError: If `region` is no region, or is not of this mesh's facets.
    """
    dim = mesh.topology.dim - 1
    if region is None or callable(region):
        # This communicates, so it cannot be in the `collective` block below. A rank that raises an
        # error there skips the rest of the block, and the others would wait for it.
        on_boundary = cells_at_facets(mesh) == 1
    mesh.topology.create_connectivity(dim, dim + 1)

    with collective(mesh.comm):
        if region is None:
            chosen = on_boundary
        elif callable(region):
            chosen = _located_facets(mesh, region, among=on_boundary)
        else:
            chosen = _listed_entities(mesh, dim, region)

    # A facet that any rank has chosen is chosen on all the ranks that hold it.
    return sum_over_ranks(mesh.topology.index_map(dim), chosen.astype(float)) > 0


def cells_at_facets(mesh: Mesh) -> Floats:
    """How many cells meet at each local facet, over all ranks. Collective."""
    facets_of_owned_cells = cell_facets(mesh).ravel()
    index_map = mesh.topology.index_map(mesh.topology.dim - 1)
    counts = np.bincount(facets_of_owned_cells, minlength=num_local(index_map))
    return sum_over_ranks(index_map, counts.astype(float))


def _locate(locator: Locator, points: Floats) -> Mask:
    """Ask a locator about some points, which are by point and axis."""
    x = np.zeros((3, len(points)))  # As in DOLFINx: by axis and point, with z = 0 in 2D.
    x[: points.shape[1]] = points.T

    inside = np.asarray(locator(x))
    if inside.dtype != bool or inside.shape not in ((), (len(points),)):
        raise InputError(
            "A locator takes x of shape (3, n) and must return n booleans, "
            "as `lambda x: np.isclose(x[0], 0)` does."
        )
    return np.broadcast_to(inside, len(points))  # A single boolean stands for all the points.


def _located_facets(mesh: Mesh, locator: Locator, among: Mask) -> Mask:
    """Which facets are in the mask `among`, and have the locator true at all their vertices."""
    candidates = np.flatnonzero(among).astype(np.int32)
    nodes = entities_to_geometry(mesh, mesh.topology.dim - 1, candidates)  # (facet, vertex)
    holds = _locate(locator, mesh.geometry.x[nodes.ravel()]).reshape(nodes.shape)

    chosen = np.zeros_like(among)
    chosen[candidates] = holds.all(axis=1)
    return chosen


def _listed_entities(mesh: Mesh, dim: int, region: Region) -> Mask:
    """Which local entities of a dimension are in a region of tags or of indices."""
    kind = "cells" if dim == mesh.topology.dim else "facets"

    if isinstance(region, tuple) and len(region) == 2 and isinstance(region[0], MeshTags):
        tags, ids = region
        if tags.dim != dim or tags.topology is not mesh.topology._cpp_object:
            raise InputError(f"These tags do not mark {kind} of this mesh. Pass tags that do.")
        entities = tags.indices[np.isin(tags.values, ids)]
    elif _is_group_of_other_entities(region, mesh, dim):
        raise InputError(f"This group does not mark {kind} of this mesh. Pass one that does.")
    else:
        entities = np.asarray(region)

    count = num_local(mesh.topology.index_map(dim))
    if entities.size > 0 and not _are_indices(entities, count):
        raise InputError(
            f"A region is a locator, a pair (MeshTags, id), or an array of local {kind}."
        )

    chosen = np.zeros(count, dtype=bool)
    chosen[entities.astype(int)] = True
    return chosen


def _is_group_of_other_entities(region: Region, mesh: Mesh, dim: int) -> bool:
    """Whether a region is a group from a mesh file, but of another mesh or dimension."""
    # A group is recognised by its attribute `topology`. Tags have one too, but tags without an id
    # are no region at all, and get the error that says so.
    topology = getattr(region, "topology", None)
    if not topology or isinstance(region, MeshTags):
        return False
    return topology is not mesh.topology or getattr(region, "dim", dim) != dim


def _are_indices(array: NDArray, count: int) -> bool:
    """Whether an array, which is not empty, is a list of integers from 0 to below `count`."""
    if array.ndim != 1 or array.dtype.kind not in "iu":
        return False
    return array.min() >= 0 and array.max() < count
