"""Find the faces of polyhedra that are made up exactly of smaller faces of other cells.

Where one large hexahedron meets four small ones, its *coarse* face is made up of four *tiles*:

    +===+===+
    ‖   |   ‖      = and ‖ are the rim, whose edges the coarse face shares with the tiles.
    +---+---+      - and | are inner edges, each of which is shared by two tiles.
    ‖   |   ‖
    +===+===+

The coarse face may be warped, so geometry only gives *candidates*: the faces that lie near it. The
edges then decide. Candidates that are linked by inner edges form a *sheet*. A sheet tiles the
coarse face if it has every edge of the rim, and has no loose edge elsewhere.

Faces are stored as *rings*, or closed loops of vertices. A *corner* is one place in one ring, and
stands for the edge that starts there. Edges are compared by *keys*, which are hashes of their ends.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Indices, Mask
from wg_dolfinx.polytopes.arrays import component_labels
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.contacts import UnsharedFacets
from wg_dolfinx.polytopes.keys import matching_indices, multiplicity, pair_keys
from wg_dolfinx.polytopes.rings import Rings

# A face is a candidate if this point of one of its triangles lies on the coarse face. The
# barycentric coordinates are uneven, to keep the point off the diagonals of a regular mesh.
NEAR_MIDDLE = np.array([[0.29, 0.33, 0.38]])


class Tiling(NamedTuple):
    """Pairs of faces, as indices into `Cells.rings`: `tile[i]` is a part of `coarse[i]`."""

    coarse: Indices
    tile: Indices


def tiled_faces(cells: Cells) -> Tiling:
    """Find every coarse face with its tiles.

    A coarse face must already list the tiles' vertices that lie on its rim, as the one in the
    picture lists eight. Only then does it have the same edges as the tiles.
    """
    coarse, candidate = UnsharedFacets(cells, warped=True).contacts(NEAR_MIDDLE)
    if len(coarse) == 0:
        return Tiling(coarse, candidate)

    is_tile = _is_in_complete_sheet(cells.rings, coarse, candidate)
    return Tiling(coarse[is_tile], candidate[is_tile])


def _is_in_complete_sheet(faces: Rings, coarse: Indices, candidate: Indices) -> Mask:
    """For each i, whether the face `candidate[i]` is in a sheet that tiles the face `coarse[i]`."""
    candidates = faces[candidate]
    candidate_of_edge = candidates.ring_of_corner

    # Each edge is hashed together with the number of its coarse face, so those do not mix.
    edges = pair_keys(coarse[candidate_of_edge], candidates.edge_keys)
    rim_edges = pair_keys(faces.ring_of_corner, faces.edge_keys)
    is_on_rim = np.isin(edges, rim_edges)
    inner_edges = edges[~is_on_rim]
    candidate_of_inner_edge = candidate_of_edge[~is_on_rim]

    # Two candidates with the same inner edge are in one sheet. `sheet` is by candidate.
    one, other = matching_indices(inner_edges, inner_edges)
    sheet = component_labels(
        len(candidates), candidate_of_inner_edge[one], candidate_of_inner_edge[other]
    )

    rim_edge_count_of_sheet = np.bincount(sheet[candidate_of_edge], weights=is_on_rim)
    has_whole_rim = rim_edge_count_of_sheet[sheet] == faces.sizes[coarse]

    is_loose = multiplicity(inner_edges) != 2  # The edge is not in exactly two candidates.
    torn_sheets = sheet[candidate_of_inner_edge[is_loose]]
    return has_whole_rim & ~np.isin(sheet, torn_sheets)
