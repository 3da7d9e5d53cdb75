"""Power-law creep in uniform shear, against closed forms and ordinary differential equations.

The stress is the same everywhere, so all error is in time. `test_power_law_bodies.py` has the
cases with more to their geometry.
"""

from itertools import pairwise

import numpy as np
import pytest
import ufl
from bodies import rollers, side, unit_box
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.integrators.nonlinear import bdf, fixed

MU = 1e4
SOLID = wg.Isotropic(mu=MU, bulk=2 * MU)

# The material creeps at RATE under the von Mises stress STRESS.
RATE = 1e-6
STRESS = 10

# In shear, the von Mises stress is √3 times the shear stress, and the rate of the engineering
# shear strain is √3 times the equivalent rate.
SQRT3 = np.sqrt(3)


def sheared(exponent, top, rate=RATE, amplitude=None, **options):
    """A unit square whose top is moved by `top`, and a function that gives its shear stress."""
    material = wg.Elastic(SOLID, power_law=wg.PowerLaw(rate, STRESS, exponent))
    conditions = [
        wg.Displacement(side(1, 0), 0),
        wg.Displacement(lambda x: side(0, 0)(x) | side(0, 1)(x), y=0),
        wg.Displacement(side(1, 1), top, amplitude=amplitude),
    ]
    problem = wg.ViscoelasticProblem(unit_box(2, 1), material, conditions, **options)
    probes = problem.probes({"p": [0.4, 0.7]})
    return problem, lambda: probes()["p"].stress[0, 1]


def creep_rate(shear_stress, exponent, rate=RATE):
    """The rate of the engineering shear strain."""
    von_mises = SQRT3 * abs(shear_stress)
    return np.sign(shear_stress) * SQRT3 * rate * (von_mises / STRESS) ** exponent


def relaxed(exponent, shear, time):
    """The shear stress under a shear strain that has been held for some time.

    The von Mises stress q obeys dq/dt = -3 μ RATE (q / STRESS)^n, so q^(1 - n) grows linearly.
    """
    at_start = (SQRT3 * MU * shear) ** (1 - exponent)
    growth = (exponent - 1) * 3 * MU * RATE / STRESS**exponent
    von_mises = (at_start + growth * time) ** (1 / (1 - exponent))
    return von_mises / SQRT3


def step_up_at(time):
    """An amplitude that jumps from 0 to 1."""
    return [[0, 0], [time, 0], [time, 1]]


@pytest.mark.parametrize(
    ("exponent", "shear", "tolerance"),
    [(3.5, 0.002, 1e-3), pytest.param(3.5, 0.002, 1e-8, marks=pytest.mark.slow), (8, 0.05, 1e-4)],
)
@pytest.mark.mostly_thorough
def test_a_held_shear_relaxes_within_the_tolerance(exponent, shear, tolerance):
    problem, stress = sheared(exponent, top=[shear, 0])
    for time in problem.march([10, 1e3, 1e5], tolerance=tolerance):
        assert stress() == pytest.approx(relaxed(exponent, shear, time), rel=tolerance)
    assert abs(problem.energy.imbalance) < 5 * tolerance * problem.energy.work
    assert problem.energy.numerical == 0


@pytest.mark.slow
def test_a_late_jump_with_a_transient_below_round_off_of_the_time():
    problem, stress = sheared(exponent=8, top=[0.5, 0], amplitude=step_up_at(1000))
    problem.advance(1100, tolerance=1e-3)
    assert stress() == pytest.approx(relaxed(exponent=8, shear=0.5, time=100), rel=1e-3)


def test_a_result_too_soon_after_a_late_jump_is_warned_of():
    jump_time = 1e7
    problem, stress = sheared(exponent=8, top=[0.5, 0], amplitude=step_up_at(jump_time))
    with pytest.warns(wg.AccuracyWarning, match="too few digits"):
        problem.advance(jump_time + 0.01, tolerance=1e-4)

    problem.advance(jump_time + 10, tolerance=1e-4)
    assert stress() == pytest.approx(relaxed(exponent=8, shear=0.5, time=10), rel=1e-4)


def test_the_order_holds_where_the_stress_follows_the_rate_of_strain():
    """With the exponent 1 this is a Maxwell body, which relaxes far faster than it is sheared."""
    problem, stress = sheared(exponent=1, top=lambda x, t: [0.02 * ufl.sin(t), 0], rate=STRESS)
    relaxation_rate = 3 * MU
    for t in problem.march([1, 3], tolerance=1e-5):
        exact = 0.02 * MU * (relaxation_rate * np.cos(t) + np.sin(t)) / (1 + relaxation_rate**2)
        assert stress() == pytest.approx(exact, rel=2e-5)
    assert problem.steps < 200


