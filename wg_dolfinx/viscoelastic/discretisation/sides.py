"""The sides of facets, for terms that tell the two cells at a facet apart."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, unrolled
from wg_dolfinx.assembly.flat import cell_vertices, unit_normals
from wg_dolfinx.assembly.lanes import LANES
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.viscoelastic.discretisation.cells import Cells


class Sides:
    """A *side* is a facet as one owned cell sees it. The arrays have a row for each side.

    Args:
        cells: This rank's cells.
        chosen: The facets of the skeleton whose sides are wanted.

    Attributes:
        facets: The facet.
        simplices: The simplex behind it.
        vertices: The facet's coordinates, by vertex and axis.
        normals: The facet's unit normal, which is the same for both sides and on every rank.
        outward: 1 if that normal points out of the cell, and else -1.
        batches: The cell's batch.
        rows: The cell's position in the batch.
        columns: Where the facet's trace lies among the cell's unknowns.
        entries: Where it lies in a local vector.
    """

    def __init__(self, cells: Cells, chosen: Mask) -> None:
        self._skeleton = skeleton = cells.model.skeleton
        per_facet, tables, start = cells.model.trace_dofs.shape[1], [np.zeros((6, 0), int)], 0
        for i, batch in enumerate(cells.batches):
            members = skeleton.patches.cells(batch.patches)[0]
            behind = members[np.nonzero(skeleton.facets[members] >= 0)[0]]
            rows, slots = np.nonzero(chosen[batch.facets])
            size = cells.num_inner + batch.dofs.shape[1]
            firsts = start + rows // LANES * size * LANES + rows % LANES
            simplices = behind.reshape(batch.facets.shape)[rows, slots]
            found = batch.facets[rows, slots], simplices, np.full_like(rows, i), rows, slots, firsts
            tables.append(np.array(found))
            start += -(-len(batch.patches) // LANES) * LANES * size
        self.facets, self.simplices, self.batches, self.rows, slots, firsts = np.hstack(tables)
        self.columns = cells.num_inner + unrolled(slots[:, None], per_facet)
        self.entries = firsts[:, None] + LANES * self.columns
        self.vertices = cell_vertices(skeleton.submesh)[self.facets]
        corners = cell_vertices(skeleton.mesh)[self.simplices]
        self.normals = unit_normals(self.vertices)
        away = self.vertices[:, 0] - corners.mean(axis=1)
        self.outward = np.sign((self.normals * away).sum(axis=1))
        self._corners = (self.vertices[:, :, None] == corners[:, None]).all(axis=3).argmax(axis=2)

    def values(
        self, field: Callable[[Indices, Floats], Floats], points: Floats, shape: tuple[int, ...]
    ) -> Floats:
        """A field of the cells on each side, by side and point.

        Args:
            field: Gives values by simplex and point, from simplices and reference points.
            points: Barycentric coordinates in a facet, one a row.
            shape: The shape of the field's values.
        """
        values, size = np.empty((len(self.facets), len(points), *shape)), points.shape[1] + 1
        kinds = self._corners @ size ** np.arange(size - 1)
        for kind in np.unique(kinds):
            alike = np.flatnonzero(kinds == kind)
            reference = points @ np.eye(size)[self._corners[alike[0]], 1:]
            values[alike] = field(self.simplices[alike], reference)
        return values

    def summed(self, values: Floats) -> Floats:
        """For each facet of the skeleton, the sum of values over its sides. Collective."""
        sums = np.zeros((len(self._skeleton.facet_measures), *values.shape[1:]))
        np.add.at(sums, self.facets, values)
        return sum_over_ranks(self._skeleton.index_map, sums)

    def first(self, which: Mask) -> str:
        """Where the first of some sides is, for a message."""
        centre = self.vertices[which][0].mean(axis=0)
        return f"({', '.join(f'{x:.6g}' for x in centre)})"
