"""The simplices of a whole mesh, on one rank."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.contacts import ON_FACET
from wg_dolfinx.polytopes.joining import Joined
from wg_dolfinx.polytopes.overlaps import determinants, refuse_folds, refuse_overlaps
from wg_dolfinx.polytopes.polygons import cross, triangulate
from wg_dolfinx.polytopes.polyhedra import tetrahedralise
from wg_dolfinx.polytopes.rings import (
    Floats,
    Indices,
    Keys,
    Mask,
    Rings,
    matches,
    row_keys,
)


@dataclass(frozen=True, eq=False)
class Split:
    """Simplices and the cell of each. `pieces` are the simplex facets that `facets` are made of."""

    joined: Joined
    points: Floats
    simplices: Indices
    cell: Indices
    pieces: Keys
    facets: Keys

    def find(self, facets: Rings) -> tuple[Indices, Keys, Mask]:
        """Pairs of one of the input's `facets` and a piece of it, and which ones are missing."""
        missing = np.zeros(len(facets), dtype=bool)
        known = (facets.vertices >= 0) & (facets.vertices < len(self.joined.new_point))
        missing[facets.ring[~known]] = True
        which, keys = self.joined.follow(Rings(facets.vertices * known, facets.sizes))
        part, piece = matches(keys, self.facets)
        missing[np.delete(which, part)] = True
        return which[part], self.pieces[piece], missing


def split(joined: Joined) -> Split:
    """Cut cells into simplices, and refuse those that are not valid."""
    cells = joined.cells
    if cells.dim == 3:
        points, simplices, cell, triangles, facets = tetrahedralise(cells)
        pieces = row_keys(triangles)
    else:
        points, (simplices, cell) = cells.points, _triangles(cells)
        pieces = facets = np.unique(cells.rings.edge_keys)
    order = np.argsort(cell, kind="stable")
    _check_overlap(cells, points, simplices, cell)
    return Split(joined, points, simplices[order], cell[order], pieces, facets)


def unsplit(joined: Joined, simplices: Indices) -> Split:
    """Cells that are `simplices` already, checked, with their vertices in the given order."""
    cells, simplices = joined.cells, joined.new_point[simplices]
    volumes = np.abs(determinants(cells.points, simplices))
    cells.refuse(np.flatnonzero(volumes <= cells.negligible_volumes), "has zero volume: it is flat")
    cell, facets = np.arange(len(simplices)), np.unique(cells.facets[0].keys)
    _check_overlap(cells, cells.points, simplices, cell)
    return Split(joined, cells.points, simplices, cell, facets, facets)


def _triangles(cells: Cells) -> tuple[Indices, Indices]:
    rings = cells.rings.canonical()
    a, b = (
        cells.points[v] - cells.centres[cells.corner_owner]
        for v in (rings.vertices, rings.following)
    )
    flat = rings.sum(np.abs(cross(a, b))) <= cells.negligible_volumes[cells.owner]
    cells.refuse(cells.owner[flat], "has zero volume: its vertices lie on one line")
    triangles, ring, tangled = triangulate(cells.points, rings)
    cells.refuse(cells.owner[tangled], "is self-intersecting: list its vertices in order around it")
    return triangles, cells.owner[ring]


def _check_overlap(cells: Cells, points: Floats, simplices: Indices, cell: Indices) -> None:
    refuse_folds(cells, points, simplices, cell)
    refuse_overlaps(cells, points, simplices, cell, ON_FACET)
