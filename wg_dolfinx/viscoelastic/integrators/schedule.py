"""The times of a run: checks on what the user asks for, and the grid of fixed steps.

A *march* goes through a list of *stops*, the times at which results are wanted. It gets there by a
`Grid` of equal steps, under a `Control` of the error, or else by one step to each stop.
`stepping` chooses among the three. A `Control` only holds a tolerance and a longest step, within
which the integrator picks its own steps. `now` is always the time that the run has reached.
Times are counted from the start, except those that `checked_times` gets from the user.

Each size of step has its own matrix, which is costly to set up. So equal steps are kept exactly
equal, and `solves_each` tells how often a matrix is reused, for the choice of a solver.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.timeline import FROM_ZERO, Timeline, time_text
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.step.state import Control

# A smaller relative error is lost in round-off.
_LEAST_TOLERANCE = 1e-12
# About how many solves each matrix serves when the steps are chosen for a tolerance.
_SOLVES_UNDER_CONTROL = 30

# The way to the end counts as n whole steps if it is within n × _ON_GRID steps of that.
_ON_GRID = 1e-9
# Within n × _EXACTLY_ON_GRID steps, the user's step is kept as it is. Otherwise it is adjusted to
# fit: a step of 0.3333333333 to the end time 1 becomes 1/3.
_EXACTLY_ON_GRID = 1e-11
# During the march, a time counts as point n of the grid within _ON_GRID + n × _DRIFT steps of it.
# The second term covers round-off, which grows with the time, and the misfit of a step that was
# kept as it is, since _DRIFT exceeds _EXACTLY_ON_GRID.
_DRIFT = 1e-10
# A time from the user's clock may be off by so many of that clock's floats.
_CLOCK_ULPS = 2


class PlannedStep(NamedTuple):
    """When a step ends, and its size. The size is free of the round-off in the times."""

    end: float
    dt: float


# It gives the next step, from the present time and the next stop.
type NextStep = Callable[[float, float], PlannedStep]


def straight_to_stop(now: float, stop: float) -> PlannedStep:
    """The `NextStep` that reaches the stop in one step."""
    return PlannedStep(end=stop, dt=stop - now)


class Grid:
    """Steps of one size that reach an end time, counted from time 0 or else from the present.

    A stop between two points of the grid splits that step, and does not move the later points.
    With dt = 1 and stops at 1.5 and 3, the steps end at 1, 1.5, 2 and 3.

    Attributes:
        dt: The size of the steps.

    Raises:
        InputError: If the step does not divide the way to the end.
    """

    def __init__(self, now: float, end: float, dt: float, timeline: Timeline = FROM_ZERO) -> None:
        dt = positive(dt, "The step dt")
        self._blur = _CLOCK_ULPS * timeline.resolution / dt  # The clock's round-off, in steps.
        # The end must be a whole number of steps from time 0, or failing that from the present.
        for origin in (0.0, now):
            fitted = _fitted_step(end - origin, dt, self._blur, is_at_end=end <= now)
            if fitted is not None:
                self.dt = fitted
                self._origin = origin
                return

        count = math.ceil((end - now) / dt)
        way = f"the end time {end:g}"
        if timeline.start:
            way = f"the time from {timeline.text(0)} to {timeline.text(end)}"
        raise InputError(
            f"The step {dt:g} does not divide {way}. "
            f"Use a step that does, such as {(end - now) / count:.12g}."
        )

    def next_step(self, now: float, stop: float) -> PlannedStep:
        """The step to the next point of the grid, or to the stop if that comes first."""
        # A *place* is a time in units of steps, so the points of the grid have whole places.
        place_now = (now - self._origin) / self.dt
        place_of_stop = (stop - self._origin) / self.dt
        slack = _ON_GRID + _DRIFT * place_of_stop + self._blur

        # A time within the slack of a point counts as that point, so no sliver of a step is made.
        next_point = math.floor(place_now + slack) + 1
        if next_point < place_of_stop - slack:
            end = self._origin + next_point * self.dt
            fraction = next_point - place_now
        else:
            end = stop
            fraction = place_of_stop - place_now

        # All full steps get exactly the same size, so that they share one factored matrix.
        # Both ends of a step may be off by the slack.
        is_full_step = abs(fraction - 1) <= 2 * slack
        return PlannedStep(end, self.dt if is_full_step else fraction * self.dt)


def _fitted_step(way: float, dt: float, blur: float, is_at_end: bool) -> float | None:
    """The step, `dt` or nearly so, that divides the time `way`. It is `None` if there is none."""
    steps = way / dt
    count = round(steps)
    misfit = abs(steps - count) - blur
    if count == 0:
        # A step far longer than the way also rounds to 0 steps, but would never get to the end.
        return dt if is_at_end and misfit <= _ON_GRID else None
    if misfit <= _EXACTLY_ON_GRID * count:
        return dt
    if misfit <= _ON_GRID * max(count, 1):
        return way / count
    return None


def stepping(
    now: float,
    stops: list[float],
    dt: float | None,
    tolerance: float | None,
    max_step: float | None,
    timeline: Timeline,
) -> Grid | Control | None:
    """How the user's keywords ask a march to step. `None` means one step to each stop."""
    if dt is not None and tolerance is not None:
        raise InputError("Give dt or tolerance, not both.")

    if tolerance is not None:
        tolerance = checked_tolerance(tolerance)
        longest = math.inf if max_step is None else positive(max_step, "max_step")
        return Control(tolerance, longest)

    if max_step is not None:
        raise InputError("max_step limits the steps that a tolerance chooses. Give one.")
    return None if dt is None else Grid(now, max(stops, default=0), dt, timeline)


