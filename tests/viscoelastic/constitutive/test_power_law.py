"""Power-law creep against closed forms, ordinary differential equations and Maxwell's law."""

from itertools import pairwise

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import mapped, relative_error, rollers, side, unit_box, unstructured
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.integrators.nonlinear import bdf, fixed

MU, ROOT = 1e4, np.sqrt(3)
SOLID = wg.Isotropic(mu=MU, bulk=2 * MU)


def sheared(exponent, shear, rate=1e-6, amplitude=None, **options):
    """A square in uniform shear, and a function that gives its shear stress."""
    material = wg.Elastic(SOLID, power_law=wg.PowerLaw(rate, 10, exponent))
    conditions = [
        wg.Displacement(side(1, 0), 0),
        wg.Displacement(lambda x: side(0, 0)(x) | side(0, 1)(x), y=0),
        wg.Displacement(side(1, 1), shear, amplitude=amplitude),
    ]
    problem = wg.ViscoelasticProblem(unit_box(2, 1), material, conditions, **options)
    probes = problem.probes({"p": [0.4, 0.7]})
    return problem, lambda: probes()["p"].stress[0, 1]


def relaxed(exponent, shear, time):
    start = (ROOT * MU * shear) ** (1 - exponent)
    return (start + (exponent - 1) * 3e-6 * MU / 10**exponent * time) ** (1 / (1 - exponent)) / ROOT


@pytest.mark.parametrize(
    ("exponent", "shear", "tolerance"),
    [(3.5, 0.002, 1e-3), pytest.param(3.5, 0.002, 1e-8, marks=pytest.mark.slow), (8, 0.05, 1e-4)],
)
def test_a_held_shear_relaxes_within_the_tolerance(exponent, shear, tolerance):
    problem, stress = sheared(exponent, [shear, 0])
    for time in problem.march([10, 1e3, 1e5], tolerance=tolerance):
        assert stress() == pytest.approx(relaxed(exponent, shear, time), rel=tolerance)
    assert abs(problem.energy.imbalance) < 5 * tolerance * problem.energy.work
    assert problem.energy.numerical == 0


@pytest.mark.slow
def test_a_late_jump_with_a_transient_below_round_off_of_the_time():
    problem, stress = sheared(8, [0.5, 0], amplitude=[[0, 0], [1e3, 0], [1e3, 1]])
    problem.advance(1100, tolerance=1e-3)
    assert stress() == pytest.approx(relaxed(8, 0.5, 100), rel=1e-3)


def test_a_result_too_soon_after_a_late_jump_is_warned_of():
    problem, stress = sheared(8, [0.5, 0], amplitude=[[0, 0], [1e7, 0], [1e7, 1]])
    with pytest.warns(wg.AccuracyWarning, match="too few digits"):
        problem.advance(1e7 + 0.01, tolerance=1e-4)
    problem.advance(1e7 + 10, tolerance=1e-4)
    assert stress() == pytest.approx(relaxed(8, 0.5, 10), rel=1e-4)


def test_the_order_holds_where_the_stress_follows_the_rate_of_strain():
    problem, stress = sheared(1, lambda x, t: [0.02 * ufl.sin(t), 0], rate=10)
    rate = 3 * MU
    for t in problem.march([1, 3], tolerance=1e-5):
        exact = 0.02 * MU * (rate * np.cos(t) + np.sin(t)) / (1 + rate**2)
        assert stress() == pytest.approx(exact, rel=2e-5)
    assert problem.steps < 200


