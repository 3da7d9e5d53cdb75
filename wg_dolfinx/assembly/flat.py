"""Formulas for flat simplices, from their vertices. The engine asks a `Mapping` instead."""

from __future__ import annotations

import math

import numpy as np
from dolfinx.mesh import Mesh

from wg_dolfinx.assembly.arrays import Floats, transposed


def cell_vertices(mesh: Mesh) -> Floats:
    """Coordinates by cell (ghosts too), vertex and axis."""
    return mesh.geometry.x[mesh.geometry.dofmaps[0], : mesh.geometry.dim]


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
