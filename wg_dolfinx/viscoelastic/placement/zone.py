"""The cells or facets that a material or a condition names, and what to call it in an error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Indices

# Whole cells or facets may change the size of a place by this much without a word.
FEW_PERCENT = 0.03


@dataclass(frozen=True, eq=False)
class Zone:
    """A place given by a formula, which may end within cells or facets.

    As a `Region` it stands for the `chosen` ones. A load reads the rest, to find its true extent.

    Attributes:
        chosen: The local cells or facets that stand for it where only whole ones can.
        sure: Those that it is known to cover.
        parts: Other cells or facets, each set with a function of the UFL `x` that is 1 where it
            covers them and 0 elsewhere. Every rank has the same functions.
        empty: The error to give if it covers nothing.
    """

    chosen: Indices
    sure: Indices
    parts: Sequence[tuple[Indices, Callable[[Expr], Expr]]]
    empty: str

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.chosen, dtype=dtype, copy=copy)
