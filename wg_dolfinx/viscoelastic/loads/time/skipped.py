"""Notice when a few times, such as the ends of fixed steps, misjudge a brief load."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError, warn
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.loads.parts import Moving, Part
from wg_dolfinx.viscoelastic.loads.time.breaks import Breaks
from wg_dolfinx.viscoelastic.loads.time.scanning import Scanner, TooBusy

type Level = Callable[[Iterable[float]], Floats]

# A load is skipped if it leaves the range of a step's ends by this fraction of its whole range.
_SKIPPED = 0.25
# With more steps than this, only those around a suspect time are looked at.
_MOST_STEPS = 10_000
# Of steps that are asked for one by one, so many are looked at together.
_AHEAD = 1024
# A peak between two times is reported if it exceeds the values at them by this factor.
_CLEARLY = 1.01


def warn_if_missed(loading: Loading, times: Iterable[float], dt: float | None = None) -> None:
    """Warn, once, if fixed steps pass over a brief load or stretch it to a step. Collective.

    Args:
        loading: The loads.
        times: The present time, and then the times at which steps end.
        dt: The size of the steps between them, which divides the time to the last. With it, a
            known jump ends a step too.
    """
    # A load that stops being finite is an error only when a step gets there.
    with suppress(InputError):
        if "missed" not in loading.warned and (message := missed_by(loading, times, dt)):
            loading.warned.add("missed")
            warn(loading.comm, message)


class StepWatch:
    """`warn_if_missed` for steps that come one by one. It looks ahead, to cost little for each."""

    def __init__(self, loading: Loading) -> None:
        self._loading = loading
        self._repeats: tuple[float, Breaks] | None = None
        self._start, self._end, self._clear = 0.0, 0.0, False

    def look(self, start: float, dt: float) -> None:
        """Warn if this step misjudges a load. Collective."""
        loading, before = self._loading, start
        # The breaks are made anew whenever the user has changed a load.
        if self._repeats != (dt, loading.breaks):
            self._repeats, self._end, self._clear = (dt, loading.breaks), start, False
        else:
            before = max(start - dt, 0)
            if not self._start <= start < self._end - 1.5 * dt:
                self._start, self._end, self._clear = start, start + _AHEAD * dt, False
                with suppress(InputError):
                    self._clear = not missed_by(loading, before + dt * np.arange(_AHEAD + 2))
        if not self._clear:
            warn_if_missed(loading, [before, start, start + dt])


def missed_by(loading: Loading, times: Iterable[float], dt: float | None = None) -> str | None:
    """The message of `warn_if_missed`, if there is one. Collective."""
    parts = list(filter(_varies, loading.parts))
    if not parts or len(edges := np.unique(np.fromiter(times, float))) < 2:
        return None
    start, end = edges[[0, -1]]

    def with_steps(edges: Floats, near: Floats) -> Floats:
        """The edges, and the ends of the steps of size dt around some times."""
        if not dt:
            return edges
        ends = end - dt * (np.floor((end - near) / dt) + np.arange(-1, 3)[:, None])
        ends = ends[(ends > start) & (ends < end)]
        return np.union1d(edges, ends[_distances(ends, edges) > 1e-9 * dt])

    if dt:
        edges = np.union1d(edges, loading.breaks.jumps_between(start, end))
        if end - start < _MOST_STEPS * dt:
            edges = with_steps(edges, np.arange(end - dt / 2, start, -dt))
    for part in parts:
        for inside in _suspects(loading, part, edges):
            if fault := _fault(_level(part), inside, with_steps(edges, inside), loading.breaks):
                return (
                    f"{part.action.name} rises and falls {fault}, and a fixed step takes the load "
                    "at its end for the whole step. Use a shorter step, or a tolerance."
                )
    return None


def peaks_between(loading: Loading, action: Action, times: Iterable[float]) -> list[float]:
    """When, between some times, an action is clearly larger than at any of them. Collective."""
    if len(edges := np.unique(np.fromiter(times, float))) < 2:
        return []
    peaks = []
    for part in (part for part in loading.parts if part.action is action and _varies(part)):
        level = _level(part)
        with suppress(InputError):
            suspects = (
                pair
                for inside in _suspects(loading, part, edges)
                for pair in zip(np.abs(level(inside)).tolist(), inside.tolist(), strict=True)
            )
            size, time = max(suspects, key=lambda pair: pair[0], default=(0.0, 0.0))
            if size > _CLEARLY * np.abs(level(edges)).max():
                peaks.append(time)
    return peaks


def _varies(part: Part) -> bool:
    return any(part.program.in_time) or part.action.amplitude is not None


def _distances(times: Floats, edges: Floats) -> Floats:
    """From times between the first and the last edge to the nearest edge."""
    after = edges.searchsorted(times)
    return np.minimum(times - edges[after - 1], edges[after] - times)


def _suspects(loading: Loading, part: Part, edges: Floats) -> Iterator[Floats]:
    """Times at which a part may be far from what the ends of the steps show."""
    most = 6 if isinstance(part, Moving) else 4096
    if len(known := loading.breaks.between(edges[0], edges[-1])):
        yield known[:: len(known) // most + 1]
        # A load that is switched on and off shows only between its breaks.
        known = np.hstack([edges[0], known, edges[-1]])
        yield (known[1:] + known[:-1])[:: len(known) // most + 1] / 2
    if loading.predictable or not Scanner.can_scan(part):
        return
    scanner = Scanner(part)
    allowed, middles = scanner.range(edges[0], edges[-1]) / 100, (edges[1:] + edges[:-1]) / 2
    if not isinstance(part, Moving):
        yield middles[:: len(middles) // most + 1]
    # A moving load that passes just as a step ends stands out only from the steps' middles.
    for ends in [edges, middles] if isinstance(part, Moving) and len(middles) > 1 else [edges]:
        with suppress(TooBusy):
            for times in scanner.witnesses(ends, allowed if allowed < np.inf else 0, coarse=True):
                yield times[:: len(times) // most + 1]


def _level(part: Part) -> Level:
    """One number for the size of a part at each time."""
    if isinstance(part, Moving):
        return lambda times: part.magnitudes(part.values(np.fromiter(times, float)))[:, 0]
    weights = np.ones(1)
    if len(part.terms) > 1:
        squares = np.array([np.vdot(term.shape, term.shape) for term in part.terms])  # type: ignore[arg-type]
        weights = np.sqrt(part.place.comm.allreduce(squares))
    return lambda times: part.values(np.fromiter(times, float)) @ weights


def _beyond(values: Floats, first: Floats, last: Floats) -> Floats:
    return np.maximum(values - np.maximum(first, last), np.minimum(first, last) - values)


def _fault(level: Level, times: Floats, edges: Floats, breaks: Breaks) -> str | None:
    """Where steps misjudge a level, if that shows at some times or at the edges beside them."""

    def beside(indices: Indices, side: int) -> Floats:
        distinct, which = np.unique(indices, return_inverse=True)
        return level(breaks.beside(time, side) for time in edges[distinct])[which]

    steps = edges.searchsorted(times) - 1
    within = _distances(times, edges) > 1e-11 * times
    first, last, values = beside(steps, +1), beside(steps + 1, -1), level(times)
    skipped = _beyond(values, first, last) * within

    # A peak at an edge is misjudged if most of it is gone a quarter of a step to either side.
    at = np.union1d(steps, steps + 1)
    at = at[((at > 0) | (edges[at] == 0)) & (at < len(edges) - 1)]
    around = [level(0.75 * edges[at] + 0.25 * edges[abs(at + side)]) for side in (-1, 1)]
    peaks = [beside(np.maximum(at, 1), -1), beside(at, +1)]
    around[0][at == 0] = peaks[0][at == 0] = 0  # There is no load before time 0.
    stretched = np.maximum(*(_beyond(peak, *around) for peak in peaks)) / 2

    seen, worst = np.concatenate([first, last, values, *around, *peaks]), np.r_[skipped, stretched]
    if worst.max() <= _SKIPPED * np.ptp(seen) + 0.02 * np.abs(seen).max():
        return None
    # It may be a ripple on a load that changes far more in other steps.
    least = _SKIPPED * np.ptp(np.append(seen, level(np.linspace(0, edges[-1], 18)[1:-1])))
    for i in steps[skipped > least][:1]:
        return f"within the step from t = {edges[i]:.9g} to {edges[i + 1]:.9g}"
    for i in at[stretched > least][:1]:
        return f"at t = {edges[i]:.9g}, in far less than a step"
    return None
