"""Patches: sets of simplices that share one polynomial, and act as one cell of the method.

DOLFINx has no polytopes. So a polytope is cut into simplices, which DOLFINx takes for its *cells*,
and those simplices form a *patch*. On a mesh of plain simplices, each cell is a patch of its own.
All the cells of a patch are owned by one rank.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from wg_dolfinx.assembly.arrays import Floats, Indices, ranges, transposed
from wg_dolfinx.assembly.mapping import AffineMapping
from wg_dolfinx.assembly.reference import barycentric, exponents, unit_mass
from wg_dolfinx.assembly.topology import num_owned_cells


class PatchCells(NamedTuple):
    """The cells of a list of patches.

    Attributes:
        cells: The cells of the first patch, then those of the second, and so on.
        positions: For each of those cells, the position of its patch in the list.
    """

    cells: Indices
    positions: Indices


class Patches:
    """A partition of the owned cells into patches.

    Args:
        mesh: The mesh.
        of_cell: The patch of each owned cell. By default each cell is a patch of its own.

    Attributes:
        are_cells: Whether that default holds.
        sizes: How many cells each patch has.
    """

    def __init__(self, mesh: Mesh, of_cell: Indices | None = None) -> None:
        self.mesh = mesh
        self.are_cells = of_cell is None
        self.of_cell = np.arange(num_owned_cells(mesh)) if of_cell is None else of_cell
        self.sizes = np.bincount(self.of_cell)

        self._owned_cells = slice(len(self.of_cell))
        # The cells sorted by their patch, and where each patch starts among them.
        self._sorted_cells = np.argsort(self.of_cell, kind="stable")
        self._starts = np.cumsum(self.sizes) - self.sizes

    def __len__(self) -> int:
        return len(self.sizes)

    def cells(self, patches: Indices) -> PatchCells:
        """The cells of these patches."""
        sizes = self.sizes[patches]
        return PatchCells(
            cells=self._sorted_cells[ranges(self._starts[patches], sizes)],
            positions=np.repeat(np.arange(len(patches)), sizes),
        )

    def sum(self, by_cell: Floats) -> Floats:
        """The sum over each patch of an array that has a row for each owned cell."""
        if self.are_cells or not len(self):
            return by_cell
        return np.add.reduceat(by_cell[self._sorted_cells], self._starts, axis=0)

    def mean(self, by_cell: Floats) -> Floats:
        """The mean over each patch, weighted by volume, of an array with a row for each cell."""
        other_axes = tuple(range(1, by_cell.ndim))
        volumes = np.expand_dims(self.cell_volumes, other_axes)
        return self.sum(volumes * by_cell) / self.sum(volumes)

    @cached_property
    def cell_volumes(self) -> Floats:
        """The area or volume of each owned cell."""
        return AffineMapping(self.mesh).sizes(self._owned_cells)

    @cached_property
    def round_coordinates(self) -> Floats:
        """The cells' vertices, in affine coordinates that centre each patch and make it round.

        Monomials in these coordinates are well conditioned, however small or thin the patch is.
        The axes are (cell, vertex, coordinate).
        """
        vertices = AffineMapping(self.mesh).corners(self._owned_cells)
        patch_centres = self.mean(vertices.mean(axis=1))
        offsets = vertices - patch_centres[self.of_cell, None]

        # With second moments L Lᵀ, the map L⁻¹ makes them the same in all directions.
        second_moments = self.mean(transposed(offsets) @ offsets)
        to_round = np.linalg.inv(np.linalg.cholesky(second_moments))
        return offsets @ transposed(to_round)[self.of_cell]


class PatchSpace(fem.FunctionSpace):
    """The functions of a discontinuous Lagrange space that are one polynomial on each patch.

    DOLFINx sees the whole Lagrange space, with a polynomial on each cell. It is `embedding` that
    tells which of those functions belong to this space.
    """

    def __init__(self, space: fem.FunctionSpace, patches: Patches) -> None:
        super().__init__(space.mesh, space.ufl_element(), space._cpp_object)
        self.patches = patches

    @cached_property
    def embedding(self) -> Floats:
        """The values at the Lagrange nodes of an L2-orthonormal scalar basis of each patch.

        The axes are (cell, node, basis function).
        """
        element = self.element.basix_element
        patches = self.patches

        nodes = barycentric(element.points) @ patches.round_coordinates  # (cell, node, axis)
        powers = exponents(nodes.shape[2], 0, element.degree)  # (monomial, axis)
        monomials = np.prod(nodes[:, :, None, :] ** powers, axis=3)  # (cell, node, monomial)

        # With a Gram matrix L Lᵀ on a patch, the monomials times L⁻ᵀ are orthonormal.
        mean_products = transposed(monomials) @ unit_mass(element) @ monomials
        gram = patches.sum(patches.cell_volumes[:, None, None] * mean_products)
        to_orthonormal = transposed(np.linalg.inv(np.linalg.cholesky(gram)))
        return monomials @ to_orthonormal[patches.of_cell]


def solve_mass(space: fem.FunctionSpace, moments: Floats) -> Floats:
    """The dofs of the L2 projection with given moments.

    Args:
        space: A discontinuous Lagrange space on simplices, or a `PatchSpace`.
        moments: The integral against each of DOLFINx's basis functions.
    """
    nodes = space.dofmap.list
    num_components = space.dofmap.bs
    cell_moments = moments.reshape(-1, num_components)[nodes]  # (cell, node, component)

    if isinstance(space, PatchSpace):
        # The basis is orthonormal, so the moments against it are its coefficients.
        coefficients = space.patches.sum(transposed(space.embedding) @ cell_moments)
        values = space.embedding @ coefficients[space.patches.of_cell]
    else:
        inverse_mass = np.linalg.inv(unit_mass(space.element.basix_element))
        volumes = AffineMapping(space.mesh).sizes()
        values = inverse_mass @ cell_moments / volumes[:, None, None]

    if space.ufl_element().is_symmetric:
        # An entry off the diagonal stands twice in an inner product.
        rows, columns = np.tril_indices(space.value_shape[0])
        values /= np.where(rows == columns, 1, 2)

    dofs = np.empty((nodes.size, num_components))
    dofs[nodes] = values
    return dofs.ravel()
