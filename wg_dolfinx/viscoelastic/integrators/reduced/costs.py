"""Whether a reduced space would take fewer solves than the Laguerre stepper, and for how long.

The stepper pays for every step, and most of all after each *break* (a jump or a kink of the loads).
A space pays once, for its states. Their number grows with the loads that it must follow, with the
digits of the tolerance, and with the *rungs*: the sizes of step that cover its range of times.

The *marks* are the times that steps must end at: the breaks, and the stops that the user asks for.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wg_dolfinx.viscoelastic.integrators.reduced.intervals import FIRST_STEP
from wg_dolfinx.viscoelastic.integrators.reduced.space import count_rungs
from wg_dolfinx.viscoelastic.integrators.reduced.trajectory import LONGEST_RUNG
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.state import Control, Instant

# A space is planned for a span of at most so many times its shortest step.
_RANGE = 1e6
# A loop of short marches is likely to go on. So a space that covers the rest of a march is planned
# for so many times the time since the first march began.
_LIKELY_TO_GO_ON = 8
# A space is taken if the stepper would need this many times its solves.
_ADVANTAGE = 1.25

# Measured: each rung takes this many states, and one more for each digit of the tolerance.
_STATES_PER_RUNG = 2
# The second solve of a state removes its round-off.
_SOLVES_PER_STATE = 2

# Measured: the stepper takes so many solves for a step. After a break it starts again with short
# steps, and takes so many more for each doubling of their length, up to a most.
_SOLVES_PER_STEP = 8
_SOLVES_PER_DOUBLING = 6
_MOST_DOUBLINGS = 20


class Span(NamedTuple):
    """What a space is made for: its shortest step, and the time that it must last until."""

    shortest_step: float
    end: float


class Costs:
    """Estimates the solves of both ways. Nothing here communicates.

    Args:
        loads: The load case.
        control: The tolerance and the longest step.
        most_states: The most states that a space has room for.
    """

    def __init__(self, loads: LoadCase, control: Control, most_states: int) -> None:
        self._loading = loads.loading
        self._fastest_rate = loads.body.fastest_rate
        self._control = control
        self._most_states = most_states
        self._first_start = math.inf
        self._marks = np.zeros(0)
        self._stepper_solves = np.zeros(0)  # on the way to each mark from the one before

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Find the marks of a march, and what the stepper would spend on each."""
        self._first_start = min(self._first_start, now.time)
        breaks = self._loading.breaks.between(now.time, stops[-1])
        self._marks = np.union1d(breaks, stops)

        gaps = np.diff(self._marks, prepend=now.time)
        num_steps = np.ceil(gaps / self._control.max_step).clip(min=1)
        follows_break = np.append(now.jumped, np.isin(self._marks[:-1], breaks))
        doublings = np.log2(1 + gaps * self._fastest_rate).clip(max=_MOST_DOUBLINGS)
        for_restarts = np.where(follows_break, _SOLVES_PER_DOUBLING * doublings, 0)
        self._stepper_solves = _SOLVES_PER_STEP * num_steps + for_restarts

    def paying_span(self, now: Instant, num_seeds: int, spent: int) -> Span | None:
        """The span of a space that starts now, or `None` if the stepper is cheaper.

        Args:
            now: The present state.
            num_seeds: The number of elastic states whose relaxation the space would follow.
            spent: The solves that the stepper has taken since the last space. They count against
                it, so that a stepper that proves dearer than its estimate is given up.
        """
        rate = self._fastest_rate
        first = self._marks.searchsorted(now.time, "right")
        marks = self._marks[first:]

        # The shortest step up to each mark. None need be shorter than the fastest relaxation.
        steps = np.diff(marks, prepend=now.time).clip(max=self._control.max_step)
        if now.jumped:
            steps[0] *= FIRST_STEP
        shortest_so_far = np.minimum.accumulate(steps).clip(min=1 / rate if rate else math.inf)

        # The space covers as many marks as its range allows, and at least one.
        is_in_range = marks - now.time <= _RANGE * shortest_so_far
        count = max(int(is_in_range.sum()), 1)
        last_mark = marks[count - 1]
        shortest = shortest_so_far[count - 1]
        length = last_mark - now.time
        if count == len(marks):
            likely = _LIKELY_TO_GO_ON * (now.time - self._first_start)
            length = max(length, min(likely, _RANGE * shortest))

        states = self._expected_states(num_seeds, shortest, length)
        stepper_solves = spent + self._stepper_solves[first : first + count].sum()
        if states > self._most_states or stepper_solves < _ADVANTAGE * _SOLVES_PER_STATE * states:
            return None
        return Span(shortest, end=max(now.time + length, last_mark))

    def _expected_states(self, num_seeds: int, shortest: float, length: float) -> float:
        digits = math.log10(1 / self._control.tolerance)
        rungs = count_rungs(LONGEST_RUNG * length, shortest, self._fastest_rate)
        return num_seeds * (1 + (_STATES_PER_RUNG + digits) * rungs)
