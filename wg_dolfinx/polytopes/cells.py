"""A whole mesh of polygons or polyhedra on one rank, before it is cut into simplices.

The cells are stored as *rings*, which are closed loops of vertices. In 2D a ring is a cell. In 3D
it is a face of one cell, so a face between two cells is stored twice. A *corner* is one place in
one ring, and stands for the edge that starts there. A *key* is a hash of a set of vertices, by
which edges and faces are compared.

`Rings` stores all rings end to end, so its arrays are by corner. For a triangle [0, 1, 2] and a
square [1, 3, 4, 2]:

    vertices        0 1 2 1 3 4 2
    next_vertices   1 2 0 3 4 2 1
    ring_of_corner  0 0 0 1 1 1 1
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes.arrays import sum_by_group
from wg_dolfinx.polytopes.keys import Keys, multiplicity, pair_keys
from wg_dolfinx.polytopes.rings import Rings

# Faces of the standard solids, with vertices in the order that VTK, Gmsh and Abaqus share.
FACES = {
    "tetrahedron": [[0, 1, 2], [0, 1, 3], [1, 2, 3], [0, 2, 3]],
    "pyramid": [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "prism": [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [
        [0, 1, 2, 3],
        [4, 5, 6, 7],
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [3, 0, 4, 7],
    ],
}

# The relative error that a coordinate may have after a few operations.
ROUND_OFF = 8 * np.finfo(np.float64).eps
# A volume has the errors of several coordinates in it.
VOLUME_ROUND_OFF = 4 * ROUND_OFF


class Facets(NamedTuple):
    """The facets of some cells. One between two cells is listed for each.

    Attributes:
        rings: Their vertices. An edge in 2D is a ring of two.
        cell: The cell of each facet.
    """

    rings: Rings
    cell: Indices


class Lips(NamedTuple):
    """The points on the two sides of narrow gaps that must stay open.

    Attributes:
        points: Their numbers.
        errors: For each, by how much its position may be wrong. Only so near does it touch.
    """

    points: Indices
    errors: Floats


@dataclass(frozen=True, eq=False)
class Cells:
    """Polygons or polyhedra.

    Attributes:
        points: The coordinates, by vertex and axis. Some may be in no cell.
        rings: The polygons (2D), or the faces of the polyhedra (3D).
        cell_of_ring: The cell that each ring belongs to.
        count: How many cells there are.
        lips: The points that face a narrow gap, if any were found. See notches.py.
    """

    points: Floats
    rings: Rings
    cell_of_ring: Indices
    count: int
    lips: Lips | None = None

    @classmethod
    def from_shape(cls, points: Floats, shape: str, vertices: Indices) -> Cells:
        """Cells of one standard shape.

        Args:
            points: The coordinates, by vertex and axis.
            shape: A solid in `FACES`. Any other name means polygons.
            vertices: A row for each cell.
        """
        count, vertices_per_cell = vertices.shape
        whole_polygon = list(range(vertices_per_cell))
        faces = FACES.get(shape, [whole_polygon])

        # The first faces of all the cells, then their second faces, and so on.
        rings = Rings.concatenate(Rings.from_lists(vertices[:, face]) for face in faces)
        cell_of_ring = np.tile(np.arange(count), len(faces))
        return cls(points, rings, cell_of_ring, count)

    @classmethod
    def from_faces(cls, points: Floats, cells: Sequence | NDArray) -> Cells:
        """Polyhedra, each given as a list of faces, and each face as a list of vertices."""
        cell_of_ring = np.repeat(np.arange(len(cells)), [len(cell) for cell in cells])
        rings = Rings.from_lists([face for cell in cells for face in cell])
        return cls(points, rings, cell_of_ring, len(cells))

    @classmethod
    def concatenate(cls, groups: Sequence[Cells]) -> Cells:
        """The cells of several groups with the same points, numbered one group after another."""
        renumbered = []  # The `cell_of_ring` of each group, with the new numbers.
        count = 0
        for group in groups:
            renumbered.append(count + group.cell_of_ring)
            count += group.count

        rings = Rings.concatenate(group.rings for group in groups)
        return cls(groups[0].points, rings, np.concatenate(renumbered), count)

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return self.points.shape[1]

    @cached_property
    def cell_of_corner(self) -> Indices:
        """The cell of each corner of the rings."""
        return self.cell_of_ring[self.rings.ring_of_corner]

    @cached_property
    def facets(self) -> Facets:
        """The faces (3D) or edges (2D) of each cell."""
        if self.dim == 3:
            return Facets(self.rings, self.cell_of_ring)
        edges = np.column_stack([self.rings.vertices, self.rings.next_vertices])
        return Facets(Rings.from_lists(edges), self.cell_of_corner)

    def cell_edge_keys(self) -> Keys:
        """For each corner, a hash of its cell and its edge together."""
        return pair_keys(self.cell_of_corner, self.rings.edge_keys)

    def open_cells(self) -> Indices:
        """The polyhedra with an edge that is not in exactly two of their faces."""
        # For each corner, how many corners have the same cell and the same edge.
        faces_at_edge = multiplicity(self.cell_edge_keys())
        is_open = faces_at_edge != 2
        return np.unique(self.cell_of_corner[is_open])

    @cached_property
    def centres(self) -> Floats:
        """The mean of each cell's corners, by cell and axis."""
        corners = self.points[self.rings.vertices]
        # `sum_by_group` adds up the rows of the corners that have the same cell.
        return sum_by_group(self.cell_of_corner, corners, self.count) / self._corner_counts[:, None]

    @cached_property
    def _widths(self) -> Floats:
        """The standard deviation of each cell's corners along its principal axes.

        The array is by cell and principal axis, from the thinnest direction to the longest.
        """
        offsets = self.points[self.rings.vertices] - self.centres[self.cell_of_corner]
        moment_rows = [
            sum_by_group(self.cell_of_corner, offsets * offsets[:, [axis]], self.count)
            for axis in range(self.dim)
        ]
        second_moments = np.stack(moment_rows, axis=1)  # (cell, axis, axis)
        variances = np.linalg.eigvalsh(second_moments) / self._corner_counts[:, None]
        return np.sqrt(np.maximum(variances, 0))

    @property
    def thicknesses(self) -> Floats:
        """The standard deviation of each cell's corners in the cell's thinnest direction."""
        return self._widths[:, 0]

    @property
    def half_lengths(self) -> Floats:
        """The standard deviation of each cell's corners in the cell's longest direction."""
        return self._widths[:, -1]

    @cached_property
    def negligible_volumes(self) -> Floats:
        """The volume that each cell could have from rounding alone, if it were flat."""
        # Rounding moves a vertex in proportion to its distance from the origin. That gives a flat
        # cell a thickness, which is multiplied by about the cell's area (3D) or length (2D).
        length = 2 * self.half_lengths
        largest_coordinate = length + np.abs(self.centres).max(axis=1)
        false_thickness = VOLUME_ROUND_OFF * largest_coordinate
        return false_thickness * length ** (self.dim - 1)

    @cached_property
    def _corner_counts(self) -> Indices:
        # At least 1, so that even a cell with no corners has a centre for the error to name.
        return np.maximum(np.bincount(self.cell_of_corner, minlength=self.count), 1)

    def check_indices(self) -> None:
        """Refuse a mesh with no cells, and vertices that do not exist or are not finite."""
        if self.count == 0:
            raise InputError("The mesh has no cells.")

        vertices = self.rings.vertices
        is_unknown = (vertices < 0) | (vertices >= len(self.points))
        if is_unknown.any():
            corner = is_unknown.argmax()
            raise InputError(
                f"The mesh's cell {self.cell_of_corner[corner]} uses vertex {vertices[corner]}, "
                f"but the vertices are numbered 0 to {len(self.points) - 1}."
            )

        is_finite = np.isfinite(self.points).all(axis=1)[vertices]
        if not is_finite.all():
            corner = is_finite.argmin()
            raise InputError(
                f"The mesh's cell {self.cell_of_corner[corner]} uses vertex {vertices[corner]}, "
                "whose coordinates are not finite."
            )

    def refuse_if_any(self, bad_cells: Indices, problem: str) -> None:
        """Raise an `InputError` that names the first of some cells, if there are any.

        Args:
            bad_cells: Their numbers, which may repeat.
            problem: What the message says after "The mesh's cell 3", such as "is open".
        """
        if len(bad_cells) == 0:
            return
        bad_cells = np.unique(bad_cells)
        others = f" The same holds for {len(bad_cells) - 1} more." if len(bad_cells) > 1 else ""
        raise InputError(f"The mesh's {self.describe(bad_cells[0])} {problem}.{others}")

    def describe(self, cell: int) -> str:
        """A cell's number and place, for a message."""
        coordinates = ", ".join(f"{x:.8g}" for x in self.centres[cell])
        return f"cell {cell} (near ({coordinates}))"
