"""The scalar polynomials of degree k on each patch, in which stress and strain are expanded.

A *patch* is a cell of the method: one simplex, or the simplices of one polytope. The solver keeps
each component of a stress as its coefficients in an orthonormal basis φ of the patch. DOLFINx keeps
a polynomial as its values at the Lagrange *nodes* of each simplex. `to_nodes` and `from_nodes`
convert a field between the two.
"""

from __future__ import annotations

from functools import cached_property

import basix
import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed
from wg_dolfinx.assembly.native import compiled
from wg_dolfinx.assembly.patches import PatchSpace
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.materials.parameters import material_degree


class StressBasis:
    """A basis on each patch that is orthonormal, and whose first function is the constant.

    All integrals include the geometry's weight, which is 2π r in a body of revolution and else 1.
    They use the quadrature points at which the materials are sampled. Arrays cover only the patches
    that this rank owns. On a mesh of simplices, patch i is simplex i.

    Attributes:
        space: The scalar DOLFINx space.
        size: The number of φ on a patch. A simplex has as many nodes.
        points: The quadrature points in the reference simplex, by point and axis.
        at_points: The values of the Lagrange basis, by quadrature point and node.
    """

    def __init__(self, model: Model) -> None:
        self._mapping = model.mapping.cells
        self._patches = model.patches  # Its `sum` turns an array by simplex into one by patch.
        self.space = model.space.cell_space(model.degree)

        element = self.space.element.basix_element
        self.size: int = element.dim
        points, self._reference_weights = basix.make_quadrature(
            element.cell_type, material_degree(model.degree)
        )
        self.points: Floats = np.asarray(points)
        # The table is by derivative, point, node and component. Take the values of the one scalar.
        self.at_points: Floats = element.tabulate(0, self.points)[0, :, :, 0]

    @cached_property
    def weights(self) -> Floats:
        """The quadrature weights, by owned simplex and point."""
        owned = slice(len(self._patches.of_cell))  # `of_cell` has each owned simplex's patch.
        fractions = self._reference_weights / self._reference_weights.sum()  # (point,)

        # A scale is the simplex's size times the geometry's weight at the point.
        scales = self._mapping.scales(self.points, owned)  # (simplex, point)
        return scales * fractions

    @cached_property
    def volumes(self) -> Floats:
        """The volume of each patch."""
        return self._patches.sum(self.weights.sum(axis=1))

    @cached_property
    def coefficients(self) -> Floats:
        """The φ as combinations of the test functions, by patch, test function and φ.

        The *test functions* are the basis of `space`, against which forms are assembled. On a mesh
        of simplices they are the Lagrange basis. On polytopes, `space` is a `PatchSpace`: they
        span a whole patch, and its `embedding` has their values at the nodes.
        """
        # The φ come from orthonormalising a basis ψ whose first member is the constant. The ψ are
        # needed in two forms: as combinations of the test functions, and as values at the nodes.
        in_test_functions = np.eye(self.size)  # (test function, ψ)
        if isinstance(self.space, PatchSpace):
            # The test functions will do as the ψ, since the first of them is the constant already.
            at_nodes = self.space.embedding  # (simplex, node, ψ)
        else:
            # Replace the first Lagrange function by the sum of them all, which is the constant.
            in_test_functions[:, 0] = 1
            at_nodes = in_test_functions  # (node, ψ), the same on every simplex

        # If the ψ have the mass matrix L Lᵀ, then φ = ψ L⁻ᵀ is orthonormal. L is triangular, so the
        # first φ is still constant.
        by_simplex = transposed(at_nodes) @ self._lagrange_mass(self.weights) @ at_nodes
        mass = self._patches.sum(by_simplex)  # (patch, ψ, ψ)
        return in_test_functions @ transposed(np.linalg.inv(np.linalg.cholesky(mass)))

    @cached_property
    def nodal(self) -> Floats:
        """The values of the φ, by owned simplex, node and φ."""
        if isinstance(self.space, PatchSpace):
            return self.space.embedding @ self.coefficients[self._patches.of_cell]
        return self.coefficients  # Coefficients in the Lagrange basis are values at the nodes.

    def mass(self, patches: Indices, density: Floats) -> Floats:
        """The integrals of density φ_s φ_t, with the axes (patch, ..., s, t).

        Args:
            patches: Some patches.
            density: Values on their simplices, patch by patch, with the axes (simplex, ..., point).
        """
        # The simplices are listed patch by patch, so those of one patch are next to each other.
        # `patch_of_simplex` counts within `patches`: [0, 0, 1, 1, 1] for two and three simplices.
        simplices, patch_of_simplex = self._patches.cells(patches)

        # The axes `...` of the density, such as a tensor's, are carried along by broadcasting.
        middle_axes = tuple(range(1, density.ndim - 1))
        nodal = np.expand_dims(self.nodal[simplices], middle_axes)  # (simplex, ..., node, φ)
        weights = np.expand_dims(self.weights[simplices], middle_axes)  # (simplex, ..., point)
        by_simplex = transposed(nodal) @ self._lagrange_mass(weights * density) @ nodal

        # Add up each patch's run of simplices. In the example, the runs start at [0, 2].
        first_of_each_patch = np.flatnonzero(np.diff(patch_of_simplex, prepend=-1))
        return np.add.reduceat(by_simplex, first_of_each_patch)

    def to_nodes(self, by_patch: Floats) -> Floats:
        """A field's values, by owned simplex, node and component.

        Args:
            by_patch: Its coefficients, by patch, component and φ.
        """
        num_components = by_patch.shape[1]
        values = np.empty((len(self.nodal), self.size, num_components))
        _expand(self.nodal, np.ascontiguousarray(by_patch), self._patches.of_cell, values)
        return values

    def from_nodes(self, values: Floats) -> Floats:
        """The coefficients by patch, component and φ: the inverse of `to_nodes`.

        Args:
            values: By owned simplex, node and component. What is not one polynomial on a patch is
                projected.
        """
        # The φ are orthonormal, so the integrals against them are the coefficients.
        moments = transposed(self.nodal) @ self._lagrange_mass(self.weights) @ values
        by_patch = self._patches.sum(moments)  # (patch, φ, component)
        return transposed(by_patch)

    def _lagrange_mass(self, weights: Floats) -> Floats:
        """The Lagrange mass matrices (..., node, node) for quadrature weights (..., point)."""
        products = self.at_points[:, :, None] * self.at_points[:, None]  # (point, node, node)
        return np.tensordot(weights, products, 1)


@compiled  # Numba turns it into machine code.
def _expand(nodal: Floats, by_patch: Floats, patch_of_simplex: Indices, values: Floats) -> None:
    """The loops of `to_nodes`. NumPy takes several times as long over so many small products."""
    num_simplices, num_nodes, num_components = values.shape
    for simplex in range(num_simplices):
        patch = patch_of_simplex[simplex]
        for node in range(num_nodes):
            for component in range(num_components):
                total = 0.0
                for function in range(nodal.shape[2]):
                    total += nodal[simplex, node, function] * by_patch[patch, component, function]
                values[simplex, node, component] = total
