"""The reduced response, against the stepper and against closed forms."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.optimize
import ufl
from bodies import side, unit_box

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.integrators import adaptive, evolution
from wg_dolfinx.viscoelastic.integrators.reduced import costs, integrator

BELOW, ABOVE = lambda x: x[1] < 0.5 + 1e-9, lambda x: x[1] > 0.5 - 1e-9
TIMES = [0.01, 1, 3, 7, 10]
# The layers under gravity are meant to be unstable, so that some rates are negative.
pytestmark = pytest.mark.filterwarnings("ignore:Buoyancy makes the body unstable")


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


def layers(seed, extra=None, rows=4, **options):
    """A Maxwell layer below a polymer, with random moduli, under random loads."""
    random = np.random.default_rng(seed)
    soft, stiff = (
        wg.Isotropic(E=10 ** random.uniform(-2, 2), nu=random.choice([0.25, 0.4999, 0.5]))
        for _ in range(2)
    )
    weights = 0.95 * random.dirichlet(np.ones(4))
    materials = [
        wg.Maxwell(
            soft, relaxes="shear", relaxation_time=random.uniform(0.1, 9), region=BELOW, density=3
        ),
        wg.Prony(
            stiff, list(map(wg.PronyTerm, [0.01, 0.1, 1, 10], weights)), region=ABOVE, density=2
        ),
    ]
    conditions = [
        wg.Displacement(side(1, 0), 0),
        wg.Traction(side(1, 1), lambda x, t: [x[0], 1], amplitude=table(random, rows)),
        *([extra(table(random))] if extra else []),
    ]
    return wg.ViscoelasticProblem(unit_box(2, 4), materials, conditions, **options)


def history(problem, tolerance, times=TIMES):
    """At each time: the stress and the displacement by material, the reaction and the energies."""
    found, material = [], problem.material_index.x.array
    for _ in problem.march(times, tolerance=tolerance):
        fields = [
            f.x.array.reshape(len(material), -1) for f in (problem.stress, problem.displacement)
        ]
        energy = problem.energy
        found.append(
            [
                *(field[material == i].ravel() for field in fields for i in (0, 1)),
                problem.reaction(side(1, 0)),
                np.array([energy.stored, energy.dissipated, energy.work]),
            ]
        )
    return [np.array(kind) for kind in zip(*found, strict=True)]


def assert_close(found, expected, tolerance):
    for mine, other in zip(found, expected, strict=True):
        sizes = np.linalg.norm(other, axis=1)
        allowed = tolerance * np.maximum(sizes, 1e-3 * sizes.max())
        assert (np.linalg.norm(mine - other, axis=1) <= allowed).all()


def stepped(problem, monkeypatch, tolerance=1e-7):
    with monkeypatch.context() as patch:
        patch.setattr(evolution, "for_tolerance", adaptive.Adaptive)
        return history(problem, tolerance)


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
        pytest.param(seed, kind, marks=[pytest.mark.parallel] * (kind == "spring"))
        for seed, kind in enumerate(KINDS)
    ],
)
def test_random_histories_agree_with_the_stepper(seed, kind, only_reduced, monkeypatch):
    options = KINDS[kind]
    with layers(seed, **options) as problem, layers(seed, **options | {"solver": "auto"}) as other:
        assert_close(history(problem, 1e-5), stepped(other, monkeypatch), 1e-5)
        assert abs(problem.energy.imbalance) < 1e-6 * problem.energy.dissipated
        speeds = problem.velocity.x.array, other.velocity.x.array
        assert speeds[0] == pytest.approx(speeds[1], abs=1e-4 * np.abs(speeds[1]).max(initial=0))


def test_a_body_that_is_soon_unstable_is_left_to_the_stepper(monkeypatch):
    with layers(8, **KINDS["buoyancy"]) as problem, layers(8, **KINDS["buoyancy"]) as other:
        assert_close(history(problem, 1e-5), stepped(other, monkeypatch), 1e-5)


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
def test_the_stepper_takes_over_if_there_is_no_room(limit, value, monkeypatch):
    """With 22 states the space is begun, and fills up before it has converged."""
    monkeypatch.setattr(integrator, limit, value)
    monkeypatch.setattr(costs, "_STATES_PER_RUNG", -5)
    with layers(1) as problem, layers(1) as other:
        assert_close(history(problem, 1e-7), stepped(other, monkeypatch), 1e-6)
        assert problem.solves > other.solves / 2 > 200


def creep(times, weights, elapsed):
    """The creep compliance of a Prony series with a modulus of 1, from the zeros of s G(s)."""

    def modulus(logarithm):
        rate = np.exp(logarithm)
        return 1 - weights.sum() + weights @ (rate * times / (rate * times - 1))

    edges = -np.log([*times, 1e6 * times[-1]])
    zeros = [
        scipy.optimize.brentq(modulus, low + 1e-9, high - 1e-9, xtol=1e-14)
        for high, low in pairwise(edges)
    ]
    rates = np.exp(zeros)[:, None]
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
        found = [probes()["top"].displacement[0] for _ in problem.march(times, tolerance=1e-6)]
    since = np.array(times) - unloaded
    exact = creep(spectrum, weights, times) - (since > 0) * creep(spectrum, weights, since.clip(0))
    assert found == pytest.approx(exact, rel=2e-6)
    assert problem.solves < 150 * len(times)
