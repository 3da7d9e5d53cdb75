"""A heading that is loose, but whose meaning is clear, does not stop a fit."""

import numpy as np
import pytest

from wg_dolfinx.errors import AccuracyWarning
from wg_dolfinx.fitting import fit_prony

TIMES = np.geomspace(0.1, 100, 15)


@pytest.mark.parametrize("heading", ["G(t)/G0", "E/E_max"])
def test_a_normalised_modulus(heading):
    fit = fit_prony({"t [s]": TIMES, heading: 0.25 + 0.75 * np.exp(-TIMES / 5)}, terms=1)
    assert (fit.instantaneous, *fit.times, *fit.weights) == pytest.approx((1, 5, 0.75))
    assert fit.units == {"time": "s"}


def test_the_kind_overrules_a_bare_letter():
    with pytest.warns(AccuracyWarning, match="'E' was read as the creep compliance"):
        fit = fit_prony({"t": TIMES, "E": 3 - 2 * np.exp(-TIMES / 6)}, kind="creep", terms=1)
    assert (fit.instantaneous, *fit.times, *fit.weights) == pytest.approx((1, 2, 2 / 3))
