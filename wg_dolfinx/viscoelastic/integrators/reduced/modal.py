"""The small system of a reduced space, split into independent modes.

A reduced space is spanned by a few states of the body. The *elastic states* are its elastic
responses to the loads, and have the given factors g(t). The others are *patterns* of viscous
strain, whose unknown weights y(t) obey

    H dy/dt + A y = b g(t).

H is their viscosity, A their stored energy, and b the force of each elastic state on them. The
*modes* are the eigenvectors of that system, the columns of V. With y = V q, both Vᵀ H V = diag(lag)
and Vᵀ A V = diag(spring) are diagonal. So the amplitude q of each mode obeys

    lag dq/dt + spring q = g(t) · drive,    where drive = bᵀ V.

A lag is always positive. A spring is 0 for a fluid's flow, and negative for a mode that grows.

`Modal.advance` solves this exactly for factors g that are polynomials in time, and `Modal.transfer`
for exponentials. Neither changes the object. All ranks hold the same small arrays.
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
        force: bᵀ, by elastic state and pattern.
        work: The work of each state's loads (rows) along each state's motion (columns).
        scale: A time, near the longest that matters.
        fastest_rate: The fastest rate at which any of the materials relaxes.

    Attributes:
        shapes: V, the weights of the patterns in the modes, by pattern and mode.

    Raises:
        numpy.linalg.LinAlgError: If a mode grows faster than exp(t / scale).
    """

    def __init__(
        self,
        energy: Floats,
        viscosity: Floats,
        force: Floats,
        work: Floats,
        scale: float,
        fastest_rate: float,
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

        # A mode relaxes at the rate spring / lag = 1 / lag - 1 / scale. That cannot exceed
        # `fastest_rate`, so any shorter lag is the eigensolver's error.
        self._lags = lags.clip(min=1 / (fastest_rate + 1 / scale))
        # A mode is scaled to v·(A + H / scale) v = 1. So v·H v is its lag, and v·A v is this.
        self._springs = 1 - self._lags / scale

        self._drive = force @ self.shapes  # (elastic state, mode)

        # Over a step, the loads and reactions do the work ∫ g·W dg + g·L dq + dg·R q.
        # W, by two elastic states: the loads of the first, along the motion of the second.
        self._elastic_work = work[elastic, elastic]
        # L, by elastic state and mode: the loads of the state, along the motion of the mode.
        self._loads_along_modes = work[elastic, patterns] @ self.shapes
        # R, with the same axes: the reactions of the mode, where the state moves the supports.
        # A mode has no loads of its own.
        self._reactions_along_elastic = work[patterns, elastic].T @ self.shapes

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
        # polynomial plus a transient exp(-decay × x). For a *slow* one, those two would be huge and
        # nearly cancel, so a Gauss rule integrates it. A mode whose spring is not positive is slow.
        # Both classes are in `exact_step`, and solve as they are made.
        decays = length * self._springs / self._lags  # (mode,)
        driving = factors @ self._drive  # g · drive, as (degree, mode)
        is_fast = decays > LARGEST_SLOW_DECAY
        is_slow = ~is_fast

        pushes = driving[:, is_slow] * (length / self._lags[is_slow])  # (degree, slow mode)
        slow = SlowModes(start[is_slow], decays[is_slow], pushes)
        # A target is the amplitude at which a mode's spring would balance g · drive.
        targets = driving[:, is_fast] / self._springs[is_fast]  # (degree, fast mode)
        fast = FastModes(start[is_fast], decays[is_fast], targets)

        # Put the two solutions together, in the order of the modes.
        end = np.empty(len(start))  # q at x = 1
        end_slope = np.empty(len(start))  # All of dq/dx at x = 1
        # dq/dx by Gauss point and mode. It is the *smooth* part: it leaves out the transients.
        smooth_slopes = np.empty((NUM_POINTS, len(start)))
        for which, solution in ((is_slow, slow), (is_fast, fast)):
            end[which] = solution.end
            end_slope[which] = solution.end_slope
            smooth_slopes[:, which] = solution.slopes

        dissipated = self._dissipation(length, smooth_slopes, fast, is_fast)

        # The work is ∫ g·W dg + g·L dq + dg·R q, with the matrices of `__init__`. Integrating the
        # last term by parts gives ∫ g·W dg + ∫ net_loads·dq + [g·R q], with net_loads = g·(L - R).
        # Those are Chebyshev series, by degree and mode.
        net_loads = factors @ (self._loads_along_modes - self._reactions_along_elastic)
        smooth_work = self._smooth_work(factors, net_loads, smooth_slopes)
        # The rest of ∫ net_loads·dq, in which dq is the change of the fast modes' transients.
        transient_work = fast.along_transient(net_loads[:, is_fast]).sum()
        step_work = smooth_work + transient_work + self._work_at_ends(factors, start, end)
        return Progress(end, end_slope / length, dissipated, float(step_work))

    def _dissipation(
        self, length: float, smooth_slopes: Floats, fast: FastModes, is_fast: Mask
    ) -> float:
        """The integral of Σ lag (dq/dt)² over a step.

        Write dq/dx = s + e, with the smooth slope s, and the slope e of the transient. A slow mode
        has e = 0. The integral is then Σ (lag / length) ∫ (s² + 2 s e + e²) dx, from 0 to 1.
        """
        s_squared = gauss_rule().weights @ smooth_slopes**2  # ∫ s² dx, by mode.
        smooth_squared = s_squared @ self._lags / length

        # In `FastModes`, `steady_slope` is s as a series, and `along_transient(s)` is ∫ s e dx.
        s_times_e = fast.along_transient(fast.steady_slope)  # (fast mode,)
        mixed = 2 * self._lags[is_fast] @ s_times_e / length

        # A transient by itself dissipates just the energy that its spring loses. It starts with the
        # amplitude `transient`, of which the share `left_at_end` remains.
        faded = fast.transient**2 * (1 - fast.left_at_end**2)
        transient_squared = self._springs[is_fast] @ faded / 2
        return float(smooth_squared + mixed + transient_squared)

    def _smooth_work(self, factors: Floats, net_loads: Floats, smooth_slopes: Floats) -> float:
        """∫ g·W dg + ∫ net_loads·dq by the Gauss rule, with only the smooth part of dq/dx.

        `factors` and `net_loads` are Chebyshev series. The slopes are by Gauss point and mode.
        """
        # These matrices take Chebyshev coefficients to values, or to those of the derivative.
        series = chebyshev_matrices(len(factors))
        g = series.at_points @ factors  # (point, elastic state)
        dg_dx = series.at_points @ series.derivative @ factors
        along_elastic = ((g @ self._elastic_work) * dg_dx).sum(axis=1)  # (point,)
        along_modes = ((series.at_points @ net_loads) * smooth_slopes).sum(axis=1)  # (point,)
        return float(gauss_rule().weights @ (along_elastic + along_modes))

    def _work_at_ends(self, factors: Floats, start: Floats, end: Floats) -> float:
        """The term [g·R q] of the work, from the modes' amplitudes at both ends of the step."""
        series = chebyshev_matrices(len(factors))
        g_at_start = series.at_start @ factors  # (degree,) @ (degree, elastic state)
        g_at_end = series.at_end @ factors
        at_start = g_at_start @ self._reactions_along_elastic @ start
        at_end = g_at_end @ self._reactions_along_elastic @ end
        return float(at_end - at_start)
