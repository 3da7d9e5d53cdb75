"""Find by samples alone a *break*: a time at which the loads jump or bend.

This serves loads that have no expression to read, such as an amplitude that is a Python function.
A span of time has a break inside if no polynomial fits the loads over it. So the search keeps the
earlier half of the span if no polynomial fits there, and else the later half. When the span is too
short for fits, it goes on with the half in which the loads change more.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.loads.time.protocols import Loads

# A span of fewer floating-point numbers than this is too short for a fit.
_SHORTEST_IN_ULPS = 64
# A break within this fraction of the whole span from its start counts as the start itself.
_AT_START = 1e-10
# A break just at the middle of a span is tested over this fraction of the whole on either side.
_AROUND_MIDDLE = 1e-5
# This is added to the peaks, so that a load that is always zero causes no division by zero.
_TINY = 1e-300


class Bisection:
    """Searches for breaks. Its methods are collective.

    Args:
        loading: The loads, which are a sum of *terms*. Its `samples` gives a row of numbers for
            each time, which fix all loads then. Its `magnitudes` takes such rows, or their
            differences, to the size of each term.
        is_smooth: Tells whether a polynomial fits the loads between two times.
        peaks: Gives the largest magnitude that each term of the loads has shown so far. The terms
            differ in their units, so their changes are compared as fractions of these peaks.
    """

    def __init__(
        self,
        loading: Loads,
        is_smooth: Callable[[float, float], bool],
        peaks: Callable[[], Floats],
    ) -> None:
        self._loading = loading
        self._is_smooth = is_smooth
        self._peaks = peaks

    def first_break(self, start: float, end: float) -> float | None:
        """The first break between two times that samples show.

        It is `None` if they show none, or if the first is at `start` itself.
        """
        low = start
        high = end
        length = end - start
        while high - low > _SHORTEST_IN_ULPS * math.ulp(high):
            if high - start <= _AT_START * length:
                break
            middle = (low + high) / 2
            if not self._is_smooth(low, middle):
                high = middle
            elif not self._is_smooth(middle, high):
                low = middle
            else:
                # Both halves are smooth, so the break is just between them, or there is none.
                reach = min(_AROUND_MIDDLE * length, middle - low)
                return None if self._is_smooth(middle - reach, middle + reach) else middle

        if low == start:
            # The search has closed in on the start, where a step begins anyway.
            return None
        return self._jump_between(low, high)

    def _jump_between(self, low: float, high: float) -> float:
        """Narrow a span to neighbouring numbers, always keeping the half that changes more."""
        middle = (low + high) / 2
        while low < middle < high:
            samples = self._loading.samples(np.array([low, middle, high]))
            changes = self._loading.magnitudes(np.diff(samples, axis=0))  # (half, term)
            relative_changes = changes / (self._peaks() + _TINY)
            in_first_half, in_second_half = relative_changes.sum(axis=1)
            if in_first_half > in_second_half:
                high = middle
            else:
                low = middle
            middle = (low + high) / 2
        return high
