"""The unknowns on facets whose values are given, and the frames in which they are counted.

A *trace vector* holds the displacement on a rank's facets, by facet, node and axis, flattened. The
facets are in the order of the submesh's cells, ghosts included.

A slanted support fixes a combination of a facet's unknowns. So such a facet gets a *frame*: an
orthogonal change of its unknowns, after which the support fixes single entries. The caller's
vectors and matrices are along the axes, and the solvers work in the frames.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed
from wg_dolfinx.solvers.local_matrix import block_rows


@dataclass(frozen=True)
class Constraints:
    """Which entries of a trace vector the supports fix, and in which frames.

    Attributes:
        fixed: The entries whose values are given, counted in the frames. Ranks that share a facet
            must agree.
        turned: The facets whose frame is not the identity.
        frames: An orthogonal matrix Q for each turned facet. Q takes the facet's unknowns in the
            frame to those along the axes, and Qᵀ takes them back.
    """

    fixed: Indices
    turned: Indices
    frames: Floats

    def to_frames(self, vector: Floats) -> None:
        """Turn a trace vector from the axes to the frames, in place.

        The vector may have more entries after the traces, such as pressures. They are left alone.
        """
        if len(self.turned):
            by_facet = self._by_facet(vector)
            rows = by_facet[self.turned, None, :]
            by_facet[self.turned] = (rows @ self.frames)[:, 0, :]

    def to_axes(self, vector: Floats) -> None:
        """Undo `to_frames`, in place."""
        if len(self.turned):
            by_facet = self._by_facet(vector)
            columns = by_facet[self.turned, :, None]
            by_facet[self.turned] = (self.frames @ columns)[:, :, 0]

    def turn_rows(self, matrix: sparse.bsr_array) -> None:
        """Turn a matrix with a block row for each facet to the frames, in place."""
        blocks, frames = self._turned_among(block_rows(matrix))
        if len(blocks):
            matrix.data[blocks] = transposed(frames) @ matrix.data[blocks]

    def turn_columns(self, matrix: sparse.bsr_array, back: bool = False) -> None:
        """Turn a matrix with a block column for each facet to the frames, or `back`, in place."""
        blocks, frames = self._turned_among(matrix.indices)
        if len(blocks):
            turns = transposed(frames) if back else frames
            matrix.data[blocks] = matrix.data[blocks] @ turns

    def _by_facet(self, vector: Floats) -> Floats:
        """A view by facet and unknown. Rows past the last facet hold pressures, and go unused."""
        block_size = self.frames.shape[1]
        whole_rows = len(vector) // block_size
        return vector[: whole_rows * block_size].reshape(-1, block_size)

    def _turned_among(self, facets: Indices) -> tuple[Indices, Floats]:
        """Find the turned facets in a list, such as the row of each stored block of a matrix.

        Returns:
            Their places in the list, and the frame of the facet at each of those places.
        """
        places = np.flatnonzero(np.isin(facets, self.turned))

        # `turned` is in any order, so it is searched through the order that sorts it.
        order = np.argsort(self.turned)
        in_turned = order[self.turned.searchsorted(facets[places], sorter=order)]
        return places, self.frames[in_turned]
