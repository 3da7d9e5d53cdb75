"""The response by frequency, against closed forms and against a march in time."""

import numpy as np
import pytest
import ufl
from bodies import rollers, side, unit_box

import wg_dolfinx as wg

BELOW, ABOVE = lambda x: x[1] < 0.5 + 1e-9, lambda x: x[1] > 0.5 - 1e-9
SHEARED = [wg.Displacement(side(1, 0), 0), *(wg.Displacement(side(0, x), y=0) for x in (0, 1))]
CLAMPED = [wg.Displacement(side(1, 0), 0), wg.Traction(side(1, 1), lambda x, t: [1, x[0]])]
TOP = {"top": [0.5, 1]}


def polymer(times, weights, mu=1.0, nu=0.3, **more):
    elasticity = wg.Isotropic(E=2 * mu * (1 + nu), nu=nu)
    return wg.Prony(elasticity, list(map(wg.PronyTerm, times, weights)), **more)


def modulus(times, weights, frequencies):
    """A Prony series' complex modulus, over its instantaneous one."""
    return 1 - 1 / (1 + 2j * np.pi * np.outer(frequencies, times)) @ weights


def solved(materials, conditions, frequencies, dim=2, tolerance=1e-6, **options):
    with wg.ViscoelasticProblem(unit_box(dim, 2), materials, conditions, **options) as problem:
        return problem.frequency_response(frequencies, tolerance=tolerance), problem.solves


