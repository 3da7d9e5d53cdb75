"""Find the times at which to sample a load, so that no brief pulse in it is missed.

A *box* is one of the load's cells or facets during one *span* of time. For each box, interval
arithmetic on the load's expression tells how much could hide between samples at the span's ends.
Where that is too much, the span is divided, and so on, round after round. Each round yields some
times within the divided spans, the *witnesses*. If the load does anything brief, a sample at one
of the witnesses shows it.

What is scanned is one *part* of a load, of either of two kinds:

- A *standing* part is a product g(t) F(x). Only its factor g is scanned. As g is the same
  everywhere, each span has a single box.
- A *moving* part is no such product. Its whole expression is scanned on each cell or facet.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.expressions.bounds import LeafBounds, bounds_of_steps
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.translation import Component
from wg_dolfinx.viscoelastic.loads.time.breaks import FIRST_INSTANT, SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.hiding import HidingEstimator
from wg_dolfinx.viscoelastic.loads.time.protocols import Part

# A span is divided into so many shorter ones. A moving part gets fewer, since each of its samples
# is an integral over the mesh.
_DIVISIONS_IF_STANDING = 16
_DIVISIONS_IF_MOVING = 4
# The witnesses of a standing part, as fractions of each new span. They are about the three Gauss
# points, which cover a span well. A moving part has only the times between the new spans.
_WITHIN_SPAN = np.array([0.11, 0.5, 0.89])
# Dividing ends when a span's ends differ by only round-off. Towards time 0 that never happens, so
# it also ends at this fraction of all the time that is scanned.
_SHORTEST_SHARE = 1e-32

# These bound the work. The scan gives up after a round with more witnesses than this, or with more
# boxes on a rank than a fixed number plus some for each cell or facet.
_MOST_WITNESSES = 12_288
_MOST_BOXES = 16_384
_MOST_BOXES_PER_SIMPLEX = 16


class TooBusy(Exception):
    """A load does more in a span of time than can be looked at."""


class _Boxes(NamedTuple):
    """For each box, the index of its cell or facet, and the start and the end of its span.

    The index is always 0 for a standing part or a coarse scan, where a span has a single box.
    """

    simplices: Indices
    starts: Floats
    ends: Floats


class Scanner:
    """Scans one part of a load. Its methods are collective, and give the same on all ranks.

    `witnesses` is the scan itself. `largest_change` is a single bound, which divides no span.

    Args:
        part: A part for which `can_scan` holds. Its `program` is the expression that is scanned,
            as a list of scalar operations, the *steps* (`expressions/program.py`).
    """

    def __init__(self, part: Part) -> None:
        self._part = part
        self._program = part.program
        self._hiding = HidingEstimator(part.program)

        if part.is_moving:
            self._comm = part.domain.comm
            self._simplex_count = len(part.domain.entities)
        else:
            # Each rank knows the factor g, and scans it alone, as if on a single cell.
            self._comm = MPI.COMM_SELF
            self._simplex_count = 1

    @staticmethod
    def can_scan(part: Part) -> bool:
        """Whether a part's expression changes in time, and interval arithmetic can bound it."""
        # `in_time` says for each step whether it depends on the time.
        return any(part.program.in_time) and part.has_bounds

    @np.errstate(all="ignore")
    def largest_change(self, start: float, end: float) -> float:
        """A bound on the difference between any two of the expression's values during a span."""
        span = Interval(np.float64(start), np.float64(end))
        # An interval for each step of the program, which holds everywhere and for the whole span.
        ranges = bounds_of_steps(self._program, self._leaf_bounds_everywhere(), span)
        # The `outputs` are the steps that give the expression's components.
        widths = [float(ranges[step].width) for step in self._program.outputs]
        # A NaN means that no bound is known.
        return math.inf if np.isnan(widths).any() else max(widths)

    def witnesses(
        self, edges: Floats, may_hide: float, coarse: bool = False, finest: float = SAME_TIME
    ) -> Iterator[Floats]:
        """Rounds of times at which to sample, ever finer, until little can hide between them.

        A box is divided if more than `may_hide` could hide in it, and its span is longer than both
        round-off and the shortest span. Any other box is dropped. The scan ends with the last box.

        Args:
            edges: Rising times. The spans between them are scanned, but not the times themselves.
            may_hide: How much of the expression's value may stay hidden.
            coarse: Whether to put all the cells or facets in one box. That is cheaper, but finds
                only the changes of the load's peak.
            finest: Times within this fraction of each other count as one.

        Yields:
            The witnesses of one round, rising. They are those of all ranks together.

        Raises:
            TooBusy: If too many spans need a closer look. That round is still yielded first.
        """
        # A *leaf* is an input of the program that varies in space, such as the position or a
        # function. It has one range for all boxes in a coarse scan, and else one for each box.
        coarse_bounds = self._leaf_bounds_everywhere() if coarse else None
        simplex_count = 1 if coarse else self._simplex_count
        boxes = _first_boxes(edges, simplex_count)
        shortest = _SHORTEST_SHARE * (edges[-1] - edges[0])
        most_boxes = _MOST_BOXES + _MOST_BOXES_PER_SIMPLEX * simplex_count

        while True:
            leaf_bounds = (
                self._leaf_bounds_on(boxes.simplices) if coarse_bounds is None else coarse_bounds
            )
            # For each box, how much samples at its span's ends could miss (`hiding.py`).
            could_hide = self._hiding.doubt_by_box(leaf_bounds, Interval(boxes.starts, boxes.ends))
            round_off = finest * boxes.ends
            can_divide = boxes.ends - boxes.starts > np.maximum(round_off, shortest)
            boxes, local_times = self._divide(boxes, (could_hide > may_hide) & can_divide)

            # Each rank has its own boxes, but all must yield, stop and give up together.
            is_crowded = len(boxes.simplices) > most_boxes
            of_ranks = self._comm.allgather((np.unique(local_times), is_crowded))
            times_by_rank, crowded_by_rank = zip(*of_ranks, strict=True)
            times = np.unique(np.concatenate(times_by_rank))
            if not len(times):  # Every divided box gives witnesses, so no rank has a box left.
                return

            yield times
            if len(times) > _MOST_WITNESSES or any(crowded_by_rank):
                raise TooBusy

    def _divide(self, boxes: _Boxes, chosen: Mask) -> tuple[_Boxes, Floats]:
        """Divide the chosen boxes and drop the others. Returns the new boxes and the witnesses."""
        divisions = _DIVISIONS_IF_MOVING if self._part.is_moving else _DIVISIONS_IF_STANDING
        cuts = divide_spans(boxes.starts[chosen], boxes.ends[chosen], divisions)

        # `cuts` is (chosen box, divisions + 1). Each two adjacent times bound one new box.
        simplices = np.repeat(boxes.simplices[chosen], divisions)
        starts = cuts[:, :-1].ravel()
        ends = cuts[:, 1:].ravel()

        if self._part.is_moving:
            times = cuts[:, 1:-1]  # Without the old span's two ends.
        else:
            times = starts[:, None] + (ends - starts)[:, None] * _WITHIN_SPAN  # (new box, 3)
        return _Boxes(simplices, starts, ends), times

    def _leaf_bounds_on(self, simplices: Indices) -> LeafBounds:
        """A function that gives the range of a leaf on each of some cells or facets."""

        def bounds(leaf: Expr, component: Component) -> Interval:
            low, high = self._part.leaf_bounds(leaf, component)  # By this rank's cell or facet.
            return Interval(low[simplices], high[simplices])

        return bounds

    def _leaf_bounds_everywhere(self) -> LeafBounds:
        """A function that gives one range for a leaf, over all the cells or facets of all ranks."""
        ranges = {}
        # A component is the index of one entry of a leaf, such as (0,) for x[0].
        for leaf, component in self._program.leaf_components:
            low, high = self._part.leaf_bounds(leaf, component)
            # A rank with no cells or facets gives (inf, -inf), which widens no range.
            on_this_rank = (low.min(initial=np.inf), high.max(initial=-np.inf))
            lows, highs = zip(*self._comm.allgather(on_this_rank), strict=True)
            ranges[leaf, component] = Interval(min(lows), max(highs))
        return lambda leaf, component: ranges[leaf, component]


def _first_boxes(edges: Floats, simplex_count: int) -> _Boxes:
    """A box for each cell or facet and each span between the edges."""
    # The spans stop just short of the edges, so a jump at an edge lies in none. The margin is a
    # small fraction of the time. That is no margin at time 0, so a tiny absolute time is added.
    starts = edges[:-1] * (1 + SAME_TIME) + FIRST_INSTANT
    ends = np.maximum(edges[1:] * (1 - SAME_TIME), starts)
    # The boxes are all the spans of simplex 0, then all those of simplex 1, and so on.
    simplices = np.repeat(np.arange(simplex_count), len(starts))
    return _Boxes(simplices, np.tile(starts, simplex_count), np.tile(ends, simplex_count))


def divide_spans(starts: Floats, ends: Floats, count: int) -> Floats:
    """The edges that divide each span into `count` equal ones, by span and edge."""
    edges = starts[:, None] + (ends - starts)[:, None] * np.arange(count + 1) / count
    # Round-off must not move an edge past the span's end.
    edges = np.minimum(edges, ends[:, None])
    edges[:, -1] = ends
    return edges
