"""Search for the best Prony series with one term, then with two, and so on.

A term is an exponential with a time τ and a size. For given times, `fit_sizes` finds the best sizes
directly. From given times, `refine_times` iterates to the nearest local minimum of the *misfit*,
the root mean square of the relative errors. This file chooses the times to start from.

The *dense* series is a fit with terms at closely spaced, fixed times. Times appear as ln τ, so a
distance of 1 between two is a factor of e. The *resolvable range* is the measured times with a
small margin. Outside it, the points hardly fix a term's size. The *wide* range has a larger margin,
which only very exact data can resolve.

A `Curve` holds the measured *points*, and its `scale` is what each point's error is divided by. A
term's *response* is its value at each point if its size is 1. `curve.basis` gives the responses,
and `curve.slopes` their derivatives by ln τ. The `len` of a `Series` is its number of terms.
`refine_times` drops any term whose size ends at 0, so a series may have fewer than it began with.
`NO_RESPONSE` is a tiny floor that prevents a division by zero.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.fitting.curves import Curve, LogRange
from wg_dolfinx.fitting.iteration import refine_times
from wg_dolfinx.fitting.series import (
    NO_RESPONSE,
    Series,
    fit_sizes,
    orthogonal_to_terms,
    resolvable_range,
)

# A further term helps only if it lowers the misfit by this share.
_LEAST_GAIN = 1e-5
# One failure may be a poor local minimum, so the search ends only after this many in a row.
_MOST_FAILURES = 2
# The ln τ that are tried for a new term lie at most this far apart. The iteration does the rest.
_CANDIDATE_SPACING = 0.5
# If less than this share of a candidate's response is new, the present terms already imitate it.
# Dividing by so small a norm would only magnify round-off.
_LEAST_NEW_PART = 1e-7

# A ln τ this close to the end of its range is taken to be held there by the bound.
_AT_BOUND = 0.05
# A term outside the resolvable range may spoil the instantaneous or the long-term modulus. So it
# is accepted only if it multiplies the misfit by less than this.
_CLEARLY_BETTER = 0.8
# A term of creep whose ln τ lies further than this beyond that range may really be a steady flow.
_MAYBE_FLOW = 1.0
# Such a flow is a dashpot. A term this far beyond the range acts as one: it is linear in the time.
_DASHPOT_DISTANCE = math.log(1e12)
# The dashpot is preferred unless it multiplies the misfit by this or more.
_AS_GOOD = 1.02


def constant_series(curve: Curve) -> Series:
    """The best series with no terms."""
    return fit_sizes(curve, log_times=np.zeros(0))


def growing_series(curve: Curve, dense: Series, most_terms: int) -> Iterator[Series]:
    """Yield the best series found with 1, 2, ... terms, for as long as more terms help.

    There are many local minima, so each count is tried from two starts: the last series with the
    term added that helps it most, and the dense series with its nearest terms merged. A count that
    brings no gain yields nothing.

    Args:
        curve: The measured points.
        dense: Their dense series, without its terms of size 0, and by rising time.
        most_terms: The last count to try.
    """
    series = constant_series(curve)
    failures = 0
    for count in range(1, most_terms + 1):
        starts = [np.append(series.log_times, _most_helpful_log_time(curve, series))]
        if len(dense) >= count:
            starts.append(_merged_log_times(curve, dense, count))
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


def _most_helpful_log_time(curve: Curve, series: Series) -> float:
    """The ln τ of the one further term that would lower the series' errors most."""
    first, last = resolvable_range(curve)
    num_candidates = math.ceil((last - first) / _CANDIDATE_SPACING) + 2
    candidates = np.linspace(first, last, num_candidates)

    # How each candidate would change the relative errors, by point and candidate, scaled to
    # length 1. Column 0 of the basis is for the constant.
    responses = curve.basis(candidates)[:, 1:] / curve.scale[:, None]
    responses = responses / np.linalg.norm(responses, axis=0).clip(NO_RESPONSE)

    # Only the part of a response that the present terms lack can help. It removes the component of
    # the errors along it. The sign counts, since a term's size cannot be negative.
    new_parts = orthogonal_to_terms(curve, series, responses)
    new_lengths = np.linalg.norm(new_parts, axis=0).clip(_LEAST_NEW_PART)
    gains = -series.errors(curve) @ new_parts / new_lengths
    return candidates[gains.argmax()]


def _merged_log_times(curve: Curve, dense: Series, count: int) -> Floats:
    """Merge neighbouring terms of the dense series until `count` remain, and give their ln τ."""
    # A term's weight is the largest derivative of any point's relative error by the term's ln τ.
    sensitivities = abs(curve.slopes(dense.log_times)) / curve.scale[:, None]  # (point, term)
    weights = list((sensitivities.max(axis=0) * dense.term_sizes).clip(NO_RESPONSE))
    log_times = list(dense.log_times)

    while len(log_times) > count:
        # This is Ward's clustering. A pair is replaced by its weighted mean, and the cost is the
        # weighted sum of the squares of the two moves.
        inverse_weights = 1 / np.array(weights)
        costs = np.diff(log_times) ** 2 / (inverse_weights[1:] + inverse_weights[:-1])
        cheapest = int(costs.argmin())
        pair = slice(cheapest, cheapest + 2)
        log_times[pair] = [np.average(log_times[pair], weights=weights[pair])]
        weights[pair] = [sum(weights[pair])]
    return np.array(log_times)


def _nearest_minimum(curve: Curve, log_times: Floats) -> Series:
    """Refine some times. They leave the resolvable range only where that is clearly better."""
    bounds = resolvable_range(curve)
    bounded = refine_times(curve, log_times, bounds).series
    if len(bounded) == 0:
        return bounded

    # The terms come by rising time, so only the first and the last can be held by a bound.
    room_to_bounds = min(bounded.log_times[0] - bounds.first, bounds.last - bounded.log_times[-1])
    if room_to_bounds > _AT_BOUND:
        return bounded

    freed = _refined_in_wide_range(curve, bounded)
    return freed if freed.misfit(curve) < _CLEARLY_BETTER * bounded.misfit(curve) else bounded


def _refined_in_wide_range(curve: Curve, start: Series) -> Series:
    """Let the times leave the resolvable range. A very slow term of creep may become a dashpot."""
    series = refine_times(curve, start.log_times, resolvable_range(curve, wide=True)).series
    if not curve.is_creep or len(series) == 0:
        return series

    if series.log_times[-1] > resolvable_range(curve).last + _MAYBE_FLOW:
        flowing = _with_dashpot(curve, series)
        if flowing.misfit(curve) < _AS_GOOD * series.misfit(curve):
            return flowing
    return series


def _with_dashpot(curve: Curve, series: Series) -> Series:
    """Refit a series of creep, with its slowest term made so slow that it flows steadily."""
    dashpot_log_time = resolvable_range(curve).last + _DASHPOT_DISTANCE
    log_times = np.append(series.log_times[:-1], dashpot_log_time)
    # The upper bound lies a little beyond the dashpot, so as not to move it at the start.
    bounds = LogRange(first=resolvable_range(curve, wide=True).first, last=dashpot_log_time + 1)
    return refine_times(curve, log_times, bounds).series
