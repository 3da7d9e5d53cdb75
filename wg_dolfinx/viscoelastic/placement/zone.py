"""A place that may end within cells or facets, as one that is given by a formula does.

An *entity* is a cell or a facet. Materials and supports can only take whole entities, but a load
acts on the true extent of its place. A `Zone` serves both.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.calculus.regions import Region

# Taking whole entities may change the size of a place by this share without a warning.
FEW_PERCENT = 0.03


@dataclass(frozen=True, eq=False)
class Zone:
    """A place on this rank's cells, or on its facets. All indices are the mesh's local ones.

    It is also a `Region`, since NumPy reads it as the array of the `chosen` indices.

    Attributes:
        chosen: The entities that stand for the place where only whole ones will do.
        sure: The entities that the place is known to cover entirely.
        parts: The entities that it may cover in part, in sets. Each set comes with a function
            that takes UFL's `x`, and gives 1 inside the place and 0 outside. Every rank has the
            same functions.
        empty: The error message to give if the place covers nothing.
    """

    chosen: Indices
    sure: Indices
    parts: Sequence[tuple[Indices, Callable[[Expr], Expr]]]
    empty: str

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.chosen, dtype=dtype, copy=copy)


def may_end_within_entities(region: Region) -> bool:
    """Whether a region is a user's function of position, or a `Zone` with formulas.

    Any other region, such as mesh tags, lists whole entities.
    """
    return callable(region) or (isinstance(region, Zone) and bool(region.parts))
