"""The facet projection Qb of a polynomial, exactly, as a UFL expression.

Taylor's formula about a point x of a flat facet gives

    (Qb v)(x) = v(x) + Σ ∂^β v(x) M_β(x),     M_β(x) = Qb[(· - x)^β / β!](x).

M_β vanishes up to the trace degree, so the sum runs from there to the degree of v.
"""

from __future__ import annotations

import math

import basix
import numpy as np
import ufl
from dolfinx import fem

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.reference import barycentric, exponents, unit_mass


class FacetProjection:
    """Qb onto a trace space, for functions of a higher degree in each cell.

    Args:
        trace: The space to project onto.
        degree: The highest degree of the functions.
    """

    def __init__(self, trace: fem.FunctionSpace, degree: int) -> None:
        element = trace.element.basix_element
        self._powers = exponents(trace.mesh.geometry.dim, element.degree + 1, degree)
        self._moments = _taylor_moments(trace, degree, self._powers)

    def defect(self, v: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        """Qb v - v, as UFL on facets, for a polynomial `v`."""
        terms = []
        for i, power in enumerate(self._powers):
            axes = [axis for axis, times in enumerate(power) for _ in range(times)]
            terms.append(self._moments[i] * v.dx(*axes))
        return sum(terms[1:], terms[0])


def _taylor_moments(trace: fem.FunctionSpace, degree: int, powers: Indices) -> fem.Function:
    moments = fem.Function(fem.functionspace(trace.mesh, ("DG", degree, (len(powers),))))
    element = trace.element.basix_element
    nodes = moments.function_space.element.basix_element.points
    points, weights = basix.make_quadrature(element.cell_type, degree + element.degree)
    at_nodes, at_points = (element.tabulate(0, p)[0, :, :, 0] for p in (nodes, points))
    kernel = at_nodes @ np.linalg.solve(unit_mass(element), at_points.T * weights / weights.sum())

    vertices = cell_vertices(trace.mesh)
    vertices = vertices - vertices[:, :1]
    values = moments.x.array.reshape(-1, len(powers))
    for node, dofs in enumerate(moments.function_space.dofmap.list.T):
        offsets = (barycentric(points) - barycentric(nodes)[node]) @ vertices
        for i, power in enumerate(powers):
            factors = [
                offsets[..., axis] ** int(p) / math.factorial(p) for axis, p in enumerate(power)
            ]
            values[dofs, i] = math.prod(factors) @ kernel[node]
    return moments
