"""The cells or facets that a material or a condition names, and what to call it in an error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Indices, Mask
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.errors import InputError, on_any_rank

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


def whole_cells(skeleton: Skeleton, region: Region) -> Mask:
    """The owned simplices of a region. Collective.

    Args:
        skeleton: That of the mesh.
        region: The cells.

    Returns:
        A mask of the owned simplices.

    Raises:
        InputError: If the region has no cells, or cuts through a polytope.
    """
    chosen, patches, comm = skeleton.cells_in(region), skeleton.patches, skeleton.mesh.comm
    if not on_any_rank(comm, chosen.any()):
        raise InputError("The region has no cells. Check its tag or its locator.")
    if on_any_rank(comm, (patches.sum(chosen.astype(float)) % patches.sizes).any()):
        raise InputError("The region cuts through a polytope. Choose whole cells.")
    return chosen


def label(item: Any, index: int) -> str:
    """What to call a material or a condition in an error, given its position in its list."""
    return item.name or f"{type(item).__name__} (number {index + 1})"
