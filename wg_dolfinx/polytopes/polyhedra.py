"""Cut star-shaped polyhedra into tetrahedra that agree across faces.

1. `surfaces` cuts each face into triangles once, so its two cells get the same ones. It also finds
   a *viewpoint* in each cell: a point that sees all the cell's triangles from inside.
2. Each triangle of a cell is joined to the cell's *apex*, which makes a tetrahedron. The apex is
   the cell's lowest-numbered vertex if that gives sound tetrahedra, and otherwise the viewpoint.
   A vertex is preferred since the triangles that touch it need no tetrahedron.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.polytopes.arrays import dot
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.keys import Keys
from wg_dolfinx.polytopes.surfaces import Surfaces, cut_surfaces

# A vertex serves as the apex only if each tetrahedron has at least this share of the volume that it
# would have with the viewpoint as the apex. That rules out inverted tetrahedra and slivers.
LEAST_VOLUME_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Tetrahedra:
    """The tetrahedra of all the cells.

    Attributes:
        points: The cells' points and then the new ones, by point and axis.
        vertices: The four points of each tetrahedron.
        cell: The cell of each tetrahedron.
        face_triangles: The three points of each triangle that the faces were cut into.
        face_keys: For each of those triangles, the key of its face: a hash of the face's vertices.
    """

    points: Floats
    vertices: Indices
    cell: Indices
    face_triangles: Indices
    face_keys: Keys


def tetrahedralise(cells: Cells) -> Tetrahedra:
    """Cut polyhedra into tetrahedra.

    Raises:
        InputError: If a cell is open, flat, self-intersecting or not star-shaped.
    """
    surfaces = cut_surfaces(cells)
    cells.refuse_if_any(
        np.flatnonzero(surfaces.viewpoints.failed),  # The cells that have no viewpoint.
        "is self-intersecting or not star-shaped: no point inside it sees all its faces. Check "
        "the order of its vertices, or split it",
    )
    return _join_to_apexes(surfaces)


def _join_to_apexes(surfaces: Surfaces) -> Tetrahedra:
    """Join each cell's triangles to its lowest vertex if that works, or else to its viewpoint."""
    points = surfaces.points
    # A triangle is three indices into `points`. It is listed once for each cell that it bounds,
    # and wound so that its normal points out of that cell.
    triangles = surfaces.cell_triangles
    cell = surfaces.cell  # The cell of each triangle.
    viewpoints = surfaces.viewpoints.positions

    # First try the lowest vertex of each cell. The running minimum starts above every vertex.
    apex = np.full(len(viewpoints), len(points))
    np.minimum.at(apex, cell, triangles.min(axis=1))
    touches_apex = (triangles == apex[cell, None]).any(axis=1)

    # Six times the volume of each triangle's tetrahedron, for each of the two choices of apex.
    # It is positive if the apex lies on the inner side of the triangle.
    a, b, c = points[triangles].transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    volumes_from_vertex = dot(normals, a - points[apex[cell]])
    volumes_from_viewpoint = dot(normals, a - viewpoints[cell])
    is_too_flat = volumes_from_vertex < LEAST_VOLUME_SHARE * volumes_from_viewpoint

    # One bad tetrahedron makes its cell use the viewpoint, which is then added to the points.
    # Triangles that touch the vertex are always flat, but make no tetrahedron and so do not count.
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
