"""The *breaks*: the times at which loads are known to jump or to bend. A step ends at each."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask

# Times that differ by less than this fraction of themselves differ by round-off, and are one time.
SAME_TIME = 1e-12
# The instant after time 0. It is an absolute time, since no fraction of 0 would lead away from 0.
FIRST_INSTANT = 1e-300

# Times that differ by less than this fraction are too close to step between. It is a few times
# `SAME_TIME`, so that no time is the same as two different breaks.
TOO_CLOSE = 4 * SAME_TIME
# An instant is so many floating-point numbers long, which clears the round-off in a break's time.
_INSTANT_IN_ULPS = 8
# On a clock that starts far from 0, times that are so few of its floats apart are one time too.
_SAME_ON_CLOCK = 2


class Breaks:
    """The breaks of some loads. `time in breaks` tells whether there is one at a time.

    A *cluster* of times that are too close to step between is one break. A table gives a jump by
    two rows with the same time, so two of its rows in one cluster make that break a jump. For
    example, a table with the times [0, 1, 1, 2] has breaks at 0, 1 and 2, and a jump at 1.

    To march in time, end each step at `next_stop`. A load has two values at a jump, so evaluate it
    `beside` the break, on the side of the step at hand.

    Args:
        tables: For each table or expression, the rising times at which it bends.
        switches: Other times, at which a load may jump. Each counts as a break and as a jump.
        resolution: That of the `Timeline`: the round-off of a time that comes from its clock.
        reads_clock: Whether a load is computed from the clock's time, and so cannot tell apart
            two times within that resolution.

    Attributes:
        clock_tick: The `resolution` if a load reads the clock, and else 0.
    """

    def __init__(
        self,
        tables: Sequence[Floats],
        switches: Sequence[float],
        resolution: float = 0.0,
        reads_clock: bool = False,
    ) -> None:
        self._slack = _SAME_ON_CLOCK * resolution
        self.clock_tick = resolution if reads_clock else 0.0

        times = np.sort(np.concatenate([*tables, switches]))
        self._times = times
        # A cluster ends before each wide gap between the times, and the next starts after it.
        is_wide_gap = self._apart_from_next(times)  # Gap i lies between times[i] and times[i + 1].
        before_gaps = times[:-1][is_wide_gap]
        after_gaps = times[1:][is_wide_gap]
        first = times[:1]  # This slice and the next are empty if there are no times.
        last = times[-1:]
        self._cluster_starts = np.append(first, after_gaps)
        self._cluster_ends = np.append(before_gaps, last)

        # Each table is judged by itself: two tables that bend at one time make no jump.
        repeated_rows = [table[:-1][~self._apart_from_next(table)] for table in tables]
        self._jumps = np.unique(np.concatenate([*repeated_rows, switches]))

    def __contains__(self, time: float) -> bool:
        return self._cluster_at(time) is not None

    def beside(self, time: float, side: int) -> float:
        """The time an instant before (-1) or after (+1) this one, and clear of a break there.

        At a break, that is just before the first time of its cluster, or just after the last.
        """
        cluster = self._cluster_at(time)
        if cluster is not None:
            time = float(self._cluster_ends[cluster] if side > 0 else self._cluster_starts[cluster])
        instant = max(_INSTANT_IN_ULPS * self.tick(time), FIRST_INSTANT)
        if self.clock_tick:  # The instant may then be longer than the way back to the start.
            return max(time + side * instant, 0.0)
        return time + side * instant

    def tick(self, time: float) -> float:
        """The least change of a time that all loads can see."""
        return max(math.ulp(time), self.clock_tick)

    def next_stop(self, start: float, end: float) -> float:
        """The first break between two times, or else the second time."""
        breaks = self.between(start, end)
        return float(breaks[0] if len(breaks) else end)

    def between(self, start: float, end: float) -> Floats:
        """The breaks strictly between two times. Each is given by the start of its cluster."""
        return _strictly_between(self._cluster_starts, start + self._slack, end - self._slack)

    def jumps_between(self, start: float, end: float) -> list[float]:
        """The jumps strictly between two times."""
        return _strictly_between(self._jumps, start + self._slack, end - self._slack).tolist()

    def times_near(self, start: float, end: float, margin: float) -> Floats:
        """All the times of the clusters from `start` to `end`, or within a fraction of those."""
        first, stop = self._times.searchsorted([start * (1 - margin), end * (1 + margin)])
        return self._times[first:stop]

    def _cluster_at(self, time: float) -> int | None:
        """The index of the cluster that holds a time, up to round-off, if there is one."""
        slack = SAME_TIME * abs(time) + self._slack
        # Only the first cluster that does not end before the time can hold it.
        cluster = int(self._cluster_ends.searchsorted(time - slack))
        if cluster < len(self._cluster_starts) and self._cluster_starts[cluster] <= time + slack:
            return cluster
        return None

    def _apart_from_next(self, times: Floats) -> Mask:
        """For each of some rising times but the last, whether a step fits before the next."""
        return np.diff(times) > TOO_CLOSE * np.abs(times[1:]) + 2 * self._slack


def _strictly_between(times: Floats, start: float, end: float) -> Floats:
    """Those of some rising times that lie between two others by more than round-off.

    That is, start (1 + SAME_TIME) < time < end (1 - SAME_TIME). So `start` and `end` must not be
    negative, or the margins would widen the interval.
    """
    first = times.searchsorted(start * (1 + SAME_TIME), side="right")
    stop = times.searchsorted(end * (1 - SAME_TIME))
    return times[first:stop]
