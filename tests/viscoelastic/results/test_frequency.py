"""The response by frequency, against closed forms and against a march in time.

The body is the unit square or cube. `side(axis, value)` is its side where that coordinate has that
value, and `rollers` hold its three, or two, sides through the origin.
"""

from typing import NamedTuple

import numpy as np
import pytest
import ufl
from bodies import rollers, side, unit_box

import wg_dolfinx as wg

HELD_BASE = wg.Displacement(side(1, 0), 0)
# With these supports, a uniform pull along the top gives simple shear.
SHEAR_SUPPORTS = [HELD_BASE, wg.Displacement(side(0, 0), y=0), wg.Displacement(side(0, 1), y=0)]
# The response to these has no closed form.
UNEVEN_PULL = [HELD_BASE, wg.Traction(side(1, 1), lambda x, t: [1, x[0]])]


def lower_half(x):
    return x[1] < 0.5 + 1e-9


def upper_half(x):
    return x[1] > 0.5 - 1e-9


def polymer(times, weights, mu=1.0, nu=0.3, **options):
    """A Prony series in shear, with the instantaneous shear modulus `mu`."""
    elasticity = wg.Isotropic(E=2 * mu * (1 + nu), nu=nu)
    terms = [wg.PronyTerm(time, weight) for time, weight in zip(times, weights, strict=True)]
    return wg.Prony(elasticity, terms, **options)


def modulus(times, weights, frequencies):
    """A Prony series' complex modulus, over its instantaneous one."""
    relaxed_shares = 1 / (1 + 2j * np.pi * np.outer(frequencies, times))  # (frequency, term)
    return 1 - relaxed_shares @ weights


class Solved(NamedTuple):
    """A frequency response, and how many solves it took."""

    response: wg.FrequencyResponse
    solves: int

    @property
    def top(self):
        """The amplitudes at the middle of the square's top."""
        return self.response.probes({"top": [0.5, 1]})["top"]


def solved(materials, conditions, frequencies, dim=2, tolerance=1e-6, **options):
    with wg.ViscoelasticProblem(unit_box(dim, 2), materials, conditions, **options) as problem:
        response = problem.frequency_response(frequencies, tolerance=tolerance)
        return Solved(response, problem.solves)


