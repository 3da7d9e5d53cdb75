"""The exact solution of dq/dx + z q = p(x) from x = 0 to 1, for polynomials p.

`Modal.advance`, in modal.py, takes its time steps with this. There x is the share of the step that
has passed, and each *mode* q has such an equation, with its own *decay* z. The caller needs q(1) to
go on, and dq/dx within the step to integrate the work and the dissipation. It splits the modes:

- `FastModes` takes those with z > `LARGEST_SLOW_DECAY`. Each is a polynomial plus c exp(-z x).
- `SlowModes` takes the rest, including z = 0 and z < 0. For a small z those two parts would be huge
  and would nearly cancel, so it integrates by a Gauss rule.

Both solve as they are made, and leave the results in their attributes. Polynomials are arrays of
Chebyshev coefficients on (0, 1), by degree and mode.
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

    # `chebvander` gives each Chebyshev polynomial's values, by point and degree.
    at_points: np.ndarray = chebyshev.chebvander(2 * gauss_rule().points - 1, count - 1)
    at_start, at_end = chebyshev.chebvander([-1.0, 1.0], count - 1)
    return Chebyshev(at_points, at_start, at_end, derivative)


class SlowModes:
    """The solution q(x) = exp(-z x) (q(0) + ∫ exp(z s) p(s) ds from 0 to x), by quadrature.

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

        # The equation says that d(q exp(z x))/dx = p exp(z x). These three are (point, mode).
        fading = np.exp(-np.outer(rule.points, decays))  # exp(-z x)
        unfaded_pushes = series.at_points @ pushes / fading  # p exp(z x)
        unfaded_modes = start + rule.up_to_points @ unfaded_pushes  # q exp(z x)

        # Both slopes come from the equation itself: dq/dx = p - z q.
        self.slopes = (unfaded_pushes - decays * unfaded_modes) * fading
        self.end = (start + rule.weights @ unfaded_pushes) * np.exp(-decays)
        self.end_slope = series.at_end @ pushes - decays * self.end


class FastModes:
    """The solution q = y + c exp(-z x): a *steady* polynomial y plus a transient.

    Steady means that y solves the mode's equation with no transient: y + y' / z = p / z. It still
    varies with x. The amplitude c = q(0) - y(0) makes up the start. The transient may be too steep
    for the Gauss rule, so it is left out of `slopes`, and integrated exactly:

        ∫ f dq/dx dx = Σ weights × f(points) × slopes + along_transient(f),   for polynomials f.

    Attributes have one entry for each mode, unless they say more.

    Args:
        start: q(0) of each mode.
        decays: z of each mode.
        targets: The polynomials p / z, which q nears as z grows. `SlowModes` takes p itself.

    Attributes:
        end: q(1).
        end_slope: dq/dx at 1.
        steady_slope: The polynomial y', by degree and mode.
        slopes: The values of y', by Gauss point and mode.
        transient: The amplitude c.
        left_at_end: The share exp(-z) of the transient that is left at 1.
    """

    def __init__(self, start: Floats, decays: Floats, targets: Floats) -> None:
        self._decays = decays
        series = chebyshev_matrices(len(targets))
        steady = _solve_for_polynomial(targets, factors=-1 / decays)  # y + y' / z = p / z

        self.steady_slope = series.derivative @ steady
        self.slopes = series.at_points @ self.steady_slope
        self.transient = start - series.at_start @ steady
        self.left_at_end = np.exp(-decays)

        self.end = series.at_end @ steady + self.transient * self.left_at_end
        transient_slope = -decays * self.left_at_end * self.transient
        self.end_slope = series.at_end @ self.steady_slope + transient_slope

    def along_transient(self, polynomials: Floats) -> Floats:
        """For each mode, ∫ f (-z c exp(-z x)) dx over (0, 1), with polynomials f (degree, mode)."""
        # If P - P' / z = f, then (c exp(-z x) P)' = -z c exp(-z x) f, which is the integrand.
        # So the integral is c (exp(-z) P(1) - P(0)).
        series = chebyshev_matrices(len(polynomials))
        P = _solve_for_polynomial(polynomials, factors=1 / self._decays)
        return self.transient * (self.left_at_end * (series.at_end @ P) - series.at_start @ P)


def _solve_for_polynomial(polynomials: Floats, factors: Floats) -> Floats:
    """For each mode, the polynomial w with w - a w' = f, where f is given and a is in `factors`.

    It is w = f + a f' + a² f'' + ..., by degree and mode.
    """
    derivative = chebyshev_matrices(len(polynomials)).derivative
    # This is Horner's scheme. The sum is finite, as each derivative lowers the degree.
    total = polynomials
    for _ in range(len(polynomials) - 1):
        total = polynomials + factors * (derivative @ total)
    return total
