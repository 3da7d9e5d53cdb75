"""The stabiliser against a projection done in NumPy, and the Maxwell forms."""

import itertools

from mpi4py import MPI

import basix
import numpy as np
import pytest
import ufl
from dolfinx import fem
from weak_samples import irregular_box, largest_moment, random_function, value

import wg_dolfinx as wg


def by_least_squares(V, v, w, weight):
    """Σ_K <α (Qb v0 - vb), Qb w0 - wb>_∂K, with Qb a fit of monomials on each facet."""
    geometry, dim = V.mesh.geometry, V.mesh.geometry.dim
    facets = V.trace.mesh.geometry.x[V.trace.mesh.geometry.dofmaps[0]]
    points, weights = basix.make_quadrature(V.trace.mesh.basix_cell(), 2 * V.degree + 2)
    powers = itertools.product(range(V.trace_degree + 1), repeat=dim - 1)
    basis = np.array([np.prod(points**p, axis=1) for p in powers if sum(p) <= V.trace_degree]).T
    fit = basis @ np.linalg.solve(basis.T * weights @ basis, basis.T * weights)
    total = 0
    for cell, nodes in enumerate(geometry.dofmaps[0]):
        for corners in map(np.array, itertools.combinations(geometry.x[nodes], dim)):
            facet = np.linalg.norm(facets.mean(axis=1) - corners.mean(axis=0), axis=1).argmin()
            edges = corners[1:] - corners[0]
            x = corners[0] + points @ edges
            jumps = [
                fit @ f0.eval(x, np.full(len(x), cell)) - fb.eval(x, np.full(len(x), facet))
                for f0, fb in (v, w)
            ]
            diameter = np.linalg.norm(corners[:, None] - corners, axis=2).max()
            alpha = 1 / diameter if weight is None else weight(x.T)
            scale = np.sqrt(np.linalg.det(edges @ edges.T))
            total += scale * (alpha * weights) @ (jumps[0] * jumps[1]).sum(axis=1)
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
def test_stabiliser_uses_the_exact_projection(dim, degree, trace_degree, shape, weight):
    mesh = irregular_box(dim, 2, MPI.COMM_SELF)
    V = wg.WeakSpace(mesh, degree, shape=shape, trace_degree=trace_degree)
    v, w = ((random_function(V.cell, i), random_function(V.trace, i + 1)) for i in (0, 2))
    expected = by_least_squares(V, v, w, weight)
    assert value(V.stabiliser(v, w, weight), V) == pytest.approx(expected, rel=1e-11)


def test_stabiliser_is_exact_for_a_trace_outside_the_trace_space():
    V = wg.WeakSpace(irregular_box(2, 2), 2)
    v = random_function(fem.functionspace(V.mesh, ("P", 2)), 0)
    expected = value((V.project_trace(v) - v) ** 2 * V.dK, V)
    assert value(V.stabiliser((v, v), (v, v), 1), V) == pytest.approx(expected, rel=1e-11)


@pytest.fixture(scope="module")
def V():
    return wg.WeakSpace(irregular_box(2, 2), 2, shape=(2,))


@pytest.mark.parametrize(
    "elasticity, voigt",
    [
        (wg.Isotropic(mu=2.0, lam=3.0), [[7, 3, 0], [3, 7, 0], [0, 0, 2]]),
        (wg.Anisotropic(C := [[5, 1, 0.5], [1, 4, -1], [0.5, -1, 3]]), C),
    ],
)
def test_maxwell_form_a_is_the_compliance(V, elasticity, voigt):
    sigma, tau = [1.0, 2.0, -3.0], [0.5, -1.0, 4.0]
    tensors = [fem.Constant(V.mesh, np.array([[xx, xy], [xy, yy]])) for xx, yy, xy in (sigma, tau)]
    expected = tau @ np.linalg.solve(voigt, sigma)
    assert value(wg.MaxwellForms(V, elasticity).a(*tensors), V) == pytest.approx(expected, 1e-13)


def test_maxwell_forms_are_the_derivatives_of_their_lagrangian(V):
    forms = wg.MaxwellForms(V, wg.Isotropic(mu=2.0, lam=3.0), weight=5.0)
    spaces = V.symmetric_gradient_space, V.cell, V.trace
    sigma, *v = fields = [random_function(space, i) for i, space in enumerate(spaces)]
    tau, w0, wb = map(ufl.TestFunction, spaces)
    lagrangian = forms.b(sigma, v) + 0.5 * (forms.s(v, v) - forms.a(sigma, sigma))
    expected = [
        ufl.inner(V.compute_symmetric_gradient(v), tau) * V.dx - forms.a(sigma, tau),
        *(forms.b(sigma, w) + V.stabiliser(v, w, 5.0) for w in [(w0, 0), (0, wb)]),
    ]
    for field, test, form in zip(fields, (tau, w0, wb), expected, strict=True):
        assert largest_moment(ufl.derivative(lagrangian, field, test) - form, V) < 1e-12
