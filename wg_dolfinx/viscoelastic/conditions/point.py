"""A place that is one point, or several."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.errors import InputError

# More points than these do not fit on a line, so a repr only counts them.
_MOST_POINTS_SHOWN = 4


class Point:
    """Where a `Displacement`, a `Velocity` or a `Force` acts, in place of facets.

    It carries a force and no moment, like a pin. In an axisymmetric model it is a ring.

    Args:
        coordinates: A point, or a row for each of several. Each may lie anywhere in the body or
            on its boundary.

    Attributes:
        coordinates: A row for each distinct point.

    Raises:
        InputError: If they are not finite numbers, two or three to a point.

    Example:
        >>> import wg_dolfinx as wg
        >>> pin = wg.Displacement(wg.Point([0, 0]), [0, 0])
        >>> roller = wg.Displacement(wg.Point([40, 0]), y=0)
    """

    def __init__(self, coordinates: ArrayLike) -> None:
        try:
            rows = np.array(coordinates, dtype=float, ndmin=2)
        except (TypeError, ValueError):
            rows = np.zeros((0, 0))  # It is refused below.

        are_points = rows.ndim == 2 and len(rows) > 0 and rows.shape[1] in (2, 3)
        if not (are_points and np.isfinite(rows).all()):
            raise InputError(
                "A Point takes coordinates such as [0, 0], or a row of them for each point, "
                f"not {coordinates!r}."
            )
        self.coordinates = np.unique(rows, axis=0)

    def __repr__(self) -> str:
        if len(self.coordinates) > _MOST_POINTS_SHOWN:
            return f"Point(<{len(self.coordinates)} points>)"
        return f"Point({self.coordinates.squeeze().tolist()})"
