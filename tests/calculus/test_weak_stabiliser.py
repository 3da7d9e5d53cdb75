"""The stabiliser against a projection done in NumPy, and the Maxwell forms.

A weak function v = (v0, vb) has a part in the cells and a *trace* on the facets. With Qb the L2
projection onto the traces, the stabiliser is Σ_K <α (Qb v0 - vb), Qb w0 - wb>_∂K over the cells K.
"""

import itertools

from mpi4py import MPI

import basix
import numpy as np
import pytest
import ufl
from dolfinx import fem
from weak_samples import integral, irregular_box, largest_moment, random_function

import wg_dolfinx as wg


def least_squares_fit(points, weights, degree):
    """The matrix from values at quadrature points to those of the nearest polynomial there."""
    all_powers = itertools.product(range(degree + 1), repeat=points.shape[1])
    powers = [power for power in all_powers if sum(power) <= degree]
    monomials = np.column_stack([np.prod(points**power, axis=1) for power in powers])

    weighted = monomials.T * weights
    return monomials @ np.linalg.solve(weighted @ monomials, weighted)


def sides_of_cells(V):
    """Each facet of each cell: the cell, the facet in the trace's mesh, and its corners."""
    facet_geometry = V.trace.mesh.geometry
    facet_midpoints = facet_geometry.x[facet_geometry.dofmaps[0]].mean(axis=1)

    geometry = V.mesh.geometry
    for cell, nodes in enumerate(geometry.dofmaps[0]):
        for facet_nodes in itertools.combinations(nodes, geometry.dim):
            corners = geometry.x[list(facet_nodes)]
            facet = np.linalg.norm(facet_midpoints - corners.mean(axis=0), axis=1).argmin()
            yield cell, facet, corners


def by_least_squares(V, v, w, weight):
    """The stabiliser of v and w, with Qb a fit of monomials. α is `weight`, or 1 / diameter."""
    points, weights = basix.make_quadrature(V.trace.mesh.basix_cell(), 2 * V.degree + 2)
    fit = least_squares_fit(points, weights, V.trace_degree)

    def jump(function, x, cell, facet):
        cell_part, trace = function
        in_cell = cell_part.eval(x, np.full(len(x), cell))
        return fit @ in_cell - trace.eval(x, np.full(len(x), facet))

    total = 0
    for cell, facet, corners in sides_of_cells(V):
        edges = corners[1:] - corners[0]
        x = corners[0] + points @ edges  # (point, axis)
        products = (jump(v, x, cell, facet) * jump(w, x, cell, facet)).sum(axis=1)

        diameter = np.linalg.norm(corners[:, None] - corners, axis=2).max()
        alpha = 1 / diameter if weight is None else weight(x.T)
        jacobian = np.sqrt(np.linalg.det(edges @ edges.T))
        total += jacobian * (alpha * weights) @ products
    return total


@pytest.mark.parametrize(
    "dim, degree, trace_degree, shape, weight",
    [
        (3, 2, 1, (3,), None),
        (3, 3, 2, (), None),
        (3, 2, 0, (), None),
        (3, 2, 1, (), lambda x: 1 + x[0] * x[2]),
        (2, 4, 3, (), None),
        (2, 1, 2, (2,), None),
        pytest.param(3, 4, 3, (), None, marks=pytest.mark.slow),
        pytest.param(3, 4, 1, (), None, marks=pytest.mark.slow),
    ],
)
@pytest.mark.mostly_thorough
def test_stabiliser_uses_the_exact_projection(dim, degree, trace_degree, shape, weight):
    mesh = irregular_box(dim, 2, MPI.COMM_SELF)
    V = wg.WeakSpace(mesh, degree, shape=shape, trace_degree=trace_degree)
    v = (random_function(V.cell, 0), random_function(V.trace, 1))
    w = (random_function(V.cell, 2), random_function(V.trace, 3))
    expected = by_least_squares(V, v, w, weight)
    assert integral(V.stabiliser(v, w, weight), V) == pytest.approx(expected, rel=1e-11)


def test_stabiliser_is_exact_for_a_trace_outside_the_trace_space():
    V = wg.WeakSpace(irregular_box(2, 2), 2)
    v = random_function(fem.functionspace(V.mesh, ("P", 2)), 0)
    expected = integral((V.project_trace(v) - v) ** 2 * V.dK, V)
    assert integral(V.stabiliser((v, v), (v, v), 1), V) == pytest.approx(expected, rel=1e-11)


@pytest.fixture(scope="module")
def V():
    return wg.WeakSpace(irregular_box(2, 2), 2, shape=(2,))


# A stiffness in Voigt's order: xx, yy, xy.
ANISOTROPIC = [[5, 1, 0.5], [1, 4, -1], [0.5, -1, 3]]


@pytest.mark.parametrize(
    "elasticity, voigt",
    [
        (wg.Isotropic(mu=2.0, lam=3.0), [[7, 3, 0], [3, 7, 0], [0, 0, 2]]),
        (wg.Anisotropic(ANISOTROPIC), ANISOTROPIC),
    ],
)
def test_maxwell_form_a_is_the_compliance(V, elasticity, voigt):
    def constant_stress(xx, yy, xy):
        return fem.Constant(V.mesh, np.array([[xx, xy], [xy, yy]]))

    sigma = [1.0, 2.0, -3.0]
    tau = [0.5, -1.0, 4.0]
    form = wg.MaxwellForms(V, elasticity).a(constant_stress(*sigma), constant_stress(*tau))
    assert integral(form, V) == pytest.approx(tau @ np.linalg.solve(voigt, sigma), 1e-13)


def test_maxwell_forms_are_the_derivatives_of_their_lagrangian(V):
    """The form a is the compliance, b pairs stress with weak strain, and s is the stabiliser."""
    forms = wg.MaxwellForms(V, wg.Isotropic(mu=2.0, lam=3.0), weight=5.0)
    sigma = random_function(V.symmetric_gradient_space, 0)
    v0 = random_function(V.cell, 1)
    vb = random_function(V.trace, 2)
    v = (v0, vb)
    lagrangian = forms.b(sigma, v) + 0.5 * (forms.s(v, v) - forms.a(sigma, sigma))

    def assert_derivative(field, direction, expected):
        assert largest_moment(ufl.derivative(lagrangian, field, direction) - expected, V) < 1e-12

    tau = ufl.TestFunction(V.symmetric_gradient_space)
    strain = V.compute_symmetric_gradient(v)
    assert_derivative(sigma, tau, ufl.inner(strain, tau) * V.dx - forms.a(sigma, tau))

    w0 = ufl.TestFunction(V.cell)
    assert_derivative(v0, w0, forms.b(sigma, (w0, 0)) + V.stabiliser(v, (w0, 0), 5.0))

    wb = ufl.TestFunction(V.trace)
    assert_derivative(vb, wb, forms.b(sigma, (0, wb)) + V.stabiliser(v, (0, wb), 5.0))
