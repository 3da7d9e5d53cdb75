"""Decide whether a straight line in time may stand for the loads over a very short step.

No polynomial fits a load such as sqrt(t) near its singular point, however short the step. But if
the step is too short for anything to relax, the line between the loads at its ends, the *chord*,
can serve. `fit.py` asks here before it uses one. That the step is so short is not checked here.

The loads are a sum of *parts*, each an expression g(t, x) times an amplitude a(t). A part is one
*term*, or several if it interpolates data on a grid of times. A chord is refused in two cases:

1. At an end of the step, a term is far larger than it was anywhere in the survey of the history.
2. The step may hide a pulse. That is, for some part,

       (bound on its change in the step) × (end - start) > _MISSED_IMPULSE × impulse,

   where the *impulse* is Σ ∫ |term| dt over the part's terms and the surveyed history.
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
# A step shorter than this fraction of its end time is too near round-off to be divided. To refuse
# its chord for a missed impulse would not help.
_INDIVISIBLE = 16 * SAME_TIME


class ChordJudge:
    """Accepts or refuses chords. Its methods are collective.

    Args:
        loading: The loads.
        survey: Each term's peak (its largest magnitude) and impulse, estimated beforehand.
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
            samples_at_ends: A row for each of those times, with the numbers that fix all the loads.
        """
        magnitudes = self._loading.magnitudes(samples_at_ends)  # (2 times, term)
        if (magnitudes > _FAR_BEYOND_PEAK * self._survey.peaks).any():
            return False

        if end - start <= _INDIVISIBLE * end:
            return True
        # A part with no scanner has no bounds, so it is judged by its ends alone.
        return not any(self._may_miss_impulse(part, start, end) for part in self._scanners)

    def _may_miss_impulse(self, part: Part, start: float, end: float) -> bool:
        """Whether a part may change enough between two times to alter its impulse."""
        terms = self._loading.term_slices[part]  # The part's entries in the survey's arrays.

        # A term's magnitude is about unit × |a| × |g|. The scanner bounds the change of g alone,
        # and |a| is taken as the larger of its values at the two ends.
        amplitude = float(np.abs(part.amplitudes(np.array([start, end]))).max())
        change = self._scanners[part].largest_change(start, end) * part.unit * amplitude
        if not math.isfinite(change):
            # The bounds tell nothing, so the largest value that was sampled stands in.
            change = self._survey.peaks[terms].max()

        impulse = float(self._survey.impulses[terms].sum())
        return change * (end - start) > _MISSED_IMPULSE * impulse
