"""A whole polytopal mesh on one rank, before it is cut into simplices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes.rings import Floats, Indices, Rings, multiplicity, paired, sum_by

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
ROUND_OFF = 8 * np.finfo(np.float64).eps


@dataclass(frozen=True, eq=False)
class Cells:
    """In 2D each ring is a cell. In 3D it is a face of the cell that `owner` gives."""

    points: Floats
    rings: Rings
    owner: Indices
    count: int

    @classmethod
    def from_shape(cls, points: Floats, shape: str, vertices: Indices) -> Cells:
        """Cells of one standard shape, with a row of vertices for each."""
        numbers = np.arange(len(vertices))
        faces = FACES.get(shape, [list(range(vertices.shape[1]))])
        rings = Rings.concatenate(Rings.from_lists(vertices[:, face]) for face in faces)
        return cls(points, rings, np.tile(numbers, len(faces)), len(vertices))

    @classmethod
    def from_faces(cls, points: Floats, cells: Sequence | NDArray) -> Cells:
        """Polyhedra, each a list of faces."""
        owner = np.repeat(np.arange(len(cells)), [len(cell) for cell in cells])
        rings = Rings.from_lists([face for cell in cells for face in cell])
        return cls(points, rings, owner, len(cells))

    @classmethod
    def concatenate(cls, parts: Sequence[Cells]) -> Cells:
        """The cells of several parts with the same points, numbered one part after another."""
        offsets = np.cumsum([0, *(part.count for part in parts)])
        owner = np.concatenate([part.owner + offsets[i] for i, part in enumerate(parts)])
        rings = Rings.concatenate(part.rings for part in parts)
        return cls(parts[0].points, rings, owner, int(offsets[-1]))

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return self.points.shape[1]

    @cached_property
    def corner_owner(self) -> Indices:
        """The cell of each corner of the rings."""
        return self.owner[self.rings.ring]

    @cached_property
    def facets(self) -> tuple[Rings, Indices]:
        """Each cell's edges (2D) or faces (3D), and the cell of each."""
        if self.dim == 3:
            return self.rings, self.owner
        edges = np.column_stack([self.rings.vertices, self.rings.following])
        return Rings.from_lists(edges), self.corner_owner

    @cached_property
    def centres(self) -> Floats:
        """The mean of each cell's corners."""
        corners = self.points[self.rings.vertices]
        return sum_by(self.corner_owner, corners, self.count) / self._corner_counts[:, None]

    @cached_property
    def widths(self) -> Floats:
        """Each cell's spread along its principal axes, smallest first."""
        x = (self.points[self.rings.vertices] - self.centres[self.corner_owner]).T
        moments = [sum_by(self.corner_owner, (x * row).T, self.count) for row in x]
        variances = np.linalg.eigvalsh(np.stack(moments, axis=1)) / self._corner_counts[:, None]
        return np.sqrt(np.maximum(variances, 0))

    @cached_property
    def negligible_volumes(self) -> Floats:
        """The volume that rounding of the coordinates could give a flat cell."""
        size = 2 * self.widths[:, -1]
        return 4 * ROUND_OFF * (size + np.abs(self.centres).max(axis=1)) * size ** (self.dim - 1)

    @cached_property
    def _corner_counts(self) -> Indices:
        return np.maximum(np.bincount(self.corner_owner, minlength=self.count), 1)

    def open_cells(self) -> Indices:
        """The polyhedra with an edge that is not in exactly two of their faces."""
        edges = paired(self.corner_owner, self.rings.edge_keys)
        return np.unique(self.corner_owner[multiplicity(edges) != 2])

    def check_indices(self) -> None:
        """Refuse vertices that do not exist or are not finite."""
        vertices = self.rings.vertices
        if self.count == 0:
            raise InputError("The mesh has no cells.")
        for corner in np.flatnonzero((vertices < 0) | (vertices >= len(self.points)))[:1]:
            raise InputError(
                f"The mesh's cell {self.corner_owner[corner]} uses vertex {vertices[corner]}, "
                f"but the vertices are numbered 0 to {len(self.points) - 1}."
            )
        for corner in np.flatnonzero(~np.isfinite(self.points).all(axis=1)[vertices])[:1]:
            raise InputError(
                f"The mesh's cell {self.corner_owner[corner]} uses vertex {vertices[corner]}, "
                "whose coordinates are not finite."
            )

    def refuse(self, bad: Indices, problem: str) -> None:
        """Name the first of the `bad` cells, if there are any."""
        if len(bad) == 0:
            return
        bad = np.unique(bad)
        others = f" The same holds for {len(bad) - 1} more." if len(bad) > 1 else ""
        raise InputError(f"The mesh's {self.describe(bad[0])} {problem}.{others}")

    def describe(self, cell: int) -> str:
        """A cell's number and place, for a message."""
        return f"cell {cell} (near {format_point(self.centres[cell])})"


def format_point(x: Floats) -> str:
    """Coordinates as a message gives them."""
    return "(" + ", ".join(f"{value:.8g}" for value in x) + ")"
