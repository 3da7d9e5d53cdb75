"""How far the loads are smooth, so that no step passes over a pulse or a break in them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.fit import LoadFitter
from wg_dolfinx.viscoelastic.step.state import Control

# Over a brief time, a load changes by at most this fraction of the tolerance.
_BRIEF = 0.02
# Over a step, the logarithm of the shift rises by at most this anywhere.
_FREEZING = 2.0


class Windows:
    """A *window* is a span over which one polynomial matches the loads. Methods are collective."""

    def __init__(self, loads: LoadCase, control: Control) -> None:
        self._ambient, self._loading, self._control = loads.body.ambient, loads.loading, control
        self._fitter = LoadFitter(loads.loading)
        self._looks, self._surveyed = 8, math.nan
        self._start, self._end, self._longest, self._width = 0.0, 0.0, math.inf, math.inf

    def plan(self, stops: Sequence[float]) -> None:
        """Share out about 1,000 looks at the loads among the stops."""
        self._looks, self._surveyed, self._end = max(8, 1024 // len(stops)), math.nan, 0.0
        if self._control.max_step == math.inf:
            self._fitter.warn_if_blind()

    def after(self, start: float, stop: float) -> tuple[float, float]:
        """The end of the window that a step from `start` lies in, and the longest such step."""
        if stop != self._surveyed:
            self._fitter.survey(start, stop, self._looks)
            self._surveyed = stop
        if not self._start <= start < self._end:
            self._start, (self._end, degree) = start, self._find(start, stop)
            # Creep is so steep in the stress and the shift that it is all near their peaks.
            self._longest = (self._end - start) / (degree + 6) if degree > 1 else math.inf
        return self._end, min(self._longest, self._control.max_step)

    def before_freezing(self, start: float, dt: float) -> float:
        """A step, shortened until no material slows down greatly in it.

        A step sees the rates at its end alone, and so would miss all that relaxes before a quench.
        """
        ambient, beside = self._ambient, self._loading.breaks.beside
        if not ambient.drifting:
            return dt
        before = ambient.shifts(beside(start, +1))
        while dt > _BRIEF * self._control.tolerance * (self._end - self._start):
            after = ambient.shifts(beside(start + dt, -1))
            most = max((after[part] / before[part]).max(initial=1) for part in ambient.drifting)
            rise = math.log(self._loading.comm.allreduce(most, MPI.MAX))
            if rise <= _FREEZING:
                break
            dt *= 0.8 * _FREEZING / rise
        return dt

    def _find(self, start: float, stop: float) -> tuple[float, int]:
        fitter, tolerance = self._fitter, self._control.tolerance
        limit = self._loading.breaks.next_stop(start, stop)
        brief = _BRIEF * tolerance * limit
        end = limit if limit - start < 2 * self._width else start + self._width
        while end - start > SAME_TIME * max(end, brief) / 16:
            fit = fitter.fit(start, end, tolerance / 8)
            found = None if fit else fitter.find_break(start, end)
            if found is not None and SAME_TIME * end < found - start and found < end:
                end = limit = found
                continue
            if fit := fit or (fitter.chord(start, end) if end - start < brief else None):
                self._width = math.inf if end == limit else 3 * (end - start)
                return end, len(fit.coefficients) - 1
            end = start + (end - start) / 3
        raise SolveError(f"No step can follow the loads at t = {start:g}. Is one unbounded there?")

    def brief(self, start: float, stop: float) -> float:
        """A time from `start` so short that an error of its own size is within the tolerance.

        The flow only dissipates. So what a step of this size gets wrong, in a transient that is
        faster still, has faded by `stop`, or by the time that the loads have changed.
        """
        loading, share = self._loading, _BRIEF * self._control.tolerance
        span = loading.breaks.next_stop(start, stop) - start
        first = loading.sample(start, +1)
        later = loading.samples(start + span * np.array([0.013, 0.29, 0.61, 0.97]))
        sizes = loading.magnitudes(np.vstack([first, later])).max(axis=0)
        # It is cut into steps. One that ended at the same time as a jump would undo the jump.
        least = 16 * SAME_TIME * start
        brief = min(share * span, self._end - start)
        for _ in range(100):
            change = loading.magnitudes(loading.sample(start + brief) - first)
            if brief < least or (change <= 10 * share * sizes).all():
                break
            brief /= 4
        return max(brief, least)
