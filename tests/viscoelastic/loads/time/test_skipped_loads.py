"""Fixed steps that skip a pulse, or stretch it to a whole step, are noticed.

`missed_by` takes the times at which steps end, and perhaps the size `dt` of further steps between
them. It returns the message of the warning, or `None`.
"""

import math

import pytest
import ufl
from loads_in_time import bell, hat, loading_of

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.loads.time.skipped import missed_by

pytestmark = pytest.mark.parallel
BRIEF_GRID = wg.Grid({"x": [0, 1], "t": [0, 4.2, 4.3, 4.4, 10]}, [[1, 1, 1, 1, 1], [0, 0, 1, 0, 0]])


def messages_of_ten_steps(loading):
    """The messages for steps of size 1 up to time 10, with both ways of giving the steps."""
    return [missed_by(loading, range(11)), missed_by(loading, [0, 10], dt=1)]


@pytest.mark.parametrize(
    ("load", "amplitude"),
    [
        (lambda x, t: bell((t - 4.4) / 1e-3), None),
        (lambda x, t: hat((t - 4.4) / 0.1), None),
        (lambda x, t: bell(x[0] - 100 * (t - 4.4)), None),
        (lambda x, t: 1, wg.Amplitude([[4.2, 0], [4.3, 1], [4.4, 0]])),
        (lambda x, t: BRIEF_GRID(x, t), None),
    ],
    ids=["bell", "hat", "passing", "table", "grid"],
)
def test_fixed_steps_that_skip_a_load_are_noticed(load, amplitude):
    for message in messages_of_ten_steps(loading_of(load, amplitude)):
        assert "from t = 4 to 5" in message


@pytest.mark.parametrize(
    ("load", "amplitude"),
    [
        (lambda x, t: 1, wg.Amplitude([[0, 0], [4.5, 1], [10, 0]])),
        (lambda x, t: ufl.sin(t) + ufl.tanh(100 * (t - 4.4)), None),
        (lambda x, t: bell(20 * (x[0] - t / 10)), None),
    ],
    ids=["broad peak", "steep rise", "slowly passing"],
)
def test_fixed_steps_that_follow_a_load_give_no_message(load, amplitude):
    assert messages_of_ten_steps(loading_of(load, amplitude)) == [None, None]


def test_a_pulse_among_a_billion_steps_is_noticed():
    loading = loading_of(lambda x, t: bell((t - 123456.4) / 1e-2))
    assert "from t = 123456 to 123457" in missed_by(loading, [0, 1e9], dt=1)
    assert missed_by(loading, [0, 1e9], dt=1e-3) is None


def test_a_switched_load_is_missed_only_if_its_jumps_end_no_step():
    loading = loading_of(lambda x, t: ufl.conditional(ufl.And(t > 4.2, t < 4.4), 1, 0))
    # With `dt`, a known jump ends a step too.
    assert missed_by(loading, [0, 10], dt=1) is None
    assert "from t = 4 to 5" in missed_by(loading, range(11))


@pytest.mark.parametrize("pulse", [bell, hat])
def test_a_pulse_at_the_end_of_a_step_would_be_stretched(pulse):
    loading = loading_of(lambda x, t: pulse((t - 0.7) / 1e-2))
    assert "at t = 0.7, in far less" in missed_by(loading, [0, 0.7, 2], dt=0.1)
    assert missed_by(loading, [0, 0.7, 2], dt=0.005) is None


def test_a_load_that_fades_at_once_is_a_pulse():
    fading = loading_of(lambda x, t: ufl.exp(-1e3 * t))
    assert "at t = 0," in missed_by(fading, [0, 5], dt=1)
    rising = loading_of(lambda x, t: 1 - ufl.exp(-1e3 * t))
    assert missed_by(rising, [0, 5], dt=1) is None


def test_a_load_that_passes_as_a_step_ends_would_be_stretched():
    loading = loading_of(lambda x, t: bell((x[0] - 10 * (t - 22)) / 0.3))
    assert missed_by(loading, [0, 60], dt=1)
    assert missed_by(loading, [0, 60], dt=0.01) is None


def test_steps_that_end_at_the_zeros_of_a_wave():
    loading = loading_of(lambda x, t: ufl.sin(math.pi * t))
    assert "from t = 0 to 1" in missed_by(loading, [0, 9], dt=1)
