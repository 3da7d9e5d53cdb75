"""What a problem tells of its input, and of the two sides of a jump.

The body is the unit square. `side(axis, value)` is its side where that coordinate has that value,
and `rollers` hold its left side and its base.
"""

import numpy as np
import pytest
import ufl
from bodies import rollers, side, unit_box

import wg_dolfinx as wg

ELASTICITY = wg.Isotropic(E=1, nu=0)


@pytest.mark.parametrize(
    ("plane", "volume", "area"), [("strain", 1 / 2, 1), ("axisymmetric", np.pi / 2, np.pi)]
)
@pytest.mark.parallel
def test_volumes_times_and_totals(plane, volume, area):
    terms = [wg.PronyTerm(0.1, shear=0.2), wg.PronyTerm(30, bulk=0.2)]
    materials = [
        wg.Prony(ELASTICITY, terms, region=lambda x: x[1] < 0.5),
        wg.Elastic(ELASTICITY, region=lambda x: x[1] > 0.5),
    ]
    load = wg.Pressure(side(1, 1), 2, amplitude=[[0, 0], [1, 3], [2, 1]])
    problem = wg.ViscoelasticProblem(unit_box(2, 2), materials, [*rollers(2), load], plane=plane)
    overview = problem.overview([0, 1, 2])

    polymer, solid = overview.materials
    assert polymer.volume == pytest.approx(volume)
    assert solid.volume == pytest.approx(volume)
    assert polymer.relaxation_times == pytest.approx((0.1, 30))
    assert solid.relaxation_times is None

    # The pressure peaks at time 1, at 2 × 3.
    (pressure,) = overview.loads
    assert pressure.size == pytest.approx(area)
    assert pressure.time == pytest.approx(1)
    assert pressure.total[1] == pytest.approx(-6 * area)
    assert problem.solves == 0


@pytest.mark.parallel
@pytest.mark.parametrize("seed", range(3))
def test_a_brief_load_between_the_times_shows_its_force(seed):
    when = np.random.default_rng(seed).uniform(10, 90)
    # A pulse by formula, a pulse by table, and a bump that crosses the body at a speed of 50.
    loads = [
        wg.Pressure(side(1, 1), lambda x, t: 3 * ufl.exp(-(((t - when) / 0.01) ** 2))),
        wg.Pressure(side(0, 1), 2, amplitude=[[when, 0], [when + 0.1, -1], [when + 0.2, 0]]),
        wg.BodyForce(lambda x, t: [ufl.exp(-(((x[0] - 50 * (t - when)) / 0.2) ** 2)), 0]),
    ]
    problem = wg.ViscoelasticProblem(unit_box(2, 1), wg.Elastic(ELASTICITY), [*rollers(2), *loads])
    pulse, table, passing = problem.overview([0, 100]).loads

    assert (pulse.time, pulse.total[1]) == pytest.approx((when, -3), rel=0.01)
    assert (table.time, table.total[0]) == pytest.approx((when + 0.1, 2))
    # Half of the passing load is within the body from when its peak enters until it leaves.
    whole_bump = 0.2 * np.sqrt(np.pi)
    assert 0.5 < passing.total[0] / whole_bump <= 1


@pytest.mark.parametrize("stepping", [{"tolerance": 1e-8}, {"dt": 0.4}])
def test_both_sides_of_a_jump_are_reported(stepping):
    bar = wg.Maxwell(ELASTICITY, relaxes="all", relaxation_time=1)
    pull = wg.Traction(side(0, 1), [1, 0], amplitude=[[0, 1], [1, 1], [1, 0]])  # Let go at time 1.
    with wg.ViscoelasticProblem(unit_box(2, 1), bar, [*rollers(2), pull]) as problem:
        probes = problem.probes({"end": [1, 1]})
        times_and_stretches = []

        def note(time):
            times_and_stretches.append([time, probes()["end"].displacement[0]])

        list(problem.march([2], on_jump=note, **stepping))

    # By then the bar has an elastic strain of 1, which it gives back, and has crept by 1.
    assert np.array(times_and_stretches) == pytest.approx(np.array([[1, 2], [1, 1]]))
