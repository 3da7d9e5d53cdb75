"""Make meshes of polytopes (polygons or polyhedra) from DOLFINx meshes.

A polytope is stored as the simplices that share a *label*. `polytopes_from_mesh` cuts each given
cell into such simplices, and `agglomerate` labels given simplices. Both take three steps:

1. `gather` puts the given mesh on rank 0, and returns `None` elsewhere. Its tags are `Tagged`,
   whose `entities` are indices into `gathered.cells`, or rows of facets' vertices.
2. Rank 0 makes the labelled simplices, and turns each `Tagged` into `Tags`, whose `entities` are
   indices of simplices, or facets' *keys*. A key is a hash of a facet's set of vertices. This
   happens within `collective`, which raises an error on all ranks.
3. `distribute` shares the simplices out afresh, so that each polytope is on one rank.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.messages import gather_on_first
from wg_dolfinx.polytopes.arrays import component_labels
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.distribution import Tags, WholeMesh, distribute
from wg_dolfinx.polytopes.gathering import Gathered, Tagged, gather
from wg_dolfinx.polytopes.joining import join
from wg_dolfinx.polytopes.keys import matching_indices, row_keys
from wg_dolfinx.polytopes.mesh import PolytopalMesh
from wg_dolfinx.polytopes.rings import Rings
from wg_dolfinx.polytopes.splitting import Split, split

# DOLFINx lists the vertices of a quadrilateral row by row. These orders go around it instead.
ORDER_AROUND = {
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
    gathered = gather(mesh, cell_tags, facet_tags)

    whole = None
    tags_on_simplices = None
    tags_on_facets = None
    with collective(mesh.comm):
        if gathered is not None:  # On rank 0.
            cut = _cut_into_simplices(gathered, mesh.topology.cell_name())
            # A simplex is labelled with the original index of the cell that it was cut from.
            whole = WholeMesh(cut.points, cut.simplices, labels=gathered.cell_numbers[cut.cell])
            if gathered.cell_tags is not None:
                tags_on_simplices = _inherited_cell_tags(cut, gathered.cell_tags)
            if gathered.facet_tags is not None:
                tags_on_facets = _inherited_facet_tags(cut, gathered.facet_tags)

    polytopes = distribute(mesh.comm, whole, tags_on_simplices, tags_on_facets)
    return replace(polytopes, source=mesh)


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
        owned_labels = _owned_labels(mesh, labels)
    gathered = gather(mesh, cell_tags, facet_tags)
    labels_by_rank = gather_on_first(mesh.comm, owned_labels)

    whole = None
    tags_on_simplices = None
    tags_on_facets = None
    with collective(mesh.comm):
        if gathered is not None and labels_by_rank is not None:  # On rank 0.
            # The labels come rank by rank, and are put in the order of `gathered.cells`.
            all_labels = np.concatenate(labels_by_rank)[gathered.cell_order]
            _check_in_one_piece(gathered, all_labels)
            whole = WholeMesh(gathered.points, gathered.cells, all_labels)
            if gathered.cell_tags is not None:
                _check_one_tag_each(gathered.cell_tags, all_labels)
                tags_on_simplices = Tags(gathered.cell_tags.entities, gathered.cell_tags.values)
            if gathered.facet_tags is not None:
                keys = row_keys(gathered.facet_tags.entities)
                tags_on_facets = Tags(keys, gathered.facet_tags.values)

    polytopes = distribute(mesh.comm, whole, tags_on_simplices, tags_on_facets)
    return replace(polytopes, source=mesh)


def _cut_into_simplices(gathered: Gathered, shape: str) -> Split:
    """Match up the facets of cells that touch, and then cut every cell into simplices."""
    vertices = gathered.cells
    if shape in ORDER_AROUND:
        vertices = vertices[:, ORDER_AROUND[shape]]
    cells = Cells.from_shape(gathered.points, shape, vertices)
    # Distinct points at the same place are taken as a crack, and as a rule `join` keeps them apart.
    return split(join(cells, keep_cracks=True))


def _inherited_cell_tags(cut: Split, tagged_cells: Tagged) -> Tags:
    """Give each simplex the tag of the cell that it was cut from."""
    # All the pairs with cut.cell[simplex] == tagged_cells.entities[place_in_tags].
    simplex, place_in_tags = matching_indices(cut.cell, tagged_cells.entities)
    return Tags(simplex, tagged_cells.values[place_in_tags])


def _inherited_facet_tags(cut: Split, tagged_facets: Tagged) -> Tags:
    """Give each facet of a simplex the tag of the facet that it was cut from."""
    vertices = tagged_facets.entities
    if vertices.shape[1] == 4:
        vertices = vertices[:, ORDER_AROUND["quadrilateral"]]
    # `pieces_of` needs each tagged facet's vertices in order around it. It gives the simplices'
    # facets that those were cut into: their `keys`, and in `facet` their rows of `vertices`.
    pieces = cut.pieces_of(Rings.from_lists(vertices))
    return Tags(pieces.keys, tagged_facets.values[pieces.facet])


def _owned_labels(mesh: Mesh, labels: ArrayLike | MeshTags) -> Indices:
    """The user's labels, checked, as an integer for each owned cell."""
    dim = mesh.topology.dim
    index_map = mesh.topology.index_map(dim)
    num_owned = index_map.size_local
    num_with_ghosts = num_owned + index_map.num_ghosts

    if isinstance(labels, MeshTags):
        # Tags of another dimension label no cell, and are refused below.
        labels = labels.values[labels.indices < num_owned] if labels.dim == dim else []
    array = np.asarray(labels)

    has_right_size = array.shape in ((num_owned,), (num_with_ghosts,))
    are_integers = array.size == 0 or array.dtype.kind in "iu"
    if not (has_right_size and are_integers):
        raise InputError(
            f"labels needs one integer for each of the {num_owned} cells on rank "
            f"{mesh.comm.rank}, but has {array.size} of type {array.dtype}."
        )
    return array[:num_owned].astype(np.int64)


