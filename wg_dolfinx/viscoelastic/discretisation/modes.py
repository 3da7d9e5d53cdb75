"""The matrix W, which takes a displacement to its *modes*, and how it is assembled.

A *patch* is a cell of the method: one simplex, or the simplices of one polytope. Its unknowns are
the displacement u0 inside it and ub on its facets, and a *local vector* has every patch's own copy
of them. Its modes are the coefficients of its weak strain in an orthonormal basis, and then those
of the jumps between u0 and ub. The squares of the jump modes add up to the stabiliser s(u, u).

A *batch* is patches whose matrices have one size. Arrays *in lanes* have the axes (block, ...,
lane), with one patch in each SIMD lane of a block. `mode_kernels` has the loops.
"""

from __future__ import annotations

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, transposed
from wg_dolfinx.assembly.blocks import PatchMatrices
from wg_dolfinx.assembly.compiling import compile_form
from wg_dolfinx.assembly.dense import cholesky, solve_lower
from wg_dolfinx.assembly.fields import Field
from wg_dolfinx.calculus.space import WeakSpace
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.viscoelastic.discretisation.cells import Batch, Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator, forces, strains

# No equation has the unknowns of a facet with no area, as on the axis of a body of revolution. A
# spring holds them at 0, whose stiffness is this fraction of the patch's largest.
_FAINT_SPRING = 1e-8


class Modes:
    """Products with W and with its transpose, on all the patches of this rank.

    Attributes:
        operators: W for each batch.
        sizes: The number of modes of one patch, for each batch.
        layout: Where each batch lies in a vector of modes.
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
            # The kernel takes several vectors in each block, and here there is one.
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
        num_unknowns = self._cells.num_inner + self._cells.batches[batch].dofs.shape[1]
        num_patches = (blocks.stop - blocks.start) * lanes.LANES

        identity = lanes.zeros(num_patches, num_unknowns, num_unknowns)
        diagonal = np.einsum("biil->bil", identity)  # A view.
        diagonal[:] = 1

        columns = lanes.zeros(num_patches, num_unknowns, self.sizes[batch])
        strains(self.operators[batch], blocks.start, identity, columns)
        return columns

    def stiffness(self, batch: int, blocks: slice, stresses: Floats) -> Floats:
        """The matrices Wᵀ E W of some blocks of a batch, in lanes.

        Args:
            batch: The number of the batch.
            blocks: Which of its blocks.
            stresses: E W, which is `columns` times some moduli E. It is overwritten.
        """
        num_blocks, num_unknowns, _, num_lanes = stresses.shape
        matrices = np.empty((num_blocks, num_unknowns, num_unknowns, num_lanes))
        forces(self.operators[batch], blocks.start, stresses, matrices)
        return matrices


def assemble(cells: Cells, alpha: Expr) -> list[Operator]:
    """W of each batch, with no material yet. `alpha` is the stabiliser's weight. Collective."""
    forms = _ScalarForms(cells, alpha)
    with collective(cells.model.comm):
        return [forms.operator(batch) for batch in cells.batches]


