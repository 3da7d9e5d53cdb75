"""A state fits an equal problem with any loads, and no other."""

import numpy as np
import pytest
from bodies import mapped, rollers, side, unit_box
from dolfinx import fem

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.results.saving import without_fingerprint

SOLID = wg.Isotropic(E=1, nu=0)
PULL = wg.Traction(side(0, 1), [1, 0])


def fluid(elasticity=SOLID, time=1, **options):
    return wg.Maxwell(elasticity, relaxes="all", relaxation_time=time, **options)


def creeping(exponent):
    return fluid(power_law=wg.PowerLaw(rate=1, stress=1, exponent=exponent))


def bar(material=None, loads=(PULL,), move=lambda x: x, **options):
    mesh = mapped(unit_box(2, 1), move)
    return wg.ViscoelasticProblem(mesh, material or fluid(), [*rollers(2), *loads], **options)


def after_a_step(problem):
    problem.step(1)
    return problem.state()


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("saved", "other", "cause"),
    [
        ({}, {"move": lambda x: [x[0], 1.001 * x[1]]}, "another mesh"),
        ({}, {"plane": "stress"}, "another"),
        ({}, {"material": fluid(wg.Isotropic(E=1.000001, nu=0))}, "other materials"),
        ({}, {"material": fluid(wg.Isotropic(mu=0.5, lam=0.1))}, "other materials"),
        ({"material": fluid(time=1e20)}, {"material": fluid(time=2e20)}, "other materials"),
        ({"material": fluid(expansion=1e-6)}, {"material": fluid(expansion=-1e-6)}, "other mat"),
        ({"material": creeping(2)}, {"material": creeping(3)}, "other materials"),
    ],
)
def test_a_state_of_another_problem_is_refused_and_nothing_is_lost(saved, other, cause):
    state = after_a_step(bar(**saved))
    problem = bar(**other)
    with pytest.raises(wg.InputError, match=f"belongs to {cause}.* Restore it into"):
        problem.restore(state)
    assert problem.time == 0


@pytest.mark.thorough
def test_a_state_of_another_geometry_is_refused():
    with pytest.raises(wg.InputError, match='another geometry, with plane="strain"'):
        bar(plane="axisymmetric").restore(after_a_step(bar()))


@pytest.mark.thorough
@pytest.mark.parallel
def test_a_state_fits_only_its_own_stabiliser():
    problems = [bar(stabiliser=choice) for choice in ("matched", 1.0, 2.0)]
    states = [after_a_step(problem) for problem in problems]
    for problem, own in zip(problems, states, strict=True):
        problem.restore(own)
        for state in states:
            if state is not own:
                with pytest.raises(wg.InputError, match="another stabiliser"):
                    problem.restore(state)


def test_a_state_keeps_the_materials_that_it_was_solved_with():
    mesh = unit_box(2, 1)
    E = fem.Constant(mesh, 1.0)
    arguments = mesh, fluid(wg.Isotropic(E=E, nu=0)), [*rollers(2), PULL]
    first = wg.ViscoelasticProblem(*arguments)
    first.step(1)
    E.value = 2
    with pytest.raises(wg.InputError, match="other materials"):
        wg.ViscoelasticProblem(*arguments).restore(first.state())
    bar().restore(first.state())


@pytest.mark.parametrize("stored", [lambda state: state, without_fingerprint])
def test_an_equal_problem_goes_on_with_no_jump(stored):
    restated = wg.Maxwell(wg.Isotropic(mu=0.5, bulk=1 / 3), relaxes="all", relaxation_time=1)
    problem = bar(restated, move=lambda x: x * (1 + 1e-13))
    problem.restore(stored(after_a_step(bar())))
    jumps = []
    list(problem.march([2], tolerance=1e-8, on_jump=jumps.append))
    assert not jumps
    assert problem.energy.work == pytest.approx(0.5 + 2)  # f² / 2, and f² t of flow.


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("before", "after", "stress"),
    [
        ([PULL], [wg.Traction(side(0, 1), [-1, 0])], -1),
        ([PULL], [], 0),
        ([PULL], [PULL, wg.BodyForce([2, 0])], 2),  # Halfway along the bar.
        ([wg.Displacement(side(0, 1), x=1)], [wg.Displacement(side(0, 1), x=2)], 1.5),
        ([wg.Displacement(side(0, 1), x=1)], [], 0),
    ],
)
def test_other_loads_or_supports_are_a_jump(before, after, stress):
    problem = bar(loads=after)
    problem.restore(after_a_step(bar(loads=before)))
    problem.advance(1, tolerance=1e-8)
    found = problem.probes({"middle": [0.5, 0.4]})()["middle"].stress
    assert found == pytest.approx(np.diag([stress, 0, 0]), abs=1e-10)
    assert problem.energy.imbalance == pytest.approx(0, abs=1e-10)


def test_a_spring_that_is_taken_away_is_a_jump():
    problem = bar()
    problem.restore(after_a_step(bar(loads=[PULL, wg.Spring(side(0, 1), normal=1)])))
    problem.advance(1, tolerance=1e-8)
    assert problem.reaction(side(0, 0)) == pytest.approx([-1, 0], abs=1e-10)


def test_a_temperature_that_is_added_is_a_jump():
    material = fluid(expansion=0.01)
    problem = bar(material, loads=[PULL, wg.Temperature(310, initial=300)])
    problem.restore(after_a_step(bar(material)))
    problem.advance(1, tolerance=1e-8)
    assert problem.probes({"end": [1, 0.5]})()["end"].displacement[0] == pytest.approx(2 + 0.1)


@pytest.mark.parallel
@pytest.mark.mostly_thorough
@pytest.mark.parametrize("stepping", [{"tolerance": 1e-8}, {"dt": 0.5}])
@pytest.mark.parametrize("cause", ["temperature", "fault"])
def test_a_temperature_or_a_fault_that_is_taken_away_leaves_no_strain(cause, stepping):
    def halved(loads):
        conditions = [*rollers(2), PULL, *loads]
        return wg.ViscoelasticProblem(unit_box(2, 2), fluid(expansion=0.01), conditions)

    heat = wg.Temperature(310, initial=300)
    opening = wg.Fault(side(0, 0.5), opening=0.1)
    problem = halved([])
    problem.restore(after_a_step(halved([heat if cause == "temperature" else opening])))
    problem.restore(problem.state())  # A copy must keep the strain that is still to be undone.
    problem.advance(2, **stepping)
    assert problem.probes({"end": [1, 0.4]})()["end"].displacement[0] == pytest.approx(1 + 2)
