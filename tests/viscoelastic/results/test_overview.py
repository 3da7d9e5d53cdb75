"""What a problem tells of its input, and of the two sides of a jump."""

import numpy as np
import pytest
import ufl
from bodies import rollers, side, unit_box

import wg_dolfinx as wg

SPRING = wg.Isotropic(E=1, nu=0)


@pytest.mark.parametrize(
    ("plane", "volume", "area"), [("strain", 1 / 2, 1), ("axisymmetric", np.pi / 2, np.pi)]
)
@pytest.mark.parallel
def test_volumes_times_and_totals(plane, volume, area):
    terms = [wg.PronyTerm(0.1, shear=0.2), wg.PronyTerm(30, bulk=0.2)]
    materials = [
        wg.Prony(SPRING, terms, region=lambda x: x[1] < 0.5),
        wg.Elastic(SPRING, region=lambda x: x[1] > 0.5),
    ]
    load = wg.Pressure(side(1, 1), 2, amplitude=[[0, 0], [1, 3], [2, 1]])
    problem = wg.ViscoelasticProblem(unit_box(2, 2), materials, [*rollers(2), load], plane=plane)
    overview = problem.overview([0, 1, 2])
    assert [own.volume for own in overview.materials] == pytest.approx([volume, volume])
    assert [own.relaxation_times for own in overview.materials] == [pytest.approx((0.1, 30)), None]
    (found,) = overview.loads
    assert (found.size, found.time, found.total[1]) == pytest.approx((area, 1, -6 * area))
    assert problem.solves == 0


@pytest.mark.parallel
@pytest.mark.parametrize("seed", range(3))
def test_a_brief_load_between_the_times_shows_its_force(seed):
    when = np.random.default_rng(seed).uniform(10, 90)
    loads = [
        wg.Pressure(side(1, 1), lambda x, t: 3 * ufl.exp(-(((t - when) / 0.01) ** 2))),
        wg.Pressure(side(0, 1), 2, amplitude=[[when, 0], [when + 0.1, -1], [when + 0.2, 0]]),
        wg.BodyForce(lambda x, t: [ufl.exp(-(((x[0] - 50 * (t - when)) / 0.2) ** 2)), 0]),
    ]
    problem = wg.ViscoelasticProblem(unit_box(2, 1), wg.Elastic(SPRING), [*rollers(2), *loads])
    pulse, table, passing = problem.overview([0, 100]).loads
    assert (pulse.time, pulse.total[1]) == pytest.approx((when, -3), rel=0.01)
    assert (table.time, table.total[0]) == pytest.approx((when + 0.1, 2))
    # Half of the passing load is within the body from when its peak enters until it leaves.
    assert 0.5 < passing.total[0] / (0.2 * np.sqrt(np.pi)) <= 1


@pytest.mark.parametrize("stepping", [{"tolerance": 1e-8}, {"dt": 0.4}])
def test_both_sides_of_a_jump_are_reported(stepping):
    bar = wg.Maxwell(SPRING, relaxes="all", relaxation_time=1)
    pull = wg.Traction(side(0, 1), [1, 0], amplitude=[[0, 1], [1, 1], [1, 0]])
    with wg.ViscoelasticProblem(unit_box(2, 1), bar, [*rollers(2), pull]) as problem:
        probes, seen = problem.probes({"end": [1, 1]}), []

        def note(time):
            seen.append([time, probes()["end"].displacement[0]])

        list(problem.march([2], on_jump=note, **stepping))
    assert np.array(seen) == pytest.approx(np.array([[1, 2], [1, 1]]))
