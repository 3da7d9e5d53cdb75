"""Finds how far to go along a Newton step: to about where a convex energy is least.

`newton.py` scales its update by the *length* found here, so the *full step* has the length 1.
The search sees only the *slope*, d energy / d length, which grows with the length. It doubles the
length until the slope turns positive, and then bisects.

It must go beyond the full step, which PETSc's own searches do not. In power-law creep with the
exponent n, a full step from a stress that is far too high takes only 1 / n of that stress away.
"""

from __future__ import annotations

import math
from collections.abc import Callable

# The full step is taken if it leaves no more than this share of the slope at the start. The test is
# loose, since near the solution it is full steps that make Newton's method fast.
_FLAT_FOR_FULL_STEP = 0.1

# Any other length must leave no more than this share. A power law's slope falls steeply on the way
# to the minimum, so a looser test would stop well short of it.
_FLAT = 1e-3

# The search also ends once the best length is known to within this fraction.
_LENGTH_TOLERANCE = 0.02

# It gives up after so many lengths, and takes the one that it would have tried next.
_MOST_TRIALS = 30


def best_length(slope_at: Callable[[float], float]) -> float:
    """The multiple of the full step to take.

    Args:
        slope_at: Gives the slope at a length. A value that has overflowed to NaN counts as
            positive. If the slope at 0 is not negative, there is no search, and the result is 1.
    """
    first_slope = slope_at(0.0)
    goes_downhill = first_slope < 0
    if not goes_downhill:
        return 1.0

    too_short = 0.0
    too_long = math.inf
    length = 1.0
    for _ in range(_MOST_TRIALS):
        slope = slope_at(length)
        flat_share = _FLAT_FOR_FULL_STEP if length == 1 else _FLAT
        is_flat = abs(slope) <= flat_share * abs(first_slope)
        is_pinned_down = too_long - too_short < _LENGTH_TOLERANCE * too_short
        if is_flat or is_pinned_down:
            break

        if slope < 0:
            too_short = length
        else:
            too_long = length
        # This doubles while `too_long` is infinite, and bisects from then on.
        length = min(2 * length, (too_short + too_long) / 2)
    return length
