"""Notice when the data of forms or expressions change, so that only then is work done again."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_coefficients, extract_constants
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats


class Snapshot:
    """A copy of this rank's values of the constants and functions in some UFL objects.

    Args:
        expressions: Forms or expressions.
        *arrays: More arrays to watch, such as a mesh's coordinates.
    """

    def __init__(self, expressions: Iterable[ufl.Form | Expr], *arrays: Floats) -> None:
        terminals = []
        for expression in expressions:
            terminals += extract_constants(expression)
            terminals += extract_coefficients(expression)
        distinct_terminals = dict.fromkeys(terminals)

        # These are views, so they show whatever the user writes later.
        self._live = [_values(terminal) for terminal in distinct_terminals]
        self._live += arrays
        self.update()

    def changed(self) -> bool:
        """Whether a value differs from the copy."""
        pairs = zip(self._live, self._copies, strict=True)
        return not all(np.array_equal(live, copy, equal_nan=True) for live, copy in pairs)

    def update(self) -> None:
        """Copy the values as they are now."""
        self._copies = [array.copy() for array in self._live]


def _values(terminal: fem.Constant | fem.Function) -> Floats:
    return terminal.value if isinstance(terminal, fem.Constant) else terminal.x.array
