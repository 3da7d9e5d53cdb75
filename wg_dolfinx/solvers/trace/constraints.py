"""The trace unknowns whose values are given, and the frames in which they are counted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed
from wg_dolfinx.solvers.local_matrix import block_rows


@dataclass(frozen=True)
class Constraints:
    """What holds a trace vector.

    A trace vector has the shape (local facets, nodes, dim), flattened. Its facets are in the order
    of the submesh's cells, ghosts included. A facet's frame is an orthogonal change of its
    n = nodes * dim unknowns, after which a slanted support fixes single entries.

    Attributes:
        fixed: The fixed entries, counted in the frames. Ranks that share a facet must agree.
        turned: The facets whose frame is not the identity.
        frames: Their frames, of shape (len(turned), n, n). The columns are the new directions.
    """

    fixed: Indices
    turned: Indices
    frames: Floats

    def to_frames(self, vector: Floats) -> None:
        """Turn the traces at the start of a vector from the axes to the frames, in place."""
        if len(self.turned):
            facets = self._by_facet(vector)
            facets[self.turned] = (facets[self.turned, None] @ self.frames)[:, 0]

    def to_axes(self, vector: Floats) -> None:
        """Undo `to_frames`, in place."""
        if len(self.turned):
            facets = self._by_facet(vector)
            facets[self.turned] = (self.frames @ facets[self.turned, :, None])[..., 0]

    def turn_rows(self, matrix: sparse.bsr_array) -> None:
        """Turn a matrix with a block row for each facet to the frames, in place."""
        entries, frames = self._frames_at(block_rows(matrix))
        if len(entries):
            matrix.data[entries] = transposed(frames) @ matrix.data[entries]

    def turn_columns(self, matrix: sparse.bsr_array, back: bool = False) -> None:
        """Turn a matrix with a block column for each facet to the frames, or back, in place."""
        entries, frames = self._frames_at(matrix.indices)
        if len(entries):
            matrix.data[entries] = matrix.data[entries] @ (transposed(frames) if back else frames)

    def _by_facet(self, vector: Floats) -> Floats:
        size = self.frames.shape[1]
        return vector[: len(vector) // size * size].reshape(-1, size)

    def _frames_at(self, facets: Indices) -> tuple[Indices, Floats]:
        entries = np.flatnonzero(np.isin(facets, self.turned))
        order = np.argsort(self.turned)
        return entries, self.frames[order[self.turned.searchsorted(facets[entries], sorter=order)]]
