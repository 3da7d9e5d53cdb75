"""Find the first time at which a load's expression jumps or bends, to the last digit.

The expression is a `Program`: a list of scalar steps. A step jumps or bends at a *front*, such as
the place where the two sides of a comparison are equal. There some quantity, the *gap*, is at one
of certain *levels*. For `a < b` the gap is a - b, with the level 0. A *passage* is of two kinds:

- A front in time alone, as in `sin(t) > 0.5`, passes at one moment.
- A front that depends on the position too, as in `x < t`, moves through the mesh. The load's
  integrals then bend whenever the front passes a vertex.

The search divides a span of time into shorter ones. It keeps those in which interval arithmetic
shows that a front may pass, and goes on with the earliest of them.
"""

from __future__ import annotations

import math

from mpi4py import MPI

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.expressions.bounds import bounds_of_steps
from wg_dolfinx.expressions.doubts import Doubts, largest_in_outputs, total_doubts
from wg_dolfinx.expressions.fronts import fronts_of
from wg_dolfinx.expressions.intervals import Interval, as_number
from wg_dolfinx.expressions.translation import Component
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.protocols import Part
from wg_dolfinx.viscoelastic.loads.time.scanning import divide_spans

# For each input of an expression that varies in space, its values at some vertices. An input is one
# component of a *leaf*, such as the position or a function.
type AtVertices = dict[tuple[Expr, Component], Floats]

# A span is divided into so many. Each is tested at every vertex, so many vertices get fewer spans.
_DIVISIONS = 64
_DIVISIONS_IF_MANY_VERTICES = 4
_MANY_VERTICES = 100
# The search gives up after dividing so many spans, and reports no passage.
_MOST_ROUNDS = 200
# A passage at the start of the search is not sought. If the start is time 0, the search leaves out
# this fraction of the end time.
_EARLIEST = 1e-30
# Bounds are wider than the true range. In a span shorter than this fraction of its time, that would
# keep many spans beside the right one. So the values at the span's ends decide instead.
_TOO_SHORT_FOR_BOUNDS = 1e-9


