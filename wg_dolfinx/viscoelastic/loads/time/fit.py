"""Polynomials in time that match the loads over a step, and the times at which none can.

A *sample* is the array of numbers that fixes all loads at one time. A fit interpolates the samples
at the Chebyshev points of the step. It is accepted if its highest coefficients are negligible, and
if it also matches at the *witnesses*: times at which the loads' bounds show that something could
hide between those points. This needs no solve, so it is the cheap way to find a step too long.

The loads are sums of *terms*, which come in groups called *parts*. Each term's error is measured
against that term's own magnitude. A part is *blind* if it has no bounds in time. A *break* is a
time at which a load jumps or bends.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, laguerre

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import warn
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.loads.parts import Moving, Part
from wg_dolfinx.viscoelastic.loads.time.bisection import Bisection
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.passages import PassageFinder
from wg_dolfinx.viscoelastic.loads.time.scanning import Scanner, TooBusy
from wg_dolfinx.viscoelastic.loads.time.survey import Survey, in_batches

# The degree of the interpolation, unless all loads are known to be linear.
_DEGREE = 10
_GAUSS_LAGUERRE = laguerre.laggauss(_DEGREE + 1)

# No relative error below this is asked of a fit, or of a moving load's integrals.
_ROUND_OFF = 1e-12
# Those integrals are made so many times as accurate as the fit must be.
_INTEGRAL_SAFETY = 10
# By default, a term counts with at least this fraction of its peak.
_FLOOR = 1e-3
# The time of a sample is taken to be off by so many floating-point numbers, but by no more than
# `_MOST_JITTER` of the step.
_JITTER_IN_ULPS = 32
_MOST_JITTER = 1e-3
# A fit's coefficients may be off by so many times a part's noise: the error of its integrals.
_NOISE_MARGIN = 4
# Between its samples, a fit may be off by so many times what is allowed for its coefficients, and
# at a witness by a further multiple of the noise.
_MARGIN_BETWEEN_SAMPLES = 4
_NOISE_MARGIN_AT_WITNESS = 16
# An error below this is always allowed, for a load that underflows.
_NEGLIGIBLE = 1e-290

# A chord is refused if the loads at its ends are so many times their surveyed peaks.
_FAR_BEYOND_PEAK = 10
# A chord may miss this fraction of a load's integral over time.
_MISSED_IMPULSE = 1e-8
# A chord shorter than this fraction of its time cannot be divided, and need not pass that test.
_INDIVISIBLE = 16 * SAME_TIME


@dataclass(frozen=True)
class Fit:
    """A polynomial for the samples over one step.

    Attributes:
        coefficients: Its Chebyshev coefficients, by degree and column of a sample.
        final: The sample at the step's end.
    """

    coefficients: Floats
    final: Floats

    def laguerre(self, x: float) -> Floats:
        """Its coefficients in the Laguerre polynomials of s = (t - start) / γ.

        Args:
            x: The length of the step, in units of the time scale γ.
        """
        points, weights = _GAUSS_LAGUERRE
        degree = len(self.coefficients) - 1
        chebyshev_basis = chebyshev.chebvander(2 * points / x - 1, degree)
        laguerre_basis = laguerre.lagvander(points, degree)

        # A polynomial has no Laguerre coefficient above its degree, so those are only round-off.
        conversion = np.triu(laguerre_basis.T * weights @ chebyshev_basis)
        return conversion @ self.coefficients


class _Interpolant(NamedTuple):
    """The polynomial through the samples at some rising times, with coefficients as in `Fit`."""

    times: Floats
    coefficients: Floats

    def at(self, times: Floats, part: Part) -> Floats:
        """Its values in the columns of one part, by time and column."""
        start, end = self.times[[0, -1]]
        basis = chebyshev.chebvander(2 * (times - start) / (end - start) - 1, _DEGREE)
        return basis @ self.coefficients[:, part.columns]


class LoadFitter:
    """Fits the loads over steps, and finds their breaks. All its methods are collective."""

    def __init__(self, loading: Loading) -> None:
        self._loading = loading
        self._blind_parts = [part for part in loading.parts if part.is_blind]
        self._scanners = {part: Scanner(part) for part in loading.parts if Scanner.can_scan(part)}
        self._passage_finders = [PassageFinder(part) for part in self._scanners]
        self._survey = Survey(loading, self._scanners)
        # The largest magnitude of each term, in the survey and in all fits.
        self._peaks = np.zeros(len(loading.terms))

    def warn_if_blind(self) -> None:
        """Warn, once, if a load has no bounds in time, so that a step could pass over a pulse."""
        if not self._blind_parts or "blind" in self._loading.warned:
            return
        self._loading.warned.add("blind")
        warn(
            self._loading.comm,
            f"{self._blind_parts[0].action.name} can only be sampled in time, as a Python function "
            "can, so a brief pulse in it could be missed. Give max_step, shorter than any "
            "pulse, or write it as a table or a UFL expression of x and t.",
        )

    def survey(self, start: float, end: float, count: int) -> None:
        """Note the loads' peaks between two times, with `count` samples of any blind part."""
        if not self._loading.predictable:
            self._survey.add(start, end, count)
            self._peaks = np.maximum(self._peaks, self._survey.peaks)

    def fit(self, start: float, end: float, tolerance: float, floor: float = _FLOOR) -> Fit | None:
        """The polynomial that matches the loads over a step, or `None` if there is none.

        Args:
            start: When the step starts.
            end: When it ends. No known break may lie between.
            tolerance: The error allowed in each term, relative to its magnitude.
            floor: The least magnitude that a term counts with, as a fraction of its peak.
        """
        accuracy = max(tolerance / _INTEGRAL_SAFETY, _ROUND_OFF)
        for part in self._loading.parts:
            if tolerance and isinstance(part, Moving):
                part.integral.accuracy = min(part.integral.accuracy, accuracy)
        return self._fit(start, end, tolerance, floor, witnessed=self._scanners)

    def _fit(
        self, start: float, end: float, tolerance: float, floor: float, witnessed: Iterable[Part]
    ) -> Fit | None:
        """As `fit`, but only some parts are tested at witnesses."""
        loading = self._loading
        degree = 1 if loading.predictable else _DEGREE
        nodes = chebyshev.chebpts2(degree + 1)
        times = start + (nodes + 1) * (end - start) / 2
        # A jump at an end of the step is no part of it.
        times[0] = loading.breaks.beside(start, +1)
        times[-1] = loading.breaks.beside(end, -1)
        samples = loading.samples(times)
        coefficients = np.linalg.inv(chebyshev.chebvander(nodes, degree)) @ samples

        sample_sizes, coefficient_sizes = loading.magnitudes(np.array([samples, coefficients]))
        sizes = sample_sizes.max(axis=0)  # (term,)
        self._peaks = np.maximum(self._peaks, sizes)
        allowed = max(tolerance, _ROUND_OFF) * np.maximum(sizes, floor * self._peaks)

        # tails[n] bounds each term's error if the coefficients from degree n on are dropped.
        tails = np.cumsum(coefficient_sizes[::-1], axis=0)[::-1]
        variation = tails[1]
        if loading.predictable:
            kept = 2
        else:
            if tolerance:
                jitter = min(_JITTER_IN_ULPS * math.ulp(end) / (end - start), _MOST_JITTER)
                allowed += jitter * variation
            for part, terms in loading.term_slices.items():
                allowed[terms] += _NOISE_MARGIN * part.noise

            # The series has converged if at least its two highest coefficients can be dropped.
            kept = max(int((tails > allowed).any(axis=1).sum()), 2)
            if kept > degree - 1:
                return None
            interpolant = _Interpolant(times, coefficients)
            if self._misses(interpolant, _MARGIN_BETWEEN_SAMPLES * allowed, witnessed):
                return None

        if not variation.any():
            kept = 1
        return Fit(coefficients[:kept], samples[-1])

    def _misses(self, fitted: _Interpolant, allowed: Floats, witnessed: Iterable[Part]) -> bool:
        """Whether a polynomial is wrong between its samples, by more than is allowed each term."""
        term_slices = self._loading.term_slices
        start, end = fitted.times[[0, -1]]

        # A blind part can only be tested at the samples of the survey.
        for part, record in self._survey.blind_records.items():
            inside = (record.times > start) & (record.times < end)
            magnitudes = part.magnitudes(fitted.at(record.times[inside], part))
            if (np.abs(magnitudes - record.magnitudes[inside]) > allowed[term_slices[part]]).any():
                return True

        for part in witnessed:
            try:
                if self._misses_witness(fitted, part, allowed[term_slices[part]]):
                    return True
            except TooBusy:
                return True
        return False

    def _misses_witness(self, fitted: _Interpolant, part: Part, allowed: Floats) -> bool:
        """Whether a polynomial is wrong at a witness of one part. It may raise `TooBusy`."""
        # The scanner sees only the part's expression. Its terms are so many times as large.
        scale = part.unit * np.abs(part.amplitudes(fitted.times)).max()
        if scale == 0:
            return False

        may_hide = allowed.max() / scale + _NEGLIGIBLE
        for times in self._scanners[part].witnesses(fitted.times[[0, -1]], may_hide):
            for batch in in_batches(part, times):
                misfit = part.magnitudes(part.values(batch) - fitted.at(batch, part))
                if (misfit > allowed + _NOISE_MARGIN_AT_WITNESS * part.noise + _NEGLIGIBLE).any():
                    return True
        return False

    def chord(self, start: float, end: float) -> Fit | None:
        """The line between the loads at two times, for a step too short for anything to relax.

        Returns:
            `None` if the loads there are far beyond those surveyed, as near a pole, or if the line
            could miss a noticeable part of a load's integral over time.
        """
        first = self._loading.sample(start, +1)
        last = self._loading.sample(end, -1)
        at_ends = self._loading.magnitudes(np.array([first, last]))
        if (at_ends > _FAR_BEYOND_PEAK * self._survey.peaks).any():
            return None

        can_divide = end - start > _INDIVISIBLE * end
        if can_divide and any(self._may_miss_impulse(part, start, end) for part in self._scanners):
            return None
        return Fit(np.array([last + first, last - first]) / 2, last)

    def _may_miss_impulse(self, part: Part, start: float, end: float) -> bool:
        """Whether a part may change enough between two times to alter its integral over time."""
        terms = self._loading.term_slices[part]
        amplitude = float(np.abs(part.amplitudes(np.array([start, end]))).max())
        change = self._scanners[part].range(start, end) * part.unit * amplitude
        if not math.isfinite(change):
            change = self._survey.peaks[terms].max()
        impulse = float(self._survey.impulses[terms].sum())
        return change * (end - start) > _MISSED_IMPULSE * impulse

    def find_break(self, start: float, end: float) -> float | None:
        """The first jump or kink between two times, if there is one."""
        first = end
        for finder in self._passage_finders:
            first = finder.first(start, first)

        if self._blind_parts:
            bisection = Bisection(self._loading, self._is_smooth, lambda: self._peaks)
            from_samples = bisection.first_break(start, first)
            if from_samples is not None:
                return from_samples
        return first if first < end else None

    def _is_smooth(self, start: float, end: float) -> bool:
        """Whether a polynomial matches the samples between two times, to round-off of the peaks."""
        return self._fit(start, end, tolerance=0, floor=1, witnessed=()) is not None
