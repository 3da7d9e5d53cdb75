"""Tests of whether fixed steps misjudge a load.

A fixed step takes the load at its end for the whole step. That can go wrong in two ways:

- A pulse within a step is *skipped*. The load there lies far outside its values at the step's ends.
- A pulse at a step's end is *stretched* to the whole step. The load there lies far outside its
  values a little earlier and a little later.

The *edges* are the rising times at which steps start and end: step i leads from edge i to edge
i + 1. The load is judged by its *strength*, which is one signed number for its size at each time.
A *break* is a time at which the loads are known to jump or bend.

With f the strength, and outside(v; a, b) how far v lies outside the interval between a and b:

    skipped error   = outside(f(t); f(start of t's step), f(end of t's step))
    stretched error = outside(f(edge); f(a little earlier), f(a little later)) / 2

Steps misjudge the load if both of these hold, where a *range* is the highest f minus the lowest:

1. The worst error > _MISJUDGED × the range + _NOTICEABLE × the largest |f|, in the tested steps.
2. Some error > _MISJUDGED × the range over the whole run.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.viscoelastic.conditions.timeline import Timeline
from wg_dolfinx.viscoelastic.loads.time.breaks import Breaks

# Gives a load's strength at each of some times, the same on all ranks. It is collective.
type Strength = Callable[[Floats], Floats]

# A load is misjudged if it is off by this fraction of its whole range. Less is taken for the
# ordinary error of a long step.
_MISJUDGED = 0.25
# It must be off by this fraction of its magnitude on top, so a nearly constant load is left alone.
_NOTICEABLE = 0.02
# A time that differs from an edge by less than this fraction of itself is at that edge.
_AT_EDGE = 1e-11
# The load at an edge is compared with the load this fraction of a step before and after it.
_NEARBY = 0.25
# So many evenly spaced samples estimate the range of the load from time 0 to the last edge. That
# includes its past before the first edge.
_RANGE_SAMPLES = 16


class _Errors(NamedTuple):
    """How far steps misjudge a load in one of the two ways.

    Attributes:
        edge_indices: For a skipped load the edge at which its step starts, and for a stretched
            load the edge at which it is.
        sizes: The error for each of these. It is zero or negative where there is no pulse.
        sampled: All the strengths that were sampled to find the errors.
    """

    edge_indices: Indices
    sizes: Floats
    sampled: Floats


def where_misjudged(
    strength: Strength, suspects: Floats, edges: Floats, breaks: Breaks, timeline: Timeline
) -> str | None:
    """A phrase for a warning that says where steps misjudge a load, if they do. Collective.

    Args:
        strength: The load.
        suspects: Times at which a pulse may hide, such as breaks and the middles between them.
            They lie between the first and the last edge. Only the steps around them are tested.
        edges: The rising times at which steps start and end.
        breaks: The known jumps and bends, so that an edge can be sampled on either side of one.
        timeline: The clock on which the phrase tells the time.
    """
    steps = _Steps(strength, edges, breaks)
    skipped = steps.skipped(suspects)
    ends_of_suspect_steps = np.union1d(skipped.edge_indices, skipped.edge_indices + 1)
    stretched = steps.stretched(ends_of_suspect_steps)

    # Test 1 uses only the samples in the tested steps, so it costs no more of them.
    sampled = np.concatenate([skipped.sampled, stretched.sampled])
    worst = np.concatenate([skipped.sizes, stretched.sizes]).max()
    if worst <= _MISJUDGED * np.ptp(sampled) + _NOTICEABLE * np.abs(sampled).max():
        return None

    # It may still be a ripple on a load that changes far more in other steps, so test 2 takes the
    # whole run's range. It needs no `_NOTICEABLE`, as test 1 has ruled out a nearly constant load.
    inner_times = np.linspace(0, edges[-1], _RANGE_SAMPLES + 2)[1:-1]  # Without the two ends.
    elsewhere = strength(inner_times)
    threshold = _MISJUDGED * np.ptp(np.append(sampled, elsewhere))

    def time_of(edge: int) -> str:
        return timeline.text(float(edges[edge]), digits=9)  # A step may be short, and late.

    skipping = skipped.edge_indices[skipped.sizes > threshold]
    if len(skipping):
        step = skipping[0]
        return f"within the step from t = {time_of(step)} to {time_of(step + 1)}"
    stretching = stretched.edge_indices[stretched.sizes > threshold]
    if len(stretching):
        return f"at t = {time_of(stretching[0])}, in far less than a step"
    return None


class _Steps:
    """Samples a load's strength in and between steps."""

    def __init__(self, strength: Strength, edges: Floats, breaks: Breaks) -> None:
        self._strength = strength
        self._edges = edges
        self._breaks = breaks

    def skipped(self, times: Floats) -> _Errors:
        """How far the load at some times lies outside its values at the two ends of the step."""
        step_indices = self._edges.searchsorted(times) - 1  # edges[i] < time ≤ edges[i + 1]
        # The ends are sampled from inside the step, as the load may jump at an edge.
        at_start = self._beside(step_indices, side=+1)
        at_end = self._beside(step_indices + 1, side=-1)
        at_times = self._strength(times)

        # A time at an edge is not skipped. It is left to `stretched`.
        is_within_step = distances_to_edges(times, self._edges) > _AT_EDGE * times
        errors = np.where(is_within_step, _outside(at_times, at_start, at_end), 0.0)
        return _Errors(step_indices, errors, np.concatenate([at_start, at_end, at_times]))

    def stretched(self, edge_indices: Indices) -> _Errors:
        """How far the load at some edges stands out from the load nearby on both sides."""
        # The load must be known on both sides of an edge. Before time 0 it is known to be zero.
        edges = self._edges
        has_past = (edge_indices > 0) | (edges[edge_indices] == 0)
        has_future = edge_indices < len(edges) - 1
        tested = edge_indices[has_past & has_future]

        earlier, just_before, just_after, later = self._around(tested)
        # The load may jump at the edge, so each of its two values there is tested.
        standing_out = np.maximum(
            _outside(just_before, earlier, later), _outside(just_after, earlier, later)
        )
        sampled = np.concatenate([earlier, later, just_before, just_after])
        # The half is a chosen margin. A peak at an edge is reported only if it stands out by twice
        # as much as a skipped pulse must.
        return _Errors(tested, standing_out / 2, sampled)

    def _around(self, edge_indices: Indices) -> tuple[Floats, Floats, Floats, Floats]:
        """The strength at four rising times around each of some edges.

        They are a short way before it, an instant before, an instant after, and a short way after.
        Edge 0 may be among the edges only if it is at time 0.
        """
        # Before time 0 the load is zero, and must not be sampled. So for edge 0, the two samples
        # before it are asked for with edge 1 as a harmless stand-in, and then replaced by zero.
        is_time_zero = edge_indices == 0
        previous_or_stand_in = np.where(is_time_zero, 1, edge_indices - 1)
        own_or_stand_in = np.where(is_time_zero, 1, edge_indices)

        earlier = self._nearby(edge_indices, towards=previous_or_stand_in)
        earlier[is_time_zero] = 0
        later = self._nearby(edge_indices, towards=edge_indices + 1)

        just_before = self._beside(own_or_stand_in, side=-1)
        just_before[is_time_zero] = 0
        just_after = self._beside(edge_indices, side=+1)
        return earlier, just_before, just_after, later

    def _nearby(self, edge_indices: Indices, towards: Indices) -> Floats:
        """The strength a short way from some edges towards their neighbours."""
        times = (1 - _NEARBY) * self._edges[edge_indices] + _NEARBY * self._edges[towards]
        return self._strength(times)

    def _beside(self, edge_indices: Indices, side: int) -> Floats:
        """The strength an instant before (-1) or after (+1) some edges. Each is sampled once."""
        distinct, place_in_distinct = np.unique(edge_indices, return_inverse=True)
        # `breaks.beside` moves a time by a little more than round-off, and past any break there.
        times = [self._breaks.beside(time, side) for time in self._edges[distinct]]
        return self._strength(np.array(times, dtype=float))[place_in_distinct]


def _outside(values: Floats, a: Floats, b: Floats) -> Floats:
    """How far values lie outside the range between a and b. It is negative for those inside."""
    return np.maximum(values - np.maximum(a, b), np.minimum(a, b) - values)


def distances_to_edges(times: Floats, edges: Floats) -> Floats:
    """The distance to the nearest edge, for times between the first and the last edge."""
    after = edges.searchsorted(times)
    return np.minimum(times - edges[after - 1], edges[after] - times)
