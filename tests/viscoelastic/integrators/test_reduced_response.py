"""The reduced response, against the stepper and against closed forms.

A run to a tolerance takes one of two integrators. The *stepper* solves the whole body at each step.
The *reduced response* sums a few states, which it finds once.
"""

from itertools import pairwise

import numpy as np
import pytest
import scipy.optimize
import ufl
from bodies import side, unit_box

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.integrators import adaptive, evolution
from wg_dolfinx.viscoelastic.integrators.reduced import costs, integrator

TIMES = [0.01, 1, 3, 7, 10]
# The layers under gravity are meant to be unstable, so that some rates are negative.
pytestmark = pytest.mark.filterwarnings("ignore:Buoyancy makes the body unstable")


def below(x):
    return x[1] < 0.5 + 1e-9


def above(x):
    return x[1] > 0.5 - 1e-9


@pytest.fixture
def only_reduced(monkeypatch):
    """Take the reduced response whatever it costs, and fail if the stepper is called."""
    monkeypatch.setattr(costs, "_ADVANTAGE", 0)

    class Absent(adaptive.Adaptive):
        def step(self, now, stop):
            pytest.fail(f"The stepper was called at t = {now.time}")

    monkeypatch.setattr(integrator, "Adaptive", Absent)


def table(random, rows=4):
    """Random ramps, with one jump."""
    times = random.uniform(0, 10, rows - 1)
    return np.column_stack([np.sort([*times, times[0]]), random.normal(size=rows)])


def random_elasticity(random):
    return wg.Isotropic(E=10 ** random.uniform(-2, 2), nu=random.choice([0.25, 0.4999, 0.5]))


def layers(seed, extra=None, rows=4, **options):
    """A Maxwell layer below a polymer, with random moduli, under random loads.

    Args:
        seed: The seed of the random numbers.
        extra: Makes one more condition, from a random table that it may use as its amplitude.
        rows: The number of rows in the table of the traction on top.
        options: Keywords of the problem.
    """
    random = np.random.default_rng(seed)
    lower = random_elasticity(random)
    upper = random_elasticity(random)
    weights = 0.95 * random.dirichlet(np.ones(4))
    terms = list(map(wg.PronyTerm, [0.01, 0.1, 1, 10], weights))
    maxwell_time = random.uniform(0.1, 9)
    materials = [
        wg.Maxwell(lower, relaxes="shear", relaxation_time=maxwell_time, region=below, density=3),
        wg.Prony(upper, terms, region=above, density=2),
    ]

    conditions = [
        wg.Displacement(side(1, 0), 0),
        wg.Traction(side(1, 1), lambda x, t: [x[0], 1], amplitude=table(random, rows)),
    ]
    if extra:
        conditions.append(extra(table(random)))
    return wg.ViscoelasticProblem(unit_box(2, 4), materials, conditions, **options)


def results(problem):
    """Vectors by name: the stress and displacement of each layer, the reaction and the energies."""
    material = problem.material_index.x.array
    vectors = {}
    for name in ("stress", "displacement"):
        by_cell = getattr(problem, name).x.array.reshape(len(material), -1)
        for layer in (0, 1):
            vectors[f"{name} of layer {layer}"] = by_cell[material == layer].ravel()

    energy = problem.energy
    vectors["reaction"] = problem.reaction(side(1, 0))
    vectors["energies"] = np.array([energy.stored, energy.dissipated, energy.work])
    return vectors


def history(problem, tolerance, times=TIMES):
    """The `results` by name, each with a row for each time."""
    by_time = [results(problem) for _ in problem.march(times, tolerance=tolerance)]
    return {name: np.array([vectors[name] for vectors in by_time]) for name in by_time[0]}


def stepper_history(problem, monkeypatch, tolerance=1e-7):
    """The `history` that the stepper gives alone."""
    with monkeypatch.context() as patch:
        patch.setattr(evolution, "for_tolerance", adaptive.Adaptive)
        return history(problem, tolerance)


def assert_close(actual, expected, tolerance):
    """Compare two histories. As for a tolerance, a size counts as at least 1e-3 of its peak."""
    for name in expected:
        sizes = np.linalg.norm(expected[name], axis=1)
        errors = np.linalg.norm(actual[name] - expected[name], axis=1)
        assert (errors <= tolerance * np.maximum(sizes, 1e-3 * sizes.max())).all(), name


# The arguments of `layers` for each kind of problem.
KINDS = {
    "plain": {},
    "velocity": {"extra": lambda rows: wg.Velocity(side(0, 1), x=0.1, amplitude=rows)},
    "displacement": {"extra": lambda rows: wg.Displacement(side(0, 1), x=0.1, amplitude=rows)},
    "buoyancy": {"extra": lambda _: wg.Buoyancy([0, -0.02])},
    "spring": {"extra": lambda _: wg.Spring(side(1, 1), y=3)},
    "wave": {"extra": lambda _: wg.BodyForce(lambda x, t: [ufl.sin(t), 0])},
    "prestress": {"initial_stress": [[1, 0], [0, -2]]},
    "displaced": {"initial_displacement": [0.1, 0.2]},
    "iterative": {"solver": "iterative"},
    "fault": {"extra": lambda rows: wg.Fault(side(0, 0.5), [0, 1], side=[1, 0], amplitude=rows)},
}


