"""How many cells a rank has, their facets, and sums over the ranks that share an entity."""

from __future__ import annotations

import math

import numpy as np
from dolfinx import la
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh

from wg_dolfinx.assembly.arrays import Floats, Indices


def num_owned_cells(mesh: Mesh) -> int:
    """How many cells this rank owns."""
    return mesh.topology.index_map(mesh.topology.dim).size_local


def input_cell_numbers(mesh: Mesh) -> Indices:
    """The number of each owned cell in the mesh's input. A submesh gives its global numbers."""
    index_map = mesh.topology.index_map(mesh.topology.dim)
    try:
        numbers = mesh.topology.original_cell_index[: index_map.size_local]
    except RuntimeError:  # DOLFINx keeps no such record for a submesh.
        numbers = np.zeros(0, dtype=np.int64)
    return numbers if len(numbers) else np.arange(*index_map.local_range)


def num_local(index_map: IndexMap) -> int:
    """How many entries this rank holds, ghosts included."""
    return index_map.size_local + index_map.num_ghosts


def cell_facets(mesh: Mesh) -> Indices:
    """The facets of each owned cell, by cell and facet."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim, dim - 1)
    facets = mesh.topology.connectivity(dim, dim - 1).array
    by_cell = facets.reshape(-1, mesh.ufl_cell().num_facets)
    return by_cell[: num_owned_cells(mesh)]


def sum_over_ranks(index_map: IndexMap, values: Floats) -> Floats:
    """Add up the rows that several ranks hold, and give each of them the sum. Collective.

    Args:
        index_map: How the ranks share some entities.
        values: A row of any shape for each entity on this rank, ghosts included.
    """
    row_size = math.prod(values.shape[1:])
    vector = la.vector(index_map, row_size)
    vector.array[:] = values.ravel()
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.reshape(values.shape)


def with_ghosts(index_map: IndexMap, owned: Floats) -> Floats:
    """A row for each owned entity, followed by the ghosts' rows from their owners. Collective."""
    ghosts = np.zeros((index_map.num_ghosts, *owned.shape[1:]))
    return sum_over_ranks(index_map, np.concatenate([owned, ghosts]))


def from_owners(index_map: IndexMap, values: Floats) -> Floats:
    """Give every ghost row its owner's values. The arguments are those of `sum_over_ranks`."""
    return with_ghosts(index_map, values[: index_map.size_local])
