"""Fits at one temperature give back the materials that their data were made from."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_material import (
    EXACT,
    MATERIAL,
    TIMES,
    Arms,
    assert_is_the_material,
    noisy,
    printed_arms,
    relaxation,
)

from wg_dolfinx.fitting import fit_prony

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", EXACT)
def test_exact_data_give_back_their_material(name):
    assert_is_the_material(fit_prony(EXACT[name]), rtol=1e-4)


@pytest.mark.parametrize("name", ["relaxation", "creep", "dynamic"])
@pytest.mark.parametrize("seed", range(3))
def test_scatter_adds_no_terms(name, seed):
    data = dict(EXACT[name])
    for heading in data.keys() - {"t", "f"}:
        # The length of the heading gives storage and loss different noise.
        data[heading] = noisy(data[heading], 0.01, seed=[seed, len(heading)])

    fit = fit_prony(data)
    assert_is_the_material(fit, rtol=0.1)
    assert 0.007 < fit.misfit < 0.012


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), num_terms=st.integers(1, 5), exponent=st.integers(-9, 12))
def test_any_separate_terms_are_found_in_any_units(seed, num_terms, exponent):
    random = np.random.default_rng(seed)
    decades_apart = random.uniform(0.8, 2, num_terms)
    times = 10 ** (exponent + np.cumsum(decades_apart))
    moduli = 10.0**exponent * random.uniform(0.1, 1, num_terms)
    arms = Arms(times, moduli, long_term=moduli[0] / 7)

    t = np.geomspace(times[0] / 10, times[-1] * 10, 100)
    fit = fit_prony({"t": t, "E": relaxation(t, arms)})
    np.testing.assert_allclose(fit.times, times, rtol=1e-3)
    np.testing.assert_allclose(fit.instantaneous * fit.weights, moduli, rtol=1e-3)


def power_law():
    """A modulus with a continuous spectrum, which no number of terms fits exactly."""
    t = np.geomspace(1e-4, 1e6, 150)
    return {"t": t, "E": 5 + 2000 / (1 + t) ** 0.3}


def test_a_continuous_spectrum_gets_just_enough_terms():
    fit = fit_prony(power_law())
    one_term_fewer = fit_prony(power_law(), terms=len(fit.times) - 1)
    assert fit.misfit <= 2e-3 < one_term_fewer.misfit


def test_the_misfit_and_the_modulus_are_those_of_the_printed_terms():
    data = power_law()
    fit = fit_prony(data, terms=4)
    assert len(fit.times) == 4

    printed_modulus = relaxation(data["t"], printed_arms(fit))
    errors = printed_modulus / data["E"] - 1
    assert fit.misfit == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-4)
    np.testing.assert_allclose(fit.relaxation(data["t"]), printed_modulus, rtol=1e-5)


def test_terms_that_the_data_lack_are_left_out():
    assert_is_the_material(fit_prony(EXACT["relaxation"], terms=8), rtol=1e-4)


def test_a_long_record_at_even_times():
    t = np.arange(50_000) * 0.02
    fit = fit_prony({"t": t, "E": noisy(relaxation(t), 0.01)})
    assert_is_the_material(fit, rtol=0.05)


def test_a_tiny_long_term_modulus_survives_printing():
    nearly_fluid = MATERIAL._replace(long_term=1e-4)
    fit = fit_prony({"t": TIMES, "G": relaxation(TIMES, nearly_fluid)})
    assert printed_arms(fit).long_term == pytest.approx(1e-4, rel=1e-4)


def test_a_fluid_that_decays_into_the_noise():
    t = np.linspace(0, 30, 200)
    noise = 0.05 * np.random.default_rng(0).standard_normal(len(t))
    arms = printed_arms(fit_prony({"t": t, "G": 100 * np.exp(-t / 2) + noise}))
    assert arms.times == pytest.approx([2], rel=0.01)
    assert arms.moduli == pytest.approx([100], rel=0.01)
    assert arms.long_term < 0.02


def test_the_creep_of_a_burgers_body():
    # A spring, a dashpot and a Kelvin unit, in line.
    mu = 30
    eta = 900
    kelvin_mu = 10
    kelvin_eta = 20
    t = np.geomspace(0.05, 100, 50)
    compliance = 1 / mu + t / eta - np.expm1(-t * kelvin_mu / kelvin_eta) / kelvin_mu
    arms = printed_arms(fit_prony({"t": t, "J": compliance}))

    # The body's differential equation gives the sum and the product of its two relaxation times.
    sum_of_times = eta / mu + (eta + kelvin_eta) / kelvin_mu
    product_of_times = eta * kelvin_eta / (mu * kelvin_mu)
    exact_times = np.sort(np.roots([1, -sum_of_times, product_of_times]))
    assert arms.times == pytest.approx(exact_times, rel=1e-4)
    assert arms.moduli.sum() == pytest.approx(mu, rel=1e-4)
    assert arms.moduli @ arms.times == pytest.approx(eta, rel=1e-4)
    assert arms.long_term < 1e-12
