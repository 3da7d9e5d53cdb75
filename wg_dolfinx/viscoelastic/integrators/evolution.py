"""The one object that holds the present state of a body, and replaces it as time goes on.

A state, an `Instant`, is never changed: an integrator makes the next one from it. If the loads jump
at a step's end, the state is that just before the jump. To *settle* it is to add the elastic
response to the jump. A *march* goes through *stops*, the times at which the user wants results.

Time moves on by `march`, or by single calls of `euler_step`. Between them, `settle` gives the state
to read results from, and `restore` puts another state in its place.

The user may change a constant in a load between steps, and `Loading.refresh` takes that up:

- A fixed step settles first and refreshes afterwards, so the change is spread over the step.
- A step with a tolerance refreshes first and settles afterwards, so the change is a jump.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

from wg_dolfinx.viscoelastic.integrators.choice import for_fixed_steps, for_tolerance
from wg_dolfinx.viscoelastic.integrators.jumps import settled as after_settling
from wg_dolfinx.viscoelastic.integrators.schedule import Grid, PlannedStep, straight_to_stop
from wg_dolfinx.viscoelastic.integrators.stability import Stability
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.skipped import StepWatch, warn_if_missed
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Control, Controlled, Instant, Integrator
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
    """

    def __init__(self, steps: Steps, loads: LoadCase, start: Instant, elastic_start: bool) -> None:
        self._steps = steps
        self._body = steps.body
        self._loads = loads
        self._loading = loads.loading  # The loads as functions of time.
        self._elastic_start = elastic_start
        self._prestress = start.unknowns.arms  # The stress at time 0, which `_norm` needs.
        self._now = start

        # The integrator for a tolerance learns as it goes, so it is kept from march to march.
        self._kept_integrator: Controlled | None = None
        # Whether it has planned for the stops. Each new march and each new integrator clears this.
        self._knows_stops = False

        # `settle` calls it. It is set only while a march is on its way to a stop.
        self._on_jump: Callback = None
        self._step_watch = StepWatch(self._loading)
        self._stability = Stability(steps)

    @property
    def now(self) -> Instant:
        """The present state. The loads may be about to jump."""
        return self._now

    def restore(self, instant: Instant) -> None:
        """Replace the present state, and forget what the integrator has learnt."""
        self._now = instant
        self._kept_integrator = None

    def settle(self, always: bool = False) -> Instant:
        """The present state, after the response to any jump of the loads.

        The result becomes the present state. During a march, a jump also calls `on_jump`.

        Args:
            always: Whether to add that response even if `elastic_start` is off.
        """
        if self._now.settled or not (always or self._elastic_start):
            return self._now

        # This compares the state's `sample`, the values of the loads that it balances, with the
        # loads just after its time. The result is `settled`, and has `jumped` if they differ.
        after = after_settling(self._steps, self._loads, self._now)
        if after.jumped:
            self._warn_of_duration(after.time)

        # The loads that start at time 0 are a jump too, but `on_jump` is not told of that one.
        if self._on_jump and after.jumped and after.time > 0:
            self._show_both_sides(after, self._on_jump)
        else:
            self._now = after
        return self._now

    def _show_both_sides(self, after: Instant, on_jump: Callable[[float], object]) -> None:
        """Go over a jump, and call the user's function before it and after it."""
        # Reading a result would settle the state. So for the first call, the state before the jump
        # is marked as settled already.
        self._now = _with_attributes(self._now, settled=True)
        try:
            on_jump(after.time)
        finally:
            self._now = after
        on_jump(after.time)

    def euler_step(self, dt: float) -> None:
        """Take one backward Euler step."""
        end = self._now.time + dt
        self._body.check_materials()  # It refuses a material whose data have been changed.
        self._step_watch.look(self._now.time, dt)  # It warns of steps that pass over a load.
        self._warn_of_duration(end)

        # The plan is a single step. Its size is `dt` itself, free of the round-off in `end`.
        euler = for_fixed_steps(self._steps, self._loads, lambda now, stop: PlannedStep(stop, dt))
        self._step(euler, end)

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
        """
        self._knows_stops = False
        if not isinstance(how, Control):
            # Fixed steps see the loads only at their ends, and may pass over a pulse.
            grid_step = how.dt if how else None
            warn_if_missed(self._loading, [self._now.time, *stops], dt=grid_step)
        self._warn_of_duration(max(stops, default=0))

        for index, stop in enumerate(stops):
            self._body.check_materials()
            # `step_ends` is a generator. It takes its steps only in the loop over it below.
            if isinstance(how, Control):
                step_ends = self._controlled_steps(stops, index, how)
            else:
                step_ends = self._fixed_steps(stop, how)

            # The callback is cleared before each `yield`, as the user may never resume the march.
            self._on_jump = on_jump
            try:
                for time in step_ends:
                    if on_step:
                        on_step(time)
                if on_jump:
                    self.settle()  # This reports a jump at the stop, while the callback is set.
            finally:
                self._on_jump = None
            yield stop

    def _fixed_steps(self, stop: float, grid: Grid | None) -> Iterator[float]:
        """Go to a stop by backward Euler, and yield the time after each step."""
        next_step = grid.next_step if grid else straight_to_stop
        euler = for_fixed_steps(self._steps, self._loads, next_step)
        # A step of the grid is split at each known jump. A single step to the stop is left whole.
        jumps = self._loading.breaks.jumps_between(self._now.time, stop) if grid else []
        for end in [*jumps, stop]:
            while end - self._now.time > SAME_TIME * end:  # More than round-off is left to go.
                self._step(euler, end)
                yield self._now.time

    def _controlled_steps(
        self, stops: list[float], index: int, control: Control
    ) -> Iterator[float]:
        """Go to `stops[index]` within a tolerance, and yield the time after each step."""
        stop = stops[index]
        while self._now.time < stop:
            self._refresh_as_jump()
            integrator = self._integrator_for(control)
            now = self.settle(always=True)  # These integrators take only settled states.
            if not self._knows_stops:
                integrator.plan(now, stops[index:])
                self._knows_stops = True

            self._step(integrator, stop)
            yield self._now.time

    def _refresh_as_jump(self) -> None:
        """Take up any changed constants, so that the next `settle` treats them as a jump."""
        loads_changed = self._loading.refresh()
        if loads_changed or self._now.sample is None:
            # It is unknown which loads the state balances. Without a sample, `settle` assumes
            # a jump unless the body is unloaded and at rest. The integrator starts afresh.
            self.restore(_with_attributes(self._now, sample=None, settled=False))

    def _integrator_for(self, control: Control) -> Controlled:
        """The kept integrator, or a new one if there is none with this control."""
        if self._kept_integrator is None or self._kept_integrator.control != control:
            self._kept_integrator = for_tolerance(self._steps, self._loads, self._norm, control)
            self._knows_stops = False
        return self._kept_integrator

    @cached_property
    def _norm(self) -> ErrorNorm:
        """The norm in which the integrators for a tolerance measure their errors."""
        return ErrorNorm(self._body, self._prestress)

    def _step(self, integrator: Integrator, stop: float) -> None:
        """Take one step towards a stop."""
        # In this order, a changed constant is spread over the step. With a tolerance, the caller
        # has refreshed and settled already, so these two calls find nothing to do.
        self.settle()
        self._loading.refresh()

        after = integrator.step(self._now, stop)
        self._body.ambient.check(after.time)  # It refuses a temperature out of range.
        self._now = after

    def _warn_of_duration(self, end: float) -> None:
        """Warn if the results cannot be trusted in a run that lasts until `end`."""
        self._loads.check_duration(end)  # Each term of the equations may object.
        self._stability.check(end)  # It warns if an unstable motion has time to grow large.


def _with_attributes(state: Instant, **attributes: object) -> Instant:
    """A copy of a state with some attributes replaced, and nothing added to its energies."""
    return state.changed(energies={}, **attributes)
