"""The *stepper*: error control for a linear body, with steps that are Laguerre series.

Each term of a series (`laguerre.py`) costs one backward Euler solve of size γ, and a step may be up
to `REACH` times γ long. Terms are added until the last is within the tolerance. If that takes too
many, or no polynomial matches the loads, γ is cut. After easy steps it is raised.

A jump of the loads excites every Maxwell arm, and the fastest may relax in less time than the clock
can resolve. They need not be followed: a series errs only in what relaxes within a few γ, and the
next steps damp that. So a few steps far shorter than the way to the next *stop* (a time at which a
result is wanted) are *forced*: they are accepted without converging.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.integrators.laguerre import REACH, Coefficients, Series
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
from wg_dolfinx.viscoelastic.step.steps import Steps

# γ moves by this factor, so that a few factorisations serve many steps.
_GAMMA_RATIO = 4.0
# After a jump, γ starts at no more than this fraction of the fastest relaxation time.
_FIRST_GAMMA = 0.6
# No step is shorter than this, in units of γ.
_LEAST_REACH = 1 / 4

_MOST_TERMS = 14
# The last term must be within this share of the tolerance: those left out add up to a few times it.
_SAFETY = 1 / 8
# The decay of the terms is judged once so many have been measured.
_TERMS_TO_JUDGE = 4
# A series is given up if its last possible term is expected to be so many times too large.
_HOPELESS = 4

# γ is raised after a series of at most so many terms, if more than so many steps are left to take.
_EASY_TERMS = _MOST_TERMS // 2 + 1
_STEPS_WORTH_RAISING = 1.5
# After a failure, γ is not raised for at most so many steps. A failed series has wasted solves,
# and a failed fit of the loads has not.
_MOST_PATIENCE_AFTER_SERIES = 16
_MOST_PATIENCE_AFTER_FIT = 2

# If a series fails with a γ below this fraction of the fastest relaxation time, the cause is
# round-off. So many such failures end the run.
_TINY_GAMMA = 1e-3
_MOST_ROUND_OFF_FAILURES = 4

# So many steps in a row may be forced.
_MOST_FORCED = 48
# The γ of a forced step is at most this, times √tolerance, times the way to the stop.
_FORCED_GAMMA = 1e-2
# But a γ below this fraction of the stop's time is always short enough, as the clock ends there.
_CLOCK_RESOLUTION = 16 * SAME_TIME


class _Accepted(NamedTuple):
    """The state after a step, and the number of terms that its series took."""

    state: Instant
    num_terms: int


class _Estimate(NamedTuple):
    """The relative error of a series so far, and the peaks of the stress with its end included."""

    error: float
    peaks: Floats


class Adaptive:
    """An integrator whose steps are Laguerre series. Every method is collective.

    Args:
        steps: The body with its factored matrices.
        loads: The load case.
        norm: What the tolerance is relative to.
        control: The tolerance and the longest step.
    """

    def __init__(self, steps: Steps, loads: LoadCase, norm: ErrorNorm, control: Control) -> None:
        self.control = control
        self._steps = steps
        self._loads = loads
        self._norm = norm
        self._scout = LoadScout(loads.loading, control)
        self._fastest_rate = steps.body.fastest_rate

        self._gamma = math.inf  # It is chosen at the first step.
        self._steps_at_gamma = 0  # since γ last changed
        self._patience = 0  # So many steps must pass before γ is raised.
        self._forced_in_a_row = 0

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Take note of the times that a march still has to stop at."""
        self._scout.plan(len(stops))

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later. A step ends at the next break of the loads, or before."""
        self._scout.survey(now.time, stop)
        # A break is a time at which a load is known to jump or to bend.
        limit = self._loads.loading.breaks.next_stop(now.time, stop)
        if self._gamma == math.inf or now.jumped:
            self._restart(now.time, stop)

        if limit - now.time <= SAME_TIME * limit:
            return now.changed({}, time=stop, settled=False)  # Only round-off is left to go.
        limit = end_of_first_step(now.time, limit, self.control.max_step)
        return self._step_towards(now, limit, stop)

    def _step_towards(self, now: Instant, limit: float, stop: float) -> Instant:
        """Try ever shorter steps that end at `limit` or before, until one is accepted."""
        start = now.time
        tolerance = self.control.tolerance
        brief = brief_time(tolerance, self._fastest_rate, limit)

        round_off_failures = 0
        while round_off_failures < _MOST_ROUND_OFF_FAILURES:
            gamma = self._gamma
            while limit - start < _LEAST_REACH * gamma:
                gamma /= _GAMMA_RATIO
            end = end_of_first_step(start, limit, REACH * gamma)
            if is_too_short(start, end, brief):
                break

            # The scout gives the loads' polynomial, or a break that was not known, or neither.
            fit, break_time = self._scout.examine(start, end, LOAD_SAFETY * tolerance, brief)
            if break_time is not None:
                limit = break_time
                continue
            if fit is None:
                self._cut_gamma(gamma, _MOST_PATIENCE_AFTER_FIT)
                continue

            accepted = self._sum_series(now, end, gamma, fit, stop)
            if accepted is not None:
                steps_left = (limit - start) / (REACH * gamma)
                self._raise_gamma_if_easy(gamma, accepted.num_terms, steps_left)
                return accepted.state

            if gamma * self._fastest_rate < _TINY_GAMMA:
                round_off_failures += 1
            self._cut_gamma(gamma, _MOST_PATIENCE_AFTER_SERIES)

        raise SolveError(
            f"The tolerance {tolerance:g} cannot be met at t = {start:g}. Either a load "
            "is unbounded there, or round-off is too large. Use a larger tolerance, or fixed steps."
        )

    # The choice of γ.

    def _restart(self, start: float, stop: float) -> None:
        """At the start or after a jump, make γ short enough for the fastest arm that matters."""
        if self._gamma == math.inf:
            self._gamma = (stop - start) / REACH
        while self._gamma * self._fastest_rate > _FIRST_GAMMA:
            if self._is_negligible(self._gamma, start, stop):
                break
            self._gamma /= _GAMMA_RATIO
        self._patience = 0

    def _is_negligible(self, gamma: float, start: float, stop: float) -> bool:
        """Whether what relaxes within γ has no effect by the stop, even on the loads' work."""
        way = stop - start
        harmless = max(_FORCED_GAMMA * self.control.tolerance**0.5 * way, _CLOCK_RESOLUTION * stop)
        # All the forced steps together must leave half of the way to the steps that damp them.
        leaves_room = way / (2 * REACH * _MOST_FORCED)
        return gamma <= min(harmless, leaves_room)

    def _cut_gamma(self, failed_gamma: float, most_patience: int) -> None:
        self._gamma = failed_gamma / _GAMMA_RATIO
        self._steps_at_gamma = 0
        # Each failure about doubles the wait, so that γ does not keep bouncing off a limit.
        self._patience = min(2 * self._patience + 1, most_patience)

    def _raise_gamma_if_easy(self, used_gamma: float, num_terms: int, steps_left: float) -> None:
        self._steps_at_gamma += 1
        # A step that was cut short, to end at a stop or a break, says nothing about a longer one.
        was_easy = used_gamma == self._gamma and num_terms <= _EASY_TERMS
        has_waited = self._steps_at_gamma > self._patience
        if was_easy and has_waited and steps_left > _STEPS_WORTH_RAISING:
            self._gamma *= _GAMMA_RATIO
            self._steps_at_gamma = 0

    # One series.

    def _sum_series(
        self, now: Instant, end: float, gamma: float, fit: Fit, stop: float
    ) -> _Accepted | None:
        """The step to `end`, unless its series converges too slowly and it may not be forced.

        Args:
            now: The state at its start.
            end: The time of its end.
            gamma: The γ of its series.
            fit: The polynomial of the loads over it.
            stop: The next stop, which decides whether the step is short enough to be forced.
        """
        allowed = _SAFETY * self.control.tolerance
        load_coefficients = fit.laguerre((end - now.time) / gamma)
        series = Series(self._steps, self._loads, now, end, gamma, load_coefficients)
        (stress_at_start,) = self._norm.sizes([now.unknowns.arms], [])
        peaks_at_start = self._norm.peaks(now.peaks, stress_at_start)

        errors = []
        while len(series) < _MOST_TERMS:
            last_term = series.extend()
            if len(series) <= len(load_coefficients):
                continue  # While the loads still enter, a small term promises nothing.

            error, peaks = self._estimate(series, last_term, peaks_at_start)
            if error <= allowed:
                self._forced_in_a_row = 0
                return _Accepted(series.result(fit.final, peaks), len(series))
            errors.append(error)
            if _is_hopeless(errors, _MOST_TERMS - len(series), allowed):
                break

        may_force = self._forced_in_a_row < _MOST_FORCED
        if not (errors and may_force and self._is_negligible(gamma, now.time, stop)):
            return None
        self._forced_in_a_row += 1
        after = series.result(fit.final, peaks_at_start)
        return _Accepted(self._with_energy_balanced(now, after), _MOST_TERMS)

    def _estimate(self, series: Series, last_term: Coefficients, peaks: Floats) -> _Estimate:
        """Take the size of the last term for the error of the series.

        Sizes are by group of like cells. `peaks` has the largest that the stress has had so far.
        """
        norm = self._norm
        sizes = norm.measure(
            stresses={
                "last stress": last_term.arms,
                "stress": series.arms,
                "change": norm.less_prestress(series.arms),
            },
            strains={"last strain": last_term.strain, "strain": series.strain},
        )
        peaks = norm.peaks(peaks, sizes["stress"])
        scales = norm.scales(
            peaks, sizes["stress"], sizes["strain"], sizes.get("change"), self.control.tolerance
        )
        return _Estimate(scales.relative_error(sizes["last stress"], sizes["last strain"]), peaks)

    def _with_energy_balanced(self, before: Instant, after: Instant) -> Instant:
        """A forced series is wrong within its step, so the dissipation is found from the ends."""
        if not self._steps.energy:
            return after
        return after.changed({"dissipated": self._imbalance(after) - self._imbalance(before)})

    def _imbalance(self, state: Instant) -> float:
        """This rank's share of the work that is neither dissipated nor stored."""
        stored = self._steps.body.stored(state.unknowns.arms, state.unknowns.displacement.local)
        return state.sums["work"] - state.sums["dissipated"] - stored


def _is_hopeless(errors: list[float], terms_left: int, allowed: float) -> bool:
    """Whether the errors, if they go on falling as they have lately, will stay far too large."""
    if len(errors) < _TERMS_TO_JUDGE:
        return False
    decay_over_two_terms = min(errors[-1] / errors[-3], 1)
    best_hope = errors[-1] * decay_over_two_terms ** (terms_left / 2)
    return best_hope > _HOPELESS * allowed
