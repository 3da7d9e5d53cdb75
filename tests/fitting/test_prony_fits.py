"""Fits to data made from known materials."""

import math
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from wg_dolfinx.errors import AccuracyWarning, InputError
from wg_dolfinx.fitting import fit_prony

pytestmark = pytest.mark.filterwarnings("error")

TIMES, MODULI, LASTING = np.array([0.02, 1.5, 300]), np.array([900, 500, 80]), 20
T = np.geomspace(1e-3, 1e4, 80)


def relaxation(t, times=TIMES, moduli=MODULI, lasting=LASTING):
    return lasting + np.exp(-t[:, None] / times) @ moduli


def dynamic(f):
    s = 2j * math.pi * f[:, None] * TIMES
    return LASTING + s / (1 + s) @ MODULI


def creep(t):
    """From the arms' own equations: under a stress of 1, each dashpot follows its spring."""
    total = LASTING + MODULI.sum()
    system = np.zeros((4, 4))
    system[:3] = (np.append(MODULI, 1) / total - np.eye(3, 4)) / TIMES[:, None]
    return np.array([np.append(MODULI, 1) @ expm(system * time)[:, 3] / total for time in t])


def noisy(values, level, seed=0):
    return values * (1 + level * np.random.default_rng(seed).standard_normal(len(values)))


def printed(fit):
    """The times, moduli and long-term modulus of the table as it is printed."""
    (table,) = tomllib.loads(fit.toml())["material"]
    weights = np.array([term["shear"] for term in table["prony"]])
    assert weights.min() > 0 and max(sum(weights.tolist()), np.cumsum(weights)[-1]) <= 1
    modulus = table.get("E") or table["mu"]
    times = np.array([term["time"] for term in table["prony"]])
    return times, modulus * weights, modulus * (1 - math.fsum(weights))


def assert_is_the_material(fit, rtol, shift=1):
    times, moduli, lasting = printed(fit)
    np.testing.assert_allclose(times, shift * TIMES, rtol=rtol)
    np.testing.assert_allclose([*moduli, lasting], [*MODULI, LASTING], rtol=rtol)


EXACT = {
    "relaxation": {"t": T, "E": relaxation(T)},
    "from time 0": {"t": np.append(0, T), "G": relaxation(np.append(0, T))},
    "creep": {"t": T, "D": creep(T)},
    "creep modulus": {"t": T, "tensile creep modulus": 1 / creep(T)},
    "dynamic": {"f": 1 / T, "E'": dynamic(1 / T).real, "E''": dynamic(1 / T).imag},
    "angular": {"omega": math.tau / T, "G'": dynamic(1 / T).real, "G''": dynamic(1 / T).imag},
    "storage alone": {"f [kHz]": 1e-3 / T, "E_stor": dynamic(1 / T).real},
    "tan delta": {"f": T, "E'": dynamic(T).real, "tan δ": np.tan(np.angle(dynamic(T)))},
    "mixed units": {"f": T, "E' [MPa]": dynamic(T).real, "E'' [kPa]": 1e3 * dynamic(T).imag},
}


@pytest.mark.parametrize("name", EXACT)
def test_exact_data_give_back_their_material(name):
    assert_is_the_material(fit_prony(EXACT[name]), 1e-4)


@pytest.mark.parametrize("name", ["relaxation", "creep", "dynamic"])
@pytest.mark.parametrize("seed", range(3))
def test_scatter_adds_no_terms(name, seed):
    (axis, x), *columns = EXACT[name].items()
    data = {key: noisy(values, 0.01, [seed, len(key)]) for key, values in columns}
    fit = fit_prony({axis: x} | data)
    assert_is_the_material(fit, 0.1)
    assert 0.007 < fit.misfit < 0.012


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), count=st.integers(1, 5), unit=st.integers(-9, 12))
def test_any_separate_terms_are_found_in_any_units(seed, count, unit):
    random = np.random.default_rng(seed)
    times = 10 ** (unit + np.cumsum(random.uniform(0.8, 2, count)))
    moduli = 10.0**unit * random.uniform(0.1, 1, count)
    t = np.geomspace(times[0] / 10, times[-1] * 10, 100)
    fit = fit_prony({"t": t, "E": relaxation(t, times, moduli, moduli[0] / 7)})
    np.testing.assert_allclose(fit.times, times, rtol=1e-3)
    np.testing.assert_allclose(fit.instantaneous * fit.weights, moduli, rtol=1e-3)


