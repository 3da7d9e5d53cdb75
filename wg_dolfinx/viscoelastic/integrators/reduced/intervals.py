"""The history of the loads, cut into pieces on which they are polynomials."""

from __future__ import annotations

import math

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.fit import Fit, LoadFitter
from wg_dolfinx.viscoelastic.step.state import Control, Instant

# The velocity takes the slope of the loads' fit, which is less accurate than its value.
_LOAD_SAFETY = 1 / 64
# After a jump, steps start no shorter than this fraction of the way to the next stop or break.
FIRST_STEP = 1 / 64


class Intervals:
    """Finds the next piece. Every method is collective.

    Args:
        loads: The load case.
        control: The tolerance, and the longest piece.
    """

    def __init__(self, loads: LoadCase, control: Control) -> None:
        self._loading, self._rate, self._control = loads.loading, loads.body.fastest_rate, control
        self._fitter, self._looks = LoadFitter(loads.loading), 0
        self._length, self._surveyed, self._break = math.inf, math.nan, -math.inf

    def plan(self, stops: int) -> None:
        """Share out about 1,000 looks at the loads among so many stops."""
        self._looks, self._surveyed = max(8, 1024 // stops), math.nan

    def next(self, now: Instant, stop: float, limit: float) -> tuple[float, Fit]:
        """The end of the piece that starts now, and the loads over it.

        Args:
            now: A settled state.
            stop: The next time that is asked for.
            limit: The latest end: the stop, or a known break before it.

        Raises:
            SolveError: If no polynomial fits, however short the piece.
        """
        start, tolerance, fitter = now.time, self._control.tolerance, self._fitter
        if stop != self._surveyed:
            fitter.survey(start, stop, self._looks)
            self._surveyed = stop
        if now.jumped and self._rate:
            # Accuracy does not need these steps. They let `on_step` see the relaxation.
            self._length = max(1 / self._rate, FIRST_STEP * (limit - start))
        if start * (1 + SAME_TIME) < self._break < limit * (1 - SAME_TIME):
            limit = self._break
        brief = 0.01 * tolerance / max(self._rate, 1 / limit)
        while True:
            longest = min(self._length, self._control.max_step)
            count = math.ceil((limit - start) / longest * (1 - 1e-9))
            end = limit if count <= 1 else start + (limit - start) / count
            if end - start < SAME_TIME * max(end, brief) / 16:
                raise SolveError(f"No polynomial fits the loads at t = {start:g}.")
            fit = fitter.fit(start, end, _LOAD_SAFETY * tolerance)
            found = None if fit else fitter.find_break(start, end)
            if found is not None and SAME_TIME * end < found - start and found < end:
                limit = self._break = found
                continue
            if fit is None and end - start < brief:
                # Nothing relaxes meanwhile, so only the ends matter. This passes a cusp, as in √t.
                fit = fitter.chord(start, end)
            if fit:
                self._length = max(self._length, 2 * (end - start))
                first = self._loading.sample(start, +1) if now.sample is None else now.sample
                return end, Fit(_through(fit.coefficients, first, fit.final), fit.final)
            self._length = (end - start) / 3


def _through(coefficients: Floats, first: Floats, last: Floats) -> Floats:
    """A Chebyshev series, with a line added so that it has these values at its ends."""
    series = np.pad(coefficients, ((0, int(len(coefficients) < 2)), (0, 0)))
    series[0] = (last + first) / 2 - series[2::2].sum(axis=0)
    series[1] = (last - first) / 2 - series[3::2].sum(axis=0)
    return series
