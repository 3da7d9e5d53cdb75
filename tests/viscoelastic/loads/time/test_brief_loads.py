"""A Maxwell block in simple shear keeps the integral in time of its load, however brief."""

import math
import warnings

import numpy as np
import pytest
import ufl
from bodies import side, unit_box
from dolfinx import fem

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.loads.time.fit import LoadFitter
from wg_dolfinx.viscoelastic.loads.time.skipped import missed_by

pytestmark = pytest.mark.parallel
MESH = unit_box(2, 2)
SPACE = wg.WeakSpace(MESH, 2, shape=(2,))
# Functions of the time from the peak in widths, with their integrals.
PULSES = {
    "bell": (lambda s: ufl.exp(-(s**2)), math.sqrt(math.pi)),
    "hat": (lambda s: ufl.max_value(0, 1 - abs(s)), 1),
    "box": (lambda s: ufl.conditional(s**2 < 1, 1, 0), 2),
    "arch": (lambda s: ufl.max_value(0, 1 - s * s), 4 / 3),
    "steps": (lambda s: ufl.tanh(s + 1) - ufl.tanh(s - 1), 4),
    "pole": (lambda s: 1 / (1 + s**6), 2 * math.pi / 3),
}
BRIEF_GRID = wg.Grid({"x": [0, 1], "t": [0, 4.2, 4.3, 4.4, 10]}, [[1, 1, 1, 1, 1], [0, 0, 1, 0, 0]])


def shear(load, end, relaxation_time=1.0, tolerance=1e-5):
    """The top's displacement, times the viscosity."""
    conditions = [
        wg.Displacement(side(1, 0), 0),
        wg.Displacement(side(0, 0), y=0),
        wg.Displacement(side(0, 1), y=0),
        wg.Traction(side(1, 1), lambda x, t: [load(x, t), 0]),
    ]
    material = wg.Maxwell(wg.Isotropic(mu=1, lam=1), relaxation_time=relaxation_time, relaxes="all")
    problem = wg.ViscoelasticProblem(MESH, material, conditions)
    problem.advance(end, tolerance=tolerance)
    return problem.probes({"top": [0.5, 1]})()["top"].displacement[0] * relaxation_time


def loading_of(load, amplitude=None):
    t, top = fem.Constant(MESH, 0.0), SPACE._skeleton.facets_in(side(1, 1))
    value = ufl.as_vector([load(ufl.SpatialCoordinate(MESH), t), 0])
    return Loading(
        SPACE, SPACE._skeleton.mapping, [Action("It", "traction", top, value, amplitude, (0,))], t
    )


def fitter_of(*arguments):
    return LoadFitter(loading_of(*arguments))


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(PULSES)))
def test_a_random_pulse(seed, shape):
    rng, (pulse, integral) = np.random.default_rng(seed), PULSES[shape]
    scale = 10.0 ** [-14, 0, 14][seed % 3]
    peak, width = scale * rng.uniform(10, 500), scale * 10 ** rng.uniform(-4, -1)
    found = shear(lambda x, t: pulse((t - peak) / width), 600 * scale, scale)
    assert found == pytest.approx(integral * width, rel=1e-4, abs=0)


def test_a_pulse_too_short_for_anything_to_relax():
    found = shear(lambda x, t: ufl.exp(-(((t - 0.37) / 1e-6) ** 2)), 1, 100, tolerance=1e-3)
    assert found == pytest.approx(math.sqrt(math.pi) * 1e-6, rel=1e-2)


def test_a_train_of_peaks():
    found = shear(lambda x, t: ufl.max_value(0, ufl.sin(2 * math.pi * t) - 0.999), 5.9)
    assert found == pytest.approx(
        6 * (math.sqrt(1 - 0.999**2) - 0.999 * math.acos(0.999)) / math.pi, rel=1e-4
    )


