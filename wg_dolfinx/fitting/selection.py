"""How many terms a curve justifies, and the best series with that many."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from wg_dolfinx.fitting.curves import Array, Curve
from wg_dolfinx.fitting.series import Series, reach, refined, spectrum, unexplained, with_times

MOST_TERMS = 100
# Few instruments are better than this, so no term is spent on a smaller misfit...
_GOOD_ENOUGH = 2e-3
# ...unless it divides the misfit by this, which shows that the data have such a term.
_BREAKTHROUGH = 10
_EXACT = 1e-6
# A Kelvin unit this much slower than the test is a dashpot.
_FLOW = math.log(1e12)


def best_series(curve: Curve, terms: int | None) -> Series:
    """Fit a series to a curve.

    Terms are added until the misfit is good enough, or within 3% of the least that any series has.
    Of the series so far, the Bayesian information criterion then chooses one, so that no term is
    kept that only follows the scatter.

    Args:
        curve: The points, at one temperature.
        terms: The most terms to use, or None for the fewest that the curve justifies.

    Returns:
        The series. It has no terms if the curve is flat.
    """
    thin = curve.thinned()
    dense = spectrum(thin).pruned()
    floor = dense.misfit(curve)
    fits = [with_times(thin, np.zeros(0))]
    misfits = [fits[0].misfit(curve)]

    def score(count: int, misfit: float) -> float:
        points, unknowns = len(curve), 2 * count + 1
        # The last factor is a correction for few points.
        penalty = unknowns * math.log(points) * points / max(points - unknowns, 1)
        return 2 * points * math.log(max(misfit, _EXACT)) + penalty

    most = terms or min(max((len(curve) - 2) // 2, 1), MOST_TERMS)
    for series in _growing(thin, dense, most) if misfits[0] > _EXACT else ():
        misfit = series.misfit(curve)
        good = len(fits) > 1 and misfits[-1] <= _GOOD_ENOUGH
        if not terms and good and misfit > misfits[-1] / _BREAKTHROUGH:
            break
        fits.append(series)
        misfits.append(misfit)
        if misfit <= _EXACT or (not terms and _GOOD_ENOUGH < misfit <= 1.03 * floor):
            break
    if terms:
        return fits[-1]
    return min(zip(fits, misfits, strict=True), key=lambda fit: score(len(fit[0]), fit[1]))[0]


def _growing(curve: Curve, dense: Series, most: int) -> Iterator[Series]:
    """The best series found with 1, 2, ... terms, for as long as more terms help.

    There are many local minima, so each count is tried from two starts: the last series with the
    term added that helps it most, and the dense spectrum with its nearest terms merged.
    """
    series, failures = with_times(curve, np.zeros(0)), 0
    for count in range(1, most + 1):
        starts = [np.append(series.log_times, _most_helpful(curve, series))]
        if len(dense) >= count:
            starts.append(_merged(curve, dense, count))
        best = min((_settled(curve, start) for start in starts), key=lambda s: s.misfit(curve))
        if best.misfit(curve) < (1 - 1e-5) * series.misfit(curve):
            series, failures = best, 0
            yield series
        elif (failures := failures + 1) == 2:
            return


def _most_helpful(curve: Curve, series: Series) -> float:
    first, last = reach(curve)
    candidates = np.linspace(first, last, math.ceil(2 * (last - first)) + 2)
    columns = curve.terms(candidates)[:, 1:] / curve.scale[:, None]
    columns = unexplained(curve, series, columns / np.linalg.norm(columns, axis=0).clip(1e-100))
    gain = -series.errors(curve) @ columns / np.linalg.norm(columns, axis=0).clip(1e-7)
    return candidates[gain.argmax()]


def _merged(curve: Curve, dense: Series, count: int) -> Array:
    """Join neighbouring terms, first those that change the response least (Ward's rule)."""
    times = list(dense.log_times)
    effects = abs(curve.terms(dense.log_times, derivative=True)[:, 1:]) / curve.scale[:, None]
    shares = list((effects.max(axis=0) * dense.sizes[1:]).clip(1e-100))
    while len(times) > count:
        inverse = 1 / np.array(shares)
        at = int(np.argmin(np.diff(times) ** 2 / (inverse[1:] + inverse[:-1])))
        pair = slice(at, at + 2)
        times[pair] = [np.average(times[pair], weights=shares[pair])]
        shares[pair] = [sum(shares[pair])]
    return np.array(times)


def _settled(curve: Curve, start: Array) -> Series:
    """The nearest minimum. Times leave the measured range only where that is clearly better."""
    near, far = reach(curve), reach(curve, far=True)
    series = refined(curve, start, near)[0]
    if not len(series) or min(series.log_times[0] - near[0], near[1] - series.log_times[-1]) > 0.05:
        return series
    wider = refined(curve, series.log_times, far)[0]
    if "creep" in curve.parts and len(wider) and wider.log_times[-1] > near[1] + 1:
        dashpot = near[1] + _FLOW
        flowing = refined(curve, np.append(wider.log_times[:-1], dashpot), (far[0], dashpot + 1))[0]
        if flowing.misfit(curve) < 1.02 * wider.misfit(curve):
            wider = flowing
    return wider if wider.misfit(curve) < 0.8 * series.misfit(curve) else series
