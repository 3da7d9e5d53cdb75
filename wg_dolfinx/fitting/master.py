"""Fit a master curve: *sweeps*, each measured at one temperature, shifted in time onto one curve.

A *series* is a Prony series: a constant plus exponential *terms*. Its `log_times` are the ln τ of
the terms, in rising order. A `Shifts` is the law of the shifts, with values and bounds for its
parameters. Its `master(curve)` is the curve with all its points shifted to one temperature.

The constants of WLF are fitted to the measured points themselves, together with the series, and
not to shift factors found beforehand. So the misfit is that of the material that a case will use,
and a flat sweep, whose own shift is uncertain, does not pull the constants away.

WLF (Williams, Landel and Ferry) says that a temperature T multiplies all times by the *shift* a,
with log10 a = -C1 (T - reference) / (C2 + T - reference). The search has two other parameters:
the *total*, which is ln a at the coldest point less ln a at the hottest, and the logarithm of the
*bend*, which is the span of the temperatures over C2. It takes the coldest point as the reference.

It tries a coarse grid of the two, refines the best few, and then fits the series and the shifts
together. A *misfit* is the root mean square of the relative errors.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.curves import Curve, LogRange
from wg_dolfinx.fitting.free_shifts import chained_log_shifts
from wg_dolfinx.fitting.iteration import ShiftedFit, Shifts, best_shifts, refine_times
from wg_dolfinx.fitting.selection import best_series
from wg_dolfinx.fitting.series import Series, dense_series, resolvable_range
from wg_dolfinx.fitting.wlf import DECADE, WlfConstants, WlfLaw

# The bounds on the total. It is positive, since a hotter material relaxes faster.
_LEAST_TOTAL = 1e-6
_MOST_TOTAL = 60 * DECADE  # A decade is ln 10.
# The bounds on the bend. With the least, log a is nearly linear in the temperature.
_LEAST_BEND = 1e-2
_MOST_BEND = 50
# SciPy needs some room between two bounds, so a bend that is held may still grow to this.
_MOST_HELD_BEND = 1.001 * _LEAST_BEND

# The coarse search tries each of these totals, in decades, with each of these bends.
_TRIAL_DECADES = np.geomspace(0.5, 40, 16)
_TRIAL_BENDS = [0.1, 0.7, 2, 6]
# It judges them by a series with this many fixed times in each decade. Few keep that quick.
_COARSE_TIMES_PER_DECADE = 2
# This many of its best results are refined, since there may be several local minima.
_NUM_STARTS = 3
# With these few sweeps, the grid may favour shifts that move them apart, where anything fits. So
# one more start joins them pair by pair, with the nearest of these bends.
_FEW_SWEEPS = range(3, 6)
_FINE_BENDS = np.geomspace(_LEAST_BEND, _MOST_BEND, 100)

# Much better shifts may need fewer terms, so the terms are chosen up to this many times...
_MOST_ROUNDS = 3
# ...as long as a round multiplies the misfit by this or less...
_MUCH_BETTER = 0.8
# ...and the misfit is not already below this.
_EXACT = 1e-6

# A reference temperature may lie at most this many decades of shift from the coldest point.
# Towards the law's pole, at T = reference - C2, the shift grows until the times overflow.
_MOST_DECADES = 100


class MasterFit(NamedTuple):
    """A series at the reference temperature, and the shift that gives it at the others."""

    series: Series
    wlf: WlfConstants


def fit_master(curve: Curve, terms: int | None, reference: float | None) -> MasterFit:
    """Fit a series and the constants of WLF.

    Args:
        curve: Points at several temperatures.
        terms: The most terms to use, or None for the fewest that the curve justifies.
        reference: The temperature that the series is for. By default it is the middle sweep's.

    Raises:
        InputError: If `reference` is below the pole of the fitted law, or too near to it.
    """
    law = WlfLaw(coldest=curve.temperature.min(), span=np.ptp(curve.temperature))
    thinned = curve.thinned()  # Close points are averaged, for speed.
    shifts = best_shifts(thinned, _coarse_search(thinned, law))
    fit = _fit_series_and_shifts(curve, thinned, shifts, terms)

    if reference is None:
        reference = _middle_temperature(curve, law)
    return _at_reference(fit, law, reference)


def _coarse_search(curve: Curve, law: WlfLaw) -> list[Shifts]:
    """The best few shifts on a coarse grid of the two parameters, (total, ln bend)."""
    # Two temperatures cannot show a bend, so it is then held at its least. A single sweep can,
    # because there it means that the temperature changed steadily.
    shows_bend = curve.num_sweeps != 2
    bends = _TRIAL_BENDS if shows_bend else [_LEAST_BEND]
    most_bend = _MOST_BEND if shows_bend else _MOST_HELD_BEND
    lowest = np.array([_LEAST_TOTAL, math.log(_LEAST_BEND)])
    highest = np.array([_MOST_TOTAL, math.log(most_bend)])

    trials = []
    for decades, bend in itertools.product(_TRIAL_DECADES, bends):
        parameters = np.array([decades * DECADE, math.log(bend)])
        trials.append(Shifts(law.log_shifts, parameters, lowest, highest))

    def misfit(shifts: Shifts) -> float:
        # A dense series has evenly spaced times, so only the sizes of its terms are fitted.
        master = shifts.master(curve)
        return dense_series(master, per_decade=_COARSE_TIMES_PER_DECADE).misfit(master)

    starts = sorted(trials, key=misfit)[:_NUM_STARTS]
    if curve.num_sweeps in _FEW_SWEEPS:
        parameters = np.clip(_parameters_that_join(curve, law), lowest, highest)
        starts.append(Shifts(law.log_shifts, parameters, lowest, highest))
    return starts


def _parameters_that_join(curve: Curve, law: WlfLaw) -> Floats:
    """The total and ln bend that come nearest to joining each sweep to the next."""
    joined = chained_log_shifts(curve)  # By sweep, from the coldest.
    trials = [np.array([-joined[-1], math.log(bend)]) for bend in _FINE_BENDS]

    def distance(parameters: Floats) -> float:
        log_shifts, _ = law.log_shifts(parameters, curve)
        return float(np.linalg.norm(log_shifts - joined[curve.sweep]))

    return min(trials, key=distance)


def _fit_series_and_shifts(
    curve: Curve, thinned: Curve, shifts: Shifts, terms: int | None
) -> ShiftedFit:
    """Choose the terms for the given shifts, and then refine the terms and the shifts together.

    The terms are chosen and judged on the whole curve. Only the refinement uses the thinned one.
    """
    for _ in range(_MOST_ROUNDS):
        master = shifts.master(curve)
        series = best_series(master, terms)
        if len(series) == 0:  # A constant alone has no times to refine.
            return ShiftedFit(series, shifts)

        # The terms keep to the times that the points resolve, unless they have already left them.
        resolvable = resolvable_range(master)
        bounds = LogRange(
            first=min(resolvable.first, series.log_times[0]),
            last=max(resolvable.last, series.log_times[-1]),
        )
        fit = refine_times(thinned, series.log_times, bounds, shifts)
        shifts = fit.shifts

        misfit_before = series.misfit(master)
        gained_little = fit.misfit(curve) > _MUCH_BETTER * misfit_before
        if gained_little or misfit_before < _EXACT:
            break
    return fit


def _middle_temperature(curve: Curve, law: WlfLaw) -> float:
    """The temperature of the sweep nearest to the middle of the range, to a tenth of a degree."""
    if curve.num_sweeps == 1:  # The temperature rose steadily, so there are no separate sweeps.
        return float(round(law.coldest + law.span / 2, 1))
    temperatures = curve.sweep_temperatures()
    distances = abs(temperatures - law.coldest - law.span / 2)
    return float(round(temperatures[distances.argmin()], 1))


def _at_reference(fit: ShiftedFit, law: WlfLaw, reference: float) -> MasterFit:
    """Carry a fit from the coldest temperature to the reference. The material stays the same."""
    at_coldest = law.constants(fit.shifts.parameters)
    C2 = at_coldest.C2 + reference - law.coldest
    decades = float(at_coldest.log10_shift(np.array(reference)))  # log10 a at the reference.
    if abs(decades) > _MOST_DECADES:
        raise InputError(
            f"the fitted shift cannot be carried to a reference of {reference:g}. Choose one from "
            f"{law.coldest:g} to {law.coldest + law.span:g}, in the file's unit"
        )

    # The product of C1 and C2 is the same for every reference.
    C1 = at_coldest.C1 * at_coldest.C2 / C2
    series = replace(fit.series, log_times=fit.series.log_times + DECADE * decades)
    return MasterFit(series, WlfConstants(reference, float(C1), float(C2)))
