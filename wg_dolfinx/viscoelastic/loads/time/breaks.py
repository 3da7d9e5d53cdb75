"""The times at which loads are known to jump or to bend."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wg_dolfinx.assembly.arrays import Floats

# Times that differ by less than this fraction are one time.
SAME_TIME = 1e-12


class Breaks:
    """Times that are too close to step between count as one break, and as a jump.

    Args:
        tables: The times of each amplitude's rows.
        switches: Other times at which a load may jump.
    """

    def __init__(self, tables: Sequence[Floats], switches: Sequence[float]) -> None:
        times = np.sort(np.concatenate([*tables, switches]))
        starts = np.flatnonzero(_apart(np.append(-np.inf, times)))
        self._first, self._last = times[starts], np.append(times[starts[1:] - 1], times[-1:])
        repeated = [table[:-1][~_apart(table)] for table in tables]
        self._jumps = np.unique(np.concatenate([*repeated, switches]))

    def _index(self, time: float) -> int | None:
        slack = SAME_TIME * abs(time)
        i = int(self._last.searchsorted(time - slack))
        return i if i < len(self._first) and self._first[i] <= time + slack else None

    def __contains__(self, time: float) -> bool:
        return self._index(time) is not None

    def beside(self, time: float, side: int) -> float:
        """The time an instant before (-1) or after (+1) this one, and clear of a break there."""
        if (i := self._index(time)) is not None:
            time = float(self._last[i] if side > 0 else self._first[i])
        return time + side * max(8 * math.ulp(time), 1e-300)

    def next_stop(self, start: float, end: float) -> float:
        """The first break between two times, or else the second time."""
        return float(next(iter(self.between(start, end)), end))

    def between(self, start: float, end: float) -> Floats:
        """The breaks between two times."""
        return _between(self._first, start, end)

    def jumps_between(self, start: float, end: float) -> list[float]:
        """The jumps between two times."""
        return _between(self._jumps, start, end).tolist()


def _apart(times: Floats) -> np.ndarray:
    return np.diff(times) > 4 * SAME_TIME * np.abs(times[1:])


def _between(times: Floats, start: float, end: float) -> Floats:
    first = times.searchsorted(start * (1 + SAME_TIME), side="right")
    return times[first : times.searchsorted(end * (1 - SAME_TIME))]
