"""A run may start at any time. A problem that is shifted in time gives the same results."""

import numpy as np
import pytest
import ufl
from bodies import rollers, side, unit_box

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.materials.creep_law import CreepLaw, CreepRate

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.errors.AccuracyWarning")

MESH = unit_box(2, 2)
ELASTICITY = wg.Isotropic(E=1, nu=0)
FLUID = wg.Maxwell(ELASTICITY, relaxes="all", relaxation_time=1)
END = side(0, 1)


def bar(*conditions, start, material=FLUID):
    return wg.ViscoelasticProblem(MESH, material, [*rollers(2), *conditions], start=start)


def pull(value=1.0, amplitude=None):
    traction = (lambda x, t: [value(x, t), 0]) if callable(value) else [value, 0]
    return wg.Traction(END, traction, amplitude=amplitude)


def stretch(problem):
    return problem.probes({"end": [1, 0.5]})()["end"].displacement[0]


class Ageing(CreepLaw):
    """The rate is q² / (1 + t - start)."""

    def __init__(self, start):
        self.start = start

    def _parameters(self, sample):
        return {}

    def _rate(self, stress, at):
        return CreepRate(per_stress=stress / (1 + at.time - self.start), exponent=2.0)


def shifted_problem(kind, start, events):
    """A bar with every kind of input that reads the time. `events` are two rising clock times."""
    first, second = events
    snow = wg.Grid({"y": [0, 1], "t": [start, first, start + 2]}, [[0, 1, 0.5], [1, 0, 0.5]])
    conditions = [
        pull(amplitude=[[start, 0], [first, 0.5], [first, 0.3]]),
        pull(lambda x, t: ufl.conditional(t > second, 0.2, 0.1 * ufl.sin(t - start))),
        pull(lambda x, t: 0.1 * snow(x, t)),
        wg.Velocity(side(1, 1), y=lambda x, t: 0.1 * (t - start)),
        wg.Fault(side(0, 0.5), lambda x, t: [0.1 * (t - start), 0], side=[1, 0]),
        wg.Temperature(
            lambda x, t: 310 + t - start, initial=300, amplitude=[[second, 0.5], [second, 1]]
        ),
    ]
    material = wg.Maxwell(
        ELASTICITY,
        relaxes="all",
        relaxation_time=1,
        expansion=0.01,
        thermal_shift=wg.WLF(300, 4, 50) if kind == "drifting" else None,
        power_law=Ageing(start) if kind == "creeping" else None,
    )
    return bar(*conditions, start=start, material=material)


@pytest.mark.parallel
@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kind", "stepping", "accuracy"),
    [
        ("linear", {"dt": 0.25}, 1e-9),
        ("linear", {"tolerance": 1e-8}, 1e-7),
        ("creeping", {"dt": 0.25}, 1e-7),
        ("drifting", {"tolerance": 1e-2}, 1e-3),
    ],
)
def test_a_shifted_problem_gives_the_same_results(kind, stepping, accuracy):
    random = np.random.default_rng(21)
    elapsed = np.array([0, random.uniform(0.3, 0.4), random.uniform(0.6, 0.7), 1])
    results = []
    for start in (0.0, -1.0, random.uniform(1e3, 1e4)):
        times = (start + elapsed).tolist()
        jumps = []
        with shifted_problem(kind, start, events=times[1:3]) as problem:
            marching = problem.march(times, on_jump=jumps.append, **stepping)
            found = [(time, problem.time, stretch(problem)) for time in marching]
        yielded, present, stretches = zip(*found, strict=True)
        assert list(yielded) == list(present) == times
        assert jumps == [times[1], times[1], times[2], times[2]]
        results.append(stretches)
    np.testing.assert_allclose(results[1:], [results[0]] * 2, rtol=accuracy)


@pytest.mark.parallel
@pytest.mark.parametrize("stepping", [{"dt": 0.5}, {"tolerance": 1e-9}])
def test_a_load_in_the_past_leaves_its_creep(stepping):
    history = [[-20, 0], [-20, 1], [-10.1, 1], [-10.1, 0]]
    ends_of_steps = []
    with bar(pull(0.01, history), start=-21) as problem:
        assert problem.time == -21
        times = [-21, -20, -10.1, -0.1 - 0.2, 0]
        marching = problem.march(times, on_step=ends_of_steps.append, **stepping)
        stretches = {time: stretch(problem) for time in marching}
    assert stretches == pytest.approx(dict(zip(times, [0, 0.01, 0.099, 0.099, 0.099], strict=True)))
    assert set(times[1:]) <= set(ends_of_steps)


