"""A law of creep is one class. The engine solves laws that it has never heard of."""

import numpy as np
import pytest
from bodies import rollers, side, unit_box
from scipy.integrate import quad

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.materials.creep_law import CreepLaw, CreepRate

YOUNG = 100.0
ELASTICITY = wg.Isotropic(E=YOUNG, nu=0.3)


class Sinh(CreepLaw):
    """The rate is A sinh(q), with an exponent that depends on the stress."""

    def _parameters(self, sample):
        return {"A": sample.parameter(0.01, "A")}

    def _rate(self, stress, at):
        q = np.maximum(stress, 1e-30)
        return CreepRate(per_stress=at.parameters["A"] * np.sinh(q) / q, exponent=q / np.tanh(q))


class WarmAndAgeing(CreepLaw):
    """The rate is q² exp((T - 300) / 10) / (100 (1 + t))."""

    _needs_temperature = True

    def _parameters(self, sample):
        return {}

    def _rate(self, stress, at):
        factor = np.exp((at.temperature - 300) / 10) / (100 * (1 + at.time))
        return CreepRate(per_stress=factor * stress, exponent=2.0)


def bar(law, *conditions):
    material = wg.Elastic(ELASTICITY, power_law=law)
    return wg.ViscoelasticProblem(
        unit_box(2, 2), material, [*rollers(2), *conditions], plane="stress"
    )


def at_end(problem):
    return problem.probes({"end": [1, 0.5]})()["end"]


@pytest.mark.parallel
def test_a_sinh_law_relaxes_as_its_closed_form():
    with bar(Sinh(), wg.Displacement(side(0, 1), x=0.04)) as problem:
        problem.advance(1, tolerance=1e-6)
        # dq/dt = -E A sinh q, so tanh(q / 2) decays as exp(-E A t).
        exact = 2 * np.arctanh(np.tanh(0.04 * YOUNG / 2) * np.exp(-0.01 * YOUNG))
        assert at_end(problem).stress[0, 0] == pytest.approx(exact, rel=1e-5)
        assert abs(problem.energy.imbalance) < 1e-4 * problem.energy.work


def test_a_law_sees_the_temperature_and_the_time():
    def temperature(t):
        return 300 + 5 * t

    pull = wg.Traction(side(0, 1), [2, 0])
    with bar(WarmAndAgeing(), pull, wg.Temperature(lambda x, t: temperature(t))) as problem:
        problem.advance(3, tolerance=1e-6)
        creep, _ = quad(lambda t: 4 * np.exp((temperature(t) - 300) / 10) / (100 * (1 + t)), 0, 3)
        assert at_end(problem).displacement[0] == pytest.approx(2 / YOUNG + creep, rel=1e-5)


def test_a_law_that_needs_a_temperature_asks_for_one():
    with pytest.raises(wg.InputError, match="Give a Temperature"):
        bar(WarmAndAgeing())
