"""Values in cells and on facets, in the order in which a saved state has them.

The mesh is made of *simplices*. A cell is one simplex, or a *polytope* that joins several. A *side*
is a facet as one of its simplices sees it. The *skeleton* is the mesh of the facets between cells
and on the boundary, so it leaves out the sides that lie inside a polytope.

A state may be loaded on another partition of the mesh. But DOLFINx's numbers depend on the
partition, and so does the order of a facet's nodes. So a *stored* array has a row for each owned
simplex, and the order within a row depends on that simplex alone. The rows themselves stay in this
rank's order here. An *entry* is one number: one of the x, y and in 3D z components at a node. The
entries go node by node.

- Cell values are by simplex and entry, at the nodes of Basix's discontinuous Lagrange element
  (GLL variant).
- Facet values are by simplex, side and entry, so an inner facet is stored twice. The nodes are
  sorted by their barycentric coordinates in the simplex: first by the coordinate of its last
  vertex, then by the one before, and so on. A side that lies inside a polytope has zeros.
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

    The solver holds them as a *trace vector*, which has the entries of each facet once, in the
    facet's *own order*: that of its dofs in DOLFINx.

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
        self._order = _stored_order(model)  # (simplex, side, entry)
        self.has_facet = self._facets >= 0
        self.shape = self._order.shape

    def sorted(self, by_side: Floats) -> Floats:
        """Reorder each side's entries from the facet's own order to the stored one.

        Both arrays are by simplex, side and entry. A side with no facet becomes zero.
        """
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
        facets, values = self._sides_with_facets(stored)
        by_facet = np.zeros(self._model.trace_dofs.shape)  # (facet, entry)
        by_facet[facets] = values  # A facet that comes twice has the same values both times.
        return by_facet.ravel()

    def save_forces(self, share: Floats) -> Floats:
        """The stored array of forces, from this rank's share as a trace vector. Collective.

        A facet's force is divided evenly among its sides, so that `load_forces` can add them up
        again on any partition.
        """
        skeleton = self._model.skeleton
        share_by_facet = share.reshape(self._model.trace_dofs.shape)  # (facet, entry)
        whole_by_facet = sum_over_ranks(skeleton.index_map, share_by_facet)
        num_sides = skeleton.num_sides[:, None]  # (facet, 1), counted over all ranks.
        return self.save_trace(whole_by_facet / num_sides)

    def load_forces(self, stored: Floats) -> Floats:
        """This rank's share of stored forces, as a trace vector: the sum over its own sides."""
        facets, values = self._sides_with_facets(stored)
        by_facet = np.zeros(self._model.trace_dofs.shape)  # (facet, entry)
        np.add.at(by_facet, facets, values)
        return by_facet.ravel()

    def _sides_with_facets(self, stored: Floats) -> tuple[Indices, Floats]:
        """For each side that has a facet: that facet, and a row of entries in its own order."""
        return self._facets[self.has_facet], self.unsorted(stored)[self.has_facet]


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
    # `motion.local` has each cell's inner unknowns, and a copy of those on its facets. This matrix
    # takes it to DOLFINx's dofs of the displacement in the cells.
    dof_values = cells.to_cell_dofs @ motion.local
    return StoredMotion(dof_values[cell_dofs(cells.model)], sides.save_trace(motion.trace))


def load_motion(cells: Cells, sides: StoredSides, stored: StoredMotion) -> Motion:
    """The inverse of `save_motion`."""
    dof_values = np.zeros(cells.to_cell_dofs.shape[0])
    dof_values[cell_dofs(cells.model)] = stored.in_cells
    return cells.motion(dof_values, sides.load_trace(stored.on_sides))


def cell_dofs(model: Model) -> Indices:
    """DOLFINx's dofs of the displacement in the cells, by owned simplex and entry."""
    num_owned = len(model.skeleton.facets)
    return unrolled(model.space.cell.dofmap.list[:num_owned], model.dim)


def _stored_order(model: Model) -> Indices:
    """By simplex, side and stored entry: which of the facet's own entries is stored there."""
    skeleton = model.skeleton
    num_owned = len(skeleton.facets)

    # `vertices` and `corners` both hold indices of the mesh's points, so they can be compared.
    vertices = model.mesh.geometry.dofmaps[0][:num_owned]  # (simplex, vertex)
    # A facet's vertices are its *corners*. `parent_nodes` takes skeleton points to mesh points.
    skeleton_points = skeleton.submesh.geometry.dofmaps[0]  # (facet, corner)
    corners_of_facets = skeleton.parent_nodes[skeleton_points]
    # A side with no facet picks the row -1. Its order means nothing, but it only holds zeros.
    corners = corners_of_facets[skeleton.facets]  # (simplex, side, corner)

    # Find which vertex of its simplex each corner is. The axes are (simplex, side, corner, vertex).
    is_same_point = corners[:, :, :, None] == vertices[:, None, None, :]
    vertex_of_corner = is_same_point.argmax(axis=-1)  # (simplex, side, corner)

    # A node's key is Σ base^vertex × its barycentric coordinate, over the facet's corners. So a
    # node with the coordinates (a, b) on an edge from vertex 2 to vertex 0 gets a base² + b.
    place_values = _KEY_BASE**vertex_of_corner
    coordinates = barycentric(model.space.trace.element.basix_element.points)  # (node, corner)
    keys = place_values @ coordinates.T  # (simplex, side, node)

    # `unrolled` turns the index of a node into the indices of its entries, one for each axis.
    return unrolled(np.argsort(keys, axis=-1), model.dim)