def test_a_shear_that_falls_and_turns():
    rows = np.array([[0, 1], [4, -0.2], [5, -1.3], [9, -1.3]])
    problem, stress = sheared(8, [0.002, 0], rate=1e-8, amplitude=rows)
    exact = 0.002 * MU
    for (start, low), (end, high) in pairwise(rows):
        speed = 0.002 * (high - low) / (end - start)

        def slope(_, s, speed=speed):
            return MU * (speed - ROOT * 1e-8 * np.sign(s) * (ROOT * s / 10) ** 8)

        exact = solve_ivp(slope, [start, end], [exact], rtol=1e-10, atol=1e-10).y[0, -1]
    problem.advance(9, tolerance=1e-4)
    assert stress() == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_fixed_step_is_backward_euler(seed):
    rng = np.random.default_rng(seed)
    exponent, shear, dt = rng.uniform(1, 8), 10 ** rng.uniform(-3, 0), 10 ** rng.uniform(0, 6)
    problem, stress = sheared(exponent, [shear, 0])
    problem.step(dt)
    exact = brentq(
        lambda s: s / MU + dt * ROOT * 1e-6 * (ROOT * s / 10) ** exponent - shear, 0, MU * shear
    )
    assert (stress(), problem.steps) == pytest.approx((exact, 1), rel=1e-8)
    assert abs(problem.energy.imbalance) < 1e-8 * problem.energy.work


def test_a_fixed_step_that_fails_is_cut(monkeypatch):
    monkeypatch.setattr(fixed, "_MOST_ITERATIONS", 3)
    problem, stress = sheared(3, [0.002, 0])
    with pytest.warns(wg.AccuracyWarning, match="was cut"):
        problem.step(3)
    assert problem.time == 3 and problem.steps > 1
    assert stress() == pytest.approx(relaxed(3, 0.002, 3), rel=0.08)


def test_a_run_that_cannot_go_on_says_where_and_stays_there(monkeypatch):
    problem, stress = sheared(3, [0.002, 0])
    problem.advance(5, tolerance=1e-3)
    before = stress()

    def fail(*_):
        raise wg.SolveError("The solver broke down.")

    monkeypatch.setattr(bdf.ImplicitStep, "solve", fail)
    for how in ({"tolerance": 1e-3}, {"dt": 1}):
        with pytest.raises(wg.SolveError, match=r"from t = 5\b.*broke down"):
            problem.advance(9, **how)
        assert (problem.time, stress()) == (5, before)
    monkeypatch.undo()
    problem.advance(9, tolerance=1e-3)
    assert stress() == pytest.approx(relaxed(3, 0.002, 9), rel=1e-3)


def tube(mesh, exponent, elasticity=SOLID, **options):
    """A tube with radii 1 and 2, under pressure."""
    conditions = [
        wg.Displacement(lambda x: side(1, 0)(x) | side(1, 1)(x), y=0),
        wg.Pressure(side(0, 1), 8),
    ]
    material = wg.Elastic(elasticity, power_law=wg.PowerLaw(1e-6, 10, exponent))
    return wg.ViscoelasticProblem(mesh, material, conditions, plane="axisymmetric", **options)


def ring(M):
    return mapped(unstructured(2, M), lambda x: [1 + x[0], x[1]])


@pytest.mark.parametrize(
    ("exponent", "elasticity", "solver"),
    [(3, SOLID, "iterative"), (8, wg.Isotropic(E=3 * MU, nu=0.5), "direct")],
)
def test_steady_creep_of_a_tube_keeps_the_order_and_does_not_lock(exponent, elasticity, solver):
    errors, m = [], 2 / exponent
    for M in (6, 12):
        problem = tube(mesh := ring(M), exponent, elasticity, solver=solver)
        problem.advance(2e9, dt=1e9)
        r, scale = ufl.SpatialCoordinate(mesh)[0], 8 / (2**m - 1)
        radial, difference = scale * (1 - (2 / r) ** m), scale * m * (2 / r) ** m
        stress = radial * ufl.Identity(3) + difference * ufl.diag(ufl.as_vector([0, 0.5, 1]))
        speed = ROOT / 2 * 1e-6 * (ROOT / 2 * difference / 10) ** exponent * r
        pairs = (problem.full_stress, stress), (problem.velocity, ufl.as_vector([speed, 0]))
        errors.append([relative_error(*pair, mesh) for pair in pairs])
    assert np.all(np.log2(np.divide(*errors)) > [1.8, 2.6]), errors
    assert np.all(np.less(errors[1], [6e-4, 3e-5])), errors