@pytest.mark.parametrize("stepping", [{"dt": 0.001}, {"tolerance": 1e-9}])
@pytest.mark.parametrize(
    "load",
    [
        pull(amplitude=[[2000.003, 1], [2000.003, 0]]),
        pull(lambda x, t: ufl.conditional(ufl.And(t > 2000, t <= 2000.003), 1, 0)),
        pull(lambda x, t: ufl.conditional(t < 2000.003, 1, 0)),
    ],
)
def test_a_jump_stays_at_an_output_time_soon_after_a_late_start(load, stepping):
    with bar(load, start=2000) as problem:
        stretches = [stretch(problem) for _ in problem.march([2000, 2000.003], **stepping)]
    assert stretches == pytest.approx([1, 0.003], rel=1e-8)


@pytest.mark.parametrize("is_on", [lambda t: 2000 < t <= 2000.003, lambda t: t < 2000.003])
def test_so_does_the_jump_of_a_python_function(is_on):
    problem = bar(pull(amplitude=is_on), start=2000)
    with problem, pytest.warns(wg.AccuracyWarning, match="can only be sampled"):
        stretches = [stretch(problem) for _ in problem.march([2000, 2000.003], tolerance=1e-9)]
    assert stretches == pytest.approx([1, 0.003], rel=1e-8)


def test_a_python_function_gets_an_output_time_as_it_was_given():
    with bar(pull(amplitude=lambda t: t == -0.1), start=-21) as problem:
        assert [stretch(problem) > 0 for _ in problem.march([-0.1])] == [True]


def test_single_steps_meet_a_jump_and_the_clock_despite_round_off():
    with bar(pull(amplitude=[[2000.003, 1], [2000.003, 0]]), start=2000) as problem:
        for _ in range(3):
            problem.step(0.001)
        problem.advance(2000.003, dt=0.001)
        assert (problem.time, problem.steps) == (2000.003, 3)
        assert stretch(problem) == pytest.approx(0.003)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("material", "tolerance", "exact"),
    [
        (FLUID, 1e-9, 1 + 2 / 3),
        (wg.Elastic(ELASTICITY, power_law=wg.PowerLaw(1, 1, exponent=2)), 1e-3, 1 + 1 / 2),
    ],
)
def test_a_cusp_at_a_late_start_is_passed(material, tolerance, exact):
    load = pull(lambda x, t: ufl.sqrt(t - 2000))
    with wg.ViscoelasticProblem(
        MESH, material, [*rollers(2), load], plane="stress", start=2000
    ) as problem:
        problem.advance(2001, tolerance=tolerance)
        assert stretch(problem) == pytest.approx(exact, rel=2 * tolerance)


@pytest.mark.parametrize("outside", [None, 0])
def test_a_grid_that_ends_at_zero_holds_to_the_end(outside):
    ice = wg.Grid({"t": [-21, 0]}, [0, 1], outside=outside)
    with bar(pull(lambda x, t: ice(x, t)), start=-21) as problem:
        problem.advance(0, tolerance=1e-9)
        assert stretch(problem) == pytest.approx(1 + 21 / 2)


@pytest.mark.parametrize("stepping", [{"tolerance": 1e-6}, {"dt": 1}])
@pytest.mark.parametrize("start", [0, -21, 1990])
def test_a_load_that_melts_away_is_no_jump(start, stepping):
    ice = wg.Grid({"t": start + np.array([0, 10, 11, 21])}, [0, 1, 0, 0])
    jumps = []
    with bar(pull(lambda x, t: ice(x, t)), start=start) as problem:
        for _ in problem.march([start + 11, start + 21], on_jump=jumps.append, **stepping):
            pass
        assert stretch(problem) == pytest.approx(11 / 2, rel=1e-5)
    assert not jumps


