"""Give each sweep a shift of its own, to see how well the law of WLF describes the shifts.

A *sweep* is the points measured at one temperature. Its *shift* is the factor on its times that
moves it onto the master curve. The free shifts serve only the plot and a warning, not the material.

A *misfit* is the root mean square of the relative errors. Shifts are judged by the misfit of a
*dense series*: a Prony series with so many terms that it follows any possible master curve.
A sweep's *extra* is the natural logarithm of its free shift over the shift that WLF gives it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.fitting.curves import Curve
from wg_dolfinx.fitting.iteration import LogShifts, Shifts, best_shifts
from wg_dolfinx.fitting.series import dense_series
from wg_dolfinx.fitting.wlf import DECADE, WlfConstants, master_curve

# The iteration needs bounds on the extras. These are too wide to matter. `DECADE` is ln 10.
_MOST_EXTRA = 100 * DECADE
# The moves in ln t that are tried between two neighbouring sweeps: up to 6 decades, in quarters.
_TRIAL_STEPS = DECADE * np.arange(0, 6, 0.25)
# They are judged by a dense series with this many terms in a decade. Few keep that quick.
_TIMES_PER_DECADE = 2
# Two sweeps join well if their misfit is within this factor of the least.
_JOINS_WELL = 1.2


class FreeShifts(NamedTuple):
    """The outcome of shifting each sweep by itself.

    Attributes:
        extra_decades: By sweep, the decimal logarithm of its own shift less that of WLF. Moving all
            sweeps alike changes nothing, so the median is set to 0.
        misfit: The least relative error that a series can have with these shifts.
    """

    extra_decades: Floats
    misfit: float


def free_shifts(curve: Curve, wlf: WlfConstants) -> FreeShifts:
    """Fit each sweep's own shift, and compare it with `wlf`. The curve is not yet shifted."""
    # One start is WLF itself. In case that is far off, another joins the sweeps pair by pair.
    no_extra = np.zeros(curve.num_sweeps)
    by_wlf = DECADE * wlf.log10_shift(curve.sweep_temperatures())
    chained_extra = chained_log_shifts(curve.thinned()) - by_wlf
    chained_extra -= chained_extra.mean()  # Moving all sweeps alike changes no misfit.

    limit = np.full(curve.num_sweeps, _MOST_EXTRA)
    starts = [
        Shifts(law=_one_per_sweep, parameters=extra, lowest=-limit, highest=limit)
        for extra in (no_extra, chained_extra)
    ]

    # The extras are fitted on top of the shifts of WLF.
    master = master_curve(curve, wlf)
    shifts = best_shifts(master.thinned(), starts)

    free_master = shifts.master(master)
    misfit = dense_series(free_master.thinned()).misfit(free_master)
    extra_decades = shifts.parameters / DECADE
    return FreeShifts(extra_decades - np.median(extra_decades), misfit)


def _one_per_sweep(parameters: Floats, curve: Curve) -> LogShifts:
    """The law whose parameters are the natural logarithms of the sweeps' shifts."""
    return LogShifts(parameters[curve.sweep], derivatives=np.eye(len(parameters))[curve.sweep])


def chained_log_shifts(curve: Curve) -> Floats:
    """Join each sweep to the next colder one. Gives each sweep's ln shift, 0 for the coldest."""
    steps = [0.0]
    for hotter in range(1, curve.num_sweeps):
        pair = curve[np.isin(curve.sweep, [hotter - 1, hotter])]
        misfits = np.array([_misfit_of_pair(pair, hotter, step) for step in _TRIAL_STEPS])
        joins_well = misfits <= _JOINS_WELL * misfits.min()
        # Sweeps that are moved far apart no longer overlap, and then fit well all too easily. So
        # the first good step is taken, and not the best.
        steps.append(-_TRIAL_STEPS[joins_well.argmax()])
    return np.cumsum(steps)


def _misfit_of_pair(pair: Curve, hotter: int, step: float) -> float:
    """The misfit of two sweeps, once the hotter one is moved by `step` towards longer times."""
    joined = pair.shifted(np.where(pair.sweep == hotter, -step, 0))
    return dense_series(joined, per_decade=_TIMES_PER_DECADE).misfit(joined)
