"""Error control: the choice of γ, of the step, and of the number of terms."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.loads.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time_fit import Fit, LoadFitter
from wg_dolfinx.viscoelastic.stepping.evolution import Evolution
from wg_dolfinx.viscoelastic.stepping.laguerre import REACH, Series

# γ moves by this factor, so that a few factorisations serve many steps.
_RUNG = 4.0
_MOST_TERMS = 14
# The terms left out add up to a few times the last one kept.
_SAFETY = 1 / 8
# The velocity takes the slope of the loads' fit, which is less accurate than its value.
_LOAD_SAFETY = 1 / 64
# A stress that has decayed below this fraction of its peak is no longer followed in relative terms.
_FLOOR = 1e-3
# Changes below this fraction of the stress are lost in round-off.
_NOISE = 1e-11


class Adaptive:
    """Advances an evolution with Laguerre series, each to a relative tolerance."""

    def __init__(self, evolution: Evolution) -> None:
        self._evolution, self._fitter = evolution, LoadFitter(evolution.loading)
        self._rate = evolution.fastest_rate()
        self._gamma = math.inf
        self._patience = self._waited = 0

    def steps_to(self, stop: float, tolerance: float, survey: int) -> Iterator[None]:
        """Take steps until `stop`. `survey` is how many times to look at the loads beforehand."""
        evolution = self._evolution
        surveyed = False
        while evolution.time < stop:
            if evolution.loading.refresh():
                evolution.applied, evolution.unsettled, surveyed = None, True, False
            if not surveyed:
                self._fitter.survey(evolution.time, stop, survey)
                surveyed = True
            evolution.settle()
            if self._gamma == math.inf or evolution.jumped_at == evolution.time:
                self._restart(stop)
            limit = evolution.loading.breaks.next_stop(evolution.time, stop)
            if limit - evolution.time <= SAME_TIME * limit:
                evolution.time, evolution.unsettled = stop, True
                return
            self._step_towards(limit, tolerance)
            yield

    def _restart(self, stop: float) -> None:
        """Start short enough for the fastest arm, which a jump excites."""
        if self._gamma == math.inf:
            self._gamma = (stop - self._evolution.time) / REACH
        while self._gamma * self._rate > 0.6:
            self._gamma /= _RUNG
        self._patience = 0

    def _step_towards(self, limit: float, tolerance: float) -> None:
        evolution, start = self._evolution, self._evolution.time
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
            series = fit and self._converged(end, gamma, fit, tolerance)
            if fit and series:
                series.accept(fit.final)
                self._lengthen(len(series), gamma, (limit - start) / (REACH * gamma))
                return
            # If so short a series fails, the cause is round-off.
            failures += bool(fit) and gamma * self._rate < 1e-3
            self._gamma, self._waited = gamma / _RUNG, 0
            # Wait longer before the next try if this one wasted solves.
            self._patience = min(2 * self._patience + 1, 16 if fit else 2)
        raise SolveError(
            f"The tolerance {tolerance:g} cannot be met at t = {evolution.time:g}. Either a load "
            "is unbounded there, or round-off is too large. Use a larger tolerance, or fixed steps."
        )

    def _lengthen(self, terms: int, gamma: float, steps_left: float) -> None:
        self._waited += 1
        easy = terms <= _MOST_TERMS // 2 + 1
        if gamma == self._gamma and steps_left > 1.5 and easy and self._waited > self._patience:
            self._gamma *= _RUNG
            self._patience //= 2 if self._waited <= 1 else 1
            self._waited = 0

    def _converged(self, end: float, gamma: float, fit: Fit, tolerance: float) -> Series | None:
        evolution = self._evolution
        comm, cells = evolution.model.comm, evolution.cells
        loads = fit.laguerre((end - evolution.time) / gamma)
        series, springs = Series(evolution, end, gamma, loads), 1 - cells.dashpots
        errors = []
        while len(series) < _MOST_TERMS:
            state, strain = series.extend()
            if len(series) <= len(loads):
                continue
            vectors = [cells.weights * z for z in (state, series.state, evolution.state)]
            vectors += [springs * e for e in (strain, series.strain)]
            if evolution.prestress is not None:
                vectors.append(cells.weights * (series.state - evolution.prestress))
            norms = np.sqrt(comm.allreduce(np.array([v @ v for v in vectors])))
            peak = max(evolution.peak, *norms[1:3])
            stress_scale = max(norms[1], _FLOOR * peak, 1e-6 * norms[4], 1e-300)
            if evolution.prestress is not None:
                # A small load on top of a large prestress is followed to its own size.
                stress_scale = min(stress_scale, max(*norms[4:], _NOISE * peak / tolerance))
            errors.append(max(norms[0] / stress_scale, norms[3] / max(norms[4], stress_scale)))
            if errors[-1] <= _SAFETY * tolerance:
                evolution.peak = peak
                return series
            if len(errors) > 3:
                ratio = min(errors[-1] / errors[-3], 1)
                best_hope = errors[-1] * ratio ** ((_MOST_TERMS - len(series)) / 2)
                if best_hope > 4 * _SAFETY * tolerance:
                    break
        return None
