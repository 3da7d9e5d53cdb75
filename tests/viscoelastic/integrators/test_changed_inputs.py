"""The rule for when constants and functions are read, against the closed form of a Maxwell bar.

With E = 1 and a relaxation time of 1, a pull f stretches the bar by f + ∫ f dt.
"""

import numpy as np
import pytest
import ufl
from bodies import rollers, side, unit_box
from dolfinx import fem

import wg_dolfinx as wg

BAR = wg.Maxwell(wg.Isotropic(E=1, nu=0), relaxes="all", relaxation_time=1)
WAYS = [{"tolerance": 1e-8}, {"dt": 0.5}]


@pytest.fixture(scope="module")
def mesh():
    return unit_box(2, 1)


def pulled(mesh, pull, amplitude=None, material=BAR, **options):
    """The problem, and a function that reads the stretch."""
    load = wg.Traction(side(0, 1), lambda x, t: [pull(t), 0], amplitude=amplitude)
    problem = wg.ViscoelasticProblem(mesh, material, [*rollers(2), load], **options)
    probes = problem.probes({"end": [1, 0.5]})
    return problem, lambda: probes()["end"].displacement[0]


def held(mesh, force=1.0, **options):
    """The same, with the constant that is its pull."""
    constant = fem.Constant(mesh, force)
    return *pulled(mesh, lambda t: constant, **options), constant


def test_time_zero_follows_the_inputs_and_keeps_no_trace_of_earlier_ones(mesh):
    problem, stretch, force = held(mesh, 1e12)
    assert stretch() == pytest.approx(1e12)
    force.value = 2
    assert stretch() == pytest.approx(2, rel=1e-12)
    assert problem.energy.work == pytest.approx(2, rel=1e-12)


@pytest.mark.parametrize("how", WAYS, ids=str)
@pytest.mark.parametrize("times", [[0, 1], [1]], ids=str)
def test_a_sweep_from_a_saved_start_is_like_fresh_problems(mesh, how, times):
    problem, stretch, force = held(mesh)
    start = problem.state()
    for value in (2, 3):
        force.value = value
        problem.restore(start)
        for time in problem.march(times, **how):
            assert stretch() == pytest.approx(value * (1 + time))
        assert problem.energy.work == pytest.approx(1.5 * value**2)


@pytest.mark.parametrize("how", WAYS, ids=str)
def test_a_change_leaves_the_results_that_were_reached(mesh, how):
    force = fem.Constant(mesh, 1.0)
    # The constant is a part of the factor in time, and the load doubles just at the stop.
    problem, stretch = pulled(mesh, lambda t: ufl.conditional(t < 1, force, 2 * force))
    problem.advance(1, **how)
    force.value = 5
    assert problem.overview([1]).loads[0].total == pytest.approx([10, 0])
    assert stretch() == pytest.approx(2 + 1)

    problem.advance(1, **how)  # A stop at the present time takes it as a jump.
    assert stretch() == pytest.approx(10 + 1)
    assert problem.energy.work == pytest.approx(50 + 1)


def test_a_fixed_step_takes_a_change_as_the_load_at_its_end(mesh):
    problem, stretch, force = held(mesh, 0.0)
    assert stretch() == 0
    for value in (1, 2):
        force.value = value
        problem.step(1)
    assert problem.probes({"end": [1, 0.5]})()["end"].velocity[0] == pytest.approx(1 + 2)
    assert problem.energy.work == pytest.approx(1 * 2 + 2 * 3)


@pytest.mark.parallel
@pytest.mark.parametrize("how", [{"tolerance": 1e-8, "max_step": 1}, {"dt": 1}], ids=str)
def test_a_jump_that_on_step_moves_is_met(mesh, how):
    end = fem.Constant(mesh, 10.0)
    problem, stretch = pulled(mesh, lambda t: ufl.conditional(t < end, 1, 0))
    jumps = []

    def move_jump(time):
        end.value = 1.5

    list(problem.march([3], on_step=move_jump, on_jump=jumps.append, **how))
    assert stretch() == pytest.approx(1.5)
    assert jumps[-2:] == [1.5, 1.5]


