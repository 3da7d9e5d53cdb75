"""The small system of a reduced space, split into independent modes.

A *reduced space* is spanned by a few *states* of the body. The *elastic states* are its elastic
responses to the loads, and have the factors g(t). The others are *patterns* of viscous strain, and
have the factors y(t). The patterns obey H dy/dt + A y = b g(t), where H is their viscosity, A their
stored energy, and b the force of each elastic state on them. The *modes* are the eigenvectors of
that system. The amplitude q of each obeys an equation of its own, like a spring beside a dashpot:

    lag dq/dt + spring q = g(t) · drive.

This is solved exactly, for factors g that are polynomials or exponentials in time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.viscoelastic.integrators.reduced.exact_step import (
    LARGEST_SLOW_DECAY,
    NUM_POINTS,
    FastModes,
    SlowModes,
    chebyshev_matrices,
    gauss_rule,
)


class Progress(NamedTuple):
    """The modes' amplitudes and rates at the end of a step, and the energies of the step."""

    modes: Floats
    rates: Floats
    dissipated: float
    work: float


class Modal:
    """The modes of the small system.

    The modes v solve H v = lag (A + H / scale) v. So the eigenvalues are times, and they stay
    finite even for a fluid's flow, whose rate is 0. An eigensolver errs by a fraction of the
    largest eigenvalue. So this form is accurate for the slow modes, and for how far the fast ones
    move. Only the timing of a mode some 1e10 times faster than `scale` suffers.

    Args:
        energy: The bilinear form of the stored energy among all states, the elastic ones first.
        viscosity: H, the bilinear form of the dissipated power among the patterns.
        work: The work of each state's loads (rows) along each state's motion (columns).
        scale: A time, near the longest that matters.
        fastest_rate: The fastest rate at which any of the materials relaxes.

    Attributes:
        shapes: The factors of the patterns in the modes, by pattern and mode.

    Raises:
        numpy.linalg.LinAlgError: If a mode grows faster than exp(t / scale).
    """

    def __init__(
        self, energy: Floats, viscosity: Floats, work: Floats, scale: float, fastest_rate: float
    ) -> None:
        num_elastic = len(energy) - len(viscosity)
        elastic = slice(None, num_elastic)
        patterns = slice(num_elastic, None)

        if len(viscosity):
            shifted_energy = energy[patterns, patterns] + viscosity / scale
            lags, self.shapes = scipy.linalg.eigh(viscosity, shifted_energy)
        else:
            lags = np.zeros(0)
            self.shapes = np.zeros((0, 0))

        # A shorter lag than the fastest rate allows is the eigensolver's error.
        self._lags = lags.clip(min=1 / (fastest_rate + 1 / scale))
        # A mode is scaled to v·(A + H / scale) v = 1. So v·H v is its lag, and v·A v is this.
        self._springs = 1 - self._lags / scale

        # The next three are by elastic state and mode. The drive is the work of the elastic stress
        # along the mode's viscous strain. By virtual work it equals this difference, which loses
        # fewer digits than that product would.
        self._drive = (work[elastic, patterns] - energy[elastic, patterns]) @ self.shapes
        self._loads_along_modes = work[elastic, patterns] @ self.shapes
        # A mode has no loads, but its reactions do work where an elastic state moves the supports.
        self._modes_along_elastic = work[patterns, elastic].T @ self.shapes
        self._elastic_work = work[elastic, elastic]

    def transfer(self, factors: Floats, exponent: complex) -> np.ndarray:
        """The modes' amplitudes if the elastic states go as `factors` times exp(exponent t)."""
        return factors @ self._drive / (self._springs + exponent * self._lags)

    def power(self, rates: np.ndarray) -> float:
        """The power that is dissipated when the modes have these rates."""
        return float(self._lags @ np.abs(rates) ** 2)

    def advance(self, start: Floats, length: float, factors: Floats) -> Progress:
        """Take a step exactly. Within it, the time is x = t / length.

        Args:
            start: The modes' amplitudes at its start.
            length: Its length.
            factors: The Chebyshev coefficients of g over it, by degree and elastic state.
        """
        # In terms of x, each mode obeys dq/dx + decay × q = push. A *fast* mode is solved as a
        # polynomial plus a transient exp(-decay × x), and a *slow* one by a Gauss rule.
        decays = length * self._springs / self._lags
        drive = factors @ self._drive  # (degree, mode)
        is_fast = decays > LARGEST_SLOW_DECAY
        is_slow = ~is_fast

        pushes = drive[:, is_slow] * (length / self._lags[is_slow])
        slow = SlowModes(start[is_slow], decays[is_slow], pushes)
        # A target is the amplitude at which a mode's spring would balance the drive.
        targets = drive[:, is_fast] / self._springs[is_fast]
        fast = FastModes(start[is_fast], decays[is_fast], targets)

        end = np.empty(len(start))
        end_slope = np.empty(len(start))
        # dq/dx by Gauss point and mode. It is the *smooth* part: it leaves out the transients.
        slopes = np.empty((NUM_POINTS, len(start)))
        for which, solution in ((is_slow, slow), (is_fast, fast)):
            end[which] = solution.end
            end_slope[which] = solution.end_slope
            slopes[:, which] = solution.slopes

        dissipated = self._dissipation(length, slopes, fast, is_fast)

        # With L = `_loads_along_modes` and R = `_modes_along_elastic`, the loads and reactions do
        # the work ∫ g·`_elastic_work` dg + g·L dq + dg·R q. Integration by parts turns the last
        # term into [g·R q] - ∫ g·R dq. That leaves one polynomial force on each mode, g·(L - R).
        forces = factors @ (self._loads_along_modes - self._modes_along_elastic)
        work = (
            self._smooth_work(factors, forces, slopes)
            # The integral of each force times the slope of its mode's transient.
            + fast.along_transient(forces[:, is_fast]).sum()
            + self._work_at_ends(factors, start, end)
        )
        return Progress(end, end_slope / length, dissipated, float(work))

    def _dissipation(self, length: float, slopes: Floats, fast: FastModes, is_fast: Mask) -> float:
        """The integral of Σ lag (dq/dt)² over a step.

        Each dq/dx is a smooth part, `slopes`, plus the transient of a fast mode. So its square has
        three terms. `along_transient(p)` is the integral of p times the transient's slope.
        `steady_slope` is the smooth part of a fast mode's dq/dx, as a polynomial.
        """
        smooth_squared = gauss_rule().weights @ slopes**2 @ self._lags / length
        mixed = 2 * self._lags[is_fast] @ fast.along_transient(fast.steady_slope) / length

        # A transient by itself dissipates just the energy that its spring loses. It starts with the
        # amplitude `transient`, of which the share `left_at_end` remains.
        faded = fast.transient**2 * (1 - fast.left_at_end**2)
        transient_squared = self._springs[is_fast] @ faded / 2
        return float(smooth_squared + mixed + transient_squared)

    def _smooth_work(self, factors: Floats, forces: Floats, slopes: Floats) -> float:
        """The work along the elastic states, and along the smooth part of the modes."""
        # These matrices take Chebyshev coefficients to values, or to those of the derivative.
        series = chebyshev_matrices(len(factors))
        g = series.at_points @ factors  # (point, elastic state)
        dg_dx = series.at_points @ series.derivative @ factors
        along_elastic = ((g @ self._elastic_work) * dg_dx).sum(axis=1)
        along_modes = ((series.at_points @ forces) * slopes).sum(axis=1)
        return float(gauss_rule().weights @ (along_elastic + along_modes))

    def _work_at_ends(self, factors: Floats, start: Floats, end: Floats) -> float:
        """The term [g·R q] of the work, from the modes' amplitudes at both ends of the step."""
        series = chebyshev_matrices(len(factors))
        at_start = series.at_start @ factors @ self._modes_along_elastic @ start
        at_end = series.at_end @ factors @ self._modes_along_elastic @ end
        return float(at_end - at_start)
