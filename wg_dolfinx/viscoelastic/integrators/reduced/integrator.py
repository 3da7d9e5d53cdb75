"""The integrator that takes the reduced response where that is cheaper than the stepper.

The *stepper* is `Adaptive`, which solves the whole body several times for each step. The *reduced
response* is a `Trajectory`: a history in a small space of states, which takes solves only to build
that space. The space serves a certain span of time, and sums of certain loads, its `Inputs`. Beyond
either, a new trajectory starts from the state that has been reached.

A march calls `plan` with its *stops*, the times at which results are wanted, and then `step` until
it has reached each. Each step is reduced if all of these hold, or else left to the stepper:

1. The body and its loads allow a space, and none has failed.
2. A trajectory is under way that lasts long enough and can make the step's loads, or else a new
   one would take fewer solves than the stepper.
3. The step is not too brief for a trajectory of that length.

If the first holds, a step whose length is only round-off just moves the time, with no solve.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wg_dolfinx.errors import InputError, SolveError
from wg_dolfinx.viscoelastic.integrators.adaptive import Adaptive
from wg_dolfinx.viscoelastic.integrators.reduced.costs import Costs, Span
from wg_dolfinx.viscoelastic.integrators.reduced.inputs import Inputs, separable, spanning_samples
from wg_dolfinx.viscoelastic.integrators.reduced.intervals import Intervals
from wg_dolfinx.viscoelastic.integrators.reduced.space import MOST_STATES
from wg_dolfinx.viscoelastic.integrators.reduced.states import bytes_each
from wg_dolfinx.viscoelastic.integrators.reduced.trajectory import Trajectory
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.fit import Fit
from wg_dolfinx.viscoelastic.ram import SPACE_BYTES
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Control, Instant
from wg_dolfinx.viscoelastic.step.steps import Steps
from wg_dolfinx.viscoelastic.terms.term import Feature

# The ratio of a trajectory's length to its shortest time scale, at the very most. Round-off spoils
# the timing of what is some 1e10 times faster than the trajectory (see `Modal`).
_WIDEST_RANGE = 1e9


class Reduced:
    """An integrator that meets a tolerance, for a linear body. Every method is collective.

    Before each step of the stepper, it weighs the solves that the stepper has taken and would still
    take against those of a reduced space. If a space fails, the stepper goes on from the last good
    state, and no space is tried again.

    Args:
        steps: The body with its factored matrices.
        loads: The load case.
        norm: What the tolerance is relative to.
        control: The tolerance and the longest step.
    """

    def __init__(self, steps: Steps, loads: LoadCase, norm: ErrorNorm, control: Control) -> None:
        self.control = control
        self._factored_body = steps
        self._loads = loads
        self._loading = loads.loading  # The loads as functions of time.
        self._norm = norm
        self._stepper = Adaptive(steps, loads, norm, control)
        self._stepper_solves = 0  # since the last trajectory began

        # A space needs loads that keep their shape, and change only by factors in time.
        self._may_reduce = separable(loads.loading) and steps.body.allows(Feature.REDUCED_RESPONSE)
        # The size of a space has a fixed limit, and its states must fit its budget of memory.
        self._most_states = int(min(MOST_STATES, SPACE_BYTES / bytes_each(steps.body)))
        self._costs = Costs(loads, control, self._most_states)  # It tells whether a space pays.
        self._intervals = Intervals(loads, norm, control)  # It chooses the steps and their fits.
        self._trajectory: Trajectory | None = None

        # A *sample* is the few numbers that fix all loads at one time. `_load_rows` has samples as
        # rows, and `_inputs` spans them for the next trajectory. `plan` sets both, `_widen_inputs`
        # extends both, and they are valid only while `_may_reduce` holds.
        self._load_rows = np.zeros(0)
        self._inputs: Inputs

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Take note of the times that a march still has to stop at."""
        self._stepper.plan(now, stops)
        if not self._may_reduce:
            return

        self._intervals.plan(num_stops=len(stops))
        self._costs.plan(now, stops)
        try:
            self._load_rows = spanning_samples(self._loading, now.time, stops[-1])
        except InputError:
            # A load cannot be evaluated at some time. The stepper goes as far as it can, and raises
            # the error there.
            self._may_reduce = False
            self._trajectory = None
        else:
            self._inputs = Inputs(self._loading, self._load_rows)

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later. It ends by the next *break*, where a load jumps or bends."""
        if self._may_reduce:
            try:
                after = self._reduced_step(now, stop)
                if after is not None:
                    return after
            except SolveError:
                # The stepper goes on. If the fault is the body's, it will meet it and report it.
                self._may_reduce = False

        self._trajectory = None  # The stepper is about to leave it behind.
        solves_before = self._factored_body.effort.solves
        after = self._stepper.step(now, stop)
        self._stepper_solves += self._factored_body.effort.solves - solves_before
        return after

    def _reduced_step(self, now: Instant, stop: float) -> Instant | None:
        """A step of the reduced response, or `None` to leave this step to the stepper."""
        limit = self._loading.breaks.next_stop(now.time, stop)  # The next break, or else the stop.
        # A trajectory serves only if it stands at the present time, and lasts until the limit.
        if self._trajectory and not self._trajectory.can_go(now.time, limit):
            self._trajectory = None

        # If only round-off is left to go, the state just takes the stop's time, and gains no
        # energy. It is not *settled*: the response to any jump of the loads there is yet to come.
        # The limit is the stop here, since `next_stop` skips breaks within round-off of now.
        if limit - now.time <= SAME_TIME * limit:
            if self._trajectory:
                self._trajectory.time = stop
            return now.changed(energies={}, time=stop, settled=False)

        # Fitting the loads takes time, so first see whether any space would pay.
        if self._trajectory is None and self._paying_span(now) is None:
            return None

        # A step is as long as one polynomial in time, the *fit*, matches the loads' samples.
        end, fit = self._intervals.next(now, stop, limit)
        self._widen_inputs(fit)
        self._renew_trajectory(now, end, fit)

        # `_new_trajectory` tests only a first step for being too brief. This tests the later ones.
        trajectory = self._trajectory
        if trajectory is None or self._is_too_brief(end - now.time, trajectory.duration):
            return None
        return trajectory.step(now, end, fit)

    def _renew_trajectory(self, now: Instant, end: float, fit: Fit) -> None:
        """Keep the trajectory if it can make a step's loads. Else start one, or leave `None`."""
        if self._trajectory and not self._trajectory.inputs.can_make(fit.coefficients):
            # A trajectory keeps the inputs that it began with, and this step needs others. Drop it
            # before the next is made, which needs its memory.
            self._trajectory = None
        if self._trajectory is None:
            self._trajectory = self._new_trajectory(now, first_end=end)

    def _widen_inputs(self, fit: Fit) -> None:
        """Find the inputs again if a fit shows loads that the samples had missed."""
        # Each row of coefficients is laid out like a sample. `can_make` tells whether all the rows
        # are sums of the inputs.
        if not self._inputs.can_make(fit.coefficients):
            self._load_rows = np.vstack([self._load_rows, fit.coefficients])
            self._inputs = Inputs(self._loading, self._load_rows)

    def _new_trajectory(self, now: Instant, first_end: float) -> Trajectory | None:
        """A trajectory from now, if one pays and can take a first step to `first_end`."""
        span = self._paying_span(now)
        if span is None or self._is_too_brief(first_end - now.time, span.end - now.time):
            return None

        trajectory = Trajectory(
            self._factored_body,
            self._loads,
            self._norm,
            self.control.tolerance,
            origin=now,
            inputs=self._inputs,
            end=span.end,
            most_states=self._most_states,
        )
        trajectory.reach(span.shortest_step)  # This prepares its space for steps so short.
        self._stepper_solves = 0
        return trajectory

    def _paying_span(self, now: Instant) -> Span | None:
        """The span of time for a space that starts now, or `None` if the stepper is cheaper."""
        # A space follows the relaxation of its *seeds*: the response to each input, and any stress
        # that the body has already. The norm keeps the stress at time 0, or `None` if that is zero.
        may_be_stressed = now.time > 0 or self._norm.prestress is not None
        num_seeds = len(self._inputs) + (1 if may_be_stressed else 0)
        # The solves that are spent count against the stepper, so that one that proves dearer than
        # its estimate is given up.
        return self._costs.paying_span(now, num_seeds, spent=self._stepper_solves)

    def _is_too_brief(self, dt: float, duration: float) -> bool:
        """Whether a step, as at a cusp of a load, is too short for a space that lasts so long."""
        # However short the step, nothing in the body is faster than its fastest relaxation.
        rate_to_resolve = min(self._factored_body.body.fastest_rate, 1 / dt)
        return rate_to_resolve * duration > _WIDEST_RANGE
