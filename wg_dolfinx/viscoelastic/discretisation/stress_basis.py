"""The scalar polynomials of degree k on each patch, in which stress and strain are expanded.

A *patch* is a cell of the method: one simplex, or the simplices of one polytope. DOLFINx knows only
simplices, and holds a polynomial on each by its values at the Lagrange *nodes*. This file converts
between those values and the coefficients of a patch's own *functions* φ.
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

    All integrals include the geometry's weight, and use the points where materials are sampled.

    Attributes:
        space: The scalar DOLFINx space.
        size: The number of functions on a patch, which is also that of the nodes of a simplex.
        at_points: The Lagrange basis of a simplex, by quadrature point and node.
    """

    def __init__(self, model: Model) -> None:
        self._mapping = model.mapping.cells
        self._patches = model.patches
        self.space = model.space.cell_space(model.degree)

        element = self.space.element.basix_element
        self.size: int = element.dim
        self._points, self._reference_weights = basix.make_quadrature(
            element.cell_type, material_degree(model.degree)
        )
        self.at_points: Floats = element.tabulate(0, self._points)[0, :, :, 0]

    @cached_property
    def weights(self) -> Floats:
        """The quadrature weights, by owned simplex and point."""
        owned = slice(len(self._patches.of_cell))
        fractions = self._reference_weights / self._reference_weights.sum()
        return self._mapping.scales(np.asarray(self._points), owned) * fractions

    @cached_property
    def volumes(self) -> Floats:
        """The volume of each patch."""
        return self._patches.sum(self.weights.sum(axis=1))

    @cached_property
    def coefficients(self) -> Floats:
        """The functions φ, as combinations of the test functions of forms: by patch, test and φ.

        On a simplex, forms are tested with the Lagrange basis. On a polytope, they are tested with
        the basis of its `PatchSpace`.
        """
        # A first basis that starts with the constant: in the test functions, and at the nodes.
        first_basis = np.eye(self.size)
        if isinstance(self.space, PatchSpace):
            at_nodes = self.space.embedding
        else:
            first_basis[:, 0] = 1  # The Lagrange functions add up to 1.
            at_nodes = first_basis

        # If its mass matrix is L Lᵀ, then L⁻ᵀ makes it orthonormal, and keeps the constant first.
        mass = self._patches.sum(
            transposed(at_nodes) @ self._lagrange_mass(self.weights) @ at_nodes
        )
        return first_basis @ transposed(np.linalg.inv(np.linalg.cholesky(mass)))

    @cached_property
    def nodal(self) -> Floats:
        """The values of the functions φ, by owned simplex, node and function."""
        if isinstance(self.space, PatchSpace):
            return self.space.embedding @ self.coefficients[self._patches.of_cell]
        return self.coefficients

    def mass(self, patches: Indices, density: Floats) -> Floats:
        """The integrals of density φ_s φ_t, with the axes (patch, ..., s, t).

        Args:
            patches: Some patches.
            density: Values on their simplices, with the axes (simplex, ..., point).
        """
        simplices, positions = self._patches.cells(patches)
        middle_axes = tuple(range(1, density.ndim - 1))
        nodal = np.expand_dims(self.nodal[simplices], middle_axes)
        weights = np.expand_dims(self.weights[simplices], middle_axes)
        by_simplex = transposed(nodal) @ self._lagrange_mass(weights * density) @ nodal

        first_of_each_patch = np.flatnonzero(np.diff(positions, prepend=-1))
        return np.add.reduceat(by_simplex, first_of_each_patch)

    def to_nodes(self, by_patch: Floats) -> Floats:
        """A field's values, by owned simplex, node and component.

        Args:
            by_patch: Its coefficients, by patch, component and function.
        """
        num_components = by_patch.shape[1]
        values = np.empty((len(self.nodal), self.size, num_components))
        _expand(self.nodal, np.ascontiguousarray(by_patch), self._patches.of_cell, values)
        return values

    def from_nodes(self, values: Floats) -> Floats:
        """The inverse of `to_nodes`. Values that are no polynomial on a patch are projected."""
        moments = transposed(self.nodal) @ self._lagrange_mass(self.weights) @ values
        return transposed(self._patches.sum(moments))

    def _lagrange_mass(self, weights: Floats) -> Floats:
        """The Lagrange mass matrices (..., node, node) for quadrature weights (..., point)."""
        products = self.at_points[:, :, None] * self.at_points[:, None]  # (point, node, node)
        return np.tensordot(weights, products, 1)


@compiled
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
