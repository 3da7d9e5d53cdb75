"""Loads far narrower than a cell have their exact force and moment, wherever they stand."""

import math
from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import side, unstructured
from dolfinx import fem
from scipy.integrate import trapezoid

import wg_dolfinx as wg
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.expressions.lookup import indicator
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.geometry.axisymmetry import Axisymmetric
from wg_dolfinx.viscoelastic.loads.loading import Loading

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")]
COMM = MPI.COMM_WORLD
# The body's dimension, and the role. A traction is on the top, which has one dimension less.
PLACES = [(2, "traction"), (3, "traction"), (2, "body"), (3, "body")]


@cache
def space_in(dim, polytopes=False):
    mesh = (
        wg.box_mesh(COMM, [[0] * dim, [1] * dim], [2] * dim) if polytopes else unstructured(dim, 3)
    )
    return wg.WeakSpace(mesh, 2, shape=(dim,))


def loaded(space, role, value, where=None, radial=False):
    """The action and the loading of a value, by default on the top or on all cells."""
    mesh, skeleton = space.mesh, space._skeleton
    dim, t = mesh.geometry.dim, fem.Constant(mesh, 0.0)
    if where is None:
        where = skeleton.cells_in(None) if role == "body" else skeleton.facets_in(side(dim - 1, 1))
    field = value(ufl.SpatialCoordinate(mesh), t)
    action = Action("It", role, where, field, None, None, on_cells=role == "body")
    mapping = skeleton.mapping.weighted(Axisymmetric.weight) if radial else skeleton.mapping
    return action, Loading(space, mapping, [action], t)


def force_and_centre(space, role, scalar, time=0.0, **options):
    """From the moments, since 1 and x are sums of basis functions."""
    dim = space.shape[0]
    _, loading = loaded(space, role, lambda x, t: scalar(x, t) * ufl.unit_vector(0, dim), **options)
    if role == "body":
        nodes = space.cell.tabulate_dof_coordinates()
    else:
        nodes = space.trace.tabulate_dof_coordinates()[space.trace.dofmap.list.ravel()]
    moments = loading.vector(role, loading.sample(time), dim * len(nodes))[::dim]
    force = COMM.allreduce(moments.sum())
    return force, COMM.allreduce(moments @ nodes)[: dim - (role != "body")] / force


def random_spot(seed, dim, role):
    rng, m = np.random.default_rng(seed), dim - (role != "body")
    centre, width = rng.uniform(0.25, 0.75, m), 10 ** rng.uniform(-4, -1.5)
    return centre, width, lambda x: sum((x[i] - float(c)) ** 2 for i, c in enumerate(centre))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("dim", "role"), PLACES)
def test_a_random_bump(dim, role, seed):
    centre, width, square = random_spot(seed, dim, role)
    space = space_in(dim, polytopes=bool(seed))
    force, at = force_and_centre(space, role, lambda x, t: 1e-9 + ufl.exp(-square(x) / width**2))
    exact = (math.sqrt(math.pi) * width) ** len(centre)
    assert force == pytest.approx(exact + 1e-9, rel=1e-6, abs=0)
    assert at * force == pytest.approx(centre * exact + 0.5e-9, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(2, 4))
@pytest.mark.parametrize(("dim", "role"), PLACES)
def test_a_random_ball(dim, role, seed):
    centre, radius, square = random_spot(seed, dim, role)
    m = len(centre)
    force, at = force_and_centre(
        space_in(dim), role, lambda x, t: ufl.conditional(square(x) < radius**2, 1, 0)
    )
    exact = (math.sqrt(math.pi) * radius) ** m / math.gamma(m / 2 + 1)
    assert force == pytest.approx(exact, rel=[1e-6, 1e-5, 3e-4][m - 1], abs=0)
    assert at == pytest.approx(centre, abs=1e-3 * radius)


@pytest.mark.parametrize(("dim", "role"), PLACES)
def test_a_turned_box_with_a_ridge_is_exact(dim, role):
    centre, width, _ = random_spot(4, dim, role)
    m = len(centre)
    axes = np.linalg.qr(np.random.default_rng(4).normal(size=(m, m)))[0].tolist()

    def ridge(x, t):
        along = [abs(sum(a[i] * (x[i] - float(centre[i])) for i in range(m))) for a in axes]
        inside = math.prod(ufl.conditional(distance < width, 1, 0) for distance in along[1:])
        return inside * ufl.max_value(0, 1 - along[0] / width)

    force, at = force_and_centre(space_in(dim), role, ridge)
    assert force == pytest.approx((2 * width) ** m / 2, rel=1e-9, abs=0)
    assert at == pytest.approx(centre, abs=1e-9)


