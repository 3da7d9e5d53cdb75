"""The time scale γ of the Laguerre stepper. It is cut after failures, and raised after easy steps.

A step of `adaptive.py` is a few γ long, and all its solves use the matrix of a backward Euler step
of size γ. So each new value costs a factorisation. After a failure, γ stays down for some steps,
so that it does not keep bouncing off the same limit.
"""

from __future__ import annotations

import math

# γ moves by this factor, so that a few factorisations serve many steps.
GAMMA_RATIO = 4.0

# The *wait* is the number of accepted steps for which γ may not be raised. A step sums a Laguerre
# series, which takes solves. If that sum fails, they are wasted, and the wait is at most this.
_LONGEST_WAIT_AFTER_SOLVES = 16
# A step also fails if no polynomial in time fits its loads. That wastes no solve, so it waits less.
_LONGEST_WAIT_OTHERWISE = 2


class Gamma:
    """The γ to try next.

    The stepper in `adaptive.py` calls `restart` to choose a value. It then tries each step with
    `value`, or less, and calls `cut` if the step fails or `note_step` if it is accepted.

    Attributes:
        value: That γ, once `restart` has chosen one.
    """

    def __init__(self) -> None:
        self.value = math.inf
        self._steps_taken = 0  # since γ was last cut or raised
        self._steps_to_wait = 0  # More than so many must be taken before γ is raised.

    @property
    def is_chosen(self) -> bool:
        """Whether there is a value yet."""
        return self.value != math.inf

    def restart(self, value: float) -> None:
        """Go on from this value, which may be raised with no wait."""
        self.value = value
        self._steps_to_wait = 0

    def cut(self, failed_gamma: float, *, has_wasted_solves: bool) -> None:
        """Go below a γ with which a step has failed. Each failure about doubles the wait."""
        self.value = failed_gamma / GAMMA_RATIO
        self._steps_taken = 0

        longest_wait = _LONGEST_WAIT_AFTER_SOLVES if has_wasted_solves else _LONGEST_WAIT_OTHERWISE
        self._steps_to_wait = min(2 * self._steps_to_wait + 1, longest_wait)

    def note_step(self, used_gamma: float, *, may_raise: bool) -> None:
        """Count an accepted step. Raise γ if the caller allows it, and the wait is over."""
        self._steps_taken += 1
        has_waited = self._steps_taken > self._steps_to_wait
        # A step that took a smaller γ, to end at a given time, says nothing about a larger one.
        has_tried_value = used_gamma == self.value
        if may_raise and has_waited and has_tried_value:
            self.value *= GAMMA_RATIO
            self._steps_taken = 0
