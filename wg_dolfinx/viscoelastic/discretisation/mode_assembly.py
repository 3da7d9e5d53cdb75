"""How the matrix W, which takes a displacement to its strain and its jumps, is made from UFL forms.

A *patch* is a cell of the method: one simplex, or the simplices of one polytope. Its unknowns are
the displacement u0 inside it and ub on its facets. W has two groups of rows, and both apply one
matrix for a scalar field to each axis of the displacement:

- The *gradient* gives the weak derivatives, as coefficients in the patch's orthonormal *stress
  basis*. A small table of the geometry then combines them into the strain.
- The *jump* J measures u0 against ub on each facet. It is scaled so that JᵀJ is the matrix of the
  stabiliser s(u, u), the penalty that ties the two together.

A scalar's *nodes* are its unknowns on a patch: those of u0, and then those of ub on each *side*,
or facet.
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
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.discretisation.cells import Batch, Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator

# The unknowns of a facet with no area, as on the axis of a body of revolution, enter no equation.
# A spring holds them at 0, so that the matrix is not singular. It touches nothing else, so its
# stiffness matters little: it is this fraction of the largest entry of the patch's stabiliser.
_FAINT_SPRING = 1e-8


class ScalarForms:
    """The weak derivatives and the stabiliser of a scalar, compiled by FFCx.

    Make it once, and then ask for the `operator` of each batch.

    Each form is kept as a `PatchMatrices`. Calling that with some patches gives their dense
    matrices, by patch, row and column. A `Field` numbers the rows or the columns, and its
    `per_entity` is the number of unknowns on one patch, or on one facet.

    Args:
        cells: This rank's patches, with their model and their stress basis.
        alpha: The stabiliser's weight.
    """

    def __init__(self, cells: Cells, alpha: Expr) -> None:
        model = cells.model
        geometry = model.geometry
        self._model = model
        self._stress_basis = cells.stress_basis

        # The displacement has the degree k + 1, for k = `model.degree`. Its derivatives are tested
        # with polynomials of the stress's degree k. A body of revolution multiplies those by the
        # radius, so the weak gradient must allow for the degree k + 1.
        scalars = WeakSpace(model.space, model.degree + 1, gradient_degree=model.degree + 1)
        # The *derivatives* are ∂v/∂x, ∂v/∂y and so on. A body of revolution also counts v / r.
        num_derivatives = geometry.table.shape[2]  # (strain component, axis, derivative)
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

        # The geometry writes the forms. `derivatives` integrates the weak derivatives times q, and
        # `jumps` is the stabiliser s of two weak functions.
        q = ufl.TestFunction(test_space)
        self._derivatives_u0 = matrices(geometry.derivatives(scalars, u0, q), self._tests, self._u0)
        self._derivatives_ub = matrices(geometry.derivatives(scalars, ub, q), self._tests, self._ub)

        # The stabiliser is tested on the facets only. `_jump` shows how those rows give all of it.
        wb = (ufl.zero(), ufl.TestFunction(scalars.trace))
        self._stabiliser_u0 = matrices(geometry.jumps(scalars, u0, wb, alpha), self._ub, self._u0)
        self._stabiliser_ub = matrices(geometry.jumps(scalars, ub, wb, alpha), self._ub, self._ub)

    def operator(self, batch: Batch) -> Operator:
        """W of a batch of patches with equally many sides, as the arrays that the kernels apply.

        The kernels work on a block of eight patches at once, one in each lane. `lanes.pack` turns
        the axes (patch, ...) into (block, ..., lane), with zeros in the last block's spare lanes.
        """
        model = self._model
        num_patches, num_sides = batch.facets.shape
        cell_nodes = self._u0.per_entity
        facet_nodes = self._ub.per_entity
        num_nodes = cell_nodes + num_sides * facet_nodes

        # Both are (block, row, column, lane). A gradient's row is one derivative's coefficient of
        # one stress basis function, and its columns are all the nodes. A jump's row is a node of
        # ub, and its columns are the nodes of u0 and then only those of the row's own facet.
        gradient = lanes.zeros(num_patches, self._tests.per_entity, num_nodes)
        jump = lanes.zeros(num_patches, num_sides * facet_nodes, cell_nodes + facet_nodes)

        # A few patches at a time, so that the temporary matrices stay in the processor's cache.
        # A chunk has two slices: `cells` of the batch's patches, and the `blocks` that hold them.
        most_simplices = model.patches.sizes[batch.patches].max()  # `sizes` counts simplices.
        for chunk in lanes.chunks(num_patches, entries_each=num_nodes**2 * most_simplices):
            patches = batch.patches[chunk.cells]
            facets = batch.facets[chunk.cells]  # (patch, side)
            has_no_area = model.weightless[facets]
            gradient[chunk.blocks] = lanes.pack(self._gradient(patches))
            jump[chunk.blocks] = lanes.pack(self._jump(patches, has_no_area))

        # The table is by component, axis and derivative. The kernels expect a z axis also in 2D.
        up_to_three_axes = ((0, 0), (0, 3 - model.dim), (0, 0))
        # The *mixing* is a last change of basis of the strain, which a material may add later.
        # Its axes are (block, group of rows of W, row, column, lane). Here it has no groups.
        no_mixing = lanes.zeros(1, 0, 0, 0)
        return Operator(
            gradient=gradient,
            jump=jump,
            table=np.pad(model.geometry.table, up_to_three_axes),
            thickness=model.geometry.thickness,  # A unit εzz in plane stress, and else empty.
            mixing=no_mixing,
            axes=tuple(range(model.dim)),
            cell_nodes=cell_nodes,
        )

    def _gradient(self, patches: Indices) -> Floats:
        """The weak derivatives in the stress basis, by patch, row and node.

        The row of basis function f and derivative d is f × number of derivatives + d.
        """
        basis = self._stress_basis

        # The integrals of the derivatives times the test functions. The axes are (patch, test
        # function × derivative, node), with the nodes of u0 before those of ub.
        moments = np.concatenate(
            [self._derivatives_u0(patches), self._derivatives_ub(patches)], axis=2
        )

        # `basis.coefficients` combines the test functions into the stress basis. That basis is
        # orthonormal, so the integrals against it are the coefficients in it.
        combinations = basis.coefficients[patches]  # (patch, test function, stress function)
        # (patch, test function, derivative × node)
        by_function = moments.reshape(len(patches), basis.size, -1)
        coefficients = transposed(combinations) @ by_function
        return coefficients.reshape(moments.shape)

    def _jump(self, patches: Indices, has_no_area: Mask) -> Floats:
        """The matrix J for which JᵀJ is the stabiliser, by patch, node of ub and column.

        Let [S0, Sb] be one facet's rows of the stabiliser, with the columns of u0 and then of the
        facet's own ub. Sb is a mass matrix, and the jump is Sb⁻¹ [S0, Sb] times the unknowns. So
        the facet's share of the stabiliser is [S0, Sb]ᵀ Sb⁻¹ [S0, Sb]. With Sb = L Lᵀ, its rows of
        J are L⁻¹ [S0, Sb].

        Args:
            patches: Some patches of one batch.
            has_no_area: Which of their facets have no area, by patch and side.
        """
        num_patches, num_sides = has_no_area.shape
        facet_nodes = self._ub.per_entity

        # Both are by patch, side, row and column. Facets are not coupled to each other, so Sb is
        # the part of the matrix among all sides that pairs each side with itself.
        S0 = self._stabiliser_u0(patches).reshape(num_patches, num_sides, facet_nodes, -1)
        all_pairs = self._stabiliser_ub(patches)  # (patch, side × node, side × node)
        by_side = all_pairs.reshape(-1, num_sides, facet_nodes, num_sides, facet_nodes)
        Sb = np.einsum("psisj->psij", by_side)

        # On a facet with no area, the faint spring takes the place of the stabiliser.
        largest = all_pairs.max(axis=(1, 2))[:, None, None, None]  # (patch, 1, 1, 1)
        takes_spring = has_no_area[:, :, None, None]  # (patch, side, 1, 1)
        S0 = np.where(takes_spring, 0, S0)
        Sb = np.where(takes_spring, _FAINT_SPRING * largest * np.eye(facet_nodes), Sb)

        L = cholesky(Sb.reshape(-1, facet_nodes, facet_nodes))  # (patch × side, node, node)
        if L is None:  # Sb is not positive definite.
            raise InputError(
                "The stabiliser's weight is not finite and positive everywhere. Check it."
            )
        # [S0, Sb] has the axes (patch × side, node, column).
        rows = np.concatenate([S0, Sb], axis=3).reshape(len(L), facet_nodes, -1)
        return solve_lower(L, rows).reshape(num_patches, num_sides * facet_nodes, -1)
