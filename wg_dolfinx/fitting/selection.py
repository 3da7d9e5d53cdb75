"""How many terms a curve justifies, and the best Prony series with that many.

The *misfit* of a series is the root mean square of its relative errors. The *dense* series has
terms at closely spaced times, so its misfit is about the least that any series can have.
Times appear as their natural logarithms, so a distance of 1 between two is a factor of e.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.fitting.curves import Curve, LogRange
from wg_dolfinx.fitting.iteration import refined
from wg_dolfinx.fitting.series import NO_RESPONSE, Series, reach, spectrum, unexplained, with_times

MOST_TERMS = 100
# Few instruments are better than this, so no term is spent on a smaller misfit...
_GOOD_ENOUGH = 2e-3
# ...unless it divides the misfit by this, which shows that the data have such a term.
_BREAKTHROUGH = 10
# A misfit below this counts as none.
_EXACT = 1e-6
# A misfit within this factor of the dense series' leaves nothing to gain.
_NEAR_DENSE = 1.03

# A further term helps only if it lowers the misfit by this share.
_LEAST_GAIN = 1e-5
# The search ends when this many counts of terms in a row bring no gain.
_MOST_FAILURES = 2
# The times that are tried for a new term lie at most this far apart.
_CANDIDATE_SPACING = 0.5
# If the present terms imitate a new one to within this, the rest is not trusted.
_IMITATED = 1e-7

# A time this close to the end of its range is held there by the bound.
_AT_BOUND = 0.05
# Times may leave the measured range if that multiplies the misfit by less than this.
_CLEARLY_BETTER = 0.8
# A term of creep whose time lies further than this beyond the usual range may really be a flow.
_SLOW = 1.0
# A term of creep whose time lies this far beyond that range is a dashpot.
_DASHPOT = math.log(1e12)
# The dashpot is preferred unless it multiplies the misfit by this or more.
_AS_GOOD = 1.02


class _Fit(NamedTuple):
    series: Series
    misfit: float


def best_series(curve: Curve, terms: int | None) -> Series:
    """Fit a series to a curve.

    Terms are added until the misfit is good enough, or near the least that any series has.
    Of the series so far, the Bayesian information criterion then chooses one, so that no term is
    kept that only follows the scatter.

    Args:
        curve: The points, at one temperature.
        terms: The most terms to use, or None for the fewest that the curve justifies.

    Returns:
        The series. It has no terms if the curve is flat.
    """
    thin = curve.thinned()
    constant = _constant_series(thin)
    if constant.misfit(curve) <= _EXACT:
        return constant

    dense = spectrum(thin).pruned()
    if not terms:
        return _justified_series(curve, thin, dense)

    series = constant
    for series in _growing(thin, dense, terms):
        if series.misfit(curve) <= _EXACT:
            break
    return series


def _justified_series(curve: Curve, thin: Curve, dense: Series) -> Series:
    """The series with as many terms as the curve justifies. `thin` is `curve.thinned()`."""
    # Each term has two unknowns and the constant has one. One more point is left over.
    terms_with_points = max((len(curve) - 2) // 2, 1)
    least_misfit = dense.misfit(curve)
    constant = _constant_series(thin)
    fits = [_Fit(constant, constant.misfit(curve))]

    for series in _growing(thin, dense, min(terms_with_points, MOST_TERMS)):
        misfit = series.misfit(curve)
        previous = fits[-1]
        was_good_enough = len(fits) > 1 and previous.misfit <= _GOOD_ENOUGH
        if was_good_enough and misfit > previous.misfit / _BREAKTHROUGH:
            break
        fits.append(_Fit(series, misfit))
        if misfit <= _EXACT or _GOOD_ENOUGH < misfit <= _NEAR_DENSE * least_misfit:
            break
    return min(fits, key=lambda fit: _information_criterion(fit, len(curve))).series


def _constant_series(curve: Curve) -> Series:
    return with_times(curve, log_times=np.zeros(0))


def _information_criterion(fit: _Fit, num_points: int) -> float:
    """The Bayesian information criterion, with a correction for few points. Lower is better."""
    num_unknowns = 2 * len(fit.series) + 1
    spare_points = max(num_points - num_unknowns, 1)
    penalty = num_unknowns * math.log(num_points) * num_points / spare_points
    return 2 * num_points * math.log(max(fit.misfit, _EXACT)) + penalty


def _growing(curve: Curve, dense: Series, most_terms: int) -> Iterator[Series]:
    """The best series found with 1, 2, ... terms, for as long as more terms help.

    There are many local minima, so each count is tried from two starts: the last series with the
    term added that helps it most, and the dense series with its nearest terms merged.
    """
    series = _constant_series(curve)
    failures = 0
    for count in range(1, most_terms + 1):
        starts = [np.append(series.log_times, _most_helpful_time(curve, series))]
        if len(dense) >= count:
            starts.append(_merged_times(curve, dense, count))
        minima = [_nearest_minimum(curve, start) for start in starts]
        best = min(minima, key=lambda minimum: minimum.misfit(curve))

        if best.misfit(curve) < (1 - _LEAST_GAIN) * series.misfit(curve):
            series = best
            failures = 0
            yield series
        else:
            failures += 1
            if failures == _MOST_FAILURES:
                return


def _most_helpful_time(curve: Curve, series: Series) -> float:
    """The time of the one further term that would lower the series' errors most."""
    first, last = reach(curve)
    num_candidates = math.ceil((last - first) / _CANDIDATE_SPACING) + 2
    candidates = np.linspace(first, last, num_candidates)

    # (point, candidate), without the basis' column for the constant
    responses = curve.basis(candidates)[:, 1:] / curve.scale[:, None]
    responses = responses / np.linalg.norm(responses, axis=0).clip(NO_RESPONSE)

    # A candidate removes the part of the errors that lies along what is new in its response.
    new_parts = unexplained(curve, series, responses)
    gains = -series.errors(curve) @ new_parts / np.linalg.norm(new_parts, axis=0).clip(_IMITATED)
    return candidates[gains.argmax()]


