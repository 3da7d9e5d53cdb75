"""Gravity must count once: the body's weight is no load, and what swells gains none."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import ring, side, unit_box, unstructured

import wg_dolfinx as wg

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")

ROCK = wg.Isotropic(mu=100, nu=0.5)
WALLS = [wg.Displacement(side(0, 0), x=0), wg.Displacement(side(0, 1), x=0)]


def upper(x):
    return x[1] > 0.5


def warnings_of(mesh, materials, conditions, end=1, **options):
    """The texts of the warnings that a look at the input gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with wg.ViscoelasticProblem(mesh, materials, conditions, **options) as problem:
            problem.check_loads([0, end / 2, end])
    return [str(warning.message) for warning in caught]


def layered_pressure(x):
    """That of the density 2 on the density 3, under a gravity of 1."""
    return ufl.conditional(x[1] > 0.5, 2 * (1 - x[1]), 1 + 3 * (0.5 - x[1]))


def lithostatic(x):
    return -layered_pressure(x) * ufl.Identity(3)


TECTONIC = ufl.as_matrix([[-50, 20, 0], [20, 0, 0], [0, 0, 0]])
WEIGHT = wg.BodyForce(lambda x, t: [0, ufl.conditional(x[1] > 0.5, -2, -3)])

# The loads, the initial stress, and the words of the warning that is due.
LAYERED = {
    "weight": ([WEIGHT], None, "sinks"),
    "mean weight": ([wg.BodyForce([0, -2])], None, "sinks"),
    "weight of a layer": ([wg.BodyForce([0, -2], region=upper)], None, "sinks"),
    "weight within cells": ([wg.BodyForce([0, -2], region=lambda x: x[1] > 0.8)], None, "sinks"),
    "weight in halves": ([wg.BodyForce([0, -1.2]), wg.BodyForce([0, -1.2])], None, "sinks"),
    "ramped weight": ([wg.BodyForce(lambda x, t: [0, -2.5 * t])], None, "sinks"),
    "weight and tectonics": ([WEIGHT], TECTONIC, "sinks"),
    "stress": ([], lithostatic, "lithostatic"),
    "stress and tectonics": ([], lambda x: lithostatic(x) + TECTONIC, "lithostatic"),
    "stress of the wrong sign": ([], lambda x: -lithostatic(x), "lithostatic"),
    "stress and half its weight": (
        [wg.BodyForce([0, -2], region=upper)],
        lithostatic,
        "lithostatic",
    ),
    "balance": ([WEIGHT], lithostatic, None),
    "balance and anomaly": ([WEIGHT, wg.BodyForce([0, -0.4], region=upper)], lithostatic, None),
    "anomaly": ([wg.BodyForce([0, -0.6], region=upper)], None, None),
    "cavity": ([wg.BodyForce([0, 2], region=upper)], None, None),
    "push": ([wg.BodyForce([2.5, 0])], None, None),
    "uniform stress": ([], -30 * ufl.Identity(3), None),
    "tectonics by depth": ([], lambda x: ufl.diag(ufl.as_vector([3 * x[1], 0, 0])), None),
}


@pytest.mark.parametrize("case", LAYERED)
def test_gravity_that_counts_twice_is_reported_once(case):
    loads, stress, words = LAYERED[case]
    layers = [
        wg.Elastic(ROCK, density=2, region=upper),
        wg.Elastic(ROCK, density=3, region=lambda x: x[1] < 0.5),
    ]
    conditions = [*WALLS, wg.Displacement(side(1, 0), 0), wg.Buoyancy([0, -1]), *loads]
    texts = warnings_of(unit_box(2, 2), layers, conditions, initial_stress=stress)
    assert [words in text and "twice" in text for text in texts] == ([True] if words else [])


def column():
    return unit_box(3, 1), [wg.Displacement(side(2, 0), 0)], lambda x: ufl.as_vector([0, 0, -1]), {}


def cylinder():
    supports = [wg.Displacement(side(1, 0), 0)]
    return unit_box(2, 2), supports, lambda x: ufl.as_vector([0, -1]), {"plane": "axisymmetric"}


def polygons():
    mesh = wg.voronoi_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 5)
    return mesh, [wg.Displacement(side(1, 0), 0)], lambda x: ufl.as_vector([0, -1]), {}


def planet():
    supports = [wg.Displacement(lambda x: np.hypot(x[0], x[1]) < 1.01, 0)]
    return ring(12), supports, lambda x: -x / ufl.sqrt(ufl.dot(x, x)), {}


@pytest.mark.parallel
@pytest.mark.mostly_thorough
@pytest.mark.parametrize("body", [planet, column, cylinder, polygons])
def test_a_weight_or_its_stress_is_reported_in_any_geometry_but_not_both(body):
    mesh, supports, gravity, options = body()
    rock = wg.Elastic(ROCK, density=2)
    weight = wg.BodyForce(lambda x, t: 2 * gravity(x))

    def stress(x):
        height = -ufl.dot(gravity(x), x)
        return 2 * height * ufl.Identity(3)

    def count(loads, initial):
        conditions = [*supports, wg.Buoyancy(gravity), *loads]
        return len(warnings_of(mesh, rock, conditions, initial_stress=initial, **options))

    assert [count([weight], None), count([], stress), count([weight], stress)] == [1, 1, 0]


