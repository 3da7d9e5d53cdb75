"""Rewrite cells so that wherever two touch, they list the same facet."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes import contacts
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.overlaps import refuse_overlaps
from wg_dolfinx.polytopes.overlay import overlay
from wg_dolfinx.polytopes.polygons import triangulate
from wg_dolfinx.polytopes.polyhedra import tetrahedralise
from wg_dolfinx.polytopes.rings import Indices, Keys, Rings, matches


@dataclass(eq=False)
class Joined:
    """Cells that conform, and the changes that made them so, in order.

    Attributes:
        cells: The result.
        new_point: The point that each point of the input was merged into.
        cracked_points: How many points were left lying on others.
        hanging: Pairs of an edge and a vertex that was put into it.
        tiles: Pairs of a face and one of the neighbours' faces that replaced it.
        overlaid: If faces had to be cut, pairs of each face and a piece of it.
    """

    cells: Cells
    new_point: Indices
    cracked_points: int = 0
    hanging: tuple[Keys, Indices] = field(
        default_factory=lambda: (np.empty(0, np.uint64), np.empty(0, np.int64))
    )
    tiles: tuple[Keys, Keys] = field(
        default_factory=lambda: (np.empty(0, np.uint64), np.empty(0, np.uint64))
    )
    overlaid: tuple[Keys, Keys] | None = None

    @property
    def merged_points(self) -> int:
        """How many points were merged into others."""
        return int(np.count_nonzero(self.new_point != np.arange(len(self.new_point))))

    @property
    def has_hanging_nodes(self) -> bool:
        """Whether any facet had to be divided to match its neighbours."""
        return len(self.hanging[0]) + len(self.tiles[0]) > 0 or self.overlaid is not None

    def follow(self, facets: Rings) -> tuple[Indices, Keys]:
        """Pairs of one of the input's `facets` and the key of a facet that it became."""
        rings = _insert(facets.renumbered(self.new_point).without_repeats(), *self.hanging)
        if self.cells.dim == 2:
            return rings.ring, rings.edge_keys
        coarse, fine = matches(rings.keys, self.tiles[0])
        kept = np.setdiff1d(np.flatnonzero(rings.sizes > 2), coarse)
        which, keys = np.r_[kept, coarse], np.r_[rings.keys[kept], self.tiles[1][fine]]
        if self.overlaid is None:
            return which, keys
        old, new = matches(keys, self.overlaid[0])
        return which[old], self.overlaid[1][new]


def as_given(cells: Cells) -> Joined:
    """Cells that are known to conform."""
    return Joined(cells, np.arange(len(cells.points)))


def join(cells: Cells, *, keep_cracks: bool) -> Joined:
    """Merge coincident points, and give every cell the hanging nodes on its boundary.

    With `keep_cracks`, coincident points stay apart, unless the numbering plainly does not say
    what is connected: the mesh has hanging nodes, or no two cells share a point.
    """
    cells.check_indices()
    cells = _renumbered(cells, np.arange(len(cells.points)))
    joined = _join_nested(cells)
    if keep_cracks and joined.merged_points and not joined.has_hanging_nodes and _share(cells):
        return replace(as_given(cells), cracked_points=joined.merged_points)

    nested = joined.cells
    first, second = contacts.overlapping_facets(nested)
    if len(first) == 0:
        return joined
    _refuse_overlaps(nested, contacts.ON_FACET)
    one, other = nested.facets[1][[first[0], second[0]]]
    if cells.dim == 3:
        cut, parent = overlay(nested, np.union1d(first, second))
        again = _join_nested(cut)
        piece, keys = again.follow(cut.rings)
        pairs = np.unique(np.column_stack([nested.rings.keys[parent[piece]], keys]), axis=0)
        joined.cells, joined.overlaid = again.cells, (pairs[:, 0], pairs[:, 1])
        first, second = contacts.overlapping_facets(joined.cells)
        if len(first):
            one, other = joined.cells.owner[[first[0], second[0]]]
        elif len(joined.cells.open_cells()) == 0:
            return joined
    _refuse_overlaps(nested, contacts.SAME_POINT)
    raise InputError(
        f"The mesh's {cells.describe(one)} touches {cells.describe(other)}, but their facets "
        "cannot be matched, which would leave a crack. Merge the vertices there that nearly "
        "coincide."
    )


def _refuse_overlaps(cells: Cells, fraction: float) -> None:
    """Bodies that overlap also have facets that seem to touch, so they are ruled out first."""
    if cells.dim == 3:
        points, simplices, cell, _, _ = tetrahedralise(cells)
    else:
        simplices, ring, tangled = triangulate(cells.points, cells.rings)
        simple = ~tangled[ring]
        points, simplices, cell = cells.points, simplices[simple], cells.owner[ring[simple]]
    refuse_overlaps(cells, points, simplices, cell, fraction)


def _join_nested(cells: Cells) -> Joined:
    """Join cells where the facets on one side make up those on the other."""
    joined = Joined(cells, contacts.coincident_points(cells))
    if joined.merged_points:
        joined.cells = _renumbered(cells, joined.new_point)
    joined.hanging = contacts.hanging_vertices(joined.cells)
    if len(joined.hanging[0]):
        joined.cells = replace(joined.cells, rings=_insert(joined.cells.rings, *joined.hanging))
    if cells.dim == 3:
        _replace_tiled_faces(joined)
    return joined


def _share(cells: Cells) -> bool:
    """Whether any two cells share a point."""
    some_cell = np.zeros(len(cells.points), dtype=np.int64)
    some_cell[cells.rings.vertices] = cells.corner_owner
    return bool((some_cell[cells.rings.vertices] != cells.corner_owner).any())


def _renumbered(cells: Cells, new_point: Indices) -> Cells:
    rings = cells.rings.renumbered(new_point).without_repeats()
    keep = rings.sizes > 2
    left = np.bincount(cells.owner[keep], minlength=cells.count)
    cells.refuse(np.flatnonzero(left == 0), "has zero volume: it has too few distinct vertices")
    return replace(cells, rings=rings[keep], owner=cells.owner[keep])


def _insert(rings: Rings, edges: Keys, vertices: Indices) -> Rings:
    """Put each of `vertices` into every ring that has its edge."""
    corner, found = matches(rings.edge_keys, edges)
    direction = np.where(rings.vertices[corner] < rings.following[corner], 1, -1)
    order = np.lexsort([direction * found, corner])
    return Rings(
        np.insert(rings.vertices, corner[order] + 1, vertices[found[order]]),
        rings.sizes + np.bincount(rings.ring[corner], minlength=len(rings)),
    )


def _replace_tiled_faces(joined: Joined) -> None:
    cells = joined.cells
    coarse, fine = contacts.tiled_faces(cells)
    if len(coarse):
        kept = np.setdiff1d(np.arange(len(cells.rings)), coarse)
        joined.tiles = cells.rings.keys[coarse], cells.rings.keys[fine]
        joined.cells = replace(
            cells, rings=cells.rings[np.r_[kept, fine]], owner=cells.owner[np.r_[kept, coarse]]
        )
