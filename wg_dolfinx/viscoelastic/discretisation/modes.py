"""The matrix W, which takes a displacement to its strain and its jumps, and products with it.

A *patch* is a cell of the method: one simplex, or the simplices of one polytope. Its unknowns are
the displacement u0 inside it and ub on its facets. A *local vector* has every patch's own copy of
them. W takes them to the patch's *modes*: the coefficients of its weak strain in an orthonormal
basis, followed by the weighted jumps between u0 and ub.

A *batch* is patches whose matrices have one size. Its arrays are stored *in lanes*: the patches are
taken eight at a time, as a *block*, and the axes are (block, ..., lane), with one patch in each
lane. `mode_assembly` makes W, and `mode_kernels` has the compiled loops.
"""

from __future__ import annotations

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import collective
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_assembly import ScalarForms
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator, forces, strains


class Modes:
    """Products with W and with its transpose, on all the patches of this rank.

    `of` and `force` apply them to a whole vector. The patches' matrices take three stages: get W
    from `columns`, multiply it by the moduli, and pass that to `stiffness`. None communicates.

    Args:
        cells: This rank's patches, in batches.
        operators: W for each batch.

    Attributes:
        operators: W for each batch.
        sizes: The number of modes of one patch, for each batch.
        layout: Where each batch lies in a flat vector of modes. Its `views` cut such a vector into
            an array in lanes for each batch.
    """

    def __init__(self, cells: Cells, operators: list[Operator]) -> None:
        self._cells = cells
        self.operators = operators
        self.sizes = [W.num_modes for W in operators]
        self.layout = cells.layout_of([(size,) for size in self.sizes])

    def of(self, local: Floats) -> Floats:
        """W times a local vector: the modes of a displacement."""
        modes = np.empty(self.layout.size)
        inputs = self._cells.layout.views(local)
        outputs = self.layout.views(modes)
        for W, batch_local, batch_modes in zip(self.operators, inputs, outputs, strict=True):
            # The kernel writes into its last argument, and the 0 is the block that it starts at.
            # It takes several vectors at once, so the arrays get an axis for them.
            strains(W, 0, batch_local[:, None], batch_modes[:, None])
        return modes

    def force(self, stress: Floats) -> Floats:
        """Wᵀ times the modes of a stress: its force, as a local vector."""
        local = np.empty(self._cells.layout.size)
        inputs = self.layout.views(stress.copy())  # The kernel overwrites its input.
        outputs = self._cells.layout.views(local)
        for W, batch_stress, batch_local in zip(self.operators, inputs, outputs, strict=True):
            forces(W, 0, batch_stress[:, None], batch_local[:, None])
        return local

    def columns(self, batch: int, blocks: slice) -> Floats:
        """The columns of W in some blocks of a batch, by block, column, mode and lane."""
        # A patch's unknowns are its inner ones, such as u0, and then those of ub.
        num_on_facets = self._cells.batches[batch].dofs.shape[1]
        num_unknowns = self._cells.num_inner + num_on_facets
        num_patches = (blocks.stop - blocks.start) * lanes.LANES

        # W times the identity matrix is W itself.
        identity = lanes.zeros(num_patches, num_unknowns, num_unknowns)
        diagonal = np.einsum("biil->bil", identity)  # A view, which can be written to.
        diagonal[:] = 1

        columns = lanes.zeros(num_patches, num_unknowns, self.sizes[batch])
        strains(self.operators[batch], blocks.start, identity, columns)
        return columns

    def stiffness(self, batch: int, blocks: slice, stresses: Floats) -> Floats:
        """The matrices Wᵀ E W of some blocks of a batch, in lanes.

        Args:
            batch: The number of the batch.
            blocks: Which of its blocks.
            stresses: E W, where E holds the material's moduli. It has the axes that `columns`
                gives, and is overwritten.
        """
        num_blocks, num_unknowns, _, num_lanes = stresses.shape
        matrices = np.empty((num_blocks, num_unknowns, num_unknowns, num_lanes))
        forces(self.operators[batch], blocks.start, stresses, matrices)
        return matrices


def assemble(cells: Cells, alpha: Expr) -> list[Operator]:
    """W of each batch. `alpha` is the stabiliser's weight on the jumps. Collective."""
    forms = ScalarForms(cells, alpha)
    with collective(cells.model.comm):  # An error on one rank is raised on all.
        return [forms.operator(batch) for batch in cells.batches]
