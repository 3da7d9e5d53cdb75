"""Locators that end within facets or cells."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
from bodies import circle, mapped, ring, rollers, side, unit_box, unstructured

import wg_dolfinx as wg

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")
ELASTICITY = wg.Isotropic(E=200, nu=0.25)
SOLID = wg.Elastic(ELASTICITY)
TOP = side(1, 1)


def carried(mesh, dim, load):
    """The force along y with which rollers carry a load."""
    return wg.ViscoelasticProblem(mesh, SOLID, [*rollers(dim), load]).reaction(None)[1]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("seed", "width", "shaken"),
    [(0, 0.55, True), (1, 0.02, True), (2, 0.55, False), (3, 0.02, False)],
)
def test_a_strip_has_its_true_force_and_moment(seed, width, shaken):
    low = np.random.default_rng(seed).uniform(0, 0.4)
    mesh = unstructured(2, 3) if shaken else wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], [3, 3])
    roller = wg.Displacement(wg.Point([1, 0]), y=0)
    strip = wg.Pressure(lambda x: TOP(x) & (x[0] > low) & (x[0] < low + width), 1)
    conditions = [wg.Displacement(wg.Point([0, 0]), 0), roller, strip]
    problem = wg.ViscoelasticProblem(mesh, SOLID, conditions)

    assert problem.reaction(None)[1] == pytest.approx(width, rel=1e-4)
    assert problem.reaction(roller.on)[1] == pytest.approx(width * (low + width / 2), rel=1e-4)
    assert problem.overview().loads[0].size == pytest.approx(width, rel=1e-4)


@pytest.mark.parametrize("size", [0.4, 0.05])
def test_a_disc_has_its_true_area(size):
    def disc(x):
        return TOP(x) & (np.hypot(x[0] - 0.45, x[2] - 0.57) < size)

    mesh = unit_box(3, 2)
    assert carried(mesh, 3, wg.Pressure(disc, 1)) == pytest.approx(np.pi * size**2, rel=1e-3)
    assert carried(mesh, 3, wg.Force(disc, [0, -7, 0])) == pytest.approx(7, rel=1e-4)


def test_a_body_force_has_its_true_volume():
    weight = wg.BodyForce([0, -1], region=lambda x: np.hypot(x[0] - 0.4, x[1] - 0.5) < 0.3)
    assert carried(unstructured(2, 3), 2, weight) == pytest.approx(0.09 * np.pi, rel=1e-3)


@pytest.mark.parametrize("top", [TOP, lambda x: np.isclose(x[1], 1), lambda x: x[1] > 1 - 1e-4])
def test_the_tolerance_of_a_locator_adds_nothing(top):
    assert carried(unit_box(2, 20), 2, wg.Pressure(top, 1)) == pytest.approx(1, rel=1e-10)


@pytest.mark.parametrize(("edge", "outcome", "force"), [(0.99, "left out", 1), (0.9, "too", 1.2)])
def test_a_locator_that_reaches_round_a_corner_is_reported(edge, outcome, force):
    loads = [wg.Displacement(side(1, 0), 0), wg.Traction(lambda x: x[1] > edge, [0, -1])]
    with pytest.warns(wg.AccuracyWarning, match=f"round a corner.*partly.*{outcome}"):
        problem = wg.ViscoelasticProblem(unit_box(2, 2), SOLID, loads)
    assert problem.reaction(None)[1] == pytest.approx(force, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize(("kind", "value"), [(wg.Displacement, 0), (wg.Spring, 1)])
def test_a_support_that_ends_within_a_facet_is_reported(kind, value):
    def footing(end):
        return kind(lambda x: side(1, 0)(x) & (x[0] <= end), value)

    wg.ViscoelasticProblem(unit_box(2, 4), SOLID, footing(0.505))
    with pytest.warns(wg.AccuracyWarning, match=r"partly.* from about 0\.7 to 0\.5"):
        wg.ViscoelasticProblem(unit_box(2, 4), SOLID, footing(0.7))


@pytest.mark.parallel
def test_a_region_that_ends_within_cells_is_reported():
    def layers(depth):
        lower = wg.Elastic(ELASTICITY, region=lambda x: x[1] < depth)
        return [lower, wg.Elastic(ELASTICITY, region=lambda x: x[1] >= depth)]

    wg.ViscoelasticProblem(unit_box(2, 4), layers(0.75), rollers(2))
    with pytest.warns(wg.AccuracyWarning, match="cells only partly"):
        wg.ViscoelasticProblem(unit_box(2, 4), layers(0.81), rollers(2))


def radius(x):
    return np.hypot(x[0], x[1])


def on_a_ring(locator, count=18):
    """A ring with `count` facets round it, clamped at r = 1, under a pressure on a place."""
    conditions = [wg.Displacement(circle(1), 0), wg.Pressure(locator, 1)]
    return wg.ViscoelasticProblem(ring(count), SOLID, conditions)


@pytest.mark.parallel
@pytest.mark.parametrize("count", [18, 200])
@pytest.mark.parametrize("rim", [circle(2), lambda x: radius(x) > 1.999, lambda x: radius(x) > 1.5])
def test_a_curve_keeps_the_facets_that_stray_from_it(rim, count):
    problem = on_a_ring(rim, count)
    assert problem.overview().loads[0].size == pytest.approx(4 * np.pi, rel=0.01)
    assert problem.reaction(None) == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize("turn", [0.2, 1.5, 3.5])
@pytest.mark.parametrize("rim", [circle(2), lambda x: radius(x) > 1.99])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_sector_keeps_every_facet_however_coarse_it_is(dim, rim, turn):
    def bend(x):
        return [(1 + x[0]) * np.cos(turn * x[1]), (1 + x[0]) * np.sin(turn * x[1]), *x[2:]]

    conditions = [wg.Displacement(circle(1), 0), wg.Pressure(rim, 1)]
    with warnings.catch_warnings(action="ignore"):  # The looser test reaches round the corners.
        problem = wg.ViscoelasticProblem(mapped(unit_box(dim, 3), bend), SOLID, conditions)

    # The rim is three chords at r = 2. The looser test may add a strip along each of its edges.
    chords = 3 * 4 * np.sin(turn / 6)
    edges = 2 if dim == 2 else 2 + 2 * chords
    strips = 0.0101 * edges
    assert chords * (1 - 1e-12) < problem.overview().loads[0].size < chords + strips


def test_a_facet_is_not_loaded_for_straying_from_its_curve():
    conditions = [wg.Displacement(circle(2), 0), wg.Pressure(lambda x: radius(x) < 1.98, 1)]
    problem = wg.ViscoelasticProblem(ring(18), SOLID, conditions)
    assert problem.overview().loads[0].size == pytest.approx(2 * np.pi, rel=0.01)


@pytest.mark.parallel
@pytest.mark.parametrize("width", [0.05, 0.5, 2])
def test_a_strip_on_a_curve_has_its_true_width(width):
    problem = on_a_ring(lambda x: (radius(x) > 1.5) & (x[1] > 0) & (abs(x[0]) < width / 2))
    assert problem.reaction(None)[1] == pytest.approx(width, rel=1e-4)


@pytest.mark.parallel
def test_a_tight_locator_that_ends_on_a_curve_is_reported():
    with pytest.warns(wg.AccuracyWarning, match="facets of a curve only partly"):
        on_a_ring(lambda x: circle(2)(x) & (x[1] > 0.3))