def test_a_stress_that_only_curvature_balances_is_no_weight():
    """In a body of revolution, σrz = r and σzz = -2 z are in balance."""

    def stress(x):
        return ufl.as_matrix([[0, x[0], 0], [x[0], -2 * x[1], 0], [0, 0, 0]])

    mesh, supports, gravity, options = cylinder()
    conditions = [*supports, wg.Buoyancy(gravity)]
    rock = wg.Elastic(ROCK, density=1)
    assert not warnings_of(mesh, rock, conditions, initial_stress=stress, **options)


@pytest.mark.thorough
def test_a_shear_stress_that_ends_within_cells_is_no_weight():
    """The cut cells see forces both up and down, and one of these sizes makes them the weight."""
    conditions = [wg.Displacement(side(1, 0), 0), wg.Buoyancy([0, -1])]
    mesh = unstructured(2, 3)

    def stress(x):
        shear = ufl.conditional(x[1] > 0.5, 1, 0)
        return ufl.as_matrix([[0, shear], [shear, 0]])

    for density in np.geomspace(0.1, 10, 13):
        rock = wg.Elastic(ROCK, density=density)
        assert not warnings_of(mesh, rock, conditions, initial_stress=stress)


def test_a_solve_reports_it_too():
    conditions = [*WALLS, wg.Displacement(side(1, 0), 0), wg.Buoyancy([0, -1]), WEIGHT]
    problem = wg.ViscoelasticProblem(unit_box(2, 2), wg.Elastic(ROCK, density=3), conditions)
    with problem, pytest.warns(wg.AccuracyWarning, match="hydrostatic.*twice"):
        assert problem.displacement


SILL = wg.Fault(side(1, 0.5), opening=0.01)
HEAT = wg.Temperature(1, initial=0)


@pytest.mark.parallel
@pytest.mark.parametrize("plane", ["strain", "axisymmetric"])
@pytest.mark.parametrize("swelling", [SILL, HEAT], ids=["sill", "heat"])
def test_a_floating_column_that_swells_keeps_its_weight(swelling, plane):
    rock = wg.Elastic(ROCK, density=2, expansion=0.01 / 3)
    gravity = wg.Buoyancy([0, -1], terms="interfaces")
    conditions = [*WALLS, wg.Spring(side(1, 0), normal=3), gravity, swelling]
    with wg.ViscoelasticProblem(unit_box(2, 2), rock, conditions, plane=plane) as problem:
        top = problem.probes({"top": [0.3, 1]})()["top"]
        # The sill's lift is spread over the cells beside it, which bends them a little.
        assert top.displacement == pytest.approx([0, 0.01], abs=2e-6)
        assert problem.reaction(side(1, 0))[1] == pytest.approx(0, abs=1e-12)


@pytest.mark.thorough
def test_the_swelling_across_a_plate_takes_no_weight_away():
    """The plate is too light for its weight to compress it."""
    density = 1e-4
    plate = wg.Elastic(wg.Isotropic(mu=100, nu=0.2), density=density, expansion=0.01)
    conditions = [
        wg.Displacement(side(1, 0), y=0),
        *WALLS,
        wg.Buoyancy([0, -1], terms="interfaces"),
        HEAT,
    ]
    with wg.ViscoelasticProblem(unit_box(2, 2), plate, conditions, plane="stress") as problem:
        # The walls hold back a strain of 0.01, which compresses the plate by 0.01 (1 - ν). The
        # interfaces leave out that elastic change of density, and no other.
        assert problem.reaction(side(1, 0))[1] == pytest.approx(-0.008 * density, rel=1e-4)


@pytest.mark.mostly_thorough
@pytest.mark.parametrize(
    ("how", "creeps"),
    [({"dt": 0.5}, False), ({"tolerance": 1e-8}, False), ({"dt": 0.5}, True)],
    ids=str,
)
def test_both_sets_of_terms_give_a_swelling_body_the_same_motion_and_energy(how, creeps):
    elasticity = wg.Isotropic(mu=lambda x: 1 + x[0], nu=0.5)
    law = wg.PowerLaw(rate=0.01, stress=0.05, exponent=3) if creeps else None
    rock = wg.Maxwell(
        elasticity, relaxes="shear", relaxation_time=1, density=2, expansion=0.01, power_law=law
    )
    dike = wg.Fault(
        lambda x: side(0, 0.5)(x) & (x[1] < 0.5 + 1e-9), opening=lambda x, t: 0.02 * (1 + t)
    )
    heat = wg.Temperature(lambda x, t: x[0] * t, initial=0)

    def run(terms):
        gravity = wg.Buoyancy([0, -1], terms=terms)
        conditions = [*WALLS, wg.Displacement(side(1, 0), 0), gravity, dike, heat]
        with wg.ViscoelasticProblem(unit_box(2, 2), rock, conditions) as problem:
            problem.advance(1, **how)
            return problem.displacement.x.array, problem.energy

    expected, expected_energy = run("all")
    found, energy = run("interfaces")
    assert found == pytest.approx(expected, abs=1e-8)
    assert energy.stored == pytest.approx(expected_energy.stored, rel=1e-6)
    assert energy.dissipated == pytest.approx(expected_energy.dissipated, rel=1e-6)
    assert abs(energy.imbalance) < 1e-6 * energy.work
