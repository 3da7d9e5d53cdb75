"""The matrix W, which takes a displacement to its strain and its jumps, and products with it.

A *patch* is a cell of the method: one simplex, or the simplices of one polytope. Its unknowns are
the strain εzz (in plane stress only), the displacement u0 inside it, and ub on its facets. W takes
them to the patch's *modes*, which are not vibrations: the coefficients of its weak strain in an
orthonormal basis, followed by the weighted jumps between u0 and ub. For a material that is
anisotropic or varies within cells, W also changes the strain to that material's own basis.

A *batch* is patches whose matrices have one size. Its arrays are stored *in lanes*: the patches are
taken eight at a time, as a *block*, and the axes are (block, ..., lane), with one patch in each
lane. The spare lanes of the last block hold zeros.

W is never stored as a matrix. An `Operator` holds its factors for one batch, and two compiled
kernels of `mode_kernels.py` apply it. Each writes into its last argument:

    strains(W, first_block, local, modes)    modes = W local
    forces(W, first_block, modes, local)     local = Wᵀ modes, and `modes` is destroyed

There `local` is (block, vector, unknown, lane), and `modes` is (block, vector, mode, lane). Their
block 0 is the batch's block `first_block`. The axis "vector" lets one call take several vectors.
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

# The block at which a kernel starts, when it takes a whole batch.
_FIRST_BLOCK = 0


class Modes:
    """Products with W and with its transpose, on all the patches of this rank.

    `of` and `force` work on flat vectors, which hold one batch's array after another. One kind has
    the modes. The other, a *local vector*, has every patch's own copy of its unknowns.

    To get the patches' stiffness matrices, take W from `columns`, multiply it by the moduli, and
    pass that to `stiffness`. No method communicates.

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
        inputs = self._cells.layout.views(local)  # Each is (block, unknown, lane).
        outputs = self.layout.views(modes)  # Each is (block, mode, lane), and writes into `modes`.
        for W, batch_local, batch_modes in zip(self.operators, inputs, outputs, strict=True):
            strains(W, _FIRST_BLOCK, _as_one_vector(batch_local), _as_one_vector(batch_modes))
        return modes

    def force(self, stress: Floats) -> Floats:
        """Wᵀ times the modes of a stress: its force, as a local vector."""
        local = np.empty(self._cells.layout.size)
        scratch = stress.copy()  # The kernel overwrites its input.
        inputs = self.layout.views(scratch)  # Each is (block, mode, lane).
        outputs = self._cells.layout.views(local)  # Each is (block, unknown, lane).
        for W, batch_stress, batch_local in zip(self.operators, inputs, outputs, strict=True):
            forces(W, _FIRST_BLOCK, _as_one_vector(batch_stress), _as_one_vector(batch_local))
        return local

    def columns(self, batch: int, blocks: slice) -> Floats:
        """W in some blocks of a batch, as (block, unknown, mode, lane).

        Each unknown has a column of W: the modes if that unknown is 1 and the others are 0.
        """
        # A patch's unknowns are its inner ones (εzz, if any, and u0), and then those of ub.
        _, num_on_facets = self._cells.batches[batch].dofs.shape  # (patch, unknown of ub)
        num_unknowns = self._cells.num_inner + num_on_facets
        num_patches = (blocks.stop - blocks.start) * lanes.LANES  # Spare lanes count too.

        # Apply W to all the unit vectors at once. `identity` is (block, vector, unknown, lane).
        identity = lanes.zeros(num_patches, num_unknowns, num_unknowns)
        diagonal = np.einsum("biil->bil", identity)  # A view, which can be written to.
        diagonal[:] = 1

        columns = lanes.zeros(num_patches, num_unknowns, self.sizes[batch])
        strains(self.operators[batch], blocks.start, identity, columns)
        return columns

    def stiffness(self, batch: int, blocks: slice, stresses: Floats) -> Floats:
        """The matrices Wᵀ E W of some blocks of a batch, as (block, unknown, unknown, lane).

        Args:
            batch: The number of the batch.
            blocks: Which of its blocks.
            stresses: E W, where E holds the material's moduli. It is (block, unknown, mode, lane),
                as `columns` gives, and is overwritten.
        """
        num_blocks, num_unknowns, _, num_lanes = stresses.shape
        matrices = np.empty((num_blocks, num_unknowns, num_unknowns, num_lanes))
        # Each column of E W is one of the kernel's vectors.
        forces(self.operators[batch], blocks.start, stresses, matrices)
        return matrices


def assemble(cells: Cells, alpha: Expr) -> list[Operator]:
    """W of each batch. `alpha` is the stabiliser's weight on the jumps. Collective."""
    forms = ScalarForms(cells, alpha)  # A scalar's weak gradient and jumps, of which W is made.
    with collective(cells.model.comm):  # An error on one rank is raised on all.
        return [forms.operator(batch) for batch in cells.batches]


def _as_one_vector(array: Floats) -> Floats:
    """A view of (block, entry, lane) as (block, 1, entry, lane), which is what a kernel takes."""
    return array[:, None]
