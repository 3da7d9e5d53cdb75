"""The semi-discrete solution, on bodies whose stress is uniform, so that space adds no error."""

import math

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


def bar(load):
    """σ + σ' = u' at the end of a bar, and a function that reads (σ, u, u') there."""
    problem = wg.ViscoelasticProblem(unit_box(2, 1), BAR, [*rollers(2), load], plane="stress")
    probes = problem.probes({"end": [1, 0.5]})

    def read():
        end = probes()["end"]
        return np.array([end.stress[0, 0], end.displacement[0], end.velocity[0]])

    return problem, read


def pulled(amplitude):
    return bar(wg.Traction(side(0, 1), [1, 0], amplitude=amplitude))


def shaken():
    """A standard linear solid under σ = sin 3t, and its exact (arm stress, u, u')."""
    solid = wg.Prony(BAR.elasticity, [wg.PronyTerm(0.5, 0.5, 0.5)])
    load = wg.Traction(side(0, 1), lambda x, t: [ufl.sin(3 * t), 0])
    problem = wg.ViscoelasticProblem(unit_box(2, 1), solid, [*rollers(2), load], plane="stress")
    probes = problem.probes({"end": [1, 0.5]})

    def errors():
        t, end = problem.time, probes()["end"]
        creep = (math.sin(3 * t) - 3 * math.cos(3 * t) + 3 * math.exp(-t)) / 10
        u, v = math.sin(3 * t) + creep, 3 * math.cos(3 * t) + math.sin(3 * t) - creep
        return abs(end.displacement[0] - u), abs(end.velocity[0] - v) / 3

    return problem, errors


def stretched():
    """The Maxwell bar under u = sin 3t, and the error of its stress."""
    problem, read = bar(wg.Displacement(side(0, 1), x=lambda x, t: ufl.sin(3 * t)))

    def errors():
        t = problem.time
        return (abs(read()[0] - 0.3 * (math.cos(3 * t) + 3 * math.sin(3 * t) - math.exp(-t))),)

    return problem, errors


def summed(problem, end, x, terms):
    """Go to `end` with one series of so many terms, whose γ is the step over x."""
    now = problem._evolution.settle()
    fit = LoadFitter(problem._loads.loading).fit(now.time, end, 1e-12)
    series = laguerre.Series(
        problem._steps, problem._loads, now, end, (end - now.time) / x, fit.laguerre(x)
    )
    for _ in range(terms):
        series.extend()
    problem._evolution.restore(series.result(fit.final, now.peaks).changed({}, settled=True))


@pytest.mark.parametrize("terms", [4, 6])
def test_order_of_stress_and_velocity(terms):
    def errors(body, count):
        (problem, measure), worst = body(), 0
        for end in np.arange(1, count + 1) / count:
            summed(problem, end, 3.0, terms)
            worst = np.maximum(worst, measure())
        return worst

    for body in (stretched, shaken):
        orders = np.log2(errors(body, 8) / errors(body, 16))
        assert np.all(orders > terms - 1.2), orders


@pytest.mark.parametrize("terms", [2, 5, 9, 14])
def test_a_step_damps_every_relaxing_mode(terms):
    """A held bar's stress of 1 never grows, and is gone after a step of 1e12 relaxation times."""
    problem, read = bar(wg.Displacement(side(0, 1), x=1))
    start = problem.state()

    def left(gamma, x):
        problem.restore(start)
        summed(problem, gamma * x, x, terms)
        return abs(read()[0])

    lengths = (0.01, 1.0, 2.5, laguerre.REACH)
    growth = np.array([[left(gamma, x) for x in lengths] for gamma in np.logspace(-3, 12, 16)])
    assert 0.99 < growth.max() <= 1
    assert growth[-1].max() < 1e-10


