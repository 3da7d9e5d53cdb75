"""The *knots* of an expression: the times at which its straight pieces jump or bend.

Samples in time could miss a short pulse, so `loads/loading.py` asks for a load's knots beforehand.

The expression is a `Program`: a list of scalar steps. A step such as max(t - 3, 0) jumps or bends
at a *front*, which is where one quantity, the *gap*, passes one of certain *levels*. Here the gap
is t - 3, and the only level is 0. A look-up in a table has a level for each row.

The levels divide the gap's values into *bands*. Band 0 lies below the first level, and band k + 1
just above level k. So a knot is a time at which the band changes. If a gap is piecewise linear in
time, bisection finds all its knots, to the last digit. Other fronts give no knots.

A comparison, such as `t < 3`, has one level, and its band is its own answer: 1 if true, and else 0.
So its band may fall as its gap rises. The search follows only the band, and serves both cases.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, ranges
from wg_dolfinx.expressions.degrees import degrees_in_time
from wg_dolfinx.expressions.fronts import Front, fronts_of
from wg_dolfinx.expressions.program import Program

# Knots are sought up to this time, which is beyond any run and yet far from overflow.
_NEVER = 1e100
# The first float after 0. It sets a change just at time 0, as in `t > 0`, apart from later ones.
_JUST_AFTER_ZERO = math.ulp(0)
# Such a change is found among the smallest floats, below this time. It counts as 0, and is no knot.
_STILL_THE_START = 1e-290
# The two sides of a knot are looked at this fraction before and after it, which is a few floats.
_BESIDE = 1e-15


class Knots(NamedTuple):
    """The times at which an expression bends and jumps, and whether it is linear in between."""

    bends: Floats
    jumps: Floats
    is_linear_between: bool


class _Brackets(NamedTuple):
    """Spans of time, in each of which a gap passes one level.

    Attributes:
        starts: When each span starts.
        ends: When it ends.
        level_indices: Which of the front's levels is passed in it.
        is_rising: Whether the band goes up there, from k to k + 1 for level k.
    """

    starts: Floats
    ends: Floats
    level_indices: Indices
    is_rising: Mask


def knots(program: Program) -> Knots:
    """The knots at all the fronts whose gap is a piecewise linear function of time alone."""
    # Each step's polynomial degree in time, between its own jumps and bends. So abs(t - 3) has 1.
    # A step whose knots bisection cannot find, such as sin(t) > 0, has a higher degree than 1, and
    # so never passes for linear.
    degree_of_step = degrees_in_time(program)
    bends = np.zeros(0)
    jumps = np.zeros(0)

    # A gap can bend or jump only at fronts that come earlier in this loop. So its own knots have
    # all been found when its turn comes.
    for front in fronts_of(program):
        # `operands` has the step that is the gap, or the two steps whose difference is the gap.
        has_linear_gap = all(degree_of_step[step] <= 1 for step in front.operands)
        is_in_time_alone = front.in_time(program) and not front.in_space(program)
        if not (has_linear_gap and is_in_time_alone):
            continue

        brackets = _bracket(program, front, known_knots=np.concatenate([bends, jumps]))
        times = _bisect(program, front, brackets)
        if front.jumps:
            jumps = np.union1d(jumps, times)
        else:
            bends = np.union1d(bends, times)

    # A front that moves in space, as in max(t - x, 0), has no one knot. For such a load this holds
    # only point by point, and the caller does not use it.
    is_linear_between = all(degree_of_step[step] <= 1 for step in program.outputs)
    return Knots(bends, jumps, is_linear_between)


def _bracket(program: Program, front: Front, known_knots: Floats) -> _Brackets:
    """A span of time for each passing of a level.

    The gap is linear between the known knots. So it passes each level at most once there, and its
    bands at the two ends tell which levels those are.
    """
    # The gap may jump at a knot, so its band is taken on both sides.
    before_knots = known_knots * (1 - _BESIDE)
    after_knots = known_knots * (1 + _BESIDE)
    # In rising order. Each pair of neighbouring times is a span, in which the gap may pass levels.
    times = np.unique(np.concatenate([[0, _JUST_AFTER_ZERO, _NEVER], before_knots, after_knots]))
    bands = _bands_at(program, front, times)

    # Between band 2 and band 5, say, the gap passes the three levels 2, 3 and 4. The span is
    # then repeated three times, as one bracket for each. A span that passes no level drops out.
    band_changes = np.diff(bands)
    level_counts = np.abs(band_changes)
    first_levels = np.minimum(bands[:-1], bands[1:])
    return _Brackets(
        starts=np.repeat(times[:-1], level_counts),
        ends=np.repeat(times[1:], level_counts),
        # For example, the first levels [2, 0] with the counts [3, 1] give [2, 3, 4, 0].
        level_indices=ranges(first_levels, level_counts),
        is_rising=np.repeat(band_changes > 0, level_counts),
    )


def _bisect(program: Program, front: Front, brackets: _Brackets) -> Floats:
    """The time in each bracket at which the gap passes the level. Time 0 is left out."""
    # Positive floats are ordered as their bits are, read as integers. Halving those integers
    # reaches two neighbouring floats within 63 rounds, whatever the scale of the time.
    # All brackets are halved at once. The level is always passed after `early`, and by `late`.
    early_bits = brackets.starts.view(np.int64)
    late_bits = brackets.ends.view(np.int64)
    while (late_bits - early_bits > 1).any():
        middle_bits = early_bits + (late_bits - early_bits) // 2
        middle_bands = _bands_at(program, front, middle_bits.view(float))  # (bracket,)
        is_above = middle_bands > brackets.level_indices  # The bands above level k start at k + 1.
        has_passed = is_above == brackets.is_rising  # Above if rising, or below if falling.
        early_bits = np.where(has_passed, early_bits, middle_bits)
        late_bits = np.where(has_passed, middle_bits, late_bits)

    # Of the two neighbours, the later one is the knot, unless the earlier is just on the level.
    # So `t > 3`, which turns true one float after 3, has its knot at exactly 3.
    early = early_bits.view(float)
    late = late_bits.view(float)
    # `run` gives the values of all steps up to the one that jumps or bends, the gap's among them.
    early_gaps = front.gap(program.run(time=early, last=front.step))
    times = np.where(early_gaps == front.levels[brackets.level_indices], early, late)
    return times[times > _STILL_THE_START]


def _bands_at(program: Program, front: Front, times: Floats) -> Indices:
    """The band that a front's gap is in at some times."""
    return front.band(program.run(time=times, last=front.step))
