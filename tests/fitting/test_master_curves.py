"""Tests at several temperatures give back the material and its shift with temperature."""

import tomllib

import numpy as np
import pytest
from known_material import EXACT, TIMES, assert_is_the_material, log10_shift, noisy, sweeps

from wg_dolfinx.fitting import fit_prony

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("kind", ["relaxation", "creep", "dynamic"])
@pytest.mark.parametrize(("noise", "rtol"), [(0, 1e-3), (0.005, 0.05)])
def test_a_master_curve(kind, noise, rtol):
    fit = fit_prony(sweeps(kind, noise), reference=40)
    assert_is_the_material(fit, rtol)

    (table,) = tomllib.loads(fit.toml())["material"]
    assert table["wlf"] == pytest.approx({"reference": 40, "C1": 9, "C2": 110}, rel=rtol)
    assert 'temperature = "degC"' in fit.toml()


def test_another_reference_describes_the_same_material():
    fit = fit_prony(sweeps("relaxation", temperatures=(10, 25, 50, 70, 80)))
    assert fit.wlf.reference == 50
    assert fit.wlf.log10_shift(np.array(-100.0)) == np.inf  # Below the pole.
    assert_is_the_material(fit, rtol=1e-3, shift=10 ** log10_shift(50))

    # C2 grows with the reference, and the product of C1 and C2 stays.
    assert pytest.approx(120, rel=1e-3) == fit.wlf.C2
    assert pytest.approx(9 * 110 / 120, rel=1e-3) == fit.wlf.C1


def test_a_range_of_temperatures_leaves_out_the_glass():
    def frozen_below_25(temperature):
        return log10_shift(np.maximum(temperature, 25))

    data = sweeps("relaxation", shift=frozen_below_25)
    assert_is_the_material(fit_prony(data, temperatures=(25, 100), reference=40), rtol=1e-3)


def test_one_temperature_needs_no_shift():
    room_temperature = noisy(np.full(len(TIMES), 23), 0.005)
    fit = fit_prony(EXACT["relaxation"] | {"T": room_temperature})
    assert fit.wlf is None
    assert_is_the_material(fit, rtol=1e-4)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:The sweeps at")
def test_three_uneven_sweeps_give_the_constants():
    temperature = np.repeat([-10.0, 20, 30], 16)
    omega = np.tile(np.geomspace(0.1, 100, 16), 3)
    reduced = 1j * omega * 10 ** (-8 * (temperature - 20) / (100 + temperature - 20))
    modulus = 100 + 900 / (1 + 1 / (0.2 * reduced)) + 500 / (1 + 1 / (50 * reduced))
    data = {"omega": omega, "G'": modulus.real, "G''": modulus.imag, "T [degC]": temperature}
    assert fit_prony(data).wlf == pytest.approx((20, 8, 100), rel=1e-4)
