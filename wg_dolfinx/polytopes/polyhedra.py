"""Cut star-shaped polyhedra into tetrahedra that agree across faces.

1. Each distinct face is cut into triangles once, so its two cells get the same ones.
2. In each cell a *viewpoint* is found: a point that sees all the cell's triangles from inside.
3. The triangles are joined to an *apex*. That is the cell's lowest-numbered vertex if it gives
   sound tetrahedra, since it gives fewer. Otherwise it is the viewpoint.

`Cells` stores the faces of each cell as *rings*, or closed loops of vertices. So a face between
two cells is two rings. A *key* is a hash of a set of vertices, and is the same for both.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.polytopes.arrays import dot
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.keys import Keys, matches
from wg_dolfinx.polytopes.orientation import winds_outward
from wg_dolfinx.polytopes.polygons import triangulate
from wg_dolfinx.polytopes.viewpoints import Viewpoints, find_viewpoints

# A vertex is the apex if each tetrahedron keeps this share of its volume from the viewpoint.
LEAST_VOLUME_SHARE = 0.05
# A quadrilateral is flat if its corners are within this fraction of its size from one plane.
FLAT_FACE = 1e-12


@dataclass(frozen=True, eq=False)
class Tetrahedra:
    """The tetrahedra of all the cells.

    Attributes:
        points: The cells' points and then the new ones, by point and axis.
        vertices: The four points of each tetrahedron.
        cell: The cell of each tetrahedron.
        face_triangles: The three points of each triangle that the faces were cut into.
        face_keys: For each of those triangles, the key of its face.
    """

    points: Floats
    vertices: Indices
    cell: Indices
    face_triangles: Indices
    face_keys: Keys


@dataclass(frozen=True, eq=False)
class _Surfaces:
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


def tetrahedralise(cells: Cells) -> Tetrahedra:
    """Cut polyhedra into tetrahedra.

    Raises:
        InputError: If a cell is open, flat, self-intersecting or not star-shaped.
    """
    surfaces = _best_surfaces(_Faces(cells))
    cells.refuse(
        np.flatnonzero(surfaces.viewpoints.failed),
        "is self-intersecting or not star-shaped: no point inside it sees all its faces. Check "
        "the order of its vertices, or split it",
    )
    return _join_to_apexes(surfaces)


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
        ring_is_tangled = self._along_diagonals.tangled[self._face_of_ring]
        cells.refuse(
            cells.owner[ring_is_tangled],
            "has a face that is self-intersecting or has no area: list each face's vertices in "
            "order around it",
        )

    def __len__(self) -> int:
        return len(self._faces)

    def of_cells(self, chosen_cells: Mask) -> Mask:
        """Whether each face belongs to one of the chosen cells."""
        chosen_rings = chosen_cells[self._cells.owner]
        return np.isin(np.arange(len(self)), self._face_of_ring[chosen_rings])

    def warped_quadrilaterals(self) -> Mask:
        """Which faces are quadrilaterals that are not flat, and can be cut about their centre."""
        is_quadrilateral = self._faces.sizes == 4
        vertices = self._faces[is_quadrilateral].vertices.reshape(-1, 4)
        corners = self._cells.points[vertices]  # (face, vertex, axis)
        corners -= corners.mean(axis=1, keepdims=True)

        triangle_normals = np.cross(corners, np.roll(corners, -1, axis=1))
        normals = triangle_normals.sum(axis=1)
        no_triangle_flips = (dot(triangle_normals, normals[:, None]) > 0).all(axis=1)

        # All four corners are equally far from the mean plane. A normal's length is an area, so
        # the power makes a volume, like the left side.
        size_cubed = dot(normals, normals) ** 0.75
        is_twisted = np.abs(dot(corners[:, 0], normals)) > FLAT_FACE * size_cubed

        is_warped = np.zeros(len(self), dtype=bool)
        is_warped[is_quadrilateral] = no_triangle_flips & is_twisted
        return is_warped

    def cut(self, about_centre: Mask) -> _Surfaces:
        """Cut the chosen faces about a new point at their centre, and the rest along diagonals."""
        cells = self._cells
        centred = self._faces[about_centre]
        points = np.vstack([cells.points, centred.centres(cells.points)])

        # Each edge of a centred face makes a triangle with the face's new point.
        centre = len(cells.points) + centred.ring
        fans = np.column_stack([centre, centred.vertices, centred.following])
        face_of_fan = np.flatnonzero(about_centre)[centred.ring]

        plain = self._along_diagonals
        is_kept = ~about_centre[plain.ring]
        triangles = np.vstack([plain.triangles[is_kept], fans])
        face = np.concatenate([plain.ring[is_kept], face_of_fan])

        # Give each ring the triangles of its face, reversed if the ring winds inward.
        ring, triangle = matches(self._face_of_ring, face)
        cell_triangles = np.where(
            self._ring_is_outward[ring, None], triangles[triangle], triangles[triangle, ::-1]
        )
        cell = cells.owner[ring]

        viewpoints = find_viewpoints(cells, points, cell_triangles, cell)
        return _Surfaces(points, triangles, self._keys[face], cell_triangles, cell, viewpoints)


def _best_surfaces(faces: _Faces) -> _Surfaces:
    """Cut the faces so that every cell has a viewpoint, if that can be done.

    In a thin, warped cell, the diagonals of the top and the bottom can cut through each other.
    Four triangles about each face's centre cannot. They carry more unknowns, so they are tried
    first on no face, then on the faces of the cells that failed, and last on all warped faces.
    """
    surfaces = faces.cut(about_centre=np.zeros(len(faces), dtype=bool))
    if not surfaces.viewpoints.failed.any():
        return surfaces

    warped = faces.warped_quadrilaterals()
    suspects = warped & faces.of_cells(surfaces.viewpoints.failed)
    if not suspects.any():
        return surfaces

    surfaces = faces.cut(about_centre=suspects)
    new_suspects = warped & faces.of_cells(surfaces.viewpoints.failed) & ~suspects
    if not new_suspects.any():
        return surfaces

    return faces.cut(about_centre=warped)


def _join_to_apexes(surfaces: _Surfaces) -> Tetrahedra:
    """Join each cell's triangles to its lowest vertex if that works, or else to its viewpoint."""
    points = surfaces.points
    triangles = surfaces.cell_triangles
    cell = surfaces.cell
    viewpoints = surfaces.viewpoints.positions

    apex = np.full(len(viewpoints), len(points))  # By cell. It starts above every vertex.
    np.minimum.at(apex, cell, triangles.min(axis=1))
    touches_apex = (triangles == apex[cell, None]).any(axis=1)

    a, b, c = points[triangles].transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    volumes_from_vertex = dot(normals, a - points[apex[cell]])
    volumes_from_viewpoint = dot(normals, a - viewpoints[cell])
    is_too_flat = volumes_from_vertex < LEAST_VOLUME_SHARE * volumes_from_viewpoint

    uses_viewpoint = np.bincount(cell, weights=is_too_flat & ~touches_apex) > 0
    apex[uses_viewpoint] = len(points) + np.arange(uses_viewpoint.sum())

    # A triangle that has the apex as a vertex makes no tetrahedron with it.
    has_volume = uses_viewpoint[cell] | ~touches_apex
    return Tetrahedra(
        points=np.vstack([points, viewpoints[uses_viewpoint]]),
        vertices=np.column_stack([apex[cell], triangles])[has_volume],
        cell=cell[has_volume],
        face_triangles=surfaces.face_triangles,
        face_keys=surfaces.face_keys,
    )
