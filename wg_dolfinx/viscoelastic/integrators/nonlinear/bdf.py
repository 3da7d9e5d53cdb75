"""Error control with backward differentiation formulas (BDF) of variable step and order.

A BDF step is one backward Euler step, shortened, from a combination of the last few states. Its
error shows in the difference from the polynomial through those states. Unlike diagonally implicit
Runge-Kutta methods, it keeps its order where the stress follows the rate of strain, as it does in
fast creep. See Hairer and Wanner, Solving Ordinary Differential Equations II, chapters V and VII.

At the start, and after a jump of the loads, there is no past to use, and the formulas *start
afresh* at order 1. The creep may then be faster than any step can follow. If so, a *skip* passes
over it: a few unchecked backward Euler steps, over a time too *brief* to matter by the next *stop*
(a time at which a result is wanted).

A step sees the loads only at its end. To miss no pulse, it stays within a *window*: a span
of time over which the loads are smooth.

Errors are the same on all ranks, so all ranks choose the same steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from wg_dolfinx.errors import OutOfMemoryError, SolveError, warn
from wg_dolfinx.viscoelastic.integrators.load_scout import end_of_first_step
from wg_dolfinx.viscoelastic.integrators.nonlinear import next_try
from wg_dolfinx.viscoelastic.integrators.nonlinear.energy import energies
from wg_dolfinx.viscoelastic.integrators.nonlinear.history import (
    backward_formula,
    combined,
    extrapolation,
    weighted_sum,
)
from wg_dolfinx.viscoelastic.integrators.nonlinear.step_error import StepError
from wg_dolfinx.viscoelastic.integrators.nonlinear.windows import Windows
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.nonlinear.newton import ImplicitStep
from wg_dolfinx.viscoelastic.step.nonlinear.workspace import Workspace
from wg_dolfinx.viscoelastic.step.state import Control, Instant
from wg_dolfinx.viscoelastic.step.steps import Steps

# A first step is at most this fraction of its window: a falling load creeps most at its start.
_FIRST_STEP_SHARE = 1 / 32
# A step must span at least so many floating-point numbers, or round-off would falsify its size.
_SHORTEST_IN_ULPS = 16

# A step whose iteration fails is divided by this.
_CUT_IF_DIVERGED = 5
# So many failures of one step show that the past misleads, as it does at a kink.
_FAILURES_TO_START_AFRESH = 3
# So many end the run.
_MOST_FAILURES = 40

# The share of a step's allowed error that is left to Newton's method.
_NEWTON_SHARE = 0.07
# Newton's method is asked for no smaller relative error than this, because of round-off.
_LEAST_NEWTON_ERROR = 1e-13
# After so many iterations, the step is tried again with a smaller size.
_MOST_ITERATIONS = 12
# A skip passes over fast creep, so its iteration starts far from the solution and gets more.
_MOST_ITERATIONS_IN_SKIP = 60

# The number of backward Euler steps in a skip.
_STEPS_IN_SKIP = 4
# A first step is taken as a skip if it is no longer than the brief time, with this margin.
_NEARLY_BRIEF = 1.01


class BDF:
    """An integrator that chooses each step, and its order, to meet a tolerance. It is collective.

    Call `plan` before a march through some stops, and then `step` until each stop is reached.

    A step ends just before any jump of the loads at its end time. So its result is not `settled`:
    the caller still has to add the elastic response to that jump.

    Args:
        steps: The body with its solver.
        loads: The load case.
        norm: What the tolerance is relative to.
        control: The tolerance and the longest step.
    """

    def __init__(self, steps: Steps, loads: LoadCase, norm: ErrorNorm, control: Control) -> None:
        self.control = control
        self._body_steps = steps
        self._loads = loads
        self._norm = norm
        self._workspace = steps.shared(Workspace)  # One for all the body's nonlinear steps.
        self._windows = Windows(loads, norm, control)
        self._error = StepError(self._workspace, norm, control.tolerance, loads.loading.breaks.tick)

        # The latest comes first. It has a single state only after a fresh start or a skip, and the
        # step from there is a *first step*.
        self._past: list[Instant] = []
        # The power that each state dissipates. An entry goes when its state is dropped.
        self._powers: WeakKeyDictionary[Instant, float] = WeakKeyDictionary()
        self._may_skip = True  # From a fresh start until a skip or a step succeeds.
        self._next_order = 1
        self._next_dt = math.inf

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Take note of the times that a march still has to stop at."""
        self._windows.plan(len(stops))

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later. A step that fails is cut, and tried again.

        An attempt has one of four outcomes:

        - It is the first after a fresh start, and no longer than the brief time. It is a skip,
          which needs no check. Only one skip is allowed for each fresh start.
        - Its error is small enough, and it is accepted.
        - Its error is too large. `_checked_step` has then set a shorter `_next_dt`, and the order.
        - Newton's method fails, and `_next_dt` is cut by a fixed factor.
        """
        if stop - now.time <= SAME_TIME * stop:
            # Only round-off is left to go, so the time moves on and no energy is added.
            return now.changed(energies={}, time=stop, settled=False)

        # Unless `now` is the result of the last step, the loads have jumped or the run is new.
        if not self._past or self._past[0].unknowns is not now.unknowns:
            self._start_afresh(now)

        window = self._windows.enter(now, stop)
        span = window.end - now.time
        brief = 0.0  # The length of a skip. 0 means not yet found, as finding it samples loads.
        cause = ""  # Why the last attempt failed.
        for attempt in range(1, _MOST_FAILURES + 1):
            dt = min(self._next_dt, window.longest_step, span)
            # A material whose creep slows down quickly, as in a quench, shortens the step too.
            dt = self._windows.before_freezing(now.time, dt)

            # A fresh start tries ever shorter steps, until they are so brief that it skips.
            if self._may_skip:
                if brief == 0:
                    brief = self._windows.brief_time(now.time, stop)
                dt = max(min(dt, _FIRST_STEP_SHARE * span), brief)

            # The rest of the window is divided into equal steps, and this is the first of them.
            end = end_of_first_step(now.time, window.end, longest=dt)
            if end - now.time < _SHORTEST_IN_ULPS * math.ulp(end):
                break  # No shorter step is possible, so the run fails.

            try:
                if self._may_skip and end - now.time <= _NEARLY_BRIEF * brief:
                    return self._skip(now, end, stop)
                after = self._checked_step(end)
                if after is not None:
                    return after
                cause = "Its error is too large."
            except OutOfMemoryError:
                raise  # A shorter step would not help.
            except SolveError as error:
                cause = str(error)
                self._next_dt = (end - now.time) / _CUT_IF_DIVERGED
                brief = min(brief, self._next_dt)  # A skip that has failed must get shorter too.

            if attempt == _FAILURES_TO_START_AFRESH and len(self._past) > 1:
                self._start_afresh(now)

        when = self._loads.body.timeline.text(now.time)
        raise SolveError(
            f"The run cannot go on from t = {when}, even with a step of {dt:.2g}. {cause} "
            "The body may be running away under its loads. Check them and the materials, or use "
            "a larger tolerance."
        )

    def _start_afresh(self, now: Instant) -> None:
        self._past = [now]
        self._next_order = 1
        self._may_skip = True

    def _checked_step(self, end: float) -> Instant | None:
        """The state at `end`, or `None` if its error is too large.

        Either way it sets `_next_order` and `_next_dt`. Only success changes `_past`.
        """
        past = self._past
        order = self._next_order
        is_first = len(past) == 1
        if is_first:
            # The error of a first step shows only in a second one, so it is taken in two halves.
            halfway = self._solve(past, order=1, end=(past[0].time + end) / 2)
            past = [halfway, *past]
        after = self._solve(past, order, end)
        dt = end - past[0].time  # For a first step, this is its second half.

        # This maps the order, and those beside it, to their error divided by the allowed one.
        errors = self._error.by_order(past, after, next_try.orders_to_compare(order, len(past)))
        if errors[order] <= 1:
            # The error of order k needs k + 1 past states, so that many are kept for the highest.
            self._past = [after, *past[: next_try.HIGHEST_ORDER]]
            self._may_skip = False
            self._next_order, self._next_dt = next_try.after_success(dt, errors)
            return after

        self._next_order, self._next_dt = next_try.after_failure(dt, errors, order, is_first)
        return None

    def _skip(self, now: Instant, end: float, stop: float) -> Instant:
        """Go to `end` by steps that are too brief to need a check. Only the last state is kept."""
        after = now
        for time in np.linspace(now.time, end, _STEPS_IN_SKIP + 1)[1:]:
            after = self._solve([after], order=1, end=float(time), in_skip=True)

        self._past = [after]
        self._next_dt = end - now.time
        self._may_skip = False
        self._warn_if_coarse(now, after, stop)
        return after

    def _warn_if_coarse(self, before: Instant, after: Instant, stop: float) -> None:
        """Warn if a skip was too long for the tolerance, as it can be late in a run.

        The brief time cannot be shorter than the digits of the time allow. With h the length of one
        of the skip's steps, and both ways counted from the skip's start, the skip is too long by

            max(h / way to the stop, (h / way to the next break)² / 4).

        The first is for the creep that follows a jump, and the second for a brief load, which
        backward Euler misjudges. It warns if that share exceeds the tolerance, and in any group

            share × |change of stress| > tolerance × |stress|.
        """
        tolerance = self.control.tolerance
        start = before.time
        h = (after.time - start) / _STEPS_IN_SKIP
        next_break = self._loads.loading.breaks.next_stop(start, stop)
        of_creep = h / (stop - start)
        of_load = (h / (next_break - start)) ** 2 / 4
        share = max(of_creep, of_load)
        if share <= tolerance:
            return

        stresses = before.unknowns.arms  # Those in the materials' Maxwell arms.
        # Each size is an array, with an entry for each group of like cells.
        sizes = self._norm.measure(
            stresses={"change": after.unknowns.arms - stresses, "stress": stresses}, strains={}
        )
        allowed = np.maximum(tolerance * sizes["stress"], self._norm.round_off(sizes["stress"]))
        if (share * sizes["change"] <= allowed).all():
            return

        if of_load > of_creep:
            what = f"loads change after {next_break - start:.2g}. Make them last longer"
        else:
            what = "creep follows it so fast. Ask for a later result"
        when = self._loads.body.timeline.text(start)
        warn(
            self._body_steps.body.comm,
            f"The result {stop - start:.2g} after t = {when} may miss the tolerance, as so late "
            f"a time has too few digits when the {what}, or start the run nearer to that time.",
        )

    def _solve(self, past: list[Instant], order: int, end: float, in_skip: bool = False) -> Instant:
        """The state at `end`, by the formula of one order. The latest past state comes first."""
        last = past[0]
        used = past[:order]

        # The formula is a backward Euler step of size `formula.dt`, from a sum of the past states.
        formula = backward_formula(used, end)
        start = combined(formula.weights, used)
        may_jump = self._windows.ends_at(end)  # A window may end at a break that was not known.
        euler = ImplicitStep(self._workspace, self._loads, start, formula.dt, end, may_jump)
        self._iterate(euler, past, order, end, in_skip)

        # In a skip, `result` adds the energies, and counts what backward Euler damps as dissipated
        # by the skipped creep. With `None` it adds no energies, and they are added below.
        after, power_on_rank = euler.result(last, book_damping_as="dissipated" if in_skip else None)
        power = max(self._body_steps.body.comm.allreduce(power_on_rank), 0.0)
        if self._body_steps.energy and not in_skip:  # `energy` tells whether energies are kept.
            # The power of a state that was not solved here is taken to be the new one's.
            past_powers = [self._powers.get(state, power) for state in used]
            # The step's work and dissipation, from the polynomial through its states.
            gained = energies(self._loads, [after, *used], [power, *past_powers])
            after = after.changed(energies=gained)  # This adds them to the state's sums.

        after = self._with_peaks(last, after)
        self._powers[after] = power
        return after

    def _with_peaks(self, last: Instant, after: Instant) -> Instant:
        """`after`, unsettled, and with the largest stress so far. Errors are relative to that."""
        sizes = self._norm.measure(
            stresses={"before": last.unknowns.arms, "after": after.unknowns.arms}, strains={}
        )
        peaks = self._norm.raised_peaks(last.peaks, np.maximum(sizes["before"], sizes["after"]))
        return replace(after, peaks=peaks, settled=False)

    def _iterate(
        self, euler: ImplicitStep, past: list[Instant], order: int, end: float, in_skip: bool
    ) -> None:
        """Run Newton's method, from the stress that the past states extrapolate to."""
        known = past[: order + 1]  # A polynomial of degree `order` takes one state more.
        guess = weighted_sum(extrapolation(known, end), [state.unknowns.arms for state in known])
        tolerance = max(_NEWTON_SHARE * self._error.allowed, _LEAST_NEWTON_ERROR)
        most_iterations = _MOST_ITERATIONS_IN_SKIP if in_skip else _MOST_ITERATIONS

        if self._norm.prestress is not None and len(past) > 1:
            # Newton's tolerance is relative to the strain, which includes the elastic strain of
            # the prestress (the stress at time 0). A large prestress could so hide a small load.
            # `scales` caps that strain, by group, at what the previous step's error was relative
            # to, which leaves the prestress out. A first step has no previous one, and so no cap.
            scales = self._error.scales(before=past[1], after=past[0])
            euler.solve(guess, tolerance, most_iterations, scales=scales.strain)
        else:
            euler.solve(guess, tolerance, most_iterations)
