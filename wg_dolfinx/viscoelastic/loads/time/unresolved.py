"""Warn of a pulse that is too brief for the digits of the time at which it comes.

Times that agree to about twelve digits count as one (`breaks.py`). So no step can follow a load
that comes and goes within such a span, and the run would pass over it.

A time is *suspect* if the load may do that there. A table or a piecewise linear formula shows it by
breaks that crowd together, and any other formula by its bounds. A Python function shows nothing,
so it is looked at only near the *stops*, the times at which results are wanted.

Each load is a sum of *parts*, whose *strength* is one signed number for its size at a time.
Strengths and suspects are the same on all ranks.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError, warn
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.loads.time.breaks import TOO_CLOSE
from wg_dolfinx.viscoelastic.loads.time.protocols import Loads, Part
from wg_dolfinx.viscoelastic.loads.time.scanning import Scanner, TooBusy

# A pulse is unresolved if it is over within this fraction of its time, on both sides of its peak.
# Breaks that are so close are one break.
_REACH = TOO_CLOSE
# Within that reach, it changes so many times as much as in the same time beyond. A cusp does not.
_STANDS_OUT = 16
# A change by less than this fraction of a load may be round-off.
_ROUND_OFF = 1e-10
# Times within this fraction of each other may be one time that was computed in two ways.
_FEW_ULPS = 2e-15

# A formula is scanned for pulses down to this fraction of its whole range.
_SMALLEST_PULSE = 1e-3
# A moving load is costly to sample, so only about so many of its suspects are looked at.
_MOST_SUSPECTS_IF_MOVING = 8


def warn_if_unresolved(loading: Loads, start: float, stops: Sequence[float]) -> None:
    """Warn, once, of such a pulse between `start` and the last of the stops. Collective."""
    if "unresolved" in loading.warned:
        return
    edges = np.unique([start, *stops])

    for part in loading.parts:
        # A load that stops being finite is an error only when a step gets there.
        with suppress(InputError):
            times = _unresolved_times(loading, part, edges)
            if len(times):
                loading.warned.add("unresolved")
                when = loading.timeline.text(float(times.min()))
                warn(
                    loading.comm,
                    f"{part.action.name} has a pulse at t = {when} that is too brief for "
                    "the digits of so late a time, so its effect may be lost. Make it last longer "
                    f"than {2 * _REACH * times.min():.1g}, or count the time from nearer to it.",
                )
                return


def _unresolved_times(loading: Loads, part: Part, edges: Floats) -> Floats:
    """The times of a part's unresolved pulses. `edges` has the start and the stops."""
    start, end = edges[[0, -1]]
    breaks = loading.breaks.times_near(start, end, _REACH)
    suspects = [_crowded(breaks)]
    if part.is_blind:
        suspects.append(_crowded(edges))
    if Scanner.can_scan(part):
        if not part.is_moving:
            suspects.append(breaks)  # A pulse may be so brief that it shows as a single break.
        if not loading.is_linear_between_breaks and start < end:
            suspects.append(_from_bounds(part, start, end))

    times = _pulses_among(part, np.unique(np.concatenate(suspects)))
    if isinstance(part.amplitude, Amplitude):
        of_table = _pulses_of_table(part.amplitude)
        times = np.append(times, of_table[(start <= of_table) & (of_table < end)])
    return times


def _crowded(times: Floats) -> Floats:
    """The start and the middle of each gap between some rising times that is too short a step."""
    gaps = np.diff(times)
    is_crowded = gaps <= 2 * _REACH * times[1:]
    starts = times[:-1][is_crowded]
    return np.append(starts, starts + gaps[is_crowded] / 2)


def _from_bounds(part: Part, start: float, end: float) -> Floats:
    """The times at which a formula's bounds leave room for a pulse, however closely one looks."""
    scanner = Scanner(part)
    may_hide = _SMALLEST_PULSE * scanner.largest_change(start, end)

    suspects = np.zeros(0)
    edges = np.array([start, end])
    with suppress(TooBusy):  # Too many places need a closer look. The rounds so far must do.
        for times in scanner.witnesses(edges, may_hide, coarse=True, finest=_FEW_ULPS):
            suspects = np.append(suspects, _crowded(times))
    return suspects


def _pulses_among(part: Part, suspects: Floats) -> Floats:
    """Those suspects at which a part is well beyond its values a short way before and after."""
    if not len(suspects):
        return suspects
    if part.is_moving:
        suspects = suspects[:: 1 + len(suspects) // _MOST_SUSPECTS_IF_MOVING]

    def strengths(shift: float) -> Floats:
        """The strengths at the suspects' times, each moved by a fraction of itself."""
        return part.strengths(suspects * (1 + shift))

    before = strengths(-_REACH)
    after = strengths(+_REACH)

    def height(values: Floats) -> Floats:
        """How far some strengths lie outside the range from `before` to `after`."""
        return np.abs(values - values.clip(np.minimum(before, after), np.maximum(before, after)))

    peak = strengths(0)
    noise = _ROUND_OFF * np.abs(peak) + part.noise
    if (height(peak) <= noise).all():
        return np.zeros(0)
    change_beyond = np.abs(strengths(-2 * _REACH) - before) + np.abs(strengths(2 * _REACH) - after)
    least_height = _STANDS_OUT * (change_beyond + noise)

    # Where one switch takes over from another, round-off can leave both on or both off. That lasts
    # for an instant, and gives no more than their sum.
    lasts = np.maximum(height(strengths(-_FEW_ULPS)), height(strengths(_FEW_ULPS))) > least_height
    exceeds_sum = np.abs(peak) > np.abs(before) + np.abs(after) + least_height
    return suspects[(height(peak) > least_height) & (lasts | exceeds_sum)]


def _pulses_of_table(table: Amplitude) -> Floats:
    """The times at which a table rises and falls again in no time, so that no sample shows it."""
    times, factors = table.times, table.factors
    # Each *run* is rows whose times are the same but for round-off.
    starts_run = np.append(True, np.diff(times) > _FEW_ULPS * np.abs(times[1:]))
    first_rows = np.flatnonzero(starts_run)
    last_rows = np.append(first_rows[1:], len(times)) - 1

    at_ends = np.array([factors[first_rows], factors[last_rows]])  # (first or last, run)
    rises_beyond = np.maximum.reduceat(factors, first_rows) > at_ends.max(axis=0)
    falls_beyond = np.minimum.reduceat(factors, first_rows) < at_ends.min(axis=0)
    is_late = times[first_rows] > 0  # At time 0, digits are not what is lacking.
    return times[first_rows[(rises_beyond | falls_beyond) & is_late]]
