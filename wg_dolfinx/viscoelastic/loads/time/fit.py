"""Polynomials in time that match the loads over a step, and the times at which none can."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, laguerre

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import warn
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.loads.parts import Moving, Part
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.scanning import Scanner, TooBusy

_DEGREE = 10
_ROUND_OFF = 1e-12
_GAUSS = laguerre.laggauss(_DEGREE + 1)
# A chord may miss this fraction of a load's integral over time.
_IMPULSE = 1e-8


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
    """Fits the loads. It needs no solve, so it is the cheap way to find a step too long.

    A fit is made from a few samples, and then tried at witnesses: times at which the loads' bounds
    show that something could hide between the samples. All methods are collective.

    Args:
        loading: The loads.
    """

    def __init__(self, loading: Loading) -> None:
        self._loading = loading
        self._peaks, self._surveyed, self._impulses = np.zeros((3, len(loading.terms)))
        self._blind = [part for part in loading.parts if part.is_blind]
        self._scanners = {part: Scanner(part) for part in loading.parts if Scanner.can_scan(part)}
        self._looks: dict[Part, tuple[Floats, Floats]] = {}
        ends = np.cumsum([len(part.terms) for part in loading.parts])
        self._terms = {
            p: slice(e - len(p.terms), e) for p, e in zip(loading.parts, ends, strict=True)
        }

    def warn_if_blind(self) -> None:
        """Warn, once, if a load has no bounds in time, so that a step could pass over a pulse."""
        if self._blind and "blind" not in self._loading.warned:
            self._loading.warned.add("blind")
            warn(
                self._loading.comm,
                f"{self._blind[0].action.name} can only be sampled in time, as a Python function "
                "can, so a brief pulse in it could be missed. Give max_step, shorter than any "
                "pulse, or write it as a table or a UFL expression of x and t.",
            )

    def survey(self, start: float, end: float, count: int) -> None:
        """Note the loads' peaks in a span, so that steps do not follow a tail to its own size.

        Args:
            start: When the span starts.
            end: When it ends.
            count: How many times to look at a load that has no bounds.
        """
        if self._loading.predictable:
            return
        for part, terms in self._terms.items():
            looks = count if part.is_blind else min(count, 128)
            looks = math.ceil(looks / 16) if isinstance(part, Moving) else looks
            evenly = start + (np.arange(looks) + 0.5) * (end - start) / looks
            times = np.unique(np.concatenate([evenly, *self._near_peaks(part, start, end)]))
            sizes = np.vstack(
                [part.magnitudes(part.values(some)) for some in _batches(part, times)]
            )
            if part.is_blind:
                self._looks[part] = times, sizes
            self._impulses[terms] += np.diff([start, *(times[1:] + times[:-1]) / 2, end]) @ sizes
            self._surveyed[terms] = np.maximum(self._surveyed[terms], sizes.max(axis=0))
        self._peaks = np.maximum(self._peaks, self._surveyed)

    def _near_peaks(self, part: Part, start: float, end: float) -> Iterator[Floats]:
        if (scanner := self._scanners.get(part)) is None:
            return
        allowed = 1e-3 * scanner.range(start, end)
        with suppress(TooBusy):
            for times in scanner.witnesses(np.array([start, end]), allowed, coarse=True):
                yield times[:: math.ceil(len(times) / 6)] if isinstance(part, Moving) else times

    def fit(self, start: float, end: float, tolerance: float, floor: float = 1e-3) -> Fit | None:
        """The polynomial that matches the loads over a step, or `None` if there is none.

        Args:
            start: When the step starts.
            end: When it ends. No known break may lie between.
            tolerance: The error allowed in each term, relative to its size.
            floor: The least size that a term counts with, as a fraction of its peak.
        """
        for part in self._loading.parts:
            if isinstance(part, Moving) and tolerance:
                part.integral.accuracy = min(part.integral.accuracy, max(tolerance / 10, 1e-12))
        return self._fit(start, end, tolerance, floor, self._scanners)

    def _fit(
        self, start: float, end: float, tolerance: float, floor: float, scanned: Iterable[Part] = ()
    ) -> Fit | None:
        loading = self._loading
        degree = 1 if loading.predictable else _DEGREE
        nodes = chebyshev.chebpts2(degree + 1)
        times = start + (nodes + 1) * (end - start) / 2
        times[[0, -1]] = loading.breaks.beside(start, +1), loading.breaks.beside(end, -1)
        samples = loading.samples(times)
        coefficients = np.linalg.inv(chebyshev.chebvander(nodes, degree)) @ samples
        sizes, parts = loading.magnitudes(np.array([samples, coefficients]))
        self._peaks = np.maximum(self._peaks, sizes.max(axis=0))
        scales = np.maximum(sizes.max(axis=0), floor * self._peaks)
        allowed = max(tolerance, _ROUND_OFF) * scales
        tails = np.cumsum(parts[::-1], axis=0)[::-1]
        if not loading.predictable:
            # The times of the samples are rounded, and a moving load's integrals are not exact.
            allowed += bool(tolerance) * min(32 * math.ulp(end) / (end - start), 1e-3) * tails[1]
            allowed += [4 * part.noise for part in loading.parts for _ in part.terms]
        needed = max(int((tails > allowed).any(axis=1).sum()), 2)
        if not loading.predictable and (
            needed > degree - 1 or self._misses(times, coefficients, 4 * allowed, scanned)
        ):
            return None
        return Fit(coefficients[: needed if tails[1].any() else 1], samples[-1])

    def _misses(
        self, nodes: Floats, coefficients: Floats, allowed: Floats, scanned: Iterable[Part]
    ) -> bool:
        """Whether a polynomial through the samples at these times is wrong between them."""
        start, end = edges = nodes[[0, -1]]

        def fitted(part: Part, times: Floats) -> Floats:
            basis = chebyshev.chebvander(2 * (times - start) / (end - start) - 1, _DEGREE)
            return basis @ coefficients[:, part.columns]

        for part, (times, sizes) in self._looks.items():
            inside = (times > start) & (times < end)
            misfit = np.abs(part.magnitudes(fitted(part, times[inside])) - sizes[inside])
            if (misfit > allowed[self._terms[part]]).any():
                return True
        for part in scanned:
            most = allowed[self._terms[part]]
            if not (scale := part.unit * np.abs(part.amplitudes(nodes)).max()):
                continue
            try:
                for times in self._scanners[part].witnesses(edges, most.max() / scale + 1e-290):
                    for some in _batches(part, times):
                        misfit = part.magnitudes(part.values(some) - fitted(part, some))
                        if (misfit > most + 16 * part.noise + 1e-290).any():
                            return True
            except TooBusy:
                return True
        return False

    def chord(self, start: float, end: float) -> Fit | None:
        """The line between the loads at two times, for a step too short for anything to relax.

        Returns:
            `None` if the loads there are far beyond those surveyed, as near a pole, or if the line
            could miss a noticeable part of a load's integral over time.
        """
        first, last = self._loading.sample(start, +1), self._loading.sample(end, -1)
        if (self._loading.magnitudes(np.array([first, last])) > 10 * self._surveyed).any():
            return None
        for part, scanner in self._scanners.items() if end - start > 16 * SAME_TIME * end else ():
            terms, amplitude = self._terms[part], part.amplitudes(np.array([start, end]))
            change = scanner.range(start, end) * part.unit * float(np.abs(amplitude).max())
            change = change if math.isfinite(change) else self._surveyed[terms].max()
            if change * (end - start) > _IMPULSE * self._impulses[terms].sum():
                return None
        return Fit(np.array([last + first, last - first]) / 2, last)

    def find_break(self, start: float, end: float) -> float | None:
        """The first jump or kink between two times, if there is one."""
        first = end
        for scanner in self._scanners.values():
            first = scanner.first_break(start, first)
        found = self._bisect(start, first) if self._blind else None
        return first if found is None and first < end else found

    def _bisect(self, start: float, end: float) -> float | None:
        """The first break that samples show."""
        low, high = start, end
        while high - low > 64 * math.ulp(high) and high - start > 1e-10 * (end - start):
            middle = (low + high) / 2
            if self._fit(low, middle, 0, floor=1) is None:
                high = middle
            elif self._fit(middle, high, 0, floor=1) is None:
                low = middle
            else:
                # Both halves are smooth: the break is in the middle, or there is none.
                near = min(1e-5 * (end - start), middle - low)
                return None if self._fit(middle - near, middle + near, 0, floor=1) else middle
        if low == start:
            return None
        return self._narrow(low, high)

    def _narrow(self, low: float, high: float) -> float:
        """The jump within a few floating-point numbers."""
        while low < (middle := (low + high) / 2) < high:
            changes = np.diff(self._loading.samples(np.array([low, middle, high])), axis=0)
            left, right = (self._loading.magnitudes(changes) / (self._peaks + 1e-300)).sum(axis=1)
            low, high = (low, middle) if left > right else (middle, high)
        return high


def _batches(part: Part, times: Floats) -> list[Floats]:
    """A moving load is costly, and is sampled at one time after another."""
    return np.split(times, len(times)) if isinstance(part, Moving) else [times]
