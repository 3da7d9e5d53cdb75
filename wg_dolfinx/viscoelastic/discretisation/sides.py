"""The sides of facets, for terms that tell the two cells at a facet apart.

A *side* is a facet as one cell of this rank sees it. An inner facet has two sides, which may lie on
different ranks, and a facet of the boundary has one. Faults, springs and gravity's interfaces use
`Sides` to find each cell's unknowns on their facets, or to sample a field that jumps there.

A cell is one simplex or the several simplices of a polytope. Its unknowns are its inner ones, and
then the *trace* of each facet that bounds it: the unknowns of the displacement on that facet.
Cells of one material, and with equally many facets, form a *batch*.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, unrolled
from wg_dolfinx.assembly.lanes import LANES
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.viscoelastic.discretisation.cells import Batch, Cells

# Takes simplices and points of the reference simplex, and gives values by simplex and point.
type CellField = Callable[[Indices, Floats], Floats]


class _BatchSides(NamedTuple):
    """The sides in one batch. `Sides` explains the attributes."""

    facets: Indices
    simplices: Indices
    batches: Indices
    rows: Indices
    columns: Indices
    entries: Indices


class Sides:
    """All the sides of some facets. Each attribute has a row for each side.

    `values` samples a field of the cells on each side. `summed` then adds up the sides of each
    facet, even if they lie on different ranks. Only `summed` communicates.

    Args:
        cells: This rank's cells.
        chosen: A mask of this rank's facets in the *skeleton*, the mesh of those that bound cells.

    Attributes:
        facets: The facet.
        simplices: The simplex of the cell that touches it.
        outward: 1 if the facet's normal points out of the cell, and else -1.
        batches: The cell's batch.
        rows: The cell's position in the batch.
        columns: Where the facet's trace lies among the cell's unknowns, by side and unknown.
        entries: Where that trace lies in a *local vector*, which holds each cell's own copy of its
            unknowns. The axes are those of `columns`.
    """

    def __init__(self, cells: Cells, chosen: Mask) -> None:
        self._skeleton = cells.model.skeleton
        # The shapes of the simplices are in `_mapping.cells`, and those of the facets in `.facets`.
        self._mapping = cells.model.mapping

        by_batch = [_sides_in_batch(cells, number, chosen) for number in range(len(cells.batches))]
        per_facet = _unknowns_per_facet(cells)
        self.facets = _joined([sides.facets for sides in by_batch])
        self.simplices = _joined([sides.simplices for sides in by_batch])
        self.batches = _joined([sides.batches for sides in by_batch])
        self.rows = _joined([sides.rows for sides in by_batch])
        self.columns = _joined([sides.columns for sides in by_batch], per_facet)
        self.entries = _joined([sides.entries for sides in by_batch], per_facet)
        self.outward = self._mapping.outward(self.facets, self.simplices)

    @cached_property
    def normals(self) -> Floats:
        """The unit normal at each facet's middle, by side and axis. Both its sides get the same."""
        return self._mapping.facets.central_normals(self.facets)

    def values(self, field: CellField, points: Floats, shape: tuple[int, ...]) -> Floats:
        """A field of the cells at some points of the facets, by side and point.

        Args:
            field: The field, which may jump between cells.
            points: Points of the reference facet, by point and reference axis.
            shape: The shape of one value of the field.
        """
        dim = self._mapping.cells.dim
        reference_vertices = np.eye(dim + 1)[:, 1:]  # The origin, and then the unit vectors.

        # Sides with equal rows of `_vertex_numbers` have the same points in the reference simplex,
        # so one call of `field` serves them all. To group them, read each row as the digits of one
        # integer. A triangle has the base 3, so (2, 1) gives the code 2 + 1 * 3 = 5.
        place_values = (dim + 1) ** np.arange(dim)
        codes = self._vertex_numbers @ place_values  # (side,)

        values = np.empty((len(self.facets), len(points), *shape))
        for code in np.unique(codes):
            alike = np.flatnonzero(codes == code)
            vertex_numbers = self._vertex_numbers[alike[0]]  # The row that they all share.
            facet_vertices = reference_vertices[vertex_numbers]  # (facet's vertex, simplex's axis)
            cell_points = barycentric(points) @ facet_vertices  # (point, simplex's axis)
            values[alike] = field(self.simplices[alike], cell_points)
        return values

    @cached_property
    def _vertex_numbers(self) -> Indices:
        """Which vertex of the simplex each vertex of the facet is, by side and facet's vertex."""
        of_facets = self._mapping.facets.corners(self.facets)  # (side, facet's vertex, axis)
        of_simplices = self._mapping.cells.corners(self.simplices)  # (side, simplex's vertex, axis)

        # The coordinates are exact copies, so `==` is safe.
        is_equal = of_facets[:, :, None, :] == of_simplices[:, None, :, :]
        coincide = is_equal.all(axis=3)  # (side, facet's vertex, simplex's vertex)
        return coincide.argmax(axis=2)

    def summed(self, values: Floats) -> Floats:
        """Add up values that are given by side, over all ranks. Collective.

        The result has a row for every local facet, which is 0 if the facet was not chosen.
        """
        num_local_facets = len(self._skeleton.num_sides)  # One entry for each, ghosts included.
        sums = np.zeros((num_local_facets, *values.shape[1:]))
        np.add.at(sums, self.facets, values)
        return sum_over_ranks(self._skeleton.index_map, sums)

    def first_position(self, which: Mask) -> str:
        """The centre of the first side in a mask, as text. The mask must hold at least one."""
        centre = self._mapping.facets.centres(self.facets[which])[0]
        return f"({', '.join(f'{x:.6g}' for x in centre)})"