@pytest.mark.parametrize(
    ("seed", "decades", "nu"),
    [pytest.param(0, 2, 0.3, marks=pytest.mark.parallel), (1, 5, 0.5), (2, 14, 0.45)],
)
def test_two_layers_in_shear(seed, decades, nu):
    random, times = np.random.default_rng(seed), np.logspace(-decades, decades, 2 * decades + 1)
    weights = 0.99 * random.dirichlet(np.ones(len(times)), 2)
    frequencies = 10 ** random.uniform(-decades - 1, decades + 1, 40)
    materials = [
        polymer(times, weights[0], 1, nu, region=BELOW),
        polymer(times, weights[1], 300, nu, region=ABOVE),
    ]
    response, _ = solved(materials, [*SHEARED, wg.Traction(side(1, 1), [2, 0])], frequencies)
    exact = sum(
        1 / (mu * modulus(times, w, frequencies)) for mu, w in zip((1, 300), weights, strict=True)
    )
    top = response.probes(TOP)["top"]
    assert top.displacement[:, 0] == pytest.approx(exact, rel=1e-6)
    assert top.stress[:, 0, 1] == pytest.approx(2, rel=1e-6)
    assert response.loss == pytest.approx(-2 * np.pi * exact.imag, rel=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", [wg.Displacement, wg.Velocity])
def test_a_fluid_bar_whose_end_is_moved(kind, dim):
    fluid = wg.Maxwell(wg.Isotropic(E=3, nu=0), relaxes="all", relaxation_time=2)
    s = 2j * np.pi * np.logspace(-6, 6, 13)
    response, _ = solved(fluid, [*rollers(dim), kind(side(0, 1), x=1)], s.imag / 2 / np.pi, dim)
    force = 3 * s / (s + 0.5) / (s if kind is wg.Velocity else 1)
    assert response.reaction(side(0, 1))[:, 0] == pytest.approx(force, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "extra",
    [
        lambda _: wg.Spring(side(1, 1), y=3),
        lambda _: wg.Buoyancy([0, -0.1], terms="interfaces"),
        lambda wave: wg.Fault(side(0, 0.5), lambda x, t: [0, wave(t)], side=[1, 0]),
    ],
    ids=["spring", "buoyancy", "fault"],
)
def test_a_march_settles_on_the_response(extra):
    def problem(wave):
        materials = [
            polymer([0.02, 0.1], [0.3, 0.2], region=BELOW, density=2),
            polymer([0.05], [0.6], 5, 0.5, region=ABOVE, density=1),
        ]
        load = wg.Traction(side(1, 1), lambda x, t: [wave(t), x[0] * wave(t)])
        return wg.ViscoelasticProblem(unit_box(2, 2), materials, [CLAMPED[0], load, extra(wave)])

    with problem(lambda t: 1) as steady, problem(lambda t: ufl.cos(2 * np.pi * t)) as marched:
        response = steady.frequency_response([30, 1, 0.1])
        marched.advance(4.2, tolerance=1e-7)
        before = marched.energy.dissipated
        marched.advance(5.2, tolerance=1e-7)
    assert response.loss[1] == pytest.approx(marched.energy.dissipated - before, rel=1e-6)
    for name in ("displacement", "full_stress"):
        found = getattr(response, name)(1, 0.4 * np.pi).x.array
        assert found == pytest.approx(getattr(marched, name).x.array, abs=2e-6)
    reaction = (response.reaction(None)[1] * np.exp(0.4j * np.pi)).real
    assert reaction == pytest.approx(marched.reaction(None), abs=1e-6)


def test_the_tolerance_is_met_and_the_count_of_frequencies_costs_no_solves():
    rubber, frequencies = polymer([0.01, 1, 50], [0.6, 0.3, 0.09]), np.logspace(-3, 2, 200)
    runs = [solved(rubber, CLAMPED, frequencies, tolerance=own) for own in (1e-3, 1e-6, 1e-10)]
    rough, usual, exact = (response.probes(TOP)["top"].displacement for response, _ in runs)
    assert rough == pytest.approx(exact, rel=1e-3)
    assert usual == pytest.approx(exact, rel=1e-6)
    assert runs[0][1] < runs[1][1] == solved(rubber, CLAMPED, np.logspace(-3, 2, 5))[1] < 100


def test_a_temperature_shifts_the_times_and_does_not_oscillate():
    rubber = polymer([1], [0.8], expansion=0.1, thermal_shift=wg.WLF(300, 4, 20))
    conditions = [*SHEARED, wg.Traction(side(1, 1), [1, 0]), wg.Temperature(320, initial=300)]
    found = solved(rubber, conditions, [1, 30])[0].probes(TOP)["top"].displacement
    assert found[:, 0] == pytest.approx(1 / modulus([0.01], [0.8], [1, 30]))
    assert np.abs(found[:, 1]).max() < 1e-9


def test_an_elastic_body_loses_nothing():
    solid = wg.Elastic(wg.Isotropic(mu=4, lam=1))
    response, solves = solved(solid, [*SHEARED, wg.Traction(side(1, 1), [1, 0])], 5)
    assert response.probes(TOP)["top"].displacement[0] == pytest.approx([0.25, 0])
    assert (response.loss.tolist(), solves, response.probes({})) == ([0], 1, {})
    with pytest.raises(wg.InputError, match="no response at 4"):
        response.displacement(4)


def test_a_body_that_is_unstable_within_a_cycle_has_no_response():
    fluid = wg.Maxwell(wg.Isotropic(E=1, nu=0.3), relaxes="shear", relaxation_time=1, density=1)
    upside_down = [*CLAMPED, wg.Buoyancy([0, 0.01], terms="interfaces")]
    with pytest.warns(wg.AccuracyWarning), pytest.raises(wg.SolveError, match="unstable"):
        solved(fluid, upside_down, [1e-5])


def test_a_tolerance_below_round_off_is_a_warning():
    with pytest.warns(wg.AccuracyWarning, match="Round-off leaves"):
        solved(polymer([1], [0.9999], nu=0.4999), CLAMPED, [1e-4, 1], tolerance=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequencies": []}, "at least one"),
        ({"frequencies": [1, 0]}, "A frequency must be a positive"),
        ({"tolerance": 2}, "tolerance"),
        ({"conditions": SHEARED}, "Nothing oscillates"),
        ({"conditions": [*CLAMPED, wg.BodyForce(lambda x, t: [t, 0])]}, "vary in time"),
        ({"conditions": [*CLAMPED, wg.BodyForce([1, 0], amplitude=[[5, 1], [6, 0]])]}, "vary in"),
        ({"materials": polymer([1], [0.5], power_law=wg.PowerLaw(1, 1, 3))}, "power law"),
        ({"stabiliser": "diameter"}, "matched"),
    ],
)
def test_what_has_no_response_is_refused(change, message):
    usual = {"materials": polymer([1], [0.5]), "conditions": CLAMPED, "frequencies": [1]}
    with pytest.raises(wg.InputError, match=message):
        solved(**usual | change)
