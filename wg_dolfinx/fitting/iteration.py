"""Move the times of a series, and the shifts with temperature, to the nearest least-squares fit.

A Prony *series* is a constant plus terms, each with a relaxation time τ and a *size*. It is fitted
to a `Curve` of measured points, each taken at some t. A temperature multiplies every τ by a factor
a, the *shift*. So the points, moved to t / a, lie on one *master curve*. The fit minimises

    Σ error²  over the points,    error = (series(t / a) - measured value) / scale,

where a point's `scale` is as a rule its value. Here "times" always means the τ.

For any times and shifts, `fit_sizes` finds the best sizes directly, by linear least squares. So
only the times and the shifts are iterated on. This is variable projection, with Kaufman's Jacobian:
take the derivatives at fixed sizes, and remove the part that refitting the sizes would cancel.

`best_shifts` finds the shifts when there is no series yet. `refine_times` improves a series that
has its terms already, as growth.py and master.py need.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.fitting.curves import Curve, LogRange
from wg_dolfinx.fitting.series import Series, dense_series, fit_sizes, orthogonal_to_terms

# SciPy needs a start strictly inside the bounds. It lies this far inside, or by this share of a
# range that is narrower than 1.
_MARGIN = 1e-6
# The iteration ends when a step lowers the sum of squares by less than this share...
_LEAST_GAIN = 1e-4
# ...or when the gradient is down to round-off...
_LEAST_GRADIENT = 1e-14
# ...or after this many evaluations of the errors.
_MOST_TRIALS = 60

# While only shifts are sought, the series has fixed times, this many in each decade.
_TIMES_PER_DECADE = 4
# New shifts change the range of the master curve, which the fixed times must cover. So the times
# are laid out, and the shifts refined, in each of this many rounds.
_ROUNDS_PER_START = 2


class LogShifts(NamedTuple):
    """The natural logarithm of each point's shift, and its derivatives by point and parameter."""

    values: Floats
    derivatives: Floats


@dataclass(frozen=True)
class Shifts:
    """A law for the shifts with temperature, with values for its parameters.

    Attributes:
        law: A function of the parameters and a curve, which returns each point's ln(shift).
        parameters: The present values.
        lowest: The parameters' lower bounds.
        highest: Their upper bounds.
    """

    law: Callable[[Floats, Curve], LogShifts]
    parameters: Floats
    lowest: Floats
    highest: Floats

    def master(self, curve: Curve) -> Curve:
        """The master curve, on which every point is moved to one temperature."""
        return curve.shifted(self.law(self.parameters, curve).values)


def _unshifted(parameters: Floats, curve: Curve) -> LogShifts:
    """The law with no parameters, in which every shift is 1."""
    return LogShifts(np.zeros(len(curve)), np.zeros((len(curve), 0)))


NO_SHIFTS = Shifts(_unshifted, parameters=np.zeros(0), lowest=np.zeros(0), highest=np.zeros(0))


class ShiftedFit(NamedTuple):
    """Shifts, and the series that fits their master curve."""

    series: Series
    shifts: Shifts

    def misfit(self, curve: Curve) -> float:
        """The root mean square of the relative errors, at points that are not yet shifted."""
        return self.series.misfit(self.shifts.master(curve))


def refine_times(
    curve: Curve, log_times: Floats, bounds: LogRange, shifts: Shifts = NO_SHIFTS
) -> ShiftedFit:
    """Move the times and any shifts to the nearest best fit. Terms that end at size 0 are dropped.

    Args:
        curve: The points, before they are shifted.
        log_times: The ln τ that the terms start with.
        bounds: The range in which each ln τ may move.
        shifts: The shifts to start with.
    """
    if len(log_times) == 0:  # The series is only a constant, so there are no times to move.
        return _refine_shifts(curve, log_times, shifts)

    start = np.append(log_times, shifts.parameters)
    lowest = np.append(np.full(len(log_times), bounds.first), shifts.lowest)
    highest = np.append(np.full(len(log_times), bounds.last), shifts.highest)
    return _Problem(curve, shifts, fixed_log_times=None).solve(start, lowest, highest)


