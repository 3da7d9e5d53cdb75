"""Cut the faces of polyhedra into triangles, in such a way that each cell has a viewpoint.

A *viewpoint* is a point in a cell that sees all the cell's triangles from inside, so that they can
be joined to it as tetrahedra. A face is usually cut *along diagonals*, with no new point. A warped
quadrilateral may instead be cut *about its centre*, into four triangles that meet at a new point.

`Cells` stores the faces of each cell as *rings*, or closed loops of vertices. So a face between
two cells is two rings. Both have the same *key*, which is a hash of the set of vertices. Each face
is cut only once, so that its two cells get the same triangles.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.polytopes.arrays import dot
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.keys import Keys, matching_indices
from wg_dolfinx.polytopes.orientation import winds_outward
from wg_dolfinx.polytopes.polygons import triangulate
from wg_dolfinx.polytopes.viewpoints import Viewpoints, find_viewpoints

# A quadrilateral is flat if its corners are within this fraction of its size from one plane.
FLAT_FACE = 1e-12


@dataclass(frozen=True, eq=False)
class Surfaces:
    """One way to cut all the faces into triangles, and the viewpoints that it allows.

    Attributes:
        points: The cells' points, and then any centres of faces.
        face_triangles: The triangles of the distinct faces.
        face_keys: For each of `face_triangles`, the key of its face.
        cell_triangles: The same triangles once for each of their cells, wound outward.
        cell: The cell of each of `cell_triangles`.
        viewpoints: The viewpoint of each cell, and which cells have none.
    """

    points: Floats
    face_triangles: Indices
    face_keys: Keys
    cell_triangles: Indices
    cell: Indices
    viewpoints: Viewpoints


def cut_surfaces(cells: Cells) -> Surfaces:
    """Cut the faces so that every cell has a viewpoint, if that can be done.

    In a thin, warped cell, the diagonals of the top and the bottom can cut through each other.
    Cutting those faces about their centres cures that, but more triangles mean more unknowns. So
    there are up to three tries. They cut about the centre no face, then the warped faces of the
    cells that failed, and last all warped faces.

    Raises:
        InputError: If a cell is open or flat, or a face crosses itself.
    """
    faces = _Faces(cells)
    surfaces = faces.cut(about_centre=np.zeros(len(faces), dtype=bool))
    if not surfaces.viewpoints.failed.any():
        return surfaces

    warped = faces.warped_quadrilaterals()
    suspects = warped & faces.of_cells(surfaces.viewpoints.failed)
    if not suspects.any():
        return surfaces

    surfaces = faces.cut(about_centre=suspects)
    # A changed face also changes the cell on its other side, which may now fail in turn.
    new_suspects = warped & faces.of_cells(surfaces.viewpoints.failed) & ~suspects
    if not new_suspects.any():
        return surfaces

    return faces.cut(about_centre=warped)


class _Faces:
    """The distinct faces of some polyhedra."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        rings = cells.rings.canonical()  # The two rings of a face then read alike.
        self._ring_is_outward = winds_outward(cells, rings)

        self._keys, first_ring, self._face_of_ring = np.unique(
            rings.keys, return_index=True, return_inverse=True
        )
        self._faces = rings[first_ring]

        self._along_diagonals = triangulate(cells.points, self._faces)
        # A face is `tangled` if it crosses itself or has no area.
        ring_is_tangled = self._along_diagonals.tangled[self._face_of_ring]
        cells.refuse_if_any(
            cells.cell_of_ring[ring_is_tangled],
            "has a face that is self-intersecting or has no area: list each face's vertices in "
            "order around it",
        )

    def __len__(self) -> int:
        return len(self._faces)

    def of_cells(self, chosen_cells: Mask) -> Mask:
        """Whether each face belongs to one of the chosen cells."""
        chosen_rings = chosen_cells[self._cells.cell_of_ring]
        return np.isin(np.arange(len(self)), self._face_of_ring[chosen_rings])

    def warped_quadrilaterals(self) -> Mask:
        """Which faces are quadrilaterals that are not flat, and can be cut about their centre."""
        is_quadrilateral = self._faces.sizes == 4
        vertices = self._faces[is_quadrilateral].vertices.reshape(-1, 4)
        corners = self._cells.points[vertices]  # (face, vertex, axis)
        corners -= corners.mean(axis=1, keepdims=True)  # From the centre.

        triangle_normals = np.cross(corners, np.roll(corners, -1, axis=1))
        normals = triangle_normals.sum(axis=1)
        # The four triangles about the centre must all face the same way as the quadrilateral.
        no_triangle_flips = (dot(triangle_normals, normals[:, None]) > 0).all(axis=1)

        # All four corners are equally far from the mean plane, so the first stands for them all.
        # The normal's length is an area. Both sides of the comparison are therefore volumes.
        height_times_area = np.abs(dot(corners[:, 0], normals))
        size_cubed = dot(normals, normals) ** 0.75
        is_twisted = height_times_area > FLAT_FACE * size_cubed

        is_warped = np.zeros(len(self), dtype=bool)
        is_warped[is_quadrilateral] = no_triangle_flips & is_twisted
        return is_warped

    def cut(self, about_centre: Mask) -> Surfaces:
        """Cut the chosen faces about a new point at their centre, and the rest along diagonals."""
        cells = self._cells
        centred = self._faces[about_centre]
        points = np.vstack([cells.points, centred.centres(cells.points)])

        # Each edge of a centred face makes a triangle with the face's new point. These arrays are
        # by *corner*, which is one place in one ring, and stands for the edge that starts there.
        centre = len(cells.points) + centred.ring_of_corner
        fans = np.column_stack([centre, centred.vertices, centred.next_vertices])
        face_of_fan = np.flatnonzero(about_centre)[centred.ring_of_corner]

        diagonal_cut = self._along_diagonals
        face_of_triangle = diagonal_cut.ring_of_triangle
        is_kept = ~about_centre[face_of_triangle]
        triangles = np.vstack([diagonal_cut.triangles[is_kept], fans])
        face = np.concatenate([face_of_triangle[is_kept], face_of_fan])

        # Give each ring the triangles of its face, reversed if the ring winds inward.
        # The two arrays list every pair of a ring and a triangle that have the same face.
        ring, triangle = matching_indices(self._face_of_ring, face)
        cell_triangles = np.where(
            self._ring_is_outward[ring, None], triangles[triangle], triangles[triangle, ::-1]
        )
        cell = cells.cell_of_ring[ring]

        viewpoints = find_viewpoints(cells, points, cell_triangles, cell)
        return Surfaces(points, triangles, self._keys[face], cell_triangles, cell, viewpoints)
