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
from wg_dolfinx.polytopes.arrays import components, dot
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.keys import multiplicity, paired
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

    # A cell's volume is the sum of the cones from its centre to its faces.
    to_faces = faces.centres(cells.points) - cells.centres[cells.owner]
    signs = np.where(agrees, 1, -1)
    cones = signs * dot(faces.vector_areas(cells.points), to_faces) / 3
    volumes = np.bincount(cells.owner, weights=cones, minlength=cells.count)
    cells.refuse(
        np.flatnonzero(np.abs(volumes) <= cells.negligible_volumes),
        "has zero volume: it is flat or self-intersecting",
    )

    reference_is_outward = volumes > 0
    return agrees == reference_is_outward[cells.owner]


def _agrees_with_reference(cells: Cells, faces: Rings) -> Mask:
    """Whether each face winds like the reference face of its cell, which is any one of them."""
    one_corner, other_corner = _corners_along_each_edge(cells, faces)
    one_face = faces.ring[one_corner]
    other_face = faces.ring[other_corner]
    run_same_way = faces.vertices[one_corner] == faces.vertices[other_corner]

    # A graph has two nodes for each face: node f is face f as listed, and node f + count is that
    # face reversed. Its links join windings that agree. A sound cell then has two connected
    # components, which are the two sides of its surface.
    count = len(faces)
    agrees_with_listed = np.where(run_same_way, other_face + count, other_face)
    agrees_with_reversed = np.where(run_same_way, other_face, other_face + count)
    side = components(
        2 * count,
        np.concatenate([one_face, one_face + count]),
        np.concatenate([agrees_with_listed, agrees_with_reversed]),
    )
    side_as_listed = side[:count]
    side_reversed = side[count:]

    reference_side = np.zeros(cells.count, dtype=np.int64)
    reference_side[cells.owner] = side_as_listed  # Of a cell's many writes, one remains.
    agrees = side_as_listed == reference_side[cells.owner]
    disagrees = side_reversed == reference_side[cells.owner]

    # Both hold on a surface with only one side. Neither holds in a piece apart from the reference.
    cells.refuse(
        cells.owner[agrees == disagrees],
        "is not one closed surface: it is self-intersecting, hollow, or in several pieces",
    )
    return agrees


def _corners_along_each_edge(cells: Cells, faces: Rings) -> tuple[Indices, Indices]:
    """For each edge of each cell, its corner in one face and its corner in the other."""
    cell_edges = paired(cells.corner_owner, faces.edge_keys)  # A hash of the cell and the edge.
    cells.refuse(
        cells.corner_owner[multiplicity(cell_edges) != 2],
        "is open: each of its edges must belong to exactly two of its faces. Add the missing "
        "face, and list each face's vertices in order around it",
    )

    # Each hash occurs twice, so sorting puts the corners in pairs.
    pairs = np.argsort(cell_edges).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]
