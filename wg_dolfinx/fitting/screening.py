"""Turn a measurement into the points to fit, and refuse what no material could give.

`curve_of` is the one entry, which prony.py calls before it fits. A *response* is a measured column:
"relaxation", "storage" or "loss", which are moduli, or "creep", which is a compliance. A *sweep* is
a set of rows that belong together by their temperatures, as sweeps.py groups them.

The fit divides each point's error by its *scale*, max(value, floor), to make the error relative.
Without the floor, a value near zero would rule the whole fit.

At a steady temperature, "relaxation" can only fall with time, and "creep" can only rise. "storage"
can only fall with 1 / ω, which serves as its time. A sweep that goes the *wrong way* by more than
its noise is refused.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.curves import RESPONSE_NAMES, Curve
from wg_dolfinx.fitting.measurements import Measurement
from wg_dolfinx.fitting.sweeps import is_steady, sweep_numbers

# A constant and one term have this many unknowns.
_FEWEST_TIMES = 3
_ABSOLUTE_ZERO = {"K": 0.0, "degC": -273.15, "degF": -459.67}

# Noise may take a modulus below zero by this share of its largest value.
_MOST_NEGATIVE = 0.05
# If a modulus decays into noise about zero, the floor is this many times the noise, so that the
# noise counts as an error of 1%...
_SCALE_OVER_NOISE = 100
# ...but at most this share of the largest value.
_HIGHEST_FLOOR = 0.1
# For any data, the floor is at least this share of the largest value.
_LOWEST_FLOOR = 1e-10

# The scatter is estimated only from this many rows or more.
_ROWS_FOR_SCATTER = 12
# With fewer rows, a sweep may go the wrong way by this share of its value.
_ALLOWED_WITH_FEW_ROWS = 0.1
# With enough, it may go the wrong way by this many standard deviations of its scatter.
# That is far more than noise reaches, so only a true turn is refused.
_ALLOWED_DEVIATIONS = 10
# The median size of the second differences of white noise, in standard deviations. They have
# √6 times its deviation, and the median size of a normal variable is 0.674 of its deviation.
_MEDIAN_SECOND_DIFFERENCE = 1.65


class _WrongWay(NamedTuple):
    """A trend that no material can show in some response.

    Attributes:
        description: The trend, in the words of the error.
        tolerance: A change by this share of the value passes, however smooth the data are.
        fix: What the error advises.
    """

    description: str
    tolerance: float
    fix: str


_WRONG_WAYS = {
    "relaxation": _WrongWay(
        description="rises with time",
        tolerance=0.02,
        fix="Remove the rows of the loading ramp; if this is a compliance, use --kind creep",
    ),
    "creep": _WrongWay(
        description="falls with time",
        tolerance=0.02,
        fix="Remove the rows of the recovery; if this is a modulus, use --kind relaxation",
    ),
    "storage": _WrongWay(
        description="falls with frequency",
        tolerance=0.1,
        fix="Remove the rows that the instrument's resonance spoils, and check the columns",
    ),
}


def curve_of(data: Measurement) -> Curve:
    """The points of a measurement: all the rows of one response, and then those of the next.

    Raises:
        InputError: If there are too few, a value is impossible, or a sweep goes the wrong way.
    """
    log_time = _log_times(data)
    temperatures = _temperatures(data)
    sweep = sweep_numbers(temperatures)

    scales = []
    for name, values in data.responses.items():
        _check_sign(data, name)
        scale = _scale(values)
        scales.append(scale)
        for number in np.unique(sweep):
            rows = np.flatnonzero(sweep == number)
            # A loss modulus may go either way, and so may anything while the temperature changes.
            if name in _WRONG_WAYS and is_steady(temperatures[rows]):
                rows_by_time = rows[np.argsort(log_time[rows], kind="stable")]
                _check_direction(data, name, rows_by_time, scale[rows_by_time])

    num_responses = len(data.responses)
    return Curve(
        response=np.repeat(list(data.responses), len(log_time)),
        log_time=np.tile(log_time, num_responses),
        value=np.concatenate(list(data.responses.values())),
        scale=np.concatenate(scales),
        temperature=np.tile(temperatures, num_responses),
        sweep=np.tile(sweep, num_responses),
    )


def _log_times(data: Measurement) -> Floats:
    """The natural logarithm of each row's t, or of its 1 / ω. Refuses impossible ones."""
    # `abscissa` has the time of each row, or for "dynamic" data the frequency.
    is_dynamic = data.kind == "dynamic"
    is_impossible = data.abscissa <= 0 if is_dynamic else data.abscissa < 0
    if is_impossible.any():
        row = data.name_of_row(int(is_impossible.argmax()))
        rule = "a frequency must be positive" if is_dynamic else "a time cannot be negative"
        raise InputError(f"{row}: {rule}. Remove the row, and give no logarithms")
    if len(np.unique(data.abscissa)) < _FEWEST_TIMES:
        quantity = "frequencies" if is_dynamic else "times"
        raise InputError(f"a fit needs at least {_FEWEST_TIMES} different {quantity}")

    if is_dynamic:
        return -np.log(math.tau * data.abscissa)  # The abscissa counts cycles, so ω = 2π f.
    with np.errstate(divide="ignore"):  # The time 0 is allowed.
        return np.log(data.abscissa)