def test_a_state_has_the_clock_time_and_needs_the_same_start():
    with bar(pull(), start=-21) as problem, bar(pull(), start=-21) as twin:
        problem.advance(-0.1 - 0.2, tolerance=1e-9)
        state = problem.state()
        twin.restore(state)
        assert state.scalars["time"] == twin.time == -0.1 - 0.2
        twin.advance(0, tolerance=1e-9)
        assert stretch(twin) == pytest.approx(22)
    with bar(pull(), start=0) as other, pytest.raises(wg.InputError, match=r"starts at -21\.0"):
        other.restore(state)


def test_messages_and_overviews_tell_the_clock_time():
    with bar(pull(lambda x, t: 1 / (t - 2000.0625)), start=2000) as problem:
        assert problem.overview().loads[0].time == 2000
        with pytest.raises(wg.InputError, match=r"not finite at t = 2000\.0625\."):
            problem.check_loads([2000.0625])
        with pytest.raises(wg.InputError, match="present time, 2000, but 1 follows 2000"):
            problem.advance(1, dt=1)
        with pytest.raises(wg.InputError, match="but inf follows 2000"):
            problem.advance(np.inf, dt=1)
        with pytest.raises(wg.InputError, match="divide the time from 2000 to 2001"):
            problem.advance(2001, dt=0.3)
    with pytest.raises(wg.InputError, match="start must be a finite number"):
        bar(start=np.nan)


@pytest.mark.parametrize(
    ("rows", "start", "end", "words"),
    [
        ([[-20, 0], [-20, 1], [-10, 1], [-10, 0]], 0, 1, "-20 to -10, .* 0 to 1.*start = -20 "),
        ([[-20, 1], [0, 1], [0, 0]], 0, 1, "start = -20 "),
        ([[-20, 0], [-10, 1], [1, 0], [1e9, 0]], 0, 1, "start = -20 "),
        ([[0, 0], [1, 1]], 2000, 2010, "from 0 to 1, but the run goes from 2000 to 2010"),
        ([[1990, 0], [2020, 1]], 0, 30, "sees none of it"),
        ([[1990, 0], [2020, 1]], 0, 2000, "sees little of it"),
        ([[0, 0], [500, 1], [21000, 0]], 0, 21, "same unit"),
    ],
)
def test_a_history_outside_the_run_is_warned_of(rows, start, end, words):
    problem = bar(pull(amplitude=rows), start=start)
    with problem, pytest.warns(wg.AccuracyWarning, match=words):
        problem.check_loads([start, end])


@pytest.mark.parametrize(
    ("rows", "start", "end"),
    [
        ([[0, 0], [1e-3, 1]], 0, 100),  # a ramp that ends early
        ([[0, 0], [90, 1], [100, 0]], 0, 1),  # a trial
        ([[0, 1], [1e9, 1], [1e9, 0]], 0, 1),
        ([[0, 0], [1, 1], [1e9, 0]], 0, 2),
        ([[5, 0], [100, 1]], 0, 10),
        ([[10, 0], [10, 1]], 0, 10),  # a jump at the end
        ([[-1e9, 0], [0, 0], [1, 1]], 0, 1),  # nothing before the start
        ([[-1, 0], [100, 1]], 0, 100),
        ([[0, 0], [1, 1]], 0, 0),  # a static solve
        ([[0, 1]], 2000, 2001),  # a constant
        ([[-21, 0], [0, 1]], -21, 0),
    ],
)
def test_an_ordinary_history_is_not_warned_of(rows, start, end, recwarn):
    with bar(pull(amplitude=rows), start=start) as problem:
        problem.check_loads([start, end])
    assert not recwarn


@pytest.mark.parallel
def test_a_march_warns_once_and_only_of_the_past():
    ice = wg.Grid({"t": [-21, 0]}, [1, 1], outside=0, name="ice")
    later = pull(amplitude=[[5, 0], [6, 1]])
    with bar(pull(lambda x, t: ice(x, t)), later, start=0) as problem:
        with pytest.warns(wg.AccuracyWarning, match="'ice' has times from -21 to 0"):
            problem.advance(1, tolerance=1e-3)
        problem.advance(2, tolerance=1e-3)
