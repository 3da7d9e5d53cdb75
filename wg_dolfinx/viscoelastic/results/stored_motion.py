"""Values in cells and on facets, in the order in which a saved state has them.

That order must not depend on how the mesh is partitioned, but DOLFINx's numbers do, and so does the
order of a facet's nodes. So a *stored* array has a row for each owned simplex:

- Cell values are at the nodes of Basix's discontinuous Lagrange element (GLL variant).
- Facet values are by simplex, side and entry, so an inner facet is stored twice. The entries are
  vectors along the axes, at the facet's nodes. The nodes are sorted by their barycentric
  coordinates in the simplex: first by the coordinate of its last vertex, then by the one before,
  and so on. A side that lies inside a polytope has zeros.

A *side* is a facet as one of its simplices sees it. The *skeleton* is the mesh of the facets.

While solving, a `Motion` has two vectors. Its *trace vector*, `trace`, has the values of each facet
once, in the facet's own order. Its *local vector*, `local`, has each cell's copy of its unknowns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, unrolled
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.viscoelastic.discretisation.cells import Cells, Motion
from wg_dolfinx.viscoelastic.discretisation.model import Model

# A node's sort key has its barycentric coordinates as digits in this base. The base is so large
# that the least gap between nodes in one coordinate outweighs all the coordinates before it.
_KEY_BASE = 1000.0


class StoredSides:
    """Converts values on facets to and from the stored order.

    Use `save_trace` and `load_trace` for values that all sides of a facet share, such as
    displacements. Use `save_forces` and `load_forces` for values that add up over sides and ranks.
    Both pairs build on `sorted` and `unsorted`, which only reorder the entries within each side.

    Attributes:
        shape: The shape of a stored array: (simplex, side, entry).
        has_facet: By simplex and side, whether the side is a facet, and not inside a polytope.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._facets = model.skeleton.facets  # (simplex, side). It is -1 inside a polytope.
        self._order = _stored_order(model)
        self.has_facet = self._facets >= 0
        self.shape = self._order.shape

    def sorted(self, by_side: Floats) -> Floats:
        """The stored array of values by simplex, side, and entry in the facet's own order."""
        stored = np.take_along_axis(by_side, self._order, axis=2)
        stored[~self.has_facet] = 0
        return stored

    def unsorted(self, stored: Floats) -> Floats:
        """The inverse of `sorted`."""
        by_side = np.empty_like(stored)
        np.put_along_axis(by_side, self._order, stored, axis=2)
        return by_side

    def save_trace(self, trace: Floats) -> Floats:
        """The stored array of a trace vector. Each side of a facet gets a copy of its values."""
        by_facet = trace.reshape(self._model.trace_dofs.shape)  # (facet, entry)
        # A side with no facet picks the row -1, which `sorted` replaces with zeros.
        return self.sorted(by_facet[self._facets])

    def load_trace(self, stored: Floats) -> Floats:
        """The inverse of `save_trace`."""
        by_facet = np.zeros(self._model.trace_dofs.shape)
        by_facet[self._facets[self.has_facet]] = self.unsorted(stored)[self.has_facet]
        return by_facet.ravel()

    def save_forces(self, share: Floats) -> Floats:
        """The stored array of forces, from this rank's share as a trace vector. Collective.

        A facet's force is divided evenly among its sides.
        """
        skeleton = self._model.skeleton
        by_facet = sum_over_ranks(skeleton.index_map, share.reshape(self._model.trace_dofs.shape))
        return self.save_trace(by_facet / skeleton.num_sides[:, None])

    def load_forces(self, stored: Floats) -> Floats:
        """This rank's share of stored forces, as a trace vector: the sum over its own sides."""
        by_facet = np.zeros(self._model.trace_dofs.shape)
        np.add.at(by_facet, self._facets[self.has_facet], self.unsorted(stored)[self.has_facet])
        return by_facet.ravel()


@dataclass(frozen=True, eq=False)
class StoredMotion:
    """A displacement or a velocity, as a saved state has it.

    Attributes:
        in_cells: By simplex and entry. The entries go by node, and then by axis.
        on_sides: By simplex, side and entry.
    """

    in_cells: Floats
    on_sides: Floats


def save_motion(cells: Cells, sides: StoredSides, motion: Motion) -> StoredMotion:
    """A copy of a motion, in the stored order."""
    # This matrix takes a local vector to DOLFINx's dofs of the displacement in the cells.
    dof_values = cells.to_cell_dofs @ motion.local
    return StoredMotion(dof_values[_cell_dofs(cells.model)], sides.save_trace(motion.trace))


def load_motion(cells: Cells, sides: StoredSides, stored: StoredMotion) -> Motion:
    """The inverse of `save_motion`."""
    dof_values = np.zeros(cells.to_cell_dofs.shape[0])
    dof_values[_cell_dofs(cells.model)] = stored.in_cells
    return cells.motion(dof_values, sides.load_trace(stored.on_sides))


def _cell_dofs(model: Model) -> Indices:
    """DOLFINx's dofs of the displacement in the cells, by owned simplex and entry."""
    num_owned = len(model.skeleton.facets)
    return unrolled(model.space.cell.dofmap.list[:num_owned], model.dim)


def _stored_order(model: Model) -> Indices:
    """By simplex, side and stored entry: which of the facet's own entries is stored there."""
    skeleton = model.skeleton
    num_owned = len(skeleton.facets)

    # `vertices` and `corners` both hold indices of the mesh's points, so they can be compared.
    vertices = model.mesh.geometry.dofmaps[0][:num_owned]  # (simplex, vertex)
    corners_of_facets = skeleton.parent_nodes[skeleton.submesh.geometry.dofmaps[0]]
    corners = corners_of_facets[skeleton.facets]  # (simplex, side, corner)

    # Which vertex of its simplex each corner is.
    vertex_of_corner = (corners[..., None] == vertices[:, None, None]).argmax(axis=-1)

    # A node's coordinate for a corner is a digit of its key, at the place of that corner's vertex.
    # So a node with the coordinates (a, b) on an edge from vertex 2 to vertex 0 gets a base² + b.
    coordinates = barycentric(model.space.trace.element.basix_element.points)  # (node, corner)
    keys = _KEY_BASE**vertex_of_corner @ coordinates.T  # (simplex, side, node)

    # `unrolled` turns the index of a node into the indices of its entries, one for each axis.
    return unrolled(np.argsort(keys, axis=-1), model.dim)
