"""Refuse a sweep that goes the wrong way, but let noise and a wandering tail pass.

At a steady temperature, a relaxation modulus can only fall with time, and a creep compliance can
only rise. A storage modulus can only fall with 1 / ω, which serves as its time. With the sign of a
compliance turned, each should fall. Such values, by rising time, are called `falling` here.

An *excursion* is a run of rows that lie above the least value before them. One that exceeds the
noise is judged by where it starts, by its size, and by whether the values *wander*, which is to go
up and down by about as much. A value's *scale* is its size, but no less than a floor near zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.curves import RESPONSE_NAMES
from wg_dolfinx.fitting.measurements import Measurement
from wg_dolfinx.fitting.noise import noise_band, reach_of_walk

# A sensor's drift undoes at most this share of the change that came before it...
_DRIFT_OVER_CHANGE = 0.25
# ...or, if it goes both ways, this share of the value.
_WANDER_OVER_VALUE = 0.1
# Up to this share it may still be a noisy sensor. That is a doubt, unless a drift could do as much.
_DOUBTFUL_WANDER = 0.35
# Once the test is under way, noise that is seen to walk may go this far. A recovery goes further.
_FARTHEST_WALK = 0.6
# The values wander if some other move is at least this share of an excursion.
_COMPARABLE = 0.4
# Before the load, a sensor reads at most this share of what it reads under it.
_OFFSET = 0.1

_BOTH_WAYS_FIX = (
    "It goes up and down, by noise or a change of the load. Keep only the rows before that starts"
)


class WrongWay(NamedTuple):
    """A trend that no material can show in some response.

    Attributes:
        description: The trend, in the words of a message.
        tolerance: A change by this share of the value passes, however smooth the data are.
        early_fix: What to do if only the earliest times, or the highest frequencies, show it.
        late_fix: What to do if it starts later.
        whole_fix: What to do if the whole sweep shows it.
    """

    description: str
    tolerance: float
    early_fix: str
    late_fix: str
    whole_fix: str


# A loss modulus may go either way.
WRONG_WAYS = {
    "relaxation": WrongWay(
        description="rises with time",
        tolerance=0.02,
        early_fix="Remove the rows of the loading ramp",
        late_fix="Remove the rows from where it turns, unless the strain was still held then",
        whole_fix="If this is a compliance, say so, as in --column creep=2",
    ),
    "creep": WrongWay(
        description="falls with time",
        tolerance=0.02,
        early_fix="Remove the first rows, in which the load had not settled",
        late_fix="Remove the rows of the recovery",
        whole_fix="If this is a modulus, say so, as in --column relaxation=2",
    ),
    "storage": WrongWay(
        description="falls with frequency",
        tolerance=0.1,
        early_fix="Remove the highest frequencies, which the instrument's resonance may spoil",
        late_fix="Remove the lowest frequencies, at which the sample may have changed",
        whole_fix="Check that the columns are those of the frequency and the storage modulus",
    ),
}


class Verdict(NamedTuple):
    """What a sweep that passes has shown.

    Attributes:
        doubts: One if it goes the wrong way by more than a little, and otherwise none.
        tail_wander: How far a relaxation modulus wanders once it has decayed, or 0.
    """

    doubts: list[str]
    tail_wander: float


class _Excursion(NamedTuple):
    """The positions of the least value before an excursion and of its highest, and the rise."""

    bottom: int
    top: int
    rise: float


def falling_values(name: str, values: Floats) -> Floats:
    """The values of a response, with the sign that should make them fall with time."""
    return -values if name == "creep" else values


def check_direction(data: Measurement, name: str, rows: Indices, scale: Floats) -> Verdict:
    """Check one response of one sweep.

    Args:
        data: The measurement.
        name: The response, which is one of `WRONG_WAYS`.
        rows: The rows of the sweep, by rising time or falling frequency.
        scale: The scale of each of those rows.

    Raises:
        InputError: If the values go the wrong way by more than a drift.
    """
    wrong_way = WRONG_WAYS[name]
    falling = falling_values(name, data.responses[name][rows])
    noise = noise_band(falling, scale, wrong_way.tolerance)
    excursions = _excursions(falling)

    doubts = []
    tail_wander = 0.0
    for excursion in excursions:
        bottom, top, rise = excursion
        if rise <= noise[top]:
            continue
        change_before = falling[: bottom + 1].max() - falling[bottom]
        # A modulus that has never been near its top was not yet loaded, whatever its offset did.
        was_unloaded = name == "relaxation" and falling[: bottom + 1].max() < _OFFSET * falling[top]
        is_early = was_unloaded or change_before <= noise[bottom]

        other_moves = [other.rise for other in excursions if other is not excursion]
        if not is_early:  # After a loading ramp the values do fall, but that is the relaxation.
            other_moves.append(_largest_fall(falling[bottom:]))
        wanders = max(other_moves, default=0) >= _COMPARABLE * rise
        # After much flow a recovery is small too, so a compliance gets no allowance for drift.
        is_drift = name != "creep" and rise <= _DRIFT_OVER_CHANGE * change_before
        is_in_tail = name == "relaxation" and falling[bottom] - falling.min() <= rise
        if wanders and is_in_tail:
            tail_wander = max(tail_wander, rise)

        share = rise / scale[top]
        is_noise = wanders and share <= _DOUBTFUL_WANDER
        if is_noise and (is_drift or share <= _WANDER_OVER_VALUE):
            continue

        trend = _describe(data, name, rows[bottom], rows[top])
        farthest = _DOUBTFUL_WANDER if is_early else _FARTHEST_WALK
        is_walk = share <= min(farthest, reach_of_walk(falling, scale, steps=top - bottom))
        if is_noise or is_drift or is_walk:
            cause = "a drift" if is_drift and not wanders else "noise"
            doubts.append(f"The {trend}. That is taken for {cause}, so look at the plot")
            continue

        if data.temperatures is None and _turns_back(data.abscissa):
            fix = "If these are curves at several temperatures, add a column of temperatures"
        elif wanders and name != "storage":
            fix = _BOTH_WAYS_FIX
        elif not is_early:
            fix = wrong_way.late_fix
        elif falling[top] - falling[top:].min() > noise[top]:
            fix = wrong_way.early_fix
        else:
            fix = wrong_way.whole_fix
        raise InputError(f"the {trend}, which no Prony series can follow. {fix}")
    return Verdict(doubts[:1], tail_wander)


def _excursions(falling: Floats) -> list[_Excursion]:
    """All the excursions, in order. Each lasts until the values reach a new low."""
    lows = np.flatnonzero(falling == np.minimum.accumulate(falling))
    ends = np.append(lows[1:], len(falling))
    has_rows = ends > lows + 1

    excursions = []
    for bottom, end in zip(lows[has_rows], ends[has_rows], strict=True):
        top = bottom + falling[bottom:end].argmax()
        excursions.append(_Excursion(bottom, top, rise=falling[top] - falling[bottom]))
    return excursions


def _largest_fall(values: Floats) -> float:
    return (np.maximum.accumulate(values) - values).max()


def _describe(data: Measurement, name: str, earlier: int, later: int) -> str:
    """The trend between two rows. For a storage modulus they are named by rising frequency."""
    start, end = (later, earlier) if name == "storage" else (earlier, later)
    values = data.responses[name]
    return (
        f"{RESPONSE_NAMES[name]} {WRONG_WAYS[name].description}, from {values[start]:g} "
        f"({data.name_of_row(start)}) to {values[end]:g} ({data.name_of_row(end)})"
    )


def _turns_back(abscissa: Floats) -> bool:
    """Whether the times or frequencies change direction, as where a second sweep starts."""
    steps = np.diff(abscissa)
    return bool((steps > 0).any() and (steps < 0).any())
