"""Weak derivatives commute with the projections, and the projections are orthogonal.

A weak function is a pair: a polynomial in each cell, and a *trace* on each facet. A smooth function
becomes one by the L2 projections Q0 (`project_cell`) and Qb (`project_trace`).
"""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import GhostMode
from hypothesis import given, settings
from hypothesis import strategies as st
from weak_samples import integral, irregular_box, largest_moment, random_function

import wg_dolfinx as wg

# The strong derivative for each name in `WeakSpace`'s methods and spaces.
OPERATORS = {
    "gradient": ufl.grad,
    "symmetric_gradient": lambda v: ufl.sym(ufl.grad(v)),
    "divergence": ufl.div,
}
parallel = pytest.mark.parallel
slow = pytest.mark.slow


def check_commuting(V, name, seed):
    """The named weak derivative of (Q0 v, Qb v) is the projection of the strong one of v."""
    space = getattr(V, f"{name}_space")
    weak_moments = getattr(V, f"weak_{name}")
    compute = getattr(V, f"compute_{name}")

    # v is continuous, and of too high a degree for the projections to keep it.
    v = random_function(fem.functionspace(V.mesh, ("P", V.degree + 1, V.shape or None)), seed)
    projected = (V.project_cell(v), V.project_trace(v))
    strong = OPERATORS[name](v)

    q = ufl.TestFunction(space)
    moments = ufl.inner(strong, q) * V.dx
    assert largest_moment(weak_moments(projected, q) - moments, V) < 1e-13

    computed = compute(projected)
    assert computed.function_space == space
    assert largest_moment(ufl.inner(computed, q) * V.dx - moments, V) < 1e-13
    np.testing.assert_allclose(computed.x.array, V.project_cell(strong, space).x.array, atol=1e-10)


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize(
    "dim, degree",
    [
        pytest.param(2, 2, marks=parallel),
        (3, 2),
        pytest.param(2, 1, marks=slow),
        pytest.param(2, 4, marks=slow),
        pytest.param(3, 3, marks=slow),
    ],
)
@pytest.mark.mostly_thorough
def test_weak_derivative_of_the_projection_is_the_projected_derivative(name, dim, degree):
    check_commuting(wg.WeakSpace(irregular_box(dim, 2), degree, shape=(dim,)), name, seed=0)


@pytest.mark.parametrize("degrees", [(1, 0, 0), (1, 2, 2)])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), n=st.integers(1, 4), ghosts=st.sampled_from(GhostMode))
def test_scalar_gradients_commute_with_separate_degrees(degrees, seed, n, ghosts):
    cell, trace, gradient = degrees
    mesh = irregular_box(2, n, ghost_mode=ghosts)
    V = wg.WeakSpace(mesh, cell, trace_degree=trace, gradient_degree=gradient)
    check_commuting(V, "gradient", seed)


@parallel
@pytest.mark.parametrize("ghosts", [GhostMode.none, GhostMode.shared_facet])
def test_projections_leave_an_orthogonal_remainder(ghosts):
    V = wg.WeakSpace(irregular_box(2, 3, ghost_mode=ghosts), 2, shape=(2,))
    # It jumps, so Qb has to take the mean of both sides.
    v = random_function(fem.functionspace(V.mesh, ("DG", 3, (2,))), 1)

    in_cells = (V.project_cell(v), V.cell, V.dx)
    on_facets = (V.project_trace(v), V.trace, V.dK)
    for projection, space, measure in in_cells, on_facets:
        remainder = ufl.inner(projection - v, ufl.TestFunction(space)) * measure
        assert largest_moment(remainder, V) < 1e-14

        # The ghosts must have their owners' values already.
        ghosted = projection.x.array.copy()
        projection.x.scatter_forward()
        np.testing.assert_allclose(ghosted, projection.x.array, atol=1e-13)


@parallel
def test_weak_divergence_sums_to_the_flux_through_the_boundary():
    V = wg.WeakSpace(irregular_box(2, 3), 2, shape=(2,))
    v0 = random_function(V.cell, 2)
    vb = random_function(V.trace, 3)
    flux = integral(ufl.dot(vb, ufl.FacetNormal(V.mesh)) * V.ds(), V)
    assert integral(V.compute_divergence((v0, vb)) * V.dx, V) == pytest.approx(flux, abs=1e-13)


def test_zero_has_zero_derivatives_and_projections():
    V = wg.WeakSpace(irregular_box(2, 1), 1, shape=(2,))
    for function in V.compute_divergence((0, 0)), V.project_cell(0), V.project_trace([0, 0]):
        assert len(function.x.array) > 0
        assert not function.x.array.any()


@parallel
def test_l2_norm_against_a_closed_form():
    mesh = irregular_box(2, 3)
    x = ufl.SpatialCoordinate(mesh)
    assert wg.l2_norm(x, mesh) == pytest.approx(np.sqrt(2 / 3), rel=1e-14)
    assert wg.l2_norm(ufl.exp(x[0]), mesh, 14) == pytest.approx(np.sqrt(np.expm1(2) / 2), rel=1e-13)
    assert wg.l2_norm(x - x, mesh) == 0
    assert wg.l2_norm(ufl.zero(2), mesh) == 0
