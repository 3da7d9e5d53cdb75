"""Notice when the data of forms or expressions change."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from dolfinx import fem
from ufl.algorithms.analysis import extract_coefficients, extract_constants

from wg_dolfinx.assembly.arrays import Floats


class Snapshot:
    """A copy of this rank's values of the constants and functions in some UFL objects.

    Args:
        expressions: Forms or expressions.
        *arrays: More arrays to watch, such as a mesh's coordinates.
    """

    def __init__(self, expressions: Iterable[Any], *arrays: Floats) -> None:
        found = {
            terminal: None
            for expression in expressions
            for terminal in (*extract_constants(expression), *extract_coefficients(expression))
        }
        self._live = [t.value if isinstance(t, fem.Constant) else t.x.array for t in found]
        self._live += arrays
        self._copies = [array.copy() for array in self._live]

    def changed(self) -> bool:
        """Whether a value differs from the copy."""
        pairs = zip(self._live, self._copies, strict=True)
        return not all(np.array_equal(live, copy, equal_nan=True) for live, copy in pairs)

    def update(self) -> None:
        """Copy the values as they are now."""
        self._copies = [array.copy() for array in self._live]