def test_a_continuous_spectrum_and_the_number_of_terms():
    t = np.geomspace(1e-4, 1e6, 150)
    data = {"t": t, "E": 5 + 2000 / (1 + t) ** 0.3}
    fit, four = fit_prony(data), fit_prony(data, terms=4)
    assert fit.misfit <= 2e-3 < fit_prony(data, terms=len(fit.times) - 1).misfit
    assert len(four.times) == 4
    errors = relaxation(t, *printed(four)) / data["E"] - 1
    assert four.misfit == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-4)
    np.testing.assert_allclose(four.relaxation(t), relaxation(t, *printed(four)), rtol=1e-5)


def test_terms_that_the_data_lack_are_left_out():
    assert_is_the_material(fit_prony(EXACT["relaxation"], terms=8), 1e-4)


def test_a_long_record_at_even_times():
    t = np.arange(50_000) * 0.02
    fit = fit_prony({"t": t, "E": noisy(relaxation(t), 0.01)})
    assert_is_the_material(fit, 0.05)


def test_a_tiny_long_term_modulus_survives_printing():
    fit = fit_prony({"t": T, "G": relaxation(T, lasting=1e-4)})
    assert printed(fit)[2] == pytest.approx(1e-4, rel=1e-4)


def test_a_fluid_that_decays_into_the_noise():
    t = np.linspace(0, 30, 200)
    values = 100 * np.exp(-t / 2) + 0.05 * np.random.default_rng(0).standard_normal(200)
    times, moduli, lasting = printed(fit_prony({"t": t, "G": values}))
    assert [*times, *moduli] == pytest.approx([2, 100], rel=0.01) and lasting < 0.02


def test_the_creep_of_a_burgers_body():
    mu, eta, kelvin_mu, kelvin_eta = 30, 900, 10, 20
    t = np.geomspace(0.05, 100, 50)
    compliance = 1 / mu + t / eta - np.expm1(-t * kelvin_mu / kelvin_eta) / kelvin_mu
    times, moduli, lasting = printed(fit_prony({"t": t, "J": compliance}))
    p1, p2 = eta / mu + (eta + kelvin_eta) / kelvin_mu, eta * kelvin_eta / (mu * kelvin_mu)
    assert times == pytest.approx(np.sort(np.roots([1, -p1, p2])), rel=1e-4)
    assert [moduli.sum(), moduli @ times] == pytest.approx([mu, eta], rel=1e-4)
    assert lasting < 1e-12


def log_shift(temperature):
    return -9 * (temperature - 40) / (110 + temperature - 40)


def sweeps(kind, level=0.0, shift=log_shift, temperatures=(10, 20, 30, 40, 50, 65, 80)):
    x = np.tile(np.geomspace(0.1, 100, 10), len(temperatures))
    heat = np.repeat(temperatures, 10) + np.random.default_rng(1).uniform(-0.1, 0.1, len(x))
    a = 10 ** shift(heat)
    if kind == "dynamic":
        modulus = dynamic(x * a)
        columns = {"E'": noisy(modulus.real, level), "E''": noisy(modulus.imag, level, 1)}
        return {"f": x, "T [°C]": heat, **columns}
    name, values = ("D", creep(x / a)) if kind == "creep" else ("E", relaxation(x / a))
    return {"t": x, "T [°C]": heat, name: noisy(values, level)}


@pytest.mark.parametrize("kind", ["relaxation", "creep", "dynamic"])
@pytest.mark.parametrize(("level", "rtol"), [(0, 1e-3), (0.005, 0.05)])
def test_a_master_curve(kind, level, rtol):
    fit = fit_prony(sweeps(kind, level), reference=40)
    assert_is_the_material(fit, rtol)
    wlf = tomllib.loads(fit.toml())["material"][0]["wlf"]
    assert wlf == pytest.approx({"reference": 40, "C1": 9, "C2": 110}, rel=rtol)
    assert 'temperature = "degC"' in fit.toml()


