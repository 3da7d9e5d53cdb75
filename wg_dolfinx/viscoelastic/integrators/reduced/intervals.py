"""The history of the loads, cut into intervals on which they are polynomials.

The *reduced response* is the integrator that follows a body in a small space of states. It is exact
in time for such loads. So each interval is one of its steps, and only the loads limit how long a
step may be. A *break* is a time at which a load jumps or bends, a *stop* is a time at which a
result is wanted, and a *march* is a run through a list of stops.

A *sample* is the flat array of numbers that fixes all loads at one time. A `Fit` is a polynomial
for it over one interval: Chebyshev `coefficients` by degree and entry, and the `final` sample.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.integrators.load_scout import (
    LOAD_SAFETY,
    LoadScout,
    brief_time,
    end_of_first_step,
    is_too_short,
)
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.fit import Fit
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Control, Instant

# After a jump, steps start no shorter than this fraction of the way to the next stop or break.
FIRST_STEP = 1 / 64
# After an interval that fits, the next may be so many times as long.
_GROWTH = 2
# An interval that does not fit is divided by this.
_CUT = 3


class Interval(NamedTuple):
    """When an interval ends, and the polynomial of the loads over it."""

    end: float
    fit: Fit


class Intervals:
    """Finds one interval after another. Every method is collective.

    Call `plan` at the start of a march, and then `next` for each step. A `LoadScout` tries to fit
    the loads over a proposed interval. This class proposes the intervals: shorter after a failure,
    and longer after a success, which it remembers from one call to the next.

    Args:
        loads: The load case.
        norm: What the tolerance is relative to.
        control: The tolerance, and the longest interval.
    """

    def __init__(self, loads: LoadCase, norm: ErrorNorm, control: Control) -> None:
        self._loading = loads.loading
        self._fastest_rate = loads.body.fastest_rate  # Of relaxation. It is 0 for an elastic body.
        self._control = control
        self._scout = LoadScout(loads.loading, norm, control)
        self._next_length = math.inf  # The next interval is first tried with at most this.
        self._found_break = -math.inf  # The last break that was not known in advance.

    def plan(self, num_stops: int) -> None:
        """Begin a march. The scout shares out its samples of the loads among so many stops."""
        self._scout.plan(num_stops)

    def next(self, now: Instant, stop: float, limit: float) -> Interval:
        """The interval that starts now.

        Args:
            now: The present state, after any jump of the loads. `now.jumped` says if there was one.
            stop: The next stop.
            limit: The latest end: the stop, or a known break before it.

        Raises:
            SolveError: If no polynomial fits, however short the interval.
        """
        start = now.time
        tolerance = self._control.tolerance
        # A fit's error is relative to the loads' peaks up to the stop, so find those first.
        self._scout.survey(now, stop)

        if now.jumped and self._fastest_rate:  # An elastic body has no relaxation to show.
            # The loads have just jumped, so start again from the shortest relaxation time. Accuracy
            # does not need that. It lets a user who looks at every step see the relaxation.
            # The floor of `FIRST_STEP` bounds how many doublings it takes to reach the limit.
            self._next_length = max(1 / self._fastest_rate, FIRST_STEP * (limit - start))

        # A break that an earlier attempt found may still lie ahead, by more than round-off.
        if start * (1 + SAME_TIME) < self._found_break < limit * (1 - SAME_TIME):
            limit = self._found_break

        # `brief` is a length of time in which the body hardly relaxes. On a shorter interval with
        # no break, the scout accepts a straight line, so the loop gets past a cusp such as √t.
        brief = brief_time(tolerance, self._fastest_rate, limit)
        while True:
            # The way to the limit is divided into equal intervals, and this is the first of them.
            end = end_of_first_step(start, limit, min(self._next_length, self._control.max_step))
            # Give up only when round-off in the times would swamp the interval. That is relative
            # to `end`, or to `brief` near time 0.
            if is_too_short(start, end, brief):
                when = self._loading.timeline.text(start)
                raise SolveError(f"No polynomial fits the loads at t = {when}.")

            # A fit gets only a share of the tolerance, since the velocity takes its slope, which is
            # less accurate than its value.
            fit, break_time = self._scout.examine(start, end, LOAD_SAFETY * tolerance, brief)
            if break_time is not None:
                # There is a break inside the interval. Try again, and go no further than that.
                self._found_break = break_time
                limit = break_time
            elif fit is None:
                # There is no break, but the loads vary too much. Try a shorter interval.
                self._next_length = (end - start) / _CUT
            else:
                # The `max` keeps an interval that the limit cut short from shortening the next.
                self._next_length = max(self._next_length, _GROWTH * (end - start))
                return Interval(end, self._joined(now, fit))

    def _joined(self, now: Instant, fit: Fit) -> Fit:
        """The fit, made exact at both ends, so that the loads do not jump between intervals."""
        # A state usually keeps its own sample. If not, `side=+1` takes the one after any jump.
        first = self._loading.sample(now.time, side=+1) if now.sample is None else now.sample
        return Fit(_with_end_values(fit.coefficients, first, fit.final), fit.final)


def _with_end_values(coefficients: Floats, first: Floats, last: Floats) -> Floats:
    """A Chebyshev series, with a line added so that it has these values at its ends.

    The series is by degree and entry of the sample. Adding a line changes only degrees 0 and 1.
    """
    count, sample_size = coefficients.shape
    series = np.zeros((max(count, 2), sample_size))  # A constant needs room for degree 1.
    series[:count] = coefficients

    # Every Chebyshev polynomial is 1 at the end. At the start, those of odd degree are -1.
    # So the even coefficients must add up to (last + first) / 2, and the odd to (last - first) / 2.
    series[0] = (last + first) / 2 - series[2::2].sum(axis=0)
    series[1] = (last - first) / 2 - series[3::2].sum(axis=0)
    return series
