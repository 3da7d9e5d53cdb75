"""No polynomial is fitted to a load over a time in which it has a pulse or a jump."""

import math
import warnings

import numpy as np
import pytest
import ufl
from loads_in_time import PULSES, loading_of

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.loads.time.fit import LoadFitter

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize(
    ("seed", "kind"), list(enumerate(["within a root", "passing", "in a phase", "at one spot"]))
)
@pytest.mark.parametrize("pulse", PULSES)
def test_no_fit_passes_over_a_small_pulse_on_a_large_load(pulse, seed, kind):
    rng = np.random.default_rng(seed)
    peak = rng.uniform(0.1, 0.9)
    width = 10 ** rng.uniform(-8, -3)
    spot = rng.uniform(0.1, 0.9)

    def load(x, t):
        s = (t - peak) / width
        if kind == "within a root":
            return ufl.sqrt(2 + t + 1e-2 * pulse(s))
        if kind == "passing":
            return ufl.sin(x[0] + t) + 1e-2 * pulse(x[0] + s)
        if kind == "in a phase":
            return ufl.sin(x[0] + t * (1 + pulse(s)))
        return t * t + pulse(ufl.sqrt(((x[0] - spot) / 1e-2) ** 2 + s**2))

    loading = loading_of(load)
    fitter = LoadFitter(loading)

    # A step ends at a known jump or bend, and so needs no fit across it.
    stops_before_peak = loading.breaks.next_stop(0, 1) < peak
    assert stops_before_peak or fitter.fit(0, 1, tolerance=1e-7) is None
    assert fitter.fit(1, 1.5, tolerance=1e-7) is not None


def test_a_jump_is_found_to_the_last_digit():
    fitter = LoadFitter(loading_of(lambda x, t: ufl.conditional(t**2 - t > 1, 1, 0)))
    assert fitter.find_break(0, 1e6) == pytest.approx((1 + math.sqrt(5)) / 2, rel=1e-15)
    assert fitter.find_break(2, 1e6) is None


def test_a_python_function_warns_once():
    with warnings.catch_warnings(record=True, action="always") as caught:
        ramp = wg.Amplitude([[0, 0], [1, 1]])
        with_table = LoadFitter(loading_of(lambda x, t: ufl.sin(x[0] - t), ramp))
        with_table.warn_if_blind()
        assert not caught

        with_function = LoadFitter(loading_of(lambda x, t: 1, amplitude=math.sin))
        with_function.warn_if_blind()
        with_function.warn_if_blind()

    (warning,) = caught
    assert "max_step" in str(warning.message)