def _temperatures(data: Measurement) -> Floats:
    """The temperature of each row, or zeros if there are none. Refuses impossible ones."""
    if data.temperatures is None:
        return np.zeros_like(data.abscissa)

    absolute_zero = _ABSOLUTE_ZERO.get(data.units.get("temperature", ""), -np.inf)
    is_impossible = data.temperatures <= absolute_zero
    if is_impossible.any():
        row = data.name_of_row(int(is_impossible.argmax()))
        raise InputError(f"{row}: the temperature is below absolute zero. Check its unit")
    return data.temperatures


def _check_sign(data: Measurement, name: str) -> None:
    """Refuse a response that is not positive. A modulus may dip below zero by its noise."""
    values = data.responses[name]
    largest = values.max()
    # A modulus with no positive value at all has not decayed, so it gets no allowance either.
    if name == "creep" or largest <= 0:
        is_impossible = values <= 0
    else:
        is_impossible = values < -_MOST_NEGATIVE * largest

    if is_impossible.any():
        row = int(is_impossible.argmax())
        raise InputError(
            f"{data.name_of_row(row)}: the {RESPONSE_NAMES[name]} must be positive, but is "
            f"{values[row]:g}. Remove the rows from before the load was on, and give no logarithms"
        )


def _scale(values: Floats) -> Floats:
    """The values, but no less than a floor where they are lost in the noise about zero."""
    largest = values.max()
    floor = _LOWEST_FLOOR * largest
    if values.min() <= 0:
        # The noise shows in how far the values go below zero, or how near they come from above.
        noise = max(-values.min(), values[values > 0].min())
        floor = np.clip(_SCALE_OVER_NOISE * noise, floor, _HIGHEST_FLOOR * largest)
    return np.maximum(values, floor)


def _check_direction(data: Measurement, name: str, rows: Indices, scale: Floats) -> None:
    """Refuse a sweep that goes the wrong way by more than its scatter.

    Args:
        data: The measurement.
        name: The response to check.
        rows: The rows of the sweep, by rising time or falling frequency.
        scale: The scale of each of those rows.
    """
    wrong_way = _WRONG_WAYS[name]
    values = data.responses[name]

    # With a compliance's sign turned, every response should fall along these rows.
    should_fall = -values[rows] if name == "creep" else values[rows]
    rise = should_fall - np.minimum.accumulate(should_fall)  # Above the least value so far.
    rise_over_allowed = rise / _allowed_rise(should_fall, scale, wrong_way.tolerance)
    if rise_over_allowed.max() <= 1:
        return

    # The worst rise goes from `bottom` to `top`, which are positions in `rows`.
    top = rise_over_allowed.argmax()
    bottom = should_fall[:top].argmin()
    # The message names the two rows by rising time, or for a storage modulus by rising frequency.
    start, end = rows[[top, bottom]] if name == "storage" else rows[[bottom, top]]
    fix = wrong_way.fix
    if data.temperatures is None and _turns_back(data.abscissa):
        fix += ". Curves at several temperatures need a column of temperatures"
    raise InputError(
        f"the {RESPONSE_NAMES[name]} {wrong_way.description}, from {values[start]:g} "
        f"({data.name_of_row(start)}) to {values[end]:g} ({data.name_of_row(end)}), "
        f"which no Prony series can follow. {fix}"
    )


def _allowed_rise(values: Floats, scale: Floats, tolerance: float) -> Floats:
    """How far each of some falling values may lie above the least one before it.

    It is max(tolerance * scale, _ALLOWED_DEVIATIONS * scatter), where the scatter is the estimated
    standard deviation of the noise. With too few rows to estimate it, a fixed share stands in.
    """
    if len(values) < _ROWS_FOR_SCATTER:
        return max(tolerance, _ALLOWED_WITH_FEW_ROWS) * scale

    # Second differences remove the smooth trend, and leave the noise.
    deviations = abs(np.diff(values, 2)) / _MEDIAN_SECOND_DIFFERENCE

    # The noise may be in proportion to the values, or of one size for all. The larger counts.
    proportional_scatter = np.median(deviations / scale[1:-1]) * scale
    scatter = np.maximum(proportional_scatter, np.median(deviations))
    return np.maximum(tolerance * scale, _ALLOWED_DEVIATIONS * scatter)


def _turns_back(abscissa: Floats) -> bool:
    """Whether the times or frequencies change direction, as where a second sweep starts."""
    directions = np.sign(np.diff(abscissa))
    return bool((directions != directions[0]).any())