class PassageFinder:
    """Finds when the fronts of one part of the loads pass.

    Args:
        part: A load, or one summand of it, whose expression interval arithmetic can bound. If it
            `is_moving`, its `program` is the whole field. Otherwise it is a product g(t) F(x), and
            its `program` is g alone. Its `domain` is the cells or facets that it covers.
    """

    def __init__(self, part: Part) -> None:
        self._domain = part.domain
        self._program = part.program
        self._fronts = [front for front in fronts_of(part.program) if front.in_time(part.program)]
        # Unless the load moves, its expression is a function of time that each rank knows alone.
        self._comm = part.domain.comm if part.is_moving else MPI.COMM_SELF

    @np.errstate(all="ignore")
    def first(self, start: float, end: float) -> float:
        """The first time after `start` at which a front passes, or else `end`. Collective.

        It is also `end` if the search gives up, so `end` does not prove that no front passes.
        """
        if not self._fronts:
            return end
        return self._comm.allreduce(self._first_on_this_rank(start, end), MPI.MIN)

    def _first_on_this_rank(self, start: float, end: float) -> float:
        vertices = self._vertices_in_reach(start, end)
        are_many = any(len(values) >= _MANY_VERTICES for values in vertices.values())
        divisions = _DIVISIONS_IF_MANY_VERTICES if are_many else _DIVISIONS

        # A passage at either end is left out. `SAME_TIME` is the relative round-off of a time.
        earliest = start * (1 + 2 * SAME_TIME) + _EARLIEST * end
        latest = end * (1 - SAME_TIME)
        # The spans still to be searched, earliest first. Each row has a start and an end.
        spans = np.array([[earliest, latest]])

        for _ in range(_MOST_ROUNDS):
            # Dividing a span of a few floating-point numbers leaves some that are empty.
            spans = spans[spans[:, 0] < spans[:, 1]]
            if not len(spans):
                break

            low, high = spans[0]
            # A span that was kept, and cannot be narrowed further, is the passage. One that reaches
            # `latest` counts as being at the end, and so is left out.
            is_one_instant = high - low <= 2 * math.ulp(high)
            if is_one_instant and high < latest:
                return float(high)

            edges = divide_spans(np.array([low]), np.array([high]), divisions)[0]
            shorter = np.column_stack([edges[:-1], edges[1:]])
            may_pass = self._may_pass(vertices, starts=shorter[:, :1], ends=shorter[:, 1:])
            spans = np.vstack([shorter[may_pass.any(axis=1)], spans[1:]])
        return end

    def _vertices_in_reach(self, start: float, end: float) -> AtVertices:
        """The inputs at the distinct vertices that a front may pass between two times."""
        inputs = self._program.leaf_components
        if not inputs:
            return {}

        # The identity holds the barycentric coordinates of the vertices of each cell or facet.
        # `whole` is all of those, uncut. `corners` gives an input's values by vertex and simplex.
        corners = self._domain.points(self._domain.whole, np.eye(self._domain.dim + 1))
        rows = []
        for leaf, component in inputs:
            rows.append(np.broadcast_to(corners(leaf, component), corners.shape).ravel())
        table = np.array(rows)  # (input, vertex), with a vertex repeated for each cell or facet

        at_all_vertices = dict(zip(inputs, table, strict=True))
        may_pass = self._may_pass(at_all_vertices, np.array([[start]]), np.array([[end]]))[0]

        in_reach = np.broadcast_to(may_pass, table.shape[1]).copy()
        # One vertex is kept in any case, for the fronts in time alone.
        in_reach[:1] = True
        distinct = np.unique(table[:, in_reach], axis=1)
        return dict(zip(inputs, distinct, strict=True))

    def _may_pass(self, vertices: AtVertices, starts: Floats, ends: Floats) -> Mask:
        """Whether any front may pass, by span and vertex.

        Args:
            vertices: The expression's inputs at the vertices.
            starts: When the spans start, with the shape (span, 1).
            ends: When they end, with the same shape.
        """
        program = self._program

        def leaf_bounds(leaf: Expr, component: Component) -> Interval:
            return Interval.exactly(vertices[leaf, component])

        ranges = bounds_of_steps(program, leaf_bounds, Interval(starts, ends))
        if (ends - starts <= _TOO_SHORT_FOR_BOUNDS * ends).all():
            by_front = self._changes_side(vertices, starts, ends)
        else:
            # `touches` tells whether the gap varies, and has a level within its bounds.
            by_front = [front.touches(front.gap_range(ranges)) for front in self._fronts]

        # A front in time alone always counts. The moving ones get a further test below.
        of_fronts_in_time = np.zeros(starts.shape, dtype=bool)
        of_moving_fronts: Doubts = {}  # By step: positive where a front of it passes, else 0.
        for front, passes in zip(self._fronts, by_front, strict=True):
            if front.in_space(program):
                earlier = of_moving_fronts.get(front.step, 0.0)
                of_moving_fronts[front.step] = earlier + as_number(passes)
            else:
                of_fronts_in_time = of_fronts_in_time | passes

        # A moving front counts only where it can change the load: not beside a factor of zero, say.
        # To tell, treat its passage as an error in its step, and see if any reaches the result.
        carried_on = total_doubts(program, ranges, of_moving_fronts)
        changes_load = largest_in_outputs(program, carried_on) > 0
        return of_fronts_in_time | changes_load

    def _changes_side(self, vertices: AtVertices, starts: Floats, ends: Floats) -> list[Mask]:
        """For each front, whether it has passed between a span's ends, by span and vertex."""

        def leaf_values(leaf: Expr, component: Component) -> Floats:
            return vertices[leaf, component]

        at_starts = self._program.run(leaf_values, starts)
        at_ends = self._program.run(leaf_values, ends)
        # A `band` tells between which levels the gap lies, so it changes just at the front.
        return [front.band(at_starts) != front.band(at_ends) for front in self._fronts]
