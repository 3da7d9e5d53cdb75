"""What a march to a tolerance says of pulses that are too brief, and of runs that are too long."""

import warnings

import pytest
import ufl
from bodies import rollers, side, unit_box

import wg_dolfinx as wg

LATE = 1e9
YEAR = 3e7


def bar(formula=None, amplitude=None, time=1.0, is_linear=True):
    """A bar of modulus 1, whose strain is its stress plus ∫ stress dt / time."""
    law = None if is_linear else wg.PowerLaw(rate=1e-30, stress=1, exponent=3)
    fluid = wg.Maxwell(wg.Isotropic(E=1, nu=0), relaxes="all", relaxation_time=time, power_law=law)
    value = (lambda x, t: [formula(t), 0]) if formula else [1, 0]
    pull = wg.Traction(side(0, 1), value, amplitude=amplitude)
    return wg.ViscoelasticProblem(unit_box(2, 1), fluid, [*rollers(2), pull])


def strain(problem):
    return problem.probes({"end": [1, 0.5]})()["end"].displacement[0]


def rectangle(width):
    return [[0, 0], [LATE, 0], [LATE, 1], [LATE + width, 1], [LATE + width, 0]]


def triangle(width):
    return [[0, 0], [LATE, 0], [LATE + width, 1], [LATE + 2 * width, 0]]


def between(t, start, end):
    return ufl.conditional(ufl.And(t > start, t < end), 1, 0)


class Enough(Exception):
    """It ends a march that has gone far enough."""


def warnings_within(problem, stops, num_steps, **options):
    def end_early(time):
        if problem.steps >= num_steps:
            raise Enough

    with warnings.catch_warnings(record=True) as caught, pytest.raises(Enough):
        warnings.simplefilter("always")
        list(problem.march(stops, tolerance=1e-4, on_step=end_early, **options))
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "load",
    [
        pytest.param({"amplitude": rectangle(5e-4)}, marks=pytest.mark.parallel),
        {"amplitude": rectangle(1e-9)},
        {"amplitude": triangle(1e-3), "is_linear": False},
        {"formula": lambda t: between(t, LATE, LATE + 5e-4)},
        {"formula": lambda t: ufl.conditional(abs(t - LATE) < 5e-7, 1, 0)},
        {"formula": lambda t: 1e3 + ufl.exp(-(((t - 1.0137 * LATE) / 1e-5) ** 2))},
    ],
)
@pytest.mark.mostly_thorough
def test_a_pulse_within_the_round_off_of_its_time_is_reported(load):
    with bar(**load) as problem:
        assert "digits" in warnings_within(problem, [2 * LATE], num_steps=1)


@pytest.mark.thorough
def test_such_a_pulse_in_a_python_function_is_reported_at_a_stop():
    with bar(amplitude=lambda t: float(LATE < t < LATE + 5e-4)) as problem:
        assert "digits" in warnings_within(problem, [LATE, LATE + 5e-4, 2 * LATE], num_steps=1)


@pytest.mark.thorough
def test_a_pulse_too_brief_for_the_first_steps_of_a_power_law_is_reported():
    problem = bar(amplitude=triangle(0.03), time=0.03, is_linear=False)
    with problem, pytest.warns(wg.AccuracyWarning, match="digits"):
        problem.advance(2 * LATE, tolerance=1e-5)


@pytest.mark.parametrize(
    "load",
    [
        {"amplitude": rectangle(0.02), "time": 0.02},
        {"amplitude": triangle(10), "time": 10, "is_linear": False},
        {"formula": lambda t: between(t, 0, 0.3) + between(t, 0.1 * 3, 1)},
    ],
)
@pytest.mark.filterwarnings("error")
@pytest.mark.mostly_thorough
def test_a_pulse_that_the_digits_resolve_is_followed_without_a_word(load):
    with bar(**load) as problem:
        problem.advance(2 * LATE, tolerance=1e-4)
        assert strain(problem) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("is_linear", [pytest.param(True, marks=pytest.mark.parallel), False])
@pytest.mark.mostly_thorough
def test_a_year_of_cycles_is_reported_early(is_linear):
    with bar(lambda t: ufl.sin(6 * t), is_linear=is_linear) as problem:
        assert "steps to reach t = 3e+07" in warnings_within(problem, [YEAR], num_steps=70)


@pytest.mark.parametrize(("max_step", "words"), [(1, "max_step is 1."), (1e-5, "digits")])
def test_a_longest_step_that_is_far_too_short_is_reported_at_once(max_step, words):
    with bar() as problem:
        assert words in warnings_within(problem, [YEAR], num_steps=1, max_step=max_step)


@pytest.mark.parametrize(
    "formula",
    [
        lambda t: ufl.sin(6 * t) * ufl.exp(-t / 10),
        lambda t: ufl.sin(6 * t) * between(t, 0, 1e4),
        lambda t: ufl.sin(30 * ufl.ln(1 + t)),
    ],
)
@pytest.mark.thorough
def test_cycles_that_end_or_slow_down_raise_no_alarm(formula):
    with bar(formula) as problem:
        assert not warnings_within(problem, [YEAR], num_steps=70)


@pytest.mark.thorough
def test_a_power_law_follows_a_jump_in_a_python_function():
    with bar(amplitude=lambda t: 1.0 + (t > 2.2), is_linear=False) as problem:
        problem.advance(5, tolerance=1e-5, max_step=5)
        assert strain(problem) == pytest.approx(2 + 2.2 + 2 * 2.8, rel=1e-5)
