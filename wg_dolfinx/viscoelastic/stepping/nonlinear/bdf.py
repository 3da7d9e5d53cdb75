"""Error control with backward differentiation formulas (BDF) of variable step and order.

A BDF step is one backward Euler step, shortened, from a combination of the last few states. Its
error shows in the difference from the polynomial through those states. Unlike diagonally implicit
Runge-Kutta methods, it keeps its order where the stress follows the rate of strain, as it does in
fast creep. See Hairer and Wanner, Solving Ordinary Differential Equations II, chapters V and VII.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.loads.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.stepping.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.stepping.nonlinear.newton import ImplicitStep, Newton
from wg_dolfinx.viscoelastic.stepping.nonlinear.windows import Windows
from wg_dolfinx.viscoelastic.stepping.state import Control, Instant, Unknowns
from wg_dolfinx.viscoelastic.stepping.step import Steps

# By order, the factor by which a step may exceed the last. More would amplify errors.
_GROWTH = {1: 4.0, 2: 2.4, 3: 1.8, 4: 1.45, 5: 1.25}
# The shares of the tolerance for one step, as the errors of many add up, and for its iteration.
_STEP, _ITERATION = 0.2, 0.01
_MOST_ITERATIONS, _MOST_FAILURES = 12, 40
# So many backward Euler steps pass over a transient that is too fast to matter.
_SKIPS = 4


class BDF:
    """An integrator that chooses each step, and its order from 1 to 5, to meet a tolerance."""

    def __init__(self, steps: Steps, norm: ErrorNorm, control: Control) -> None:
        self._body, self._norm, self.control = steps.body, norm, control
        self._newton, self._windows = Newton.of(steps), Windows(steps.body.loading, control)
        self._past: list[Instant] = []  # The latest comes first.
        self._order, self._dt, self._skipped = 1, math.inf, False

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Take note of the times that a march still has to stop at."""
        self._windows.plan(stops)

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later. A step that fails is cut, and tried again."""
        if stop - now.time <= SAME_TIME * stop:
            return now.changed({}, time=stop, settled=False)
        if not self._past or self._past[0].unknowns is not now.unknowns:
            self._past, self._order, self._skipped = [now], 1, False
        limit, longest = self._windows.after(now.time, stop)
        brief, cause = None, ""
        for failures in range(_MOST_FAILURES):
            dt, span = min(self._dt, longest), limit - now.time
            if len(self._past) == 1 and not self._skipped:
                brief = brief or self._windows.brief(now.time, stop)
                dt = max(dt, brief)
            count = max(math.ceil(span / dt * (1 - 1e-9)), 1)
            end = limit if count == 1 else now.time + span / count
            if end - now.time < 16 * math.ulp(end):
                break
            try:
                if brief and not self._skipped and end - now.time <= 1.01 * brief:
                    return self._skip(now, end)
                if after := self._attempt(end):
                    return after
                cause = "Its error is too large."
            except SolveError as error:
                cause, self._dt = str(error), (end - now.time) / 5
                brief = brief and min(brief, self._dt)
            if failures == 2 and len(self._past) > 1:  # The past misleads, as it does at a kink.
                self._past, self._order, self._skipped = [now], 1, False
        raise SolveError(
            f"The run cannot go on from t = {now.time:g}, even with a step of {dt:.2g}. {cause} "
            "The body may be running away under its loads. Check them and the materials, or use "
            "a larger tolerance."
        )

    def _skip(self, now: Instant, end: float) -> Instant:
        """Take steps that are too brief to need a check, and start afresh after them."""
        dt = end - now.time
        for time in np.linspace(now.time, end, _SKIPS + 1)[1:]:
            now = self._solved([now], 1, float(time), most=5 * _MOST_ITERATIONS)
        self._past, self._dt, self._skipped = [now], dt, True
        return now

    def _attempt(self, end: float) -> Instant | None:
        """The state at a time, unless its error is too large. It also chooses the next step."""
        past, order = self._past, self._order
        if len(past) == 1:  # The error of a first step shows only in a second one.
            past = [self._solved(past, 1, (past[0].time + end) / 2), *past]
        after = self._solved(past, order, end)
        orders = [k for k in (order - 1, order, order + 1) if k in _GROWTH and k < len(past)]
        errors, dt = self._errors(past, after, orders), end - past[0].time
        passed = errors[order] <= 1
        factors = {k: min(_GROWTH[k], 0.85 * errors[k] ** (-1 / (k + 1))) for k in orders}
        self._order = max(
            orders if passed else orders[: orders.index(order) + 1], key=lambda k: (factors[k], k)
        )
        factor = factors[self._order]
        if passed:
            self._past, self._dt = [after, *past[: max(_GROWTH)]], dt * factor
            return after
        self._dt = dt * min(max(factor, 0.1 if len(self._past) > 1 else 1e-3), 0.7)
        return None

    def _solved(
        self, past: list[Instant], order: int, end: float, most: int = _MOST_ITERATIONS
    ) -> Instant:
        """The state whose polynomial with `order` past ones has the right slope at `end`."""
        used = past[:order]
        gaps = end - np.array([state.time for state in used])
        dt = 1 / (1 / gaps).sum()
        weights = dt * _extrapolation(used, end) / gaps
        step = ImplicitStep(self._newton, _combined(weights, used), dt, end)
        guess = _combined(_extrapolation(past[: order + 1], end), past[: order + 1]).arms
        tolerance, scales = max(_ITERATION * self.control.tolerance, 1e-13), np.inf
        if self._norm.prestress is not None and len(past) > 1:
            scales = self._scales(past[1], past[0], [])[0][1]
        step.solve(guess, tolerance, most, scales)
        sums = {name: _sum(weights, [state.sums[name] for state in used]) for name in past[0].sums}
        after = step.result(replace(past[0], sums=sums), "dissipated" if order == 1 else None)
        stress = self._norm.sizes([past[0].unknowns.arms, after.unknowns.arms], []).max(axis=0)
        return replace(after, peaks=self._norm.peaks(past[0].peaks, stress), settled=False)

    def _scales(
        self, before: Instant, after: Instant, more: list[Unknowns]
    ) -> tuple[Floats, Floats]:
        """What errors are relative to over a step, and the sizes of some stresses and strains."""
        norm, arms, modes = self._norm, after.unknowns.arms, self._body.arms.modes
        growth = after.unknowns.displacement.local - before.unknowns.displacement.local
        changes = [] if norm.prestress is None else [arms - norm.prestress]
        own = norm.sizes([arms, *changes], [modes.of(growth)])
        change = own[1] if changes else None
        scales = norm.scales(after.peaks, own[0], own[-1], change, self.control.tolerance)
        sizes = (
            norm.sizes([u.arms for u in more], [modes.of(u.displacement.local) for u in more])
            if more
            else scales
        )
        return scales, sizes

    def _errors(self, past: list[Instant], after: Instant, orders: list[int]) -> dict[int, float]:
        """The error that a step of each order would have had, as a share of what is allowed."""
        misses = []
        for order in orders:
            used = past[: order + 1]
            factor = max(
                (after.time - used[0].time) / (after.time - used[-1].time), 0.5 / len(used)
            )
            weights = factor * np.array([1, *-_extrapolation(used, after.time)])
            misses.append(_combined(weights, [after, *used], total=0))
        scales, sizes = self._scales(past[0], after, misses)
        shares = (sizes.reshape(2, len(orders), -1) / scales[:, None]).max(axis=(0, 2))
        return dict(zip(orders, shares / (_STEP * self.control.tolerance) + 1e-30, strict=True))


def _extrapolation(states: list[Instant], time: float) -> Floats:
    """The weight of each state in the value at `time` of the polynomial through them."""
    gaps = time - np.array([state.time for state in states])
    others = (np.delete(gaps, j) for j in range(len(gaps)))
    return np.array([np.prod(rest / (rest - gap)) for rest, gap in zip(others, gaps, strict=True)])


def _sum(weights: Floats, values: list[Any], total: float = 1) -> Any:
    """Σ weight value, for weights that sum to `total`. Differences keep more digits."""
    first = values[0]
    terms = (
        weight * (value - first) for weight, value in zip(weights[1:], values[1:], strict=True)
    )
    return sum(terms, total * first)


def _combined(weights: Floats, states: list[Instant], total: float = 1) -> Unknowns:
    """The same for the unknowns of some states."""
    own = [state.unknowns for state in states]
    motion = replace(
        own[0].displacement,
        local=_sum(weights, [u.displacement.local for u in own], total),
        trace=_sum(weights, [u.displacement.trace for u in own], total),
    )
    given = [0.0 if u.given is None else u.given for u in own]
    strain = None if own[0].given is None else _sum(weights, given, total)
    return Unknowns(_sum(weights, [u.arms for u in own], total), motion, strain)
