"""The exact solution of dq/dx + z q = p(x) from x = 0 to 1, for polynomials p.

Each *mode* q has such an equation, with its own *decay* z. A polynomial is an array of Chebyshev
coefficients on (0, 1), by degree and mode.

A fast mode, with a large z, is a polynomial plus a transient exp(-z x). For a slow mode both would
be huge and would nearly cancel, so it is integrated by a Gauss rule.

The caller divides its modes at `LARGEST_SLOW_DECAY`, and makes a `SlowModes` and a `FastModes` for
one step, in which x is the share of the step that has passed. Each solves its modes as it is made.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from wg_dolfinx.assembly.arrays import Floats

# A mode is slow if its decay is at most this.
LARGEST_SLOW_DECAY = 6.0
# The number of Gauss points. It is high enough that a slow mode's exp(z x) is integrated as
# accurately as a polynomial.
NUM_POINTS = 28


class GaussRule(NamedTuple):
    """The Gauss rule on (0, 1).

    Attributes:
        points: Its points.
        weights: Its weights.
        up_to_points: The matrix that takes values at the points to the integrals from 0 to each.
    """

    points: Floats
    weights: Floats
    up_to_points: Floats


class Chebyshev(NamedTuple):
    """Matrices that act on the coefficients of a Chebyshev series on (0, 1).

    Attributes:
        at_points: Gives its values at the Gauss points.
        at_start: Gives its value at 0.
        at_end: Gives its value at 1.
        derivative: Gives the coefficients of its derivative.
    """

    at_points: Floats
    at_start: Floats
    at_end: Floats
    derivative: Floats


@cache
def gauss_rule() -> GaussRule:
    """The rule of `NUM_POINTS` points."""
    points, weights = legendre.leggauss(NUM_POINTS)  # These are on (-1, 1), which is twice as long.

    # Values at the points give a Legendre series. It is integrated, and evaluated at the points.
    to_series = np.linalg.inv(legendre.legvander(points, NUM_POINTS - 1))
    # The primitive is 0 at the left end, and is halved to suit the interval (0, 1).
    to_primitive = legendre.legint(np.eye(NUM_POINTS), lbnd=-1, scl=0.5)
    up_to_points = legendre.legvander(points, NUM_POINTS) @ to_primitive @ to_series
    return GaussRule((points + 1) / 2, weights / 2, up_to_points)


@cache
def chebyshev_matrices(count: int) -> Chebyshev:
    """The matrices for a series with `count` coefficients."""
    # NumPy's series are on (-1, 1), so slopes double. A derivative has one coefficient fewer.
    lower_degrees = chebyshev.chebder(np.eye(count), scl=2)
    derivative = np.zeros((count, count))
    derivative[: len(lower_degrees)] = lower_degrees

    at_points: np.ndarray = chebyshev.chebvander(2 * gauss_rule().points - 1, count - 1)
    at_start, at_end = chebyshev.chebvander([-1.0, 1.0], count - 1)
    return Chebyshev(at_points, at_start, at_end, derivative)


class SlowModes:
    """The solution q = exp(-z x) (q(0) + ∫ exp(z x) p dx), by quadrature.

    Args:
        start: q(0) of each mode.
        decays: z of each mode.
        pushes: The polynomials p.

    Attributes:
        end: q(1).
        end_slope: dq/dx at 1.
        slopes: dq/dx, by Gauss point and mode.
    """

    def __init__(self, start: Floats, decays: Floats, pushes: Floats) -> None:
        rule = gauss_rule()
        series = chebyshev_matrices(len(pushes))

        # These three are by point and mode. The last two are p and q, each times exp(z x). The
        # equation says that d(q exp(z x))/dx = p exp(z x), so one is the integral of the other.
        fading = np.exp(-np.outer(rule.points, decays))
        unfaded_pushes = series.at_points @ pushes / fading
        unfaded_modes = start + rule.up_to_points @ unfaded_pushes

        # Both slopes come from the equation itself: dq/dx = p - z q.
        self.slopes = (unfaded_pushes - decays * unfaded_modes) * fading
        self.end = (start + rule.weights @ unfaded_pushes) * np.exp(-decays)
        self.end_slope = series.at_end @ pushes - decays * self.end


class FastModes:
    """The solution as a *steady* polynomial plus a transient c exp(-z x).

    Args:
        start: q(0) of each mode.
        decays: z of each mode.
        targets: The polynomials p / z, which modes with no lag would follow.

    Attributes:
        end: q(1).
        end_slope: dq/dx at 1.
        steady_slope: The derivative of the steady polynomial, as a polynomial.
        slopes: The values of that derivative, by Gauss point and mode. Unlike in `SlowModes`, this
            is not all of dq/dx. Integrals against the transient's slope need `along_transient`.
        transient: The amplitude c.
        left_at_end: The share exp(-z) of the transient that is left at 1.
    """

    def __init__(self, start: Floats, decays: Floats, targets: Floats) -> None:
        self._decays = decays
        series = chebyshev_matrices(len(targets))
        # The steady polynomial y solves the mode's equation divided by z: y + y' / z = p / z.
        steady = _sum_of_derivatives(targets, -1 / decays)

        self.steady_slope = series.derivative @ steady
        self.slopes = series.at_points @ self.steady_slope
        self.transient = start - series.at_start @ steady
        self.left_at_end = np.exp(-decays)

        self.end = series.at_end @ steady + self.transient * self.left_at_end
        transient_slope = -decays * self.left_at_end * self.transient
        self.end_slope = series.at_end @ self.steady_slope + transient_slope

    def along_transient(self, polynomials: Floats) -> Floats:
        """For each mode, the integral over (0, 1) of a polynomial times the transient's slope."""
        # With P - P' / z equal to the polynomial, the integrand has the primitive c exp(-z x) P.
        series = chebyshev_matrices(len(polynomials))
        P = _sum_of_derivatives(polynomials, 1 / self._decays)
        return self.transient * (self.left_at_end * (series.at_end @ P) - series.at_start @ P)


def _sum_of_derivatives(polynomials: Floats, factors: Floats) -> Floats:
    """The sum over k of (factor d/dx)^k p, which is the polynomial y with y - factor y' = p."""
    derivative = chebyshev_matrices(len(polynomials)).derivative
    # This is Horner's scheme. The sum is finite, as each derivative lowers the degree.
    total = polynomials
    for _ in range(len(polynomials) - 1):
        total = polynomials + factors * (derivative @ total)
    return total