@pytest.mark.parallel
def test_a_tube_takes_few_factorisations_and_resumes():
    whole, second = tube(mesh := ring(2), 3), tube(mesh, 3)
    whole.advance(30, tolerance=1e-4)
    second.restore(whole.state())
    for problem in (whole, second):
        problem.advance(3e4, tolerance=1e-4)
        assert abs(problem.energy.imbalance) < 1e-4 * problem.energy.work
    assert relative_error(second.displacement, whole.displacement, mesh) < 1e-4
    assert whole.factorisations < 50


@pytest.mark.parametrize("shape", ["plane stress", "polygons", "tetrahedra"])
def test_a_bar_creeps_in_series_with_its_arms(shape):
    mesh = {
        "plane stress": lambda: unit_box(2, 1),
        "polygons": lambda: wg.voronoi_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 5),
        "tetrahedra": lambda: unit_box(3, 1),
    }[shape]()
    dim = 3 if shape == "tetrahedra" else 2
    material = wg.Prony(
        wg.Isotropic(E=100, nu=0.3),
        [wg.PronyTerm(1, shear=0.5, bulk=0.5)],
        power_law=wg.PowerLaw(1e-3, 1, 4),
    )
    conditions = [*rollers(dim), wg.Pressure(side(0, 1), -1.5)]
    problem = wg.ViscoelasticProblem(
        mesh, material, conditions, plane="stress" if dim == 2 else None
    )
    problem.advance(3, tolerance=1e-3)
    linear, creep = 1.5 * (2 - np.exp(-3 / 2)) / 100, 3e-3 * 1.5**4
    found = problem.probes({"corner": [1] * dim})()["corner"].displacement[:2]
    assert found == pytest.approx([linear + creep, -0.3 * linear - creep / 2], rel=1e-3)
    assert problem.reaction(side(0, 0))[0] == pytest.approx(-1.5)


@pytest.mark.parametrize("exponent", [1, 8])
def test_the_energies_of_a_ramp(exponent):
    material = wg.Elastic(SOLID, power_law=wg.PowerLaw(1e-4, 2, exponent))
    conditions = [*rollers(2), wg.Pressure(side(0, 1), lambda x, t: -t)]
    problem = wg.ViscoelasticProblem(unit_box(2, 1), material, conditions, plane="stress")
    problem.advance(1, tolerance=1e-4)
    stored, lost = (1 / (3 * MU) + 1 / (18 * MU)) / 2, 1e-4 / 2**exponent / (exponent + 2)
    found = problem.energy.dissipated, problem.energy.work
    # The tolerance is on the strain, and stress times strain is twice the stored energy.
    assert found == pytest.approx((lost, stored + lost), abs=1e-4 * 2 * stored)


def test_a_rigid_motion_is_not_followed_to_its_round_off():
    material = wg.Elastic(SOLID, power_law=wg.PowerLaw(1e-6, 10, 5))
    carried = wg.Displacement(side(0, 0), lambda x, t: [t * t, t])
    problem = wg.ViscoelasticProblem(mesh := unit_box(2, 2), material, [carried])
    problem.advance(10, tolerance=1e-6)
    assert relative_error(problem.displacement, ufl.as_vector([100, 10]), mesh) < 1e-12
    assert problem.steps < 30


