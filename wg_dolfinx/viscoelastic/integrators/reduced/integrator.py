"""The integrator that takes the reduced response where that is cheaper than the stepper."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wg_dolfinx.errors import InputError, SolveError
from wg_dolfinx.viscoelastic.integrators.adaptive import Adaptive
from wg_dolfinx.viscoelastic.integrators.reduced.inputs import Inputs, separable
from wg_dolfinx.viscoelastic.integrators.reduced.intervals import FIRST_STEP, Intervals
from wg_dolfinx.viscoelastic.integrators.reduced.space import MOST_STATES, count_rungs
from wg_dolfinx.viscoelastic.integrators.reduced.states import bytes_each
from wg_dolfinx.viscoelastic.integrators.reduced.trajectory import Trajectory
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.ram import SPACE_BYTES
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Control, Instant
from wg_dolfinx.viscoelastic.step.steps import Steps
from wg_dolfinx.viscoelastic.terms.term import Feature

# The ratio of a trajectory's length to its shortest step, as planned and at the very most.
_RANGE, _WIDEST = 1e6, 1e9
# The reduced response is taken if the stepper would need this many times its solves.
_ADVANTAGE = 1.25
# Measured: each rung takes this many patterns, and one more for each digit of the tolerance.
_DEPTH = 2
# The loads are sampled at up to so many of their breaks, to find the inputs.
_MOST_SAMPLES = 2000


class Reduced:
    """A `Controlled` integrator for a linear body whose rates are constant in time.

    Before each step of the stepper, `Adaptive`, it weighs the solves that the stepper has taken and
    would still take against those of a reduced space. If a space fails, the stepper goes on from
    the last good state, for good.

    Args:
        steps: The body's solver.
        loads: The load case.
        norm: What the tolerance is relative to.
        control: The tolerance and the longest step.
    """

    def __init__(self, steps: Steps, loads: LoadCase, norm: ErrorNorm, control: Control) -> None:
        self._steps, self._norm, self.control, body = steps, norm, control, steps.body
        self._loads = loads
        self._stepper, self._loading = Adaptive(steps, loads, norm, control), loads.loading
        self._applies = separable(loads.loading) and body.allows(Feature.REDUCED_RESPONSE)
        self._most = int(min(MOST_STATES, SPACE_BYTES / bytes_each(body)))
        self._pieces = Intervals(loads, control)
        self._trajectory: Trajectory | None = None
        self._marks = self._costs = self._samples = np.zeros(0)
        self._since, self._spent = math.inf, 0

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Take note of the times that a march still has to stop at. Collective."""
        self._stepper.plan(now, stops)
        if not self._applies:
            return
        self._pieces.plan(len(stops))
        self._since, loading = min(self._since, now.time), self._loading
        breaks = loading.breaks.between(now.time, stops[-1])
        self._marks = np.union1d(breaks, stops)
        # Measured: the stepper starts again with short steps after each break.
        gaps = np.diff(self._marks, prepend=now.time)
        restarts = np.append(now.jumped, np.isin(self._marks[:-1], breaks))
        levels = np.log2(1 + gaps * self._steps.body.fastest_rate).clip(max=20)
        self._costs = 8 * np.ceil(gaps / self.control.max_step).clip(1) + 6 * levels * restarts
        some = breaks[:: 1 + len(breaks) // _MOST_SAMPLES]
        uneven = np.arange(1, 2 * min(loading.size, 100) + 16) * (math.sqrt(5) - 1) / 2 % 1
        times = [loading.breaks.beside(time, side) for time in some.tolist() for side in (-1, 1)]
        times += [loading.breaks.beside(now.time, +1), loading.breaks.beside(stops[-1], -1)]
        try:
            self._samples = loading.samples(
                np.append(times, now.time + uneven * (stops[-1] - now.time))
            )
        except InputError:  # The stepper goes as far as it can, and raises it there.
            self._applies, self._trajectory = False, None
            return
        self._inputs = Inputs(loading, self._samples)

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later. A step ends at the next break of the loads, or before."""
        if self._applies:
            try:
                if after := self._reduced_step(now, stop):
                    return after
            except SolveError:
                self._applies = False
        self._trajectory, solves = None, self._steps.effort.solves
        after = self._stepper.step(now, stop)
        self._spent += self._steps.effort.solves - solves
        return after

    def _reduced_step(self, now: Instant, stop: float) -> Instant | None:
        path, limit = self._trajectory, self._loading.breaks.next_stop(now.time, stop)
        if path and (path.time != now.time or path.end < limit * (1 - SAME_TIME)):
            path = self._trajectory = None
        if limit - now.time <= SAME_TIME * limit:
            if path:
                path.time = stop
            return now.changed({}, time=stop, settled=False)
        if path is None and self._window(now) is None:
            return None
        end, fit = self._pieces.next(now, stop, limit)
        if not self._inputs.span(fit.coefficients):
            self._samples = np.vstack([self._samples, fit.coefficients])
            self._inputs = Inputs(self._loading, self._samples)
        if path is None or not path.inputs.span(fit.coefficients):
            path = self._trajectory = None  # Its memory is needed.
            if (window := self._window(now)) is None or self._is_brief(
                now, end, window[1] - now.time
            ):
                return None
            tolerance, (shortest, last) = self.control.tolerance, window
            path = Trajectory(
                self._steps, self._loads, self._norm, tolerance, now, self._inputs, last, self._most
            )
            path.reach(shortest)
            self._trajectory, self._spent = path, 0
        if self._is_brief(now, end, path.end - path.origin.time):
            return None
        return path.step(now, end, fit)

    def _is_brief(self, now: Instant, end: float, length: float) -> bool:
        """Whether a step, as at a cusp of a load, is too short for a space that lasts so long."""
        rate = min(self._steps.body.fastest_rate, 1 / (end - now.time))
        return rate * length > _WIDEST

    def _window(self, now: Instant) -> tuple[float, float] | None:
        """The shortest step and the end of a trajectory from now, if one would pay."""
        rate, first = self._steps.body.fastest_rate, self._marks.searchsorted(now.time, "right")
        marks = self._marks[first:]
        gaps = np.diff(marks, prepend=now.time).clip(max=self.control.max_step)
        gaps[0] *= FIRST_STEP if now.jumped else 1
        shortest = np.minimum.accumulate(gaps).clip(min=1 / rate if rate else math.inf)
        count = max(int((marks - now.time <= _RANGE * shortest).sum()), 1)
        shortest, length = shortest[count - 1], marks[count - 1] - now.time
        if count == len(marks):  # A loop of short marches is likely to go on.
            length = max(length, min(8 * (now.time - self._since), _RANGE * shortest))
        seeds = len(self._inputs) + (now.time > 0 or self._norm.prestress is not None)
        depth = _DEPTH + math.log10(1 / self.control.tolerance)
        states = seeds * (1 + depth * count_rungs(length / 4, shortest, rate))
        stepper = self._spent + self._costs[first : first + count].sum()
        if states > self._most or stepper < _ADVANTAGE * 2 * states:
            return None
        return shortest, max(now.time + length, marks[count - 1])
