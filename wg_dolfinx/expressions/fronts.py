"""Where an expression jumps or bends.

Quadrature and polynomial fits are accurate only where a load is smooth. So viscoelastic/loads/ asks
`fronts_of` where it is not, and cuts cells and spans of time there.

A `Program` is an expression as a list of scalar *steps*, which refer to each other by index. A step
such as `a < b`, `max(a, b)` or `abs(a)` is smooth except where one quantity, its *gap*, passes
certain *levels*. Here the gap is a - b or a, with the one level 0. For a look-up in gridded data,
the gap is a coordinate and the levels are the grid's lines. The set on which a gap is at a level is
a *front*. It may be a surface in space, a moment in time, or a surface that moves.

For example, let steps 0 and 1 be x and t, and let step 2 be `x < t`. Its front has `step=2` and
`operands=(0, 1)`, so the gap is x - t.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.expressions.grid import Grid
from wg_dolfinx.expressions.grid_input import GEOGRAPHIC
from wg_dolfinx.expressions.intervals import Interval, Values, subtract
from wg_dolfinx.expressions.operators import COMPARISONS, FUNCTIONS
from wg_dolfinx.expressions.program import Program

_ONLY_ZERO = np.zeros(1)


class Front(NamedTuple):
    """Where one step of a program jumps or bends. There are two ways to find it.

    - At points: running the program gives `values`, with an array for each step. If `band(values)`
      differs between two points, the front lies between them.
    - Over regions: interval arithmetic gives `ranges`, with the bounds `low` and `high` for each
      step. `crosses(gap_range(ranges))` tells which regions the front may pass through. A gap from
      -1 to 2 `crosses` the level 0, while one from 0 to 2 only `touches` it.

    Attributes:
        step: The step's position in the program.
        operands: The step that is the gap, or the two steps whose difference is the gap.
        levels: The levels, rising.
        jumps: Whether the step jumps at the front, rather than bends.
        compares: Whether the step is a comparison.
        is_angle: Whether the gap is a longitude. That jumps at a seam, and fans out at a pole.
    """

    step: int
    operands: tuple[int, ...]
    levels: Floats
    jumps: bool = False
    compares: bool = False
    is_angle: bool = False

    def in_space(self, program: Program) -> bool:
        """Whether the gap depends on the position."""
        return any(program.in_space[i] for i in self.operands)

    def in_time(self, program: Program) -> bool:
        """Whether the gap depends on the time."""
        return any(program.in_time[i] for i in self.operands)

    def gap(self, values: list[Values]) -> Values:
        """The gap, from the values of the program's steps."""
        # Two operands give a - b. A single one comes back as it is.
        return reduce(np.subtract, [values[i] for i in self.operands])

    def gap_range(self, ranges: list[Interval]) -> Interval:
        """The bounds of the gap, from the bounds of the program's steps."""
        return reduce(subtract, [ranges[i] for i in self.operands])

    def band(self, values: list[Values]) -> Values:
        """Which band between the levels the gap is in, from the values of the program's steps.

        It is the number of levels below the gap, and so changes just at the front. A comparison
        gives its own answer instead, as 0 or 1, so that `<` and `<=` differ as they should.
        """
        if self.compares:
            return values[self.step].astype(int)
        return self.levels.searchsorted(self.gap(values))

    def crosses(self, gap: Interval) -> Values:
        """Whether a level lies strictly between the bounds of a gap."""
        if len(self.levels) == 1:  # The usual case needs no search.
            return (gap.low < self.levels[0]) & (gap.high > self.levels[0])
        count_up_to_low = self.levels.searchsorted(gap.low, side="right")  # level <= low
        count_below_high = self.levels.searchsorted(gap.high, side="left")  # level < high
        return count_below_high > count_up_to_low

    def touches(self, gap: Interval) -> Values:
        """Whether a gap varies, and a level lies between its bounds or on one of them."""
        count_below_low = self.levels.searchsorted(gap.low, side="left")  # level < low
        count_up_to_high = self.levels.searchsorted(gap.high, side="right")  # level <= high
        varies = gap.low < gap.high  # A constant gap stays in one band, even if it is at a level.
        return (count_up_to_high > count_below_low) & varies


def fronts_of(program: Program) -> list[Front]:
    """The fronts of a program. Each comes after the fronts that its gap depends on."""
    fronts = []
    # The operations are the steps that compute from earlier steps, in the order in which they run.
    for step, operator, operands in program.operations:
        if operator.switches:
            # This is abs, min, max or one of <, <=, > and >=.
            compares = operator in COMPARISONS.values()
            fronts.append(Front(step, operands, _ONLY_ZERO, jumps=compares, compares=compares))
        elif operator is FUNCTIONS["atan2"]:
            # atan2(y, x) jumps by 2π where y = 0 and x < 0. The front is all of y = 0.
            y_step = operands[0]
            fronts.append(Front(step, (y_step,), _ONLY_ZERO, jumps=True))
        elif isinstance(operator, Grid):
            fronts += _fronts_of_grid(step, operator, operands)
    return fronts


def _fronts_of_grid(step: int, grid: Grid, coordinates: tuple[int, ...]) -> list[Front]:
    """A grid bends at its lines. It jumps at its edges if it has a `fill`, a value beyond them.

    For each axis, `coordinates` has the step that gives the coordinate at which the grid is read.
    """
    fronts = []
    for coordinate, axis, edges in zip(coordinates, grid.axes, grid.limits, strict=True):
        bend = Front(step, (coordinate,), grid.axes[axis], is_angle=axis == "lon")
        jump = bend._replace(levels=np.array(edges), jumps=True)
        if grid.fill is None:
            fronts.append(bend)
        elif axis in GEOGRAPHIC:
            # Curved cuts are inexact, so two along one edge would leave slivers. The jumps come
            # first, while the pieces are few.
            fronts.insert(0, jump)
            fronts.append(bend._replace(levels=bend.levels[1:-1]))
        else:
            fronts += [bend, jump]
    return fronts
