"""Boundary data and boundary measures, from tags, a locator or indices."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from weak_samples import irregular_box, value

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel


def left(x):
    return np.isclose(x[0], 0)


def top(x):
    return np.isclose(x[1], 1)


@pytest.fixture(scope="module", params=[dmesh.GhostMode.none, dmesh.GhostMode.shared_facet])
def V(request):
    return wg.WeakSpace(irregular_box(2, 3, ghost_mode=request.param), 2, shape=(2,))


@pytest.fixture(scope="module")
def tags(V):
    facets = [dmesh.locate_entities_boundary(V.mesh, 1, side) for side in (left, top)]
    ids, facets = np.repeat([1, 2], list(map(len, facets))), np.concatenate(facets)
    return dmesh.meshtags(V.mesh, 1, np.sort(facets), ids[facets.argsort()].astype(np.int32))


def fixed_values(V, bc):
    """The values by trace node and component. NaN marks those that are free."""
    values = fem.Function(V.trace).x.array + np.nan
    bc.set(values)
    return values.reshape(-1, 2)


def on_facets(V, locator):
    nodes, x = V.trace.dofmap.list, V.trace.tabulate_dof_coordinates()
    inside = np.zeros(len(x), dtype=bool)
    inside[nodes] = locator(x[nodes].mean(axis=1).T)[:, None]
    return inside, x


@pytest.mark.parametrize("how", ["locator", "tag", "indices", "two tags", "whole boundary"])
def test_data_lands_on_the_chosen_facets_only(V, tags, how):
    on, locator = {
        "locator": (left, left),
        "tag": ((tags, 1), left),
        "indices": (tags.find(2), top),
        "two tags": ((tags, [1, 2]), lambda x: left(x) | top(x)),
        "whole boundary": (None, lambda x: np.isclose(np.abs(x[:2] - 0.5).max(axis=0), 0.5)),
    }[how]
    values = fixed_values(V, V.dirichletbc(lambda x: [x[0] + 2 * x[1], 3], on))
    inside, x = on_facets(V, locator)
    expected = np.column_stack([x[:, 0] + 2 * x[:, 1], np.full(len(x), 3)])
    np.testing.assert_allclose(values, np.where(inside[:, None], expected, np.nan), atol=1e-13)
    length = {"two tags": 2, "whole boundary": 4}.get(how, 1)
    assert value(1 * wg.WeakSpace(V.mesh, 0).ds(on), V) == pytest.approx(length)


@pytest.mark.parametrize(
    "data, components, expected",
    [(5, 1, [np.nan, 5]), ([4], [0], [4, np.nan]), ([4, 5], (1, 0), [5, 4]), (0, None, [0, 0])],
)
def test_some_components(V, data, components, expected):
    values = fixed_values(V, V.dirichletbc(data, left, components=components))
    inside, _ = on_facets(V, left)
    np.testing.assert_allclose(values, np.where(inside[:, None], expected, np.nan), atol=1e-13)


def test_data_is_projected_and_not_interpolated(V):
    trace = fem.Function(V.trace)
    V.dirichletbc(lambda x: x[1] ** 4, left, components=0).set(trace.x.array)
    y = ufl.SpatialCoordinate(V.mesh)[1]
    assert value(trace[0] * y * V.dK, V) == pytest.approx(1 / 6, rel=1e-13)


def test_ds_counts_an_inner_facet_once(V):
    every = np.arange(V.mesh.topology.index_map(1).size_local)
    lengths = [value(1 * wg.WeakSpace(V.mesh, 0).ds(every), V), value(1 * V.dK, V)]
    assert 2 * lengths[0] - 4 == pytest.approx(lengths[1])


@pytest.mark.parametrize(
    "mistake, cause",
    [
        (lambda V, tags: V.dirichletbc(0, (tags, 9)), "no facets"),
        (lambda V, tags: V.dirichletbc(0, lambda x: x[0] > 2), "no facets"),
        (lambda V, tags: V.dirichletbc(0, lambda x: x[0]), "booleans"),
        (lambda V, tags: V.dirichletbc(0, "left"), "A region is"),
        (lambda V, tags: V.dirichletbc(0, tags), "A region is"),
        (lambda V, tags: V.dirichletbc(0, [10**6] * (V.mesh.comm.rank == 0)), "A region is"),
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
