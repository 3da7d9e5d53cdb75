"""The reference simplex: points in it, quadrature rules and polynomials.

A point's *barycentric* coordinates are the weights of the vertices, which add up to 1. So
`barycentric_points @ vertices` gives the positions in any flat simplex.
"""

from __future__ import annotations

import itertools
from functools import cache
from typing import NamedTuple

import basix
import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices

_SIMPLEX_OF_DIM = {
    1: basix.CellType.interval,
    2: basix.CellType.triangle,
    3: basix.CellType.tetrahedron,
}
# Points are drawn in towards the centre by this factor. A function that jumps just on the
# simplex's boundary, as a load does where it ends, is then sampled on the simplex's own side.
_JUST_INSIDE = 1 - 1e-9


class Rule(NamedTuple):
    """A quadrature rule on a simplex.

    Attributes:
        points: Barycentric coordinates, by point and vertex.
        weights: They add up to 1.
    """

    points: Floats
    weights: Floats


def barycentric(reference_points: Floats) -> Floats:
    """Barycentric coordinates by point and vertex, from Basix's coordinates by point and axis."""
    return np.column_stack([1 - reference_points.sum(axis=1), reference_points])


def exponents(dim: int, lowest: int, highest: int) -> Indices:
    """The exponents of all monomials in `dim` variables, by monomial and variable.

    Their total degrees rise from `lowest` to `highest`. So `exponents(2, 0, 1)` gives [0, 0],
    [0, 1] and [1, 0], which stand for 1, y and x.
    """
    candidates = itertools.product(range(highest + 1), repeat=dim)
    in_range = [powers for powers in candidates if lowest <= sum(powers) <= highest]
    return np.array(sorted(in_range, key=sum))


def unit_mass(element: basix.finite_element.FiniteElement) -> Floats:
    """The mass matrix of a scalar element on a cell of measure 1."""
    points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)
    values = element.tabulate(0, points)[0, :, :, 0]  # (point, basis function)
    weighted_values = values.T * (weights / weights.sum())
    return weighted_values @ values


@cache
def lattice(dim: int, degree: int, scale: float = _JUST_INSIDE) -> Floats:
    """Evenly spaced points in a simplex, as barycentric coordinates by point and vertex.

    Args:
        dim: The dimension of the simplex.
        degree: The number of intervals along an edge. Zero gives just the centre.
        scale: The points are scaled by this about the centre. With 1 they reach the boundary.
    """
    centre = 1 / (dim + 1)
    if degree == 0:
        return np.full((1, dim + 1), centre)
    # The exponents are just the whole-number points of a simplex with edges of length `degree`.
    points = barycentric(exponents(dim, 0, degree) / degree)
    return centre + (points - centre) * scale


@cache
def rule(dim: int, degree: int) -> Rule:
    """Basix's rule that is exact for polynomials of this degree."""
    points, weights = basix.make_quadrature(_SIMPLEX_OF_DIM[dim], degree)
    return Rule(barycentric(points), weights / weights.sum())
