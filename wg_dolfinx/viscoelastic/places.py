"""The cells that a material or a condition names, and what to call it in an error."""

from __future__ import annotations

from typing import Any

from wg_dolfinx.assembly.arrays import Mask
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.errors import InputError, on_any_rank


def whole_cells(skeleton: Skeleton, region: Region) -> Mask:
    """The owned simplices of a region, which must hold at least one cell, and whole cells."""
    chosen, patches, comm = skeleton.cells_in(region), skeleton.patches, skeleton.mesh.comm
    if not on_any_rank(comm, chosen.any()):
        raise InputError("The region has no cells. Check its tag or its locator.")
    if on_any_rank(comm, (patches.sum(chosen.astype(float)) % patches.sizes).any()):
        raise InputError("The region cuts through a polytope. Choose whole cells.")
    return chosen


def label(item: Any, index: int) -> str:
    """What to call a material or a condition in an error."""
    return item.name or f"{type(item).__name__} (number {index + 1})"
