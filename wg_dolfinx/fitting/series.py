"""The least-squares fit of a series to a curve.

The response is linear in the terms' sizes, which non-negative least squares therefore finds for
any given times. Only the times, and the shifts with temperature, are left to iterate on. This is
variable projection, with Kaufman's Jacobian: the part of the model's derivative that a change of
the sizes cannot imitate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares, nnls

from wg_dolfinx.fitting.curves import Array, Curve

# A compliance may seem to start from 0. It is kept above this share of its least measured value,
# so that the instantaneous modulus is finite.
LEAST_COMPLIANCE = 1e-3


@dataclass(frozen=True)
class Series:
    """A constant and decaying terms: of a compliance for a creep curve, or else of a modulus.

    Attributes:
        log_times: The natural logarithms of the terms' times.
        sizes: The constant, and then the size of each term.
    """

    log_times: Array
    sizes: Array

    def __len__(self) -> int:
        return len(self.log_times)

    def values(self, curve: Curve) -> Array:
        """What the series predicts at the curve's points."""
        return curve.terms(self.log_times) @ self.sizes

    def errors(self, curve: Curve) -> Array:
        """The relative error at each point."""
        return (self.values(curve) - curve.value) / curve.scale

    def misfit(self, curve: Curve) -> float:
        """The root mean square of the relative errors."""
        return math.sqrt(np.mean(self.errors(curve) ** 2))

    def pruned(self) -> Series:
        """The terms that have a size, by rising time."""
        used = np.flatnonzero(self.sizes[1:])
        used = used[np.argsort(self.log_times[used])]
        return Series(self.log_times[used], self.sizes[[0, *(used + 1)]])


@dataclass(frozen=True)
class Shifts:
    """A family of shifts with temperature, and one member of it.

    Attributes:
        law: From parameters and a curve to the natural logarithm of each point's shift, and its
            derivatives with respect to the parameters.
        parameters: The member.
        lowest: The parameters' lower bounds.
        highest: Their upper bounds.
    """

    law: Callable[[Array, Curve], tuple[Array, Array]]
    parameters: Array
    lowest: Array
    highest: Array

    def master(self, curve: Curve) -> Curve:
        """The master curve: every point moved to the reference temperature."""
        return curve.shifted(self.law(self.parameters, curve)[0])


NO_SHIFTS = Shifts(
    lambda _, curve: (np.zeros(len(curve)), np.zeros((len(curve), 0))), *np.zeros((3, 0))
)


def with_times(curve: Curve, log_times: Array) -> Series:
    """The best series that has these times.

    Args:
        curve: The points.
        log_times: The natural logarithms of the times.

    Returns:
        The series. Some sizes may be 0.
    """
    matrix = curve.terms(log_times) / curve.scale[:, None]
    least = LEAST_COMPLIANCE * curve.value.min() if "creep" in curve.parts else 0.0
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms < 1e-100] = np.inf
    target = (curve.value - least) / curve.scale
    sizes = nnls(matrix / norms, target, maxiter=100 * len(norms))[0] / norms
    sizes[0] += least
    return Series(log_times, sizes)


def spectrum(curve: Curve, per_decade: float = 8) -> Series:
    """The fit with terms at closely spaced times: no Prony series does much better.

    Args:
        curve: The points.
        per_decade: How many times are offered in each decade.

    Returns:
        The series. Most sizes are 0.
    """
    first, last = reach(curve, far=True)
    count = min(math.ceil((last - first) / math.log(10) * per_decade), 400)
    return with_times(curve, np.linspace(first, last, count))


def reach(curve: Curve, *, far: bool = False) -> tuple[float, float]:
    """The range of `log_times` that the curve can tell something of.

    A term outside it could take any size unseen, and so spoil the instantaneous or the long-term
    modulus.

    Args:
        curve: The points.
        far: Give the wider range that very exact data can still resolve.

    Returns:
        The least and the greatest.
    """
    first, last = curve.window
    if "storage" in curve.parts or "loss" in curve.parts:
        before, after = (100, 100) if far else (3, 3)
    else:
        before, after = (5, 100) if far else (1, 3)
    return first - math.log(before), last + math.log(after)


def unexplained(curve: Curve, series: Series, columns: Array) -> Array:
    """The part of each column of relative changes that the series' sizes cannot imitate.

    Args:
        curve: The points.
        series: The present fit.
        columns: Changes of the relative errors, with a row for each point.

    Returns:
        The columns, made orthogonal to the responses of the terms in use.
    """
    used = curve.terms(series.log_times)[:, series.sizes > 0] / curve.scale[:, None]
    basis = np.linalg.qr(used)[0]
    return columns - basis @ (basis.T @ columns)


def refined(
    curve: Curve,
    log_times: Array,
    bounds: tuple[float, float] | None,
    shifts: Shifts = NO_SHIFTS,
) -> tuple[Series, Shifts]:
    """Iterate to the nearest least-squares fit.

    Args:
        curve: The points, before they are shifted.
        log_times: Where the terms start.
        bounds: The range of `log_times`, or None to hold them fixed.
        shifts: Where the shifts start.

    Returns:
        The series, without terms of size 0, and the shifts.
    """
    moving = len(log_times) if bounds else 0
    first, last = bounds or (0, 0)
    lowest = np.append(np.full(moving, first), shifts.lowest)
    highest = np.append(np.full(moving, last), shifts.highest)
    start = np.append(log_times[:moving], shifts.parameters).clip(lowest, highest)

    @lru_cache(maxsize=1)
    def fit_at(unknowns: tuple[float, ...]) -> tuple[Curve, Series, Array]:
        log_shift, slopes = shifts.law(np.array(unknowns[moving:]), curve)
        master = curve.shifted(log_shift)
        times = np.array(unknowns[:moving]) if moving else log_times
        return master, with_times(master, times), slopes

    # The unknowns are changes from the start, so that the iteration is the same in any units.
    def errors(change: Array) -> Array:
        master, series, _ = fit_at(tuple(start + change))
        return series.errors(master)

    def jacobian(change: Array) -> Array:
        master, series, slopes = fit_at(tuple(start + change))
        by_time = master.terms(series.log_times, derivative=True)[:, 1:] * series.sizes[1:]
        # A point's shift multiplies every time.
        columns = np.hstack([by_time[:, :moving], by_time.sum(axis=1)[:, None] * slopes])
        return unexplained(master, series, columns / curve.scale[:, None])

    best = start
    if len(start):
        margin = 1e-6 * np.minimum(highest - lowest, 1)
        start = start.clip(lowest + margin, highest - margin)
        limits = (lowest - start, highest - start)
        # SciPy's step divides by zero, harmlessly, where a term has no size.
        with np.errstate(divide="ignore", invalid="ignore"):
            found = least_squares(
                errors, 0 * start, jacobian, limits, ftol=1e-4, gtol=1e-14, x_scale=1.0, max_nfev=60
            )
        best = start + found.x
    moved = Shifts(shifts.law, best[moving:], shifts.lowest, shifts.highest)
    return fit_at(tuple(best))[1].pruned(), moved
