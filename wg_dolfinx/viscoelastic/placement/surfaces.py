"""The facets of a surface inside the body, such as a fault."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Mask
from wg_dolfinx.calculus.regions import Region, cells_in
from wg_dolfinx.calculus.skeleton import Skeleton


def facets_of_surface(skeleton: Skeleton, on: Region, name: str) -> Mask:
    """A mask of the local facets of a surface. Collective.

    A locator picks the inner facets at all of whose vertices it holds, and may pick none.

    Raises:
        InputError: If any other region has no facets. The message calls it `name`.
    """
    if not callable(on):
        return skeleton.facets_in(on, name)

    # `cells_in` asks a locator about the midpoints of cells, and checks its answer. Here each
    # vertex of each facet is passed as if it were the midpoint of a cell of its own. `of_cell`
    # says which midpoint decides for each cell. With 0, 1, 2, ..., each vertex gets its own answer.
    corners = skeleton.mapping.facets.corners()  # (facet, vertex, axis)
    positions = corners.reshape(-1, corners.shape[2])
    holds = cells_in(skeleton.mesh, on, midpoints=positions, of_cell=np.arange(len(positions)))
    holds_at_corners = holds.reshape(corners.shape[:2])  # (facet, vertex)
    return holds_at_corners.all(axis=1) & (skeleton.num_sides > 1)
