"""Formulas for flat simplices, from their vertices. The engine asks a `Mapping` instead."""

from __future__ import annotations

import math

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed


def simplex_measures(vertices: Floats) -> Floats:
    """The length, area or volume of each simplex. `vertices` is by simplex, vertex and axis."""
    edges = vertices[:, 1:] - vertices[:, :1]
    _, dim, space_dim = edges.shape
    if dim == space_dim:
        return np.abs(np.linalg.det(edges)) / math.factorial(dim)
    if dim == 2:  # Triangles in 3D.
        return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2
    # Segments in 2D or 3D.
    return np.sqrt(np.linalg.det(edges @ transposed(edges)))


def unit_normals(facet_vertices: Floats) -> Floats:
    """A unit normal of either sign, by facet and axis, from vertices by facet, vertex and axis."""
    edges = facet_vertices[:, 1:] - facet_vertices[:, :1]
    if edges.shape[2] == 2:
        normals = edges[:, 0, ::-1] * [1, -1]  # The edge (x, y) gives (y, -x).
    else:
        normals = np.cross(edges[:, 0], edges[:, 1])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
