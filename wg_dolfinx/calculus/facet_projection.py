"""The L2 projection Qb onto the polynomials of each facet, exactly, as a UFL expression.

UFL has no projection that could act on a trial function, but it has derivatives. So a polynomial v
is written as its Taylor series about a point x of a flat facet, and each term is projected:

    (Qb v)(x) = v(x) + Σ ∂^β v(x) M_β(x),     M_β(x) = Qb[(· - x)^β / β!](x).

Here β is a multi-index, with a power for each axis. The *moments* M_β depend only on the facets'
shapes, and are computed once.

The polynomials that Qb projects onto are the *trace space*. Up to its degree, Qb leaves (· - x)^β
as it is, and that is 0 at x, so M_β = 0. The sum thus needs only the β whose order is above the
trace space's degree, up to the degree of v.
"""

from __future__ import annotations

import math

import basix
import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed
from wg_dolfinx.assembly.mapping import Mapping
from wg_dolfinx.assembly.reference import exponents, unit_mass


class FacetProjection:
    """Qb onto a trace space, for functions of a higher degree in each cell.

    Args:
        trace: The space to project onto, on the mesh of the facets.
        facets: The map from the reference facet to that mesh.
        degree: The highest degree of the functions. It must exceed that of `trace`.
    """

    def __init__(self, trace: fem.FunctionSpace, facets: Mapping, degree: int) -> None:
        trace_degree = trace.element.basix_element.degree
        dim = trace.mesh.geometry.dim
        # Every β whose powers add up to between `lowest` and `highest`.
        self._multi_indices = exponents(dim, lowest=trace_degree + 1, highest=degree)  # (β, axis)
        self._moments = _taylor_moments(trace, facets, degree, self._multi_indices)

    def defect(self, v: Expr) -> Expr:
        """Qb v - v, as UFL on facets, for a polynomial `v` of at most the given degree."""
        terms = []
        for i, multi_index in enumerate(self._multi_indices):
            # UFL wants each axis once for each derivative, so (2, 1) becomes 0, 0, 1.
            axes = np.repeat(np.arange(len(multi_index)), multi_index).tolist()
            terms.append(self._moments[i] * v.dx(*axes))
        return sum(terms[1:], start=terms[0])


def _taylor_moments(
    trace: fem.FunctionSpace, facets: Mapping, degree: int, multi_indices: Indices
) -> fem.Function:
    """The function on the facets that has a component M_β for each multi-index β.

    M_β is a polynomial in x of at most `degree`, so its values at the Lagrange nodes fix it.
    """
    space = fem.functionspace(trace.mesh, ("DG", degree, (len(multi_indices),)))
    moments = fem.Function(space)
    values = moments.x.array.reshape(-1, len(multi_indices))  # (node of the mesh, β)

    # The nodes and the quadrature points are both in the reference facet.
    nodes = space.element.basix_element.points
    points, projection = _projection_matrix(trace.element.basix_element, degree, nodes)
    jacobians = facets.jacobians(nodes)  # (facet, node, axis, reference axis)
    rows_of_values = space.dofmap.list  # (facet, node)

    # Each node in turn is the point x, in all facets at once.
    for node in range(len(nodes)):
        # The vectors from x to the quadrature points: (facet, point, axis).
        offsets = (points - nodes[node]) @ transposed(jacobians[:, node])
        rows = rows_of_values[:, node]
        for i, multi_index in enumerate(multi_indices):
            values[rows, i] = _taylor_term(offsets, multi_index) @ projection[node]
    return moments


def _projection_matrix(
    element: basix.finite_element.FiniteElement, degree: int, nodes: Floats
) -> tuple[Floats, Floats]:
    """Qb on the reference facet, from values at quadrature points to values at some nodes.

    Args:
        element: The scalar element to project onto.
        degree: The highest degree for which the projection must be exact.
        nodes: Where its values are wanted.

    Returns:
        The quadrature points, and the matrix by node and point.
    """
    points, weights = basix.make_quadrature(element.cell_type, degree + element.degree)
    basis_at_nodes = element.tabulate(0, nodes)[0, :, :, 0]  # (node, basis function)
    basis_at_points = element.tabulate(0, points)[0, :, :, 0]  # (point, basis function)

    to_integrals = basis_at_points.T * weights / weights.sum()
    # Both the integrals and the mass matrix are for a facet of size 1.
    to_coefficients = np.linalg.solve(unit_mass(element), to_integrals)
    return points, basis_at_nodes @ to_coefficients


def _taylor_term(offsets: Floats, multi_index: Indices) -> Floats:
    """offset^β / β! for vectors along the last axis."""
    term = np.ones(offsets.shape[:-1])
    for axis, power in enumerate(multi_index):
        term *= offsets[..., axis] ** int(power) / math.factorial(power)
    return term
