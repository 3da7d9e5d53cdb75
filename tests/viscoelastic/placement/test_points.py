"""Total forces, and supports and forces at points, against statics and beam theory."""

from mpi4py import MPI

import numpy as np
import pytest
from bodies import mapped, rollers, side, unit_box, unstructured
from dolfinx import fem

import wg_dolfinx as wg

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")
SOLID = wg.Elastic(wg.Isotropic(E=200, nu=0.25))
PIN = wg.Displacement(wg.Point([0, 0]), [0, 0])


def at(problem, point):
    """The present state at a point."""
    return problem.probes({"p": point})()["p"]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("seed", "at_vertices", "shaken"),
    [(0, True, True), (1, False, True), (2, True, False), (3, False, False)],
)
def test_a_pin_and_a_roller_carry_what_statics_says(seed, at_vertices, shaken):
    random = np.random.default_rng(seed)
    if at_vertices:
        pin_x, roller_x, force_x = 0, 1, 1 / 3
    else:
        pin_x, roller_x, force_x = random.uniform([0, 0.6, 0], [0.4, 1, 1])
    fx, fy = random.normal(size=2)

    mesh = unstructured(2, 3) if shaken else wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], [3, 3])
    pin = wg.Point([pin_x, 0])
    roller = wg.Point([roller_x, 0])
    conditions = [
        wg.Displacement(pin, [0, 0]),
        wg.Displacement(roller, y=0),
        wg.Force(wg.Point([force_x, 1]), [fx, fy]),
    ]
    problem = wg.ViscoelasticProblem(mesh, SOLID, conditions)

    # The roller's lift balances the force's moment about the pin.
    lift = (fx - fy * (force_x - pin_x)) / (roller_x - pin_x)
    assert problem.reaction(roller) == pytest.approx([0, lift], abs=1e-9)
    assert problem.reaction(pin) == pytest.approx([-fx, -fy - lift], abs=1e-9)
    assert problem.reaction(None) == pytest.approx([-fx, -fy], abs=1e-9)
    assert problem.energy.work == pytest.approx(problem.energy.stored)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_block_on_three_points_carries_what_statics_says(solver):
    feet = np.array([[0, 0, 0], [1, 0, 0], [0.3, 0.9, 0]])
    top = np.array([0.6, 0.2, 1])
    force = np.array([0.1, -0.2, -3])
    conditions = [
        wg.Displacement(wg.Point(feet), z=0),
        wg.Displacement(wg.Point(feet[:2]), y=0),
        wg.Displacement(wg.Point(feet[0]), x=0),
        wg.Force(wg.Point(top), force),
    ]
    problem = wg.ViscoelasticProblem(unit_box(3, 2), SOLID, conditions, solver=solver)

    reactions = np.array([problem.reaction(wg.Point(foot)) for foot in feet])
    assert reactions.sum(axis=0) == pytest.approx(-force, abs=1e-6)
    assert np.cross(feet, reactions).sum(axis=0) == pytest.approx(-np.cross(top, force), abs=1e-6)


def test_a_beam_on_two_points_bends_as_beam_theory_says():
    mesh = wg.box_mesh(MPI.COMM_WORLD, [[-2, 0], [42, 1]], [88, 2])
    conditions = [
        PIN,
        wg.Displacement(wg.Point([40, 0]), y=0),
        wg.Force(wg.Point([20, 1]), [0, -0.01]),
    ]
    solid = wg.Elastic(wg.Isotropic(E=2000, nu=0.3))
    problem = wg.ViscoelasticProblem(mesh, solid, conditions, plane="stress")

    # Timoshenko's beam of unit depth sinks by F L³ / 4 E in bending, and F L / 4 κ μ in shear.
    bending = 0.01 * 40**3 / (4 * 2000)
    shear = 0.01 * 40 / (4 * 5 / 6 * 2000 / 2.6)
    assert at(problem, [20, 0.5]).displacement[1] == pytest.approx(-bending - shear, rel=2e-3)


