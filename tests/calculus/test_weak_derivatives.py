"""Weak derivatives commute with the projections, and the projections are orthogonal."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import GhostMode
from hypothesis import given, settings
from hypothesis import strategies as st
from weak_samples import irregular_box, largest_moment, random_function, value

import wg_dolfinx as wg

OPERATORS = {
    "gradient": ufl.grad,
    "symmetric_gradient": lambda v: ufl.sym(ufl.grad(v)),
    "divergence": ufl.div,
}
parallel, slow = pytest.mark.parallel, pytest.mark.slow


def check_commuting(V, name, seed):
    v = random_function(fem.functionspace(V.mesh, ("P", V.degree + 1, V.shape or None)), seed)
    projected, strong = (V.project_cell(v), V.project_trace(v)), OPERATORS[name](v)
    space = getattr(V, f"{name}_space")
    q = ufl.TestFunction(space)
    moments = ufl.inner(strong, q) * V.dx
    assert largest_moment(getattr(V, f"weak_{name}")(projected, q) - moments, V) < 1e-13

    computed = getattr(V, f"compute_{name}")(projected)
    assert computed.function_space == space
    assert largest_moment(ufl.inner(computed, q) * V.dx - moments, V) < 1e-13
    np.testing.assert_allclose(computed.x.array, V.project_cell(strong, space).x.array, atol=1e-10)


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize(
    "dim, degree",
    [
        pytest.param(2, 2, marks=parallel),
        (3, 2),
        *(pytest.param(*case, marks=slow) for case in [(2, 1), (2, 4), (3, 3)]),
    ],
)
def test_weak_derivative_of_the_projection_is_the_projected_derivative(name, dim, degree):
    check_commuting(wg.WeakSpace(irregular_box(dim, 2), degree, shape=(dim,)), name, seed=0)


@pytest.mark.parametrize("degrees", [(1, 0, 0), (1, 2, 2)])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), n=st.integers(1, 4), ghosts=st.sampled_from(GhostMode))
def test_scalar_gradients_commute_with_separate_degrees(degrees, seed, n, ghosts):
    mesh, (cell, trace, gradient) = irregular_box(2, n, ghost_mode=ghosts), degrees
    V = wg.WeakSpace(mesh, cell, trace_degree=trace, gradient_degree=gradient)
    check_commuting(V, "gradient", seed)


@parallel
@pytest.mark.parametrize("ghosts", [GhostMode.none, GhostMode.shared_facet])
def test_projections_leave_an_orthogonal_remainder(ghosts):
    V = wg.WeakSpace(irregular_box(2, 3, ghost_mode=ghosts), 2, shape=(2,))
    # It jumps, so Qb has to take the mean of both sides.
    v = random_function(fem.functionspace(V.mesh, ("DG", 3, (2,))), 1)
    parts = (V.project_cell(v), V.cell, V.dx), (V.project_trace(v), V.trace, V.dK)
    for projection, space, measure in parts:
        remainder = ufl.inner(projection - v, ufl.TestFunction(space)) * measure
        assert largest_moment(remainder, V) < 1e-14
        ghosted = projection.x.array.copy()
        projection.x.scatter_forward()
        np.testing.assert_allclose(ghosted, projection.x.array, atol=1e-13)


@parallel
def test_weak_divergence_sums_to_the_flux_through_the_boundary():
    V = wg.WeakSpace(irregular_box(2, 3), 2, shape=(2,))
    v = random_function(V.cell, 2), random_function(V.trace, 3)
    flux = value(ufl.dot(v[1], ufl.FacetNormal(V.mesh)) * V.ds(), V)
    assert value(V.compute_divergence(v) * V.dx, V) == pytest.approx(flux, abs=1e-13)


def test_zero_has_zero_derivatives_and_projections():
    V = wg.WeakSpace(irregular_box(2, 1), 1, shape=(2,))
    for function in V.compute_divergence((0, 0)), V.project_cell(0), V.project_trace([0, 0]):
        assert len(function.x.array) and not function.x.array.any()


@parallel
def test_l2_norm_against_a_closed_form():
    mesh = irregular_box(2, 3)
    x = ufl.SpatialCoordinate(mesh)
    assert wg.l2_norm(x, mesh) == pytest.approx(np.sqrt(2 / 3), rel=1e-14)
    assert wg.l2_norm(ufl.exp(x[0]), mesh, 14) == pytest.approx(np.sqrt(np.expm1(2) / 2), rel=1e-13)
    assert wg.l2_norm(x - x, mesh) == wg.l2_norm(ufl.zero(2), mesh) == 0