def test_a_shear_that_falls_and_turns():
    shear = 0.002
    amplitude = np.array([[0, 1], [4, -0.2], [5, -1.3], [9, -1.3]])

    def stress_rate(_time, stress, shear_rate):
        return MU * (shear_rate - creep_rate(stress, exponent=8, rate=1e-8))

    exact = MU * shear
    for (start, at_start), (end, at_end) in pairwise(amplitude):
        shear_rate = shear * (at_end - at_start) / (end - start)
        piece = solve_ivp(
            stress_rate, [start, end], [exact], args=(shear_rate,), rtol=1e-10, atol=1e-10
        )
        exact = piece.y[0, -1]

    problem, stress = sheared(exponent=8, top=[shear, 0], rate=1e-8, amplitude=amplitude)
    problem.advance(9, tolerance=1e-4)
    assert stress() == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_fixed_step_is_backward_euler(seed):
    rng = np.random.default_rng(seed)
    exponent = rng.uniform(1, 8)
    shear = 10 ** rng.uniform(-3, 0)
    dt = 10 ** rng.uniform(0, 6)

    def excess_strain(stress):
        return stress / MU + dt * creep_rate(stress, exponent) - shear

    problem, stress = sheared(exponent, top=[shear, 0])
    problem.step(dt)
    assert stress() == pytest.approx(brentq(excess_strain, 0, MU * shear), rel=1e-8)
    assert problem.steps == 1
    assert abs(problem.energy.imbalance) < 1e-8 * problem.energy.work


def test_a_fixed_step_that_fails_is_cut(monkeypatch):
    monkeypatch.setattr(fixed, "_MOST_ITERATIONS", 3)
    problem, stress = sheared(exponent=3, top=[0.002, 0])
    with pytest.warns(wg.AccuracyWarning, match="was cut"):
        problem.step(3)
    assert problem.time == 3
    assert problem.steps > 1
    assert stress() == pytest.approx(relaxed(exponent=3, shear=0.002, time=3), rel=0.08)


def test_a_run_that_cannot_go_on_says_where_and_stays_there(monkeypatch):
    problem, stress = sheared(exponent=3, top=[0.002, 0])
    problem.advance(5, tolerance=1e-3)
    before = stress()

    def fail(*_):
        raise wg.SolveError("The solver broke down.")

    monkeypatch.setattr(bdf.ImplicitStep, "solve", fail)
    for stepping in ({"tolerance": 1e-3}, {"dt": 1}):
        with pytest.raises(wg.SolveError, match=r"from t = 5\b.*broke down"):
            problem.advance(9, **stepping)
        assert problem.time == 5
        assert stress() == before

    monkeypatch.undo()
    problem.advance(9, tolerance=1e-3)
    assert stress() == pytest.approx(relaxed(exponent=3, shear=0.002, time=9), rel=1e-3)


def test_an_interrupt_passes_through_petsc(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    problem, stress = sheared(exponent=3, top=[0.002, 0])
    monkeypatch.setattr(bdf.Workspace, "renew", interrupt)
    with pytest.raises(KeyboardInterrupt):
        problem.step(1)

    monkeypatch.undo()
    problem.advance(1, tolerance=1e-3)
    assert stress() == pytest.approx(relaxed(exponent=3, shear=0.002, time=1), rel=1e-3)


def test_a_small_deviator_under_a_large_initial_pressure():
    material = wg.Elastic(SOLID, power_law=wg.PowerLaw(RATE, STRESS, exponent=3))
    moved = wg.Displacement(None, lambda x, t: [0.002 * x[1], 0])
    problem = wg.ViscoelasticProblem(
        unit_box(2, 1), material, [moved], initial_stress=-1e5 * np.eye(3)
    )
    problem.advance(10, tolerance=1e-4)

    stress = problem.probes({"p": [0.4, 0.7]})()["p"].stress[0, 1]
    assert stress == pytest.approx(relaxed(exponent=3, shear=0.002, time=10), rel=1e-4)


def test_bad_laws_are_refused():
    with pytest.raises(wg.InputError, match="at least 1"):
        wg.PowerLaw(rate=1, stress=1, exponent=0.5)
    with pytest.raises(wg.InputError, match="rate must be positive"):
        sheared(exponent=3, top=[1, 0], rate=lambda x: x[0] - 0.5)
    with pytest.raises(wg.InputError, match="is a PowerLaw"):
        wg.ViscoelasticProblem(unit_box(2, 1), wg.Elastic(SOLID, power_law=3), rollers(2))
    with pytest.raises(wg.InputError, match="matched"):
        sheared(exponent=3, top=[0.002, 0], stabiliser="diameter")
