"""Warn of a history that lies outside the run, as one does that is dated before the present.

A *history* is a table in time: an amplitude's rows, or a grid with the axis t. Its *course* is the
part from its first change to its last. Rows that only hold a value before or after do not count.

These are warned of:

- Most of the loading comes before the start. The body is unloaded there, so that part is lost.
- The history begins only when the run is over, or nearly so. The start is probably missing.
- The run ends at the very beginning of the course. The two probably differ in their units.

A run through the first part of a long history is an ordinary trial, and a history that ends early
is an ordinary ramp. All times here are on the user's clock.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from ufl.corealg.traversal import unique_pre_traversal

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.expressions.grid import Grid
from wg_dolfinx.expressions.lookup import Lookup
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.conditions.timeline import Timeline, time_text

# Every warning of this file has these words, by which it can be told from others.
BUT_THE_RUN = ", but the run goes from "

# More than this share of a history is most of it.
_MOST = 0.5
# A run is nearly over when this share of it is left.
_NEARLY_OVER = 0.1
# A run that covers less of a course than this is no trial. Units often differ by 1,000 or more.
_TOO_LITTLE = 1 / 500
# Times that differ by less than this share of the history's largest are the same.
_ROUND_OFF = 1e-9


class History(NamedTuple):
    """A table in time.

    Attributes:
        name: What messages call it.
        times: The rising times of all its rows.
        onset: The time from which it is not zero, as far as its rows go.
        course: The times from its first change to its last. With no change, its last time twice.
    """

    name: str
    times: Floats
    onset: float
    course: Floats


class _Table(NamedTuple):
    """The rows of an amplitude or a grid. A value is a number, or an array for a grid in space."""

    name: str
    times: Floats
    values: Sequence[Floats | float]


def histories_of(
    actions: Sequence[Action], time: fem.Constant, timeline: Timeline
) -> list[History]:
    """The histories of some loads, each name once. `time` stands for the elapsed time in UFL."""
    tables: dict[str, _Table] = {}
    for action in actions:
        if not is_zero(action.value):
            tables |= {table.name: table for table in _tables_of(action, time, timeline)}
    return [history for table in tables.values() if (history := _history_of(table))]


def _tables_of(action: Action, time: fem.Constant, timeline: Timeline) -> Iterator[_Table]:
    if isinstance(action.amplitude, Amplitude):
        amplitude = action.amplitude
        yield _Table(f"The amplitude of {action.name}", amplitude.times, amplitude.factors.tolist())

    t = timeline.expression(time)
    for node in unique_pre_traversal(action.value):
        if not isinstance(node, Lookup) or not isinstance(node.source, Grid):
            continue
        # A grid that is read at another time, such as t - 10, has been placed with care.
        if "t" in node.source.axes and node.coordinates[-1] == t:  # The axis t comes last.
            yield _table_of_grid(node.source)


def _table_of_grid(grid: Grid) -> _Table:
    times = grid.axes["t"]
    slices = list(np.moveaxis(grid.values, -1, 0))
    if grid.fill is None:
        return _Table(grid.label, times, slices)
    # The data jump from the number that holds outside, and back to it.
    padded_times = np.hstack([times[0], times, times[-1]])
    return _Table(grid.label, padded_times, [grid.fill, *slices, grid.fill])


def _history_of(table: _Table) -> History | None:
    """A table as a history, or `None` if it is only a way to write a constant."""
    times, values = table.times, table.values
    begins_loaded = _differ(values[0], 0.0)
    gaps = range(len(times) - 1)  # Gap i lies between rows i and i + 1.

    def changes(gap: int) -> bool:
        return _differ(values[gap], values[gap + 1])

    first = next(filter(changes, gaps), None)
    if first is None:
        if not begins_loaded or times[0] == times[-1]:
            return None
        return History(table.name, times, onset=times[0], course=times[[-1, -1]])

    last = next(filter(changes, reversed(gaps)))
    onset = times[0] if begins_loaded else times[first]
    return History(table.name, times, onset, course=times[first : last + 2])


def _differ(one: Floats | float, other: Floats | float) -> bool:
    """Whether two values differ anywhere. A gap in a grid differs from nothing."""
    return bool(np.any(np.abs(one - other) > 0))


def lost_past(history: History, start: float, end: float) -> str | None:
    """A warning if a history acts mostly before the start, up to its last change."""
    first = history.onset
    last = history.course[-1]
    lost = start - first
    if lost <= _round_off(history) or lost <= _MOST * (last - first):
        return None
    return (
        f"{_ranges(history, start, end)}. The body is unloaded at the start, so what comes before "
        f"that has no effect. Set start = {first:.12g} to take it in, or shift the history's times."
    )


def unreached_future(history: History, start: float, end: float) -> str | None:
    """A warning if a run that goes no further than `end` hardly reaches a history."""
    round_off = _round_off(history)
    first, last = history.times[[0, -1]]
    begins_late = first - start > max((1 - _NEARLY_OVER) * (end - start), round_off)
    if begins_late and last - end > max(_MOST * (last - first), round_off):
        how_much = "none" if first >= end else "little"
        return (
            f"{_ranges(history, start, end)}, and so sees {how_much} of it. "
            "Set start and end to take it in, or check the history's times and their unit."
        )

    course = history.course
    is_within_first_row = course[0] < end < course[1]
    if start < end and is_within_first_row and end - start < _TOO_LITTLE * (course[-1] - start):
        return (
            f"{_ranges(history, start, end)}, and so ends when it has hardly begun. "
            "Check that both are in the same unit of time, or set a later end."
        )
    return None


def _round_off(history: History) -> float:
    return _ROUND_OFF * float(max(abs(history.onset), abs(history.course[-1])))


def _ranges(history: History, start: float, end: float) -> str:
    first, last = (time_text(time, start) for time in history.times[[0, -1]].tolist())
    times = f"the time {first}" if first == last else f"times from {first} to {last}"
    run = f"{time_text(start, start)} to {time_text(end, start)}"
    return f"{history.name} has {times}{BUT_THE_RUN}{run}"
