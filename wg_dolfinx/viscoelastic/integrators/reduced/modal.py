"""The small system of a reduced space, in its modes, and its exact solution for polynomial loads.

    lag dq/dt + spring q = g(t) · drive,        for each mode.

The factors g belong to the elastic responses, and the q to patterns of viscous strain.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev, legendre

from wg_dolfinx.assembly.arrays import Floats

# A mode that decays by less than exp(-_FAST) over a step is a polynomial at _POINTS Gauss points.
_FAST, _POINTS = 6.0, 28


class Progress(NamedTuple):
    """The modes at the end of a step, their rates, and the energies of the step."""

    modes: Floats
    rates: Floats
    dissipated: float
    work: float


class Modal:
    """The modes of H dy/dt + A y = b g(t).

    They are those of H against A + H / scale, whose eigenvalues are times. An eigensolver errs by a
    fraction of the largest, so this keeps the slow modes, rates of 0 among them, and the whole
    effect of the fast ones. Only the timing of a mode some 1e10 times faster than `scale` suffers.

    Args:
        energy: The bilinear form of the stored energy among all states, the elastic ones first.
        viscosity: H, that of the dissipated power among the patterns.
        work: The work of each state's loads along each state's motion.
        scale: A time, near the longest that matters.
        fastest: A bound on the rates.

    Attributes:
        shapes: The factors of the patterns in each mode (columns).

    Raises:
        numpy.linalg.LinAlgError: If a mode grows faster than exp(t / scale).
    """

    def __init__(
        self, energy: Floats, viscosity: Floats, work: Floats, scale: float, fastest: float
    ) -> None:
        n = len(energy) - len(viscosity)
        lags, self.shapes = np.zeros(0), np.zeros((0, 0))
        if len(viscosity):
            lags, self.shapes = scipy.linalg.eigh(viscosity, energy[n:, n:] + viscosity / scale)
        self._lags = lags.clip(min=1 / (fastest + 1 / scale))
        self._springs = 1 - self._lags / scale
        # By virtual work, this is the elastic stress times the pattern, with less cancellation.
        self._drive = (work[:n, n:] - energy[:n, n:]) @ self.shapes
        self._elastic_work = work[:n, :n]
        self._forward, self._backward = work[:n, n:] @ self.shapes, work[n:, :n].T @ self.shapes

    def transfer(self, factors: Floats, exponent: complex) -> np.ndarray:
        """The modes' amplitudes if the factors of the elastic responses go as exp(exponent t)."""
        return factors @ self._drive / (self._springs + exponent * self._lags)

    def power(self, rates: np.ndarray) -> float:
        """The power that is dissipated when the modes have these rates."""
        return float(self._lags @ np.abs(rates) ** 2)

    def advance(self, start: Floats, length: float, factors: Floats) -> Progress:
        """Take a step.

        Args:
            start: The modes at its start.
            length: Its length.
            factors: The Chebyshev coefficients of g over it.

        Returns:
            The exact solution. In x = t / length, a fast mode is a polynomial plus a transient
            exp(-z x). For a slow one those two would cancel, so it is integrated by quadrature.
        """
        x, weights, integral = _quadrature()
        values, ends, derivative = _chebyshev(len(factors))
        z, drive = length * self._springs / self._lags, factors @ self._drive
        # The work of the loads and supports is this polynomial times dq/dx, and end terms.
        forces = factors @ (self._forward - self._backward)
        end, speed, slopes = np.empty(len(z)), np.empty(len(z)), np.empty((_POINTS, len(z)))

        slow, fast = z <= _FAST, z > _FAST
        pushes, decay = drive[:, slow] * (length / self._lags[slow]), np.exp(-np.outer(x, z[slow]))
        undecayed = values @ pushes / decay
        slopes[:, slow] = (undecayed - z[slow] * (start[slow] + integral @ undecayed)) * decay
        end[slow] = (start[slow] + weights @ undecayed) * np.exp(-z[slow])
        speed[slow] = ends[1] @ pushes - z[slow] * end[slow]

        z, springs, left = z[fast], self._springs[fast], np.exp(-z[fast])
        steady = _series(derivative, drive[:, fast] / springs, -1 / z)
        transient, slope = start[fast] - ends[0] @ steady, derivative @ steady
        slopes[:, fast] = values @ slope
        end[fast] = ends[1] @ steady + transient * left
        speed[fast] = ends[1] @ slope - z * left * transient

        def along_transient(polynomials: Floats) -> Floats:
            first, last = ends @ _series(derivative, polynomials, 1 / z)
            return transient * (left * last - first)

        dissipated = (
            weights @ slopes**2 @ self._lags / length
            + 2 * self._lags[fast] @ along_transient(slope) / length
            + springs @ (transient**2 * (1 - left**2)) / 2
        )
        first, last = ends @ factors @ self._backward
        powers = (values @ factors @ self._elastic_work) * (values @ derivative @ factors)
        work = (
            weights @ (powers.sum(axis=1) + (values @ forces * slopes).sum(axis=1))
            + along_transient(forces[:, fast]).sum()
            + (last @ end - first @ start)
        )
        return Progress(end, speed / length, float(dissipated), float(work))


def at_end(coefficients: Floats, length: float) -> tuple[Floats, Floats]:
    """The value and the rate, at the end of a step, of Chebyshev series over it."""
    _, ends, derivative = _chebyshev(len(coefficients))
    return ends[1] @ coefficients, ends[1] @ derivative @ coefficients / length


def _series(derivative: Floats, polynomials: Floats, factors: Floats) -> Floats:
    """Σ (factor d/dx)^k of each polynomial (columns)."""
    total = polynomials
    for _ in range(len(derivative) - 1):
        total = polynomials + factors * (derivative @ total)
    return total


@cache
def _quadrature() -> tuple[Floats, Floats, Floats]:
    """Gauss points and weights on (0, 1), and the matrix that integrates from 0 to each point."""
    points, weights = legendre.leggauss(_POINTS)
    primitives = legendre.legint(np.eye(_POINTS), lbnd=-1, scl=0.5)
    to_series = np.linalg.inv(legendre.legvander(points, _POINTS - 1))
    integral = legendre.legvander(points, _POINTS) @ primitives @ to_series
    return (points + 1) / 2, weights / 2, integral


@cache
def _chebyshev(count: int) -> tuple[np.ndarray, np.ndarray, Floats]:
    """For series on (0, 1): their values at the Gauss points and at the ends, and d/dx."""
    derivative = np.zeros((count, count))
    derivative[: max(count - 1, 1)] = chebyshev.chebder(np.eye(count), scl=2)
    values = chebyshev.chebvander(2 * _quadrature()[0] - 1, count - 1)
    return values, chebyshev.chebvander([-1.0, 1.0], count - 1), derivative
