"""The one object that holds the present state, and replaces it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

from wg_dolfinx.viscoelastic.integrators.choice import for_fixed_steps, for_tolerance
from wg_dolfinx.viscoelastic.integrators.jumps import settled
from wg_dolfinx.viscoelastic.integrators.schedule import Grid
from wg_dolfinx.viscoelastic.integrators.stability import Stability
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.skipped import StepWatch, warn_if_missed
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Control, Controlled, Instant, Integrator
from wg_dolfinx.viscoelastic.step.steps import Steps

type Callback = Callable[[float], object] | None


class Evolution:
    """A body in time. Every method is collective.

    Args:
        start: The state at time 0.
        elastic_start: Whether backward Euler starts from the elastic response to a jump.
    """

    def __init__(self, steps: Steps, loads: LoadCase, start: Instant, elastic_start: bool) -> None:
        self._steps, self._loading, self._elastic_start = steps, loads.loading, elastic_start
        self._loads = loads
        self._now, self._prestress = start, start.unknowns.arms
        self._integrator: Controlled | None = None
        self._planned = False
        self._on_jump: Callback = None
        self._watch = StepWatch(self._loading)
        self._stability = Stability(steps)

    @property
    def now(self) -> Instant:
        """The present state. The loads may be about to jump."""
        return self._now

    def settle(self, always: bool = False) -> Instant:
        """The present state, after the response to any jump of the loads."""
        if not self._now.settled and (always or self._elastic_start):
            after = settled(self._steps, self._loads, self._now)
            if after.jumped:
                self._foresee(after.time)
            tell = self._on_jump if after.jumped and after.time > 0 else None
            self._now = self._now.changed({}, settled=True)
            try:
                if tell:
                    tell(after.time)
            finally:
                self._now = after
            if tell:
                tell(after.time)
        return self._now

    def _foresee(self, end: float) -> None:
        self._steps.body.check_duration(end)
        self._stability.check(end)

    def _step(self, integrator: Integrator, stop: float) -> None:
        """Take one step. A constant of a load that the user has changed does so over the step."""
        self.settle()
        self._loading.refresh()
        after = integrator.step(self._now, stop)
        self._steps.body.ambient.check(after.time)
        self._now = after

    def euler_step(self, dt: float) -> None:
        """Take one backward Euler step."""
        self._steps.body.check_materials()
        self._watch.look(self._now.time, dt)
        self._foresee(self._now.time + dt)
        self._step(
            for_fixed_steps(self._steps, self._loads, lambda _, end: (end, dt)), self._now.time + dt
        )

    def march(
        self, stops: list[float], how: Grid | Control | None, on_step: Callback, on_jump: Callback
    ) -> Iterator[float]:
        """Go to each stop and yield it, as `ViscoelasticProblem.march` describes."""
        self._planned = False
        if not isinstance(how, Control):
            warn_if_missed(self._loading, [self._now.time, *stops], how.dt if how else None)
        self._foresee(max(stops, default=0))
        for i, stop in enumerate(stops):
            self._steps.body.check_materials()
            self._on_jump = on_jump
            try:
                if isinstance(how, Control):
                    steps = self._controlled(stops, i, how)
                else:
                    steps = self._fixed(stop, how)
                for _ in steps:
                    if on_step:
                        on_step(self._now.time)
                if on_jump:
                    self.settle()
            finally:
                self._on_jump = None
            yield stop

    def _fixed(self, stop: float, grid: Grid | None) -> Iterator[None]:
        euler = for_fixed_steps(
            self._steps, self._loads, grid.next_step if grid else lambda a, b: (b, b - a)
        )
        jumps = self._loading.breaks.jumps_between(self._now.time, stop) if grid else []
        for end in [*jumps, stop]:
            while end - self._now.time > SAME_TIME * end:
                self._step(euler, end)
                yield

    def _controlled(self, stops: list[float], i: int, control: Control) -> Iterator[None]:
        while self._now.time < stops[i]:
            # To a tolerance, a changed constant is a jump.
            if self._loading.refresh() or self._now.sample is None:
                self.restore(self._now.changed({}, sample=None, settled=False))
            if self._integrator is None or self._integrator.control != control:
                self._integrator, self._planned = (
                    for_tolerance(self._steps, self._loads, self._norm, control),
                    False,
                )
            integrator, now = self._integrator, self.settle(always=True)
            if not self._planned:
                integrator.plan(now, stops[i:])
                self._planned = True
            self._step(integrator, stops[i])
            yield

    @cached_property
    def _norm(self) -> ErrorNorm:
        return ErrorNorm(self._steps.body, self._prestress)

    def restore(self, instant: Instant) -> None:
        """Replace the present state."""
        self._now, self._integrator = instant, None