@pytest.mark.parametrize("between", ["frequency_response", "overview", "check_loads"])
def test_no_call_uses_up_a_change(mesh, between):
    problem, _, force = held(mesh)
    problem.advance(1, tolerance=1e-8)
    force.value = 3
    getattr(problem, between)([1])
    problem.restore(problem.state())
    problem.advance(2, tolerance=1e-8)
    assert problem.energy.work == pytest.approx(4.5 + 1 + 9)


def test_a_python_amplitude_may_read_a_variable_that_changes(mesh):
    problem, stretch = pulled(mesh, lambda t: 1, amplitude=lambda t: force)
    with pytest.warns(wg.AccuracyWarning, match="sampled|sample"):
        for end, force in [(1, 1), (2, 3)]:  # noqa: B007
            problem.advance(end, tolerance=1e-8)
            stretch()
    assert stretch() == pytest.approx(3 + 1 + 3)
    assert problem.energy.work == pytest.approx(4.5 + 1 + 9)


def test_a_bad_value_can_be_taken_back(mesh):
    first, second = fem.Constant(mesh, 1.0), fem.Constant(mesh, 1.0)
    loads = [
        wg.Traction(side(0, 1), lambda x, t, size=size: [ufl.sqrt(size * x[0]), 0])
        for size in (first, second)
    ]
    problem = wg.ViscoelasticProblem(mesh, BAR, [*rollers(2), *loads])
    problem.step(1)
    state = problem.state()
    first.value = 4  # This load is integrated anew before the next one fails.
    second.value = -1
    with pytest.raises(wg.InputError, match="not finite"):
        problem.step(1)
    problem.restore(state)
    first.value = second.value = 1
    problem.step(1)
    assert problem.reaction(side(0, 0)) == pytest.approx([-2, 0])


@pytest.mark.parametrize("how", WAYS, ids=str)
def test_a_march_goes_on_from_where_other_calls_leave_it(mesh, how):
    problem, stretch, _ = held(mesh)
    start = problem.state()
    marching = problem.march([1, 2, 3, 4], **how)
    for move in (lambda: None, lambda: problem.step(0.5), lambda: problem.restore(start)):
        move()
        time = next(marching)
        assert (problem.time, stretch()) == pytest.approx((time, 1 + time))

    problem.step(1.5)
    with pytest.raises(wg.InputError, match=r"stop at 4, but another call .* to 4\.5"):
        next(marching)


def test_on_jump_may_change_the_load(mesh):
    force = fem.Constant(mesh, 1.0)
    problem, stretch = pulled(mesh, lambda t: force, amplitude=[[1, 1], [1, 2]])
    sides = []

    def on_jump(time):
        sides.append(stretch())
        force.value += 0.5

    list(problem.march([2], tolerance=1e-8, on_jump=on_jump))
    assert sides == pytest.approx([2, 3])
    assert stretch() == pytest.approx(4 + 1 + 4)


def test_inputs_that_are_read_once_are_not_changed_in_silence(mesh):
    E, stress = fem.Constant(mesh, 1.0), fem.Constant(mesh, np.zeros((2, 2)))
    material = wg.Elastic(wg.Isotropic(E=E, nu=0))
    problem, stretch, force = held(mesh, material=material, initial_stress=stress)
    stress.value[0, 0] = 1
    with pytest.warns(wg.AccuracyWarning, match="initial stress or displacement has changed"):
        assert stretch() == pytest.approx(1)

    E.value = 2
    with pytest.warns(wg.AccuracyWarning, match="read once"):
        assert stretch() == pytest.approx(1)
    force.value = 2
    for call in (stretch, problem.overview, lambda: problem.advance(0, dt=1)):
        with pytest.raises(wg.InputError, match="read once"):
            call()
