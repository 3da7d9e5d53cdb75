"""Polynomials in time that match the loads over a step, and the times at which none can.

A *sample* is the array of numbers, or columns, that fixes all loads at one time. A fit interpolates
the samples at the Chebyshev points of the step. It is accepted if its highest coefficients are
negligible, and if it also matches the loads wherever a pulse could hide between those points. This
needs no solve, so it is the cheap way to find that a step is too long. Loads that are known to be
linear need no test, and just get the line through the step's two ends.

The loads are sums of *terms*, and each term's error is measured against its own *magnitude*. That
is |g| for a fixed shape times a factor g(t), and otherwise the norm of the term's load vector.
Magnitudes are the same on all ranks, so all ranks accept or refuse a fit together.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, laguerre

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import warn
from wg_dolfinx.viscoelastic.loads.time.bisection import Bisection
from wg_dolfinx.viscoelastic.loads.time.checking import Interpolant, misses_record, misses_witness
from wg_dolfinx.viscoelastic.loads.time.chords import ChordJudge
from wg_dolfinx.viscoelastic.loads.time.passages import PassageFinder
from wg_dolfinx.viscoelastic.loads.time.protocols import Loads, Part
from wg_dolfinx.viscoelastic.loads.time.scanning import Scanner
from wg_dolfinx.viscoelastic.loads.time.survey import Survey

# The degree of the interpolation, unless all loads are known to be linear.
_DEGREE = 10
# The points and weights of a rule that is exact for the product of two such polynomials.
_GAUSS_LAGUERRE = laguerre.laggauss(_DEGREE + 1)

# No relative error below this is asked of a fit, or of the loads' integrals over the mesh.
_ROUND_OFF = 1e-12
# Those integrals are made so many times as accurate as the fit, so that they do not spoil it.
_INTEGRAL_SAFETY = 10
# A term that has faded counts with this fraction of its peak, so that its tail needs few steps.
_FADED = 1e-3

# The time of a sample is taken to be off by so many floating-point numbers, which matters in a
# very short step. The allowance for this is capped at a fraction of the step.
_JITTER_IN_ULPS = 32
_MOST_JITTER = 1e-3
# A part's noise is the error of its integrals. Coefficients up to this multiple of it are dropped.
_NOISE_MARGIN = 4
# The highest coefficients only estimate the error. Between samples it may be this many times more.
_MARGIN_BETWEEN_SAMPLES = 4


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
        """Its Laguerre coefficients in s = (t - start) / γ, by degree and column.

        Args:
            x: The length of the step, in units of a time scale γ that the caller chooses.
        """
        # Each coefficient is an integral of the fit times a Laguerre polynomial, with the weight
        # exp(-s). The step, from s = 0 to x, is the Chebyshev polynomials' range from -1 to 1.
        points, weights = _GAUSS_LAGUERRE
        degree = len(self.coefficients) - 1
        chebyshev_basis = chebyshev.chebvander(2 * points / x - 1, degree)  # (point, degree)
        laguerre_basis = laguerre.lagvander(points, degree)  # (point, degree)

        # Entry (n, m) is the Laguerre coefficient n of the Chebyshev polynomial m. It is 0 for
        # n > m, so `triu` removes only round-off.
        conversion = np.triu((laguerre_basis.T * weights) @ chebyshev_basis)
        return conversion @ self.coefficients


class _Series(NamedTuple):
    """The Chebyshev series through the samples of one step, with all its coefficients.

    Attributes:
        polynomial: The times of the samples, and the coefficients.
        final: The sample at the step's end.
        largest_magnitudes: The largest magnitude of each term in the samples.
        tails: By degree n and term, the sum of the coefficients' magnitudes from degree n on.
            It bounds the term's error if those coefficients are dropped.
    """

    polynomial: Interpolant
    final: Floats
    largest_magnitudes: Floats
    tails: Floats

    @property
    def variation(self) -> Floats:
        """A bound on how far each term is from constant during the step."""
        return self.tails[1]  # All the degrees but the constant, by term.

    def truncated(self, count: int) -> Fit:
        """The fit with the first `count` coefficients, or with one if all loads are constant."""
        if not self.variation.any():
            count = 1
        return Fit(self.polynomial.coefficients[:count], self.final)


class LoadFitter:
    """Fits the loads over steps, and finds their breaks. All its methods are collective.

    The caller takes them in this order:

    1. `survey` the times ahead, to learn each term's *peak*, its largest magnitude.
    2. Try to `fit` each step.
    3. If that fails, `find_break` may give a *break*, a time at which a load jumps or bends. The
       step should end there.
    4. If there is none and the step is already very short, a `chord` may serve in place of a fit.
    """

    def __init__(self, loading: Loads) -> None:
        self._loading = loading
        # A *part* is a group of terms from one load (see protocols.py). It is *blind* if only
        # samples can tell what it does, as with a Python function of time.
        self._blind_parts = [part for part in loading.parts if part.is_blind]

        # A scanner reads a part's expression, and finds the times at which a pulse could hide.
        self._scanners = {part: Scanner(part) for part in loading.parts if Scanner.can_scan(part)}
        # A passage finder reads the same expression, and finds its breaks.
        self._passage_finders = [PassageFinder(part) for part in self._scanners]

        self._survey = Survey(loading, self._scanners)
        self._chord_judge = ChordJudge(loading, self._survey, self._scanners)
        # The peaks so far. They only rise: in `survey`, and in every call of `_interpolate`.
        self._peaks = np.zeros(len(loading.terms))

    def warn_if_blind(self) -> None:
        """Warn, once, if a part is blind, since a step could then pass over a pulse in it."""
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
        """Note the loads' peaks between two times.

        A blind part is sampled `count` times. Later fits must match the magnitudes found then.
        """
        if not self._loading.is_linear_between_breaks:
            self._survey.add(start, end, count)
            self._peaks = np.maximum(self._peaks, self._survey.peaks)

    def fit(self, start: float, end: float, tolerance: float, share: float = 1) -> Fit | None:
        """The polynomial that matches the loads over a step, or `None` if there is none.

        Even a fit that fails may raise the peaks, and make the loads' integrals over the mesh more
        accurate from then on.

        Args:
            start: When the step starts.
            end: When it ends. No known break may lie between.
            tolerance: The error allowed in each term, relative to its magnitude. With 0, the fit
                must be exact but for round-off and the errors of those integrals, which then keep
                the accuracy that they have.
            share: The tolerance is relative to only this share of each magnitude.
        """
        if tolerance:
            for part in self._loading.parts:
                part.require_accuracy(max(tolerance / _INTEGRAL_SAFETY, _ROUND_OFF))

        if self._loading.is_linear_between_breaks:
            # The loads are known to be linear between their breaks, so a line is exact.
            return self._interpolate(start, end, degree=1).truncated(count=2)

        series = self._interpolate(start, end, _DEGREE)
        allowed = self._allowed_errors(series, start, end, tolerance, share)
        count = _coefficients_needed(series, allowed)
        if count is None:
            return None
        if self._misses_survey(series, allowed) or self._misses_pulse(series, allowed):
            return None
        return series.truncated(count)

    def _allowed_errors(
        self, series: _Series, start: float, end: float, tolerance: float, share: float
    ) -> Floats:
        """For each term, how much the coefficients that are dropped may add up to:

            tolerance × share × max(magnitude in the step, _FADED × peak) + jitter + noise.

        The *jitter* is the error from rounding the samples' times, and the *noise* is that of the
        load's integrals over the mesh. No polynomial could match either. A tolerance of 0 counts as
        `_ROUND_OFF`, and allows no jitter.
        """
        scales = np.maximum(series.largest_magnitudes, _FADED * self._peaks)
        allowed = max(tolerance * share, _ROUND_OFF) * scales
        if tolerance:
            # A sample whose time is off by a share of the step errs by about that share of the
            # load's variation.
            jitter = min(_JITTER_IN_ULPS * math.ulp(end) / (end - start), _MOST_JITTER)
            allowed += (jitter + self._jitter_of_clock(start, end)) * series.variation
        allowed += self._allowance_for_noise()
        return allowed

    def _jitter_of_clock(self, start: float, end: float) -> float:
        """The share of a step by which a sample is off, if the clock does not start at 0.

        It has no cap: a step may be shorter than the clock's round-off, and then any line will do.
        """
        return _JITTER_IN_ULPS * self._loading.breaks.clock_tick / (end - start)

    def _interpolate(self, start: float, end: float, degree: int) -> _Series:
        """Sample the loads at the Chebyshev points of a step. It also updates the terms' peaks."""
        loading = self._loading
        nodes = chebyshev.chebpts2(degree + 1)
        times = start + (nodes + 1) * (end - start) / 2
        # A jump at an end of the step lies outside it, so the ends move inwards by an instant.
        # `beside` gives the time just after (+1) or just before (-1) the one that it is given.
        times[0] = loading.breaks.beside(start, +1)
        times[-1] = loading.breaks.beside(end, -1)

        samples = loading.samples(times)  # (time, column)
        basis_at_nodes = chebyshev.chebvander(nodes, degree)  # (time, degree), which is square
        coefficients = np.linalg.inv(basis_at_nodes) @ samples  # (degree, column)

        # `magnitudes` turns the last axis from columns into terms, so the results are (time, term)
        # and (degree, term). It may communicate, so both arrays go through one call.
        of_samples, of_coefficients = loading.magnitudes(np.array([samples, coefficients]))
        largest_magnitudes = of_samples.max(axis=0)
        self._peaks = np.maximum(self._peaks, largest_magnitudes)

        # tails[n] = Σ of_coefficients[m] over m ≥ n, so the sum runs from the highest degree.
        tails = np.cumsum(of_coefficients[::-1], axis=0)[::-1]
        return _Series(Interpolant(times, coefficients), samples[-1], largest_magnitudes, tails)

    def _allowance_for_noise(self) -> Floats:
        """For each term, the error that its inexact integrals over the mesh may cause in a fit."""
        allowance = np.zeros(len(self._loading.terms))
        for part, terms in self._loading.term_slices.items():  # Each part's slice of the terms.
            allowance[terms] = _NOISE_MARGIN * part.noise
        return allowance

    def _misses_survey(self, series: _Series, allowed: Floats) -> bool:
        """Whether a series disagrees with what the survey saw of a blind part."""
        return any(
            misses_record(series.polynomial, part, record, self._between_samples(part, allowed))
            for part, record in self._survey.blind_records.items()
        )

    def _misses_pulse(self, series: _Series, allowed: Floats) -> bool:
        """Whether a series is wrong at a time where a part's expression could hide a pulse."""
        return any(
            misses_witness(series.polynomial, part, scanner, self._between_samples(part, allowed))
            for part, scanner in self._scanners.items()
        )

    def _between_samples(self, part: Part, allowed: Floats) -> Floats:
        """The errors allowed between samples for one part's terms, from `allowed` for all terms."""
        return _MARGIN_BETWEEN_SAMPLES * allowed[self._loading.term_slices[part]]

    def chord(self, start: float, end: float) -> Fit | None:
        """The line between the loads at two times, for a step too short for anything to relax.

        Returns:
            `None` if the loads there are far beyond those surveyed, as near a pole, or if the line
            could miss a noticeable share of a load's integral over time.
        """
        first = self._loading.sample(start, side=+1)  # Just after any jump at the start.
        last = self._loading.sample(end, side=-1)  # Just before any jump at the end.
        if not self._chord_judge.accepts(start, end, np.array([first, last])):
            return None

        # The Chebyshev coefficients of a line are its mean and half its rise.
        return Fit(np.array([last + first, last - first]) / 2, last)

    def find_break(self, start: float, end: float) -> float | None:
        """The first break between two times, if there is one."""
        # Each search need only go up to the earliest break so far.
        earliest = end
        for finder in self._passage_finders:
            earliest = finder.first(start, earliest)  # Unchanged if it finds no break.

        if self._blind_parts:
            # With no expression to read, a break is found by halving the spans that are not smooth.
            # The peaks are passed as a function, since `_is_smooth` updates them as it goes.
            bisection = Bisection(self._loading, self._is_smooth, lambda: self._peaks)
            from_samples = bisection.first_break(start, earliest)
            if from_samples is not None:
                return from_samples
        return earliest if earliest < end else None

    def _is_smooth(self, start: float, end: float) -> bool:
        """Whether a polynomial matches the samples between two times, to round-off of the peaks."""
        series = self._interpolate(start, end, _DEGREE)
        # Unlike in `fit`, the scale is the whole peak, so a bend far below it is not a break.
        allowed = _ROUND_OFF * self._peaks + self._allowance_for_noise()
        allowed += self._jitter_of_clock(start, end) * series.variation
        has_converged = _coefficients_needed(series, allowed) is not None
        return has_converged and not self._misses_survey(series, allowed)


def _coefficients_needed(series: _Series, allowed: Floats) -> int | None:
    """How many coefficients keep each term within its allowed error. A line's two are always kept.

    It is `None` if the series has not converged. For that, its two highest coefficients must be
    negligible, since a load that is even or odd about the step's middle lacks every second one.
    """
    # Degree n is needed if dropping it and all above would put any term beyond its allowed error.
    # The tails fall with n, so the needed degrees come first, and can simply be counted.
    is_needed = (series.tails > allowed).any(axis=1)  # (degree,)
    count = max(int(is_needed.sum()), 2)
    return count if count <= len(is_needed) - 2 else None
