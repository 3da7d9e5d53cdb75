"""Whatever is called between the steps, and wherever Ctrl-C strikes, the history is the same."""

import sys
from contextlib import suppress
from functools import partial

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import side, unit_box
from dolfinx import fem

import wg_dolfinx as wg

SOLID = wg.Isotropic(E=1, nu=0.3)
LINEAR = wg.Prony(SOLID, [wg.PronyTerm(0.3, shear=0.4), wg.PronyTerm(2, shear=0.4)])
NONLINEAR = wg.Elastic(SOLID, power_law=wg.PowerLaw(rate=0.05, stress=1, exponent=3))
ROWS = [[0, 1], [0.3, 1.3], [0.5, 1], [0.5, 0.7], [0.8, 1.2], [3, 0.8]]


class Block:
    """A clamped block. Its three constants set a force, the shape of a push, and a jump's time."""

    def __init__(self, material, tolerance, varies=True, values=(1.0, 0.5, 0.75), **options):
        # On several ranks, an interrupt at a fixed count would strike at different places.
        mesh = unit_box(2, 1, MPI.COMM_SELF)
        self.tolerance = tolerance
        self.constants = [fem.Constant(mesh, value) for value in values]
        force, slope, end = self.constants

        def push(x, t):
            size = ufl.conditional(t < end, 0.2, 0.1) if varies else 0.2
            return size * (1 + slope * x[0])

        conditions = [
            wg.Displacement(side(0, 0), 0),
            wg.Traction(side(0, 1), [force, 0], amplitude=ROWS if varies else None),
            wg.Pressure(side(1, 1), push),
        ]
        self.problem = wg.ViscoelasticProblem(mesh, material, conditions, **options)
        self.probes = self.problem.probes({"inside": [0.7, 0.4]})

    def set(self, values):
        for constant, value in zip(self.constants, values, strict=True):
            constant.value = value

    def go(self, how, end):
        problem = self.problem
        if how == "tolerance":
            problem.advance(end, tolerance=self.tolerance)
        elif how == "dt":
            problem.advance(end, dt=0.125)
        elif problem.time < end:
            problem.step(end - problem.time)

    def readings(self):
        at = self.probes()["inside"]
        energy = self.problem.energy
        energies = [energy.work, energy.dissipated, energy.numerical]
        reaction = self.problem.reaction(side(0, 0))
        return np.hstack(
            [self.problem.time, at.displacement, at.stress.ravel(), reaction, energies]
        )


def interrupted(action, at=None):
    """Press Ctrl-C at one of the calls of the package's functions. Return how many were made."""
    calls = 0

    def count(frame, event, _):
        nonlocal calls
        code = frame.f_code
        # Python ignores an interrupt in a generator expression that it is discarding.
        if event == "call" and "wg_dolfinx" in code.co_filename and code.co_name != "<genexpr>":
            calls += 1
            if calls == at:
                raise KeyboardInterrupt

    sys.setprofile(count)
    try:
        with suppress(KeyboardInterrupt):
            action()
    finally:
        sys.setprofile(None)
    return calls


def random_values(rng):
    return [rng.uniform(0.5, 1.5), rng.uniform(-1, 1), rng.integers(1, 16) / 8]


def random_way(rng):
    return rng.choice(["tolerance", "dt", "step"])


def distract(block, rng, has_response):
    """Make one call that must leave no trace."""
    problem = block.problem
    values = [float(constant.value) for constant in block.constants]

    def stray():
        state = problem.state()
        block.set(random_values(rng))
        interrupted(lambda: block.go(random_way(rng), problem.time + 0.25), rng.integers(1, 3000))
        block.set(values)
        problem.restore(state)

    def try_other_values():
        block.set(random_values(rng))
        interrupted(problem.overview, rng.integers(1, 600))
        block.set(values)

    calls = [stray, try_other_values, block.readings, problem.overview, problem.close]
    calls.append(lambda: problem.restore(problem.state()))
    if has_response:
        calls.append(
            lambda: interrupted(lambda: problem.frequency_response(1), rng.integers(1, 900))
        )
        calls.append(lambda: problem.frequency_response(1))
    calls[rng.integers(len(calls))]()


BODIES = {
    "steady loads": (LINEAR, 1e-6, False),
    "linear": (LINEAR, 1e-6, True),
    "nonlinear": (NONLINEAR, 1e-4, True),
}


@pytest.mark.mostly_thorough
@pytest.mark.filterwarnings("ignore:.*rises and falls")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("body", BODIES)
def test_random_calls_give_what_a_fresh_problem_gives(body, seed):
    material, tolerance, varies = BODIES[body]
    rng = np.random.default_rng(seed)
    busy = Block(material, tolerance, varies)
    state = busy.problem.state()
    before = busy.readings()

    for end in 0.25 * np.arange(1, 6):
        values = random_values(rng)
        # A look at time 0 makes a change there a jump, which one `step` would take as a ramp.
        way = "tolerance" if end == 0.25 else random_way(rng)
        # The fresh problem has known no other values, and makes no call but this one.
        fresh = Block(material, tolerance, varies, values)
        fresh.problem.restore(state)
        calls = interrupted(partial(fresh.go, way, end))
        state = fresh.problem.state()

        distract(busy, rng, has_response=not varies)
        busy.set(values)
        distract(busy, rng, has_response=not varies)
        if busy.problem.time > 0:
            assert busy.readings() == pytest.approx(before, abs=1e-10)
        for _ in range(3):
            interrupted(partial(busy.go, way, end), rng.integers(1, calls))
        busy.go(way, end)

        before = busy.readings()
        assert before == pytest.approx(fresh.readings(), abs=10 * tolerance)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("material", "tolerance", "way", "solver"),
    [
        (LINEAR, 1e-6, "tolerance", "auto"),
        (LINEAR, 1e-6, "dt", "iterative"),
        (NONLINEAR, 1e-3, "tolerance", "auto"),
        (NONLINEAR, 1e-7, "dt", "auto"),
    ],
    ids=["reduced", "Euler", "BDF", "nonlinear Euler"],
)
def test_a_run_goes_on_after_an_interrupt(material, tolerance, way, solver):
    def run(at):
        block = Block(material, tolerance, solver=solver)
        calls = interrupted(lambda: block.go(way, 1), at)
        block.go(way, 1)
        return block.readings(), calls

    run(None)  # This fills the caches of the process.
    whole, calls = run(None)
    for at in np.random.default_rng(0).integers(1, calls, 6):
        assert run(at)[0] == pytest.approx(whole, abs=10 * tolerance)
