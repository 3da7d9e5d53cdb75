"""Steps to a tolerance, against closed forms.

The bodies have a uniform stress, so that space adds no error. Most are a Maxwell bar with a modulus
and a relaxation time of 1, whose stress σ and end displacement u obey σ + σ' = u'. Under a given
stress, u is thus σ plus the *flow*, which is the integral of σ over time.
"""

import math
from typing import NamedTuple

import numpy as np
import pytest
import scipy.integrate
import ufl
from bodies import rollers, side, unit_box
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.integrators import laguerre
from wg_dolfinx.viscoelastic.loads.time.fit import LoadFitter

BAR = wg.Maxwell(wg.Isotropic(E=1, nu=0.25), relaxes="all", relaxation_time=1)


class End(NamedTuple):
    """The values along the bar, at its free end."""

    stress: float
    displacement: float
    velocity: float


def bar(load, material=BAR):
    """A bar under one load, and a function that reads its `End`."""
    problem = wg.ViscoelasticProblem(unit_box(2, 1), material, [*rollers(2), load], plane="stress")
    probes = problem.probes({"end": [1, 0.5]})

    def read():
        end = probes()["end"]
        return End(end.stress[0, 0], end.displacement[0], end.velocity[0])

    return problem, read


def pulled(amplitude):
    """The Maxwell bar under a stress that is a table or a Python function of time."""
    return bar(wg.Traction(side(0, 1), [1, 0], amplitude=amplitude))


def shaken():
    """A standard linear solid under σ = sin 3t, and a function for the errors of u and u' / 3."""
    solid = wg.Prony(BAR.elasticity, [wg.PronyTerm(0.5, 0.5, 0.5)])
    problem, read = bar(wg.Traction(side(0, 1), lambda x, t: [ufl.sin(3 * t), 0]), solid)

    def errors():
        t = problem.time
        creep = (math.sin(3 * t) - 3 * math.cos(3 * t) + 3 * math.exp(-t)) / 10
        displacement = math.sin(3 * t) + creep
        velocity = 3 * math.cos(3 * t) + math.sin(3 * t) - creep
        end = read()
        return [abs(end.displacement - displacement), abs(end.velocity - velocity) / 3]

    return problem, errors


def stretched():
    """The Maxwell bar under u = sin 3t, and a function for a list of one error: that of σ."""
    problem, read = bar(wg.Displacement(side(0, 1), x=lambda x, t: ufl.sin(3 * t)))

    def errors():
        t = problem.time
        stress = 0.3 * (math.cos(3 * t) + 3 * math.sin(3 * t) - math.exp(-t))
        return [abs(read().stress - stress)]

    return problem, errors


def step_by_series(problem, end, reach, terms):
    """Go to `end` with one Laguerre series of so many terms. The step is `reach` times its γ."""
    now = problem._evolution.settle()
    gamma = (end - now.time) / reach
    fit = LoadFitter(problem._loads.loading).fit(now.time, end, 1e-12)
    series = laguerre.Series(problem._steps, problem._loads, now, end, gamma, fit.laguerre(reach))
    for _ in range(terms):
        series.extend()

    after = series.result(fit.final, now.peaks)
    problem._evolution.restore(after.changed({}, settled=True))


@pytest.mark.parametrize("terms", [4, 6])
def test_order_of_stress_and_velocity(terms):
    def worst_errors(body, num_steps):
        problem, errors = body()
        worst = 0
        for end in np.arange(1, num_steps + 1) / num_steps:
            step_by_series(problem, end, 3.0, terms)
            worst = np.maximum(worst, errors())
        return worst

    for body in (stretched, shaken):
        orders = np.log2(worst_errors(body, 8) / worst_errors(body, 16))
        assert np.all(orders > terms - 1.2), orders


@pytest.mark.parametrize("terms", [2, 5, 9, 14])
@pytest.mark.mostly_thorough
def test_a_step_damps_every_relaxing_mode(terms):
    """A held bar's stress of 1 never grows, and is gone after a step of 1e12 relaxation times."""
    problem, read = bar(wg.Displacement(side(0, 1), x=1))
    start = problem.state()

    def stress_left(gamma, reach):
        problem.restore(start)
        step_by_series(problem, gamma * reach, reach, terms)
        return abs(read().stress)

    gammas = np.logspace(-3, 12, 16)
    reaches = (0.01, 1.0, 2.5, laguerre.REACH)
    stresses = np.array([[stress_left(gamma, reach) for reach in reaches] for gamma in gammas])
    assert 0.99 < stresses.max() <= 1
    assert stresses[-1].max() < 1e-10


@pytest.mark.parametrize("body", [stretched, shaken])
def test_the_error_follows_the_tolerance(body):
    controlled_errors = []
    solves = []
    for tolerance in np.logspace(-3, -8, 6):
        problem, errors = body()
        worst = np.max([errors() for _ in problem.march([1, 2.5, 6], tolerance=tolerance)], axis=0)
        assert worst[0] < tolerance
        assert worst[-1] < 5 * tolerance  # The velocity is not controlled by itself.
        assert problem.factorisations <= 6
        controlled_errors.append(worst[0])
        solves.append(problem.solves)

    assert controlled_errors[-1] < 1e-3 * controlled_errors[0]
    assert solves[0] < solves[-1] < 400


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 12), st.integers(-3, 3)), min_size=1, max_size=6))
def test_any_table_of_ramps_and_jumps(rows):
    """A row is a time and a stress. Two rows with the same time are a jump."""
    table = np.array(sorted(rows, key=lambda row: row[0])) * [0.37, 1]
    problem, read = pulled(table)
    problem.advance(5, tolerance=1e-7)

    # Before its first row and after its last, a table is constant.
    times, stresses = np.vstack([[0, table[0, 1]], table, [5, table[-1, 1]]]).T
    flow = np.trapezoid(stresses, times)
    end = read()
    assert end.stress == pytest.approx(stresses[-1], abs=1e-6)
    assert end.displacement == pytest.approx(stresses[-1] + flow, abs=1e-6)
    assert abs(problem.energy.imbalance) < 1e-6


