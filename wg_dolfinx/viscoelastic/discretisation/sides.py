"""The sides of facets, for terms that tell the two cells at a facet apart.

A *side* is a facet as one cell of this rank sees it. An inner facet has two sides, which may lie on
different ranks, and a facet of the boundary has one.

A cell is one simplex, or the several simplices of a polytope. Cells of one material and size form a
*batch*. A *local vector* has each cell's own copy of its unknowns, among them the *trace*, which is
the displacement on each of its facets. It is stored batch by batch, with the axes (block, unknown,
lane): the cell in row r of a batch is lane r % LANES of block r // LANES.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, unrolled
from wg_dolfinx.assembly.lanes import LANES
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.viscoelastic.discretisation.cells import Batch, Cells

# Takes simplices and points of the reference cell, and gives values by simplex and point.
type CellField = Callable[[Indices, Floats], Floats]


class Sides:
    """All the sides of some facets. Each attribute has a row for each side.

    Args:
        cells: This rank's cells.
        chosen: Which facets, among all those that carry traces.

    Attributes:
        facets: The facet.
        simplices: The simplex of the cell that touches it.
        outward: 1 if the facet's normal points out of the cell, and else -1.
        batches: The cell's batch.
        rows: The cell's position in the batch.
        columns: Where the facet's trace lies among the cell's unknowns.
        entries: Where that trace lies in a local vector.
    """

    def __init__(self, cells: Cells, chosen: Mask) -> None:
        self._skeleton = cells.model.skeleton
        self._mapping = cells.model.mapping

        facets, simplices, batches, rows, columns, entries = [], [], [], [], [], []
        per_facet = cells.model.trace_dofs.shape[1]
        batch_start = 0
        for number, batch in enumerate(cells.batches):
            # A slot is the position of a facet among those of its cell.
            cell_rows, slots = np.nonzero(chosen[batch.facets])
            facets.append(batch.facets[cell_rows, slots])
            simplices.append(self._simplices_at_facets(batch)[cell_rows, slots])
            batches.append(np.full_like(cell_rows, number))
            rows.append(cell_rows)

            trace_columns = cells.num_inner + unrolled(slots[:, None], per_facet)
            columns.append(trace_columns)

            block_length = (cells.num_inner + batch.dofs.shape[1]) * LANES
            block, lane = np.divmod(cell_rows, LANES)
            cell_starts = batch_start + block * block_length + lane
            entries.append(cell_starts[:, None] + trace_columns * LANES)
            batch_start += math.ceil(len(batch.patches) / LANES) * block_length

        self.facets = _joined(facets)
        self.simplices = _joined(simplices)
        self.batches = _joined(batches)
        self.rows = _joined(rows)
        self.columns = _joined(columns, per_facet)
        self.entries = _joined(entries, per_facet)
        self.outward = self._mapping.outward(self.facets, self.simplices)

    def _simplices_at_facets(self, batch: Batch) -> Indices:
        """The simplex that touches each facet of a batch's cells, by cell and slot."""
        simplices, _ = self._skeleton.patches.cells(batch.patches)
        carries_trace = self._skeleton.facets[simplices] >= 0  # (simplex, its facet)
        # A cell lists its facets in this same order: simplex by simplex.
        return simplices.repeat(carries_trace.sum(axis=1)).reshape(batch.facets.shape)

    @cached_property
    def normals(self) -> Floats:
        """The unit normal at each facet's middle. It is the same for both sides of a facet."""
        return self._mapping.facets.central_normals(self.facets)

    def values(self, field: CellField, points: Floats, shape: tuple[int, ...]) -> Floats:
        """A field of the cells at some points of the facets, by side and point.

        Args:
            field: The field, which may jump between cells.
            points: Points of the reference facet, by point and reference axis.
            shape: The shape of one value of the field.
        """
        dim = self._mapping.cells.dim
        reference_vertices = np.eye(dim + 1)[:, 1:]

        # Sides that lie alike in their simplices have the same points in the reference cell, so
        # one call serves them all. The vertex numbers are the digits of a code for each way to lie.
        codes = self._vertex_numbers @ (dim + 1) ** np.arange(dim)

        values = np.empty((len(self.facets), len(points), *shape))
        for code in np.unique(codes):
            alike = np.flatnonzero(codes == code)
            facet_vertices = reference_vertices[self._vertex_numbers[alike[0]]]
            values[alike] = field(self.simplices[alike], barycentric(points) @ facet_vertices)
        return values

    @cached_property
    def _vertex_numbers(self) -> Indices:
        """Which vertex of the simplex each vertex of the facet is, by side and facet's vertex."""
        of_facets = self._mapping.facets.corners(self.facets)
        of_simplices = self._mapping.cells.corners(self.simplices)
        coincide = (of_facets[:, :, None] == of_simplices[:, None]).all(axis=3)
        return coincide.argmax(axis=2)

    def summed(self, values: Floats) -> Floats:
        """For every facet, chosen or not, the sum of values over its sides. Collective."""
        sums = np.zeros((len(self._skeleton.num_sides), *values.shape[1:]))
        np.add.at(sums, self.facets, values)
        return sum_over_ranks(self._skeleton.index_map, sums)

    def where_first(self, which: Mask) -> str:
        """The position of the first of some sides, as text for a message."""
        centre = self._mapping.facets.centres(self.facets[which])[0]
        return f"({', '.join(f'{x:.6g}' for x in centre)})"


def _joined(by_batch: list[Indices], *row_shape: int) -> Indices:
    """The rows of all batches in one array. A rank with no cells has no batches."""
    no_rows = np.zeros((0, *row_shape), dtype=int)
    return np.concatenate([no_rows, *by_batch])