def best_shifts(curve: Curve, starts: Iterable[Shifts]) -> Shifts:
    """Refine the shifts from each of several starts, and return those that fit best.

    The series has closely spaced terms, so it can follow any master curve that a material could
    have. The misfit that remains is then the fault of the shifts, or of scatter.
    """
    fits = []
    for shifts in starts:
        for _ in range(_ROUNDS_PER_START):
            log_times = dense_series(shifts.master(curve), per_decade=_TIMES_PER_DECADE).log_times
            fit = _refine_shifts(curve, log_times, shifts)
            shifts = fit.shifts
        fits.append(fit)
    return min(fits, key=lambda fit: fit.misfit(curve)).shifts


def _refine_shifts(curve: Curve, log_times: Floats, shifts: Shifts) -> ShiftedFit:
    """Move only the shifts to the nearest best fit. The terms keep their times."""
    problem = _Problem(curve, shifts, fixed_log_times=log_times)
    return problem.solve(shifts.parameters, shifts.lowest, shifts.highest)


class _Trial(NamedTuple):
    """The best sizes for one value of the unknowns, with what the Jacobian needs there."""

    unknowns: Floats
    master: Curve
    series: Series
    shift_derivatives: Floats


class _Problem:
    """The least-squares problem for the times and the shifts.

    Its unknowns are the logarithms of the times, followed by the parameters of the shifts. If
    `fixed_log_times` are given, the parameters are the only unknowns.
    """

    def __init__(self, curve: Curve, shifts: Shifts, fixed_log_times: Floats | None) -> None:
        self._curve = curve
        self._shifts = shifts
        self._fixed_log_times = fixed_log_times
        self._last_trial: _Trial | None = None

    def solve(self, start: Floats, lowest: Floats, highest: Floats) -> ShiftedFit:
        """Minimise the errors, from a start and within bounds on the unknowns."""
        has_unknowns = len(start) > 0
        best = self._minimum(start, lowest, highest) if has_unknowns else start
        _, parameters = self._split(best)
        series = self._trial(best).series.pruned()  # Without the terms of size 0.
        return ShiftedFit(series, replace(self._shifts, parameters=parameters))

    def _minimum(self, start: Floats, lowest: Floats, highest: Floats) -> Floats:
        margin = _MARGIN * np.minimum(highest - lowest, 1)
        start = start.clip(lowest + margin, highest - margin)

        # SciPy iterates on the change from the start, so its steps are the same in any units.
        # It divides by zero, harmlessly, where a term has no size.
        with np.errstate(divide="ignore", invalid="ignore"):
            solution = least_squares(
                lambda change: self._errors(start + change),
                x0=np.zeros_like(start),
                jac=lambda change: self._jacobian(start + change),
                bounds=(lowest - start, highest - start),
                ftol=_LEAST_GAIN,
                gtol=_LEAST_GRADIENT,
                x_scale=1.0,
                max_nfev=_MOST_TRIALS,
            )
        return start + solution.x

    def _errors(self, unknowns: Floats) -> Floats:
        trial = self._trial(unknowns)
        return trial.series.errors(trial.master)

    def _jacobian(self, unknowns: Floats) -> Floats:
        """The derivatives of the errors, by point and unknown."""
        trial = self._trial(unknowns)
        # `slopes` are the derivatives of terms of size 1 with respect to ln τ, by point and term.
        by_times = trial.master.slopes(trial.series.log_times) * trial.series.term_sizes
        # A point's shift multiplies every τ, so it acts as the same change of all the ln τ.
        by_parameters = by_times.sum(axis=1)[:, None] * trial.shift_derivatives

        times_move = self._fixed_log_times is None
        derivatives = np.hstack([by_times, by_parameters]) if times_move else by_parameters
        relative = derivatives / self._curve.scale[:, None]
        # Kaufman's step: remove what a change of the nonzero sizes could cancel.
        return orthogonal_to_terms(trial.master, trial.series, relative)

    def _trial(self, unknowns: Floats) -> _Trial:
        """Fit the sizes. The result is kept, as SciPy asks for errors and Jacobian in turn."""
        if self._last_trial is None or not np.array_equal(unknowns, self._last_trial.unknowns):
            log_times, parameters = self._split(unknowns)
            log_shifts = self._shifts.law(parameters, self._curve)
            master = self._curve.shifted(log_shifts.values)
            series = fit_sizes(master, log_times)
            self._last_trial = _Trial(unknowns, master, series, log_shifts.derivatives)
        return self._last_trial

    def _split(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The logarithms of the times, and the parameters of the shifts."""
        if self._fixed_log_times is not None:
            return self._fixed_log_times, unknowns
        num_times = len(unknowns) - len(self._shifts.parameters)
        return unknowns[:num_times], unknowns[num_times:]
