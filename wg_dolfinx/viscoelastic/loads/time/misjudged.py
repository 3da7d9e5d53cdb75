"""Tests of whether fixed steps misjudge a load.

A fixed step takes the load at its end for the whole step. So it *skips* a pulse within the step,
and *stretches* a pulse at its end to the step's length. The *edges* are the times at which steps
start and end. The load is judged by its *level*: one signed number for its size at each time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.viscoelastic.loads.parts import Moving, Part, Standing
from wg_dolfinx.viscoelastic.loads.time.breaks import Breaks

# Gives a load's level at some times. It is collective.
type Level = Callable[[Floats], Floats]

# A load is misjudged if it is off by this fraction of its whole range.
_MISJUDGED = 0.25
# It must also be off by this fraction of its magnitude, so a nearly constant load is left alone.
_NOTICEABLE = 0.02
# A time within this fraction of an edge is at that edge.
_AT_EDGE = 1e-11
# A peak at an edge is compared with the load this fraction of a step before and after it.
_NEARBY = 0.25
# So many evenly spaced samples estimate the range of the load over all steps.
_RANGE_SAMPLES = 16


class _Errors(NamedTuple):
    """How far steps misjudge a load in one way.

    Attributes:
        edges: For each error, the edge at which it is, or at which its step starts.
        sizes: The errors.
        levels: All the levels that were sampled to find them.
    """

    edges: Indices
    sizes: Floats
    levels: Floats


def level_of(part: Part) -> Level:
    """The level of one part of the loads. Collective."""
    if isinstance(part, Moving):
        return lambda times: part.magnitudes(part.values(times))[:, 0]

    # A grid has several terms. Their factors are weighted by the norms of their vectors.
    assert isinstance(part, Standing)
    weights = np.ones(1)
    if len(part.shapes) > 1:
        squares = np.array([np.vdot(shape, shape) for shape in part.shapes])
        weights = np.sqrt(part.domain.comm.allreduce(squares))
    return lambda times: part.values(times) @ weights


def where_misjudged(level: Level, suspects: Floats, edges: Floats, breaks: Breaks) -> str | None:
    """Words for where steps misjudge a load, if they do. Collective.

    Args:
        level: The load.
        suspects: Times between the first and the last edge. Only the steps around them are tested.
        edges: The rising edges.
        breaks: The times at which the loads are known to jump or bend.
    """
    steps = _Steps(level, edges, breaks)
    skipped = steps.skipped(suspects)
    stretched = steps.stretched(np.union1d(skipped.edges, skipped.edges + 1))

    seen = np.concatenate([skipped.levels, stretched.levels])
    worst = np.concatenate([skipped.sizes, stretched.sizes]).max()
    if worst <= _MISJUDGED * np.ptp(seen) + _NOTICEABLE * np.abs(seen).max():
        return None

    # It may still be a ripple on a load that changes far more in other steps.
    elsewhere = level(np.linspace(0, edges[-1], _RANGE_SAMPLES + 2)[1:-1])
    threshold = _MISJUDGED * np.ptp(np.append(seen, elsewhere))

    skipping = skipped.edges[skipped.sizes > threshold]
    if len(skipping):
        step = skipping[0]
        return f"within the step from t = {edges[step]:.9g} to {edges[step + 1]:.9g}"
    stretching = stretched.edges[stretched.sizes > threshold]
    if len(stretching):
        return f"at t = {edges[stretching[0]]:.9g}, in far less than a step"
    return None


class _Steps:
    """Samples a load's level in and between steps. Step i leads from edge i to edge i + 1."""

    def __init__(self, level: Level, edges: Floats, breaks: Breaks) -> None:
        self._level = level
        self._edges = edges
        self._breaks = breaks

    def skipped(self, times: Floats) -> _Errors:
        """How far the load at some times lies outside its values at the two ends of the step."""
        steps = self._edges.searchsorted(times) - 1
        at_start = self._beside(steps, +1)
        at_end = self._beside(steps + 1, -1)
        at_times = self._level(times)

        is_within_step = distances_to_edges(times, self._edges) > _AT_EDGE * times
        errors = np.where(is_within_step, _outside(at_times, at_start, at_end), 0.0)
        return _Errors(steps, errors, np.concatenate([at_start, at_end, at_times]))

    def stretched(self, candidates: Indices) -> _Errors:
        """Half of how far the load at some edges stands out from the load nearby on both sides."""
        # An edge needs a step on both sides. Time 0 counts too, since there is no load before it.
        edges = self._edges
        has_past = (candidates > 0) | (edges[candidates] == 0)
        has_future = candidates < len(edges) - 1
        tested = candidates[has_past & has_future]

        # At time 0, edge 1 stands in for the missing past, whose levels are then set to zero.
        is_start = tested == 0
        previous = np.where(is_start, 1, tested - 1)
        earlier = self._level((1 - _NEARBY) * edges[tested] + _NEARBY * edges[previous])
        later = self._level((1 - _NEARBY) * edges[tested] + _NEARBY * edges[tested + 1])
        just_before = self._beside(np.where(is_start, 1, tested), -1)
        just_after = self._beside(tested, +1)
        earlier[is_start] = 0
        just_before[is_start] = 0

        standing_out = np.maximum(
            _outside(just_before, earlier, later), _outside(just_after, earlier, later)
        )
        levels = np.concatenate([earlier, later, just_before, just_after])
        return _Errors(tested, standing_out / 2, levels)

    def _beside(self, edges: Indices, side: int) -> Floats:
        """The level an instant before (-1) or after (+1) some edges. Each is sampled only once."""
        distinct, copies = np.unique(edges, return_inverse=True)
        times = [self._breaks.beside(time, side) for time in self._edges[distinct]]
        return self._level(np.array(times, dtype=float))[copies]


def _outside(values: Floats, a: Floats, b: Floats) -> Floats:
    """How far values lie outside the range between a and b. It is negative for those inside."""
    return np.maximum(values - np.maximum(a, b), np.minimum(a, b) - values)


def distances_to_edges(times: Floats, edges: Floats) -> Floats:
    """The distance to the nearest edge, for times between the first and the last edge."""
    after = edges.searchsorted(times)
    return np.minimum(times - edges[after - 1], edges[after] - times)
