"""Find vertices that touch a cell without being its own: on another vertex, or inside an edge.

A vertex *hangs* if it lies inside an edge that does not list it, as where two small cells meet one
large cell. joining.py repairs a mesh so that neighbours list the same vertices. It first merges the
`coincident_points`, then finds the `hanging_vertices`, and adds them with `inserted_into`.

A *ring* is a closed loop of vertices: a cell in 2D, and a face of one cell in 3D. A *corner* is
one place in one ring, and stands for the edge that starts there. A *key* is a hash of a set of
vertices, whatever their order, so all rings that list an edge give it the same key.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.polytopes.arrays import component_labels, dot
from wg_dolfinx.polytopes.cells import ROUND_OFF, Cells
from wg_dolfinx.polytopes.keys import Keys, matching_indices, multiplicity, pair_keys, scramble
from wg_dolfinx.polytopes.nearness import ON_FACET, SAME_POINT, points_in_balls, touching_distances
from wg_dolfinx.polytopes.rings import Rings

# Seen from either end of an edge, a hanging vertex is within about this angle (in radians) of the
# edge. That keeps the far end of a tiny edge from hanging on the long edge beside it.
WIDEST_ANGLE = 0.01


class HangingVertices(NamedTuple):
    """Pairs of an edge and a vertex inside it.

    The vertices of one edge are together, in order from the edge's lower-numbered end.

    Attributes:
        edges: The key of each pair's edge.
        vertices: The vertex of each pair.
        are_exact: Whether all lie on their edges to round-off, so that no gap was bridged.
    """

    edges: Keys
    vertices: Indices
    are_exact: bool = True

    def inserted_into(self, rings: Rings) -> Rings:
        """The rings, with each of these vertices put into every ring that has its edge."""
        # Each match is one insertion: `rings.edge_keys[corner] == self.edges[pair]`.
        corner, pair = matching_indices(rings.edge_keys, self.edges)

        # The pairs run from the edge's lower end. A ring that goes the other way reverses them.
        starts_at_lower_end = rings.vertices[corner] < rings.next_vertices[corner]
        place_along_edge = np.where(starts_at_lower_end, pair, -pair)
        order = np.lexsort([place_along_edge, corner])  # By corner, and then along its edge.

        # `vertices` is by corner, with all rings end to end. `sizes` is by ring.
        return Rings(
            vertices=np.insert(rings.vertices, corner[order] + 1, self.vertices[pair[order]]),
            sizes=rings.sizes + np.bincount(rings.ring_of_corner[corner], minlength=len(rings)),
        )


def coincident_points(cells: Cells) -> Indices:
    """For each point, the lowest-numbered point at the same place. Unused points stay apart."""
    used = np.unique(cells.rings.vertices)
    positions = cells.points[used]
    # A point's radius is the share `SAME_POINT` of its thinnest cell's thickness, plus round-off.
    radii = touching_distances(cells, SAME_POINT)[used]
    # All pairs of points that touch. The search gives them in batches.
    one, other = np.hstack(list(points_in_balls(positions, positions, radii)))

    # Points that touch, directly or through others, get the same label.
    cluster = component_labels(len(used), one, other)
    _, first_of_cluster = np.unique(cluster, return_index=True)

    lowest = np.arange(len(cells.points))
    lowest[used] = used[first_of_cluster][cluster]
    return lowest


def hanging_vertices(cells: Cells) -> HangingVertices:
    """Find the vertices that hang, and the edges that they hang on."""
    edge_keys, edge_ends = _unmatched_edges(cells)
    edge, vertex, fraction, distance = _ends_inside_edges(cells, edge_ends)

    # A vertex of the edge's own ring only makes that ring thin, and does not hang.
    hangs = ~_share_a_ring(cells.rings, edge_keys[edge], vertex)
    edge = edge[hangs]
    vertex = vertex[hangs]

    order = np.lexsort([fraction[hangs], edge])  # By edge, and then along it.
    round_off = ROUND_OFF * np.abs(cells.points[vertex]).max(initial=0)
    are_exact = bool((distance[hangs] <= round_off).all())
    return HangingVertices(edge_keys[edge[order]], vertex[order], are_exact)


def _unmatched_edges(cells: Cells) -> tuple[Keys, Indices]:
    """The edges on which a vertex might hang, because no neighbour lists them in the same way.

    Returns:
        The key of each edge, and its two vertices with the lower number first.
    """
    rings = cells.rings
    # `multiplicity` tells for each key how often it occurs. `edge_keys` has one for each corner,
    # and `rings.keys` one for each ring.
    if cells.dim == 2:
        is_unmatched = multiplicity(rings.edge_keys) == 1
    else:
        # In 3D many rings share an edge, so look for the faces that no second cell lists.
        in_unshared_face = (multiplicity(rings.keys) == 1)[rings.ring_of_corner]
        # A cell may list a hanging vertex in one of the two faces at an edge, and not in the other.
        # `cell_edge_keys` has a key for each corner, of its cell and its edge together.
        in_one_face_of_cell = multiplicity(cells.cell_edge_keys()) == 1
        is_unmatched = in_unshared_face | in_one_face_of_cell

    keys, first = np.unique(rings.edge_keys[is_unmatched], return_index=True)
    ends = np.column_stack([rings.vertices, rings.next_vertices])[is_unmatched][first]
    return keys, np.sort(ends, axis=1)


def _ends_inside_edges(cells: Cells, ends: Indices) -> tuple[Indices, Indices, Floats, Floats]:
    """Among some edges, find the end vertices that lie inside another of these edges.

    Args:
        cells: The mesh.
        ends: The two vertices of each edge.

    Returns:
        Four arrays with an entry for each such case: the edge, the vertex inside it, how far along
        the edge that vertex is, from 0 to 1, and its distance from the edge.
    """
    points = cells.points
    # By point: the share `ON_FACET` of its thinnest cell's thickness, plus round-off.
    tolerances = touching_distances(cells, ON_FACET)
    starts = points[ends[:, 0]]
    vectors = points[ends[:, 1]] - starts
    lengths = np.linalg.norm(vectors, axis=1)

    found = []
    # Only the points in the ball that has an edge as its diameter can be inside the edge.
    candidates = np.unique(ends)
    batches = points_in_balls(points[candidates], centres=starts + vectors / 2, radii=lengths / 2)
    for edge, candidate in batches:  # Two arrays, with an entry for each point in each ball.
        vertex = candidates[candidate]
        offsets = points[vertex] - starts[edge]
        squared_lengths = np.maximum(lengths[edge] ** 2, np.finfo(float).tiny)
        fraction = dot(offsets, vectors[edge]) / squared_lengths
        distances = np.linalg.norm(offsets - fraction[:, None] * vectors[edge], axis=1)

        # The strictest of three tolerances holds: those of the edge's ends, and of the vertex.
        tolerance = np.minimum(tolerances[ends[edge]].min(axis=1), tolerances[vertex])
        # Near an end, this is `WIDEST_ANGLE` times the distance from that end. It is 0 at the ends
        # themselves, but rounding may let the far end pass, so that end is ruled out by number.
        taper = WIDEST_ANGLE * lengths[edge] * fraction * (1 - fraction)
        is_inside = (distances < np.minimum(tolerance, taper)) & (vertex != ends[edge, 1])

        found.append([array[is_inside] for array in (edge, vertex, fraction, distances)])
    edge, vertex, fraction, distances = map(np.concatenate, zip(*found, strict=True))
    return edge, vertex, fraction, distances


def _share_a_ring(rings: Rings, edges: Keys, vertices: Indices) -> Mask:
    """For each pair of an edge and a vertex, whether some ring has both."""
    shares = np.zeros(len(edges), dtype=bool)
    if len(edges) == 0:  # This is usual, and saves sorting every edge of the mesh.
        return shares

    # Find the rings that have each edge. Then see if (that ring, the vertex) is a corner, by
    # comparing hashes of (ring, vertex). `scramble` gives the key of a single vertex.
    pair, corner = matching_indices(edges, rings.edge_keys)
    sought = pair_keys(rings.ring_of_corner[corner], scramble(vertices[pair]))
    all_corners = pair_keys(rings.ring_of_corner, scramble(rings.vertices))
    shares[pair[np.isin(sought, all_corners)]] = True
    return shares
