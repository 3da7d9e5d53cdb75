"""Look ahead at how large the loads become, before the steps get there.

A step's error is measured against the loads' peaks. Without a survey, steps would follow the faint
tail before a pulse to a tolerance of the tail's own size.

The loads are sums of *terms*, which come in groups called *parts*. A part is *blind* if it has no
bounds in time, as with a Python function, so that only samples can tell what it does.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.loads.parts import Moving, Part
from wg_dolfinx.viscoelastic.loads.time.scanning import Scanner, TooBusy

# A part that has bounds needs at most so many evenly spaced samples, since the bounds find peaks.
_MOST_EVEN_SAMPLES = 128
# The bounds look for peaks down to this fraction of the part's whole range.
_SMALLEST_PEAK = 1e-3
# A moving load is integrated for each sample. So it gets only one in so many of the evenly spaced
# samples, and at most `_PEAK_SAMPLES_IF_MOVING` from each round of the search for peaks.
_THINNING_IF_MOVING = 16
_PEAK_SAMPLES_IF_MOVING = 6


class Record(NamedTuple):
    """Some rising times, and the magnitudes of a part's terms then, by time and term."""

    times: Floats
    magnitudes: Floats


class Survey:
    """What samples have shown of the loads.

    Args:
        loading: The loads.
        scanners: The scanner of each part that has bounds in time.

    Attributes:
        peaks: The largest magnitude of each term.
        impulses: The integral over time of each term's magnitude.
        blind_records: For each blind part, the samples of the latest span that was surveyed.
    """

    def __init__(self, loading: Loading, scanners: Mapping[Part, Scanner]) -> None:
        self._loading = loading
        self._scanners = scanners
        self.peaks = np.zeros(len(loading.terms))
        self.impulses = np.zeros(len(loading.terms))
        self.blind_records: dict[Part, Record] = {}

    def add(self, start: float, end: float, count: int) -> None:
        """Survey the span between two times, with `count` samples of a blind part. Collective."""
        for part, terms in self._loading.term_slices.items():
            evenly = _even_times(part, start, end, count)
            times = np.unique(np.concatenate([evenly, *self._near_peaks(part, start, end)]))
            magnitudes = np.vstack(
                [part.magnitudes(part.values(batch)) for batch in in_batches(part, times)]
            )

            if part.is_blind:
                self.blind_records[part] = Record(times, magnitudes)
            self.peaks[terms] = np.maximum(self.peaks[terms], magnitudes.max(axis=0))

            # Each sample stands for the time up to halfway to its neighbours.
            halfway = (times[1:] + times[:-1]) / 2
            durations = np.diff([start, *halfway, end])
            self.impulses[terms] += durations @ magnitudes

    def _near_peaks(self, part: Part, start: float, end: float) -> list[Floats]:
        """Groups of times at which a part's bounds leave room for a peak."""
        if part not in self._scanners:
            return []
        scanner = self._scanners[part]
        allowed = _SMALLEST_PEAK * scanner.range(start, end)

        groups = []
        with suppress(TooBusy):
            for times in scanner.witnesses(np.array([start, end]), allowed, coarse=True):
                if isinstance(part, Moving):
                    times = times[:: math.ceil(len(times) / _PEAK_SAMPLES_IF_MOVING)]
                groups.append(times)
        return groups


def _even_times(part: Part, start: float, end: float, count: int) -> Floats:
    """The middles of at most `count` equal parts of a span."""
    if not part.is_blind:
        count = min(count, _MOST_EVEN_SAMPLES)
    if isinstance(part, Moving):
        count = math.ceil(count / _THINNING_IF_MOVING)
    return start + (np.arange(count) + 0.5) * (end - start) / count


def in_batches(part: Part, times: Floats) -> list[Floats]:
    """The times to sample together. A moving load's samples are costly, and are taken singly."""
    return np.split(times, len(times)) if isinstance(part, Moving) else [times]
