"""Sizes and neighbours of the cells and facets of a simplex mesh."""

from __future__ import annotations

import math

import numpy as np
from dolfinx import la
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed


def num_owned_cells(mesh: Mesh) -> int:
    """How many cells this rank owns."""
    return mesh.topology.index_map(mesh.topology.dim).size_local


def num_local(index_map: IndexMap) -> int:
    """How many entries this rank holds, ghosts included."""
    return index_map.size_local + index_map.num_ghosts


def cell_vertices(mesh: Mesh) -> Floats:
    """Coordinates by cell (ghosts too), vertex and axis."""
    return mesh.geometry.x[mesh.geometry.dofmaps[0], : mesh.geometry.dim]


def cell_facets(mesh: Mesh) -> Indices:
    """The facets of each owned cell."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim, dim - 1)
    per_cell = mesh.ufl_cell().num_facets
    return mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, per_cell)[
        : num_owned_cells(mesh)
    ]


def simplex_measures(vertices: Floats) -> Floats:
    """The length, area or volume of each simplex."""
    edges = vertices[:, 1:] - vertices[:, :1]
    dim = edges.shape[1]
    if dim == edges.shape[2]:
        return np.abs(np.linalg.det(edges)) / math.factorial(dim)
    if dim == 2:
        return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2
    return np.sqrt(np.linalg.det(edges @ transposed(edges)))


def unit_normals(facet_vertices: Floats) -> Floats:
    """A unit normal of each facet, of either sign."""
    edges = facet_vertices[:, 1:] - facet_vertices[:, :1]
    if edges.shape[2] == 2:
        normals = edges[:, 0, ::-1] * [1, -1]
    else:
        normals = np.cross(edges[:, 0], edges[:, 1])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def sum_over_ranks(index_map: IndexMap, values: Floats) -> Floats:
    """Add up the rows that several ranks hold, and give each of them the sum."""
    vector = la.vector(index_map, math.prod(values.shape[1:]))
    vector.array[:] = values.ravel()
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.reshape(values.shape)


def from_owners(index_map: IndexMap, values: Floats) -> Floats:
    """Give every ghost row its owner's values."""
    owned = values.copy()
    owned[index_map.size_local :] = 0
    return sum_over_ranks(index_map, owned)
