"""Doubtful data give a fit with a warning, and impossible data give an error."""

import numpy as np
import pytest
from known_material import EXACT, TIMES, assert_is_the_material, creep, noisy, relaxation, sweeps

from wg_dolfinx.errors import AccuracyWarning, InputError
from wg_dolfinx.fitting import fit_prony

pytestmark = pytest.mark.filterwarnings("error")

RELAXATION = EXACT["relaxation"]
MODULUS = relaxation(TIMES)
LOSS_TOO_LARGE = EXACT["dynamic"] | {"E''": 1.5 * EXACT["dynamic"]["E''"]}
# The load takes until the time 0.01 to come on.
WITH_LOADING_RAMP = noisy(MODULUS, 0.01) * np.minimum(TIMES / 0.01, 1)
FLAT = np.full(len(TIMES), 7)


def s_shaped_shift(temperature):
    return -2 * np.tanh((temperature - 40) / 12)


@pytest.mark.parametrize(
    ("data", "doubt"),
    [
        (LOSS_TOO_LARGE, "cannot both be fitted"),
        (sweeps("relaxation", shift=s_shaped_shift), "WLF does not"),
        (sweeps("relaxation", temperatures=(20, 50)), "Two temperatures"),
        (RELAXATION | {"T": np.repeat([10, 30, 50, 70], 20)}, "shifted already"),
        ({"t": TIMES, "modulus": MODULUS}, "Young's or the shear modulus"),
        ({"t": TIMES, "D": -np.expm1(-TIMES / 5)}, "no instantaneous compliance"),
    ],
)
def test_a_doubt_is_a_warning(data, doubt):
    with pytest.warns(AccuracyWarning) as caught:
        fit = fit_prony(data)
    assert [str(warning.message) for warning in caught] == list(fit.doubts)
    assert any(doubt in message for message in fit.doubts)


def test_storage_alone_is_not_spoilt_by_the_loss():
    assert_is_the_material(fit_prony(LOSS_TOO_LARGE, storage_only=True), rtol=1e-4)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"t": TIMES, "E": 1 / creep(TIMES)[::-1]}, {}, "rises with time"),
        ({"t": TIMES, "E": WITH_LOADING_RAMP}, {}, "rises"),
        ({"t": [1, 2, 3, 4, 5], "E": [100, 80, 90, 120, 150]}, {}, r"80 \(index 1\) to 150"),
        ({"t": [1, 2, 3, 4, 5], "E": [100, 101, 102, 103, 104]}, {}, "rises"),
        ({"t": TIMES, "D": MODULUS}, {}, "compliance falls with time"),
        ({"f": TIMES, "E'": MODULUS}, {}, "falls with frequency"),
        ({"t": TIMES, "E": FLAT}, {}, "no relaxation"),
        ({"t": TIMES, "E": noisy(FLAT, 0.01)}, {}, "no relaxation"),
        ({"t": np.log(TIMES), "E": MODULUS}, {}, "index 0: a time cannot be negative"),
        ({"t": TIMES, "E": -MODULUS}, {}, "must be positive"),
        ({"t": [1, 2], "E": [2, 1]}, {}, "at least 3"),
        ({"t": TIMES, "E": [1, 2]}, {}, "one length"),
        (RELAXATION | {"T [K]": np.full(len(TIMES), -5)}, {}, "absolute zero"),
        (RELAXATION, {"terms": 0}, "terms must be"),
        (RELAXATION, {"terms": 40}, "at most 39 terms"),
        (RELAXATION, {"nu": 0.6}, "nu must be"),
        (RELAXATION, {"reference": 20}, "several temperatures"),
        (sweeps("relaxation"), {"temperatures": (300, 400)}, "no temperature lies"),
        (sweeps("relaxation"), {"reference": -80}, "Choose one from"),
    ],
)
def test_impossible_data_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        fit_prony(data, **options)
