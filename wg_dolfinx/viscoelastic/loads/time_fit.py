"""Polynomials in time that match the loads over a step, and the times at which none can."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, laguerre

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.loads.loading import Loading

_DEGREE = 10
_ROUND_OFF = 1e-12
_GAUSS = laguerre.laggauss(_DEGREE + 1)


@dataclass(frozen=True)
class Fit:
    """The Chebyshev coefficients of the samples over a step, and the sample at its end."""

    coefficients: Floats
    final: Floats

    def laguerre(self, x: float) -> Floats:
        """The Laguerre coefficients, if the step is `x` times γ long."""
        (points, weights), degree = _GAUSS, len(self.coefficients) - 1
        basis = chebyshev.chebvander(2 * points / x - 1, degree)
        return np.triu(laguerre.lagvander(points, degree).T * weights @ basis) @ self.coefficients


class LoadFitter:
    """Fits the loads. It needs no solve, so it is the cheap way to find a step too long."""

    def __init__(self, loading: Loading) -> None:
        self._loading = loading
        self._peaks = self._surveyed = np.zeros(len(loading.terms))
        self._times, self._sizes = np.zeros(0), np.zeros((0, len(loading.terms)))

    def survey(self, start: float, end: float, count: int) -> None:
        """Note the loads' sizes at many times, so that no step passes over a short pulse."""
        loading = self._loading
        if loading.predictable:
            return
        if not all(term.factor for term in loading.terms):
            count = math.ceil(count / 16)
        self._times = start + (np.arange(count) + 0.5) * (end - start) / count
        self._sizes = np.array([loading.magnitudes(loading.sample(t)) for t in self._times])
        self._surveyed = np.maximum(self._surveyed, self._sizes.max(axis=0))
        self._peaks = np.maximum(self._peaks, self._surveyed)

    def fit(self, start: float, end: float, tolerance: float, floor: float = 1e-3) -> Fit | None:
        """The fit to a tolerance, relative to each term's size or to `floor` times its peak."""
        loading = self._loading
        degree = 1 if loading.predictable else _DEGREE
        nodes = chebyshev.chebpts2(degree + 1)
        sides = [1] + [0] * (degree - 1) + [-1]
        times = [start, *(start + (nodes[1:-1] + 1) * (end - start) / 2), end]
        samples = np.array(
            [loading.sample(float(t), side) for t, side in zip(times, sides, strict=True)]
        )
        coefficients = np.linalg.inv(chebyshev.chebvander(nodes, degree)) @ samples
        sizes = loading.magnitudes(samples).max(axis=0)
        self._peaks = np.maximum(self._peaks, sizes)
        allowed = max(tolerance, _ROUND_OFF) * np.maximum(sizes, floor * self._peaks)
        tails = np.cumsum(loading.magnitudes(coefficients)[::-1], axis=0)[::-1]
        needed = max(int((tails > allowed).any(axis=1).sum()), 2)
        if not loading.predictable and needed > degree - 1:
            return None
        inside = np.flatnonzero((self._times > start) & (self._times < end))
        basis = chebyshev.chebvander(2 * (self._times[inside] - start) / (end - start) - 1, degree)
        if len(inside):
            misfit = np.abs(loading.magnitudes(np.dot(basis, coefficients)) - self._sizes[inside])
            if (misfit > 4 * allowed).any():
                return None
        return Fit(coefficients[: needed if tails[1].any() else 1], samples[-1])

    def chord(self, start: float, end: float) -> Fit | None:
        """The line between the loads at two times, unless they are far beyond those surveyed."""
        first, last = self._loading.sample(start, +1), self._loading.sample(end, -1)
        if (self._loading.magnitudes(np.array([first, last])) > 10 * self._surveyed).any():
            return None
        return Fit(np.array([last + first, last - first]) / 2, last)

    def find_break(self, start: float, end: float) -> float | None:
        """The first jump or kink between two times, by bisection, if there is one."""
        low, high = start, end
        while high - low > 64 * math.ulp(high) and high - start > 1e-10 * (end - start):
            middle = (low + high) / 2
            if self.fit(low, middle, 0, floor=1) is None:
                high = middle
            elif self.fit(middle, high, 0, floor=1) is None:
                low = middle
            else:
                # Both halves are smooth: the break is in the middle, or there is none.
                near = min(1e-5 * (end - start), middle - low)
                return None if self.fit(middle - near, middle + near, 0, floor=1) else middle
        if low == start:
            return None
        return self._narrow(low, high)

    def _narrow(self, low: float, high: float) -> float:
        """The jump within a few floating-point numbers."""
        sample = self._loading.sample
        while low < (middle := (low + high) / 2) < high:
            changes = np.diff([sample(low), sample(middle), sample(high)], axis=0)
            left, right = (self._loading.magnitudes(changes) / (self._peaks + 1e-300)).sum(axis=1)
            low, high = (low, middle) if left > right else (middle, high)
        return high
