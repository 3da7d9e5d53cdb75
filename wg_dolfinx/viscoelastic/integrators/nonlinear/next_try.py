"""The order and the size of the next step of a backward differentiation formula.

After each attempt at a step, bdf.py estimates `errors[k]` for each order k in `orders_to_compare`:
the error that order k would make in that step, divided by the allowed error. If this is at most 1
for the order that was used, it calls `after_success`, and otherwise `after_failure`.

The next attempt takes whichever order promises the longest step.
"""

from __future__ import annotations

from typing import NamedTuple

# By order, the factor by which a step may exceed the last. More would amplify errors.
_MOST_GROWTH = {1: 4.0, 2: 2.4, 3: 1.8, 4: 1.45, 5: 1.25}
HIGHEST_ORDER = max(_MOST_GROWTH)
# A step is this fraction of the one that is expected to have just the allowed error.
_SAFETY = 0.85
# This is added to an error, which may be zero, before a negative power of it is taken.
_TINY = 1e-30

# A step whose error is too large is multiplied by a factor between these two.
_MILDEST_CUT = 0.7
_DEEPEST_CUT = 0.1
# The size of a first step was only a guess, so it may be cut much further.
_DEEPEST_FIRST_CUT = 1e-3


class NextTry(NamedTuple):
    """The order and the size of the step to try next."""

    order: int
    dt: float


def orders_to_compare(order: int, num_past_states: int) -> list[int]:
    """An order and its neighbours, where possible. The error of order k needs k + 1 past states."""
    lowest = max(order - 1, 1)
    highest = min(order + 1, HIGHEST_ORDER, num_past_states - 1)
    return list(range(lowest, highest + 1))


def after_success(dt: float, errors: dict[int, float]) -> NextTry:
    """What follows a step of size `dt` that has passed, given the error of each order."""
    order = _best_order(errors)
    return NextTry(order, dt * _growth(order, errors[order]))


def after_failure(
    dt: float, errors: dict[int, float], failed_order: int, is_first: bool
) -> NextTry:
    """What replaces a step whose error is too large. It is shorter, and of no higher order."""
    order = _best_order({order: error for order, error in errors.items() if order <= failed_order})
    deepest_cut = _DEEPEST_FIRST_CUT if is_first else _DEEPEST_CUT
    cut = min(max(_growth(order, errors[order]), deepest_cut), _MILDEST_CUT)
    return NextTry(order, dt * cut)


def _best_order(errors: dict[int, float]) -> int:
    """The order that allows the longest step. In a tie it is the highest."""
    highest_first = sorted(errors, reverse=True)
    return max(highest_first, key=lambda order: _growth(order, errors[order]))


def _growth(order: int, error: float) -> float:
    """The factor for the next step, if the last had this share of the allowed error."""
    # A step's error goes as its size to the power order + 1.
    return min(_MOST_GROWTH[order], _SAFETY * (error + _TINY) ** (-1 / (order + 1)))
