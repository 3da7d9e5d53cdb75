"""Turn a measurement into the points to fit, and refuse what no material could give.

`curve_of` is the one entry, which prony.py calls before it fits. A *response* is a measured column:
"relaxation", "storage" or "loss", which are moduli, or "creep", which is a compliance. A *sweep* is
a set of rows that belong together by their temperatures, as sweeps.py groups them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.curves import RESPONSE_NAMES, Curve
from wg_dolfinx.fitting.direction import WRONG_WAYS, check_direction
from wg_dolfinx.fitting.measurements import Measurement
from wg_dolfinx.fitting.noise import noise_band, scale_of
from wg_dolfinx.fitting.sweeps import sweep_numbers

# A constant and one term have this many unknowns.
_FEWEST_TIMES = 3
# However smooth it is, a modulus may go below zero by this share of its largest value.
_MOST_NEGATIVE = 0.05

_LOGARITHMS = "If the column holds logarithms, start its heading with log10"


class Screened(NamedTuple):
    """The points to fit, and what is doubtful in them."""

    curve: Curve
    doubts: list[str]


def curve_of(data: Measurement) -> Screened:
    """The points of a measurement: all the rows of one response, and then those of the next.

    Raises:
        InputError: If there are too few, a value is impossible, or a sweep goes the wrong way.
    """
    log_time = _log_times(data)
    _check_temperatures(data)
    temperatures = np.zeros_like(log_time) if data.temperatures is None else data.temperatures

    scales = []
    doubts = []
    for name, values in data.responses.items():
        for rows in data.sweeps():
            _check_sign(data, name, rows)
        scale = scale_of(values)
        wanders = []
        for rows in data.sweeps():
            # Anything may go either way while the temperature changes.
            if name in WRONG_WAYS and data.is_steady(rows):
                verdict = check_direction(data, name, rows, scale[rows])
                doubts += verdict.doubts
                wanders.append(verdict.tail_wander)
        # The quietest tail counts, since a cold sweep's noise would drown a hot sweep's values.
        scales.append(scale_of(values, min(wanders, default=0)))

    num_responses = len(data.responses)
    curve = Curve(
        response=np.repeat(list(data.responses), len(log_time)),
        log_time=np.tile(log_time, num_responses),
        value=np.concatenate(list(data.responses.values())),
        scale=np.concatenate(scales),
        temperature=np.tile(temperatures, num_responses),
        sweep=np.tile(sweep_numbers(data.kelvin()), num_responses),
    )
    return Screened(curve, doubts)


def _log_times(data: Measurement) -> Floats:
    """The natural logarithm of each row's t, or of its 1 / ω. Refuses impossible ones."""
    # `abscissa` has the time of each row, or for "dynamic" data the frequency.
    is_dynamic = data.kind == "dynamic"
    is_impossible = data.abscissa <= 0 if is_dynamic else data.abscissa < 0
    if is_impossible.any():
        row = data.name_of_row(int(is_impossible.argmax()))
        rule = "a frequency must be positive" if is_dynamic else "a time cannot be negative"
        raise InputError(f"{row}: {rule}. Remove the row. {_LOGARITHMS}")
    if len(np.unique(data.abscissa)) < _FEWEST_TIMES:
        quantity = "frequencies" if is_dynamic else "times"
        raise InputError(f"a fit needs at least {_FEWEST_TIMES} different {quantity}")

    if is_dynamic:
        return -np.log(math.tau * data.abscissa)  # The abscissa counts cycles, so ω = 2π f.
    with np.errstate(divide="ignore"):  # The time 0 is allowed.
        return np.log(data.abscissa)


def _check_temperatures(data: Measurement) -> None:
    if "temperature" not in data.units:
        return
    is_impossible = data.kelvin() <= 0
    if is_impossible.any():
        row = data.name_of_row(int(is_impossible.argmax()))
        raise InputError(f"{row}: the temperature is below absolute zero. Check its unit")


def _check_sign(data: Measurement, name: str, rows: Indices) -> None:
    """Refuse a sweep that is not positive. A modulus may dip below zero by its noise."""
    largest = data.responses[name].max()
    values = data.responses[name][rows]
    # A modulus with no positive value at all has not decayed, so it gets no allowance either.
    if name == "creep" or largest <= 0:
        is_impossible = values <= 0
    else:
        noise = noise_band(values, scale_of(data.responses[name])[rows], tolerance=0)
        is_impossible = values < -np.maximum(_MOST_NEGATIVE * largest, noise)
    if not is_impossible.any():
        return

    if name == "loss":
        fix = "Check the instrument's phase and its sign, or give --storage-only"
    elif values.max() <= 0:
        fix = f"Check the column and its sign. {_LOGARITHMS}"
    elif is_impossible[0] and data.kind != "dynamic":
        fix = "Remove the rows from before the load was on, and count the times from then"
    else:
        fix = "Remove them, or check the instrument's zero"
    row = int(rows[is_impossible].min())
    raise InputError(
        f"{data.name_of_row(row)}: the {RESPONSE_NAMES[name]} must be positive, but is "
        f"{data.responses[name][row]:g}. Such rows: {is_impossible.sum()} of {len(rows)}. {fix}"
    )