@pytest.mark.parametrize(
    ("seed", "kind"),
    [
        pytest.param(seed, kind, marks=pytest.mark.parallel if kind == "spring" else ())
        for seed, kind in enumerate(KINDS)
    ],
)
@pytest.mark.mostly_thorough
def test_random_histories_agree_with_the_stepper(seed, kind, only_reduced, monkeypatch):
    options = KINDS[kind]
    with layers(seed, **options) as problem, layers(seed, **options | {"solver": "auto"}) as other:
        assert_close(history(problem, 1e-5), stepper_history(other, monkeypatch), 1e-5)
        assert abs(problem.energy.imbalance) < 1e-6 * problem.energy.dissipated
        velocity = other.velocity.x.array
        allowed = 1e-4 * np.abs(velocity).max(initial=0)
        assert problem.velocity.x.array == pytest.approx(velocity, abs=allowed)


@pytest.mark.thorough
def test_a_body_that_is_soon_unstable_is_left_to_the_stepper(monkeypatch):
    with layers(8, **KINDS["buoyancy"]) as problem, layers(8, **KINDS["buoyancy"]) as other:
        assert_close(history(problem, 1e-5), stepper_history(other, monkeypatch), 1e-5)


def test_the_solves_do_not_grow_with_the_history():
    solves = []
    for rows in (20, 200):
        with layers(1, rows=rows) as problem:
            problem.advance(10, tolerance=1e-5)
            solves.append(problem.solves)
    assert solves[1] <= 1.5 * solves[0] < 150


def test_a_restored_state_goes_on_as_before(only_reduced):
    with layers(2) as first, layers(2) as second:
        first.advance(3, tolerance=1e-7)
        second.restore(first.state())
        assert_close(history(second, 1e-7, [7, 10]), history(first, 1e-7, [7, 10]), 1e-6)


@pytest.mark.parametrize(("limit", "value"), [("SPACE_BYTES", 1e4), ("MOST_STATES", 22)])
@pytest.mark.mostly_thorough
def test_the_stepper_takes_over_if_there_is_no_room(limit, value, monkeypatch):
    """With 22 states the space is begun, and fills up before it has converged."""
    monkeypatch.setattr(integrator, limit, value)
    monkeypatch.setattr(costs, "_STATES_PER_RUNG", -5)  # The space then seems to fit.
    with layers(1) as problem, layers(1) as other:
        assert_close(history(problem, 1e-7), stepper_history(other, monkeypatch), 1e-6)
        assert problem.solves > other.solves / 2 > 200


def creep(times, weights, elapsed):
    """The creep compliance of a Prony series with a modulus of 1, at some elapsed times.

    With G(s) the Laplace transform of the relaxation, each zero s = -rate of s G(s) adds a term
    share × (1 - exp(-rate t)). The share comes from the residue there.
    """

    def modulus(log_rate):
        rate = np.exp(log_rate)
        return 1 - weights.sum() + weights @ (rate * times / (rate * times - 1))

    # One zero lies between each two poles 1 / time, and one below the lowest.
    log_poles = -np.log([*times, 1e6 * times[-1]])
    log_rates = [
        scipy.optimize.brentq(modulus, low + 1e-9, high - 1e-9, xtol=1e-14)
        for high, low in pairwise(log_poles)
    ]
    rates = np.exp(log_rates)[:, None]
    shares = 1 / (rates * times / (rates * times - 1) ** 2 @ weights)
    return 1 - np.expm1(-np.outer(elapsed, rates)) @ shares


@pytest.mark.parametrize(
    ("decades", "unloaded", "times"),
    [
        (3, 1.0, [0.5, 1.001, 30]),
        (14, 86400.0, [600, 172800]),
        (14, 1e20, np.logspace(-14, 14, 15)),
    ],
)
def test_creep_and_recovery_of_a_wide_series(decades, unloaded, times):
    """A block is under a shear stress of 1 until the time `unloaded`."""
    spectrum = np.logspace(-decades, decades, 2 * decades + 1)
    weights = 0.99 * np.random.default_rng(0).dirichlet(np.full(len(spectrum), 3))
    polymer = wg.Prony(wg.Isotropic(mu=1, lam=5), list(map(wg.PronyTerm, spectrum, weights)))
    conditions = [
        wg.Displacement(side(1, 0), 0),
        *(wg.Displacement(side(0, x), y=0) for x in (0, 1)),
        wg.Traction(side(1, 1), [1, 0], amplitude=[[unloaded, 1], [unloaded, 0]]),
    ]
    with wg.ViscoelasticProblem(unit_box(2, 2), polymer, conditions) as problem:
        probes = problem.probes({"top": [0.5, 1]})
        shear = [probes()["top"].displacement[0] for _ in problem.march(times, tolerance=1e-6)]

    since_unloading = np.array(times) - unloaded
    recovery = np.where(since_unloading > 0, creep(spectrum, weights, since_unloading.clip(0)), 0)
    assert shear == pytest.approx(creep(spectrum, weights, times) - recovery, rel=2e-6)
    assert problem.solves < 150 * len(times)
