"""A Maxwell block in simple shear keeps the integral in time of its load, however brief."""

import math

import numpy as np
import pytest
import ufl
from bodies import side
from loads_in_time import INTEGRALS, MESH, PULSES, bell, box, hat

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel


def kept_impulse(load, end, relaxation_time=1.0, tolerance=1e-5):
    """The top's displacement at the end, times the viscosity, under a shear `load(x, t)`."""
    conditions = [
        wg.Displacement(side(1, 0), 0),
        wg.Displacement(side(0, 0), y=0),
        wg.Displacement(side(0, 1), y=0),
        wg.Traction(side(1, 1), lambda x, t: [load(x, t), 0]),
    ]
    material = wg.Maxwell(wg.Isotropic(mu=1, lam=1), relaxation_time=relaxation_time, relaxes="all")
    problem = wg.ViscoelasticProblem(MESH, material, conditions)
    problem.advance(end, tolerance=tolerance)

    probes = problem.probes({"top": [0.5, 1]})
    return probes()["top"].displacement[0] * relaxation_time


@pytest.mark.parametrize(("seed", "pulse"), list(enumerate(PULSES)))
def test_a_random_pulse(seed, pulse):
    rng = np.random.default_rng(seed)
    time_unit = 10.0 ** [-14, 0, 14][seed % 3]
    peak = time_unit * rng.uniform(10, 500)
    width = time_unit * 10 ** rng.uniform(-4, -1)

    impulse = kept_impulse(
        lambda x, t: pulse((t - peak) / width), end=600 * time_unit, relaxation_time=time_unit
    )
    assert impulse == pytest.approx(INTEGRALS[pulse] * width, rel=1e-4, abs=0)


def test_a_pulse_too_short_for_anything_to_relax():
    impulse = kept_impulse(
        lambda x, t: bell((t - 0.37) / 1e-6), end=1, relaxation_time=100, tolerance=1e-3
    )
    assert impulse == pytest.approx(INTEGRALS[bell] * 1e-6, rel=1e-2)


def test_a_train_of_peaks():
    level = 0.999
    impulse = kept_impulse(lambda x, t: ufl.max_value(0, ufl.sin(2 * math.pi * t) - level), end=5.9)

    of_one_peak = (math.sqrt(1 - level**2) - level * math.acos(level)) / math.pi
    assert impulse == pytest.approx(6 * of_one_peak, rel=1e-4)


@pytest.mark.parametrize(
    ("pulse", "width"), [pytest.param(bell, 0.02, marks=pytest.mark.slow), (box, 0.02), (hat, 0.4)]
)
def test_a_passing_load(pulse, width):
    speed = 100
    impulse = kept_impulse(
        lambda x, t: pulse((x[0] - speed * (t - 22.3)) / width), end=60, tolerance=1e-4
    )
    assert impulse == pytest.approx(INTEGRALS[pulse] * width / speed, rel=1e-3)
