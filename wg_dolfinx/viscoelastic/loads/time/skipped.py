"""Notice when a few times, such as the ends of fixed steps, pass over a brief load.

Those times are the *edges*. For each part of the loads, its bounds and its known jumps and bends
give *suspects*: times at which it may be far from what the edges show. The load is then sampled
at the suspects, and compared with its values at the edges around them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError, warn
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.loads.parts import Moving, Part
from wg_dolfinx.viscoelastic.loads.time.breaks import Breaks
from wg_dolfinx.viscoelastic.loads.time.misjudged import (
    distances_to_edges,
    level_of,
    where_misjudged,
)
from wg_dolfinx.viscoelastic.loads.time.scanning import Scanner, TooBusy

# With more steps than this, only those around a suspect are looked at.
_MOST_STEPS = 10_000
# A step's end that is within this fraction of a step from an edge is that edge.
_SAME_EDGE = 1e-9
# Of steps that are asked for one by one, so many are looked at together.
_AHEAD = 1024

# The most suspects in one group. A moving load is integrated for each, and gets far fewer.
_MOST_SUSPECTS = 4096
_MOST_SUSPECTS_IF_MOVING = 6
# The bounds look for pulses down to one part in so many of the load's range.
_RESOLUTION = 100
# A peak between two times is reported if it exceeds the values at them by this factor.
_CLEARLY = 1.01


def warn_if_missed(loading: Loading, times: Iterable[float], dt: float | None = None) -> None:
    """Warn, once, if fixed steps pass over a brief load or stretch it to a step. Collective.

    Args:
        loading: The loads.
        times: The present time, and then the times at which steps end.
        dt: The size of further steps between those times, if there are any. It divides the time to
            the last of them. With it, a known jump of the loads ends a step too.
    """
    if "missed" in loading.warned:
        return
    # A load that stops being finite is an error only when a step gets there.
    with suppress(InputError):
        message = missed_by(loading, times, dt)
        if message:
            loading.warned.add("missed")
            warn(loading.comm, message)


class StepWatch:
    """`warn_if_missed` for steps that come one by one.

    Once two steps have the same size, it checks many more of that size at once. If that stretch of
    time is clear, the steps within it cost nothing.
    """

    def __init__(self, loading: Loading) -> None:
        self._loading = loading
        self._last_dt: float | None = None
        self._last_breaks: Breaks | None = None

        self._checked_from = 0.0
        self._checked_until = 0.0
        self._is_clear = False

    def look(self, start: float, dt: float) -> None:
        """Warn if this step misjudges a load. Collective."""
        # The breaks are made anew whenever the user has changed a load.
        is_repeat = dt == self._last_dt and self._loading.breaks is self._last_breaks
        if is_repeat:
            previous_start = max(start - dt, 0)
            # The next step must lie within the stretch too, up to round-off.
            if not self._checked_from <= start < self._checked_until - 1.5 * dt:
                self._check_ahead(previous_start, start, dt)
        else:
            previous_start = start
            self._last_dt = dt
            self._last_breaks = self._loading.breaks
            self._checked_until = start
            self._is_clear = False

        if not self._is_clear:
            warn_if_missed(self._loading, [previous_start, start, start + dt])

    def _check_ahead(self, previous_start: float, start: float, dt: float) -> None:
        self._checked_from = start
        self._checked_until = start + _AHEAD * dt
        self._is_clear = False
        edges = previous_start + dt * np.arange(_AHEAD + 2)
        with suppress(InputError):
            self._is_clear = missed_by(self._loading, edges) is None


def missed_by(loading: Loading, times: Iterable[float], dt: float | None = None) -> str | None:
    """The message of `warn_if_missed`, if there is one. Collective."""
    parts = [part for part in loading.parts if _varies(part)]
    if not parts:
        return None
    edges = np.unique(np.fromiter(times, float))
    if len(edges) < 2:
        return None

    if dt:
        start, end = edges[[0, -1]]
        edges = np.union1d(edges, loading.breaks.jumps_between(start, end))
        if end - start < _MOST_STEPS * dt:
            middle_of_each_step = np.arange(end - dt / 2, start, -dt)
            edges = _with_steps_around(middle_of_each_step, edges, dt)

    for part in parts:
        for suspects in _suspects(loading, part, edges):
            nearby_edges = _with_steps_around(suspects, edges, dt) if dt else edges
            where = where_misjudged(level_of(part), suspects, nearby_edges, loading.breaks)
            if where:
                return (
                    f"{part.action.name} rises and falls {where}, and a fixed step takes the load "
                    "at its end for the whole step. Use a shorter step, or a tolerance."
                )
    return None


def _with_steps_around(times: Floats, edges: Floats, dt: float) -> Floats:
    """The edges, and the two ends of steps on either side of each of some times.

    The steps have the size `dt`, and are counted back from the last edge.
    """
    start, end = edges[[0, -1]]
    steps_back = np.floor((end - times) / dt) + np.arange(-1, 3)[:, None]
    step_ends = end - dt * steps_back
    step_ends = step_ends[(step_ends > start) & (step_ends < end)]

    is_new = distances_to_edges(step_ends, edges) > _SAME_EDGE * dt
    return np.union1d(edges, step_ends[is_new])


def peaks_between(loading: Loading, action: Action, times: Iterable[float]) -> list[float]:
    """When, between some times, a load is clearly larger than at any of them. Collective.

    Returns:
        At most one time for each of the load's parts.
    """
    edges = np.unique(np.fromiter(times, float))
    if len(edges) < 2:
        return []

    peaks = []
    for part in loading.parts:
        if part.action is action and _varies(part):
            with suppress(InputError):
                peak = _peak_between(loading, part, edges)
                if peak is not None:
                    peaks.append(peak)
    return peaks


def _peak_between(loading: Loading, part: Part, edges: Floats) -> float | None:
    level = level_of(part)
    largest = 0.0
    time_of_largest = None
    for suspects in _suspects(loading, part, edges):
        sizes = np.abs(level(suspects))
        if sizes.max() > largest:
            largest = sizes.max()
            time_of_largest = float(suspects[sizes.argmax()])

    largest_at_edges = np.abs(level(edges)).max()
    return time_of_largest if largest > _CLEARLY * largest_at_edges else None


def _varies(part: Part) -> bool:
    return any(part.program.in_time) or part.action.amplitude is not None


def _suspects(loading: Loading, part: Part, edges: Floats) -> Iterator[Floats]:
    """Groups of times at which a part may be far from what the edges show."""
    is_moving = isinstance(part, Moving)
    most = _MOST_SUSPECTS_IF_MOVING if is_moving else _MOST_SUSPECTS

    def thinned(times: Floats) -> Floats:
        return times[:: len(times) // most + 1]

    breaks = loading.breaks.between(edges[0], edges[-1])
    if len(breaks):
        yield thinned(breaks)
        # A load that is switched on and off shows only between its breaks.
        ends = np.hstack([edges[0], breaks, edges[-1]])
        yield _middles(ends)[:: len(ends) // most + 1]

    if loading.predictable or not Scanner.can_scan(part):
        return
    scanner = Scanner(part)
    whole_range = scanner.range(edges[0], edges[-1])
    may_hide = whole_range / _RESOLUTION if whole_range < np.inf else 0

    middles = _middles(edges)
    edges_to_scan = [edges]
    if not is_moving:
        yield thinned(middles)
    elif len(middles) > 1:
        # A moving load that passes just as a step ends stands out only from the steps' middles.
        edges_to_scan.append(middles)

    for ends in edges_to_scan:
        with suppress(TooBusy):
            for witnesses in scanner.witnesses(ends, may_hide, coarse=True):
                yield thinned(witnesses)


def _middles(times: Floats) -> Floats:
    return (times[1:] + times[:-1]) / 2
