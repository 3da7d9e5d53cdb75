"""Output times or frequencies that are evenly spaced in their logarithm."""

from __future__ import annotations

import math

# A number that would fall within this share of a step before the last one is left out.
_SHORTEST_LAST_STEP = 1e-6


def by_decades(first: float, last: float, per_decade: int) -> list[float]:
    """Numbers from `first`, with `per_decade` of them in each factor of 10, and then `last`.

    Example:
        >>> by_decades(0.1, 30.0, per_decade=1)
        [0.1, 1.0, 10.0, 30.0]
    """
    decades = math.log10(last) - math.log10(first)
    step_count = math.ceil(per_decade * decades - _SHORTEST_LAST_STEP)

    numbers = {first, last}
    for step in range(1, step_count):
        number = first * 10 ** (step / per_decade)
        # Rounded, so that whole decades are the decimals that the user has in mind.
        numbers.add(float(f"{number:.15g}"))
    return sorted(numbers)