def _sides_in_batch(cells: Cells, number: int, chosen: Mask) -> _BatchSides:
    """The sides of the `chosen` facets in the batch with this number."""
    batch = cells.batches[number]
    # A slot is the position of a facet among those of its cell. `batch.facets` is by row and slot.
    rows, slots = np.nonzero(chosen[batch.facets])

    # A cell's inner unknowns come first, and then the trace of each slot.
    # So columns[side, k] = num_inner + slots[side] * per_facet + k.
    per_facet = _unknowns_per_facet(cells)
    columns = cells.num_inner + unrolled(slots[:, None], per_facet)

    # A local vector is stored batch by batch, with the axes (block, unknown, lane). A block is
    # LANES cells, and a batch's last block is padded to that many. So an unknown lies at
    #     batch_start + block * block length + column * LANES + lane.
    # `patches` are the numbers of a batch's cells.
    batch_start = sum(
        math.ceil(len(earlier.patches) / LANES) * _block_length(cells, earlier)
        for earlier in cells.batches[:number]
    )
    block, lane = np.divmod(rows, LANES)
    cell_starts = batch_start + block * _block_length(cells, batch) + lane  # (side,)

    return _BatchSides(
        facets=batch.facets[rows, slots],
        simplices=_simplices_at_facets(cells, batch)[rows, slots],
        batches=np.full_like(rows, number),
        rows=rows,
        columns=columns,
        entries=cell_starts[:, None] + columns * LANES,  # (side, unknown of the trace)
    )


def _unknowns_per_facet(cells: Cells) -> int:
    """How many unknowns one trace has."""
    return cells.model.trace_dofs.shape[1]  # `trace_dofs` is (facet, unknown).


def _block_length(cells: Cells, batch: Batch) -> int:
    """How many entries of a local vector one block of a batch takes."""
    num_on_facets = batch.dofs.shape[1]  # `dofs` is (cell, unknown in any of its traces).
    return (cells.num_inner + num_on_facets) * LANES


def _simplices_at_facets(cells: Cells, batch: Batch) -> Indices:
    """The simplex that touches each facet of a batch's cells, by cell and slot."""
    skeleton = cells.model.skeleton
    # One flat list: the simplices of the batch's first cell, then those of its second, and so on.
    simplices, _ = skeleton.patches.cells(batch.patches)

    # A facet between two simplices of one polytope has no trace, and a negative number.
    facet_numbers = skeleton.facets[simplices]  # (simplex, facet of the simplex)
    num_traces = (facet_numbers >= 0).sum(axis=1)  # (simplex,)
    # A cell's slots go simplex by simplex. So if its simplices a and b have 2 traces each, its
    # slots touch [a, a, b, b].
    return simplices.repeat(num_traces).reshape(batch.facets.shape)


def _joined(by_batch: list[Indices], *row_shape: int) -> Indices:
    """The rows of all batches in one array. A rank with no cells has no batches."""
    no_rows = np.zeros((0, *row_shape), dtype=int)
    return np.concatenate([no_rows, *by_batch])
