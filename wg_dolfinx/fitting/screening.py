"""From a measurement to the points to fit, refusing what no material could give."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.curves import Array, Curve
from wg_dolfinx.fitting.measurements import Measurement

NAMES = {
    "relaxation": "relaxation modulus",
    "creep": "creep compliance",
    "storage": "storage modulus",
    "loss": "loss modulus",
}
# In degrees: the least step between two sweeps, and how far the temperature may drift in one.
_STEP, DRIFT = 0.75, 3.0
_ABSOLUTE_ZERO = {"K": 0.0, "degC": -273.15, "degF": -459.67}
# The way that each response cannot go, the least relative change that counts, and the fix.
_WRONG_WAY = {
    "relaxation": (
        "rises with time",
        0.02,
        "Remove the rows of the loading ramp; if this is a compliance, use --kind creep",
    ),
    "creep": (
        "falls with time",
        0.02,
        "Remove the rows of the recovery; if this is a modulus, use --kind relaxation",
    ),
    "storage": (
        "falls with frequency",
        0.1,
        "Remove the rows that the instrument's resonance spoils, and check the columns",
    ),
}


def curve_of(data: Measurement) -> Curve:
    """The points of a measurement.

    Args:
        data: The measurement.

    Returns:
        The points, at the times and temperatures at which they were measured.

    Raises:
        InputError: If there are too few, a value is impossible, or a curve goes the wrong way.
    """
    x, dynamic = data.abscissa, data.kind == "dynamic"
    for row in np.flatnonzero(x <= 0 if dynamic else x < 0)[:1]:
        rule = "a frequency must be positive" if dynamic else "a time cannot be negative"
        raise InputError(f"{data.place(row)}: {rule}. Remove the row, and give no logarithms")
    if len(np.unique(x)) < 3:
        raise InputError(
            f"a fit needs at least 3 different {'frequencies' if dynamic else 'times'}"
        )
    temperatures = np.zeros_like(x) if data.temperatures is None else data.temperatures
    coldest = _ABSOLUTE_ZERO.get(data.units.get("temperature", ""), -np.inf)
    for row in np.flatnonzero(temperatures <= coldest)[:1]:
        raise InputError(
            f"{data.place(row)}: the temperature is below absolute zero. Check its unit"
        )
    sweep = _sweeps(temperatures)
    with np.errstate(divide="ignore"):
        log_time = -np.log(math.tau * x) if dynamic else np.log(x)
    parts = []
    for name, values in data.responses.items():
        scale = _scale(data, name)
        for rows in (np.flatnonzero(sweep == number) for number in np.unique(sweep)):
            if name in _WRONG_WAY and np.ptp(temperatures[rows]) <= DRIFT:
                _check_direction(data, name, rows[np.argsort(log_time[rows], kind="stable")], scale)
        parts.append((np.full(len(x), name), log_time, values, scale, temperatures, sweep))
    return Curve(*map(np.concatenate, zip(*parts, strict=True)))


def _sweeps(temperatures: Array) -> NDArray[np.intp]:
    """Number the groups of nearly equal temperatures, from the coldest."""
    ranked = np.sort(temperatures)
    gaps = np.diff(ranked)
    starts = [0]
    for start in np.flatnonzero(gaps >= _STEP) + 1:
        # A point or two before the oven had settled are no sweep of their own.
        after = np.append(np.flatnonzero(gaps[start:] >= _STEP) + 1, len(ranked) - start)[0]
        if gaps[start - 1] > DRIFT or min(start - starts[-1], after) > 2:
            starts.append(int(start))
    return np.searchsorted(ranked[starts], temperatures, side="right") - 1


def _scale(data: Measurement, name: str) -> Array:
    """The values, but no less than a floor where they are lost in the noise about zero."""
    values = data.responses[name]
    largest = values.max()
    impossible = values <= 0 if name == "creep" or largest <= 0 else values < -0.05 * largest
    for row in np.flatnonzero(impossible)[:1]:
        raise InputError(
            f"{data.place(row)}: the {NAMES[name]} must be positive, but is {values[row]:g}. "
            "Remove the rows from before the load was on, and give no logarithms"
        )
    if values.min() > 0:
        return np.maximum(values, 1e-10 * largest)
    noise = max(-values.min(), values[values > 0].min())
    return np.maximum(values, np.clip(100 * noise, 1e-10 * largest, 0.1 * largest))


def _check_direction(data: Measurement, name: str, rows: NDArray[np.intp], scale: Array) -> None:
    """Refuse a curve that goes the wrong way by more than its scatter. `rows` go by time."""
    wrong, least, fix = _WRONG_WAY[name]
    values, scale = data.responses[name], scale[rows]
    falling = -values[rows] if name == "creep" else values[rows]
    allowed = max(least, 0.1) * scale
    if len(rows) >= 12:
        # The median second difference of white noise is 1.65 standard deviations.
        bends = abs(np.diff(falling, 2)) / 1.65
        scatter = np.maximum(np.median(bends / scale[1:-1]) * scale, np.median(bends))
        allowed = np.maximum(least * scale, 10 * scatter)
    excess = (falling - np.minimum.accumulate(falling)) / allowed
    if excess.max() > 1:
        top = excess.argmax()
        ends = [rows[falling[:top].argmin()], rows[top]]
        first, second = ends[::-1] if name == "storage" else ends
        if data.temperatures is None and (np.diff(np.sign(np.diff(data.abscissa))) != 0).any():
            fix += ". Curves at several temperatures need a column of temperatures"
        raise InputError(
            f"the {NAMES[name]} {wrong}, from {values[first]:g} ({data.place(first)}) to "
            f"{values[second]:g} ({data.place(second)}), which no Prony series can follow. {fix}"
        )
