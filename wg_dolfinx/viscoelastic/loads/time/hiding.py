"""How much of a load could hide between two samples in time.

`scanning.py` looks for events that samples could miss, such as a short pulse. It divides a span of
time for as long as the estimate made here is too large.

The load's expression is a `Program`: a list of scalar *steps*, each computed from earlier ones.
Interval arithmetic bounds every step over a *box*, which is one cell or facet during one span of
time. A step's *doubt* in a box is the amount by which it may differ from what samples suggest.

1. Doubt *arises* at a step that may jump or bend in the box, or that varies more than a polynomial
   can follow. It is then as large as the step's whole range.
2. The *total* doubt of a step is what arises there, plus what its operands pass on to it, as an
   error is carried through a formula. It is at most the step's whole range.

For example, take 5 × (t > 1). In a span that contains t = 1, the comparison ranges from 0 to 1, so
a doubt of 1 arises there. The product then has the total doubt 5.

Both rules are in `expressions/doubts.py`. This file adds one exception. A jump that only travels
through a cell, as in x < t, is in plain sight at the span's ends, and so its doubt is reduced.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.expressions.bounds import LeafBounds, bounds_of_steps
from wg_dolfinx.expressions.doubts import Doubts, arising_doubts, largest_in_outputs, total_doubts
from wg_dolfinx.expressions.fronts import fronts_of
from wg_dolfinx.expressions.intervals import Interval, union
from wg_dolfinx.expressions.program import Program

# During a span, a step may leave the range that it has at the span's ends by this fraction of that
# range, and raise no doubt. Even a smooth step does so a little, since bounds are not tight.
_HARMLESS_OVERSHOOT = 0.25


class HidingEstimator:
    """Estimates the doubt of one expression."""

    def __init__(self, program: Program) -> None:
        self._program = program
        # A front is where a step jumps or bends. Keep those that depend on the time, like that of
        # x < t. One that stands still, like that of x < 1, hides nothing between two times.
        self._fronts = [front for front in fronts_of(program) if front.in_time(program)]

    @np.errstate(all="ignore")
    def doubt_by_box(self, leaves: LeafBounds, spans: Interval) -> Floats:
        """For each box, how much of the expression samples at the ends of its span could miss.

        The result is in the expression's own units, for the component with the most doubt.

        Args:
            leaves: Gives the range in each box of an input that varies in space, such as x.
            spans: Each box's span of time, which starts at `low` and ends at `high`.
        """
        program = self._program
        ranges = bounds_of_steps(program, leaves, spans)  # For each step, `low` and `high` by box.

        # A `Doubts` maps a step's index to its doubt by box, and leaves out steps that have none.
        # Doubt that arises at a step that is constant in time cannot hide between two times.
        at_all_steps = arising_doubts(program, ranges, self._fronts)
        arising = {step: doubt for step, doubt in at_all_steps.items() if program.in_time[step]}
        totals = total_doubts(program, ranges, arising)

        # Those totals are too large for a jump that only travels through a cell, as in x < t.
        # If there is any doubt, and the load varies in space, make a second pass.
        if totals and any(program.in_space):
            unseen = self._unseen_at_ends(leaves, spans, ranges, totals)
            # A step that varies in space now gets min(unseen + passed on, its whole range), even if
            # no doubt arose there in the first pass. The other steps keep their entry of `arising`.
            totals = total_doubts(program, ranges, arising | unseen)

        # The outputs are the steps that give the expression's components.
        largest = largest_in_outputs(program, totals)  # (box,), or one number for all boxes
        return np.broadcast_to(largest, spans.low.shape)

    def _unseen_at_ends(
        self, leaves: LeafBounds, spans: Interval, ranges: list[Interval], totals: Doubts
    ) -> Doubts:
        """Smaller doubts for the steps that vary in space.

        A jump that travels through a cell leaves the cell in doubt all the while, although the
        load's integral changes smoothly. But such a jump is also in the cell at the span's start
        or end, where samples see it. So a step is in doubt only as far as its bounds during the
        span exceed its bounds at those two times:

            unseen = min(total, max(0, excess - _HARMLESS_OVERSHOOT × width of seen)).

        Here `seen` is the least interval that holds the bounds at both times. The excess is how
        far the bounds during the span stick out of it, on the worse side.

        Args:
            leaves: As for `doubt_by_box`.
            spans: As for `doubt_by_box`.
            ranges: The bounds of each step during the spans.
            totals: The first estimate of the total doubts. The result never exceeds it.
        """
        at_starts = bounds_of_steps(self._program, leaves, Interval.exactly(spans.low))
        at_ends = bounds_of_steps(self._program, leaves, Interval.exactly(spans.high))

        unseen: Doubts = {}
        for step, total in totals.items():
            if self._program.in_space[step]:
                seen = union(at_starts[step], at_ends[step])
                unseen[step] = np.fmin(total, _overshoot(ranges[step], seen))
        return unseen


def _overshoot(during: Interval, seen: Interval) -> Floats:
    """How far the bounds during a span exceed those seen at its ends, less the harmless part."""
    # Infinite bounds can give the NaN of ∞ - ∞, which fmax ignores.
    beyond = np.fmax(seen.low - during.low, during.high - seen.high)
    return np.fmax(beyond - _HARMLESS_OVERSHOOT * seen.width, 0.0)
