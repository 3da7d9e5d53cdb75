"""Find from a load's bounds the times at which it may do something brief.

A *span* is an interval of time. Interval arithmetic bounds the load over a *box*: one of its cells
or facets, during one span. The bounds give the box a *doubt*, which is how much of the load could
hide between samples there. Spans with too much doubt are divided again and again. The times within
them are the *witnesses*: if the load does anything brief, a sample at one of them shows it.

A load that is a product g(t) F(x) is scanned by its factor g alone. For a *moving* load, which is
no such product, the whole expression is scanned on each of its cells or facets.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.expressions.bounds import LeafBounds, enclose
from wg_dolfinx.expressions.doubts import largest_in_outputs, propagate, unresolved
from wg_dolfinx.expressions.fronts import fronts_of
from wg_dolfinx.expressions.intervals import Interval, union
from wg_dolfinx.expressions.translation import Component
from wg_dolfinx.viscoelastic.loads.parts import Moving, Part
from wg_dolfinx.viscoelastic.loads.space.integral import Integral
from wg_dolfinx.viscoelastic.loads.time.breaks import FIRST_INSTANT, SAME_TIME

# A span in doubt is divided into so many. A moving load is costly to sample, and gets fewer.
_DIVISIONS = 16
_DIVISIONS_IF_MOVING = 4
# The witnesses of a factor g, as fractions of each new span. A moving load has only their ends.
_WITHIN_SPAN = np.array([0.11, 0.5, 0.89])
# A span is not divided if it is less than this fraction of all that is scanned.
_SHORTEST = 1e-32

# The scan gives up after a round with more witnesses than this, or with more boxes on a rank than
# `_MOST_BOXES` and `_MOST_BOXES_PER_SIMPLEX` for each cell or facet together.
_MOST_WITNESSES = 12_288
_MOST_BOXES = 16_384
_MOST_BOXES_PER_SIMPLEX = 16

# A moving load may leave the range that it has at a span's ends by this fraction of that range.
_OVERSHOOT = 0.25


class TooBusy(Exception):
    """A load does more in a span of time than can be looked at."""


class _Boxes(NamedTuple):
    """For each box, its cell or facet, and the start and the end of its span."""

    simplices: Indices
    starts: Floats
    ends: Floats


class Scanner:
    """Scans one part of the loads. Its methods are collective, and give the same on all ranks.

    Args:
        part: A part for which `can_scan` holds.
    """

    def __init__(self, part: Part) -> None:
        self._part = part
        self._program = part.program
        self._fronts = [front for front in fronts_of(part.program) if front.in_time(part.program)]

        # A factor g is the same everywhere, so each rank scans it alone, as if on one simplex.
        self._is_moving = isinstance(part, Moving)
        self._comm = part.domain.comm if self._is_moving else MPI.COMM_SELF
        self._simplex_count = len(part.domain.whole) if self._is_moving else 1

    @staticmethod
    def can_scan(part: Part) -> bool:
        """Whether a part's expression changes in time, and has bounds."""
        is_compiled = isinstance(part, Moving) and not isinstance(part.integral, Integral)
        return any(part.program.in_time) and not is_compiled

    @np.errstate(all="ignore")
    def range(self, start: float, end: float) -> float:
        """A bound on the difference between any two of the expression's values during a span."""
        span = Interval(np.float64(start), np.float64(end))
        ranges = enclose(self._program, self._leaves_everywhere(), span)
        widths = [float(ranges[i].width) for i in self._program.outputs]
        return math.inf if np.isnan(widths).any() else max(widths)

    def witnesses(self, edges: Floats, allowed: float, coarse: bool = False) -> Iterator[Floats]:
        """Rounds of times at which to sample, ever finer, until little can hide between them.

        Args:
            edges: The rising ends of the spans to look into. A jump at one of them is not sought.
            allowed: How much of the expression's value may stay hidden.
            coarse: Whether to take all the cells or facets as one. Only changes of the load's peak
                are then sought.

        Raises:
            TooBusy: If too many spans need a closer look.
        """
        everywhere = self._leaves_everywhere() if coarse else None
        simplex_count = 1 if coarse else self._simplex_count
        boxes = _first_boxes(edges, simplex_count)
        shortest = _SHORTEST * (edges[-1] - edges[0])
        most_boxes = _MOST_BOXES + _MOST_BOXES_PER_SIMPLEX * simplex_count

        while True:
            leaves = everywhere or self._leaves_on(boxes.simplices)
            in_doubt = self._doubts(leaves, boxes.starts, boxes.ends) > allowed
            can_divide = boxes.ends - boxes.starts > np.maximum(SAME_TIME * boxes.ends, shortest)
            boxes, local_times = self._divide(boxes, in_doubt & can_divide)

            is_crowded = len(boxes.simplices) > most_boxes
            of_ranks = self._comm.allgather((np.unique(local_times), is_crowded))
            times_by_rank, crowded_by_rank = zip(*of_ranks, strict=True)
            times = np.unique(np.concatenate(times_by_rank))
            if not len(times):
                return

            yield times
            if len(times) > _MOST_WITNESSES or any(crowded_by_rank):
                raise TooBusy

    def _divide(self, boxes: _Boxes, chosen: Mask) -> tuple[_Boxes, Floats]:
        """The boxes that the chosen ones are divided into, and the witnesses within those."""
        divisions = _DIVISIONS_IF_MOVING if self._is_moving else _DIVISIONS
        edges = divide_spans(boxes.starts[chosen], boxes.ends[chosen], divisions)
        simplices = np.repeat(boxes.simplices[chosen], divisions)
        starts = edges[:, :-1].ravel()
        ends = edges[:, 1:].ravel()

        if self._is_moving:
            times = edges[:, 1:-1]
        else:
            times = starts[:, None] + (ends - starts)[:, None] * _WITHIN_SPAN
        return _Boxes(simplices, starts, ends), times

    @np.errstate(all="ignore")
    def _doubts(self, leaves: LeafBounds, starts: Floats, ends: Floats) -> Floats:
        """For each box, how much of the expression samples at the ends of its span could miss."""
        program = self._program
        ranges = enclose(program, leaves, Interval(starts, ends))
        anywhere = unresolved(program, ranges, self._fronts)
        arising = {step: doubt for step, doubt in anywhere.items() if program.in_time[step]}
        total = propagate(program, ranges, arising)

        if self._is_moving and total:
            # A jump that travels through a cell leaves it in doubt all the while, although the
            # integral changes smoothly. So a step of the expression that varies in space counts
            # only as far as its bounds during the span exceed those at the span's two ends.
            at_starts = enclose(program, leaves, Interval.exactly(starts))
            at_ends = enclose(program, leaves, Interval.exactly(ends))
            for step in total:
                if program.in_space[step]:
                    seen = union(at_starts[step], at_ends[step])
                    arising[step] = np.fmin(total[step], _excess(ranges[step], seen))
            total = propagate(program, ranges, arising)

        return np.broadcast_to(largest_in_outputs(program, total), starts.shape)

    def _leaves_on(self, simplices: Indices) -> LeafBounds:
        """What gives the range of the position, or of a function, on some cells or facets."""

        def bounds(leaf: Expr, component: Component) -> Interval:
            # Only the expression of a moving load has such leaves.
            assert isinstance(self._part, Moving) and isinstance(self._part.integral, Integral)
            low, high = self._part.integral.whole_bounds(leaf, component)
            return Interval(low[simplices], high[simplices])

        return bounds

    def _leaves_everywhere(self) -> LeafBounds:
        """What gives one range for each leaf, over all the cells or facets of all ranks."""
        on_each_simplex = self._leaves_on(np.arange(self._simplex_count))
        ranges = {}
        for leaf, component in self._program.leaf_components:
            low, high = on_each_simplex(leaf, component)
            on_this_rank = (low.min(initial=np.inf), high.max(initial=-np.inf))
            lows, highs = zip(*self._comm.allgather(on_this_rank), strict=True)
            ranges[leaf, component] = Interval(min(lows), max(highs))
        return lambda leaf, component: ranges[leaf, component]


def _first_boxes(edges: Floats, simplex_count: int) -> _Boxes:
    """A box for each simplex and each span. The spans stop just short of their edges."""
    starts = edges[:-1] * (1 + SAME_TIME) + FIRST_INSTANT
    ends = np.maximum(edges[1:] * (1 - SAME_TIME), starts)
    simplices = np.repeat(np.arange(simplex_count), len(starts))
    return _Boxes(simplices, np.tile(starts, simplex_count), np.tile(ends, simplex_count))


def _excess(during: Interval, seen: Interval) -> Floats:
    """How far the bounds during a span exceed the range seen at its ends, less the overshoot."""
    beyond = np.fmax(seen.low - during.low, during.high - seen.high)
    return np.fmax(beyond - _OVERSHOOT * seen.width, 0.0)


def divide_spans(starts: Floats, ends: Floats, count: int) -> Floats:
    """The edges of `count` equal parts of each span, by span and edge."""
    edges = starts[:, None] + (ends - starts)[:, None] * np.arange(count + 1) / count
    # Round-off must not move an edge past the span's end.
    edges = np.minimum(edges, ends[:, None])
    edges[:, -1] = ends
    return edges
