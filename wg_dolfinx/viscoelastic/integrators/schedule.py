"""Checks on times, and the steps of backward Euler between them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.step.state import Control

_ON_GRID = 1e-9


def positive(value: Any, name: str) -> float:
    """A positive, finite number."""
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def checked_times(times: Iterable[float], now: float) -> list[float]:
    """Rising, finite times, none of them in the past."""
    try:
        found = [float(time) for time in times]
    except (TypeError, ValueError):
        raise InputError(f"Times must be a list of numbers, not {times!r}.") from None
    for earlier, time in zip([now * (1 - SAME_TIME), *found], found, strict=False):
        if not earlier <= time < math.inf:
            raise InputError(
                f"Times must be finite and rise from the present time, {now:g}, "
                f"but {time:g} follows {earlier:g}."
            )
    return found


def stepping(
    now: float, stops: list[float], dt: Any, tolerance: Any, max_step: Any
) -> Grid | Control | None:
    """What the keywords of a march ask for."""
    if dt is not None and tolerance is not None:
        raise InputError("Give dt or tolerance, not both.")
    if tolerance is None:
        if max_step is not None:
            raise InputError("max_step limits the steps that a tolerance chooses. Give one.")
        return None if dt is None else Grid(now, max(stops, default=0), dt)
    tolerance = checked_tolerance(tolerance)
    return Control(tolerance, math.inf if max_step is None else positive(max_step, "max_step"))


def checked_tolerance(tolerance: Any) -> float:
    """A relative error that can be asked for."""
    if not 1e-12 <= positive(tolerance, "The tolerance") < 1:
        raise InputError(f"The tolerance must be from 1e-12 to below 1, not {tolerance:g}.")
    return float(tolerance)


def checked_frequencies(frequencies: Any) -> list[float]:
    """One or more positive, finite numbers."""
    given = frequencies if isinstance(frequencies, Iterable) else [frequencies]
    if not (found := [positive(value, "A frequency") for value in given]):
        raise InputError("Give at least one frequency.")
    return found


def solves_each(now: float, stops: list[float], how: Grid | Control | None) -> float:
    """About how many solves each matrix of a march will serve."""
    span = max(stops, default=now) - now
    if isinstance(how, Control):
        return 30 if span else 1
    if how:
        return max(span / how.dt, 1)
    sizes = {f"{end - start:.9g}" for start, end in zip([now, *stops], stops, strict=False)}
    return max(len(stops), 1) / max(len(sizes), 1)


class Grid:
    """Steps of one size that reach an end time, counted from time 0 or from the present."""

    def __init__(self, now: float, end: float, dt: float) -> None:
        dt = positive(dt, "The step dt")
        for self._origin in (0.0, now):
            steps = (end - self._origin) / dt
            count = round(steps)
            if abs(steps - count) <= _ON_GRID * max(count, 1) and (count or end <= now):
                exact = abs(steps - count) <= 1e-11 * count or not count
                self.dt = dt if exact else (end - self._origin) / count
                return
        count = math.ceil((end - now) / dt)
        raise InputError(
            f"The step {dt:g} does not divide the end time {end:g}. "
            f"Use a step that does, such as {(end - now) / count:.12g}."
        )

    def next_step(self, now: float, stop: float) -> tuple[float, float]:
        """The end and the size of the next step to `stop`, which may split a step."""
        first, last = ((time - self._origin) / self.dt for time in (now, stop))
        slack = _ON_GRID + 1e-10 * last
        index = math.floor(first + slack) + 1
        end, reach = (
            (self._origin + index * self.dt, index) if index < last - slack else (stop, last)
        )
        return end, self.dt if abs(reach - first - 1) <= 2 * slack else (reach - first) * self.dt
