"""Choose how many terms of a Prony series a measured curve justifies.

`growing_series` offers the best series with 1, 2, ... terms, and this file decides where to stop.
The *misfit* of a series is the root mean square of its relative errors. The *dense* series has
terms at closely spaced times, so its misfit is about the least that any series can have.

For speed, series are fitted to a *thinned* curve, in which close points are averaged. They are
judged on all the points.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from wg_dolfinx.fitting.curves import Curve
from wg_dolfinx.fitting.growth import constant_series, growing_series
from wg_dolfinx.fitting.series import Series, dense_series

# The most terms that a fit may have. Each adds to the time and the memory of a run.
MOST_TERMS = 100
# Few instruments are better than this, so no term is spent on a smaller misfit...
_GOOD_ENOUGH = 2e-3
# ...unless it divides the misfit by this, which shows that the data have such a term.
_BREAKTHROUGH = 10
# A misfit below this counts as none.
_EXACT = 1e-6
# A misfit within this factor of the dense series' leaves nothing to gain.
_NEAR_DENSE = 1.03


class _Fit(NamedTuple):
    series: Series
    misfit: float


def best_series(curve: Curve, most_terms: int | None) -> Series:
    """Fit a series to a curve.

    Terms are added until the misfit is good enough, or near the least that any series has.
    Of the series so far, the Bayesian information criterion then chooses one, so that no term is
    kept that only follows the scatter.

    Args:
        curve: The points, at one temperature.
        most_terms: The most terms to use, or None for the fewest that the curve justifies.

    Returns:
        The series. It has no terms if the curve is flat.
    """
    thinned = curve.thinned()
    constant = constant_series(thinned)
    if constant.misfit(curve) <= _EXACT:
        return constant

    dense = dense_series(thinned).pruned()
    if not most_terms:
        return _justified_series(curve, thinned, dense)

    # Take the last series that is offered, or the first that is exact.
    series = constant
    for series in growing_series(thinned, dense, most_terms):
        if series.misfit(curve) <= _EXACT:
            break
    return series


def _justified_series(curve: Curve, thinned: Curve, dense: Series) -> Series:
    """The series with as many terms as the curve justifies."""
    # Each term has two unknowns and the constant has one. One more point is left over.
    determinable_terms = max((len(curve) - 2) // 2, 1)
    least_misfit = dense.misfit(curve)
    constant = constant_series(thinned)
    fits = [_Fit(constant, constant.misfit(curve))]

    for series in growing_series(thinned, dense, min(determinable_terms, MOST_TERMS)):
        misfit = series.misfit(curve)
        previous = fits[-1]
        was_good_enough = len(fits) > 1 and previous.misfit <= _GOOD_ENOUGH
        if was_good_enough and misfit > previous.misfit / _BREAKTHROUGH:
            break
        fits.append(_Fit(series, misfit))

        # A fit that is good enough goes on for one more term, which may be a breakthrough.
        is_down_to_scatter = _GOOD_ENOUGH < misfit <= _NEAR_DENSE * least_misfit
        if misfit <= _EXACT or is_down_to_scatter:
            break
    return min(fits, key=lambda fit: _information_criterion(fit, len(curve))).series


def _information_criterion(fit: _Fit, num_points: int) -> float:
    """The Bayesian information criterion of a fit. Lower is better.

    For n points and k unknowns it is n ln(misfit²) + k ln n. The second term, the penalty, is here
    raised by n / (n - k), since a series with nearly as many unknowns as points fits anything.
    """
    num_unknowns = 2 * len(fit.series) + 1
    spare_points = max(num_points - num_unknowns, 1)
    penalty = num_unknowns * math.log(num_points) * num_points / spare_points
    return 2 * num_points * math.log(max(fit.misfit, _EXACT)) + penalty
