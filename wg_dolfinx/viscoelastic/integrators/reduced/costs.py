"""Whether a reduced space would take fewer solves than the Laguerre stepper, and for how long.

These are two ways to integrate in time, and a *solve* is one with the matrix of the whole body.

- The stepper pays for every step, and most of all after each *break*, a jump or a kink of the
  loads. `Costs.plan` estimates its solves.
- A space is a few *states* of the body, and gives the solution at any time as a weighted sum of
  them. It pays once, for those states. `Costs._expected_states` estimates how many it needs.

`Costs.paying_span` chooses a space if its states fit, and the stepper would take clearly more
solves: those that it has taken since the last space, and those over the time that the new one
covers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.integrators.reduced.intervals import FIRST_STEP
from wg_dolfinx.viscoelastic.integrators.reduced.space import count_rungs
from wg_dolfinx.viscoelastic.integrators.reduced.trajectory import LONGEST_RUNG
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.state import Control, Instant

# A space is planned for a span of at most so many times its shortest step. Over a much wider range,
# round-off would spoil its fastest modes.
_RANGE = 1e6
# A user who has made many short marches is likely to make more. So a space that covers the rest of
# a march is planned to last longer: this multiple of the time since the first march began.
_LIKELY_TO_GO_ON = 8
# A space is chosen only if the stepper would need at least this multiple of the space's solves.
_ADVANTAGE = 1.25

# A *rung* is one of the sizes of step that a space is built from. Measured: each seed takes this
# many states for a rung, and one more for each digit of the tolerance.
_STATES_PER_RUNG = 2
# The second solve of a state removes its round-off.
_SOLVES_PER_STATE = 2

# Measured: the stepper takes so many solves for a step.
_SOLVES_PER_STEP = 8
# After a break it starts again from the fastest relaxation time, and takes so many more solves for
# each doubling of its step on the way to the next mark.
_SOLVES_PER_DOUBLING = 6
# At most so many doublings count, as the stepper passes over what is too fast to matter.
_MOST_DOUBLINGS = 20


class Span(NamedTuple):
    """What a space is made for: its shortest step, and the time that it must last until."""

    shortest_step: float
    end: float


class Costs:
    """Estimates the solves of both ways. Nothing here communicates.

    A *march* goes through the *stops*, the times at which the user wants results. Call `plan` at
    the start of each march. Then ask `paying_span` at any instant before its last stop.

    Args:
        loads: The load case.
        control: The tolerance and the longest step.
        most_states: The most states that a space has room for.
    """

    def __init__(self, loads: LoadCase, control: Control, most_states: int) -> None:
        self._loading = loads.loading
        self._fastest_rate = loads.body.fastest_rate  # 1 / the shortest relaxation time, or 0.
        self._control = control
        self._most_states = most_states
        self._first_start = math.inf  # When the first march began.
        # `plan` sets these two for each march. Its *marks* are all the times that steps must end
        # at: the stops and the breaks. A *gap* leads up to each mark.
        self._marks = np.zeros(0)
        self._stepper_solves_by_gap = np.zeros(0)

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Find the marks of a march, and what the stepper would spend on each gap."""
        self._first_start = min(self._first_start, now.time)
        breaks = self._loading.breaks.between(now.time, stops[-1])  # Both ends are left out.
        self._marks = np.union1d(breaks, stops)

        gaps = np.diff(self._marks, prepend=now.time)
        num_steps = np.ceil(gaps / self._control.max_step).clip(min=1)
        # Whether each gap starts at a break. The first starts now, and the others at marks.
        follows_break = np.append(now.jumped, np.isin(self._marks[:-1], breaks))
        # How often a step must double to grow from the fastest relaxation time to the whole gap.
        doublings = np.log2(1 + gaps * self._fastest_rate).clip(max=_MOST_DOUBLINGS)
        for_restarts = np.where(follows_break, _SOLVES_PER_DOUBLING * doublings, 0)
        self._stepper_solves_by_gap = _SOLVES_PER_STEP * num_steps + for_restarts

    def paying_span(self, now: Instant, num_seeds: int, spent: int) -> Span | None:
        """The span of a space that starts now, or `None` if the stepper is cheaper.

        Args:
            now: The present instant: its `time`, and whether the loads `jumped` then.
            num_seeds: The number of *seeds*: the independent loads, and any earlier stress, whose
                relaxation the space would follow.
            spent: The solves that the stepper has taken since the last space. They are added to its
                estimate, so that a stepper that proves dearer than expected is given up.
        """
        first_ahead = self._marks.searchsorted(now.time, "right")
        marks = self._marks[first_ahead:]
        shortest_up_to_mark = self._shortest_steps(now, marks)

        # The space covers as many marks as its range allows, and at least one. From mark to mark
        # the time grows and the shortest step cannot, so the marks in range are the first ones.
        is_in_range = marks - now.time <= _RANGE * shortest_up_to_mark
        num_covered = max(int(is_in_range.sum()), 1)
        last_mark = marks[num_covered - 1]
        shortest = shortest_up_to_mark[num_covered - 1]

        duration = last_mark - now.time
        # If the space reaches the march's end, it is planned to serve later marches too, as far as
        # its range allows. The stepper's estimate below still counts this march's marks alone.
        if num_covered == len(marks):
            likely_duration = _LIKELY_TO_GO_ON * (now.time - self._first_start)
            duration = max(duration, min(likely_duration, _RANGE * shortest))

        num_states = self._expected_states(num_seeds, shortest, duration)
        if num_states > self._most_states:
            return None

        covered = slice(first_ahead, first_ahead + num_covered)
        stepper_solves = spent + self._stepper_solves_by_gap[covered].sum()
        if stepper_solves < _ADVANTAGE * _SOLVES_PER_STATE * num_states:
            return None
        # Round-off in `duration` must not leave the end just short of the mark.
        return Span(shortest, end=max(now.time + duration, last_mark))

    def _shortest_steps(self, now: Instant, marks: Floats) -> Floats:
        """For each mark, the shortest time that a space must resolve on the way to it."""
        steps = np.diff(marks, prepend=now.time).clip(max=self._control.max_step)
        if now.jumped:
            steps[0] *= FIRST_STEP  # After a jump, the steps start at this fraction of the way.

        # Nothing in the body happens faster than its fastest relaxation.
        fastest_time = 1 / self._fastest_rate if self._fastest_rate else math.inf
        shortest_so_far = np.minimum.accumulate(steps)
        return shortest_so_far.clip(min=fastest_time)

    def _expected_states(self, num_seeds: int, shortest: float, duration: float) -> float:
        """About how many states a space needs, if it lasts for the time `duration`."""
        digits = math.log10(1 / self._control.tolerance)
        longest_rung = LONGEST_RUNG * duration  # The constant is a fraction of the duration.
        # The rungs fall by a fixed ratio from the longest until they cover `shortest`, so their
        # number goes as log(longest_rung / shortest). A body that does not relax has none.
        num_rungs = count_rungs(longest_rung, shortest, self._fastest_rate)
        # Each seed is a state itself, and has some more states for each rung.
        return num_seeds * (1 + (_STATES_PER_RUNG + digits) * num_rungs)