@pytest.mark.parametrize("body", [stretched, shaken])
def test_the_error_follows_the_tolerance(body):
    found = []
    for tolerance in np.logspace(-3, -8, 6):
        problem, errors = body()
        worst = np.max([errors() for _ in problem.march([1, 2.5, 6], tolerance=tolerance)], axis=0)
        assert worst[0] < tolerance
        assert worst[-1] < 5 * tolerance
        assert problem.factorisations <= 6
        found.append((worst[0], problem.solves))
    assert found[-1][0] < 1e-3 * found[0][0]
    assert found[0][1] < found[-1][1] < 400


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 12), st.integers(-3, 3)), min_size=1, max_size=6))
def test_any_table_of_ramps_and_jumps(rows):
    table = np.array(sorted(rows, key=lambda row: row[0])) * [0.37, 1]
    problem, read = pulled(table)
    times, factors = np.vstack([[0, table[0, 1]], table, [5, table[-1, 1]]]).T
    problem.advance(5, tolerance=1e-7)
    exact = [factors[-1], factors[-1] + np.trapezoid(factors, times)]
    assert read()[:2] == pytest.approx(exact, abs=1e-6)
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
    assert read()[1] == pytest.approx(history(2) + flow, rel=3e-6)
    assert problem.solves < 1000


@pytest.mark.parametrize("options", [{"dt": 0.25}, {"tolerance": 1e-6}])
def test_a_jump_in_an_expression(options):
    problem, read = bar(
        wg.Traction(side(0, 1), lambda x, t: [ufl.conditional(ufl.lt(t, 1), 2, 0), 0])
    )
    found = [read()[:2] for _ in problem.march([0, 0.5, 1, 2], **options)]
    assert np.array(found) == pytest.approx(np.array([[2, 2], [2, 3], [0, 2], [0, 2]]), abs=1e-9)


def test_a_load_that_does_not_separate_matches_its_expansion():
    def displacement(wave):
        loads = [*rollers(2), wg.Pressure(side(1, 1), wave)]
        problem = wg.ViscoelasticProblem(unit_box(2, 3), BAR, loads)
        problem.advance(2, tolerance=1e-8)
        return problem.displacement.x.array

    whole = displacement(lambda x, t: ufl.sin(x[0] - 2 * t))
    parts = displacement(
        lambda x, t: ufl.sin(x[0]) * ufl.cos(2 * t) - ufl.cos(x[0]) * ufl.sin(2 * t)
    )
    assert whole == pytest.approx(parts, abs=1e-7)


def test_a_constant_changed_in_the_users_loop_is_taken_up():
    mesh = unit_box(2, 1)
    force = fem.Constant(mesh, [1.0, 0.0])
    loads = [*rollers(2), wg.Traction(side(0, 1), force)]
    problem = wg.ViscoelasticProblem(mesh, BAR, loads, plane="stress")
    problem.advance(1, tolerance=1e-6)
    force.value[0] = 3
    problem.advance(2, tolerance=1e-6)
    assert problem.probes({"end": [1, 0.5]})()["end"].displacement[0] == pytest.approx(3 + 1 + 3)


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
    assert read()[1] == pytest.approx(1.5)


def test_backward_euler_stops_at_jumps_between_its_steps():
    problem, read = pulled([[0.22, 0], [0.22, 1], [0.28, 1], [0.28, 0]])
    problem.advance(0.5, dt=0.1)
    assert (read()[1], problem.steps) == pytest.approx((0.06, 7))


@pytest.mark.parametrize(
    ("history", "end", "flow"),
    [
        (lambda t: 1 / (1 + ufl.exp(-1000 * (t - 1))), 1, 1),
        (lambda t: ufl.sqrt(ufl.max_value(t - 1, 0)), 1, 2 / 3),
        (lambda t: (t / 2) ** 0.1, 1, 2 / 1.1),
    ],
)
def test_steep_but_bounded_expressions(history, end, flow):
    problem, read = bar(wg.Traction(side(0, 1), lambda x, t: [history(t), 0]))
    problem.advance(2, tolerance=1e-5)
    assert read()[1] == pytest.approx(end + flow, rel=1e-5)
