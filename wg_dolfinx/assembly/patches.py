"""Patches: sets of simplices that share one polynomial, and act as one cell."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from wg_dolfinx.assembly.arrays import Floats, Indices, ranges, transposed
from wg_dolfinx.assembly.flat import cell_vertices, simplex_measures
from wg_dolfinx.assembly.reference import barycentric, exponents, unit_mass
from wg_dolfinx.assembly.topology import num_owned_cells


class Patches:
    """A partition of the owned cells into patches, such as the simplices of each polytope.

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
        self._order = np.argsort(self.of_cell, kind="stable")
        self._starts = np.cumsum(self.sizes) - self.sizes

    def __len__(self) -> int:
        return len(self.sizes)

    def cells(self, patches: Indices) -> tuple[Indices, Indices]:
        """The cells of these patches in turn, and the position of each one's patch."""
        sizes = self.sizes[patches]
        cells = self._order[ranges(self._starts[patches], sizes)]
        return cells, np.repeat(np.arange(len(patches)), sizes)

    def sum(self, by_cell: Floats) -> Floats:
        """The sum of the rows of each patch's cells."""
        if self.are_cells or not len(self):
            return by_cell
        return np.add.reduceat(by_cell[self._order], self._starts, axis=0)

    @cached_property
    def cell_volumes(self) -> Floats:
        """The area or volume of each owned cell."""
        return simplex_measures(cell_vertices(self.mesh)[: len(self.of_cell)])

    def mean(self, by_cell: Floats) -> Floats:
        """The mean by volume of the rows of each patch's cells."""
        volumes = self.cell_volumes.reshape(-1, *[1] * (by_cell.ndim - 1))
        return self.sum(volumes * by_cell) / self.sum(volumes)

    @cached_property
    def round_coordinates(self) -> Floats:
        """The cells' vertices, in affine coordinates that centre each patch and make it round."""
        vertices = cell_vertices(self.mesh)[: len(self.of_cell)]
        vertices = vertices - self.mean(vertices.mean(axis=1))[self.of_cell, None]
        axes = np.linalg.cholesky(self.mean(transposed(vertices) @ vertices))
        return vertices @ transposed(np.linalg.inv(axes))[self.of_cell]


class PatchSpace(fem.FunctionSpace):
    """The functions of a discontinuous Lagrange space that are one polynomial on each patch.

    DOLFINx sees the whole Lagrange space. `embedding` holds, for each cell, the values at its
    nodes of an L2-orthonormal scalar basis of its patch.
    """

    def __init__(self, space: fem.FunctionSpace, patches: Patches) -> None:
        super().__init__(space.mesh, space.ufl_element(), space._cpp_object)
        self.patches = patches

    @cached_property
    def embedding(self) -> Floats:
        """Values by cell, node and basis function."""
        element, patches = self.element.basix_element, self.patches
        nodes = barycentric(element.points) @ patches.round_coordinates
        powers = exponents(nodes.shape[2], 0, element.degree)
        basis = np.prod(nodes[:, :, None, :] ** powers, axis=3)
        gram = transposed(basis) @ unit_mass(element) @ basis
        factor = np.linalg.cholesky(patches.sum(patches.cell_volumes[:, None, None] * gram))
        return basis @ transposed(np.linalg.inv(factor))[patches.of_cell]


def solve_mass(space: fem.FunctionSpace, moments: Floats) -> Floats:
    """The dofs of the L2 projection with given moments.

    Args:
        space: A discontinuous Lagrange space on simplices, or a `PatchSpace`.
        moments: The integral against each of DOLFINx's basis functions.
    """
    element = space.element.basix_element
    nodes = space.dofmap.list
    by_cell = moments.reshape(-1, space.dofmap.bs)[nodes]
    if isinstance(space, PatchSpace):
        modes = space.patches.sum(transposed(space.embedding) @ by_cell)
        by_cell = space.embedding @ modes[space.patches.of_cell]
    else:
        volumes = simplex_measures(cell_vertices(space.mesh))
        by_cell = np.linalg.inv(unit_mass(element)) @ by_cell / volumes[:, None, None]
    if space.ufl_element().is_symmetric:
        # An entry off the diagonal stands twice in an inner product.
        rows, columns = np.tril_indices(space.value_shape[0])
        by_cell /= np.where(rows == columns, 1, 2)
    dofs = np.empty((nodes.size, space.dofmap.bs))
    dofs[nodes] = by_cell
    return dofs.ravel()
