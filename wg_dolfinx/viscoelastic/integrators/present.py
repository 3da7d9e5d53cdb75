"""The present state of a body, and the one rule for when the user's inputs are read.

An *input* is a constant or a function that the user may overwrite at any time. The rule is:

1. Those of the body, such as its materials and springs, and those of the initial fields are read
   once. After a change to the body, nothing more is solved.
2. Those of the loads are read before each step, and by each call that looks at the loads.
3. A change does not alter results that have been reached. A fixed step takes it as the loads at its
   end. To all else that goes on from here, it is a jump at the present time.
4. At time 0 nothing has been reached yet, so there the results follow a change at once.

If the loads jump at a step's end, its state is that just before the jump. To *settle* the state is
to add the elastic response to the jump. That response is found with the step itself, before the
user can change the loads.

All that is known of the present is in one record, and `Present._commit` alone replaces it. So an
error or an interrupt leaves either the old record or the new one.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.errors import InputError, SolveError, on_any_rank, warn
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.integrators.jumps import settled
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.state import Controlled, Instant
from wg_dolfinx.viscoelastic.step.steps import Steps

# It is called with the state on one side of a jump.
type OnJump = Callable[[Instant], None] | None


def read_inputs(loads: LoadCase) -> None:
    """Take up the present values of the inputs. Collective.

    Raises:
        InputError: If one of the body's has changed, or a load cannot be used.
    """
    loads.body.check_materials()
    loads.body.agreements.check()
    loads.loading.refresh()


class _Reading(NamedTuple):
    """Tells one set of values of the loads' inputs from another, at one time.

    Attributes:
        revision: That of the `Loading`, which counts the changes in constants and functions.
        amplitudes: The values of those that are Python functions, and so may read anything.
    """

    revision: int
    amplitudes: list[float]


class Course(NamedTuple):
    """An integrator for a tolerance, which learns as it goes, and the stops that it plans for."""

    integrator: Controlled
    stops: list[float]


@dataclass(frozen=True, eq=False)
class _Record:
    """All that is known of the present.

    Attributes:
        now: The state. The loads may be about to jump.
        after_jump: The same state, settled, or `None` if that is still to be found.
        reading: The loads that both belong to, or `None` for loads that are no longer known.
        is_start: Whether the state is the body's own at time 0, which can be found anew.
        course: The integrator that has led here. What it knows holds for no other state or loads.
    """

    now: Instant
    after_jump: Instant | None = None
    reading: _Reading | None = None
    is_start: bool = False
    course: Course | None = None


class Present:
    """The present state of a body under one load case. Every method is collective.

    Args:
        steps: The body with its factored matrices.
        loads: The load case.
        start: The state at time 0, before any load acts.
        elastic_start: Whether states are settled even where no tolerance needs it.
        initial_inputs: The inputs that `start` was made from.
    """

    def __init__(
        self,
        steps: Steps,
        loads: LoadCase,
        start: Instant,
        elastic_start: bool,
        initial_inputs: Snapshot,
    ) -> None:
        self._steps = steps
        self._loads = loads
        self._start = start
        self._elastic_start = elastic_start
        self._initial_inputs = initial_inputs
        self._record = _Record(start, is_start=True)
        self._is_showing_jump = False  # Whether results are to be those before the jump.

    def _commit(self, record: _Record) -> None:
        """Replace the present. Nothing else does."""
        self._is_showing_jump = False
        self._record = record

    @property
    def now(self) -> Instant:
        """The present state. The loads may be about to jump."""
        return self._record.now

    # Reading the inputs.

    def read(self) -> None:
        """Read the inputs, and leave the state as it is."""
        read_inputs(self._loads)
        self._warn_of_initial_inputs()

    def read_as_jump(self) -> bool:
        """Read the inputs, so that `settle` takes any change as a jump. Says if there was one."""
        self.read()
        if not self._is_behind():
            return False

        record = self._record
        # Without a sample of the loads that a state balances, settling solves for equilibrium.
        unbalanced = record.now.changed(energies={}, sample=None, settled=False, jumped=False)
        # The start has none of the round-off that the earlier loads would leave.
        now = self._start if record.is_start else unbalanced
        self._commit(_Record(now, reading=self._reading(now.time), is_start=record.is_start))
        return True

    def _is_behind(self) -> bool:
        """Whether the state belongs to other loads than those that were read last."""
        differs = self._record.reading != self._reading(self.now.time)
        return on_any_rank(self._loads.body.comm, differs)

    def _reading(self, time: float) -> _Reading:
        loading = self._loads.loading
        amplitudes = []
        for part in loading.parts:
            if not isinstance(part.action.amplitude, Amplitude | None):  # It is no table.
                amplitudes += part.amplitudes(np.array([time])).tolist()
        return _Reading(loading.revision, amplitudes)

    def _warn_of_initial_inputs(self) -> None:
        comm = self._loads.body.comm
        if self.now.time == 0 and on_any_rank(comm, self._initial_inputs.changed()):
            self._initial_inputs.update()  # Each change gets one warning.
            warn(
                comm,
                "A constant or function of the initial stress or displacement has changed, but "
                "those were read when the problem was made. To use the new values, make a new one.",
            )

    # Giving the state.

    def update_time_zero(self) -> None:
        """If the time is 0, let the results follow the inputs."""
        if self.now.time > 0:
            return
        try:
            self._loads.body.check_materials()
        except InputError as error:
            self._loads.loading.refresh()
            if self._is_behind():
                raise
            # No solve is needed, and the user may want these results beside a new problem's.
            warn(self._loads.body.comm, str(error))
        else:
            self.read_as_jump()

    def for_results(self, on_jump: OnJump) -> Instant:
        """The state to read results from. `on_jump` is that of `settle`."""
        if self._is_showing_jump:
            return self.now
        self.update_time_zero()
        return self.settle(on_jump)

    def settle(self, on_jump: OnJump = None, always: bool = False) -> Instant:
        """The present state, after the response to any jump of the loads.

        Args:
            on_jump: If there is a jump, it is called with the state before it and then with that
                after it. Each is the present state during its call.
            always: Whether to add that response even if `elastic_start` is off.
        """
        if self.now.settled or not (always or self._elastic_start):
            return self.now

        self._find_jump()
        before = self._record
        after = before.after_jump
        assert after is not None

        # If `on_jump` itself takes a step, the jump is passed without a second report.
        report = on_jump if after.jumped and not self._is_showing_jump else None
        if report:
            try:
                self._is_showing_jump = True
                report(before.now)
            finally:
                self._is_showing_jump = False
        if self._record is before:  # Otherwise `on_jump` has moved the state itself.
            self._commit(replace(before, now=after))
            if report:
                report(after)
        return self.now

    def _find_jump(self) -> None:
        """Find the settled state, if it is not known, but do not go on to it."""
        if self._record.after_jump is None:
            self.read_as_jump()
            self._commit(replace(self._record, after_jump=self._settled(self.now)))

    def preview(self, may_solve: bool) -> Instant:
        """The state that `for_results` would give, but no jump is passed or reported.

        Args:
            may_solve: Whether to find the response to a jump, if that is not known. Otherwise the
                state before such a jump stands in.
        """
        if self._is_showing_jump or self.now.settled or not self._elastic_start:
            return self.now
        if may_solve:
            self._find_jump()
        return self._record.after_jump or self.now

    def _settled(self, now: Instant) -> Instant:
        with self._steps.in_use():
            after = settled(self._steps, self._loads, now)
        self._loads.check_points(after.sample)
        return after

    @property
    def balances_loads(self) -> bool:
        """Whether the state's `sample` is one of the loads as they were read last."""
        return self.now.sample is not None and not self._is_behind()

    # Replacing the state.

    def take_course(self) -> Course | None:
        """Hand out the integrator that has led here. If its step is cut short, it is thus lost."""
        course = self._record.course
        self._commit(replace(self._record, course=None))
        return course

    def move_to(self, now: Instant, course: Course | None = None) -> None:
        """Make a state the present one. It belongs to the loads as they were read last.

        Args:
            now: The state.
            course: The integrator that has made it, if that meets a tolerance.
        """
        self._loads.check_points(now.sample)
        after_jump = None
        if not now.settled and (course or self._elastic_start):
            # The state itself is good. `settle` raises the error, if ever the jump is needed.
            with suppress(InputError, SolveError):
                after_jump = self._settled(now)
        self._commit(_Record(now, after_jump, self._reading(now.time), course=course))

    def restore(self, now: Instant) -> None:
        """Make a saved state the present one. If it has no `sample`, the loads have changed."""
        reading = None if now.sample is None else self._reading(now.time)
        self._commit(_Record(now, reading=reading))
