"""A place that may end within cells or facets, as one that is given by a formula does.

A *place* is where the user puts a material, a support or a load. An *entity* is a cell or a facet.
Materials and supports can only take whole entities, and use a `Zone`'s `chosen`. A load acts on the
true extent of its place, which `coverage.py` measures from `sure` and `parts`.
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
        parts: Pairs (indices, formula) for the entities that the place may cover in part. On those
            entities, `formula(x)` of UFL's `x` is 1 inside the place and 0 outside. Every rank has
            the same formulas.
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
