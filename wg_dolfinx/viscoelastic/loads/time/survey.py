"""Look ahead at how large the loads become, before the steps get there.

A step's error is measured against the loads' peaks. Without a survey, steps would follow the faint
tail before a pulse to a tolerance of the tail's own size. So fit.py keeps one `Survey`, calls `add`
for a span of time that lies ahead, and reads the `peaks`.

The loads are split into *parts*, and each part into *terms*, each with a *magnitude* at any time:

- As a rule, a term is g(t) F(x), with the magnitude |g|. A part has one, or several for a grid.
- A *moving* part is no such product, and each sample of it costs an integral over the mesh. It
  counts as one term, whose magnitude is the norm of its load vector.

Each part is sampled at evenly spaced times. If it has a `Scanner`, it is also sampled wherever
interval arithmetic shows that its expression could hide a narrow peak.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.loads.time.protocols import Loads, Part
from wg_dolfinx.viscoelastic.loads.time.scanning import Scanner, TooBusy

# A part that is not blind needs no more even samples than this, since its scanner finds the peaks.
_MOST_EVEN_SAMPLES = 128
# The scanner looks for peaks down to this fraction of the part's whole range.
_SMALLEST_PEAK = 1e-3
# A moving part is costly to sample, so its number of even samples is divided by this.
_THINNING_IF_MOVING = 16
# A moving part is sampled at no more than this many times from each round of its scanner.
_PEAK_SAMPLES_IF_MOVING = 6


class Record(NamedTuple):
    """Some rising times, and the magnitudes of a part's terms then, by time and term."""

    times: Floats
    magnitudes: Floats


class Survey:
    """What samples have shown of the loads. It starts empty, and each `add` extends it by a span.

    A part is *blind* if it depends on time in a way that has no bounds, as through a Python
    function. It may be moving or not. Only the even samples can find such a part's peaks.

    Args:
        loading: The loads. Its `terms` lists the terms of all parts, one part after another.
        scanners: The scanner of each part that can be scanned.

    Attributes:
        peaks: The largest magnitude of each term, in the order of `loading.terms`. Like the other
            attributes, it is the same on all ranks.
        impulses: The integral over time of each term's magnitude, summed over the spans. It is
            what the area of a missed pulse is compared with.
        blind_records: For each blind part, the samples of the latest span that was surveyed. A
            polynomial that is fitted to the loads must agree with them.
    """

    def __init__(self, loading: Loads, scanners: Mapping[Part, Scanner]) -> None:
        self._loading = loading
        self._scanners = scanners
        self.peaks = np.zeros(len(loading.terms))
        self.impulses = np.zeros(len(loading.terms))
        self.blind_records: dict[Part, Record] = {}

    def add(self, start: float, end: float, count: int) -> None:
        """Survey the span between two times. Collective.

        `count` is the number of even samples for a blind part that does not move. `_even_times`
        gives fewer to the other parts.
        """
        # `terms` is the slice of a part's terms among those of all parts.
        for part, terms in self._loading.term_slices.items():
            evenly = _even_times(part, start, end, count)
            times = np.unique(np.concatenate([evenly, *self._near_peaks(part, start, end)]))
            magnitudes = _magnitudes(part, times)  # (time, term of this part)

            if part.is_blind:
                self.blind_records[part] = Record(times, magnitudes)
            self.peaks[terms] = np.maximum(self.peaks[terms], magnitudes.max(axis=0))

            # Each sample stands for the time up to halfway to its neighbours.
            halfway = (times[1:] + times[:-1]) / 2
            durations = np.diff([start, *halfway, end])
            self.impulses[terms] += durations @ magnitudes

    def _near_peaks(self, part: Part, start: float, end: float) -> list[Floats]:
        """The times at which a part could hide a peak, as an array for each round of its scan.

        The scanner works in *rounds*, each of which looks more closely than the last.
        """
        if part not in self._scanners:
            return []
        scanner = self._scanners[part]
        # `largest_change` bounds the expression's range over the span. A peak that is lower than
        # `may_hide` may go unseen.
        may_hide = _SMALLEST_PEAK * scanner.largest_change(start, end)

        groups = []
        # `TooBusy` means that too many places need a closer look. The rounds so far must do.
        with suppress(TooBusy):
            # `witnesses` yields each round's rising times, the same on all ranks. With `coarse`, it
            # bounds all the load's cells or facets at once, which is cheaper and finds the peak.
            for times in scanner.witnesses(np.array([start, end]), may_hide, coarse=True):
                if part.is_moving:
                    stride = math.ceil(len(times) / _PEAK_SAMPLES_IF_MOVING)
                    times = times[::stride]
                groups.append(times)
        return groups


def _even_times(part: Part, start: float, end: float, count: int) -> Floats:
    """The middles of at most `count` equal intervals between two times."""
    if not part.is_blind:
        count = min(count, _MOST_EVEN_SAMPLES)
    if part.is_moving:
        count = math.ceil(count / _THINNING_IF_MOVING)
    return start + (np.arange(count) + 0.5) * (end - start) / count


def _magnitudes(part: Part, times: Floats) -> Floats:
    """Sample a part, and give the magnitudes of its terms, by time and term. Collective."""
    # `values` has a row for each time: the terms' factors g, or a moving part's whole vector.
    return np.vstack([part.magnitudes(part.values(batch)) for batch in in_batches(part, times)])


def in_batches(part: Part, times: Floats) -> list[Floats]:
    """The times to sample together. A moving part's samples are large, and are taken singly."""
    return np.split(times, len(times)) if part.is_moving else [times]