def _merged_times(curve: Curve, dense: Series, count: int) -> Floats:
    """Merge neighbouring terms of the dense series until `count` remain, and give their times."""
    # A term's weight is the most that a move of its time changes a relative error.
    sensitivities = abs(curve.slopes(dense.log_times)) / curve.scale[:, None]
    weights = list((sensitivities.max(axis=0) * dense.term_sizes).clip(NO_RESPONSE))
    times = list(dense.log_times)

    while len(times) > count:
        # Ward's rule merges the pair that changes the response least.
        inverse_weights = 1 / np.array(weights)
        costs = np.diff(times) ** 2 / (inverse_weights[1:] + inverse_weights[:-1])
        cheapest = int(costs.argmin())
        pair = slice(cheapest, cheapest + 2)
        times[pair] = [np.average(times[pair], weights=weights[pair])]
        weights[pair] = [sum(weights[pair])]
    return np.array(times)


def _nearest_minimum(curve: Curve, log_times: Floats) -> Series:
    """Refine some times. They leave the measured range only where that is clearly better."""
    near = reach(curve)
    within = refined(curve, log_times, near).series
    if len(within) == 0:
        return within
    room_to_bounds = min(within.log_times[0] - near.first, near.last - within.log_times[-1])
    if room_to_bounds > _AT_BOUND:
        return within

    wider = refined(curve, within.log_times, reach(curve, far=True)).series
    if "creep" in curve.responses and len(wider) and wider.log_times[-1] > near.last + _SLOW:
        flowing = _with_dashpot(curve, wider)
        if flowing.misfit(curve) < _AS_GOOD * wider.misfit(curve):
            wider = flowing
    return wider if wider.misfit(curve) < _CLEARLY_BETTER * within.misfit(curve) else within


def _with_dashpot(curve: Curve, series: Series) -> Series:
    """Refit a series of creep, with its slowest term made so slow that it flows steadily."""
    dashpot_time = reach(curve).last + _DASHPOT
    log_times = np.append(series.log_times[:-1], dashpot_time)
    # The upper bound lies a little beyond the dashpot, so as not to move it at the start.
    bounds = LogRange(reach(curve, far=True).first, dashpot_time + 1)
    return refined(curve, log_times, bounds).series