@pytest.mark.parametrize(
    ("dim", "exact", "rel"), [(2, math.pi / 2, 1e-7), (3, 2 * math.pi / 3, 1e-5)]
)
def test_hertz_pressure_is_undefined_outside_its_contact(dim, exact, rel):
    _, radius, square = random_spot(5, dim, "traction")

    def hertz(x, t):
        return ufl.conditional(square(x) < radius**2, ufl.sqrt(1 - square(x) / radius**2), 0)

    force, _ = force_and_centre(space_in(dim), "traction", hertz)
    assert force == pytest.approx(exact * radius ** (dim - 1), rel=rel, abs=0)


@pytest.mark.parametrize(("dim", "role"), PLACES)
def test_a_locator_has_its_true_extent(dim, role):
    space, m = space_in(dim), dim - (role != "body")
    box = indicator(lambda p: (np.abs(p[:m] - 0.43) < 0.21).all(axis=0), space.mesh)
    force, at = force_and_centre(space, role, lambda x, t: box)
    assert force == pytest.approx(0.42**m, rel=[1e-9, 1e-5, 3e-3][m - 1])
    assert at == pytest.approx([0.43] * m, abs=1e-3)


def test_a_narrow_load_that_moves():
    def strip(x, t):
        return ufl.conditional(abs(x[0] - t) < 1e-3, ufl.exp(t), 0)

    force, at = force_and_centre(space_in(3), "traction", strip, time=0.4)
    assert (force, *at) == pytest.approx((2e-3 * math.exp(0.4), 0.4, 0.5), rel=1e-9)


def test_a_function_of_a_function():
    space = space_in(2)
    T = fem.Function(fem.functionspace(space.mesh, ("P", 1)))
    T.interpolate(lambda p: p[0] + p[1])
    force, _ = force_and_centre(space, "body", lambda x, t: ufl.exp(-(((T - 0.5) / 0.02) ** 2)))
    assert force == pytest.approx(0.5 * 0.02 * math.sqrt(math.pi), rel=1e-6)


