"""Leave out the few rows of a measurement that say nothing of the material, and name them.

Such a *stray* row has a gap, was written before the load came on, or has a lone value that is not
positive or lies far from its neighbours. Values that decay into noise about zero are no strays:
leaving out only the negative ones would bias the fit.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wg_dolfinx.assembly.arrays import Indices, Mask
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.curves import RESPONSE_NAMES
from wg_dolfinx.fitting.direction import WRONG_WAYS, falling_values
from wg_dolfinx.fitting.measurements import Measurement
from wg_dolfinx.fitting.noise import ROWS_FOR_SCATTER, noise_band, scale_of

# If a larger share of the rows have a fault, they are no strays, and the data are refused.
_MOST_STRAYS = 0.25
# A value at time 0 is only the sensor's offset if it is below this share of the next.
_OFFSET_OVER_VALUE = 0.05
# A value is compared with this many rows on each side.
_NEIGHBOURS = 3
# Neighbours are lost in noise if a second difference of their logarithms exceeds this.
_ROUGH = 1.0
# They are clear of the noise if they are this many times as large.
_CLEAR_OF_NOISE = 3
# A message names this many rows, and counts the others.
_NAMED_ROWS = 5


def without_strays(data: Measurement) -> Measurement:
    """The measurement without its stray rows. Its `doubts` name them.

    Raises:
        InputError: If no row has all its numbers.
    """
    columns = [data.abscissa, *data.responses.values()]
    if data.temperatures is not None:
        columns.append(data.temperatures)
    has_gap = np.isnan(columns).any(axis=0)
    if has_gap.all():
        raise InputError("no row has a number in each of the columns to be fitted")
    data = _without(data, has_gap, "a number is missing")

    # These go first, since their temperature may be a zero too, and so make a sweep of its own.
    is_zeros = ~np.any([data.abscissa, *data.responses.values()], axis=0)
    if not is_zeros.all():
        data = _without(data, is_zeros, "there are only zeros")

    for name in data.responses:
        quantity = RESPONSE_NAMES[name]
        if data.kind != "dynamic":
            reason = "the load is not yet on. Check that the times count from when it came on"
            data = _without_few(data, name, _before_load, reason)
        data = _without_few(data, name, _lone_negatives, f"the {quantity} is not positive")
        if name in WRONG_WAYS:
            reason = f"the {quantity} lies far from its neighbours"
            data = _without_few(data, name, _spikes, reason)
    return data


def _without_few(
    data: Measurement, name: str, find: Callable[[Measurement, str, Indices], Mask], reason: str
) -> Measurement:
    """Leave out some rows of each sweep, unless they are many. Later checks refuse those.

    Args:
        data: The measurement.
        name: The response to look at.
        find: Marks the strays among the rows of a sweep, which it gets by rising time.
        reason: What is wrong with them.
    """
    values = data.responses[name]
    is_stray = np.zeros(len(values), dtype=bool)
    for rows in data.sweeps():
        if values[rows].max() > 0:
            is_stray[rows] = find(data, name, rows)
    if is_stray.mean() > _MOST_STRAYS:
        return data
    return _without(data, is_stray, reason)


def _before_load(data: Measurement, name: str, rows: Indices) -> Mask:
    """The rows before the first true value."""
    sweep = data.responses[name][rows]
    is_loaded = sweep > 0
    if len(rows) > 1 and data.abscissa[rows[0]] == 0:
        is_loaded[0] &= sweep[0] > _OFFSET_OVER_VALUE * sweep[1]
    return ~np.logical_or.accumulate(is_loaded)


def _lone_negatives(data: Measurement, name: str, rows: Indices) -> Mask:
    """The values that are not positive, although their neighbours are clear of the noise."""
    sweep = data.responses[name][rows]
    level = np.zeros(len(rows))  # Of the neighbours of each such value, where they are smooth.
    for position in np.flatnonzero(sweep <= 0):
        near = sweep[max(position - _NEIGHBOURS, 0) : position + _NEIGHBOURS + 1]
        positive = near[near > 0]
        is_smooth = abs(np.diff(np.log(positive), 2)).max(initial=0) < _ROUGH
        if is_smooth and 2 * len(positive) > len(near):
            level[position] = np.median(positive)

    # Noise may look smooth by chance. Its size shows in the other negative values.
    noise = -sweep[level == 0].min(initial=0)
    return level > _CLEAR_OF_NOISE * noise


def _spikes(data: Measurement, name: str, rows: Indices) -> Mask:
    """The values that lie beyond both their neighbours, where those agree with each other."""
    is_spike = np.zeros(len(rows), dtype=bool)
    if len(rows) < ROWS_FOR_SCATTER or not data.is_steady(rows):
        return is_spike

    sweep = data.responses[name][rows]
    falling = falling_values(name, sweep)
    noise = noise_band(falling, scale_of(sweep), WRONG_WAYS[name].tolerance)
    before = falling[:-2]
    middle = falling[1:-1]
    after = falling[2:]

    is_above = middle - np.maximum(before, after) > noise[1:-1]
    is_above[:1] = False  # That would be the end of a loading ramp.
    is_below = np.minimum(before, after) - middle > noise[2:]
    neighbours_agree = after - before <= noise[2:]
    is_spike[1:-1] = (is_above | is_below) & neighbours_agree
    return is_spike


def _without(data: Measurement, is_stray: Mask, reason: str) -> Measurement:
    strays = np.flatnonzero(is_stray)
    if not len(strays):
        return data
    names = ", ".join(data.name_of_row(row) for row in strays[:_NAMED_ROWS])
    if len(strays) > _NAMED_ROWS:
        names += f" and {len(strays) - _NAMED_ROWS} more, up to {data.name_of_row(strays[-1])}"
    return data.only(np.flatnonzero(~is_stray)).doubting(f"Left out {names}, where {reason}")
