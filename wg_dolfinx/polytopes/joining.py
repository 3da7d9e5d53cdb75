"""Rewrite cells so that wherever two touch, they list the same facet.

There are four repairs, in this order:

1. Points at the same place are merged.
2. *Hanging* vertices, which lie inside an edge that does not list them, are put into the edge.
3. In 3D, a face that is *tiled* by smaller faces of its neighbours is replaced by those.
4. In 3D, flat faces that overlap in part are cut along each other's edges, or *overlaid*. The
   first three repairs then join the pieces.

Repair 1 has an exception: with `keep_cracks`, separate points at one place may be meant as the two
sides of a crack, and `join` may then leave the cells unjoined. The other repairs leave alone the
two sides of a narrow notch or slit, which notches.py tells from facets that touch.

The repairs are recorded, so that `Joined.follow` can carry a tag from a facet of the input to the
facets that it became.

A *ring* is a closed loop of vertices: a cell in 2D, and a face of one cell in 3D. A *key* is a
hash of a set of vertices, and names a facet whatever the order of its vertices.

`join` is the way in. It works on a whole mesh on one rank, and does not communicate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.contacts import Contacts, overlapping_facets
from wg_dolfinx.polytopes.hanging import HangingVertices, coincident_points, hanging_vertices
from wg_dolfinx.polytopes.keys import Keys, matching_indices
from wg_dolfinx.polytopes.nearness import ON_FACET, SAME_POINT
from wg_dolfinx.polytopes.notches import find_lips
from wg_dolfinx.polytopes.overlaps import Simplices, refuse_overlaps
from wg_dolfinx.polytopes.overlay import overlay
from wg_dolfinx.polytopes.polygons import triangulate
from wg_dolfinx.polytopes.polyhedra import tetrahedralise
from wg_dolfinx.polytopes.rings import Rings
from wg_dolfinx.polytopes.tiling import tiled_faces


class Replacements(NamedTuple):
    """Pairs of a face and one of the faces that took its place, both as keys."""

    old: Keys
    new: Keys


NO_HANGING_VERTICES = HangingVertices(np.empty(0, np.uint64), np.empty(0, np.int64))
NO_REPLACEMENTS = Replacements(np.empty(0, np.uint64), np.empty(0, np.uint64))


@dataclass(frozen=True, eq=False)
class Joined:
    """Cells that list the same facets wherever they touch, and the repairs that made them so.

    Attributes:
        cells: The result.
        new_point: For each point of the input, the point that it was merged into, or itself.
        cracked_points: How many points were left lying on others, as the two sides of a crack.
        hanging: The vertices that were put into edges.
        tiles: The faces that were replaced by their neighbours' smaller faces.
        overlaid: None unless faces had to be cut. It then lists every face with what it became,
            and an uncut face simply has one entry.
    """

    cells: Cells
    new_point: Indices
    cracked_points: int = 0
    hanging: HangingVertices = NO_HANGING_VERTICES
    tiles: Replacements = NO_REPLACEMENTS
    overlaid: Replacements | None = None

    @property
    def merged_points(self) -> int:
        """How many points were merged into others."""
        return int(np.count_nonzero(self.new_point != np.arange(len(self.new_point))))

    @property
    def has_hanging_nodes(self) -> bool:
        """Whether any facet had to be divided to match its neighbours."""
        return len(self.hanging.edges) > 0 or len(self.tiles.old) > 0 or self.overlaid is not None

    def follow(self, facets: Rings) -> tuple[Indices, Keys]:
        """Repeat the repairs on some facets of the input.

        Returns:
            For each facet that results: which of `facets` it came from, and its key. In 2D each
            is listed twice.
        """
        merged = facets.renumbered(self.new_point).without_repeats()
        rings = self.hanging.inserted_into(merged)
        if self.cells.dim == 2:
            # The facet (a, b) is stored as a ring. With a hanging vertex h it has become the ring
            # a, h, b, h, whose edges are the new facets (a, h) and (h, b), each listed twice.
            # Both arrays have an entry for each *corner*: a place in a ring, where an edge starts.
            return rings.ring_of_corner, rings.edge_keys

        # A tiled face gives its tiles. Any other gives itself, unless merging left it no area.
        # `matching_indices(a, b)` gives the arrays i and j of all pairs with a[i] == b[j].
        tiled, tile = matching_indices(rings.keys, self.tiles.old)
        with_area = np.flatnonzero(rings.sizes > 2)
        untiled = np.setdiff1d(with_area, tiled)
        origins = np.concatenate([untiled, tiled])
        keys = np.concatenate([rings.keys[untiled], self.tiles.new[tile]])
        if self.overlaid is None:
            return origins, keys

        face, piece = matching_indices(keys, self.overlaid.old)
        return origins[face], self.overlaid.new[piece]


def as_given(cells: Cells) -> Joined:
    """Take cells that are known to need no repair."""
    return Joined(cells, new_point=np.arange(len(cells.points)))


def join(cells: Cells, *, keep_cracks: bool) -> Joined:
    """Make cells that touch list the same facets.

    Args:
        cells: The input.
        keep_cracks: Whether separate points at the same place are meant as a crack, and stay
            apart. Even so they are merged if the mesh has hanging nodes, or if no two cells share
            a point, since such a mesh does not show by its numbering what is connected.

    Raises:
        InputError: If a cell is not valid, cells overlap, or their facets cannot be matched.
    """
    cells.check_indices()
    cells = _without_collapsed_edges(cells)
    joined = _join_without_cutting(cells)
    may_have_closed_a_gap = not joined.hanging.are_exact
    if may_have_closed_a_gap:
        joined = _with_notches_open(cells, joined)

    # If merging was the only repair, in a mesh whose numbering connects cells, it closed a crack
    # that was meant. Return the unmerged cells.
    only_merged = joined.merged_points > 0 and not joined.has_hanging_nodes
    if keep_cracks and only_merged and _some_cells_share_a_point(cells):
        return replace(as_given(cells), cracked_points=joined.merged_points)

    # The pairs of facets, `first[i]` and `second[i]`, that lie on each other but still differ.
    unmatched = overlapping_facets(joined.cells)
    if len(unmatched.first) and not may_have_closed_a_gap:  # Notches have not been sought yet.
        joined = _with_notches_open(cells, joined)
        if joined.cells.lips is not None:
            unmatched = overlapping_facets(joined.cells)
    if len(unmatched.first) == 0:
        return joined

    # Bodies that overlap also have facets that seem to touch, so they are ruled out first.
    # `ON_FACET` is the tolerance within which a point counts as lying on a facet.
    _refuse_overlapping_bodies(joined.cells, fraction=ON_FACET)
    cells_at_crack = _first_pair_of_cells(joined.cells, unmatched)  # In case the join fails.

    if cells.dim == 3:
        overlaid = _join_by_cutting(joined, faces=np.union1d(unmatched.first, unmatched.second))
        still_unmatched = overlapping_facets(overlaid.cells)
        if len(still_unmatched.first):
            cells_at_crack = _first_pair_of_cells(overlaid.cells, still_unmatched)
        elif len(overlaid.cells.open_cells()) == 0:
            # All facets match, and the cutting has left no hole in the surface of any cell.
            return overlaid

    # The join has failed. Look again for an overlap, with a finer tolerance, since even a slight
    # one would be the better explanation.
    _refuse_overlapping_bodies(joined.cells, fraction=SAME_POINT)
    _refuse_crack(cells, cells_at_crack)


def _with_notches_open(cells: Cells, joined: Joined) -> Joined:
    """Join the cells afresh if some that seemed to touch only face each other across a gap."""
    lips = find_lips(_merged(cells, joined.new_point))
    return joined if lips is None else _join_without_cutting(replace(cells, lips=lips))


def _merged(cells: Cells, new_point: Indices) -> Cells:
    """The cells with each point replaced by the one that it is merged into."""
    if (new_point == np.arange(len(new_point))).all():
        return cells
    return _without_collapsed_edges(replace(cells, rings=cells.rings.renumbered(new_point)))


def _first_pair_of_cells(cells: Cells, contacts: Contacts) -> Indices:
    """The two cells of the first pair of facets, for an error to name."""
    return cells.facets.cell[[contacts.first[0], contacts.second[0]]]


def _join_without_cutting(cells: Cells) -> Joined:
    """Make the first three repairs, which suffice if small facets exactly make up large ones."""
    new_point = coincident_points(cells)
    cells = _merged(cells, new_point)

    hanging = hanging_vertices(cells)
    if len(hanging.edges):
        cells = replace(cells, rings=hanging.inserted_into(cells.rings))

    tiles = NO_REPLACEMENTS
    if cells.dim == 3:
        cells, tiles = _with_tiles(cells)
    return Joined(cells, new_point, hanging=hanging, tiles=tiles)


def _with_tiles(cells: Cells) -> tuple[Cells, Replacements]:
    """Replace each tiled face by its tiles."""
    # These are numbers of rings, in pairs: the face `fine[i]` is one tile of the face `coarse[i]`.
    coarse, fine = tiled_faces(cells)
    if len(coarse) == 0:
        return cells, NO_REPLACEMENTS

    # The cell of a coarse face gets its own copy of each tile.
    kept = np.setdiff1d(np.arange(len(cells.rings)), coarse)
    rings = cells.rings[np.concatenate([kept, fine])]
    cell_of_ring = cells.cell_of_ring[np.concatenate([kept, coarse])]

    keys = cells.rings.keys
    tiles = Replacements(old=keys[coarse], new=keys[fine])
    return replace(cells, rings=rings, cell_of_ring=cell_of_ring), tiles


def _join_by_cutting(joined: Joined, faces: Indices) -> Joined:
    """Make the fourth repair, on some faces of `joined.cells` that overlap in part."""
    cut_cells, old_face_of_piece = overlay(joined.cells, faces)
    rejoined = _join_without_cutting(cut_cells)

    # An old face was cut into pieces, and joining may have changed those again. Record the way
    # from the old face straight to the final ones.
    piece, new_keys = rejoined.follow(cut_cells.rings)
    old_keys = joined.cells.rings.keys[old_face_of_piece[piece]]
    pairs = np.unique(np.column_stack([old_keys, new_keys]), axis=0)
    return replace(joined, cells=rejoined.cells, overlaid=Replacements(pairs[:, 0], pairs[:, 1]))


def _without_collapsed_edges(cells: Cells) -> Cells:
    """Drop the edges from a vertex to itself, and the rings that this leaves with no area."""
    rings = cells.rings.without_repeats()
    has_area = rings.sizes > 2

    rings_per_cell = np.bincount(cells.cell_of_ring[has_area], minlength=cells.count)
    cells.refuse_if_any(
        np.flatnonzero(rings_per_cell == 0), "has zero volume: it has too few distinct vertices"
    )
    return replace(cells, rings=rings[has_area], cell_of_ring=cells.cell_of_ring[has_area])


def _some_cells_share_a_point(cells: Cells) -> bool:
    # Every cell writes its number at its points, and one write to each point survives. A point is
    # shared if some cell then reads another number there.
    vertices = cells.rings.vertices
    cell_at_point = np.zeros(len(cells.points), dtype=np.int64)
    cell_at_point[vertices] = cells.cell_of_corner
    return bool((cell_at_point[vertices] != cells.cell_of_corner).any())


def _refuse_overlapping_bodies(cells: Cells, fraction: float) -> None:
    """Refuse cells that reach into each other by more than a fraction of their thickness."""
    if cells.dim == 3:
        tetrahedra = tetrahedralise(cells)
        simplices = Simplices(tetrahedra.points, tetrahedra.vertices, tetrahedra.cell)
    else:
        triangles, ring, is_tangled = triangulate(cells.points, cells.rings)
        is_sound = ~is_tangled[ring]  # A polygon that crosses itself has no true triangles.
        simplices = Simplices(cells.points, triangles[is_sound], cells.cell_of_ring[ring[is_sound]])
    refuse_overlaps(cells, simplices, fraction)


def _refuse_crack(cells: Cells, cells_at_crack: Indices) -> NoReturn:
    """Refuse two cells whose facets do not match, which would leave an unintended crack."""
    one, other = cells_at_crack
    raise InputError(
        f"The mesh's {cells.describe(one)} touches {cells.describe(other)}, but their facets "
        "cannot be matched, which would leave a crack. Merge the vertices there that nearly "
        "coincide."
    )
