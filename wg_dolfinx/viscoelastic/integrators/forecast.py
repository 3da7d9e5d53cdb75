"""Warn early if a march to a tolerance would need more steps than anyone can wait for.

The pace of the steps so far does not tell that, since steps are small after every jump of the loads
and then grow quickly. Only two things keep them small: the user's longest step, and loads that go
on changing. So a slow pace only prompts a look at the loads ahead, which takes no solve.

For that look, the time ahead is cut into *stretches* of growing length. At both ends of each, a
*probe* finds the longest span over which one polynomial fits the loads. No step can be longer.

All ranks have the same times and fits, so they warn together.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from wg_dolfinx.errors import InputError, warn
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.loads.time.breaks import TOO_CLOSE
from wg_dolfinx.viscoelastic.loads.time.fit import LoadFitter
from wg_dolfinx.viscoelastic.loads.time.unresolved import warn_if_unresolved
from wg_dolfinx.viscoelastic.step.state import Controlled, Instant

# More steps than this take hours even on the smallest mesh.
_TOO_MANY_STEPS = 1e7
# The pace is measured over so many steps. After a look that finds nothing, it is twice as many.
_STEPS_TO_JUDGE = 64

_NUM_STRETCHES = 12
# A stretch that needs fewer steps than this adds nothing that matters.
_FEW_STEPS = _TOO_MANY_STEPS / 100
# The last probe is at this fraction of the way. It is uneven, so as to fit no period.
_LAST_PROBE = 0.9871
# A probe lengthens its span by this factor, from the present pace, while a polynomial fits.
_GROWTH = 1.5
# No integrator keeps to more steps than this over one polynomial.
_MOST_STEPS_IN_FIT = 64
# A load that is a Python function is sampled so often, to learn how large it gets.
_SAMPLES_FOR_PEAKS = 128


class Forecast:
    """An integrator that takes the steps of another, and warns of what lies ahead. Collective.

    Args:
        integrator: The one that takes the steps.
        loading: The loads as functions of time.
    """

    def __init__(self, integrator: Controlled, loading: Loading) -> None:
        self.control = integrator.control
        self._integrator = integrator
        self._loading = loading
        self._end = 0.0  # Of the march.
        self._steps_to_judge = _STEPS_TO_JUDGE
        # The pace is measured from this time, and so many steps have been taken since.
        self._since = 0.0
        self._steps_since = 0

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Take note of the times that a march still has to stop at."""
        self._end = stops[-1]
        self._since = now.time
        self._steps_since = 0
        warn_if_unresolved(self._loading, now.time, stops)

        self._check_longest_step(now.time)
        self._integrator.plan(now, stops)

    def _check_longest_step(self, start: float) -> None:
        """Warn if the user's longest step alone makes the march too long."""
        max_step = self.control.max_step
        least_steps = (self._end - start) / max_step
        if least_steps <= _TOO_MANY_STEPS:
            return

        cause = f"max_step is {max_step:g}"
        if max_step < TOO_CLOSE * self._end:
            cause += ", which is also too short for the digits of so late a time"
        fix = "Raise it, or shorten the run. A load that is a table or a formula needs no max_step."
        self._warn(least_steps, f"{cause}. {fix}")

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later."""
        if self._steps_since >= self._steps_to_judge:
            self._judge_pace(now.time)
        self._steps_since += 1
        return self._integrator.step(now, stop)

    def _judge_pace(self, time: float) -> None:
        """Look ahead if the latest steps would never get to the end."""
        dt = (time - self._since) / self._steps_since
        self._since = time
        self._steps_since = 0
        is_slow = 0 < _TOO_MANY_STEPS * dt < self._end - time
        if not is_slow or "endless" in self._loading.warned:
            return

        self._steps_to_judge *= 2
        # A load that stops being finite is an error only when a step gets there.
        with suppress(InputError):
            num_steps = self._steps_ahead(time, dt)
            if num_steps > _TOO_MANY_STEPS:
                self._warn(
                    num_steps,
                    f"the loads go on changing within about {dt:.1g}, and every change is "
                    "followed. Shorten the run, or give the loads' mean over a cycle. For a linear "
                    "body in steady oscillation, use the response by frequency.",
                )

    def _steps_ahead(self, start: float, dt: float) -> float:
        """About how many steps the loads call for until the end, if they now allow steps of dt."""
        fitter = LoadFitter(self._loading)  # The integrator's own must not learn from the probes.
        fitter.survey(start, self._end, _SAMPLES_FOR_PEAKS)
        way = self._end - start
        probes = start + np.geomspace(_FEW_STEPS * dt, _LAST_PROBE * way, _NUM_STRETCHES + 1)

        # An integrator may take several steps over one polynomial. It is taken to go on so.
        span_now = self._longest_fit(fitter, start, dt, longest=_MOST_STEPS_IN_FIT * dt)
        steps_in_fit = min(span_now / dt, _MOST_STEPS_IN_FIT)

        num_steps = 0.0
        for first, last in pairwise(probes.tolist()):
            longest = (last - first) / _FEW_STEPS * steps_in_fit
            # One probe may have hit a short burst, so the one with the longer span counts.
            span = max(self._longest_fit(fitter, time, dt, longest) for time in (first, last))
            num_steps += steps_in_fit * (last - first) / span
        return num_steps

    def _longest_fit(self, fitter: LoadFitter, start: float, dt: float, longest: float) -> float:
        """The longest span from `start` that a polynomial fits, from dt up. Beyond `longest`, ∞."""
        # The known breaks are too few to matter, so the span just ends at the next.
        span = self._loading.breaks.next_stop(start, min(start + longest, self._end)) - start
        if fitter.fit(start, start + span, self.control.tolerance) is not None:
            return math.inf

        fitted = dt
        while _GROWTH * fitted < span:
            if fitter.fit(start, start + _GROWTH * fitted, self.control.tolerance) is None:
                break
            fitted *= _GROWTH
        return fitted

    def _warn(self, num_steps: float, cause_and_fix: str) -> None:
        if "endless" in self._loading.warned:
            return
        self._loading.warned.add("endless")
        end = self._loading.timeline.text(self._end)
        warn(
            self._loading.comm,
            f"The run needs about {num_steps:.0e} steps to reach t = {end}, because "
            + cause_and_fix,
        )
