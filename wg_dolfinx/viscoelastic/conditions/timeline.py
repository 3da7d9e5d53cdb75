"""The two ways to tell the time: the user's, and the engine's.

A run may *start* at any time, such as -21 kyr or the year 1990. The user's times are on that
*clock*. The engine counts the time that has *elapsed* since the start, so that is what every time
within it means, "time 0" included. Elapsed times are never negative, and have all their digits just
after the start, where the body relaxes fastest.

    clock time = start + elapsed time

A `Timeline` converts wherever a time comes from the user or goes to the user: in the arguments and
results of a problem, in what the user's functions are given, and in messages.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude

# With so many significant digits, any float comes back as it is.
_ALL_DIGITS = 17
# A message shows a time to so many digits, and more if the start takes up some of them.
_DIGITS_IN_MESSAGES = 6
# The start takes up no more than this, so that round-off is not shown.
_MOST_DIGITS_IN_MESSAGES = 14
# An elapsed time up to this stands for the instant after the start.
_JUST_AFTER_START = 1e-299
# That instant is up to so many floats long on a clock that does not start at 0.
_INSTANT_IN_ULPS = 16


class Timeline:
    """The clock of one problem. With a start of 0, each conversion gives back what it gets.

    Args:
        start: The clock time at which the run begins.

    Attributes:
        resolution: The gap between floats at the start. A clock time has this much round-off,
            however little time has elapsed.

    Raises:
        InputError: If the start is not a finite number.
    """

    def __init__(self, start: object = 0.0) -> None:
        if not isinstance(start, Real) or not math.isfinite(start):
            raise InputError(f"The start must be a finite number, not {start!r}.")
        self.start = float(start)
        self.resolution = math.ulp(self.start) if self.start else 0.0
        self._stated: dict[float, float] = {}  # The user's own clock times, by elapsed time.

    def elapsed(self, clock_time: float) -> float:
        """The time since the start. Equal clock times give equal results, to the last digit."""
        return clock_time - self.start

    def rounded(self, elapsed: Floats) -> Floats:
        """The nearest elapsed times that a time on the clock can give."""
        return (self.start + elapsed) - self.start

    def remember(self, elapsed: float, clock_time: float) -> None:
        """Let `clock_time` give back the user's own number, which the sum may miss by round-off."""
        if self.start:
            self._stated[elapsed] = clock_time

    def clock_time(self, elapsed: float) -> float:
        """The time on the user's clock: one that was remembered, or else the shortest decimal."""
        if not self.start:
            return elapsed
        if elapsed in self._stated:
            return self._stated[elapsed]

        # From -21, the time -0.1 is reached after 20.9, but -21 + 20.9 is -0.10000000000000142.
        plain_sum = self.start + elapsed
        for digits in range(1, _ALL_DIGITS):
            rounded = float(f"{plain_sum:.{digits}g}")
            if self.elapsed(rounded) == elapsed:
                return rounded
        return plain_sum

    def text(self, elapsed: float, digits: int = _DIGITS_IN_MESSAGES) -> str:
        """The clock time for a message, in which the elapsed time shows to about so many digits."""
        if abs(elapsed) <= max(_JUST_AFTER_START, _INSTANT_IN_ULPS * self.resolution):
            elapsed = 0.0
        return time_text(self.clock_time(elapsed), self.start, digits)

    def expression(self, elapsed: fem.Constant) -> Expr:
        """The `t` that a user's function of (x, t) gets, from the constant for the elapsed time."""
        return self.start + elapsed if self.start else elapsed

    def amplitude(self, given: Callable[[float], float] | None) -> Callable[[float], float] | None:
        """A user's amplitude as a function of the elapsed time. A table stays a table."""
        if given is None or not self.start:
            return given
        if not isinstance(given, Amplitude):
            return lambda elapsed: given(self.clock_time(elapsed))

        is_jump = np.diff(given.times) == 0
        for clock_time in given.times[1:][is_jump].tolist():
            self.remember(self.elapsed(clock_time), clock_time)
        return Amplitude(np.column_stack([given.times - self.start, given.factors]))


# The timeline of a run that starts at 0. It remembers nothing, so it can be shared.
FROM_ZERO = Timeline()


def time_text(clock_time: float, start: float, digits: int = _DIGITS_IN_MESSAGES) -> str:
    """A clock time for a message, with enough digits to tell it from the start.

    Example:
        >>> time_text(1 / 3, start=0), time_text(2000 + 1 / 3, start=2000)
        ('0.333333', '2000.333333')
    """
    if start and math.isfinite(clock_time):
        way = abs(clock_time - start)
        size = max(abs(clock_time), way)
        digits += math.ceil(math.log10(size / way)) if way else _MOST_DIGITS_IN_MESSAGES
    return f"{clock_time:.{min(digits, _MOST_DIGITS_IN_MESSAGES)}g}"
