"""Find from a load's bounds the first time at which it jumps or bends, to the last digit.

An expression jumps or bends at its *fronts*, such as the places where the two sides of a
comparison are equal. A front in time alone *passes* at one moment. A front that also depends on
the position moves through the mesh. The load's integrals then bend whenever it passes a vertex.

The search divides a span of time, keeps the parts in which bounds show that a front may pass, and
goes on with the earliest of them.
"""

from __future__ import annotations

import math
from functools import reduce

from mpi4py import MPI

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.expressions.bounds import enclose
from wg_dolfinx.expressions.doubts import Doubts, largest_in_outputs, propagate
from wg_dolfinx.expressions.fronts import fronts_of
from wg_dolfinx.expressions.intervals import Interval, as_number
from wg_dolfinx.expressions.translation import Component
from wg_dolfinx.viscoelastic.loads.parts import Moving, Part
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.scanning import divide_spans

# The values at some vertices of each input of an expression, such as a coordinate or a function.
type AtVertices = dict[tuple[Expr, Component], Floats]

# A span is divided into so many parts, or into fewer if there are `_MANY_VERTICES` to look at.
_DIVISIONS = 64
_DIVISIONS_IF_MANY = 4
_MANY_VERTICES = 100
# The search gives up after dividing so many spans.
_MOST_ROUNDS = 200
# The search starts at least this fraction of its end time after time 0.
_EARLIEST = 1e-30
# In a span shorter than this fraction of its time, bounds are too wide to tell if a front passes.
_TOO_SHORT_FOR_BOUNDS = 1e-9


class PassageFinder:
    """Finds when the fronts of one part of the loads pass.

    Args:
        part: A part whose expression has bounds.
    """

    def __init__(self, part: Part) -> None:
        self._domain = part.domain
        self._program = part.program
        self._fronts = [front for front in fronts_of(part.program) if front.in_time(part.program)]
        # Unless the load moves, its expression is a function of time that each rank knows alone.
        self._comm = part.domain.comm if isinstance(part, Moving) else MPI.COMM_SELF

    @np.errstate(all="ignore")
    def first(self, start: float, end: float) -> float:
        """The first time after `start` at which a front passes, or else `end`. Collective."""
        if not self._fronts:
            return end
        return self._comm.allreduce(self._first_on_this_rank(start, end), MPI.MIN)

    def _first_on_this_rank(self, start: float, end: float) -> float:
        vertices = self._vertices_in_reach(start, end)
        are_many = any(len(values) >= _MANY_VERTICES for values in vertices.values())
        divisions = _DIVISIONS_IF_MANY if are_many else _DIVISIONS

        # The spans still to be searched, earliest first. Each row has a start and an end.
        earliest = start * (1 + 2 * SAME_TIME) + _EARLIEST * end
        latest = end * (1 - SAME_TIME)
        spans = np.array([[earliest, latest]])

        for _ in range(_MOST_ROUNDS):
            spans = spans[spans[:, 0] < spans[:, 1]]
            if not len(spans):
                break
            low, high = spans[0]
            if high - low <= 2 * math.ulp(high) and high < latest:
                return float(high)

            edges = divide_spans(np.array([low]), np.array([high]), divisions)[0]
            parts = np.column_stack([edges[:-1], edges[1:]])
            has_passage = self._may_pass(vertices, parts[:, :1], parts[:, 1:]).any(axis=1)
            spans = np.vstack([parts[has_passage], spans[1:]])
        return end

    def _vertices_in_reach(self, start: float, end: float) -> AtVertices:
        """The inputs at the distinct vertices that a front may pass between two times."""
        inputs = self._program.leaf_components
        if not inputs:
            return {}

        corners = self._domain.points(self._domain.whole, np.eye(self._domain.dim + 1))
        table = np.array(  # (input, vertex)
            [
                np.broadcast_to(corners(leaf, component), corners.shape).ravel()
                for leaf, component in inputs
            ]
        )
        at_all_vertices = dict(zip(inputs, table, strict=True))
        may_pass = self._may_pass(at_all_vertices, np.array([[start]]), np.array([[end]]))[0]

        in_reach = np.broadcast_to(may_pass, table.shape[1]).copy()
        # One vertex is kept in any case, for the fronts in time alone.
        in_reach[:1] = True
        return dict(zip(inputs, np.unique(table[:, in_reach], axis=1), strict=True))

    def _may_pass(self, vertices: AtVertices, starts: Floats, ends: Floats) -> Mask:
        """Whether a front may pass, by span and vertex. The spans' starts and ends are columns."""
        program = self._program

        def leaf_bounds(leaf: Expr, component: Component) -> Interval:
            return Interval.exactly(vertices[leaf, component])

        ranges = enclose(program, leaf_bounds, Interval(starts, ends))
        if (ends - starts <= _TOO_SHORT_FOR_BOUNDS * ends).all():
            by_front = self._changes_side(vertices, starts, ends)
        else:
            by_front = [front.touches(front.gap_range(ranges)) for front in self._fronts]

        # A moving front counts only where it can change the load, and not beside a factor of zero,
        # say. So it is carried on to the result like an error. A front in time always counts.
        passages = [np.zeros(starts.shape, dtype=bool)]
        changes: Doubts = {}
        for front, passes in zip(self._fronts, by_front, strict=True):
            if front.in_space(program):
                changes[front.step] = changes.get(front.step, 0.0) + as_number(passes)
            else:
                passages.append(passes)

        changes_load = largest_in_outputs(program, propagate(program, ranges, changes)) > 0
        return reduce(np.logical_or, passages, changes_load)

    def _changes_side(self, vertices: AtVertices, starts: Floats, ends: Floats) -> list[Mask]:
        """For each front, whether a span ends on another side of it than it starts on."""

        def leaf_values(leaf: Expr, component: Component) -> Floats:
            return vertices[leaf, component]

        at_starts = self._program.run(leaf_values, starts)
        at_ends = self._program.run(leaf_values, ends)
        return [front.side(at_starts) != front.side(at_ends) for front in self._fronts]
