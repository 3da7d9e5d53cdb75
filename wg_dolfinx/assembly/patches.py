"""Patches: sets of simplices that share one polynomial, and act as one cell of the method.

DOLFINx has no polytopes. So a polytope is cut into simplices, which DOLFINx takes for its *cells*,
and those simplices form a *patch*. On a mesh of plain simplices, each cell is a patch of its own.
All the cells of a patch are owned by one rank. The ghost cells are in none of this rank's patches.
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
from wg_dolfinx.assembly.topology import num_owned_cells, with_ghosts


class PatchCells(NamedTuple):
    """The cells of a list of patches.

    If patch 7 has the cells 3 and 5, and patch 2 has the cell 0, then the list [7, 2] gives the
    cells [3, 5, 0] and the positions [0, 0, 1].

    Attributes:
        cells: The cells of the first patch, then those of the second, and so on.
        positions: For each of those cells, the position of its patch in the list.
    """

    cells: Indices
    positions: Indices


class GhostPatches(NamedTuple):
    """The patches of other ranks that this rank's ghost cells are part of.

    Attributes:
        numbers: The global number of each. The patches are numbered rank after rank.
        owners: The rank of each.
        of_cell: For each ghost cell, the position of its patch in these lists.
    """

    numbers: Indices
    owners: Indices
    of_cell: Indices


class Patches:
    """A partition of the owned cells into patches.

    Args:
        mesh: The mesh.
        of_cell: The patch of each owned cell. By default each cell is a patch of its own.

    Attributes:
        are_cells: Whether each cell is a patch of its own, because `of_cell` was not given.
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
        # Each patch's cells are one run of `_sorted_cells`, and `ranges` joins the runs' indices.
        in_sorted_cells = ranges(starts=self._starts[patches], counts=sizes)
        return PatchCells(
            cells=self._sorted_cells[in_sorted_cells],
            positions=np.repeat(np.arange(len(patches)), sizes),
        )

    def sum(self, by_cell: Floats) -> Floats:
        """The sum over each patch of an array by owned cell: (cell, ...) to (patch, ...)."""
        if self.are_cells or not len(self):
            return by_cell
        return np.add.reduceat(by_cell[self._sorted_cells], self._starts, axis=0)

    def mean(self, by_cell: Floats) -> Floats:
        """The mean over each patch, weighted by volume, of an array with a row for each cell."""
        other_axes = tuple(range(1, by_cell.ndim))
        volumes = np.expand_dims(self.cell_volumes, other_axes)  # (cell, 1, ..., 1)
        return self.sum(volumes * by_cell) / self.sum(volumes)

    @cached_property
    def ghosts(self) -> GhostPatches:
        """The patches of the ghost cells. Collective at first use."""
        cell_map = self.mesh.topology.index_map(self.mesh.topology.dim)
        first_number = self.mesh.comm.exscan(len(self)) or 0  # Rank 0 gets None.
        owned_numbers = (self.of_cell + first_number).astype(float)  # Only floats can be sent.
        by_ghost = with_ghosts(cell_map, owned_numbers)[cell_map.size_local :].astype(np.int64)
        numbers, first_cell, of_cell = np.unique(by_ghost, return_index=True, return_inverse=True)
        return GhostPatches(numbers, cell_map.owners[first_cell], of_cell)

    @cached_property
    def cell_volumes(self) -> Floats:
        """The area or volume of each owned cell."""
        return AffineMapping(self.mesh).sizes(self._owned_cells)

    @cached_property
    def round_coordinates(self) -> Floats:
        """The cells' vertices, in affine coordinates that centre each patch and make it round.

        Monomials in these coordinates are well conditioned, however small or thin the patch is.
        The axes are (cell, vertex, axis).
        """
        vertices = AffineMapping(self.mesh).corners(self._owned_cells)  # (cell, vertex, axis)
        patch_centres = self.mean(vertices.mean(axis=1))  # (patch, axis)
        offsets = vertices - patch_centres[self.of_cell, None]  # The centres are (cell, 1, axis).

        # A cell's second moments are Σ x xᵀ over its vertices' offsets x. If their mean over the
        # patch is L Lᵀ, then in the coordinates L⁻¹ x it is the identity: the patch is round.
        second_moments = self.mean(transposed(offsets) @ offsets)  # (patch, axis, axis)
        to_round = np.linalg.inv(np.linalg.cholesky(second_moments))
        return offsets @ transposed(to_round)[self.of_cell]  # Each x is a row, so this is L⁻¹ x.