def test_an_interrupt_passes_through_petsc(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    problem, stress = sheared(3, [0.002, 0])
    monkeypatch.setattr(bdf.Workspace, "renew", interrupt)
    with pytest.raises(KeyboardInterrupt):
        problem.step(1)
    monkeypatch.undo()
    problem.advance(1, tolerance=1e-3)
    assert stress() == pytest.approx(relaxed(3, 0.002, 1), rel=1e-3)


@pytest.mark.slow
def test_a_slender_beam_keeps_its_digits():
    mesh, found = mapped(unit_box(2, 4), lambda x: [300 * x[0], x[1]]), []
    conditions = [wg.Displacement(side(0, 0), 0), wg.Traction(side(0, 300), [0, 1e-3])]
    for material in (
        wg.Maxwell(SOLID, relaxes="shear", viscosity=MU),
        wg.Elastic(SOLID, power_law=wg.PowerLaw(1, 3 * MU, 1)),
    ):
        problem = wg.ViscoelasticProblem(mesh, material, conditions)
        problem.advance(200, dt=100)
        found.append(problem.displacement)
    assert relative_error(*found, mesh) < 1e-7


def test_an_anisotropic_bar_creeps_at_constant_volume():
    C = np.diag([140.0, 12, 11, 3, 4, 5]) + np.pad([[0, 5, 4], [5, 0, 6], [4, 6, 0]], (0, 3))
    material = wg.Elastic(wg.Anisotropic(C), power_law=wg.PowerLaw(0.1, 2, 3))
    conditions = [*rollers(2), wg.Pressure(side(0, 1), -1)]
    problem = wg.ViscoelasticProblem(unit_box(2, 1), material, conditions, plane="stress")
    problem.step(2)
    exact = np.linalg.inv(C)[:2, 0] + np.array([1, -0.5]) * 2 * 0.1 / 8
    assert problem.probes({"p": [1, 1]})()["p"].displacement == pytest.approx(exact, rel=1e-8)


@pytest.mark.parallel
def test_an_exponent_of_1_is_maxwell_under_a_fault_buoyancy_and_a_moving_wall():
    mesh, found = unit_box(2, 4), []
    lower = {"region": lambda x: x[1] < 0.51, "density": 3}
    crust = wg.Elastic(SOLID, region=lambda x: x[1] > 0.49, density=2)
    conditions = [
        wg.Displacement(side(1, 0), y=0),
        wg.Displacement(side(0, 0), x=0),
        wg.Velocity(side(0, 1), x=1e-4),
        wg.Buoyancy([0, -300]),
        wg.Fault(lambda x: side(0, 0.5)(x) & (x[1] > 0.49), [0, 0.01], side=[1, 0]),
    ]
    for mantle in (
        wg.Maxwell(SOLID, relaxes="shear", viscosity=MU, **lower),
        wg.Elastic(SOLID, power_law=wg.PowerLaw(1, 3 * MU, 1), **lower),
    ):
        problem = wg.ViscoelasticProblem(mesh, [mantle, crust], conditions)
        problem.advance(1, dt=0.5)
        stepped = problem.full_stress
        problem.advance(5, tolerance=1e-4 if mantle.power_law else 1e-8)
        found.append((stepped, problem.full_stress, problem.displacement))
        assert abs(problem.energy.imbalance) < 1e-4 * problem.energy.work
    errors = [relative_error(*pair, mesh) for pair in zip(*found, strict=True)]
    assert np.all(np.less(errors, [1e-9, 1e-4, 1e-4])), errors


def test_a_small_deviator_under_a_large_initial_pressure():
    material = wg.Elastic(SOLID, power_law=wg.PowerLaw(1e-6, 10, 3))
    moved = wg.Displacement(None, lambda x, t: [0.002 * x[1], 0])
    problem = wg.ViscoelasticProblem(
        unit_box(2, 1), material, [moved], initial_stress=-1e5 * np.eye(3)
    )
    problem.advance(10, tolerance=1e-4)
    found = problem.probes({"p": [0.4, 0.7]})()["p"].stress[0, 1]
    assert found == pytest.approx(relaxed(3, 0.002, 10), rel=1e-4)


def test_bad_laws_are_refused():
    with pytest.raises(wg.InputError, match="at least 1"):
        wg.PowerLaw(1, 1, 0.5)
    with pytest.raises(wg.InputError, match="rate must be positive"):
        sheared(3, [1, 0], rate=lambda x: x[0] - 0.5)
    with pytest.raises(wg.InputError, match="is a PowerLaw"):
        wg.ViscoelasticProblem(unit_box(2, 1), wg.Elastic(SOLID, power_law=3), rollers(2))
    with pytest.raises(wg.InputError, match="matched"):
        sheared(3, [0.002, 0], stabiliser="diameter")
