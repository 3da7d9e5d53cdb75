"""Find from a load's bounds when it may do something brief, and when it jumps or bends."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.expressions.bounds import enclose, fronts, of_outputs, spread, unresolved
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.viscoelastic.loads.parts import Moving, Part
from wg_dolfinx.viscoelastic.loads.space.integral import Integral
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME

_MOST_SPANS = 4096
# Where within a span of time a function of time alone is sampled.
_WITHIN = np.array([0.11, 0.5, 0.89])


class TooBusy(Exception):
    """A load does more in a span of time than can be looked at."""


class Scanner:
    """Bounds one part of the loads over boxes: a simplex of its place, by a span of time.

    Its methods are collective, and give the same on all ranks.
    """

    def __init__(self, part: Part) -> None:
        self._part, self._program = part, part.program
        self._moves = isinstance(part, Moving)
        self._comm = part.place.comm if self._moves else MPI.COMM_SELF
        self._count = len(part.place.whole) if self._moves else 1
        in_time = self._program.in_time
        self._fronts = [f for f in fronts(self._program) if any(in_time[i] for i in f.operands)]

    @staticmethod
    def can_scan(part: Part) -> bool:
        """Whether a part's program has bounds, and changes in time."""
        bounded = not isinstance(part, Moving) or isinstance(part.integral, Integral)
        return bounded and any(part.program.in_time)

    def _leaves(self, simplices: Indices) -> Callable[..., Interval]:
        def leaves(*leaf: Any) -> Interval:
            low, high = self._part.integral.ranges(*leaf)  # type: ignore[attr-defined]
            return Interval(low[simplices], high[simplices])

        return leaves

    def _hull(self) -> Callable[..., Interval]:
        """The bounds of the leaves over the whole place."""
        hull = {}
        for i, step in enumerate(self._program.steps):
            if step.operator is None and self._program.in_space[i]:
                low, high = self._leaves(np.arange(self._count))(step.leaf, step.component)
                ends = self._comm.allgather((low.min(initial=np.inf), high.max(initial=-np.inf)))
                hull[step[2:]] = Interval(min(ends)[0], max(high for _, high in ends))
        return lambda *leaf: hull[leaf]

    @np.errstate(all="ignore")
    def range(self, start: float, end: float) -> float:
        """A bound on the difference between any two of the program's values over a span."""
        ranges = enclose(self._program, self._hull(), Interval(*np.array([start, end])))
        widths = [float(ranges[i].width) for i in self._program.outputs]
        return math.inf if np.isnan(widths).any() else max(widths)

    @np.errstate(all="ignore")
    def _unseen(self, leaves: Callable[..., Interval], low: Floats, high: Floats) -> Floats:
        """How much of the program on each box samples at the ends of its span could miss.

        A front that moves through a simplex is in doubt for as long as it does, but the integral
        changes smoothly. So a step that varies in space counts only as far as its bounds over the
        span exceed those at the ends.
        """
        program = self._program
        ranges = enclose(program, leaves, Interval(low, high))
        doubts = unresolved(program, ranges, self._fronts)
        doubts = {i: doubt for i, doubt in doubts.items() if program.in_time[i]}
        total = spread(program, ranges, doubts)
        if self._moves and total:
            first, last = (enclose(program, leaves, Interval(t, t)) for t in (low, high))
            for i in (i for i in total if program.in_space[i]):
                seen = Interval(
                    np.fmin(first[i].low, last[i].low), np.fmax(first[i].high, last[i].high)
                )
                beyond = np.fmax(seen.low - ranges[i].low, ranges[i].high - seen.high)
                doubts[i] = np.fmin(total[i], np.fmax(beyond - seen.width / 4, 0.0))
            total = spread(program, ranges, doubts)
        return np.broadcast_to(of_outputs(program, total), low.shape)

    def witnesses(self, edges: Floats, allowed: float, coarse: bool = False) -> Iterator[Floats]:
        """Times at which to sample, ever finer, until no more than `allowed` can hide between.

        Args:
            edges: The rising ends of the spans to look into. A jump at one of them is not sought.
            allowed: A size of the program's value.
            coarse: Whether to take the place as one box, and so seek only changes of its peak.

        Raises:
            TooBusy: If too many spans need a closer look.
        """
        hull, count = (self._hull(), 1) if coarse else (None, self._count)
        simplices = np.repeat(np.arange(count), len(edges) - 1)
        low = np.tile(edges[:-1] * (1 + SAME_TIME) + 1e-300, count)
        high = np.maximum(np.tile(edges[1:] * (1 - SAME_TIME), count), low)
        shortest, parts = 1e-32 * (edges[-1] - edges[0]), 4 if self._moves else 16
        while True:
            kept = self._unseen(hull or self._leaves(simplices), low, high) > allowed
            kept &= high - low > np.maximum(SAME_TIME * high, shortest)
            grid = _divided(low[kept], high[kept], parts)
            simplices = np.repeat(simplices[kept], parts)
            low, high = grid[:, :-1].ravel(), grid[:, 1:].ravel()
            times = grid[:, 1:-1] if self._moves else low[:, None] + (high - low)[:, None] * _WITHIN
            found = self._comm.allgather(
                (np.unique(times), len(low) > 16 * count + 4 * _MOST_SPANS)
            )
            times = np.unique(np.concatenate([times for times, _ in found]))
            if not len(times):
                return
            yield times
            if len(times) > 3 * _MOST_SPANS or any(crowded for _, crowded in found):
                raise TooBusy

    @np.errstate(all="ignore")
    def first_break(self, start: float, end: float) -> float:
        """The first time at which a front passes, or else `end`.

        The integrals of a front that moves in space bend when it passes a vertex.
        """
        if not self._fronts:
            return end
        vertices = self._vertices(start, end)
        parts = 64 if all(len(v) < 100 for v in vertices.values()) else 4
        spans = np.array([[start * (1 + 2 * SAME_TIME) + 1e-30 * end, end * (1 - SAME_TIME)]])
        found = end
        for _ in range(200):
            spans = spans[spans[:, 0] < spans[:, 1]]
            if not len(spans):
                break
            low, high = spans[0]
            if high - low <= 2 * math.ulp(high) and high < end * (1 - SAME_TIME):
                found = float(high)
                break
            grid = _divided(spans[:1, 0], spans[:1, 1], parts)[0]
            passed = self._passed(vertices, grid[:-1, None], grid[1:, None]).any(axis=1)
            spans = np.vstack([np.column_stack([grid[:-1], grid[1:]])[passed], spans[1:]])
        return self._comm.allreduce(found, MPI.MIN)

    def _vertices(self, start: float, end: float) -> dict[Any, Floats]:
        """The leaves' values at the vertices that a front may pass."""
        place, program = self._part.place, self._program
        if not program.leaves:
            return {}
        points = place.points(place.whole, np.eye(place.dim + 1))
        keys = [
            s[2:] for i, s in enumerate(program.steps) if program.in_space[i] and not s.operator
        ]
        table = np.array(
            [np.broadcast_to(points(*key), points.x.shape[1:]).ravel() for key in keys]
        )
        span = np.array([[[start]], [[end]]])
        near = self._passed(dict(zip(keys, table, strict=True)), *span)[0]
        # One is kept in any case, for the fronts in time alone.
        near = np.broadcast_to(near, table.shape[1]) | (np.arange(table.shape[1]) == 0)
        return dict(zip(keys, np.unique(table[:, near], axis=1), strict=True))

    def _passed(self, vertices: dict[Any, Floats], low: Floats, high: Floats) -> Mask:
        """Whether a front may pass, by span and vertex."""
        program = self._program
        ranges = enclose(
            program, lambda *leaf: Interval(*[vertices[leaf]] * 2), Interval(low, high)
        )
        marks = [front.touches(front.range(ranges)) for front in self._fronts]
        if (high - low <= 1e-9 * high).all():
            # Bounds are too wide to tell so close to a front, but its two sides are not.
            ends = [program.run(lambda *leaf: vertices[leaf], time) for time in (low, high)]
            marks = [front.side(ends[0]) != front.side(ends[1]) for front in self._fronts]
        passed, doubts = [np.zeros(low.shape, dtype=bool)], {}  # type: ignore[var-annotated]
        for front, mark in zip(self._fronts, marks, strict=True):
            if any(program.in_space[i] for i in front.operands):
                doubts[front.step] = doubts.get(front.step, 0.0) + 1.0 * mark
            else:
                passed.append(mark)
        return reduce(
            np.logical_or, passed, of_outputs(program, spread(program, ranges, doubts)) > 0
        )


def _divided(low: Floats, high: Floats, parts: int) -> Floats:
    """The ends of equal parts of some spans, one span a row."""
    grid = np.minimum(
        low[:, None] + (high - low)[:, None] * np.arange(parts + 1) / parts, high[:, None]
    )
    grid[:, -1] = high
    return grid
