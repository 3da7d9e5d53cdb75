"""Boundary data and boundary measures, from tags, a locator or indices.

V is a weak space of vectors on the unit square. Its conditions fix the *trace*, which is the
unknown on the facets. `V.dK` covers the boundary of every cell, and `V.ds` some facets once each.
"""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from weak_samples import integral, irregular_box

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel


def left(x):
    return np.isclose(x[0], 0)


def top(x):
    return np.isclose(x[1], 1)


def left_or_top(x):
    return left(x) | top(x)


def any_side(x):
    return np.isclose(np.abs(x[:2] - 0.5).max(axis=0), 0.5)


@pytest.fixture(scope="module", params=[dmesh.GhostMode.none, dmesh.GhostMode.shared_facet])
def V(request):
    return wg.WeakSpace(irregular_box(2, 3, ghost_mode=request.param), 2, shape=(2,))


@pytest.fixture(scope="module")
def tags(V):
    """The tag 1 on the left side, and 2 on the top."""
    on_left = dmesh.locate_entities_boundary(V.mesh, 1, left)
    on_top = dmesh.locate_entities_boundary(V.mesh, 1, top)
    facets = np.union1d(on_left, on_top)
    values = np.where(np.isin(facets, on_left), 1, 2).astype(np.int32)
    return dmesh.meshtags(V.mesh, 1, facets, values)


def fixed_values(V, bc):
    """The values by trace node and component. NaN marks those that are free."""
    values = np.full_like(fem.Function(V.trace).x.array, np.nan)
    bc.set(values)
    return values.reshape(-1, 2)


def nodes_on(V, locator):
    """Which nodes of the trace belong to a facet at whose midpoint a locator holds."""
    nodes_by_facet = V.trace.dofmap.list
    positions = V.trace.tabulate_dof_coordinates()
    midpoints = positions[nodes_by_facet].mean(axis=1)

    chosen = np.zeros(len(positions), dtype=bool)
    chosen[nodes_by_facet[locator(midpoints.T)]] = True
    return chosen


def assert_fixed_only_on(V, locator, bc, expected):
    """A condition has the expected values on the located facets, and leaves the others free."""
    expected_or_free = np.where(nodes_on(V, locator)[:, None], expected, np.nan)
    np.testing.assert_allclose(fixed_values(V, bc), expected_or_free, atol=1e-13)


def length_of(V, facets):
    """The length of some facets, by the measure of a fresh weak space on the same mesh."""
    return integral(1 * wg.WeakSpace(V.mesh, 0).ds(facets), V)


@pytest.mark.parametrize("how", ["locator", "tag", "indices", "two tags", "whole boundary"])
def test_data_lands_on_the_chosen_facets_only(V, tags, how):
    cases = {
        "locator": (left, left, 1),
        "tag": ((tags, 1), left, 1),
        "indices": (tags.find(2), top, 1),
        "two tags": ((tags, [1, 2]), left_or_top, 2),
        "whole boundary": (None, any_side, 4),
    }
    on, expected_place, expected_length = cases[how]

    bc = V.dirichletbc(lambda x: [x[0] + 2 * x[1], 3], on)

    x, y, _ = V.trace.tabulate_dof_coordinates().T
    expected = np.column_stack([x + 2 * y, np.full(len(x), 3)])
    assert_fixed_only_on(V, expected_place, bc, expected)
    assert length_of(V, on) == pytest.approx(expected_length)


@pytest.mark.parametrize(
    "data, components, expected",
    [(5, 1, [np.nan, 5]), ([4], [0], [4, np.nan]), ([4, 5], (1, 0), [5, 4]), (0, None, [0, 0])],
)
def test_some_components(V, data, components, expected):
    bc = V.dirichletbc(data, left, components=components)
    assert_fixed_only_on(V, left, bc, expected)


def test_data_is_projected_and_not_interpolated(V):
    trace = fem.Function(V.trace)
    V.dirichletbc(lambda x: x[1] ** 4, left, components=0).set(trace.x.array)

    # Only the projection of y⁴ has the same moment against y, which is the integral of y⁵.
    y = ufl.SpatialCoordinate(V.mesh)[1]
    assert integral(trace[0] * y * V.dK, V) == pytest.approx(1 / 6, rel=1e-13)


def test_ds_counts_an_inner_facet_once(V):
    every_facet = np.arange(V.mesh.topology.index_map(1).size_local)
    counted_once = length_of(V, every_facet)

    # dK counts each facet twice, except those on the boundary, whose length is 4.
    assert 2 * counted_once - 4 == pytest.approx(integral(1 * V.dK, V))


@pytest.mark.parametrize(
    "mistake, cause",
    [
        (lambda V, tags: V.dirichletbc(0, (tags, 9)), "no facets"),
        (lambda V, tags: V.dirichletbc(0, lambda x: x[0] > 2), "no facets"),
        (lambda V, tags: V.dirichletbc(0, lambda x: x[0]), "booleans"),
        (lambda V, tags: V.dirichletbc(0, "left"), "A region is"),
        (lambda V, tags: V.dirichletbc(0, tags), "A region is"),
        (lambda V, tags: V.dirichletbc(0, [10**6] if V.mesh.comm.rank == 0 else []), "A region is"),
        (lambda V, tags: wg.WeakSpace(irregular_box(2, 2), 1).ds((tags, 1)), "this mesh"),
        (lambda V, tags: V.dirichletbc([1, 2, 3]), r"shape \(3,\)"),
        (lambda V, tags: V.dirichletbc(np.inf), "finite"),
        (lambda V, tags: V.dirichletbc(lambda x: ufl.ln(x[1] - 0.1), left), "not finite"),
        (lambda V, tags: V.dirichletbc(0, components=2), "components"),
        (lambda V, tags: V.dirichletbc(0, components=[0, 0]), "components"),
        (lambda V, tags: V.dirichletbc(0, components="x"), "components"),
        (lambda V, tags: V.dirichletbc(0, components=0.5), "components"),
    ],
)
def test_mistakes_are_named_on_every_rank(V, tags, mistake, cause):
    with pytest.raises(wg.InputError, match=cause):
        mistake(V, tags)
