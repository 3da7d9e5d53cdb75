"""Cut all the cells of a mesh into simplices, on one rank, and refuse cells that are not valid.

DOLFINx is given only the simplices, so tags on the input must be carried over to them. The `Split`
that `split` or `already_simplices` returns does that: `cell` serves the tags of cells, and
`pieces_of` those of facets. A facet goes through two stages:

    facet of the input  ->  one or more joined facets  ->  pieces

The *joining* is done beforehand, in joining.py, so that cells list the same facet wherever they
touch. The cut divides each joined facet into *pieces*, which are facets of the simplices. In 3D
these are triangles, and in 2D an edge is its own only piece. Facets and pieces are named by their
*keys*, which are hashes of their sets of vertices.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.polytopes.arrays import cross_2d, signed_volumes
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.joining import Joined
from wg_dolfinx.polytopes.keys import Keys, matching_indices, row_keys
from wg_dolfinx.polytopes.nearness import ON_FACET
from wg_dolfinx.polytopes.overlaps import Simplices, refuse_folds, refuse_overlaps
from wg_dolfinx.polytopes.polygons import triangulate
from wg_dolfinx.polytopes.polyhedra import tetrahedralise
from wg_dolfinx.polytopes.rings import Rings


class Pieces(NamedTuple):
    """The pieces of some facets that were asked for.

    Attributes:
        facet: For each piece, the position of its facet among those asked for.
        keys: The key of each piece.
        missing: For each facet asked for, whether the mesh lacks it, or a part of it.
    """

    facet: Indices
    keys: Keys
    missing: Mask


@dataclass(frozen=True, eq=False)
class Split:
    """The simplices of a whole mesh.

    Attributes:
        joined: The cells that were cut.
        points: The cells' points and then any new ones, by point and axis.
        simplices: Indices into `points`, by simplex and vertex. They are sorted by cell.
        cell: The cell of each simplex.
        piece_keys: The keys of all the pieces.
        parent_keys: For each piece, the key of the joined facet that it is a piece of.
    """

    joined: Joined
    points: Floats
    simplices: Indices
    cell: Indices
    piece_keys: Keys
    parent_keys: Keys

    def pieces_of(self, facets: Rings) -> Pieces:
        """Find the pieces of some facets, which are given as in the input, before the joining.

        `Rings` are closed loops of vertices, here one for each facet. Their `vertices` are one flat
        array, ring after ring, and each entry of it is a *corner*.
        """
        missing = np.zeros(len(facets), dtype=bool)

        # A vertex that does not exist makes its facet missing. Vertex 0 stands in for it below.
        # `new_point` has an entry for each point of the input: its number after the joining.
        num_input_points = len(self.joined.new_point)
        exists = (facets.vertices >= 0) & (facets.vertices < num_input_points)
        missing[facets.ring_of_corner[~exists]] = True
        safe_facets = Rings(np.where(exists, facets.vertices, 0), facets.sizes)

        # The joining may have divided a facet into several. `origin` tells which of `facets` each
        # of those came from.
        origin, joined_keys = self.joined.follow(safe_facets)

        # Each joined facet is the parent of some pieces, unless the mesh has no such facet.
        # This finds every pair with joined_keys[joined_facet] == parent_keys[piece].
        joined_facet, piece = matching_indices(joined_keys, self.parent_keys)
        origins_without_pieces = np.delete(origin, joined_facet)
        missing[origins_without_pieces] = True
        return Pieces(origin[joined_facet], self.piece_keys[piece], missing)


def split(joined: Joined) -> Split:
    """Cut cells into simplices.

    Raises:
        InputError: If a cell cannot be cut, or cells overlap.
    """
    cells = joined.cells
    if cells.dim == 3:
        tetrahedra = tetrahedralise(cells)
        simplices = Simplices(tetrahedra.points, tetrahedra.vertices, tetrahedra.cell)
        piece_keys = row_keys(tetrahedra.face_triangles)
        parent_keys = tetrahedra.face_keys
    else:
        simplices = _triangles(cells)
        piece_keys = np.unique(cells.rings.edge_keys)
        parent_keys = piece_keys  # An edge is its own only piece.
    _check_no_overlap(cells, simplices)

    by_cell = np.argsort(simplices.cell, kind="stable")
    return Split(
        joined,
        points=simplices.points,
        simplices=simplices.vertices[by_cell],
        cell=simplices.cell[by_cell],
        piece_keys=piece_keys,
        parent_keys=parent_keys,
    )


def already_simplices(joined: Joined, simplices: Indices) -> Split:
    """Take cells that are simplices already, and only check them.

    Args:
        joined: The cells.
        simplices: The input's row of vertices for each cell. The result keeps their order.

    Raises:
        InputError: If a cell is flat, or cells overlap.
    """
    cells = joined.cells
    vertices = joined.new_point[simplices]  # The joining may have merged points.
    # A *negligible* volume is what a flat cell could have from the rounding of its coordinates.
    is_flat = np.abs(signed_volumes(cells.points, vertices)) <= cells.negligible_volumes
    # This raises an `InputError` with the text, if any cell is listed.
    cells.refuse_if_any(np.flatnonzero(is_flat), "has zero volume: it is flat")

    cell = np.arange(len(vertices))
    _check_no_overlap(cells, Simplices(cells.points, vertices, cell))

    keys = np.unique(cells.facets.rings.keys)  # Each facet is its own only piece.
    return Split(joined, cells.points, vertices, cell, piece_keys=keys, parent_keys=keys)


def _triangles(cells: Cells) -> Simplices:
    """Cut polygons into triangles, and refuse those that are flat or cross themselves."""
    # In 2D each cell is one ring, and a corner stands for the edge that starts there.
    # With a standard first vertex and direction, the cut does not depend on how a cell was listed.
    polygons = cells.rings.canonical()

    # Each edge makes a triangle with the centre. Their areas are added without signs, so that a
    # figure of eight is not taken for a flat cell.
    centres = cells.centres[cells.cell_of_corner]
    to_starts = cells.points[polygons.vertices] - centres
    to_ends = cells.points[polygons.next_vertices] - centres
    doubled_areas = polygons.sum_by_ring(np.abs(cross_2d(to_starts, to_ends)))
    is_flat = doubled_areas <= cells.negligible_volumes[cells.cell_of_ring]
    cells.refuse_if_any(
        cells.cell_of_ring[is_flat], "has zero volume: its vertices lie on one line"
    )

    triangulation = triangulate(cells.points, polygons)
    cells.refuse_if_any(
        cells.cell_of_ring[triangulation.tangled],
        "is self-intersecting: list its vertices in order around it",
    )
    return Simplices(
        cells.points, triangulation.triangles, cells.cell_of_ring[triangulation.ring_of_triangle]
    )


def _check_no_overlap(cells: Cells, simplices: Simplices) -> None:
    """Refuse two simplices on the same side of a facet, and cells that reach into each other."""
    refuse_folds(cells, simplices)
    # An overlap of up to this fraction of a cell's thickness may come from rounded coordinates.
    refuse_overlaps(cells, simplices, fraction=ON_FACET)