HISTORIES = {
    "jump": lambda t: 1.0 if t < 1 / 3 else -2.0,
    "kink": lambda t: abs(t - 0.7),
    "square pulse": lambda t: float(0.7 <= t < 0.72),
    "smooth pulse": lambda t: math.exp(-(((t - 0.7) / 0.01) ** 2)),
    "root": math.sqrt,
    "late start": lambda t: max(t - 0.7, 0) ** 2,
}


@pytest.mark.parametrize("name", HISTORIES)
def test_breaks_that_are_not_announced_are_found(name):
    history = HISTORIES[name]
    problem, read = pulled(history)
    with pytest.warns(wg.AccuracyWarning, match="max_step"):
        problem.advance(2, tolerance=1e-6)
    flow = scipy.integrate.quad(history, 0, 2, points=[1 / 3, 0.65, 0.7, 0.72, 0.75])[0]
    assert read().displacement == pytest.approx(history(2) + flow, rel=3e-6)
    assert problem.solves < 1000


@pytest.mark.parametrize("options", [{"dt": 0.25}, {"tolerance": 1e-6}])
def test_a_jump_in_an_expression(options):
    problem, read = bar(
        wg.Traction(side(0, 1), lambda x, t: [ufl.conditional(ufl.lt(t, 1), 2, 0), 0])
    )
    ends = [read() for _ in problem.march([0, 0.5, 1, 2], **options)]
    assert [end.stress for end in ends] == pytest.approx([2, 2, 0, 0], abs=1e-9)
    assert [end.displacement for end in ends] == pytest.approx([2, 3, 2, 2], abs=1e-9)


def test_a_load_that_does_not_separate_matches_its_expansion():
    def displacement(wave):
        loads = [*rollers(2), wg.Pressure(side(1, 1), wave)]
        problem = wg.ViscoelasticProblem(unit_box(2, 3), BAR, loads)
        problem.advance(2, tolerance=1e-8)
        return problem.displacement.x.array

    whole = displacement(lambda x, t: ufl.sin(x[0] - 2 * t))
    expanded = displacement(
        lambda x, t: ufl.sin(x[0]) * ufl.cos(2 * t) - ufl.cos(x[0]) * ufl.sin(2 * t)
    )
    assert whole == pytest.approx(expanded, abs=1e-7)


def test_a_constant_changed_in_the_users_loop_is_taken_up():
    mesh = unit_box(2, 1)
    force = fem.Constant(mesh, [1.0, 0.0])
    loads = [*rollers(2), wg.Traction(side(0, 1), force)]
    problem = wg.ViscoelasticProblem(mesh, BAR, loads, plane="stress")
    problem.advance(1, tolerance=1e-6)
    force.value[0] = 3
    problem.advance(2, tolerance=1e-6)

    # The final stress, and the flow under each of the two forces.
    end = problem.probes({"end": [1, 0.5]})()["end"]
    assert end.displacement[0] == pytest.approx(3 + 1 + 3)


def test_an_unbounded_load_is_an_error():
    problem, _ = pulled(lambda t: 1 / (1e-40 + abs(t - 0.7)))
    with pytest.raises(wg.SolveError, match=r"cannot be met at t = 0\.7"):
        problem.advance(1, tolerance=1e-3)


def test_a_late_ramp_is_no_series_of_jumps():
    solid = wg.Prony(BAR.elasticity, [wg.PronyTerm(1e-6, 0.5, 0.5)])
    load = wg.Traction(side(0, 1), [1, 0], amplitude=[[600, 0], [660, 1]])
    problem = wg.ViscoelasticProblem(unit_box(2, 1), solid, [*rollers(2), load], plane="stress")

    def few_steps(_):
        assert problem.steps < 60

    problem.advance(630, tolerance=1e-4, on_step=few_steps)
    assert problem.probes({"end": [1, 0]})()["end"].displacement[0] == pytest.approx(1, rel=1e-4)


def test_rows_too_close_to_step_between_are_a_jump():
    problem, read = pulled([[1, 0], [1 + 1e-13, 1]])
    problem.advance(1.5, tolerance=1e-6)
    assert read().displacement == pytest.approx(1.5)


def test_backward_euler_stops_at_jumps_between_its_steps():
    problem, read = pulled([[0.22, 0], [0.22, 1], [0.28, 1], [0.28, 0]])
    problem.advance(0.5, dt=0.1)
    assert read().displacement == pytest.approx(0.06)
    assert problem.steps == 5 + 2  # Each jump splits a step.


@pytest.mark.parametrize(
    ("history", "final_stress", "flow"),
    [
        (lambda t: 1 / (1 + ufl.exp(-1000 * (t - 1))), 1, 1),
        (lambda t: ufl.sqrt(ufl.max_value(t - 1, 0)), 1, 2 / 3),
        (lambda t: (t / 2) ** 0.1, 1, 2 / 1.1),
    ],
)
def test_steep_but_bounded_expressions(history, final_stress, flow):
    problem, read = bar(wg.Traction(side(0, 1), lambda x, t: [history(t), 0]))
    problem.advance(2, tolerance=1e-5)
    assert read().displacement == pytest.approx(final_stress + flow, rel=1e-5)
