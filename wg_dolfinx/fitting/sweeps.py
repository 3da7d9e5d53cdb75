"""Group the rows of a measurement into *sweeps*, each measured at nearly one temperature."""

from __future__ import annotations

import itertools

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices

# The least step in temperature between two sweeps, in degrees.
_LEAST_STEP = 0.75
# How far the temperature may drift within one sweep, in degrees.
_MOST_DRIFT = 3.0
# A point or two from before the oven had settled are no sweep of their own.
_FEWEST_POINTS = 3


def is_steady(temperatures: Floats) -> bool:
    """Whether some temperatures are all the same, but for the drift of an oven."""
    return bool(np.ptp(temperatures) <= _MOST_DRIFT)


def sweep_numbers(temperatures: Floats) -> Indices:
    """The number of each row's sweep, from 0 for the coldest.

    The sorted temperatures are cut where they step up. So 20.1, 40.0, 19.9, 40.2 give 0, 1, 0, 1.
    """
    rising = np.sort(temperatures)
    # The positions in `rising` at which a new sweep might start.
    after_steps = np.flatnonzero(np.diff(rising) >= _LEAST_STEP) + 1

    # A step beyond any drift always starts a sweep. A smaller one needs enough points on each side.
    sweep_starts = [0]
    for start, end in itertools.pairwise([*after_steps, len(rising)]):
        step = rising[start] - rising[start - 1]
        points_before = start - sweep_starts[-1]
        points_after = end - start
        if step > _MOST_DRIFT or min(points_before, points_after) >= _FEWEST_POINTS:
            sweep_starts.append(start)

    coldest_of_sweep = rising[sweep_starts]
    return np.searchsorted(coldest_of_sweep, temperatures, side="right") - 1
