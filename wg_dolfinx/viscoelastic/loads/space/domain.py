"""The cells or facets that a load covers, and how its integrals over them become a vector.

A field's *moments* are its integrals against the basis functions, by cell or facet, basis function
and component. Facets are those of the *skeleton*, the mesh of the facets on which the weak space
has *traces*: its unknowns on facets. There are three kinds of vector:

- A force on cells has its moments at the cells' dofs, and zero at those of all other cells.
- A force on facets has just its moments on the owned facets, one facet after the other.
- A prescribed motion is *projected*. Its vector has the dofs of its L2 projection onto the traces,
  on the owned facets and then on the ghosts.

All three are flat, and each rank has its own part. The bases are Lagrange ones, not orthonormal, so
the moments of a polynomial are its dofs times the mass matrix.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, unrolled
from wg_dolfinx.assembly.mapping import MeshMapping
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.calculus.space import WeakSpace
from wg_dolfinx.viscoelastic.loads.space.simplices import Simplices

# A facet lies on the axis of a body of revolution if its weight is less than this fraction of the
# weight at a radius of its own length.
_ON_AXIS = 1e-10


class Domain(Simplices):
    """The cells or facets of a load, and its vectors. Making one is collective.

    A caller integrates a field's moments with the points and quadrature of the base class, and
    passes them to `vector`. `total` and `unit_norm` measure such vectors, and give the same on all
    ranks. This class uses these attributes of the base class:

    - `entities` are the indices of the load's owned cells or facets.
    - `masses` are their mass matrices, by cell or facet and two basis functions.
    - `space` is the function space of the basis, and `element.dim` counts the scalar basis
      functions of one cell or facet.
    - `weight` is the geometry's factor in every integral, such as 2πr in a body of revolution.
      A facet on the axis then has no mass, and a projection is zero on it.

    Args:
        weak_space: The weak space.
        mapping: The shape of its mesh, with the weight of every integral.
        where: A mask of the owned cells, or of the skeleton's facets with its ghosts.
        on_cells: Whether `where` is about cells, rather than facets.
        width: The number of components of the load.
        projected: Whether the vector holds an L2 projection, rather than moments. Only on facets.
        degree: The degree of the basis on cells, if it is not the weak space's.

    Attributes:
        size: The length of the vector.
        entries: Where the vector belongs among the cell dofs, or among the traces' dofs.
    """

    def __init__(
        self,
        weak_space: WeakSpace,
        mapping: MeshMapping,
        where: Mask,
        on_cells: bool,
        width: int,
        projected: bool = False,
        degree: int | None = None,
    ) -> None:
        basis_space = _space_on_cells(weak_space, width, degree) if on_cells else weak_space.trace
        super().__init__(weak_space, mapping, where, on_cells, basis_space)
        self.width = width
        self._where = where
        self._projected = projected

        if on_cells:
            # The vector spans all cells. `dofmap.list` is (cell, node), and no node is shared.
            self.entries: Indices | slice = slice(None)
            self.size: int = self.space.dofmap.list.size * width
        else:
            # Each facet has a block of consecutive dofs.
            facets = np.flatnonzero(where) if projected else self.entities
            self.entries = unrolled(facets, block_size=self.element.dim * width)
            self.size = len(self.entries)

    def vector(self, moments: Floats) -> Floats:
        """The vector of a field, from its moments by entity, function and component. Collective."""
        if self._on_cells:
            return self._in_order_of_cell_dofs(moments)
        if self._projected:
            return self._projection(moments)
        return moments.ravel()

    def _in_order_of_cell_dofs(self, moments: Floats) -> Floats:
        """The moments at the dofs of the load's cells, and zero at all other dofs."""
        if self._cell_dofs is None:
            return moments.ravel()
        vector = np.zeros(self.size)
        vector[self._cell_dofs] = moments.ravel()
        return vector

    def _projection(self, moments: Floats) -> Floats:
        """The dofs of a field's L2 projection on the load's facets, ghosts included. Collective."""
        # (facet, function, component), with a row for every facet of the skeleton on this rank.
        by_facet = np.zeros((len(self._where), *moments.shape[1:]))
        by_facet[self.entities] = self._inverse_masses @ moments
        if self.comm.size > 1:
            # Only a facet's owner has a value, so the sum copies that value to the ghosts.
            by_facet = sum_over_ranks(self.weak_space._skeleton.index_map, by_facet)
        return by_facet[self._where].ravel()

    @cached_property
    def _cell_dofs(self) -> Indices | None:
        """The dofs of the cells, or `None` if they are all the dofs in order."""
        nodes = self.space.dofmap.list[self.entities].astype(np.intp)  # (cell, node)
        dofs = unrolled(nodes, block_size=self.width).ravel()  # A node has a dof per component.
        return None if np.array_equal(dofs, np.arange(self.size)) else dofs

    @cached_property
    def _inverse_masses(self) -> Floats:
        """The inverse of each mass matrix, or zero for a facet on the axis, which has no mass."""
        # The base class's `whole` asks for the facets themselves, not for pieces of them.
        corners = self.corner_positions(self.whole)  # (axis, corner, facet)
        # The weight may be one number, so it is spread out to (corner, facet).
        weight_at_corners = np.broadcast_to(self.weight.at(corners), corners.shape[1:])
        # A radius on the axis may be round-off and not 0, so compare it with the facet's length.
        # The weight reads only a position's first coordinate, the radius, so that one is enough.
        lengths_as_radii = self._selection.sizes[None]  # (1 axis, facet)
        weight_at_own_length = self.weight.at(lengths_as_radii)
        has_mass = weight_at_corners.max(axis=0) > _ON_AXIS * weight_at_own_length

        inverses = np.zeros_like(self.masses)
        inverses[has_mass] = np.linalg.inv(self.masses[has_mass])
        return inverses

    def total(self, vector: Floats) -> Floats:
        """The integral of each component of the field that a vector came from. Collective."""
        moments = vector
        if self._projected:
            # The mass matrices turn the dofs back into moments. Ghosts come last, and are left out.
            dofs = vector.reshape(-1, self.element.dim, self.width)  # (facet, function, component)
            moments = self.masses @ dofs[: len(self.entities)]
        # The basis functions add up to 1, so the moments add up to the integral.
        return self.comm.allreduce(moments.reshape(-1, self.width).sum(axis=0))

    @cached_property
    def unit_norm(self) -> float:
        """The Euclidean norm of the vector of the field (1, 0, ...). Collective at first use.

        It is over all ranks' entries, so a projection's ghosts count too.
        """
        first_component = np.eye(self.width)[0]
        # The basis functions add up to 1, so a row of a mass matrix adds up to a moment of 1.
        moments_of_one = self.masses.sum(axis=2)  # (entity, function)
        moments = moments_of_one[:, :, None] * first_component  # (entity, function, component)
        squares = self.comm.allreduce(np.square(self.vector(moments)).sum())
        # Callers divide by it, so a domain with no extent gives 1.
        return math.sqrt(squares) or 1.0


def _space_on_cells(weak_space: WeakSpace, width: int, degree: int | None) -> fem.FunctionSpace:
    """Polynomials on each cell with `width` components. The weak space's own serve if they fit."""
    if degree is None:
        degree = weak_space.degree
    if degree == weak_space.degree and weak_space.shape == (width,):
        return weak_space.cell
    return weak_space.cell_space(degree, (width,) if width > 1 else ())
