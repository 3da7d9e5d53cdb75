"""Choose cells or facets of a mesh by tags, by a locator or by their indices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from dolfinx.mesh import Mesh, MeshTags, entities_to_geometry

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.topology import cell_facets, num_local, sum_over_ranks
from wg_dolfinx.errors import InputError, collective


class Entities(Protocol):
    """Local indices of cells or facets: an array, or a named group from a mesh file."""

    def __array__(self) -> Any: ...


type Region = Callable[[Floats], Mask] | Entities | tuple[MeshTags, int | Sequence[int]] | None


def cells_in(mesh: Mesh, region: Region, midpoints: Floats, of_cell: Indices) -> Mask:
    """Which owned cells lie in a region. Collective.

    Args:
        mesh: The mesh.
        region: Tags, indices, a locator, or `None` for the whole mesh.
        midpoints: The points that a locator is asked about.
        of_cell: The point that each cell follows.

    Raises:
        InputError: If the region is none of these, or is not of this mesh's cells.
    """
    with collective(mesh.comm):
        if region is None:
            return np.ones(len(of_cell), dtype=bool)
        if callable(region):
            return _locate(region, midpoints)[of_cell]
        return _listed(mesh, mesh.topology.dim, region)[: len(of_cell)]


def facets_in(mesh: Mesh, region: Region) -> Mask:
    """Which local facets lie in a region, on every rank that holds them. Collective.

    Args:
        mesh: The mesh.
        region: Tags, indices, `None` for the whole boundary, or a locator, which chooses the
            boundary facets at all of whose vertices it holds.

    Raises:
        InputError: If the region is none of these, or is not of this mesh's facets.
    """
    dim = mesh.topology.dim - 1
    if region is None or callable(region):
        chosen = cells_at_facets(mesh) == 1
    mesh.topology.create_connectivity(dim, dim + 1)
    with collective(mesh.comm):
        if callable(region):
            boundary = np.flatnonzero(chosen).astype(np.int32)
            nodes = entities_to_geometry(mesh, dim, boundary)
            inside = _locate(region, mesh.geometry.x[nodes.ravel()])
            chosen[boundary] = inside.reshape(nodes.shape).all(axis=1)
        elif region is not None:
            chosen = _listed(mesh, dim, region)
    return sum_over_ranks(mesh.topology.index_map(dim), chosen.astype(float)) > 0


def cells_at_facets(mesh: Mesh) -> Floats:
    """How many cells meet at each local facet, over all ranks."""
    facets = cell_facets(mesh).ravel()
    index_map = mesh.topology.index_map(mesh.topology.dim - 1)
    counts = np.bincount(facets, minlength=num_local(index_map))
    return sum_over_ranks(index_map, counts.astype(float))


def _locate(locator: Callable[[Floats], Mask], points: Floats) -> Mask:
    padded = np.zeros((3, len(points)))
    padded[: points.shape[1]] = points.T
    inside = np.asarray(locator(padded))
    if inside.dtype != bool or inside.shape not in ((), (len(points),)):
        raise InputError(
            "A locator takes x of shape (3, n) and must return n booleans, "
            "as `lambda x: np.isclose(x[0], 0)` does."
        )
    return np.broadcast_to(inside, len(points))


def _listed(mesh: Mesh, dim: int, region: Region) -> Mask:
    kind = "cells" if dim == mesh.topology.dim else "facets"
    if isinstance(region, tuple) and len(region) == 2 and isinstance(region[0], MeshTags):
        tags, ids = region
        if tags.dim != dim or tags.topology is not mesh.topology._cpp_object:
            raise InputError(f"These tags do not mark {kind} of this mesh. Pass tags that do.")
        entities = tags.indices[np.isin(tags.values, ids)]
    else:
        topology = None if isinstance(region, MeshTags) else getattr(region, "topology", None)
        if topology and (getattr(region, "dim", dim) != dim or topology is not mesh.topology):
            raise InputError(f"This group does not mark {kind} of this mesh. Pass one that does.")
        entities = np.asarray(region)
    chosen = np.zeros(num_local(mesh.topology.index_map(dim)), dtype=bool)
    if entities.size and not (
        entities.ndim == 1
        and entities.dtype.kind in "iu"
        and entities.min() >= 0
        and entities.max() < len(chosen)
    ):
        raise InputError(
            f"A region is a locator, a pair (MeshTags, id), or an array of local {kind}."
        )
    chosen[entities.astype(int)] = True
    return chosen
