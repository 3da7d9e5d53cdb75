"""How time moves on: by single steps, or by a march.

A state, an `Instant`, is never changed: an integrator makes the next one from it, and `Present`
holds the latest. If the loads jump at a step's end, the state is that just before the jump. To
*settle* it is to add the elastic response to the jump. A *march* goes through *stops*, the times at
which the user wants results.

Time moves on by `march`, or by single calls of `euler_step`. Between them, `settle` gives the state
to read results from, and `restore` puts another state in its place.

The user's code runs after each step and at each stop. It may change the loads, and even step or
restore. So a march looks afresh at the present before every step.

A *watcher* is shown the state that results would be read from, whenever the user's code is about to
run: before a callback, and on leaving a call, also by an error. It never sees the states in
between, so the inputs that it feeds stay fixed within a step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.integrators.choice import for_fixed_steps, for_tolerance
from wg_dolfinx.viscoelastic.integrators.present import Course, Present
from wg_dolfinx.viscoelastic.integrators.schedule import Grid, PlannedStep, straight_to_stop
from wg_dolfinx.viscoelastic.integrators.stability import Stability
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.skipped import StepWatch, warn_if_missed
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Control, Instant, Integrator
from wg_dolfinx.viscoelastic.step.steps import Steps

# A user's function, which is called with the present time.
type Callback = Callable[[float], object] | None


class Evolution:
    """A body in time, under one load case. Every method is collective.

    Args:
        steps: The body with its factored matrices.
        loads: The load case.
        start: The state at time 0.
        elastic_start: Whether a state is settled before a backward Euler step starts from it. If
            not, as in the paper's scheme, that step takes in the jump.
        initial_inputs: The user's constants and functions that `start` was made from, if any.

    Attributes:
        watcher: The function to show states to, if any. It may be shown one state many times.
    """

    def __init__(
        self,
        steps: Steps,
        loads: LoadCase,
        start: Instant,
        elastic_start: bool,
        initial_inputs: Snapshot | None = None,
    ) -> None:
        self._steps = steps
        self._body = steps.body
        self._loads = loads
        self._loading = loads.loading  # The loads as functions of time.
        self._prestress = start.unknowns.arms  # The stress at time 0, which `_norm` needs.
        self._present = Present(steps, loads, start, elastic_start, initial_inputs or Snapshot([]))

        self.watcher: Callable[[Instant], None] | None = None
        # It is set only while a march is on its way to a stop.
        self._on_jump: Callback = None
        self._step_watch = StepWatch(self._loading)
        self._stability = Stability(steps)

    @property
    def now(self) -> Instant:
        """The present state. The loads may be about to jump."""
        return self._present.now

    def settle(self) -> Instant:
        """The state to read results from. During a march, a jump also calls `on_jump`."""
        with self._watched():
            return self._present.for_results(self._report_side)

    def to_save(self) -> Instant:
        """The state of `settle`. It has a `sample` only if that is of the present loads."""
        now = self.settle()
        return now if self._present.balances_loads else now.changed(energies={}, sample=None)

    def restore(self, instant: Instant) -> None:
        """Replace the present state. If it has no `sample`, it belongs to other loads."""
        with self._watched():
            self._present.restore(instant)

    def _show(self, may_solve: bool = True) -> None:
        """Show the present to the watcher."""
        if self.watcher:
            self.watcher(self._present.preview(may_solve))

    @contextmanager
    def _watched(self) -> Iterator[None]:
        """Show the present to the watcher after a block, however that ends."""
        try:
            yield
            self._show()
        except BaseException:  # An interrupt too, and also one within the watcher.
            self._show(may_solve=False)
            raise

    def _pass_jump(self) -> None:
        """Settle the present state."""
        self._present.settle(self._report_side)

    def _report_side(self, side: Instant) -> None:
        """Tell the user of the state on one side of a jump."""
        if side.jumped:
            self._warn_of_duration(side.time)
        # The loads that start at time 0 are a jump too, but `on_jump` is not told of that one.
        if self._on_jump and side.time > 0:
            self._show()
            self._on_jump(side.time)

    def euler_step(self, dt: float) -> None:
        """Take one backward Euler step."""
        with self._watched():
            self._pass_jump()
            self._present.read()
            end = self.now.time + dt
            self._step_watch.look(self.now.time, dt)  # It warns of steps that pass over a load.
            self._warn_of_duration(end)
            # Its size is `dt` itself, free of the round-off in `end`.
            self._fixed_step(PlannedStep(end, dt))

    def march(
        self, stops: list[float], how: Grid | Control | None, on_step: Callback, on_jump: Callback
    ) -> Iterator[float]:
        """Go to each stop, and yield its time.

        Args:
            stops: Rising times.
            how: A `Grid` for equal steps, a `Control` for steps that meet a tolerance, or `None`
                for one step to each stop.
            on_step: It is called after each step.
            on_jump: It is called before and after each jump of the loads, except at time 0.

        Raises:
            InputError: If another call takes the body past a stop.
        """
        self._present.read()
        with self._watched():
            self._present.update_time_zero()
        if not isinstance(how, Control):
            # Fixed steps see the loads only at their ends, and may pass over a pulse.
            grid_step = how.dt if how else None
            warn_if_missed(self._loading, [self.now.time, *stops], dt=grid_step)
        checked_revision = self._loading.revision
        self._warn_of_duration(max(stops, default=0))

        for index, stop in enumerate(stops):
            # `step_ends` is a generator. It takes its steps only in `_go_to`.
            if isinstance(how, Control):
                step_ends = self._controlled_steps(stops, index, how)
            else:
                step_ends = self._fixed_steps(stop, how, checked_revision)
            with self._watched():
                self._go_to(stop, step_ends, on_step, on_jump)
            yield stop

    def _go_to(
        self, stop: float, step_ends: Iterator[float], on_step: Callback, on_jump: Callback
    ) -> None:
        """Take the steps to one stop, and call the user's functions on the way."""
        outer_on_jump = self._on_jump  # There is one if this march runs in another's `on_step`.
        try:
            self._on_jump = on_jump
            # If no step is left that could take in a change of the loads, it is a jump.
            if self._is_at(stop) and self._present.read_as_jump():
                self._pass_jump()
            for time in step_ends:
                self._show()  # A load's amplitude may be the user's code too.
                if on_step:
                    on_step(time)
            if on_jump:
                self._pass_jump()  # This reports a jump at the stop, while the callback is set.
        finally:
            self._on_jump = outer_on_jump

        if not self._is_at(stop):
            wanted, reached = map(self._body.timeline.text, (stop, self.now.time))
            raise InputError(
                f"The march was to stop at {wanted}, but another call has taken the problem to "
                f"{reached}. Begin a new march from there, or restore an earlier state."
            )

    def _fixed_steps(
        self, stop: float, grid: Grid | None, checked_revision: int
    ) -> Iterator[float]:
        """Go to a stop by backward Euler, and yield the time after each step.

        `checked_revision` is that of the loads for which the whole march was checked for pulses.
        """
        while self._is_short_of(stop):
            self._pass_jump()
            if not self._is_short_of(stop):  # The user's `on_jump` has taken steps.
                return
            self._present.read()

            start = self.now.time
            if grid:
                # A step of the grid is split at each known jump. A single step is left whole.
                jumps = self._loading.breaks.jumps_between(start, stop)
                step = grid.next_step(start, jumps[0] if jumps else stop)
            else:
                step = straight_to_stop(start, stop)
            if self._loading.revision != checked_revision:
                self._step_watch.look(start, step.dt)

            self._fixed_step(step)
            yield self.now.time

    def _is_at(self, stop: float) -> bool:
        """Whether it is the present time. Either of the two may be off by round-off."""
        return math.isclose(stop, self.now.time, rel_tol=2 * SAME_TIME)

    def _is_short_of(self, stop: float) -> bool:
        """Whether more than round-off is left to go."""
        return stop - self.now.time > SAME_TIME * stop

    def _fixed_step(self, step: PlannedStep) -> None:
        euler = for_fixed_steps(self._steps, self._loads, lambda now, stop: step)
        self._present.move_to(self._state_after(euler, step.end))

    def _controlled_steps(
        self, stops: list[float], index: int, control: Control
    ) -> Iterator[float]:
        """Go to `stops[index]` within a tolerance, and yield the time after each step."""
        stop = stops[index]
        while self.now.time < stop:
            self._present.read_as_jump()
            self._present.settle(self._report_side, always=True)  # These integrators need that.
            if self._on_jump:
                # The user's function may have changed the loads, or even taken steps.
                self._present.read_as_jump()
                if self._present.settle(always=True).time >= stop:
                    return

            course = self._course_for(stops, index, control)
            self._present.move_to(self._state_after(course.integrator, stop), course)
            yield self.now.time

    def _course_for(self, stops: list[float], index: int, control: Control) -> Course:
        """An integrator with a plan for `stops[index:]`: the one that has led here, if it suits."""
        kept = self._present.take_course()
        if kept and kept.integrator.control == control:
            if kept.stops is stops:
                return kept
            integrator = kept.integrator
        else:
            integrator = for_tolerance(self._steps, self._loads, self._norm, control)

        with self._steps.in_use():
            integrator.plan(self.now, stops[index:])
        return Course(integrator, stops)

    @cached_property
    def _norm(self) -> ErrorNorm:
        """The norm in which the integrators for a tolerance measure their errors."""
        return ErrorNorm(self._body, self._prestress)

    def _state_after(self, integrator: Integrator, stop: float) -> Instant:
        """The state one step after the present one, towards a stop."""
        with self._steps.in_use():
            after = integrator.step(self.now, stop)
        self._body.ambient.check(after.time)  # It refuses a temperature out of range.
        return after

    def _warn_of_duration(self, end: float) -> None:
        """Warn if the results cannot be trusted in a run that lasts until `end`."""
        self._loads.check_duration(end)  # Each term of the equations may object.
        with self._steps.in_use():
            self._stability.check(end)  # It warns if an unstable motion has time to grow large.
