"""The density ρ and the gravity g of a body, checked and ready to evaluate in its cells.

A *patch* is a cell of the method: one simplex, or the simplices of one polytope. Patches of one
material and size form a *batch*. The *stress basis* is an orthonormal basis of the polynomials of
degree k on each patch, and u0 is the displacement within a patch.

The density is projected on the stress basis. That gives any density a gradient, even a table or one
that jumps within a cell. The projection still jumps between cells, and ∇ρ here leaves that out.

Fields are stored by their values at the *nodes* of the Lagrange element of degree k on each
simplex. The displacement u0 has a Lagrange element of its own, whose nodes are the *nodes of u0*.
"""

from __future__ import annotations

import basix
import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices, transposed
from wg_dolfinx.assembly.patches import PatchSpace
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.expressions.evaluation import evaluate
from wg_dolfinx.viscoelastic.conditions.value import Value
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.model import Part
from wg_dolfinx.viscoelastic.discretisation.sides import CellField
from wg_dolfinx.viscoelastic.materials.parameters import Parameter

# A change of the density below this fraction of it is round-off.
SAME_DENSITY = 1e-11


class GravityFields:
    """Gravity and the projected density. Creation is collective.

    The methods `gravity`, `density`, `density_gradient` and `specific_weight` take simplices and
    points of the reference cell. They give values by simplex and point, and a vector also by axis.

    Args:
        cells: This rank's cells.
        gravity: The user's value.

    Attributes:
        graded_batches: The numbers of this rank's batches in which the density varies within some
            simplex. They may differ from rank to rank.

    Raises:
        InputError: If a density is missing or negative, or gravity is not finite.
    """

    def __init__(self, cells: Cells, gravity: Value) -> None:
        model = cells.model
        self._cells = cells
        self._model = model
        # This relates the stress basis to the Lagrange basis, by these arrays:
        #     weights    the quadrature weights, by simplex and point
        #     at_points  the Lagrange basis at the quadrature points, by point and node
        #     nodal      the stress basis at the nodes, by simplex, node and stress function
        # Its `size` is the number of stress functions, and also that of a simplex's nodes.
        self._basis = cells.stress_basis
        self._lagrange_element = self._basis.space.element.basix_element
        allowed_shapes = [(model.dim,)]
        self._gravity = as_expression(model.mesh, gravity, allowed_shapes, "Gravity")

        num_owned_simplices = len(model.material_of_cell)
        self._nodal_density = np.zeros((num_owned_simplices, self._basis.size))  # (simplex, node)
        for part in model.parts:
            # A part is one material. `sample(field)` evaluates a field at the quadrature points of
            # its simplices, `sample.cells`. `sample.check` tests such values, and raises on all
            # ranks if the test fails on any.
            density = _checked_density(part)
            part.sample.check(self._gravity, _check_gravity)
            self._project_density(part.sample.cells, part.sample(density))

        self.graded_batches = self._find_graded_batches()

    def _project_density(self, simplices: Indices, values: Floats) -> None:
        """Store the density of some simplices, from its values by simplex and quadrature point."""
        # A constant comes with the shape (1, 1), and is its own projection.
        is_constant = values.shape[1] == 1
        if is_constant:
            self._nodal_density[simplices] = values
            return

        # The moments are the integrals of the density times each function of a basis.
        basis = self._basis
        lagrange_moments = (basis.weights[simplices] * values) @ basis.at_points  # (simplex, node)

        # `patches.sum` and `to_nodes` work on all of this rank's simplices. Those of the other
        # materials get zeros here, and are left out again at the end.
        moments = np.zeros_like(self._nodal_density)  # (simplex, stress function)
        # The indices are c for the simplex, n for the node, and s for the stress function.
        moments[simplices] = np.einsum("cn,cns->cs", lagrange_moments, basis.nodal[simplices])

        # The basis is orthonormal, so a patch's moments are the coefficients of the projection.
        coefficients = self._model.patches.sum(moments)  # (patch, stress function)
        as_field = coefficients[:, None]  # (patch, one component, stress function)
        at_nodes = basis.to_nodes(as_field)  # (simplex, node, one component)
        self._nodal_density[simplices] = at_nodes[simplices, :, 0]

    def _find_graded_batches(self) -> list[int]:
        """The batches of this rank in which the density differs between some simplex's nodes."""
        spread = np.ptp(self._nodal_density, axis=1)
        varies = spread > SAME_DENSITY * np.abs(self._nodal_density).max(axis=1)

        graded = []
        for number, batch in enumerate(self._cells.batches):
            simplices, _ = self._model.patches.cells(batch.patches)
            if varies[simplices].any():
                graded.append(number)
        return graded

    def gravity(self, simplices: Indices, points: Floats) -> Floats:
        """The vector g."""
        return evaluate(self._gravity, self._model.mesh, simplices, points)

    def density(self, simplices: Indices, points: Floats) -> Floats:
        """The scalar ρ."""
        lagrange = basis_values(self._lagrange_element, points)  # (point, node)
        return self._nodal_density[simplices] @ lagrange.T

    def density_gradient(self, simplices: Indices, points: Floats) -> Floats:
        """The vector ∇ρ."""
        # Basix's table is (derivative, point, node, one component). Derivative 0 is the value.
        table = self._lagrange_element.tabulate(1, points)
        derivatives = table[1:, :, :, 0]  # (direction, point, node)

        # Summing over the nodes gives ρ's derivatives along the axes of the reference cell.
        nodal = self._nodal_density[simplices]  # (simplex, node)
        slopes = np.tensordot(nodal, derivatives, axes=(1, 2))  # (simplex, direction, point)

        # `gradients` applies the chain rule. It takes (simplex, point, direction).
        return self._model.mapping.cells.gradients(transposed(slopes), points, simplices)

    def specific_weight(self, simplices: Indices, points: Floats) -> Floats:
        """The vector ρ g."""
        density = self.density(simplices, points)[..., None]  # (simplex, point, 1)
        return density * self.gravity(simplices, points)

    def dot_matrices(self, batch: int, field: CellField) -> Floats:
        """For each patch, the matrix from u0 to the coefficients of field·u0 in the stress basis.

        That basis is orthonormal. So the entry for stress function φ, and for the unknown of u0
        with the scalar function ψ and the axis a, is ∫ φ field[a] ψ over the patch.

        Args:
            batch: The number of a batch.
            field: One of the methods `gravity`, `density_gradient` and `specific_weight`.

        Returns:
            The matrices *in lanes*: by block, stress function, unknown of u0 and lane, with one
            patch in each lane of a block. A block is eight patches, which the processor's vector
            instructions then treat together. The spare lanes of the last block hold zeros.
        """
        model = self._model
        patches = self._cells.batches[batch].patches

        points = self._basis.points
        u0_element = model.space.cell.element.basix_element
        u0_basis = basis_values(u0_element, points)  # (point, node of u0)
        # (point, node, 1) times (point, 1, node of u0)
        products = self._basis.at_points[:, :, None] * u0_basis[:, None, :]

        num_unknowns = u0_basis.shape[1] * model.dim
        matrices = lanes.zeros(len(patches), self._basis.size, num_unknowns)

        # A few patches at a time, so that the work arrays fit the processor's cache. The largest
        # are two copies of a simplex's integrals, or else the field at its points.
        work_per_simplex = max(2 * self._basis.size * num_unknowns, points.size)
        most_simplices_in_patch = int(model.patches.sizes[patches].max())
        work_per_patch = most_simplices_in_patch * work_per_simplex
        # `rows` is a slice of the patches, and `blocks` is the slice of the blocks that hold them.
        for rows, blocks in lanes.chunks(len(patches), work_per_patch):
            by_patch = self._integrate(patches[rows], field, points, products)
            matrices[blocks] = lanes.pack(by_patch)
        return matrices

    def _integrate(
        self, patches: Indices, field: CellField, points: Floats, products: Floats
    ) -> Floats:
        """`dot_matrices` of some patches, by patch, stress function and unknown of u0.

        Args:
            patches: The patches.
            field: The vector field.
            points: The quadrature points.
            products: The products of the two Lagrange bases, by point, node and node of u0.
        """
        basis = self._basis
        # The simplices come patch by patch. `patch_of_simplex` has positions in `patches`, such as
        # [0, 0, 1, 1, 1] for patches of two and three simplices.
        simplices, patch_of_simplex = self._model.patches.cells(patches)
        weights = basis.weights[simplices, :, None]  # (simplex, point, 1)
        weighted_field = weights * field(simplices, points)  # (simplex, point, axis)

        # Summing over the points gives (simplex, axis, node, node of u0).
        integrals = np.tensordot(weighted_field, products, axes=(1, 0))

        # Change from Lagrange nodes to stress functions, alike for each axis of space.
        stress_at_nodes = basis.nodal[simplices, None]  # (simplex, 1, node, stress function)
        integrals = transposed(stress_at_nodes) @ integrals
        # This gives (simplex, axis, stress function, function of u0).
        integrals = self._to_u0_functions(integrals, simplices)

        # Add up each patch's run of simplices. In the example, the runs start at [0, 2].
        first_simplices = np.flatnonzero(np.diff(patch_of_simplex, prepend=-1))
        by_patch = np.add.reduceat(integrals, first_simplices)

        # The unknowns of u0 are the pairs (function, axis), in which the axis runs fastest.
        axis_last = np.moveaxis(by_patch, 1, -1)  # (patch, stress function, function of u0, axis)
        return axis_last.reshape(len(patches), basis.size, -1)

    def _to_u0_functions(self, integrals: Floats, simplices: Indices) -> Floats:
        """Change the last axis of (simplex, axis, row, node of u0) to the basis functions of u0."""
        u0_space = self._model.space.cell
        if not isinstance(u0_space, PatchSpace):
            return integrals  # On a mesh of simplices, those are the Lagrange basis.
        # On a polytope, u0 is one polynomial. `embedding` has its basis at the nodes of u0.
        u0_at_nodes = u0_space.embedding[simplices, None]  # (simplex, 1, node, function of u0)
        return integrals @ u0_at_nodes


def basis_values(element: basix.finite_element.FiniteElement, points: Floats) -> Floats:
    """A scalar element's basis at points of the reference cell, by point and node."""
    table = element.tabulate(0, points)  # (one derivative: the value, point, node, one component)
    return np.asarray(table[0, :, :, 0])


def _checked_density(part: Part) -> Parameter:
    """The density of one material, as a number or UFL. Collective."""
    if part.material.density is None:
        raise InputError(f"{part.name} has no density. Give every material one.")
    with named(part.name):
        # The bound `low` is strict, but a density may be 0. So the sign has a check of its own.
        density = part.sample.parameter(part.material.density, "density", low=-np.inf)
        part.sample.check(density, _check_not_negative)
    return density


def _check_not_negative(densities: Floats) -> None:
    if (densities < 0).any():
        raise InputError(f"density must not be negative, but is {densities.min():.6g}.")


def _check_gravity(values: Floats) -> None:
    if not np.isfinite(values).all():
        raise InputError("Gravity is not finite everywhere. Check its expression.")