def test_points_that_move_rigidly_cause_no_stress():
    def turned(x, t):
        return [t * (0.2 - 0.1 * x[1]), t * 0.1 * x[0]]

    for kind in (wg.Displacement, wg.Velocity):
        held = kind(wg.Point([[0, 0], [0.1, 0], [1, 0.55]]), turned)
        problem = wg.ViscoelasticProblem(unstructured(2, 3), SOLID, held)
        problem.advance(2, tolerance=1e-8)
        state = at(problem, [0.4, 0.7])
        assert state.displacement == pytest.approx(turned([0.4, 0.7], 2))
        assert state.stress == pytest.approx(0, abs=1e-8)


def test_a_point_shares_a_facet_with_a_roller():
    conditions = [
        wg.Displacement(side(1, 0), y=0),
        wg.Displacement(wg.Point([0.5, 0]), [0.3, 0]),
        wg.Force(side(1, 1), [0, -4]),
    ]
    problem = wg.ViscoelasticProblem(unstructured(2, 3), SOLID, conditions, plane="stress")
    assert at(problem, [1, 1]).displacement == pytest.approx([0.3 + 0.0025, -0.02])
    assert problem.reaction(side(1, 0)) == pytest.approx([0, 4], abs=1e-9)


@pytest.mark.parametrize(("dim", "plane", "area"), [(2, "stress", 2), (3, None, 4)])
def test_a_total_force_is_spread_evenly(dim, plane, area):
    mesh = mapped(unstructured(dim, 2), lambda x: 2 * x)
    across = [0] * (dim - 1)
    pull = wg.Force(side(0, 2), lambda x, t: [6 * t, *across], amplitude=[[0, 0], [2, 1]])
    problem = wg.ViscoelasticProblem(mesh, SOLID, [*rollers(dim), pull], plane=plane)
    problem.step(1)
    assert at(problem, [0.3] * dim).stress[0, 0] == pytest.approx(3 / area)


def test_a_force_is_shared_among_its_points():
    loads = wg.Force(wg.Point([[0, 1], [0.8, 1]]), [0, -10])
    roller = wg.Displacement(wg.Point([1, 0]), y=0)
    problem = wg.ViscoelasticProblem(unit_box(2, 2), SOLID, [PIN, roller, loads])
    assert problem.reaction(roller.on) == pytest.approx([0, 4], abs=1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [PIN], r"rotation about the point \(0, 0\)"),
        (lambda: [wg.Force(wg.Point([1.1, 1]), [1, 0])], r"nearest .* \[1, 1\]"),
        (lambda: [wg.Force(wg.Point([1, 1, 1]), [1, 0])], "needs 2 coordinates"),
        (lambda: [wg.Force(side(0, 1), lambda x, t: [x[1], 0])], "depend on t only"),
        (lambda: [wg.Traction(wg.Point([1, 1]), [1, 0])], "Give a Force"),
        (lambda: [wg.Spring(wg.Point([1, 1]), 1)], "no area"),
        (lambda: [wg.Displacement(wg.Point([1, 1]), normal=0)], "no normal"),
        (lambda: [PIN, wg.Displacement(wg.Point([0, 0]), x=1)], "conflict"),
        (lambda: [*rollers(2), wg.Displacement(wg.Point([0.2, 0]), y=1)], "conflict"),
        (lambda: [wg.Point([0, np.nan])], "takes coordinates"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(wg.InputError, match=message):
        wg.ViscoelasticProblem(unit_box(2, 2), SOLID, make())


def test_a_constant_in_a_force_may_change():
    mesh = unit_box(2, 2)
    size = fem.Constant(mesh, 1.0)
    push = wg.Force(wg.Point([1, 1]), [size, 0])
    problem = wg.ViscoelasticProblem(mesh, SOLID, [*rollers(2), push])
    problem.step(1)
    size.value = 3
    problem.step(1)
    assert problem.reaction(side(0, 0)) == pytest.approx([-3, 0], abs=1e-9)
    with pytest.raises(wg.InputError, match="No support holds"):
        problem.reaction(push.on)
