"""The cells and the facets of a mesh behind one interface, so that places on both share code.

A *place* is where a load or a support acts, and an *entity* is a cell or a facet. To set up places,
`site.py` keeps one `OwnedCells` and one `Facets`. Their `in_region` turns the user's choice into a
mask, which other methods measure, or turn into a function or a domain of integration.

Masks and other arrays have an entry for each entity on this rank. For cells, these are the ones
that it owns. For facets, they also include *ghosts*: copies of those that another rank owns.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.mapping import Mapping
from wg_dolfinx.assembly.topology import from_owners
from wg_dolfinx.calculus.regions import Region, cells_in, facets_in
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.loads.space.domain import Domain


class CellsOrFacets(ABC):
    """The cells of a model, or its facets. Take every method to be collective.

    Sizes include the geometry's weight, such as the 2π r of a body of revolution.

    Attributes:
        are_cells: Which of the two they are.
        noun: What messages call them.
        mapping: Gives their positions, normals and sizes.
    """

    are_cells: bool
    noun: str

    def __init__(self, model: Model) -> None:
        self.model = model
        self.comm = model.comm
        self.mapping: Mapping = model.mapping.cells if self.are_cells else model.mapping.facets

    @property
    @abstractmethod
    def sizes(self) -> Floats:
        """The length, area or volume of each. That of a ghost is 0, so sums count each once."""

    @abstractmethod
    def in_region(self, region: Region) -> Mask:
        """Which of them a region chooses. There may be none.

        A *region* is a user's choice of entities: by tags, by indices, or by a *locator*, which is
        a function that tells which points are inside.
        """

    @abstractmethod
    def mesh_indices(self, chosen: Mask) -> Indices:
        """The chosen ones as DOLFINx's local indices in the mesh, which is what a region lists."""

    @abstractmethod
    def from_owners(self, values: Floats) -> Floats:
        """The same values, with each ghost's replaced by its owner's."""

    @abstractmethod
    def piecewise_constant(self, values: Floats) -> Expr:
        """The function that is constant on each entity, with these values."""

    def total_size(self, shares: Floats | Mask) -> float:
        """The size on all ranks of a place that covers a given share of each entity."""
        return self.comm.allreduce(float((self.sizes * shares).sum()))

    def one_on(self, chosen: Mask) -> Expr:
        """The function that is 1 on the chosen ones, and 0 on the others."""
        return self.piecewise_constant(chosen.astype(float))

    def domain(self, chosen: Mask, width: int = 1) -> Domain:
        """Some of them, ready to integrate a field with `width` components."""
        model = self.model
        return Domain(model.space, model.mapping, chosen, on_cells=self.are_cells, width=width)


class OwnedCells(CellsOrFacets):
    """The simplices that this rank owns. There are no ghosts among them.

    A polygon or polyhedron is a *patch* of several simplices, each of which is an entity.
    """

    are_cells = True
    noun = "cells"

    @cached_property
    def sizes(self) -> Floats:
        # The mesh numbers its owned simplices first. `material_of_cell` has an entry for each.
        num_owned = len(self.model.material_of_cell)
        return self.mapping.sizes(slice(num_owned))

    def in_region(self, region: Region) -> Mask:
        if callable(region):
            # A locator is asked about each patch's midpoint, so it chooses whole patches.
            return self.model.skeleton.cells_in(region)

        # Tags and indices need no midpoints, which take time to find. For such a region, `cells_in`
        # ignores them, and reads only the length of `of_cell`: the number of owned simplices.
        no_midpoints = np.zeros((0, self.model.dim))
        patch_of_simplex = self.model.patches.of_cell
        return cells_in(self.model.mesh, region, midpoints=no_midpoints, of_cell=patch_of_simplex)

    def mesh_indices(self, chosen: Mask) -> Indices:
        return np.flatnonzero(chosen)

    def from_owners(self, values: Floats) -> Floats:
        return values

    def piecewise_constant(self, values: Floats) -> Expr:
        return self.model.skeleton.piecewise_constant(values)


class Facets(CellsOrFacets):
    """The facets of the skeleton, ghosts included.

    The *skeleton* has the facets that carry a *trace*: the displacement's polynomial on a facet.
    Those inside a polygon or polyhedron carry none, so the skeleton has its own numbering.
    Functions on facets live on `skeleton.submesh`, a DOLFINx mesh with one cell for each of them.

    Facets on the axis of a body of revolution have no area. They are the model's `weightless` ones,
    and `in_region` leaves them out.
    """

    are_cells = False
    noun = "facets"

    @cached_property
    def sizes(self) -> Floats:
        sizes = self.mapping.sizes()
        sizes[self.model.skeleton.index_map.size_local :] = 0  # The ghosts come last.
        return sizes

    def in_region(self, region: Region) -> Mask:
        skeleton = self.model.skeleton
        by_mesh_facet = facets_in(skeleton.mesh, region)
        # `parent_facets` has the mesh's index for each facet of the skeleton.
        return by_mesh_facet[skeleton.parent_facets] & ~self.model.weightless

    def mesh_indices(self, chosen: Mask) -> Indices:
        return self.model.skeleton.parent_facets[chosen]

    def from_owners(self, values: Floats) -> Floats:
        return from_owners(self.model.skeleton.index_map, values)

    def piecewise_constant(self, values: Floats) -> Expr:
        return _function(self._constants, values[:, None])  # (facet, 1): a constant has one node.

    def polynomial(self, values: Floats) -> Expr:
        """The scalar function of the traces' degree that has these values, by facet and node.

        The nodes are those of the traces' element, in its order. Ghosts need values too.
        """
        return _function(self._polynomials, values)

    @cached_property
    def _constants(self) -> fem.FunctionSpace:
        return fem.functionspace(self.model.skeleton.submesh, ("DG", 0))

    @cached_property
    def _polynomials(self) -> fem.FunctionSpace:
        # The traces are vectors, so take the element of one component.
        scalar_element = self.model.space.trace.ufl_element().sub_elements[0]
        return fem.functionspace(self.model.skeleton.submesh, scalar_element)


def _function(space: fem.FunctionSpace, values: Floats) -> fem.Function:
    """The function of a discontinuous space that has these values, by facet and node."""
    function = fem.Function(space)
    dofs = space.dofmap.list  # (facet, node). No two facets share a dof.
    function.x.array[dofs] = values
    return function
