"""Notice when a few times, such as the ends of fixed steps, pass over a brief load.

Those times are the *edges*. Each load is a sum of *parts*, which are looked at one by one.
`suspects_of` gives a part's *suspects*: the times at which it may be far from what the edges show.
The part's *strength*, one signed number for its size, is then sampled at the suspects, and compared
with its strength at the edges around them. The suspects come in groups, the cheapest to find first.

Steps *misjudge* a load if they pass over a pulse, or stretch it to a whole step. The loads'
`breaks` are the times at which they are known to jump or to bend.

- `warn_if_missed` checks steps that are all known in advance, and `missed_by` is its test.
- `StepWatch` does the same for steps that come one by one.
- `peaks_between` asks only whether a load is larger between the edges than at them.

Strengths are the same on all ranks. So ranks that are given the same times take the same branches.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError, warn
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.loads.time.breaks import Breaks
from wg_dolfinx.viscoelastic.loads.time.misjudged import distances_to_edges, where_misjudged
from wg_dolfinx.viscoelastic.loads.time.protocols import Loads, Part
from wg_dolfinx.viscoelastic.loads.time.suspects import suspects_of

# Up to so many steps are all made edges. Of more, only those around a suspect are, to save work.
_MOST_STEPS = 10_000
# A step's end that is within this fraction of a step from an edge is that edge, but for round-off.
_SAME_EDGE = 1e-9
# Of steps that are asked for one by one, so many are checked together, which shares the cost.
_AHEAD = 1024
# A peak between two times is reported if it exceeds the values at them by this factor.
_CLEARLY = 1.01


def warn_if_missed(loading: Loads, times: Iterable[float], dt: float | None = None) -> None:
    """Warn, once, if fixed steps pass over a brief load or stretch it to a step. Collective.

    Args:
        loading: The loads.
        times: The present time, and then the times at which steps end.
        dt: If it is given, steps also end at T - dt, T - 2 dt and so on, where T is the last of
            `times`, and at each known jump of the loads.
    """
    # `warned` has the kinds of warning that these loads have had.
    if "missed" in loading.warned:
        return
    # A load that stops being finite is an error only when a step gets there.
    with suppress(InputError):
        message = missed_by(loading, times, dt)
        if message:
            loading.warned.add("missed")
            warn(loading.comm, message)


class _Span(NamedTuple):
    """A span of time whose steps were checked ahead. It is clear if none misjudges a load."""

    start: float
    end: float
    is_clear: bool

    def covers(self, step_start: float, dt: float) -> bool:
        """Whether a step lies within it, with the next one, which shows its end from both sides."""
        # The rule is step_start + 2 dt ≤ end. It is tested with 1.5 dt, so round-off cannot decide.
        return self.start <= step_start < self.end - 1.5 * dt


class StepWatch:
    """`warn_if_missed` for steps that come one by one.

    Call `look` for each step. Once two steps in a row have the same size, it checks the next
    `_AHEAD` steps of that size at once. If none misjudges a load, that span of time is *clear*,
    and its steps cost nothing more. Otherwise each is checked when it comes, so that there is no
    warning about a step that is never taken.
    """

    def __init__(self, loading: Loads) -> None:
        self._loading = loading
        self._last_dt: float | None = None
        self._last_breaks: Breaks | None = None
        self._checked = _Span(start=0.0, end=0.0, is_clear=False)

    def look(self, start: float, dt: float) -> None:
        """Warn if the step of size `dt` from `start` misjudges a load. Collective."""
        # `breaks` is made anew whenever the user has changed a load, and so tells of any change.
        are_loads_unchanged = self._loading.breaks is self._last_breaks
        if dt == self._last_dt and are_loads_unchanged:
            # The step before is included, so that a pulse just at `start` is seen from both sides.
            previous_start = max(start - dt, 0)  # Time starts at 0.
            if not self._checked.covers(start, dt):
                self._check_ahead(previous_start, start, dt)
        else:
            # What was checked ahead does not hold for another step size or for other loads, so it
            # is dropped. Nor is the step before included: the repeated edge below counts only once.
            previous_start = start
            self._last_dt = dt
            self._last_breaks = self._loading.breaks
            self._checked = self._checked._replace(end=start, is_clear=False)

        if not self._checked.is_clear:
            warn_if_missed(self._loading, [previous_start, start, start + dt])

    def _check_ahead(self, previous_start: float, start: float, dt: float) -> None:
        """Check the step before `start` and many after it, without a warning."""
        self._checked = _Span(start, start + _AHEAD * dt, is_clear=False)
        num_steps = 1 + _AHEAD  # With the step before `start`.
        edges = previous_start + dt * np.arange(num_steps + 1)
        # If a load stops being finite somewhere ahead, the steps are checked one by one.
        with suppress(InputError):
            is_clear = missed_by(self._loading, edges) is None
            self._checked = self._checked._replace(is_clear=is_clear)


def missed_by(loading: Loads, times: Iterable[float], dt: float | None = None) -> str | None:
    """The message that `warn_if_missed` gives for these arguments, if any. Collective."""
    parts = [part for part in loading.parts if _varies(part)]
    if not parts:
        return None
    edges = np.unique(np.fromiter(times, float))
    if len(edges) < 2:
        return None

    if dt:
        edges = _edges_to_search(loading, edges, dt)

    for part in parts:
        for suspects in suspects_of(loading, part, edges):
            # With very many steps, those around the suspects are not among the edges yet.
            nearby_edges = _with_steps_around(suspects, edges, dt) if dt else edges
            # This is a phrase that tells the time, or `None` if the steps judge the part well.
            where = where_misjudged(
                part.strengths, suspects, nearby_edges, loading.breaks, loading.timeline
            )
            if where:
                return (
                    f"{part.action.name} rises and falls {where}, and a fixed step takes the load "
                    "at its end for the whole step. Use a shorter step, or a tolerance."
                )
    return None


def _edges_to_search(loading: Loads, edges: Floats, dt: float) -> Floats:
    """The edges between which suspects are sought, if steps also end at jumps and every `dt`.

    The jumps are always added, but the steps' ends only if there are fewer than `_MOST_STEPS`.
    Otherwise the search sees longer gaps than the steps, and `missed_by` adds the ends of the steps
    around each suspect afterwards. Either way, a suspect is judged against the true steps.
    """
    start, end = edges[[0, -1]]
    edges = np.union1d(edges, loading.breaks.jumps_between(start, end))
    if end - start < _MOST_STEPS * dt:
        middle_of_each_step = np.arange(end - dt / 2, start, -dt)
        edges = _with_steps_around(middle_of_each_step, edges, dt)
    return edges


def _with_steps_around(times: Floats, edges: Floats, dt: float) -> Floats:
    """The edges, with the ends of three steps around each of some times added.

    These are the step that holds the time, and its two neighbours. The steps have the size `dt`,
    and are counted back from the last edge.
    """
    start, end = edges[[0, -1]]
    # The step that holds a time ends n whole steps before `end`, and starts n + 1 steps before it.
    whole_steps = np.floor((end - times) / dt)
    # With the step after it and the step before it, the four ends are n - 1 to n + 2 steps back.
    steps_back = whole_steps + np.array([-1, 0, 1, 2])[:, None]  # (one of the four ends, time)
    step_ends = end - dt * steps_back
    step_ends = step_ends[(step_ends > start) & (step_ends < end)]  # Now flat.

    is_new = distances_to_edges(step_ends, edges) > _SAME_EDGE * dt
    return np.union1d(edges, step_ends[is_new])


def peaks_between(loading: Loads, action: Action, times: Iterable[float]) -> list[float]:
    """When, between some times, the load `action` is clearly larger than at them all. Collective.

    Returns:
        At most one time for each of the load's parts.
    """
    edges = np.unique(np.fromiter(times, float))
    if len(edges) < 2:
        return []

    peaks = []
    for part in loading.parts:
        if part.action is action and _varies(part):
            with suppress(InputError):  # A part that stops being finite gives no peak.
                peak = _peak_between(loading, part, edges)
                if peak is not None:
                    peaks.append(peak)
    return peaks


def _peak_between(loading: Loads, part: Part, edges: Floats) -> float | None:
    """The suspect at which a part is largest, if it is clearly larger than at all edges."""
    largest = 0.0
    time_of_largest = None
    for suspects in suspects_of(loading, part, edges):
        sizes = np.abs(part.strengths(suspects))
        if sizes.max() > largest:
            largest = sizes.max()
            time_of_largest = float(suspects[sizes.argmax()])

    largest_at_edges = np.abs(part.strengths(edges)).max()
    return time_of_largest if largest > _CLEARLY * largest_at_edges else None


def _varies(part: Part) -> bool:
    """Whether a part depends on the time, through its expression or through an amplitude."""
    # `program` is the expression as a list of operations. `in_time` flags those that depend on t.
    expression_varies = any(part.program.in_time)
    # `action` is the part's load, and its amplitude is a table or function of t that multiplies it.
    return expression_varies or part.action.amplitude is not None