def _check_in_one_piece(gathered: Gathered, labels: Indices) -> None:
    """Refuse a label whose simplices are not all connected through shared vertices."""
    num_simplices, vertices_per_simplex = gathered.cells.shape
    _, polytope = np.unique(labels, return_inverse=True)

    # A corner is one vertex of one simplex. Its code packs (polytope, vertex) into one integer,
    # so two corners have the same code just where two simplices of a polytope share a vertex.
    codes = (polytope[:, None] * len(gathered.points) + gathered.cells).ravel()
    simplex_of_corner = np.arange(len(codes)) // vertices_per_simplex

    # Link the simplex of each corner to the first simplex that has the same code.
    _, first_corner, distinct_code = np.unique(codes, return_index=True, return_inverse=True)
    linked_simplex = simplex_of_corner[first_corner[distinct_code]]
    # `piece` numbers the connected components of the graph of those links, by simplex.
    piece = component_labels(num_simplices, simplex_of_corner, linked_simplex)

    broken = _labels_with_mixed_values(labels, piece)
    if len(broken):
        raise InputError(
            f"The cell with label {broken[0]} is in several pieces. Give each piece its own label."
        )


def _check_one_tag_each(tagged_cells: Tagged, labels: Indices) -> None:
    """Refuse a label whose simplices have different tags, or are tagged only in part."""
    # The distinct tags are numbered from 0, which leaves -1 free to mean no tag.
    _, tag_numbers = np.unique(tagged_cells.values, return_inverse=True)
    tag_of_simplex = np.full(len(labels), -1)
    tag_of_simplex[tagged_cells.entities] = tag_numbers

    mixed = _labels_with_mixed_values(labels, tag_of_simplex)
    if len(mixed):
        raise InputError(
            f"The cell with label {mixed[0]} joins simplices with different cell tags. Give each "
            "tagged region its own labels."
        )


def _labels_with_mixed_values(labels: Indices, values: Indices) -> Indices:
    """The labels whose simplices do not all have the same value. The result may have repeats."""
    _, first_simplex, polytope = np.unique(labels, return_index=True, return_inverse=True)
    return labels[values != values[first_simplex][polytope]]
