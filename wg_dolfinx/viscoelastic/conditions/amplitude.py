"""A factor that scales a load in time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.reprs import brief

# What a user may give as an amplitude: an `Amplitude`, any other function of time, or rows.
type AmplitudeLike = Callable[[float], float] | ArrayLike


class Amplitude:
    """A factor in time, which is linear between its rows and constant before and after them.

    Args:
        rows: Pairs [time, factor], in the order of time. A repeated time is a jump.

    Raises:
        InputError: If the rows are not such pairs, are not finite, or go back in time.

    Example:
        >>> ramp_and_release = Amplitude([[0, 0], [10, 1], [10, 0]])
        >>> ramp_and_release(5), ramp_and_release(10)
        (0.5, 0.0)
    """

    def __init__(self, rows: ArrayLike) -> None:
        try:
            table = np.array(rows, dtype=float)
        except (TypeError, ValueError):
            table = np.zeros(0)  # It is refused below.
        if table.ndim != 2 or table.shape[1] != 2 or not len(table):
            raise InputError("An amplitude is a list of rows [time, factor], with at least one.")
        if not np.isfinite(table).all():
            raise InputError("An amplitude's times and factors must be finite.")

        self.times = table[:, 0].copy()
        self.factors = table[:, 1].copy()

        goes_back = np.diff(self.times) < 0
        if goes_back.any():
            row = goes_back.argmax() + 1
            raise InputError(
                f"An amplitude's times must not decrease, but row {row + 1} goes back "
                f"to {self.times[row]:g}. Sort the rows."
            )

    def __repr__(self) -> str:
        rows = np.column_stack([self.times, self.factors])
        return f"Amplitude({brief(rows)})"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Amplitude)
            and np.array_equal(self.times, other.times)
            and np.array_equal(self.factors, other.factors)
        )

    def __call__(self, time: float) -> float:
        """Look up the factor.

        Args:
            time: When.

        Returns:
            The factor. At a jump, it is the one after it.
        """
        next_row = int(self.times.searchsorted(time, side="right"))
        if next_row == 0:
            return float(self.factors[0])
        if next_row == len(self.times):
            return float(self.factors[-1])

        # Only the two rows around the time are passed, as `interp` is not defined for a jump.
        around = slice(next_row - 1, next_row + 1)
        return float(np.interp(time, self.times[around], self.factors[around]))


def as_amplitude(given: AmplitudeLike | None) -> Callable[[float], float] | None:
    """A condition's `amplitude` as a function of time, or `None` if it has none."""
    if given is None or callable(given):
        return given
    return Amplitude(given)