@pytest.mark.parametrize(
    ("seed", "decades", "nu"),
    [pytest.param(0, 2, 0.3, marks=pytest.mark.parallel), (1, 5, 0.5), (2, 14, 0.45)],
)
def test_two_layers_in_shear(seed, decades, nu):
    random = np.random.default_rng(seed)
    times = np.logspace(-decades, decades, 2 * decades + 1)
    soft_weights, stiff_weights = 0.99 * random.dirichlet(np.ones(len(times)), 2)
    frequencies = 10 ** random.uniform(-decades - 1, decades + 1, 40)
    materials = [
        polymer(times, soft_weights, mu=1, nu=nu, region=lower_half),
        polymer(times, stiff_weights, mu=300, nu=nu, region=upper_half),
    ]
    run = solved(materials, [*SHEAR_SUPPORTS, wg.Traction(side(1, 1), [2, 0])], frequencies)

    # Each layer is 1/2 thick and bears a shear stress of 2, so it slides by 1 / modulus.
    soft_modulus = modulus(times, soft_weights, frequencies)
    stiff_modulus = 300 * modulus(times, stiff_weights, frequencies)
    exact = 1 / soft_modulus + 1 / stiff_modulus
    assert run.top.displacement[:, 0] == pytest.approx(exact, rel=1e-6)
    assert run.top.stress[:, 0, 1] == pytest.approx(2, rel=1e-6)
    assert run.response.loss == pytest.approx(-2 * np.pi * exact.imag, rel=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", [wg.Displacement, wg.Velocity])
def test_a_fluid_bar_whose_end_is_moved(kind, dim):
    fluid = wg.Maxwell(wg.Isotropic(E=3, nu=0), relaxes="all", relaxation_time=2)
    frequencies = np.logspace(-6, 6, 13)
    response = solved(fluid, [*rollers(dim), kind(side(0, 1), x=1)], frequencies, dim).response

    # With s for the derivative in time, the complex modulus is E s / (s + 1 / τ).
    s = 2j * np.pi * frequencies
    strain = 1 / s if kind is wg.Velocity else 1
    force = 3 * s / (s + 0.5) * strain
    assert response.reaction(side(0, 1))[:, 0] == pytest.approx(force, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "extra_condition",
    [
        lambda _: wg.Spring(side(1, 1), y=3),
        lambda _: wg.Buoyancy([0, -0.1], terms="interfaces"),
        lambda wave: wg.Fault(side(0, 0.5), lambda x, t: [0, wave(t)], side=[1, 0]),
    ],
    ids=["spring", "buoyancy", "fault"],
)
def test_a_march_settles_on_the_response(extra_condition):
    def problem(wave):
        """The body, with loads that go as `wave(t)`."""
        materials = [
            polymer([0.02, 0.1], [0.3, 0.2], region=lower_half, density=2),
            polymer([0.05], [0.6], mu=5, nu=0.5, region=upper_half, density=1),
        ]
        load = wg.Traction(side(1, 1), lambda x, t: [wave(t), x[0] * wave(t)])
        conditions = [HELD_BASE, load, extra_condition(wave)]
        return wg.ViscoelasticProblem(unit_box(2, 2), materials, conditions)

    with problem(lambda t: 1) as steady:
        response = steady.frequency_response([30, 1, 0.1])
    row = 1  # That of the frequency 1, at which the march goes.

    # After four cycles the start is forgotten. The march goes on for one more.
    with problem(lambda t: ufl.cos(2 * np.pi * t)) as marched:
        marched.advance(4.2, tolerance=1e-7)
        dissipated_before = marched.energy.dissipated
        marched.advance(5.2, tolerance=1e-7)
    loss_in_cycle = marched.energy.dissipated - dissipated_before
    assert response.loss[row] == pytest.approx(loss_in_cycle, rel=1e-6)

    phase = 0.4 * np.pi  # At t = 5.2.
    for name in ("displacement", "full_stress"):
        field = getattr(response, name)(frequency=1, phase=phase)
        assert field.x.array == pytest.approx(getattr(marched, name).x.array, abs=2e-6)
    reaction = (response.reaction(None)[row] * np.exp(1j * phase)).real
    assert reaction == pytest.approx(marched.reaction(None), abs=1e-6)


def test_the_tolerance_is_met_and_the_count_of_frequencies_costs_no_solves():
    rubber = polymer([0.01, 1, 50], [0.6, 0.3, 0.09])
    frequencies = np.logspace(-3, 2, 200)
    rough = solved(rubber, UNEVEN_PULL, frequencies, tolerance=1e-3)
    usual = solved(rubber, UNEVEN_PULL, frequencies, tolerance=1e-6)
    exact = solved(rubber, UNEVEN_PULL, frequencies, tolerance=1e-10)
    assert rough.top.displacement == pytest.approx(exact.top.displacement, rel=1e-3)
    assert usual.top.displacement == pytest.approx(exact.top.displacement, rel=1e-6)
    assert rough.solves < usual.solves < 100

    few_frequencies = solved(rubber, UNEVEN_PULL, np.logspace(-3, 2, 5), tolerance=1e-6)
    assert few_frequencies.solves == usual.solves


def test_a_temperature_shifts_the_times_and_does_not_oscillate():
    rubber = polymer([1], [0.8], expansion=0.1, thermal_shift=wg.WLF(300, 4, 20))
    loads = [wg.Traction(side(1, 1), [1, 0]), wg.Temperature(320, initial=300)]
    displacement = solved(rubber, [*SHEAR_SUPPORTS, *loads], [1, 30]).top.displacement

    # At 20 degrees above its reference, this WLF law makes the times 100 times shorter.
    assert displacement[:, 0] == pytest.approx(1 / modulus([0.01], [0.8], [1, 30]))
    assert np.abs(displacement[:, 1]).max() < 1e-9


def test_an_elastic_body_loses_nothing():
    solid = wg.Elastic(wg.Isotropic(mu=4, lam=1))
    run = solved(solid, [*SHEAR_SUPPORTS, wg.Traction(side(1, 1), [1, 0])], frequencies=5)
    assert run.top.displacement[0] == pytest.approx([0.25, 0])
    assert run.response.loss.tolist() == [0]
    assert run.solves == 1
    assert run.response.probes({}) == {}
    with pytest.raises(wg.InputError, match="no response at 4"):
        run.response.displacement(4)


def test_a_body_that_is_unstable_within_a_cycle_has_no_response():
    fluid = wg.Maxwell(wg.Isotropic(E=1, nu=0.3), relaxes="shear", relaxation_time=1, density=1)
    upside_down = [*UNEVEN_PULL, wg.Buoyancy([0, 0.01], terms="interfaces")]
    with pytest.warns(wg.AccuracyWarning), pytest.raises(wg.SolveError, match="unstable"):
        solved(fluid, upside_down, [1e-5])


def test_a_tolerance_below_round_off_is_a_warning():
    with pytest.warns(wg.AccuracyWarning, match="Round-off leaves"):
        solved(polymer([1], [0.9999], nu=0.4999), UNEVEN_PULL, [1e-4, 1], tolerance=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequencies": []}, "at least one"),
        ({"frequencies": [1, 0]}, "A frequency must be a positive"),
        ({"tolerance": 2}, "tolerance"),
        ({"conditions": SHEAR_SUPPORTS}, "Nothing oscillates"),
        ({"conditions": [*UNEVEN_PULL, wg.BodyForce(lambda x, t: [t, 0])]}, "vary in time"),
        (
            {"conditions": [*UNEVEN_PULL, wg.BodyForce([1, 0], amplitude=[[5, 1], [6, 0]])]},
            "vary in",
        ),
        ({"materials": polymer([1], [0.5], power_law=wg.PowerLaw(1, 1, 3))}, "power law"),
        ({"stabiliser": "diameter"}, "matched"),
    ],
)
def test_what_has_no_response_is_refused(change, message):
    usual = {"materials": polymer([1], [0.5]), "conditions": UNEVEN_PULL, "frequencies": [1]}
    with pytest.raises(wg.InputError, match=message):
        solved(**(usual | change))