class PatchSpace(fem.FunctionSpace):
    """The functions of a discontinuous Lagrange space that are one polynomial on each patch.

    DOLFINx sees the whole Lagrange space, with a polynomial on each cell. This smaller space is
    spanned by the basis functions in `embedding`. Only meshes of polytopes have such spaces.
    """

    def __init__(self, space: fem.FunctionSpace, patches: Patches) -> None:
        super().__init__(space.mesh, space.ufl_element(), space._cpp_object)
        self.patches = patches

    @cached_property
    def embedding(self) -> Floats:
        """The values at the Lagrange nodes of an L2-orthonormal scalar basis of each patch.

        The axes are (cell, node, basis function). For the coefficients c of a polynomial on a
        patch, `embedding[cell] @ c` gives its Lagrange dofs in each cell of that patch.
        """
        element = self.element.basix_element
        patches = self.patches

        # The Lagrange nodes in the round coordinates:
        # (node, vertex) @ (cell, vertex, axis) gives (cell, node, axis).
        node_positions = barycentric(element.points) @ patches.round_coordinates
        dim = node_positions.shape[2]
        powers = exponents(dim, lowest=0, highest=element.degree)  # (monomial, axis)
        factors = node_positions[:, :, None, :] ** powers  # (cell, node, monomial, axis)
        monomials = np.prod(factors, axis=3)  # (cell, node, monomial)
        del factors  # It is the largest array here.

        # With a Gram matrix L Lᵀ on a patch, the monomials times L⁻ᵀ are orthonormal.
        mass_per_volume = unit_mass(element)  # (node, node)
        # The mean of each product of two monomials, as (cell, monomial, monomial).
        mean_products = transposed(monomials) @ mass_per_volume @ monomials
        gram = patches.sum(patches.cell_volumes[:, None, None] * mean_products)
        to_orthonormal = transposed(np.linalg.inv(np.linalg.cholesky(gram)))  # L⁻ᵀ, by patch
        return monomials @ to_orthonormal[patches.of_cell]


def solve_mass(space: fem.FunctionSpace, moments: Floats) -> Floats:
    """Solve with a space's mass matrix, which gives the dofs of an L2 projection.

    Args:
        space: A discontinuous Lagrange space on simplices, or a `PatchSpace`.
        moments: The integral of the projected function against each of DOLFINx's basis functions,
            with the ghosts' entries filled in. It is flat, by node and component.

    Returns:
        The dofs, in the layout of `moments`. In a `PatchSpace` they are 0 in the ghost cells.
    """
    node_numbers = space.dofmap.list  # (cell, node), with any ghost cells
    num_components = space.dofmap.bs
    cell_moments = moments.reshape(-1, num_components)[node_numbers]  # (cell, node, component)

    if isinstance(space, PatchSpace):
        node_numbers = node_numbers[: len(space.embedding)]  # Only the owned cells.
        cell_moments = cell_moments[: len(space.embedding)]
        # The basis is orthonormal, so the moments against it are the projection's coefficients,
        # as (patch, basis function, component). In both branches `values` is like `cell_moments`.
        coefficients = space.patches.sum(transposed(space.embedding) @ cell_moments)
        values = space.embedding @ coefficients[space.patches.of_cell]
    else:
        # A flat cell's mass matrix is its volume times the mass matrix of a cell of volume 1.
        inverse_mass = np.linalg.inv(unit_mass(space.element.basix_element))
        volumes = AffineMapping(space.mesh).sizes()  # (cell,), with any ghost cells
        values = inverse_mass @ cell_moments / volumes[:, None, None]

    if space.ufl_element().is_symmetric:
        # Basix stores a symmetric matrix as its lower triangle, row by row: xx, yx, yy, and so on.
        # A component off the diagonal stands twice in an inner product, so its moment came out
        # doubled, and is halved here.
        rows, columns = np.tril_indices(space.value_shape[0])
        values /= np.where(rows == columns, 1, 2)

    dofs = np.zeros((space.dofmap.list.size, num_components))
    dofs[node_numbers] = values
    return dofs.ravel()
