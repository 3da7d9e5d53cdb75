"""The triangles by which a body is drawn: its cells in 2D, and its outer facets in 3D.

Each such *face* is cut into small triangles, because a picture is linear within a triangle and a
field need not be. The corners of the small triangles are the face's *lattice points*.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import basix
import dolfinx
import numpy as np
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import collective
from wg_dolfinx.output.sampling import cell_numbers, owned_cells, positions, values_of
from wg_dolfinx.polytopes import AnyMesh, simplices_of

# Faces are cut as finely as this number of triangles allows, over all ranks.
_MOST_TRIANGLES = 40_000
# No side of a face is cut into more parts than this.
_MOST_DIVISIONS = 12


class _FaceGroup(NamedTuple):
    """Faces that are all the same face of their cells, and so share their reference points.

    Attributes:
        cells: The numbers of the cells on this rank. Here a cell is always a simplex.
        corners: The face's corners in the reference cell, by corner and reference axis.
    """

    cells: Indices
    corners: Floats


class _Lattice(NamedTuple):
    """A face that is cut into small triangles.

    Attributes:
        points: Barycentric coordinates, by lattice point and corner of the face.
        triangles: The numbers of lattice points, by triangle and corner.
    """

    points: Floats
    triangles: Indices


class Surface:
    """This rank's faces of a body. Making it is collective.

    `positions` and `sample` give values at the lattice points. Pass those to `by_triangle` to get
    them at the corners of the small triangles, which are in the same order as `cell_numbers`.

    Args:
        mesh: The body. Polytopes are drawn by the simplices that they are cut into.
    """

    def __init__(self, mesh: AnyMesh) -> None:
        self._simplices = simplices_of(mesh)
        self._groups = _faces(self._simplices)
        cell_of_face = np.concatenate([faces.cells for faces in self._groups])
        self._cell_number_of_face = cell_numbers(mesh)[cell_of_face]

        num_faces = mesh.comm.allreduce(len(cell_of_face))
        # Cutting each side of a face into n parts makes n² triangles.
        divisions = math.sqrt(_MOST_TRIANGLES / num_faces)
        self._lattice = _lattice(int(np.clip(divisions, 1, _MOST_DIVISIONS)))

    def positions(self) -> Floats:
        """Where the lattice points lie, by face, lattice point and three axes."""
        by_group = [
            positions(self._simplices, faces.cells, self._reference_points(faces))
            for faces in self._groups
        ]
        return np.concatenate(by_group)

    def sample(self, field: Expr) -> Floats:
        """A field's values, by face, lattice point and the field's own axes. Collective."""
        with collective(self._simplices.comm):
            by_group = [
                values_of(self._simplices, field, faces.cells, self._reference_points(faces))
                for faces in self._groups
            ]
        return np.concatenate(by_group)

    def by_triangle(self, values: Floats) -> Floats:
        """Copy values from the axes (face, lattice point, ...) to (triangle, corner, ...)."""
        return values[:, self._lattice.triangles].reshape(-1, 3, *values.shape[2:])

    def cell_numbers(self) -> Indices:
        """For each small triangle, the number of its cell or polytope in the user's mesh."""
        return np.repeat(self._cell_number_of_face, len(self._lattice.triangles))

    def _reference_points(self, faces: _FaceGroup) -> Floats:
        """The lattice points in the reference cell, by point and reference axis."""
        return self._lattice.points @ faces.corners


def area_normals(corners: Floats) -> Floats:
    """Normals as long as twice the area, from corners by triangle, corner and three axes."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _faces(mesh: Mesh) -> list[_FaceGroup]:
    """The faces to draw. In 3D there is a group for each face of the reference tetrahedron."""
    cells = owned_cells(mesh)
    reference_corners = basix.geometry(mesh.basix_cell())
    if mesh.topology.dim == 2:
        return [_FaceGroup(cells, reference_corners)]

    mesh.topology.create_connectivity(2, 3)
    mesh.topology.create_connectivity(3, 2)
    facets = mesh.topology.connectivity(3, 2).array.reshape(-1, 4)[cells]  # (cell, side)
    is_outer = np.isin(facets, dolfinx.mesh.exterior_facet_indices(mesh.topology))
    vertices_of_side = basix.topology(mesh.basix_cell())[2]
    return [
        _FaceGroup(cells[is_outer[:, side]], reference_corners[vertices])
        for side, vertices in enumerate(vertices_of_side)
    ]


def _lattice(divisions: int) -> _Lattice:
    """Cut a triangle into small ones, by dividing each of its sides into equal parts."""
    # The point (i, j) lies i steps from corner 0 towards corner 1, and j steps towards corner 2.
    steps = [(i, j) for i in range(divisions + 1) for j in range(divisions + 1 - i)]
    number = {step: index for index, step in enumerate(steps)}

    # Each square of the grid holds two triangles. Along the far side only the first one fits.
    upright = []
    upside_down = []
    for i, j in steps:
        if i + j < divisions:
            upright.append([number[i, j], number[i + 1, j], number[i, j + 1]])
        if i + j < divisions - 1:
            upside_down.append([number[i + 1, j], number[i + 1, j + 1], number[i, j + 1]])

    points = np.array([[divisions - i - j, i, j] for i, j in steps]) / divisions
    return _Lattice(points, np.array(upright + upside_down))
