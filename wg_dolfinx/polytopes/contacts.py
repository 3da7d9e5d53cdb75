"""Find facets of different cells that lie on one another without having the same vertices.

Only *unshared* facets are searched: those that no other cell lists. Each is cut into *pieces*,
which are triangles in 3D and whole edges in 2D. Sample points are put on every piece. Two facets
are in contact if they are about parallel, and a sample point of one lies on a piece of the other.

Facets are numbered as in `Cells.facets`, and stored as *rings*, or closed loops of vertices. A
*corner* is one place in one ring, and stands for the edge that starts there. A *key* is a hash of
a set of vertices, whatever their order.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.polytopes.arrays import components, dot, turned_right
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.keys import equal_pairs, matches, multiplicity, paired
from wg_dolfinx.polytopes.nearness import ON_FACET, PARALLEL, points_in_balls, reach
from wg_dolfinx.polytopes.polygons import triangulate
from wg_dolfinx.polytopes.rings import Rings

# Barycentric coordinates of a sample point. They are uneven, to miss a regular mesh's diagonals.
NEAR_MIDDLE = np.array([[0.29, 0.33, 0.38]])
# A sample point near a vertex has this weight of the vertex ...
VERTEX_WEIGHT = 0.97
# ... and this weight of a point well inside the piece.
INNER_WEIGHT = 0.03
# A barycentric coordinate may be this far below 0, so that no point slips between two pieces.
ON_EDGE = 1e-9
# The least cosine between the normals of a warped face and of a part of it, which is that of 60°.
ROUGHLY_PARALLEL = 0.5


def tiled_faces(cells: Cells) -> tuple[Indices, Indices]:
    """Find the faces in 3D that are made up exactly of smaller faces of other cells.

    The hanging vertices must be in the edges already. The smaller faces, or *tiles*, then have
    the very edges of the coarse face along its rim.

    Returns:
        The coarse face and the tile of each such pair.
    """
    faces = cells.rings
    # These candidates include faces that only come near a warped face.
    coarse, fine = _UnsharedFacets(cells, warped=True).contacts(NEAR_MIDDLE)
    if len(coarse) == 0:
        return coarse, fine

    # Hash each edge of a tile together with its coarse face, so that coarse faces do not mix.
    tiles = faces[fine]
    tile_edges = paired(coarse[tiles.ring], tiles.edge_keys)
    is_on_rim = np.isin(tile_edges, paired(faces.ring, faces.edge_keys))
    inner_edges = tile_edges[~is_on_rim]
    tile_of_inner_edge = tiles.ring[~is_on_rim]

    # Join the tiles into sheets across their inner edges.
    one, other = matches(inner_edges, inner_edges)
    sheet = components(len(tiles), tile_of_inner_edge[one], tile_of_inner_edge[other])

    # A sheet makes up its coarse face if it has the whole rim, and ends nowhere else.
    rim_edges_of_sheet = np.bincount(sheet[tiles.ring], weights=is_on_rim)
    has_whole_rim = rim_edges_of_sheet[sheet] == faces.sizes[coarse]
    torn_sheets = sheet[tile_of_inner_edge[multiplicity(inner_edges) != 2]]
    is_tile = has_whole_rim & ~np.isin(sheet, torn_sheets)
    return coarse[is_tile], fine[is_tile]


def overlapping_facets(cells: Cells) -> tuple[Indices, Indices]:
    """Find the flat facets that lie on one another, wholly or in part.

    The two sides of a narrow notch are left out. A notch is within one body, and its sides part.
    Between two bodies, such a gap is more likely a curved interface that was meant to hold.

    Returns:
        The first and the second facet of each pair.
    """
    samples = _near_vertices_and_middle(cells.dim)
    first, second = _UnsharedFacets(cells, warped=False).contacts(samples)
    if len(first) == 0:
        return first, second

    # A body is a set of cells that are connected by shared facets.
    owner = cells.facets.owner
    one_side, other_side = equal_pairs(cells.facets.rings.keys)
    body = components(cells.count, owner[one_side], owner[other_side])

    in_one_body = body[owner[first]] == body[owner[second]]
    sides_part = _leaves_plane(cells, first, second) & _leaves_plane(cells, second, first)
    is_notch = in_one_body & sides_part
    return first[~is_notch], second[~is_notch]


class _UnsharedFacets:
    """The unshared facets of a mesh, cut into pieces.

    Args:
        cells: The mesh.
        warped: Whether to allow for faces that are not flat, by wider tolerances.
    """

    def __init__(self, cells: Cells, *, warped: bool) -> None:
        points = cells.points
        self._numbers = np.flatnonzero(multiplicity(cells.facets.rings.keys) == 1)
        facets = cells.facets.rings[self._numbers]
        self._cell = cells.facets.owner[self._numbers]
        self._normals = _unit_normals(points, facets)
        self._least_cosine = ROUGHLY_PARALLEL if warped else PARALLEL

        if cells.dim == 2:
            pieces = facets.vertices.reshape(-1, 2)
            facet_of_piece: Indices = np.arange(len(facets))
        else:
            pieces, facet_of_piece, _ = triangulate(points, facets)
        self._facet_of_piece = facet_of_piece
        self._corners = points[pieces]  # (piece, vertex, axis)

        # How far above or below each piece a point may be.
        self._tolerances = reach(cells, ON_FACET)[pieces].min(axis=1)
        if warped:
            # A piece and a point of its face may be on opposite sides of the mean plane.
            heights = np.abs(dot(facets.offsets(points), self._normals[facets.ring]))
            warps = np.maximum.reduceat(heights, facets.starts)
            self._tolerances += 2 * warps[facet_of_piece]

        # The frame of a piece is its edges from its first vertex, and then its facet's normal.
        edges = self._corners[:, 1:] - self._corners[:, :1]
        frames = np.concatenate([edges, self._normals[facet_of_piece, None]], axis=1)
        self._has_area = np.linalg.det(frames) != 0
        frames[~self._has_area] = np.eye(cells.dim)
        self._inverse_frames = np.linalg.inv(frames)

    def contacts(self, barycentric_samples: Floats) -> tuple[Indices, Indices]:
        """Find the pairs of facets where a sample point of the second lies on the first.

        Args:
            barycentric_samples: The sample points on each piece, by sample and vertex.

        Returns:
            The first and the second facet of each pair, numbered as in `Cells.facets`.
        """
        corners = self._corners
        origins = corners[:, :1]
        samples = origins + barycentric_samples @ (corners - origins)  # (piece, sample, axis)
        samples = samples.reshape(-1, corners.shape[2])
        facet_of_sample = np.repeat(self._facet_of_piece, len(barycentric_samples))

        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1) + self._tolerances

        pairs = []
        for piece, sample in points_in_balls(samples, centres, radii):
            first = self._facet_of_piece[piece]
            second = facet_of_sample[sample]
            cosines = np.abs(dot(self._normals[first], self._normals[second]))
            in_contact = (
                self._lies_on(piece, samples[sample])
                & (self._cell[first] != self._cell[second])
                & (cosines > self._least_cosine)
            )
            pairs.append(np.column_stack([first[in_contact], second[in_contact]]))

        distinct_pairs = np.unique(self._numbers[np.vstack(pairs)], axis=0)
        return distinct_pairs[:, 0], distinct_pairs[:, 1]

    def _lies_on(self, piece: Indices, positions: Floats) -> Mask:
        """For each pair of a piece and a position, whether the position is on the piece."""
        offsets = positions - self._corners[piece, 0]
        in_frame = np.einsum("pi,pij->pj", offsets, self._inverse_frames[piece])
        along_edges = in_frame[:, :-1]
        heights = in_frame[:, -1]

        least_barycentric = np.minimum(along_edges.min(axis=1), 1 - along_edges.sum(axis=1))
        is_over_piece = least_barycentric > -ON_EDGE
        return self._has_area[piece] & is_over_piece & (np.abs(heights) <= self._tolerances[piece])


def _near_vertices_and_middle(dim: int) -> Floats:
    """Barycentric sample points just inside each vertex of a piece, and one near its middle."""
    uneven = np.arange(1, dim + 1)  # As in NEAR_MIDDLE, to miss the lines of a regular mesh.
    near_vertices = np.eye(dim) * VERTEX_WEIGHT + INNER_WEIGHT * uneven / uneven.sum()
    return np.vstack([near_vertices, near_vertices.mean(axis=0)])


def _leaves_plane(cells: Cells, facets: Indices, bases: Indices) -> Mask:
    """For each pair of a facet and a base facet, whether the facet has a vertex off its plane."""
    points = cells.points
    rings = cells.facets.rings[facets]
    base_rings = cells.facets.rings[bases]

    # By corner of `rings`.
    normals = _unit_normals(points, base_rings)[rings.ring]
    offsets = points[rings.vertices] - base_rings.centres(points)[rings.ring]
    is_off_plane = np.abs(dot(offsets, normals)) > reach(cells, ON_FACET)[rings.vertices]
    return rings.count(is_off_plane) > 0


def _unit_normals(points: Floats, facets: Rings) -> Floats:
    """A unit normal of each facet, by facet and axis. It is 0 for a facet with no area."""
    if points.shape[1] == 2:
        ends = points[facets.vertices.reshape(-1, 2)]  # (facet, end, axis)
        normals = turned_right(ends[:, 1] - ends[:, 0])
    else:
        normals = facets.vector_areas(points)
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return normals / np.maximum(lengths, np.finfo(float).tiny)
