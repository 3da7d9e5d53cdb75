"""Noise and a few bad rows do not stop a fit, but a loading ramp or a recovery does."""

import numpy as np
import pytest
from known_material import EXACT, TIMES, assert_is_the_material, creep, noisy, relaxation
from scipy.signal import lfilter

from wg_dolfinx.errors import AccuracyWarning, InputError
from wg_dolfinx.fitting import fit_prony
from wg_dolfinx.fitting.blocks import Hints
from wg_dolfinx.fitting.joining import measurement_of
from wg_dolfinx.fitting.screening import curve_of
from wg_dolfinx.fitting.sources import from_arrays
from wg_dolfinx.fitting.strays import without_strays

EVEN_TIMES = np.arange(1, 601.0)
EVEN_RELAXATION = 1000 + 1500 * np.exp(-EVEN_TIMES / 40)


def even_creep(t):
    return np.where(t > 0, 2 - np.exp(-abs(t) / 40), 0)


def wandering(values, level, seed):
    """The values with a relative noise that takes some twenty rows to change."""
    steps = np.random.default_rng(seed).standard_normal(len(values))
    noise = lfilter([1], [1, -0.95], steps)
    return values * (1 + level * noise / noise.std())


def screened(data):
    """The points that would be fitted."""
    measurement = measurement_of([from_arrays(data)], Hints(None, None, {}, {}, False))
    return curve_of(without_strays(measurement))


@pytest.mark.parametrize(
    ("table", "row", "factors", "reason"),
    [
        ("relaxation", 0, {"t": 0, "E": 0}, "only zeros"),
        ("relaxation", 0, {"t": 0, "E": 1e-3}, "not yet on"),
        ("relaxation", 30, {"E": 1.5}, "far from its neighbours"),
        ("relaxation", 79, {"E": 0}, "not positive"),
        ("creep", 0, {"D": -0.01}, "not yet on"),
        ("creep", 40, {"D": 0.5}, "far from its neighbours"),
        ("dynamic", 0, {"f": 0, "E'": 0, "E''": 0}, "only zeros"),
        ("dynamic", 20, {"E''": -1e-3}, "loss modulus is not positive"),
        ("dynamic", 50, {"E'": np.nan}, "missing"),
    ],
)
def test_a_stray_row_is_left_out_and_named(table, row, factors, reason):
    data = {heading: values.copy() for heading, values in EXACT[table].items()}
    for heading, factor in factors.items():
        data[heading][row] *= factor
    with pytest.warns(AccuracyWarning, match=f"Left out index {row}, where .*{reason}"):
        fit = fit_prony(data)
    assert len(fit.doubts) == 1
    assert_is_the_material(fit, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "values"), [("E", EVEN_RELAXATION), ("D", even_creep(EVEN_TIMES))]
)
def test_noise_loses_no_row(name, values):
    for seed in range(20):
        for measured in (wandering(values, 0.03, seed), noisy(values, 0.05, seed)):
            assert len(screened({"t": EVEN_TIMES, name: measured}).curve) == len(values)


@pytest.mark.parametrize(
    ("name", "values", "advice"),
    [
        ("E", EVEN_RELAXATION * np.minimum(EVEN_TIMES / 5, 1), "loading ramp"),
        ("E", EVEN_RELAXATION * np.clip(EVEN_TIMES / 5 - 1, 0.05 / EVEN_TIMES, 1), "loading ramp"),
        (
            "E",
            EVEN_RELAXATION * np.where(EVEN_TIMES > 300, 2, 1),
            "from where it turns|change of the load",
        ),
        ("D", even_creep(EVEN_TIMES) - even_creep(EVEN_TIMES - 300), "recovery"),
        ("E", even_creep(EVEN_TIMES), "If this is a compliance"),
    ],
)
def test_a_true_turn_is_refused_for_what_it_is(name, values, advice):
    for seed in range(10):
        with pytest.raises(InputError, match=advice):
            screened({"t": EVEN_TIMES, name: wandering(values, 0.003, seed)})


def test_the_small_recovery_of_a_fluid_is_refused():
    flow = np.minimum(EVEN_TIMES, 300) / 10
    recoverable = even_creep(EVEN_TIMES) - even_creep(EVEN_TIMES - 300)
    with pytest.raises(InputError, match="recovery"):
        screened({"t": EVEN_TIMES, "D": flow + recoverable})


def test_a_drift_is_a_doubt():
    (doubt,) = screened({"t": EVEN_TIMES, "E": EVEN_RELAXATION + 0.2 * EVEN_TIMES}).doubts
    assert "drift" in doubt


def test_a_small_second_step_is_no_silent_noise():
    second_step = 200 * np.exp(-(EVEN_TIMES - 400) / 40) * (EVEN_TIMES > 400)
    assert screened({"t": EVEN_TIMES, "E": EVEN_RELAXATION - 900 + second_step}).doubts


def test_many_negative_values_are_refused():
    with pytest.raises(InputError, match=r"loss modulus must be positive.*its sign"):
        screened(EXACT["dynamic"] | {"E''": -EXACT["dynamic"]["E''"]})
    with pytest.raises(InputError, match="before the load"):
        screened({"t": TIMES, "D": creep(TIMES) * (TIMES > 1)})
    with pytest.raises(InputError, match="instrument's zero"):
        screened({"t": TIMES, "E": relaxation(TIMES) - 200})


def test_a_noise_that_walks_does_not_stop_a_creep_test():
    for seed in range(30):
        measured = wandering(even_creep(EVEN_TIMES), 0.06, seed)
        assert len(screened({"t": EVEN_TIMES, "D": measured}).curve) == len(EVEN_TIMES)
        recovered = measured - even_creep(EVEN_TIMES - 300) / even_creep(EVEN_TIMES) * measured
        with pytest.raises(InputError, match=r"recovery|change of the load"):
            screened({"t": EVEN_TIMES, "D": recovered})
