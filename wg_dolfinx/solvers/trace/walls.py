"""The facets around each cell, and the forces with which the cells' pressures push on them.

`sealed.py` and `iterative/pockets.py` use them to tell how freely a set of cells can swell: a unit
pressure in the set pushes only on its *wall*, the facets that bound it.

All of it is read from one matrix B, a `Pressure`'s `divergence`. Its row for a cell is ∮ ub·n over
the cell's facets, where ub is the displacement on the facets and n the outward normal. So B ub is
the growth of the cells' volumes, and Bᵀ p is the force of their pressures p.

A facet's unknowns are its displacement by node and axis. On a slanted support they are turned to a
*frame* of their own, in which the support fixes single unknowns.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.solvers.local_matrix import block_rows
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.pressure import Pressure


class Walls:
    """The sides of a rank's owned cells. A *side* is one facet of one cell.

    Args:
        facets: The facets, and the supports that hold them.
        pressure: The pressure, with the columns of B turned to the frames.

    Attributes:
        sides: B, with one block of a single row for each side.
        incidence: By cell and facet, Σ |B| over the block of that side, which is about its area.
            `incidence.data[i]` belongs to the block `sides.data[i]`.
    """

    def __init__(self, facets: Facets, pressure: Pressure) -> None:
        self._facets = facets
        self._divergence = pressure.divergence
        self.sides = pressure.divergence.tobsr((1, facets.block_size))

        sizes = np.abs(self.sides.data).sum(axis=(1, 2))
        self.incidence = sparse.csr_array(
            (sizes, self.sides.indices, self.sides.indptr), shape=(facets.num_cells, facets.count)
        )

    def push(self, cells: Mask) -> Floats:
        """The force of a unit pressure in some cells, by facet and unknown. Collective.

        It is 0 at the fixed unknowns. On a facet between two of the cells, the forces cancel.
        """
        facets = self._facets
        forces = (cells @ self._divergence) * facets.free  # `free` is 0 where fixed, and else 1.
        return facets.summed(facets.by_facet(forces))  # Summed over the ranks.

    def volumes(self) -> Floats:
        """About the volume of each cell: the sum of the cones from its middle to its sides."""
        facets = self._facets
        dim = facets.dim
        sides = self.sides.copy()
        facets.constraints.turn_columns(sides, back=True)  # From the frames to the axes.
        cell_of_side = block_rows(sides)

        # A facet's basis functions add up to 1, so the sum over its nodes is ∫ n.
        by_node = sides.data.reshape(-1, facets.block_size // dim, dim)
        vector_areas = by_node.sum(axis=1)  # (side, axis)

        # A cell's middle is the mean of its facets' centres.
        centres = facets.mapping.centres()[sides.indices]  # (side, axis)
        num_sides = np.diff(sides.indptr)
        middles = np.add.reduceat(centres, sides.indptr[:-1]) / num_sides[:, None]  # (cell, axis)

        # A cone's volume is its base times its height, over the dimension.
        offsets = centres - middles[cell_of_side]
        cones = np.abs((vector_areas * offsets).sum(axis=1)) / dim
        return np.bincount(cell_of_side, cones, facets.num_cells)