class _ScalarForms:
    """The weak derivatives and the stabiliser of a scalar, compiled by FFCx.

    W applies the same scalar matrices to each axis of the displacement.
    """

    def __init__(self, cells: Cells, alpha: Expr) -> None:
        model = cells.model
        geometry = model.geometry
        self._model = model
        self._stress_basis = cells.stress_basis

        # A geometry's weight may raise the degree of what the derivatives are tested with.
        scalars = WeakSpace(model.space, model.degree + 1, gradient_degree=model.degree + 1)
        num_derivatives = geometry.table.shape[2]
        test_space = scalars.cell_space(model.degree, (num_derivatives,))
        self._tests = Field(test_space, model.patches, scalars.entity_maps)
        self._u0 = Field(scalars.cell, model.patches, scalars.entity_maps)
        self._ub = Field(scalars.trace, model.patches, scalars.entity_maps)

        def matrices(form: ufl.Form, rows: Field, columns: Field) -> PatchMatrices:
            if not form.arguments():  # UFL has dropped a product with zero.
                raise InputError("The stabiliser's weight is zero. It must be positive.")
            return PatchMatrices(compile_form(form, scalars.entity_maps), rows, columns)

        # A weak function is a pair: its value in the cells, and its value on the facets.
        u0 = (ufl.TrialFunction(scalars.cell), ufl.zero())
        ub = (ufl.zero(), ufl.TrialFunction(scalars.trace))

        q = ufl.TestFunction(test_space)
        self._derivatives_u0 = matrices(geometry.derivatives(scalars, u0, q), self._tests, self._u0)
        self._derivatives_ub = matrices(geometry.derivatives(scalars, ub, q), self._tests, self._ub)

        # The stabiliser depends on the jumps alone, so its rows for the facets determine all of it.
        wb = (ufl.zero(), ufl.TestFunction(scalars.trace))
        self._stabiliser_u0 = matrices(geometry.jumps(scalars, u0, wb, alpha), self._ub, self._u0)
        self._stabiliser_ub = matrices(geometry.jumps(scalars, ub, wb, alpha), self._ub, self._ub)

    def operator(self, batch: Batch) -> Operator:
        """W of one batch."""
        model = self._model
        num_patches, num_sides = batch.facets.shape
        cell_nodes = self._u0.per_entity
        facet_nodes = self._ub.per_entity
        num_nodes = cell_nodes + num_sides * facet_nodes

        gradient = lanes.zeros(num_patches, self._tests.per_entity, num_nodes)
        jump = lanes.zeros(num_patches, num_sides * facet_nodes, cell_nodes + facet_nodes)
        most_simplices = model.patches.sizes[batch.patches].max()
        for chunk in lanes.chunks(num_patches, entries_each=num_nodes**2 * most_simplices):
            patches = batch.patches[chunk.cells]
            weightless = model.weightless[batch.facets[chunk.cells]]
            gradient[chunk.blocks] = lanes.pack(self._gradient(patches))
            jump[chunk.blocks] = lanes.pack(self._jump(patches, weightless))

        up_to_three_axes = ((0, 0), (0, 3 - model.dim), (0, 0))
        return Operator(
            gradient=gradient,
            jump=jump,
            table=np.pad(model.geometry.table, up_to_three_axes),
            thickness=model.geometry.thickness,
            mixing=lanes.zeros(1, 0, 0, 0),  # None yet: it comes with the material.
            axes=tuple(range(model.dim)),
            cell_nodes=cell_nodes,
        )

    def _gradient(self, patches: Indices) -> Floats:
        """The weak derivatives in the stress basis, by patch, (function, derivative) and node."""
        basis = self._stress_basis
        moments = np.concatenate(
            [self._derivatives_u0(patches), self._derivatives_ub(patches)], axis=2
        )

        # The moments against an orthonormal basis are the coefficients in it.
        by_function = moments.reshape(len(patches), basis.size, -1)
        coefficients = transposed(basis.coefficients[patches]) @ by_function
        return coefficients.reshape(moments.shape)

    def _jump(self, patches: Indices, weightless: Mask) -> Floats:
        """The matrix J for which JᵀJ is the stabiliser, by patch, node of ub and column.

        Let [S0, Sb] be one facet's rows of the stabiliser, with the columns of u0 and those of its
        own ub. That facet's share of the stabiliser is [S0, Sb]ᵀ Sb⁻¹ [S0, Sb]. So with Sb = L Lᵀ,
        its rows of J are L⁻¹ [S0, Sb].

        Args:
            patches: Some patches of one batch.
            weightless: Which of their facets have no area, by patch and side.
        """
        num_patches, num_sides = weightless.shape
        nodes = self._ub.per_entity

        # Both are by patch, side, row and column. Facets are not coupled to each other.
        S0 = self._stabiliser_u0(patches).reshape(num_patches, num_sides, nodes, -1)
        all_pairs = self._stabiliser_ub(patches)
        Sb = np.einsum("psisj->psij", all_pairs.reshape(-1, num_sides, nodes, num_sides, nodes))

        largest = all_pairs.max(axis=(1, 2))[:, None, None, None]
        has_no_area = weightless[:, :, None, None]
        S0 = np.where(has_no_area, 0, S0)
        Sb = np.where(has_no_area, _FAINT_SPRING * largest * np.eye(nodes), Sb)

        L = cholesky(Sb.reshape(-1, nodes, nodes))
        if L is None:
            raise InputError(
                "The stabiliser's weight is not finite and positive everywhere. Check it."
            )
        rows = np.concatenate([S0, Sb], axis=3).reshape(len(L), nodes, -1)
        return solve_lower(L, rows).reshape(num_patches, num_sides * nodes, -1)
