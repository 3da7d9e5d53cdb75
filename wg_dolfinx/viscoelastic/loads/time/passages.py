"""Find the first time at which a load's expression jumps or bends, to the last digit.

A polynomial in time cannot fit a load across such a time. So `find_break` in fit.py asks a
`PassageFinder` for it, and the fit can end there.

The expression is a `Program`: a list of scalar operations, its *steps*. A step such as `a < b` or
`max(a, b)` jumps or bends at a *front*, where its *gap* a - b is 0. (For gridded data, the gap is a
coordinate, and the fronts are at the grid's lines.) A front's *passage* is of two kinds:

- A front in time alone, as in `sin(t) > 0.5`, passes at one moment.
- A front that depends on the position too, as in `x < t`, is *moving*. The load's
  integrals then bend whenever the front passes a vertex.

The search divides a span of time into shorter ones. It keeps those in which interval arithmetic
shows that a front may pass, and goes on with the earliest of them. When that one is only two
ulps long, its end is the passage. In very short spans, the values at the two ends decide instead
of interval arithmetic.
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

# How many shorter spans a span is divided into. The work of a round is spans × vertices, so there
# are fewer divisions from `_MANY_VERTICES` on.
_DIVISIONS = 64
_DIVISIONS_IF_MANY_VERTICES = 4
_MANY_VERTICES = 100
# The search gives up after dividing this many spans, and reports no passage.
_MOST_ROUNDS = 200
# This fraction of the end time is always added to the start of the search. It matters at time 0,
# where a margin relative to the start is zero, and would not exclude a passage at the start itself.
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
        # `in_time` means "depends on time", so this keeps both kinds, and drops the fixed fronts.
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
        """As `first`, but for this rank's vertices alone."""
        inputs = self._inputs_in_reach(start, end)
        are_many = any(len(values) >= _MANY_VERTICES for values in inputs.values())
        divisions = _DIVISIONS_IF_MANY_VERTICES if are_many else _DIVISIONS

        # Times within the fraction `SAME_TIME` count as one, and a passage at `start` or `end` is
        # not sought. The factor 2 keeps even a passage at `earliest` clear of counting as `start`.
        earliest = start * (1 + 2 * SAME_TIME) + _EARLIEST * end
        latest = end * (1 - SAME_TIME)
        # The spans still to be searched, earliest first. Each row has a start and an end.
        spans = np.array([[earliest, latest]])  # (span, 2)

        for _ in range(_MOST_ROUNDS):
            # Dividing a span of a few floating-point numbers leaves some that are empty.
            spans = spans[spans[:, 0] < spans[:, 1]]
            if not len(spans):
                break

            low, high = spans[0]
            # A span that was kept, and cannot be narrowed further, is the passage, unless it ends
            # at `latest`. Such a span is the last one, and is divided like any other. If its last
            # piece is kept each time, the rounds run out, and the result is `end`.
            is_one_instant = high - low <= 2 * math.ulp(high)
            if is_one_instant and high < latest:
                return float(high)

            # Replace the earliest span by those of its pieces in which a front may pass.
            kept = self._pieces_with_passage(inputs, low, high, divisions)
            spans = np.vstack([kept, spans[1:]])
        return end

    def _pieces_with_passage(
        self, inputs: AtVertices, low: float, high: float, divisions: int
    ) -> Floats:
        """Divide a span equally. Gives a row (start, end) for each piece where a front may pass."""
        (edges,) = divide_spans(np.array([low]), np.array([high]), divisions)  # (divisions + 1,)
        starts = edges[:-1, None]  # (piece, 1), to broadcast against the vertices
        ends = edges[1:, None]
        may_pass = self._may_pass(inputs, starts, ends)  # (piece, vertex)
        return np.hstack([starts, ends])[may_pass.any(axis=1)]

    def _inputs_in_reach(self, start: float, end: float) -> AtVertices:
        """The inputs at the distinct vertices that a front may pass between two times."""
        keys = self._program.leaf_components  # Each is a pair (leaf, component).
        if not keys:  # The expression depends on time alone.
            return {}

        table = self._inputs_at_vertices()  # (input, vertex)
        num_vertices = table.shape[1]
        at_all_vertices = dict(zip(keys, table, strict=True))

        # Test the whole time as a single span, which gives a single row.
        (may_pass,) = self._may_pass(at_all_vertices, np.array([[start]]), np.array([[end]]))
        in_reach = np.broadcast_to(may_pass, num_vertices).copy()
        # Keep one vertex in any case, if the rank has any. `_pieces_with_passage` takes `any` over
        # the vertices. Over none that is False, even where a front in time alone passes.
        in_reach[:1] = True

        # Vertices with equal inputs are passed at the same times, so one of them is enough.
        distinct = np.unique(table[:, in_reach], axis=1)  # (input, vertex)
        return dict(zip(keys, distinct, strict=True))

    def _inputs_at_vertices(self) -> Floats:
        """The inputs, by input and vertex. A vertex is repeated for each of its cells or facets."""
        domain = self._domain
        barycentric_vertices = np.eye(domain.dim + 1)
        # `whole` is all of this rank's cells or facets of the load, uncut.
        corners = domain.points(domain.whole, barycentric_vertices)

        rows = []
        for leaf, component in self._program.leaf_components:
            values = corners(leaf, component)  # It broadcasts to (corner, cell or facet).
            rows.append(np.broadcast_to(values, corners.shape).ravel())
        return np.array(rows)

    def _may_pass(self, inputs: AtVertices, starts: Floats, ends: Floats) -> Mask:
        """Whether any front may pass, by span and vertex.

        The last axis has length 1 if the answer does not depend on the vertex.

        Args:
            inputs: The expression's inputs at the vertices.
            starts: When the spans start, with the shape (span, 1).
            ends: When they end, with the same shape.
        """

        def leaf_bounds(leaf: Expr, component: Component) -> Interval:
            return Interval.exactly(inputs[leaf, component])

        # For each step, an interval that holds its values in each span, at each vertex.
        ranges = bounds_of_steps(self._program, leaf_bounds, Interval(starts, ends))
        if (ends - starts <= _TOO_SHORT_FOR_BOUNDS * ends).all():
            by_front = self._changes_side(inputs, starts, ends)
        else:
            # `touches` tells whether the gap varies, and its bounds include the front.
            by_front = [front.touches(front.gap_range(ranges)) for front in self._fronts]
        return self._any_that_counts(by_front, ranges, starts.shape)

    def _any_that_counts(
        self, by_front: list[Mask], ranges: list[Interval], shape: tuple[int, ...]
    ) -> Mask:
        """Whether a front in time alone passes, or a moving one that can change the load.

        Args:
            by_front: For each front, whether it may pass, by span and vertex.
            ranges: The bounds of each step, by span and vertex.
            shape: (number of spans, 1).
        """
        program = self._program
        in_time_alone = np.zeros(shape, dtype=bool)
        # A *doubt* serves here only as a mark, to ask "can this front affect the output?". Each
        # step is marked with the number of its moving fronts that pass, by span and vertex.
        of_moving_fronts: Doubts = {}
        for front, passes in zip(self._fronts, by_front, strict=True):
            if front.in_space(program):
                earlier = of_moving_fronts.get(front.step, 0.0)
                of_moving_fronts[front.step] = earlier + as_number(passes)
            else:
                in_time_alone = in_time_alone | passes

        # `total_doubts`, in expressions/doubts.py, carries the marks through the later steps. A
        # mark is lost in a product with zero, or in a branch that a conditional does not take. One
        # on the condition itself can pass to the conditional's value. A moving front counts where
        # a nonzero mark reaches the output.
        carried_on = total_doubts(program, ranges, of_moving_fronts)
        changes_load = largest_in_outputs(program, carried_on) > 0
        return in_time_alone | changes_load

    def _changes_side(self, inputs: AtVertices, starts: Floats, ends: Floats) -> list[Mask]:
        """For each front, whether it has passed between a span's ends, by span and vertex."""

        def leaf_values(leaf: Expr, component: Component) -> Floats:
            return inputs[leaf, component]

        at_starts = self._program.run(leaf_values, starts)
        at_ends = self._program.run(leaf_values, ends)
        # `band` is an integer that tells which side of the front the gap is on.
        return [front.band(at_starts) != front.band(at_ends) for front in self._fronts]