def solves_each(now: float, stops: list[float], how: Grid | Control | None) -> float:
    """About how many solves each matrix of a march will serve. `how` comes from `stepping`."""
    span = max(stops, default=now) - now
    if isinstance(how, Control):
        return _SOLVES_UNDER_CONTROL if span else 1
    if isinstance(how, Grid):
        return max(span / how.dt, 1)

    # There is one step to each stop, so this is the number of steps over the number of matrices.
    # Steps whose sizes agree to nine digits are taken to share a matrix.
    sizes = {f"{end - start:.9g}" for start, end in pairwise([now, *stops])}
    return max(len(stops), 1) / max(len(sizes), 1)


def positive(value: object, name: str) -> float:
    """The value, if it is a positive, finite number. The error calls it by `name`."""
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def checked_times(times: Iterable[float], now: float, timeline: Timeline) -> list[float]:
    """The user's clock times, if they are finite and never fall, and none is in the past."""
    try:
        clock_times = [float(time) for time in times]
    except (TypeError, ValueError):
        raise InputError(f"Times must be a list of numbers, not {times!r}.") from None

    # A time may fall short of `now` by round-off.
    earliest = timeline.start + now * (1 - SAME_TIME) - _CLOCK_ULPS * timeline.resolution
    for earlier, time in pairwise([earliest, *clock_times]):
        if not earlier <= time < math.inf:
            present = timeline.text(now)
            previous = present if earlier == earliest else time_text(earlier, timeline.start)
            raise InputError(
                f"Times must be finite and rise from the present time, {present}, "
                f"but {time_text(time, timeline.start)} follows {previous}."
            )
    return clock_times


def stops_at(clock_times: list[float], now: float, timeline: Timeline) -> list[float]:
    """Some `checked_times` as elapsed times. One that the clock cannot tell from now is now."""
    stops = [timeline.elapsed(time) for time in clock_times]
    if not timeline.start:
        return stops
    latest_present = now + _CLOCK_ULPS * timeline.resolution
    return [now if stop <= latest_present else stop for stop in stops]


def checked_tolerance(tolerance: float) -> float:
    """The tolerance, if it is a relative error that can be asked for."""
    if not _LEAST_TOLERANCE <= positive(tolerance, "The tolerance") < 1:
        raise InputError(
            f"The tolerance must be from {_LEAST_TOLERANCE:g} to below 1, not {tolerance:g}."
        )
    return float(tolerance)


def checked_frequencies(frequencies: object) -> list[float]:
    """A list of positive, finite frequencies, from one or several."""
    given = frequencies if isinstance(frequencies, Iterable) else [frequencies]
    checked = [positive(value, "A frequency") for value in given]
    if not checked:
        raise InputError("Give at least one frequency.")
    return checked
