"""Polytopal meshes from DOLFINx meshes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike, NDArray

from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.distribution import distribute, input_vertices
from wg_dolfinx.polytopes.joining import join
from wg_dolfinx.polytopes.mesh import PolytopalMesh
from wg_dolfinx.polytopes.rings import Floats, Indices, Rings, components, matches, row_keys
from wg_dolfinx.polytopes.splitting import split

# From DOLFINx's tensor-product order of the vertices to the order around the cell.
AROUND = {
    "quadrilateral": [0, 1, 3, 2],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
    "pyramid": [0, 1, 3, 2, 4],
}


def polytopes_from_mesh(
    mesh: Mesh, *, cell_tags: MeshTags | None = None, facet_tags: MeshTags | None = None
) -> PolytopalMesh:
    """Take each cell of a DOLFINx mesh, such as a hexahedron, as one polytope. Collective.

    Args:
        mesh: A plane or solid mesh with straight-sided cells.
        cell_tags: Tags to carry over.
        facet_tags: Tags to carry over.

    Returns:
        The mesh, partitioned afresh. Its `original_index` is each cell's `original_cell_index`.

    Raises:
        InputError: The cells are curved or not valid, or the tags have the wrong dimension.

    Example:
        >>> from mpi4py import MPI
        >>> from dolfinx.mesh import CellType, create_unit_square
        >>> squares = create_unit_square(MPI.COMM_SELF, 3, 3, CellType.quadrilateral)
        >>> len(polytopes_from_mesh(squares).original_index)
        9
    """
    source = _gather(mesh, cell_tags, facet_tags)
    whole = on_cells = on_facets = None
    with collective(mesh.comm):
        if source:
            shape = mesh.topology.cell_name()
            vertices = source.cells[:, AROUND[shape]] if shape in AROUND else source.cells
            parts = split(join(Cells.from_shape(source.points, shape, vertices), keep_cracks=True))
            whole = parts.points, parts.simplices, source.numbers[parts.cell]
            if source.cell_tags:
                simplex, tag = matches(parts.cell, source.cell_tags[0])
                on_cells = simplex, source.cell_tags[1][tag]
            if source.facet_tags:
                facets, values = source.facet_tags
                around = facets[:, AROUND["quadrilateral"]] if facets.shape[1] == 4 else facets
                which, pieces, _ = parts.find(Rings.from_lists(around))
                on_facets = pieces, values[which]
    return replace(distribute(mesh.comm, whole, on_cells, on_facets), source=mesh)


def agglomerate(
    mesh: Mesh,
    labels: ArrayLike | MeshTags,
    *,
    cell_tags: MeshTags | None = None,
    facet_tags: MeshTags | None = None,
) -> PolytopalMesh:
    """Take the simplices that share a label as one polytope. Collective.

    Args:
        mesh: A mesh of triangles or tetrahedra.
        labels: An integer for each local cell, with or without the ghosts, or tags on every cell.
            A label means the same polytope on every rank, and becomes its `original_index`.
        cell_tags: Tags to carry over. They must not vary within a polytope.
        facet_tags: Tags to carry over.

    Returns:
        The mesh, partitioned afresh so that each polytope is on one rank.

    Raises:
        InputError: The cells are not simplices, a cell has no label, or the cells of a label are
            in several pieces or differ in their tags.

    Example:
        >>> from mpi4py import MPI
        >>> from dolfinx.mesh import create_unit_square
        >>> triangles = create_unit_square(MPI.COMM_SELF, 2, 2)
        >>> len(agglomerate(triangles, triangles.topology.original_cell_index // 2).original_index)
        4
    """
    with collective(mesh.comm):
        if mesh.topology.cell_name() not in ("triangle", "tetrahedron"):
            raise InputError(
                f"agglomerate needs triangles or tetrahedra, not the {mesh.topology.cell_name()} "
                "cells of this mesh. Use polytopes_from_mesh for those."
            )
        owned = _owned_labels(mesh, labels)
    source = _gather(mesh, cell_tags, facet_tags)
    gathered = mesh.comm.gather(owned)
    whole = on_cells = on_facets = None
    with collective(mesh.comm):
        if source and gathered:
            label = np.concatenate(gathered)[source.order]
            _check_polytopes(source, label)
            whole, on_cells = (source.points, source.cells, label), source.cell_tags
            if source.facet_tags:
                on_facets = row_keys(source.facet_tags[0]), source.facet_tags[1]
    return replace(distribute(mesh.comm, whole, on_cells, on_facets), source=mesh)


@dataclass(frozen=True)
class _Gathered:
    """A DOLFINx mesh in the order of its input, which the partition does not change."""

    points: Floats
    cells: Indices
    numbers: Indices
    order: Indices
    cell_tags: tuple[Indices, NDArray] | None
    facet_tags: tuple[Indices, NDArray] | None


def _gather(
    mesh: Mesh, cell_tags: MeshTags | None, facet_tags: MeshTags | None
) -> _Gathered | None:
    comm, topology, dim = mesh.comm, mesh.topology, mesh.topology.dim
    with collective(comm):
        _check_mesh(mesh, cell_tags, facet_tags)
    index_map = topology.index_map(dim)
    owned, node_numbers = index_map.size_local, np.asarray(mesh.geometry.input_global_indices)
    numbers = topology.original_cell_index[:owned]
    if len(numbers) < owned:  # A submesh has no input order.
        numbers = np.arange(*index_map.local_range)
    local = {
        "nodes": node_numbers,
        "points": mesh.geometry.x[:, :dim].astype(np.float64),
        "cells": node_numbers[mesh.geometry.dofmaps[0][:owned]],
        "numbers": numbers,
    }
    if cell_tags is not None:
        mine = cell_tags.indices < owned
        local |= {"tagged": numbers[cell_tags.indices[mine]], "cell values": cell_tags.values[mine]}
    if facet_tags is not None:
        facets = input_vertices(mesh, dim - 1, facet_tags.indices)
        local |= {"facets": facets, "facet values": facet_tags.values}
    parts = comm.gather(local)
    if parts is None:
        return None

    every = {name: np.concatenate([part[name] for part in parts]) for name in local}
    nodes, first = np.unique(every["nodes"], return_index=True)
    order = np.argsort(every["numbers"], kind="stable")
    numbers = every["numbers"][order]
    return _Gathered(
        every["points"][first],
        np.searchsorted(nodes, every["cells"][order]),
        numbers,
        order,
        cell_tags and (np.searchsorted(numbers, every["tagged"]), every["cell values"]),
        facet_tags and (np.searchsorted(nodes, every["facets"]), every["facet values"]),
    )


def _check_mesh(mesh: Mesh, cell_tags: MeshTags | None, facet_tags: MeshTags | None) -> None:
    dim = mesh.topology.dim
    if dim not in (2, 3) or mesh.geometry.dim != dim:
        raise InputError(
            f"The mesh has {dim}D cells in {mesh.geometry.dim}D space. Use a plane or a solid mesh."
        )
    if mesh.geometry.cmaps[0].degree != 1:
        raise InputError("The mesh has curved cells. Polytopes need a geometry of degree 1.")
    for name, tags, wanted in ("cell_tags", cell_tags, dim), ("facet_tags", facet_tags, dim - 1):
        if tags is not None and getattr(tags, "dim", None) != wanted:
            raise InputError(f"{name} must be MeshTags of dimension {wanted}.")


def _owned_labels(mesh: Mesh, labels: ArrayLike | MeshTags) -> Indices:
    index_map = mesh.topology.index_map(mesh.topology.dim)
    owned = index_map.size_local
    if isinstance(labels, MeshTags):
        labels = labels.values[labels.indices < owned] if labels.dim == mesh.topology.dim else []
    array = np.asarray(labels)
    right_size = array.shape in ((owned,), (owned + index_map.num_ghosts,))
    if not right_size or (array.size and array.dtype.kind not in "iu"):
        raise InputError(
            f"labels needs one integer for each of the {owned} cells on rank {mesh.comm.rank}, "
            f"but has {array.size} of type {array.dtype}."
        )
    return array[:owned].astype(np.int64)


def _check_polytopes(source: _Gathered, label: Indices) -> None:
    _, first, polytope = np.unique(label, return_index=True, return_inverse=True)
    corners = (polytope[:, None] * len(source.points) + source.cells).ravel()
    _, first_corner, vertex = np.unique(corners, return_index=True, return_inverse=True)
    size = source.cells.shape[1]
    piece = components(len(label), np.arange(len(corners)) // size, first_corner[vertex] // size)
    for bad in label[piece != piece[first][polytope]][:1]:
        raise InputError(
            f"The cell with label {bad} is in several pieces. Give each piece its own label."
        )
    if source.cell_tags:
        tag = np.full(len(label), -1)
        tag[source.cell_tags[0]] = np.unique(source.cell_tags[1], return_inverse=True)[1]
        for bad in label[tag != tag[first][polytope]][:1]:
            raise InputError(
                f"The cell with label {bad} joins simplices with different cell tags. Give each "
                "tagged region its own labels."
            )
