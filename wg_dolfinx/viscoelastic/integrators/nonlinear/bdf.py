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
from weakref import WeakKeyDictionary

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError, warn
from wg_dolfinx.viscoelastic.integrators.nonlinear.energy import energies
from wg_dolfinx.viscoelastic.integrators.nonlinear.history import (
    backward_step,
    combined,
    extrapolation,
    weighted,
)
from wg_dolfinx.viscoelastic.integrators.nonlinear.windows import Windows
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.nonlinear.newton import ImplicitStep
from wg_dolfinx.viscoelastic.step.nonlinear.workspace import Workspace
from wg_dolfinx.viscoelastic.step.state import Control, Instant
from wg_dolfinx.viscoelastic.step.steps import Steps

# By order, the factor by which a step may exceed the last. More would amplify errors.
_GROWTH = {1: 4.0, 2: 2.4, 3: 1.8, 4: 1.45, 5: 1.25}
# The share of a step's error that is left to its iteration.
_ITERATION = 0.07
_MOST_ITERATIONS, _MOST_FAILURES = 12, 40
# So many backward Euler steps pass over a transient that is too fast to matter.
_SKIPS = 4
# A first step is at most this fraction of its window: a falling load creeps most at its start.
_FIRST = 1 / 32


class BDF:
    """An integrator that chooses each step, and its order from 1 to 5, to meet a tolerance."""

    def __init__(self, steps: Steps, loads: LoadCase, norm: ErrorNorm, control: Control) -> None:
        self._body, self._norm, self.control = steps.body, norm, control
        self._loads = loads
        self._workspace, self._windows = steps.shared(Workspace), Windows(loads, control)
        self._past: list[Instant] = []  # The latest comes first.
        self._powers: WeakKeyDictionary[Instant, float] = WeakKeyDictionary()
        self._order, self._dt, self._skipped = 1, math.inf, False
        # The errors of the steps add up, and their number grows as tolerance^(-1/6).
        share = min(control.tolerance ** (1 / 6), 0.2)
        self._allowed = max(share * control.tolerance, 1e-12)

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
            span = limit - now.time
            dt = self._windows.before_freezing(now.time, min(self._dt, longest, span))
            if len(self._past) == 1 and not self._skipped:
                brief = brief or self._windows.brief(now.time, stop)
                dt = max(min(dt, _FIRST * span), brief)
            count = max(math.ceil(span / dt * (1 - 1e-9)), 1)
            end = limit if count == 1 else now.time + span / count
            if end - now.time < 16 * math.ulp(end):
                break
            try:
                if brief and not self._skipped and end - now.time <= 1.01 * brief:
                    return self._skip(now, end, stop)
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

    def _skip(self, now: Instant, end: float, stop: float) -> Instant:
        """Take steps that are too brief to need a check, and start afresh after them."""
        before, dt = now, end - now.time
        for time in np.linspace(now.time, end, _SKIPS + 1)[1:]:
            now = self._solved([now], 1, float(time), skip=True)
        self._past, self._dt, self._skipped = [now], dt, True
        self._warn_if_coarse(before, now, stop)
        return now

    def _warn_if_coarse(self, before: Instant, after: Instant, stop: float) -> None:
        """Late in a run, the digits of the time keep those steps from being brief enough."""
        share = (after.time - before.time) / (stop - before.time) / _SKIPS
        if share > self.control.tolerance:
            arms = before.unknowns.arms
            change, stress = self._norm.sizes([after.unknowns.arms - arms, arms], [])
            if (share * change > self.control.tolerance * stress).any():
                warn(
                    self._body.comm,
                    f"The result {stop - before.time:.2g} after t = {before.time:g} may miss the "
                    "tolerance, as so late a time has too few digits for the creep that follows "
                    "it. Ask for a later result, or start the run nearer to that time.",
                )

    def _attempt(self, end: float) -> Instant | None:
        """The state at a time, unless its error is too large. It also chooses the next step."""
        past, order = self._past, self._order
        if len(past) == 1:  # The error of a first step shows only in a second one.
            past = [self._solved(past, 1, (past[0].time + end) / 2), *past]
        after = self._solved(past, order, end)
        orders = [k for k in (order - 1, order, order + 1) if k in _GROWTH and k < len(past)]
        errors, dt = self._errors(past, after, orders), end - past[0].time
        passed = errors[order] <= 1
        factors = {k: min(_GROWTH[k], 0.85 * (errors[k] + 1e-30) ** (-1 / (k + 1))) for k in orders}
        choices = [k for k in reversed(orders) if passed or k <= order]
        self._order = max(choices, key=factors.__getitem__)
        factor = factors[self._order]
        if passed:
            self._past, self._dt = [after, *past[: max(_GROWTH)]], dt * factor
            return after
        self._dt = dt * min(max(factor, 0.1 if len(self._past) > 1 else 1e-3), 0.7)
        return None

    def _solved(self, past: list[Instant], order: int, end: float, skip: bool = False) -> Instant:
        """The state whose polynomial with `order` past ones has the right slope at `end`."""
        used, last = past[:order], past[0]
        dt, weights = backward_step(used, end)
        step = ImplicitStep(self._workspace, self._loads, combined(weights, used), dt, end)
        guess = weighted(
            extrapolation(past[: order + 1], end), [s.unknowns.arms for s in past[: order + 1]]
        )
        prestressed = self._norm.prestress is not None and len(past) > 1
        scales = self._scales(past[1], last)[1] if prestressed else np.inf
        step.solve(
            guess,
            max(_ITERATION * self._allowed, 1e-13),
            _MOST_ITERATIONS * (5 if skip else 1),
            scales,
        )
        after, power = step.result(last, "dissipated" if skip else None)
        power, steps = max(self._body.comm.allreduce(power), 0.0), self._workspace.steps
        if steps.energy and not skip:
            powers = [power, *(self._powers.get(state, power) for state in used)]
            after = after.changed(energies(self._loads, [after, *used], powers))
        stress = self._norm.sizes([last.unknowns.arms, after.unknowns.arms], []).max(axis=0)
        after = replace(after, peaks=self._norm.peaks(last.peaks, stress), settled=False)
        self._powers[after] = power
        return after

    def _scales(self, before: Instant, after: Instant) -> Floats:
        """What the errors of the stress and of the strain are relative to, over a step."""
        norm, arms = self._norm, after.unknowns.arms
        growth = after.unknowns.displacement.local - before.unknowns.displacement.local
        rough = self._workspace.roughness(after.unknowns.displacement.local)
        changes = [] if norm.prestress is None else [arms - norm.prestress]
        sizes = norm.sizes([arms, *changes], [rough, self._body.arms.modes.of(growth)])
        change = sizes[1] if changes else None
        scales = norm.scales(after.peaks, sizes[0], sizes[-1], change, self.control.tolerance)
        # A body in rigid motion has no strain but round-off.
        return np.maximum(scales, 1e-14 / self._allowed * sizes[-2].max())

    def _errors(self, past: list[Instant], after: Instant, orders: list[int]) -> dict[int, float]:
        """The error that a step of each order would have had, as a share of what is allowed."""
        scales, errors = self._scales(past[0], after), {}
        for order in orders:
            used, end = past[: order + 1], after.time
            constant = max((end - used[0].time) / (end - used[-1].time), 0.5 / len(used))
            weights = constant * np.array([1, *-extrapolation(used, end)])
            miss = combined(weights, [after, *used], total=0)
            strain = self._body.arms.modes.of(miss.displacement.local)
            errors[order] = (self._norm.sizes([miss.arms], [strain]) / scales).max() / self._allowed
        return errors
