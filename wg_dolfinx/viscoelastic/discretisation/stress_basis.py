"""The scalar polynomials of degree k on each patch, in which stress and strain are expanded."""

from __future__ import annotations

from functools import cached_property

import basix
import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.native import compiled
from wg_dolfinx.assembly.patches import PatchSpace
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.materials.parameters import material_degree


class StressBasis:
    """A basis that is orthonormal in the geometry's measure, and starts with the constant.

    Attributes:
        space: The scalar DOLFINx space.
        size: The number of functions on a patch.
        at_points: Its Lagrange basis at the quadrature points where materials are sampled.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._patches = model, model.patches
        self.space = model.space.cell_space(model.degree)
        element = self.space.element.basix_element
        self.size: int = element.dim
        self._rule = basix.make_quadrature(element.cell_type, material_degree(model.degree))
        self.at_points: Floats = element.tabulate(0, self._rule[0])[0, :, :, 0]

    @cached_property
    def weights(self) -> Floats:
        """The quadrature weights, by owned simplex and point."""
        (points, weights), volumes = self._rule, self._patches.cell_volumes
        x = barycentric(points) @ cell_vertices(self._model.mesh)[: len(volumes)]
        factor = self._model.geometry.weight.at(np.moveaxis(x, -1, 0))
        return volumes[:, None] * (weights / weights.sum()) * factor

    @cached_property
    def volumes(self) -> Floats:
        """The measure of each patch."""
        return self._patches.sum(self.weights.sum(axis=1))

    @cached_property
    def coefficients(self) -> Floats:
        """For each patch, the functions as columns, in the basis that its forms are tested with."""
        start = np.eye(self.size)
        if not isinstance(self.space, PatchSpace):
            start[:, 0] = 1
        nodal = getattr(self.space, "embedding", start)
        mass = self._patches.sum(transposed(nodal) @ self._lagrange_mass(self.weights) @ nodal)
        return start @ transposed(np.linalg.inv(np.linalg.cholesky(mass)))

    @cached_property
    def nodal(self) -> Floats:
        """The values, by owned simplex, node and function."""
        if isinstance(self.space, PatchSpace):
            return self.space.embedding @ self.coefficients[self._patches.of_cell]
        return self.coefficients

    def _lagrange_mass(self, weights: Floats) -> Floats:
        return np.tensordot(weights, self.at_points[:, :, None] * self.at_points[:, None], 1)

    def mass(self, patches: Indices, density: Floats) -> Floats:
        """(density φ_s, φ_t) on some patches. `density` is by their simplices, ..., and points."""
        cells, positions = self._patches.cells(patches)
        between = (slice(None), *[None] * (density.ndim - 2))
        nodal = self.nodal[cells][between]
        pieces = transposed(nodal) @ self._lagrange_mass(self.weights[cells][between] * density)
        return np.add.reduceat(pieces @ nodal, np.flatnonzero(np.diff(positions, prepend=-1)))

    def to_nodes(self, by_patch: Floats) -> Floats:
        """From coefficients by patch, component and function, values by simplex and node."""
        values = np.empty((len(self.nodal), self.size, by_patch.shape[1]))
        _expand(self.nodal, np.ascontiguousarray(by_patch), self._patches.of_cell, values)
        return values

    def from_nodes(self, values: Floats) -> Floats:
        """The L2 projection of values by simplex, node and component: the inverse of `to_nodes`."""
        moments = transposed(self.nodal) @ self._lagrange_mass(self.weights) @ values
        return transposed(self._patches.sum(moments))


@compiled
def _expand(nodal: Floats, by_patch: Floats, patches: Indices, values: Floats) -> None:
    """NumPy takes several times as long over so many small products."""
    for cell in range(len(values)):
        for node in range(values.shape[1]):
            for component in range(values.shape[2]):
                total = 0.0
                for s in range(nodal.shape[2]):
                    total += nodal[cell, node, s] * by_patch[patches[cell], component, s]
                values[cell, node, component] = total
