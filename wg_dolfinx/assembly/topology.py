"""How many cells a rank has, their facets, and sums over the ranks that share an entity."""

from __future__ import annotations

import math

from dolfinx import la
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh

from wg_dolfinx.assembly.arrays import Floats, Indices


def num_owned_cells(mesh: Mesh) -> int:
    """How many cells this rank owns."""
    return mesh.topology.index_map(mesh.topology.dim).size_local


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


def from_owners(index_map: IndexMap, values: Floats) -> Floats:
    """Give every ghost row its owner's values. The arguments are those of `sum_over_ranks`."""
    owned = values.copy()
    owned[index_map.size_local :] = 0
    return sum_over_ranks(index_map, owned)
