"""A factor that scales a load in time."""

from __future__ import annotations

from typing import Any

import numpy as np

from wg_dolfinx.errors import InputError


class Amplitude:
    """A factor in time, which is linear between its rows and held outside them.

    Args:
        rows: Pairs [time, factor], in the order of time. A repeated time is a jump.

    Raises:
        InputError: If they are no such pairs, or not finite.

    Example:
        >>> ramp_and_release = Amplitude([[0, 0], [10, 1], [10, 0]])
        >>> ramp_and_release(5), ramp_and_release(10)
        (0.5, 0.0)
    """

    def __init__(self, rows: Any) -> None:
        try:
            table = np.array(rows, dtype=float)
        except (TypeError, ValueError):
            table = np.zeros(0)
        if table.ndim != 2 or table.shape[1] != 2 or not len(table):
            raise InputError("An amplitude is a list of rows [time, factor], with at least one.")
        if not np.isfinite(table).all():
            raise InputError("An amplitude's times and factors must be finite.")
        self.times, self.factors = np.array(table.T)
        backwards = np.flatnonzero(np.diff(self.times) < 0)
        if len(backwards):
            raise InputError(
                f"An amplitude's times must not decrease, but row {backwards[0] + 2} goes back "
                f"to {self.times[backwards[0] + 1]:g}. Sort the rows."
            )

    def __eq__(self, other: object) -> bool:
        rows = self.times, self.factors
        return isinstance(other, Amplitude) and np.array_equal(rows, (other.times, other.factors))

    def __call__(self, time: float) -> float:
        """Look up the factor.

        Args:
            time: When.

        Returns:
            The factor. At a jump, it is the one after it.
        """
        after = int(self.times.searchsorted(time, side="right"))
        if after in (0, len(self.times)):
            return float(self.factors[max(after - 1, 0)])
        pair = slice(after - 1, after + 1)
        return float(np.interp(time, self.times[pair], self.factors[pair]))