def test_another_reference_describes_the_same_material():
    fit = fit_prony(sweeps("relaxation", temperatures=(10, 25, 50, 70, 80)))
    assert fit.wlf.reference == 50
    assert_is_the_material(fit, 1e-3, shift=10 ** log_shift(50))
    assert pytest.approx((9 * 110 / 120, 120), rel=1e-3) == (fit.wlf.C1, fit.wlf.C2)


def test_a_range_of_temperatures_leaves_out_the_glass():
    data = sweeps("relaxation", shift=lambda t: log_shift(np.maximum(t, 25)))
    assert_is_the_material(fit_prony(data, temperatures=(25, 100), reference=40), 1e-3)


def test_one_temperature_needs_no_shift():
    fit = fit_prony(EXACT["relaxation"] | {"T": noisy(np.full(80, 23), 0.005)})
    assert fit.wlf is None
    assert_is_the_material(fit, 1e-4)


@pytest.mark.parametrize(
    ("data", "doubt"),
    [
        (EXACT["dynamic"] | {"E''": 1.5 * dynamic(1 / T).imag}, "cannot both be fitted"),
        (sweeps("relaxation", shift=lambda t: -2 * np.tanh((t - 40) / 12)), "WLF does not"),
        (sweeps("relaxation", temperatures=(20, 50)), "Two temperatures"),
        (EXACT["relaxation"] | {"T": np.repeat([10, 30, 50, 70], 20)}, "shifted already"),
        ({"t": T, "modulus": relaxation(T)}, "Young's or the shear modulus"),
        ({"t": T, "D": -np.expm1(-T / 5)}, "no instantaneous compliance"),
    ],
)
def test_a_doubt_is_a_warning(data, doubt):
    with pytest.warns(AccuracyWarning) as caught:
        fit = fit_prony(data)
    assert [str(warning.message) for warning in caught] == list(fit.doubts)
    assert any(doubt in message for message in fit.doubts)


def test_storage_alone_is_not_spoilt_by_the_loss():
    data = EXACT["dynamic"] | {"E''": 1.5 * dynamic(1 / T).imag}
    assert_is_the_material(fit_prony(data, storage_only=True), 1e-4)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"t": T, "E": 1 / creep(T)[::-1]}, {}, "rises with time"),
        ({"t": T, "E": noisy(relaxation(T), 0.01) * np.minimum(T / 0.01, 1)}, {}, "rises"),
        ({"t": [1, 2, 3, 4, 5], "E": [100, 80, 90, 120, 150]}, {}, r"80 \(index 1\) to 150"),
        ({"t": [1, 2, 3, 4, 5], "E": [100, 101, 102, 103, 104]}, {}, "rises"),
        ({"t": T, "D": relaxation(T)}, {}, "compliance falls with time"),
        ({"f": T, "E'": relaxation(T)}, {}, "falls with frequency"),
        ({"t": T, "E": np.full(80, 7)}, {}, "no relaxation"),
        ({"t": T, "E": noisy(np.full(80, 7), 0.01)}, {}, "no relaxation"),
        ({"t": np.log(T), "E": relaxation(T)}, {}, "index 0: a time cannot be negative"),
        ({"t": T, "E": -relaxation(T)}, {}, "must be positive"),
        ({"t": [1, 2], "E": [2, 1]}, {}, "at least 3"),
        ({"t": T, "E": [1, 2]}, {}, "one length"),
        (EXACT["relaxation"] | {"T [K]": np.full(80, -5)}, {}, "absolute zero"),
        (EXACT["relaxation"], {"terms": 0}, "terms must be"),
        (EXACT["relaxation"], {"terms": 40}, "at most 39 terms"),
        (EXACT["relaxation"], {"nu": 0.6}, "nu must be"),
        (EXACT["relaxation"], {"reference": 20}, "several temperatures"),
        (sweeps("relaxation"), {"temperatures": (300, 400)}, "no temperature lies"),
        (sweeps("relaxation"), {"reference": -80}, "Choose one from"),
    ],
)
def test_impossible_data_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        fit_prony(data, **options)
