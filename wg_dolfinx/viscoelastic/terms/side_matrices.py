"""A stiffness that acts on facets alone, as springs on a boundary do.

A *side* is a facet as one cell sees it. Each side has a matrix that acts on the *trace*, the cell's
displacement on that facet. Springs and buoyancy work out these matrices. `SideMatrices` then adds
them to the cells' stiffness matrices, and applies them to a displacement to get the force.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.lanes import LANES
from wg_dolfinx.assembly.mapping import ALL
from wg_dolfinx.viscoelastic.discretisation.sides import Sides


class SideMatrices:
    """A stiffness matrix on each of some sides.

    Args:
        sides: The sides.
        matrices: By side, row and column. Rows and columns go by node of the facet, then by axis.
        chosen: Which of `sides` the matrices belong to, in order. The default is all. No side may
            be listed twice, since an indexed `+=` would add only one of its matrices.
    """

    def __init__(self, sides: Sides, matrices: Floats, chosen: Indices | slice = ALL) -> None:
        self._matrices = matrices
        # Cells are stored in batches. A batch is cut into *blocks* of `LANES` cells, and a cell's
        # place in its block is its *lane*. These three numbers locate each side's cell.
        self._batches = sides.batches[chosen]
        cell_in_batch = sides.rows[chosen]
        self._blocks, self._lanes = np.divmod(cell_in_batch, LANES)
        # Where each side's trace lies: among its cell's unknowns, and in `add_force`'s vectors.
        self._columns = sides.columns[chosen]
        self._entries = sides.entries[chosen]

    def add_stiffness(self, batch: int, blocks: slice, cell_matrices: Floats) -> None:
        """Add the matrices to those of their cells.

        Args:
            batch: The number of a batch of cells.
            blocks: Which of its blocks.
            cell_matrices: The matrices of the cells in those blocks, with the axes (block, row,
                column, lane). They are changed in place.
        """
        in_blocks = (self._blocks >= blocks.start) & (self._blocks < blocks.stop)
        here = (self._batches == batch) & in_blocks

        # These four indices broadcast to the axes (side, row, column).
        block = self._blocks[here, None, None] - blocks.start
        row = self._columns[here, :, None]
        column = self._columns[here, None, :]
        lane = self._lanes[here, None, None]
        cell_matrices[block, row, column, lane] += self._matrices[here]

    def add_force(self, displacement: Floats, force: Floats) -> None:
        """Subtract matrix times trace from `force` on each side, as the force resists the motion.

        In both vectors each cell has its own copy of its unknowns, so no two sides share an entry.
        """
        traces = displacement[self._entries]  # (side, unknown)
        force[self._entries] -= np.einsum("sij,sj->si", self._matrices, traces)
