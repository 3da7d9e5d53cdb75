"""Triangles on any number of ranks, as the pixels of one picture.

Each rank finds its own visible pixels, so no rank needs the whole mesh or field, and hidden
surfaces are removed exactly, which Matplotlib's 3D axes cannot do.
"""

from __future__ import annotations

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.polytopes.rings import ranges


class Raster:
    """The nearest triangle at each pixel. Collective.

    Args:
        comm: The ranks that hold the triangles.
        corners: Column, row and depth of each corner, with shape (triangles, 3, 3).
        shape: The picture's rows and columns.
    """

    def __init__(self, comm: MPI.Comm, corners: NDArray, shape: tuple[int, int]) -> None:
        self._comm, self._shape = comm, shape
        triangle, pixel, weights = _cover(corners, shape)
        depth = np.einsum("pc,pc->p", weights, corners[triangle, :, 2])
        nearest = np.full(shape[0] * shape[1], np.inf)
        np.minimum.at(nearest, pixel, depth)
        comm.Allreduce(MPI.IN_PLACE, nearest, MPI.MIN)
        seen = depth <= nearest[pixel]
        self._triangle, self._weights = triangle[seen], weights[seen]
        self._pixels = comm.gather(pixel[seen])

    def smooth(self, values: NDArray) -> NDArray:
        """Draw values that are linear in each triangle. Collective.

        Args:
            values: Those at the corners, with shape (triangles, 3).

        Returns:
            The picture on rank 0, with NaN as background; on other ranks an empty array.
        """
        return self._picture(np.einsum("pc,pc->p", self._weights, values[self._triangle]))

    def flat(self, values: NDArray) -> NDArray:
        """Draw one value for each triangle. Collective.

        Args:
            values: Those values.

        Returns:
            The picture, as from `smooth`.
        """
        return self._picture(values[self._triangle])

    def _picture(self, values: NDArray) -> NDArray:
        parts = self._comm.gather(values)
        if parts is None or self._pixels is None:
            return np.empty((0, 0))
        picture = np.full(self._shape, np.nan)
        picture.ravel()[np.concatenate(self._pixels)] = np.concatenate(parts)
        return picture


def _cover(corners: NDArray, shape: tuple[int, int]) -> tuple[NDArray, NDArray, NDArray]:
    """For each pixel in each triangle: the triangle, the pixel and its barycentric coordinates."""
    x, y = corners[:, :, 0], corners[:, :, 1]
    x1, x2, y1, y2 = (np.roll(z, -shift, axis=1) for z in (x, y) for shift in (1, 2))
    area = (x * (y1 - y2)).sum(axis=1)
    first_row = np.ceil(y.min(axis=1) - 1e-6).astype(np.int64).clip(0)
    last_row = np.floor(y.max(axis=1) + 1e-6).astype(np.int64).clip(max=shape[0] - 1)
    heights = (last_row - first_row + 1).clip(0) * (np.abs(area) > 1e-7)
    triangle, row = np.repeat(np.arange(len(x)), heights), ranges(first_row, heights)

    # Along a row each coordinate is slope * column + offset, and must not be negative.
    slope = (y1 - y2)[triangle] / area[triangle, None]
    offset = (x2 - x1)[triangle] * (row[:, None] - y1[triangle]) / area[triangle, None]
    offset -= slope * x1[triangle]
    limit = -(offset + 1e-6) / np.where(slope == 0, 1, slope)
    first = np.ceil(np.where(slope > 0, limit, 0).max(axis=1).clip(0, shape[1])).astype(np.int64)
    last = np.floor(np.where(slope < 0, limit, np.inf).min(axis=1).clip(-1, shape[1] - 1))
    widths = (last.astype(np.int64) - first + 1).clip(0)
    span, column = np.repeat(np.arange(len(row)), widths), ranges(first, widths)
    weights = slope[span] * column[:, None] + offset[span]
    return triangle[span], row[span] * shape[1] + column, weights
