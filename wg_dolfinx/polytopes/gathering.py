"""Collect a distributed DOLFINx mesh, with its tags, on rank 0.

The points and cells are put in the order of the mesh's input. DOLFINx remembers that order however
it has partitioned the mesh, so the result is the same on any number of ranks.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.topology import input_cell_numbers, num_owned_cells
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.messages import gather_on_first
from wg_dolfinx.polytopes.distribution import input_vertices


class Tagged(NamedTuple):
    """Some cells or facets, and their tags.

    Attributes:
        entities: The number of each cell, or a row of vertices for each facet.
        values: The tag of each.
    """

    entities: Indices
    values: NDArray


@dataclass(frozen=True)
class Gathered:
    """A whole DOLFINx mesh.

    Attributes:
        points: The coordinates, by point and axis.
        cells: Indices into `points`, by cell and vertex, in DOLFINx's order within a cell.
        cell_numbers: The `original_cell_index` of each cell. It is sorted.
        cell_order: The permutation for other data on the cells. If `data` joins the values of each
            rank's owned cells in the order of the ranks, `data[cell_order]` matches `cells`.
        cell_tags: The tagged cells, as indices into `cells`.
        facet_tags: The tagged facets, whose vertices are indices into `points`.
    """

    points: Floats
    cells: Indices
    cell_numbers: Indices
    cell_order: Indices
    cell_tags: Tagged | None
    facet_tags: Tagged | None


@dataclass(frozen=True)
class _Share:
    """One rank's points, owned cells and tags. Points and cells go by their input numbers.

    An *input number* is a position in the arrays that the mesh was made from. `point_numbers` and
    `cell_numbers` have one for each row of `points` and `cells`. The entries of `cells`, and the
    entities of the tags, are input numbers too.
    """

    point_numbers: Indices
    points: Floats
    cell_numbers: Indices
    cells: Indices
    cell_tags: Tagged | None
    facet_tags: Tagged | None


def gather(mesh: Mesh, cell_tags: MeshTags | None, facet_tags: MeshTags | None) -> Gathered | None:
    """The whole mesh on rank 0, and `None` on the other ranks. Collective.

    Raises:
        InputError: If the mesh is a surface or is curved, or tags have the wrong dimension.
    """
    with collective(mesh.comm):
        _check_mesh(mesh)
        _check_tags(cell_tags, "cell_tags", mesh.topology.dim)
        _check_tags(facet_tags, "facet_tags", mesh.topology.dim - 1)

    shares = gather_on_first(mesh.comm, _local_share(mesh, cell_tags, facet_tags))
    return None if shares is None else _merge(shares)


def _local_share(mesh: Mesh, cell_tags: MeshTags | None, facet_tags: MeshTags | None) -> _Share:
    dim = mesh.topology.dim
    num_owned = num_owned_cells(mesh)

    point_numbers = np.asarray(mesh.geometry.input_global_indices)
    cell_numbers = input_cell_numbers(mesh)

    tagged_cells = None
    if cell_tags is not None:
        is_owned = cell_tags.indices < num_owned
        tagged_cells = Tagged(cell_numbers[cell_tags.indices[is_owned]], cell_tags.values[is_owned])

    tagged_facets = None
    if facet_tags is not None:
        # Unlike cells, ghosts are kept. So a facet that several ranks have tagged is repeated.
        tagged_facets = Tagged(input_vertices(mesh, dim - 1, facet_tags.indices), facet_tags.values)

    return _Share(
        point_numbers=point_numbers,
        points=mesh.geometry.x[:, :dim].astype(np.float64),
        cell_numbers=cell_numbers,
        cells=point_numbers[mesh.geometry.dofmaps[0][:num_owned]],
        cell_tags=tagged_cells,
        facet_tags=tagged_facets,
    )


def _merge(shares: list[_Share]) -> Gathered:
    """Sort the points and cells of all the ranks by their input numbers."""
    # Several ranks may hold one point. Its first copy is kept.
    numbers_with_copies = np.concatenate([share.point_numbers for share in shares])
    point_numbers, first_copy = np.unique(numbers_with_copies, return_index=True)
    points = np.concatenate([share.points for share in shares])[first_copy]

    unsorted_numbers = np.concatenate([share.cell_numbers for share in shares])
    cell_order = np.argsort(unsorted_numbers, kind="stable")
    cell_numbers = unsorted_numbers[cell_order]
    cells = np.concatenate([share.cells for share in shares])[cell_order]

    # The input numbers may have gaps. A search in the sorted numbers turns them into indices.
    return Gathered(
        points=points,
        cells=np.searchsorted(point_numbers, cells),
        cell_numbers=cell_numbers,
        cell_order=cell_order,
        cell_tags=_merge_tags([share.cell_tags for share in shares], cell_numbers),
        facet_tags=_merge_tags([share.facet_tags for share in shares], point_numbers),
    )


def _merge_tags(by_rank: list[Tagged | None], sorted_numbers: Indices) -> Tagged | None:
    """Join the ranks' tags, and replace each input number by its index in `sorted_numbers`."""
    given = [tags for tags in by_rank if tags is not None]
    if not given:
        return None
    entities = np.concatenate([tags.entities for tags in given])
    values = np.concatenate([tags.values for tags in given])
    return Tagged(np.searchsorted(sorted_numbers, entities), values)


def _check_mesh(mesh: Mesh) -> None:
    dim = mesh.topology.dim
    if dim not in (2, 3) or mesh.geometry.dim != dim:
        raise InputError(
            f"The mesh has {dim}D cells in {mesh.geometry.dim}D space. Use a plane or a solid mesh."
        )
    if mesh.geometry.cmaps[0].degree != 1:
        raise InputError("The mesh has curved cells. Polytopes need a geometry of degree 1.")


def _check_tags(tags: MeshTags | None, name: str, dim: int) -> None:
    if tags is not None and getattr(tags, "dim", None) != dim:
        raise InputError(f"{name} must be MeshTags of dimension {dim}.")
