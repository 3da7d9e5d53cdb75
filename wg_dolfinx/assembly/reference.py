"""The reference simplex: points in it, quadrature rules and polynomials."""

from __future__ import annotations

import itertools
from functools import cache

import basix
import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices

_CELL_TYPES = (basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)


def barycentric(reference_points: Floats) -> Floats:
    """The weights of the vertices of a simplex at points of the reference cell."""
    return np.column_stack([1 - reference_points.sum(axis=1), reference_points])


def exponents(dim: int, lowest: int, highest: int) -> Indices:
    """The multi-indices whose total degree lies in a range, by rising degree."""
    every = itertools.product(range(highest + 1), repeat=dim)
    return np.array(sorted((p for p in every if lowest <= sum(p) <= highest), key=sum))


def unit_mass(element: basix.finite_element.FiniteElement) -> Floats:
    """The mass matrix of a scalar element on a cell of measure 1."""
    points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)
    values = element.tabulate(0, points)[0, :, :, 0]
    return values.T * (weights / weights.sum()) @ values


@cache
def lattice(dim: int, degree: int, scale: float = 1 - 1e-9) -> Floats:
    """Barycentric coordinates of evenly spaced points in a simplex, scaled about its centre.

    The default keeps them just inside, and so off a front that the simplex only touches.
    """
    points = barycentric(exponents(dim, 0, degree) / max(degree, 1))
    return 1 / (dim + 1) + (points - 1 / (dim + 1)) * (scale if degree else 0)


@cache
def rule(dim: int, degree: int) -> tuple[Floats, Floats]:
    """The barycentric points of a quadrature rule, and its weights, which sum to 1."""
    points, weights = basix.make_quadrature(_CELL_TYPES[dim - 1], degree)
    return barycentric(points), weights / weights.sum()
