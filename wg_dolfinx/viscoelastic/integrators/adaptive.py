"""Error control with Laguerre series: the choice of γ, of the step, and of the number of terms.

A jump excites every arm, and the fastest may relax in less time than the clock can resolve. They
need not be followed: a series errs only in what relaxes within a few γ, and the next steps damp
that. So a few steps far shorter than the way to the next stop are accepted without converging.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.integrators.laguerre import REACH, Series
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.fit import Fit, LoadFitter
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Control, Instant
from wg_dolfinx.viscoelastic.step.steps import Steps

# γ moves by this factor, so that a few factorisations serve many steps.
_RUNG = 4.0
_MOST_TERMS = 14
# The terms left out add up to a few times the last one kept.
_SAFETY = 1 / 8
# The velocity takes the slope of the loads' fit, which is less accurate than its value.
_LOAD_SAFETY = 1 / 64
# So many steps in a row may be accepted without converging.
_MOST_FORCED = 48


class Adaptive:
    """An integrator whose steps are Laguerre series, each summed to a relative tolerance."""

    def __init__(self, steps: Steps, loads: LoadCase, norm: ErrorNorm, control: Control) -> None:
        self._steps, self._norm, self.control = steps, norm, control
        self._loads = loads
        self._fitter, self._rate = LoadFitter(loads.loading), steps.body.fastest_rate
        self._gamma, self._surveyed = math.inf, math.nan
        self._patience = self._waited = self._looks = self._forced = 0

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Share out about 1,000 looks at the loads among the stops."""
        self._looks, self._surveyed = max(8, 1024 // len(stops)), math.nan
        if self.control.max_step == math.inf:
            self._fitter.warn_if_blind()

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later. A step ends at the next break of the loads, or before."""
        if stop != self._surveyed:
            self._fitter.survey(now.time, stop, self._looks)
            self._surveyed = stop
        limit = self._loads.loading.breaks.next_stop(now.time, stop)
        if self._gamma == math.inf or now.jumped:
            self._restart(now.time, stop)
        if limit - now.time <= SAME_TIME * limit:
            return now.changed({}, time=stop, settled=False)
        count = math.ceil((limit - now.time) / self.control.max_step * (1 - 1e-9))
        return self._step_towards(
            now, now.time + (limit - now.time) / count if count > 1 else limit, stop
        )

    def _restart(self, start: float, stop: float) -> None:
        """Start short enough for the fastest arm that matters."""
        if self._gamma == math.inf:
            self._gamma = (stop - start) / REACH
        while self._gamma * self._rate > 0.6 and not self._negligible(self._gamma, start, stop):
            self._gamma /= _RUNG
        self._patience = 0

    def _negligible(self, gamma: float, start: float, stop: float) -> bool:
        """Whether what relaxes within γ has left no trace by the stop, even in the loads' work."""
        shortest = max(1e-2 * self.control.tolerance**0.5 * (stop - start), 16 * SAME_TIME * stop)
        return gamma <= min(shortest, (stop - start) / (2 * REACH * _MOST_FORCED))

    def _step_towards(self, now: Instant, limit: float, stop: float) -> Instant:
        start, tolerance = now.time, self.control.tolerance
        brief = 0.01 * tolerance / max(self._rate, 1 / limit)
        failures = 0
        while failures < 4:
            gamma = self._gamma
            while limit - start < gamma / 4:
                gamma /= _RUNG
            count = math.ceil((limit - start) / (REACH * gamma) * (1 - 1e-9))
            end = limit if count == 1 else start + (limit - start) / count
            if end - start < SAME_TIME * max(end, brief) / 16:
                break
            fit = self._fitter.fit(start, end, _LOAD_SAFETY * tolerance)
            found = None if fit else self._fitter.find_break(start, end)
            if found is not None and SAME_TIME * end < found - start and found < end:
                limit = found
                continue
            if fit is None and end - start < brief:
                # Nothing relaxes meanwhile, so only the ends matter. This passes a cusp, as in √t.
                fit = self._fitter.chord(start, end)
            force = self._forced < _MOST_FORCED and self._negligible(gamma, start, stop)
            if fit and (converged := self._converged(now, end, gamma, fit, force)):
                self._lengthen(converged[1], gamma, (limit - start) / (REACH * gamma))
                return converged[0]
            # If so short a series fails, the cause is round-off.
            failures += bool(fit) and gamma * self._rate < 1e-3
            self._gamma, self._waited = gamma / _RUNG, 0
            # Wait longer before the next try if this one wasted solves.
            self._patience = min(2 * self._patience + 1, 16 if fit else 2)
        raise SolveError(
            f"The tolerance {tolerance:g} cannot be met at t = {start:g}. Either a load "
            "is unbounded there, or round-off is too large. Use a larger tolerance, or fixed steps."
        )

    def _lengthen(self, terms: int, gamma: float, steps_left: float) -> None:
        self._waited += 1
        easy = terms <= _MOST_TERMS // 2 + 1
        if gamma == self._gamma and steps_left > 1.5 and easy and self._waited > self._patience:
            self._gamma *= _RUNG
            self._patience //= 2 if self._waited <= 1 else 1
            self._waited = 0

    def _converged(
        self, now: Instant, end: float, gamma: float, fit: Fit, force: bool
    ) -> tuple[Instant, int] | None:
        """The state at `end` and the number of terms, unless the series converges too slowly."""
        norm, tolerance = self._norm, self.control.tolerance
        loads = fit.laguerre((end - now.time) / gamma)
        series, errors = Series(self._steps, self._loads, now, end, gamma, loads), []
        before = norm.peaks(now.peaks, norm.sizes([now.unknowns.arms], [])[0])
        while len(series) < _MOST_TERMS:
            arms, strain = series.extend()
            if len(series) <= len(loads):
                continue
            changes = [] if norm.prestress is None else [series.arms - norm.prestress]
            sizes = norm.sizes([arms, series.arms, *changes], [strain, series.strain])
            peaks, change = norm.peaks(before, sizes[1]), sizes[2] if changes else None
            scales = norm.scales(peaks, sizes[1], sizes[-1], change, tolerance)
            errors.append((sizes[[0, -2]] / scales).max())
            if errors[-1] <= _SAFETY * tolerance:
                self._forced = 0
                return series.result(fit.final, peaks), len(series)
            if len(errors) > 3:
                ratio = min(errors[-1] / errors[-3], 1)
                best_hope = errors[-1] * ratio ** ((_MOST_TERMS - len(series)) / 2)
                if best_hope > 4 * _SAFETY * tolerance:
                    break
        if not (force and errors):
            return None
        self._forced += 1
        return self._balanced(now, series.result(fit.final, before)), _MOST_TERMS

    def _balanced(self, before: Instant, after: Instant) -> Instant:
        """The series is wrong within such a step, so what it dissipates is found from its ends."""
        if not self._steps.energy:
            return after
        missing = [
            own.sums["work"]
            - own.sums["dissipated"]
            - self._steps.body.stored(own.unknowns.arms, own.unknowns.displacement.local)
            for own in (before, after)
        ]
        return after.changed({"dissipated": missing[1] - missing[0]})
