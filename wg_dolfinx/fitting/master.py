"""The master curve: sweeps at several temperatures, shifted in time onto one curve.

The constants of WLF are fitted to the measured points themselves, together with the series, and
not to shift factors found beforehand. So the misfit is that of the material that a case will use,
and a flat sweep, whose own shift is uncertain, does not pull the constants away.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.curves import Array, Curve
from wg_dolfinx.fitting.selection import best_series
from wg_dolfinx.fitting.series import Series, Shifts, reach, refined, spectrum

_DECADE = math.log(10)
_STRAIGHT = 1e-2


class WlfConstants(NamedTuple):
    """Times are multiplied by a, where log10 a = -C1 (T - reference) / (C2 + T - reference)."""

    reference: float
    C1: float
    C2: float

    def log10_shift(self, temperature: Array) -> Array:
        """The decimal logarithm of a at these temperatures."""
        return -self.C1 * (temperature - self.reference) / (self.C2 + temperature - self.reference)


def sweep_temperatures(curve: Curve) -> Array:
    """The mean temperature of each sweep."""
    return np.bincount(curve.sweep, curve.temperature) / np.bincount(curve.sweep)


def fit_master(
    curve: Curve, terms: int | None, reference: float | None
) -> tuple[Series, WlfConstants]:
    """Fit a series and the constants of WLF.

    Args:
        curve: Points at several temperatures.
        terms: As for `selection.best_series`.
        reference: The temperature that the series is for; by default the middle sweep's.

    Returns:
        The series at the reference temperature, and the constants.

    Raises:
        InputError: If `reference` is not above the pole of the fitted law.
    """
    thin, coldest, span = curve.thinned(), curve.temperature.min(), np.ptp(curve.temperature)
    shifts = _best_from(thin, _starts(thin, coldest, span))
    for _ in range(3):
        master = shifts.master(curve)
        series = best_series(master, terms)
        if not len(series):
            break
        before, (first, last) = series.misfit(master), reach(master)
        bounds = min(first, series.log_times[0]), max(last, series.log_times[-1])
        series, shifts = refined(thin, series.log_times, bounds, shifts)
        # Much better shifts may need fewer terms.
        if series.misfit(shifts.master(curve)) > 0.8 * before or before < 1e-6:
            break
    total, bend = shifts.parameters[0] / _DECADE, math.exp(shifts.parameters[1])
    cold = WlfConstants(coldest, total * (1 + bend) / bend, span / bend)
    if reference is None:
        means = sweep_temperatures(curve)
        middle = means[abs(means - coldest - span / 2).argmin()]
        reference = float(round(middle if len(means) > 1 else coldest + span / 2, 1))
    C2 = cold.C2 + reference - coldest
    if C2 <= 0 or abs(decades := float(cold.log10_shift(np.array(reference)))) > 100:
        raise InputError(
            f"the fitted shift cannot be carried to a reference of {reference:g}. Choose one from "
            f"{coldest:g} to {coldest + span:g}, in the file's unit"
        )
    series = replace(series, log_times=series.log_times + _DECADE * decades)
    return series, WlfConstants(reference, float(cold.C1 * cold.C2 / C2), float(C2))


def free_shifts(curve: Curve, wlf: WlfConstants) -> tuple[Array, float]:
    """Give each sweep a shift of its own, to see how well WLF describes the shifts.

    Args:
        curve: The points, before they are shifted.
        wlf: The fitted law.

    Returns:
        The decades that each sweep's shift gains on `wlf`, with a median of 0, and the misfit then.
    """
    master, count = (
        curve.shifted(_DECADE * wlf.log10_shift(curve.temperature)),
        curve.sweep.max() + 1,
    )

    def law(parameters: Array, curve: Curve) -> tuple[Array, Array]:
        return parameters[curve.sweep], np.eye(count)[curve.sweep]

    limit = np.full(count, 100 * _DECADE)
    chained = _chained(curve.thinned()) - _DECADE * wlf.log10_shift(sweep_temperatures(curve))
    starts = (Shifts(law, start, -limit, limit) for start in (0 * limit, chained - chained.mean()))
    shifts = _best_from(master.thinned(), starts)
    moved = shifts.master(master)
    extra = shifts.parameters / _DECADE
    return extra - np.median(extra), spectrum(moved.thinned()).misfit(moved)


def _starts(curve: Curve, coldest: float, span: float) -> list[Shifts]:
    """The best few laws of a coarse search.

    The two parameters are the logarithm of the whole shift from the hottest point to the coldest,
    and that of the bend, span / C2. Unlike C1 and C2, they hardly depend on each other.
    """

    def law(parameters: Array, curve: Curve) -> tuple[Array, Array]:
        total, bend = parameters[0], math.exp(parameters[1])
        heat = (curve.temperature - coldest) / span
        shape = -(1 + bend) * heat / (1 + bend * heat)
        by_bend = -total * bend * heat * (1 - heat) / (1 + bend * heat) ** 2
        return total * shape, np.column_stack([shape, by_bend])

    # Two temperatures cannot show a bend.
    bends = [_STRAIGHT] if curve.sweep.max() == 1 else [0.1, 0.7, 2, 6]
    lowest = np.array([1e-6, math.log(_STRAIGHT)])
    highest = np.array([60 * _DECADE, math.log(50 if len(bends) > 1 else 1.001 * _STRAIGHT)])
    laws = [
        Shifts(law, np.array([decades * _DECADE, math.log(bend)]), lowest, highest)
        for decades, bend in itertools.product(np.geomspace(0.5, 40, 16), bends)
    ]

    def misfit(shifts: Shifts) -> float:
        master = shifts.master(curve)
        return spectrum(master, per_decade=2).misfit(master)

    return sorted(laws, key=misfit)[:3]


def _chained(curve: Curve) -> Array:
    """Logarithmic shifts by sweep, each the least that joins it well to the next colder one."""
    steps, trials = [0.0], _DECADE * np.arange(0, 6, 0.25)
    for hotter in range(1, curve.sweep.max() + 1):
        pair = curve[np.isin(curve.sweep, [hotter - 1, hotter])]
        joined = (pair.shifted(-trial * (pair.sweep == hotter)) for trial in trials)
        misfits = np.array([spectrum(both, per_decade=2).misfit(both) for both in joined])
        steps.append(-trials[np.argmax(misfits <= 1.2 * misfits.min())])
    return np.cumsum(steps)


def _best_from(curve: Curve, starts: Iterable[Shifts]) -> Shifts:
    """Improve each start, with a dense spectrum as the master curve, and take the best."""
    found = []
    for shifts in starts:
        for _ in range(2):  # The spectrum's times must follow the master curve as it grows.
            times = spectrum(shifts.master(curve), per_decade=4).log_times
            series, shifts = refined(curve, times, None, shifts)
        found.append((series.misfit(shifts.master(curve)), shifts))
    return min(found, key=lambda pair: pair[0])[1]
