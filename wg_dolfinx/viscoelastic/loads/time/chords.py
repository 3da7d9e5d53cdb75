"""Decide whether a straight line in time may stand for the loads over a very short step.

No polynomial fits a load such as sqrt(t) near its singular point, however short the step. But if
the step is too short for anything to relax, only the loads at its ends matter. The line between
them, the *chord*, then serves, unless a load is huge in the step.

The loads are split into *parts*, and each part is a sum of *terms*. A part is an *expression* in
time and perhaps space, times an *amplitude* that depends on time alone. A *sample* is one array
that fixes all loads at one time.

A term's *peak* is its largest magnitude, and its *impulse* is the integral of its magnitude over
time. A `Survey` has estimated both beforehand, from samples at many times.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.protocols import Loads, Part
from wg_dolfinx.viscoelastic.loads.time.scanning import Scanner
from wg_dolfinx.viscoelastic.loads.time.survey import Survey

# A load that is so many times its surveyed peak is taken to be near a pole, where it is infinite.
_FAR_BEYOND_PEAK = 10
# A chord may miss this fraction of a part's impulse.
_MISSED_IMPULSE = 1e-8
# A step shorter than this fraction of its time is too near round-off to be divided. To refuse its
# chord for a missed impulse would not help.
_INDIVISIBLE = 16 * SAME_TIME


class ChordJudge:
    """Accepts or refuses chords. Its methods are collective.

    Args:
        loading: The loads.
        survey: Their peaks and impulses.
        scanners: For each part whose expression can be bounded in time, what gives those bounds.
    """

    def __init__(self, loading: Loads, survey: Survey, scanners: Mapping[Part, Scanner]) -> None:
        self._loading = loading
        self._survey = survey
        self._scanners = scanners

    def accepts(self, start: float, end: float, samples_at_ends: Floats) -> bool:
        """Whether the chord may serve for a step. All ranks must call this.

        Args:
            start: The time at which the step starts.
            end: The time at which it ends.
            samples_at_ends: Two rows, which are the samples at those times.
        """
        magnitudes = self._loading.magnitudes(samples_at_ends)  # (end, term)
        if (magnitudes > _FAR_BEYOND_PEAK * self._survey.peaks).any():
            return False

        if end - start <= _INDIVISIBLE * end:
            return True
        # A part with no scanner has no bounds, so it is judged by its ends alone.
        return not any(self._may_miss_impulse(part, start, end) for part in self._scanners)

    def _may_miss_impulse(self, part: Part, start: float, end: float) -> bool:
        """Whether a part may change enough between two times to alter its impulse."""
        terms = self._loading.term_slices[part]  # The part's entries in the survey's arrays.

        # `unit` is the magnitude that a term has if the expression and the amplitude are both 1.
        # So it turns a bound on the expression's change into one on the term's.
        amplitude = float(np.abs(part.amplitudes(np.array([start, end]))).max())
        change = self._scanners[part].largest_change(start, end) * part.unit * amplitude
        if not math.isfinite(change):
            # The bounds tell nothing, so the largest value that was sampled stands in.
            change = self._survey.peaks[terms].max()

        impulse = float(self._survey.impulses[terms].sum())
        return change * (end - start) > _MISSED_IMPULSE * impulse
