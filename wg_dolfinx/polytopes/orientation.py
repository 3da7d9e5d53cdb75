"""Find which way the faces of polyhedra wind, since users may list each face either way.

Two faces of a cell wind alike if they run along their common edge in opposite directions. Passing
that on from edge to edge makes all the faces of a cell agree. The sign of the volume that they
then enclose tells whether their normals point out or in.

A face is a *ring*, which is a closed loop of vertices. A *corner* is one place in one ring, and
stands for the edge that starts there.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Indices, Mask
from wg_dolfinx.polytopes.arrays import component_labels, dot
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.keys import multiplicity, pair_keys
from wg_dolfinx.polytopes.rings import Rings


def winds_outward(cells: Cells, faces: Rings) -> Mask:
    """Whether each face winds anticlockwise, seen from outside its cell.

    Args:
        cells: The polyhedra.
        faces: The rings of `cells` in the same order, each with any start and direction.

    Raises:
        InputError: If a cell's faces are not one closed surface around some volume.
    """
    agrees = _agrees_with_reference(cells, faces)

    # A cell's volume is the sum of the cones from its centre to its faces. With all the faces
    # turned to agree, it is positive if the reference face winds outward.
    to_faces = faces.centres(cells.points) - cells.centres[cells.cell_of_ring]
    signs = np.where(agrees, 1, -1)
    cones = signs * dot(faces.vector_areas(cells.points), to_faces) / 3
    volumes = np.bincount(cells.cell_of_ring, weights=cones, minlength=cells.count)
    cells.refuse_if_any(
        np.flatnonzero(np.abs(volumes) <= cells.negligible_volumes),
        "has zero volume: it is flat or self-intersecting",
    )

    reference_is_outward = volumes > 0
    return agrees == reference_is_outward[cells.cell_of_ring]


def _agrees_with_reference(cells: Cells, faces: Rings) -> Mask:
    """Whether each face winds like the reference face of its cell, which is any one of them."""
    one_corner, other_corner = _corners_along_each_edge(cells, faces)
    one_face = faces.ring_of_corner[one_corner]
    other_face = faces.ring_of_corner[other_corner]
    run_same_way = faces.vertices[one_corner] == faces.vertices[other_corner]

    # A graph has two nodes for each face: node f is face f as listed, and node f + count is that
    # face reversed. Its links join windings that agree. A sound cell then has two connected
    # components, which are the two sides of its surface.
    count = len(faces)
    agrees_with_listed = np.where(run_same_way, other_face + count, other_face)
    agrees_with_reversed = np.where(run_same_way, other_face, other_face + count)
    side = component_labels(
        2 * count,
        np.concatenate([one_face, one_face + count]),
        np.concatenate([agrees_with_listed, agrees_with_reversed]),
    )
    side_as_listed = side[:count]
    side_reversed = side[count:]

    reference_side = np.zeros(cells.count, dtype=np.int64)
    # Every face writes to its cell. The one whose write survives is the cell's reference face.
    reference_side[cells.cell_of_ring] = side_as_listed
    agrees = side_as_listed == reference_side[cells.cell_of_ring]
    disagrees = side_reversed == reference_side[cells.cell_of_ring]

    # A sound face does exactly one of the two. It does both if the surface is one-sided, like a
    # Klein bottle. It does neither if it is not connected to the reference face.
    cells.refuse_if_any(
        cells.cell_of_ring[agrees == disagrees],
        "is not one closed surface: it is self-intersecting, hollow, or in several pieces",
    )
    return agrees


def _corners_along_each_edge(cells: Cells, faces: Rings) -> tuple[Indices, Indices]:
    """For each edge of each cell, its corner in one face and its corner in the other."""
    # A hash of the cell and the edge.
    cell_edges = pair_keys(cells.cell_of_corner, faces.edge_keys)
    faces_at_edge = multiplicity(cell_edges)
    cells.refuse_if_any(
        cells.cell_of_corner[faces_at_edge != 2],
        "is open: each of its edges must belong to exactly two of its faces. Add the missing "
        "face, and list each face's vertices in order around it",
    )

    # Each hash occurs twice, so sorting puts the corners in pairs.
    pairs = np.argsort(cell_edges).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]
