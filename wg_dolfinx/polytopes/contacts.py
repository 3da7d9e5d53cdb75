"""Find facets of different cells that lie on one another without having the same vertices.

Such facets would be a crack. `joining.py` calls `overlapping_facets` to learn which ones it must
still join. `tiling.py` uses `UnsharedFacets` to find small faces on a coarse one, perhaps warped.

Only *unshared* facets are searched: those that no other cell lists. Each is cut into *pieces*,
which are triangles in 3D and whole edges in 2D. Sample points are put on every piece. Two facets
are in contact if they are about parallel, and a sample point of one lies on a piece of the other.

Facets are numbered as in `Cells.facets`, and stored as *rings*, or closed loops of vertices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.polytopes.arrays import component_labels, dot, turned_right
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.keys import links_between_equals, multiplicity
from wg_dolfinx.polytopes.nearness import ON_FACET, PARALLEL, points_in_balls, touching_distances
from wg_dolfinx.polytopes.polygons import triangulate
from wg_dolfinx.polytopes.rings import Rings

# Facets may overlap only at their tips, so sample points go just inside the vertices of a piece.
# Such a point is this much of the vertex, plus this much of a point well inside the piece.
VERTEX_WEIGHT = 0.97
INNER_WEIGHT = 0.03
# A barycentric coordinate may be this far below 0, so that no point slips between two pieces.
ON_EDGE = 1e-9
# The normal of a part of a warped face may be up to 60° from the face's mean normal.
ROUGHLY_PARALLEL = 0.5  # The cosine of that angle.


class Contacts(NamedTuple):
    """Pairs of facets: a sample point of facet `second[i]` lies on facet `first[i]`."""

    first: Indices
    second: Indices


class Gaps(NamedTuple):
    """The sample points that are in contact. A pair of facets has an entry for each of its points.

    Attributes:
        first: The facet that the point lies on.
        second: The facet that it is a sample of.
        widths: How far apart the facets are there. It is negative if their cells overlap.
        normals: The unit normal of the first facet, by entry and axis.
    """

    first: Indices
    second: Indices
    widths: Floats
    normals: Floats


def gaps_between_facets(cells: Cells) -> Gaps:
    """Measure the gaps between the flat facets that seem to lie on one another."""
    return UnsharedFacets(cells, warped=False).gaps(_near_vertices_and_middle(cells.dim))


def overlapping_facets(cells: Cells) -> Contacts:
    """Find the flat facets that lie on one another, wholly or in part.

    The two sides of a narrow notch are left out, so that the notch stays open. A *notch* is two
    facets of one body that diverge, so that each has a vertex off the other's plane. Between two
    bodies, such a gap is more likely a curved interface that is meant to hold, and is kept.
    """
    first, second = _distinct_pairs(gaps_between_facets(cells))
    if len(first) == 0:
        return Contacts(first, second)

    body = body_of_facet(cells)
    in_one_body = body[first] == body[second]
    diverge = _leaves_plane(cells, first, bases=second) & _leaves_plane(cells, second, bases=first)
    is_notch = in_one_body & diverge
    return Contacts(first[~is_notch], second[~is_notch])


class UnsharedFacets:
    """The unshared facets of a mesh, cut into pieces.

    Args:
        cells: The mesh.
        warped: Whether to allow for faces that are not flat, by wider tolerances.
    """

    def __init__(self, cells: Cells, *, warped: bool) -> None:
        points = cells.points
        # A ring's key is a hash of its set of vertices, so a shared facet's key occurs twice.
        is_unshared = multiplicity(cells.facets.rings.keys) == 1

        # Within this class, facets are counted among the unshared ones. These are by facet.
        self._number_in_mesh = np.flatnonzero(is_unshared)
        facets = cells.facets.rings[self._number_in_mesh]
        self._cell = cells.facets.cell[self._number_in_mesh]
        self._cell_centres = cells.centres[self._cell]
        self._normals = _unit_normals(points, facets)
        self._least_cosine = ROUGHLY_PARALLEL if warped else PARALLEL

        if cells.dim == 2:
            pieces = facets.vertices.reshape(-1, 2)
            facet_of_piece: Indices = np.arange(len(facets))
        else:
            pieces, facet_of_piece, _ = triangulate(points, facets)
        self._facet_of_piece = facet_of_piece
        self._positions = points[pieces]  # (piece, vertex, axis)

        # How far above or below each piece a point may be. `touching_distances` is by vertex: the
        # fraction `ON_FACET` of the thinnest cell there, plus round-off.
        self._tolerances = touching_distances(cells, ON_FACET)[pieces].min(axis=1)
        if warped:
            # A piece and a point of its face may be on opposite sides of the mean plane.
            self._tolerances += 2 * _warps(points, facets, self._normals)[facet_of_piece]

        # The frame of a piece is its edges from its first vertex, and then its facet's normal.
        # In that basis, a point's offset from the first vertex is (λ1, λ2, height) in 3D, and
        # (λ1, height) in 2D. The λ are barycentric coordinates, and λ0 is 1 minus their sum.
        edges = self._positions[:, 1:] - self._positions[:, :1]
        frames = np.concatenate([edges, self._normals[facet_of_piece, None]], axis=1)
        self._has_area = np.linalg.det(frames) != 0
        frames[~self._has_area] = np.eye(cells.dim)  # Only so that the inverse exists.
        self._inverse_frames = np.linalg.inv(frames)

    def contacts(self, barycentric_samples: Floats) -> Contacts:
        """Find the pairs of facets where a sample point of the second lies on the first.

        Args:
            barycentric_samples: The sample points on each piece, by sample and vertex.
        """
        return _distinct_pairs(self.gaps(barycentric_samples))

    def gaps(self, barycentric_samples: Floats) -> Gaps:
        """Find the sample points that lie on another facet. They are given as for `contacts`."""
        positions = self._positions
        origins = positions[:, :1]
        samples = origins + barycentric_samples @ (positions - origins)  # (piece, sample, axis)
        samples = samples.reshape(-1, positions.shape[2])
        facet_of_sample = np.repeat(self._facet_of_piece, len(barycentric_samples))

        # Only the samples in a ball around a piece need to be tested against it.
        centres = positions.mean(axis=1)
        radii = np.linalg.norm(positions - centres[:, None], axis=2).max(axis=1) + self._tolerances

        batches = []
        # Each pass takes a batch of candidates, as two arrays of equal length.
        for piece, sample in points_in_balls(samples, centres, radii):
            first = self._facet_of_piece[piece]
            second = facet_of_sample[sample]
            heights = self._heights(piece, samples[sample])
            cosines = np.abs(dot(self._normals[first], self._normals[second]))
            in_contact = (
                (np.abs(heights) <= self._tolerances[piece])
                & (self._cell[first] != self._cell[second])
                & (cosines > self._least_cosine)
            )
            batches.append((first[in_contact], second[in_contact], heights[in_contact]))
        first, second, heights = (np.concatenate(arrays) for arrays in zip(*batches, strict=True))

        # A normal may point either way. A gap opens from the first cell towards the second.
        normals = self._normals[first]
        across = self._cell_centres[second] - self._cell_centres[first]
        widths = heights * np.sign(dot(normals, across))
        return Gaps(self._number_in_mesh[first], self._number_in_mesh[second], widths, normals)

    def _heights(self, piece: Indices, positions: Floats) -> Floats:
        """Each position's height along its piece's normal. Beside the piece, it is infinite."""
        offsets = positions - self._positions[piece, 0]
        in_frame = np.einsum("pi,pij->pj", offsets, self._inverse_frames[piece])
        along_edges = in_frame[:, :-1]
        heights = in_frame[:, -1]

        least_barycentric = np.minimum(along_edges.min(axis=1), 1 - along_edges.sum(axis=1))
        is_over_piece = least_barycentric > -ON_EDGE
        return np.where(self._has_area[piece] & is_over_piece, heights, np.inf)


def _distinct_pairs(gaps: Gaps) -> Contacts:
    pairs = np.unique(np.column_stack([gaps.first, gaps.second]), axis=0)
    return Contacts(pairs[:, 0], pairs[:, 1])


def _near_vertices_and_middle(dim: int) -> Floats:
    """Barycentric sample points just inside each vertex of a piece, and one near its middle."""
    # The inner point has uneven weights, to keep the samples off the lines of a regular mesh.
    uneven = np.arange(1, dim + 1)
    near_vertices = np.eye(dim) * VERTEX_WEIGHT + INNER_WEIGHT * uneven / uneven.sum()
    return np.vstack([near_vertices, near_vertices.mean(axis=0)])


def body_of_facet(cells: Cells) -> Indices:
    """The body that each facet is in. A body is a set of cells connected by shared facets."""
    cell_of_facet = cells.facets.cell
    one_side, other_side = links_between_equals(cells.facets.rings.keys)
    body_of_cell = component_labels(cells.count, cell_of_facet[one_side], cell_of_facet[other_side])
    return body_of_cell[cell_of_facet]


def _warps(points: Floats, facets: Rings, unit_normals: Floats) -> Floats:
    """For each facet, the greatest distance of one of its vertices from its mean plane."""
    # The offsets run from each facet's centre to its corners. A corner is one vertex of one ring.
    heights = np.abs(dot(facets.offsets(points), unit_normals[facets.ring_of_corner]))
    return np.maximum.reduceat(heights, facets.starts)


def _leaves_plane(cells: Cells, facets: Indices, bases: Indices) -> Mask:
    """For each i, whether `facets[i]` has a vertex off the plane of the facet `bases[i]`."""
    points = cells.points
    rings = cells.facets.rings[facets]
    base_rings = cells.facets.rings[bases]

    # These have a row for each vertex of each of `rings`.
    normals = _unit_normals(points, base_rings)[rings.ring_of_corner]
    offsets = points[rings.vertices] - base_rings.centres(points)[rings.ring_of_corner]
    tolerances = touching_distances(cells, ON_FACET)[rings.vertices]
    is_off_plane = np.abs(dot(offsets, normals)) > tolerances
    return rings.count_corners(is_off_plane) > 0


def _unit_normals(points: Floats, facets: Rings) -> Floats:
    """A unit normal of each facet, by facet and axis. It is 0 for a facet with no area."""
    if points.shape[1] == 2:
        ends = points[facets.vertices.reshape(-1, 2)]  # (facet, end, axis)
        normals = turned_right(ends[:, 1] - ends[:, 0])
    else:
        normals = facets.vector_areas(points)
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return normals / np.maximum(lengths, np.finfo(float).tiny)