@pytest.mark.parametrize(("dim", "role"), PLACES)
def test_a_rough_grid_in_time_is_exact_and_predictable(dim, role):
    rng, m = np.random.default_rng(6), dim - (role != "body")
    axes = {a: np.sort([0, 1, *rng.random(30 // m**2)]) for a in "xyz"[:m]} | {
        "t": np.arange(200.0)
    }
    values = rng.random([len(line) for line in axes.values()])
    grid, totals = wg.Grid(axes, values), values
    for line in list(axes.values())[:m]:
        totals = trapezoid(totals, line, axis=0)
    action, loading = loaded(space_in(dim), role, lambda x, t: ufl.as_vector([grid(x, t)] * dim))
    assert loading.predictable and loading.breaks.next_stop(17.5, 100) == 18
    for time in (0, 17.3, 199):
        exact = np.interp(time, axes["t"], totals)
        assert loading.resultant(action, time)[1] == pytest.approx([exact] * dim, rel=1e-9)
    with pytest.raises(wg.InputError, match=r"It: The grid does not cover the point t = 200"):
        loading.sample(200)


def test_slices_of_one_pattern_are_one_term_and_a_number_holds_outside():
    values = np.outer([1, 3, 1], [0, 1, -2, 0.3]) + 5
    grid = wg.Grid({"x": [0.2, 0.4, 0.7], "t": [1, 2, 3, 4]}, values, outside=5)
    action, loading = loaded(space_in(2), "body", lambda x, t: grid(x, t / 10))
    assert len(loading.terms) == 2 and loading.predictable
    forces = [loading.resultant(action, time)[1][0] for time in (0, 25, 40, 41)]
    assert forces == pytest.approx([5, 4.5, 5.3, 5], rel=1e-6)


def test_a_grid_must_cover_its_place():
    grid = wg.Grid({"x": [0, 0.99]}, [1, 2], name="ice")
    with pytest.raises(wg.InputError, match=r"It: The grid 'ice' does not cover .* x = 0\.99"):
        loaded(space_in(2), "traction", lambda x, t: grid(x) * x)


@pytest.mark.parametrize("radial", [False, True])
@pytest.mark.parametrize("role", ["displacement", "slip"])
def test_a_motion_is_projected_on_every_local_facet(role, radial):
    space = space_in(2)
    vertices = cell_vertices(space._skeleton.submesh)
    everywhere = np.ones(len(vertices), dtype=bool)
    _, loading = loaded(space, role, lambda x, t: x + ufl.perp(x), everywhere, radial=radial)
    found = loading.vector(role, loading.sample(0), vertices.size).reshape(vertices.shape)
    exact = vertices + vertices[..., ::-1] * [-1, 1]
    exact[(vertices[..., 0] < 1e-12).all(axis=1) & radial] = 0
    assert found == pytest.approx(exact, abs=1e-12)


def test_a_narrow_motion_keeps_its_mean():
    action, loading = loaded(
        space_in(2), "velocity", lambda x, t: ufl.conditional(abs(x[0] - 0.6) < 0.01, x, 0 * x)
    )
    assert loading.resultant(action, 0)[1] == pytest.approx([0.012, 0.02])


def test_a_scalar_about_an_axis():
    space = space_in(2)
    action, loading = loaded(space, "body", lambda x, t: x[1], radial=True)
    volume, total = loading.resultant(action, 0)
    assert (volume, *total) == pytest.approx((math.pi, math.pi / 2))
    x, y, _ = space.cell_space(2).tabulate_dof_coordinates().T
    moments = loading.vector("body", loading.sample(0), len(x))
    assert COMM.allreduce(moments @ (x * y)) == pytest.approx(2 * math.pi / 9)


def test_what_cannot_be_integrated_warns():
    with pytest.warns(wg.AccuracyWarning, match="It is singular"):
        loaded(space_in(2), "traction", lambda x, t: x / abs(x[0] - 0.4))


def test_a_gradient_takes_a_form_which_warns_of_narrow_parts():
    space = space_in(2)
    T = fem.Function(fem.functionspace(space.mesh, ("P", 1)))
    T.interpolate(lambda p: 3 * p[0])

    def load(rate):
        rate = fem.Constant(space.mesh, rate)
        return loaded(
            space, "body", lambda x, t: ufl.exp(rate * x[1] * (1 + t) + rate * x[0]) * ufl.grad(T)
        )

    action, loading = load(0.5)
    exact = 6 * math.expm1(0.5) * math.expm1(1)
    assert loading.resultant(action, 1)[1] == pytest.approx([exact, 0], abs=1e-6)
    with pytest.warns(wg.AccuracyWarning, match="fixed rule"):
        load(-100.0)


@pytest.mark.parametrize("seed", range(3))
def test_the_reactions_balance_a_random_bump(seed):
    _, width, square = random_spot(seed, 2, "traction")
    base = wg.Displacement(side(1, 0), 0)
    bump = wg.Pressure(side(1, 1), lambda x, t: ufl.exp(-square(x) / width**2))
    material = wg.Elastic(wg.Isotropic(mu=1, lam=1))
    problem = wg.ViscoelasticProblem(unstructured(2, 3), material, [base, bump])
    exact = math.sqrt(math.pi) * width
    assert problem.reaction(side(1, 0)) == pytest.approx([0, exact], abs=1e-7 * exact)


@pytest.mark.parametrize(
    ("dim", "role", "load", "exact", "rel"),
    [
        (3, "traction", lambda x, r: ufl.And(r > 0.3, r < 0.3001), math.pi * 0.6001e-4, 1e-3),
        (3, "traction", lambda x, r: (x[0] - 0.4) ** 2 < 1e-4, 0.02, 1e-5),
        (2, "traction", lambda x, r: ufl.sin(200 * math.pi * x[0]) > 0.5, 1 / 3, 1e-7),
    ],
    ids=["thin ring", "long strip", "comb"],
)
def test_long_or_many_fronts(dim, role, load, exact, rel):
    def value(x, t):
        return ufl.conditional(load(x, ufl.sqrt((x[0] - 0.41) ** 2 + (x[1] - 0.52) ** 2)), 1, 0)

    assert force_and_centre(space_in(dim), role, value)[0] == pytest.approx(exact, rel=rel)


def test_a_polynomial_that_peaks_within_a_facet():
    force, _ = force_and_centre(space_in(2), "traction", lambda x, t: (x[0] ** 6) ** 4)
    assert force == pytest.approx(1 / 25, rel=1e-12)