@pytest.mark.parametrize(
    ("shape", "width"),
    [pytest.param("bell", 0.02, marks=pytest.mark.slow), ("box", 0.02), ("hat", 0.4)],
)
def test_a_passing_load(shape, width):
    pulse, integral = PULSES[shape]
    found = shear(lambda x, t: pulse((x[0] - 100 * (t - 22.3)) / width), 60, tolerance=1e-4)
    assert found == pytest.approx(integral * width / 100, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", PULSES)
def test_no_fit_passes_over_a_small_pulse_on_a_large_load(shape, seed):
    rng, pulse = np.random.default_rng(seed), PULSES[shape][0]
    peak, width, at = rng.uniform(0.1, 0.9), 10 ** rng.uniform(-8, -3), rng.uniform(0.1, 0.9)
    spike = [
        lambda x, t: ufl.sqrt(2 + t + 1e-2 * pulse((t - peak) / width)),
        lambda x, t: ufl.sin(x[0] + t) + 1e-2 * pulse(x[0] + (t - peak) / width),
        lambda x, t: ufl.sin(x[0] + t * (1 + pulse((t - peak) / width))),
        lambda x, t: t * t + pulse(ufl.sqrt(((x[0] - at) / 1e-2) ** 2 + ((t - peak) / width) ** 2)),
    ]
    fitter = LoadFitter(loading := loading_of(spike[seed]))
    assert loading.breaks.next_stop(0, 1) < peak or fitter.fit(0, 1, 1e-7) is None
    assert fitter.fit(1, 1.5, 1e-7) is not None


def test_a_jump_is_found_to_the_last_digit():
    fitter = fitter_of(lambda x, t: ufl.conditional(t**2 - t > 1, 1, 0))
    assert fitter.find_break(0, 1e6) == pytest.approx((1 + math.sqrt(5)) / 2, rel=1e-15)
    assert fitter.find_break(2, 1e6) is None


def test_a_python_function_warns_once():
    with warnings.catch_warnings(record=True, action="always") as caught:
        fitter_of(lambda x, t: ufl.sin(x[0] - t), wg.Amplitude([[0, 0], [1, 1]])).warn_if_blind()
        assert not caught
        fitter = fitter_of(lambda x, t: 1, math.sin)
        fitter.warn_if_blind()
        fitter.warn_if_blind()
    assert ["max_step" in str(warning.message) for warning in caught] == [True]


@pytest.mark.parametrize(
    ("load", "rows", "skipped"),
    [
        (lambda x, t: ufl.exp(-(((t - 4.4) / 1e-3) ** 2)), None, True),
        (lambda x, t: PULSES["hat"][0]((t - 4.4) / 0.1), None, True),
        (lambda x, t: PULSES["bell"][0](x[0] - 100 * (t - 4.4)), None, True),
        (lambda x, t: 1, [[4.2, 0], [4.3, 1], [4.4, 0]], True),
        (lambda x, t: BRIEF_GRID(x, t), None, True),
        (lambda x, t: 1, [[0, 0], [4.5, 1], [10, 0]], False),
        (lambda x, t: ufl.sin(t) + ufl.tanh(100 * (t - 4.4)), None, False),
        (lambda x, t: PULSES["bell"][0](20 * (x[0] - t / 10)), None, False),
    ],
)
def test_fixed_steps_that_skip_a_load_are_noticed(load, rows, skipped):
    loading = loading_of(load, rows and wg.Amplitude(rows))
    for message in (missed_by(loading, range(11)), missed_by(loading, [0, 10], 1)):
        assert "from t = 4 to 5" in message if skipped else message is None


def test_a_pulse_among_a_billion_steps_is_noticed():
    loading = loading_of(lambda x, t: PULSES["bell"][0]((t - 123456.4) / 1e-2))
    assert "from t = 123456 to 123457" in missed_by(loading, [0, 1e9], 1)
    assert missed_by(loading, [0, 1e9], 1e-3) is None


def test_a_switched_load_is_missed_only_if_its_jumps_end_no_step():
    loading = loading_of(lambda x, t: ufl.conditional(ufl.And(t > 4.2, t < 4.4), 1, 0))
    assert missed_by(loading, [0, 10], 1) is None
    assert "from t = 4 to 5" in missed_by(loading, range(11))


@pytest.mark.parametrize("shape", ["bell", "hat"])
def test_a_pulse_at_the_end_of_a_step_would_be_stretched(shape):
    loading = loading_of(lambda x, t: PULSES[shape][0]((t - 0.7) / 1e-2))
    assert "at t = 0.7, in far less" in missed_by(loading, [0, 0.7, 2], 0.1)
    assert missed_by(loading, [0, 0.7, 2], 0.005) is None


def test_a_load_that_fades_at_once_is_a_pulse():
    assert "at t = 0," in missed_by(loading_of(lambda x, t: ufl.exp(-1e3 * t)), [0, 5], 1)
    assert missed_by(loading_of(lambda x, t: 1 - ufl.exp(-1e3 * t)), [0, 5], 1) is None


def test_a_load_that_passes_as_a_step_ends_would_be_stretched():
    loading = loading_of(lambda x, t: PULSES["bell"][0]((x[0] - 10 * (t - 22)) / 0.3))
    assert missed_by(loading, [0, 60], 1)
    assert missed_by(loading, [0, 60], 0.01) is None


def test_steps_that_end_at_the_zeros_of_a_wave():
    assert "from t = 0 to 1" in missed_by(loading_of(lambda x, t: ufl.sin(math.pi * t)), [0, 9], 1)
