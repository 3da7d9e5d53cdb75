"""The limits that the loads set to a step, whatever its error estimate says.

An implicit step sees the loads only at its end, so it could pass over a pulse or a *break* (a jump
or a kink) without noticing. So the time is cut into *windows*, over each of which one polynomial
matches the loads, and no step leaves its window.

Two more limits are found here. `before_freezing` shortens a step over which a material's creep
slows down greatly. `brief_time` tells how short a step must be to need no check of its error.

Both, and the search for a window, need a time that is too short to matter. A time is *brief* beside
a span if it is at most `_BRIEF_SHARE` × tolerance × that span. Each of the three has its own span.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.integrators.load_scout import LoadScout, is_too_short
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Control, Instant

# The polynomial of a window matches the loads to this share of the tolerance.
_LOAD_SAFETY = 1 / 8
# A window that fails is cut by this factor, and the next after a success is tried longer by it.
_WIDTH_RATIO = 3
# A window whose polynomial has a degree above 1 gets at least degree + _EXTRA_STEPS steps. Creep
# rises steeply with the loads, so most of it happens near their peaks, which a step must not skip.
_EXTRA_STEPS = 6
# A window that is fitted to round-off is so short that this many steps find any shear in it.
_STEPS_IF_TIGHT = 2

# Over a step, the logarithm of a relaxation time rises by at most this anywhere.
_MOST_FREEZING = 2.0
# A step that is shortened for that aims at this share of the limit.
_FREEZING_SAFETY = 0.8

# The share of a span that is brief beside it, for a tolerance of 1.
_BRIEF_SHARE = 0.02

# The rest are for `brief_time` alone.
# Over it, a load changes by at most _BRIEF_LOAD_MARGIN × _BRIEF_SHARE × tolerance × its size.
_BRIEF_LOAD_MARGIN = 10
# It is divided by this until the loads change that little.
_BRIEF_CUT = 4
# At time 0 nothing else bounds the number of those cuts.
_MOST_BRIEF_CUTS = 100
# It is at least this fraction of the time at its start. It is divided into several steps, and each
# must end clearly after a jump at the start, or it would see the loads from before that jump.
_LEAST_BRIEF = 16 * SAME_TIME
# For the same reason, it is at least so many ticks of a clock that starts far from 0.
_LEAST_BRIEF_TICKS = 256
# The loads' size is sampled at these fractions of a span. They are uneven, to fit no period.
_SAMPLED_FRACTIONS = np.array([0.013, 0.29, 0.61, 0.97])


class Window(NamedTuple):
    """A span over which one polynomial matches the loads, and the longest step in it."""

    start: float
    end: float
    longest_step: float


# No time lies in this window, so the next `enter` has to find a new one.
_NO_WINDOW = Window(start=0.0, end=0.0, longest_step=math.inf)


class Windows:
    """Finds one window after another. Every method is collective.

    A *stop* is a time at which a result is wanted. Call `plan` once for a list of stops, and
    `enter` before each step. `before_freezing` and `brief_time` then refer to the window that was
    entered last. All results are the same on every rank.

    Args:
        loads: The load case.
        norm: What the tolerance is relative to.
        control: The tolerance and the longest step.
    """

    def __init__(self, loads: LoadCase, norm: ErrorNorm, control: Control) -> None:
        self._ambient = loads.body.ambient
        self._loading = loads.loading
        self._control = control
        # The scout (`load_scout.py`) samples the loads, to fit polynomials and find unknown breaks.
        self._scout = LoadScout(loads.loading, norm, control)
        self._window = _NO_WINDOW
        self._next_width = math.inf  # The next window is first tried with this.

    def plan(self, num_stops: int) -> None:
        """Begin a list of so many stops, among which the scout shares out its samples."""
        self._window = _NO_WINDOW
        self._scout.plan(num_stops)

    def enter(self, now: Instant, stop: float) -> Window:
        """The window of a step from `now`: the present one if it holds that time, or a new one."""
        if not self._window.start <= now.time < self._window.end:
            self._scout.survey(now, stop)  # It finds what a fit's error is relative to.
            self._window = self._find(now.time, stop)
        return self._window

    def ends_at(self, time: float) -> bool:
        """Whether the present window ends at a time."""
        return time == self._window.end

    def _find(self, start: float, stop: float) -> Window:
        """Try ever shorter windows from `start`, until a polynomial matches the loads."""
        tolerance = self._control.tolerance
        limit = self._loading.breaks.next_stop(start, stop)  # The next break, or else the stop.
        # Over a window that is brief beside the whole time from 0 to the limit, the scout lets a
        # straight line stand for any load. That gets past a cusp, as in √t.
        brief_width = _BRIEF_SHARE * tolerance * limit

        # A window that would cover more than half of the way is tried on all of it.
        end = limit if limit - start < 2 * self._next_width else start + self._next_width
        while not is_too_short(start, end, brief_width):  # Give up once the width is negligible.
            # The scout gives the loads' polynomial, or a break that was not known, or neither.
            fit, break_time = self._scout.examine(start, end, _LOAD_SAFETY * tolerance, brief_width)
            if break_time is not None:
                limit = break_time
                end = break_time
            elif fit is None:
                end = start + (end - start) / _WIDTH_RATIO
            else:
                # Beyond a break or a stop, the width of this window says nothing about the next.
                self._next_width = math.inf if end == limit else _WIDTH_RATIO * (end - start)
                return self._window_of_fit(start, end, degree=len(fit.coefficients) - 1)
        when = self._loading.timeline.text(start)
        raise SolveError(f"No step can follow the loads at t = {when}. Is one unbounded there?")

    def _window_of_fit(self, start: float, end: float, degree: int) -> Window:
        """The window over which a polynomial of this degree matches the loads."""
        # A straight line has no peak inside the window, so one step may cover it.
        num_steps = _STEPS_IF_TIGHT if self._scout.fits_to_round_off else degree + _EXTRA_STEPS
        longest = (end - start) / num_steps if degree > 1 else math.inf
        return Window(start, end, min(longest, self._control.max_step))

    def before_freezing(self, start: float, dt: float) -> float:
        """The size of a step, shortened until no material slows down greatly over it.

        A step sees the rates at its end alone, and so would miss all that relaxes before a quench.
        A material's *shift* is the factor by which its surroundings, such as the temperature,
        multiply its relaxation times. `dt` is cut until log(shift at the end / shift at the start)
        is at most `_MOST_FREEZING` at every point of the body. The cuts also end once `dt` is brief
        beside the window, since the shift may jump.
        """
        # `drifting` lists the materials whose shift changes in time. For each of those,
        # `shifts(time)` has an array of the shift at this rank's quadrature points.
        ambient = self._ambient
        if not ambient.drifting:
            return dt

        breaks = self._loading.breaks
        brief_dt = _BRIEF_SHARE * self._control.tolerance * (self._window.end - self._window.start)
        # The shifts are taken inside the step, clear of any jump at its ends: `beside` gives the
        # time an instant later (+1) or earlier (-1).
        before = ambient.shifts(breaks.beside(start, +1))
        while dt > brief_dt:
            after = ambient.shifts(breaks.beside(start + dt, -1))
            slowing = max(
                (after[material] / before[material]).max(initial=1) for material in ambient.drifting
            )
            freezing = math.log(self._loading.comm.allreduce(slowing, MPI.MAX))
            if freezing <= _MOST_FREEZING:
                break
            # Take the logarithm of the shift to rise in proportion to the step.
            dt *= _FREEZING_SAFETY * _MOST_FREEZING / freezing
        return dt

    def brief_time(self, start: float, stop: float) -> float:
        """A time from `start` so short that the steps over it need no check of their error.

        Such steps can only be wrong about a transient that is faster still. Creep damps every
        transient, so that error has faded long before `stop`, or before the loads change much.

        The result is a duration, found in three stages. Let share = `_BRIEF_SHARE` × tolerance.

        1. Take that share of the time to the next break or stop, but stay within the window.
        2. Cut it until no load changes by more than `_BRIEF_LOAD_MARGIN` × share × its size.
        3. Make it at least `_LEAST_BRIEF` × start, to be clear of round-off. This overrules both.
        """
        loading = self._loading
        share = _BRIEF_SHARE * self._control.tolerance
        span = loading.breaks.next_stop(start, stop) - start

        # A sample is a vector that holds all loads at one time, so `later` is (time, entry).
        # `magnitudes` takes (..., entry) to the loads' sizes (..., load), alike on all ranks.
        first = loading.sample(start, side=+1)  # This is after any jump at the start.
        later = loading.samples(start + span * _SAMPLED_FRACTIONS)
        load_sizes = loading.magnitudes(np.vstack([first, later])).max(axis=0)  # (load,)
        allowed_change = _BRIEF_LOAD_MARGIN * share * load_sizes

        least = max(_LEAST_BRIEF * start, _LEAST_BRIEF_TICKS * loading.breaks.clock_tick)
        duration = min(share * span, self._window.end - start)
        for _ in range(_MOST_BRIEF_CUTS):
            change = loading.magnitudes(loading.sample(start + duration) - first)
            if duration < least or (change <= allowed_change).all():
                break
            duration /= _BRIEF_CUT
        return max(duration, least)
