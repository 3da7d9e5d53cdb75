"""Triangles on any number of ranks, as the pixels of one picture.

Each rank finds the pixels that its own triangles cover, row by row. The ranks then agree on the
least depth at each pixel, and send only what is visible to rank 0. So no rank needs the whole mesh
or field, and hidden surfaces are removed exactly, which Matplotlib's 3D axes cannot do.

Here x counts columns and y counts rows. The centres of the pixels lie at whole numbers.
A *span* is where one row of pixels crosses one triangle. A *hit* is one pixel of a span.
"""

from __future__ import annotations

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, ranges

# A pixel this little outside a triangle still belongs to it, so that round-off leaves no holes.
# It counts in pixels for the choice of rows, and in barycentric coordinates along a row.
_SLACK = 1e-6
# A triangle whose doubled area, in pixels, is below this is seen edge on, and covers nothing.
_LEAST_DOUBLED_AREA = 1e-7


class Raster:
    """The nearest triangle at each pixel. Making it, and each method, is collective.

    Making it finds the visible triangles once. Each `draw` method then gives a picture of some
    values on this rank's triangles.

    Args:
        comm: The ranks that hold the triangles.
        corners: The x, y and depth of this rank's triangles, by triangle, corner and axis. A
            smaller depth is nearer to the viewer.
        shape: The picture's numbers of rows and of columns.
    """

    def __init__(self, comm: MPI.Comm, corners: Floats, shape: tuple[int, int]) -> None:
        self._comm = comm
        self._shape = shape
        num_rows, num_columns = shape

        hits = _hits(_spans(corners, num_rows), num_columns)
        # Interpolate the depth from each hit's three corners.
        depth = np.einsum("hc,hc->h", hits.barycentric, corners[hits.triangle, :, 2])
        least_depth = np.full(num_rows * num_columns, np.inf)
        np.minimum.at(least_depth, hits.pixel, depth)
        comm.Allreduce(MPI.IN_PLACE, least_depth, MPI.MIN)

        # Keep the visible hits. Hits of equal depth at one pixel all stay, and one is drawn.
        is_visible = depth <= least_depth[hits.pixel]
        self._triangle = hits.triangle[is_visible]
        self._barycentric = hits.barycentric[is_visible]
        self._pixels_by_rank = comm.gather(hits.pixel[is_visible])  # None but on rank 0

    def draw_linear(self, values: Floats) -> Floats:
        """Draw values that are linear in each triangle, and are given by triangle and corner.

        Returns:
            The picture on rank 0, with NaN as background. Other ranks get an empty array.
        """
        return self._picture(np.einsum("hc,hc->h", self._barycentric, values[self._triangle]))

    def draw_constant(self, values: Floats | Indices) -> Floats:
        """Draw one value for each triangle. The result is as for `draw_linear`."""
        return self._picture(values[self._triangle])

    def _picture(self, at_visible_pixels: Floats | Indices) -> Floats:
        """Gather the values at each rank's visible hits into one picture on rank 0."""
        values_by_rank = self._comm.gather(at_visible_pixels)
        if values_by_rank is None or self._pixels_by_rank is None:  # This is not rank 0.
            return np.empty((0, 0))
        picture = np.full(self._shape, np.nan)
        picture.ravel()[np.concatenate(self._pixels_by_rank)] = np.concatenate(values_by_rank)
        return picture


class _Spans(NamedTuple):
    """A span is where one row of pixels crosses one triangle.

    Along it, the triangle's barycentric coordinates are `slope * x + offset`.
    """

    triangle: Indices  # (span,)
    row: Indices  # (span,)
    slope: Floats  # (span, corner)
    offset: Floats  # (span, corner)


class _Hits(NamedTuple):
    """A hit is one pixel in one triangle. Pixels are numbered row after row."""

    triangle: Indices  # (hit,)
    pixel: Indices  # (hit,)
    barycentric: Floats  # (hit, corner)


def _spans(corners: Floats, num_rows: int) -> _Spans:
    """Cut the triangles into rows."""
    x = corners[:, :, 0]  # (triangle, corner)
    y = corners[:, :, 1]

    # The edge opposite each corner starts at the next corner, and ends at the one after that.
    start_x = np.roll(x, -1, axis=1)
    start_y = np.roll(y, -1, axis=1)
    edge_x = np.roll(x, -2, axis=1) - start_x
    edge_y = np.roll(y, -2, axis=1) - start_y
    doubled_area = -(x * edge_y).sum(axis=1)  # The shoelace formula, with its sign.

    first_row = np.ceil(y.min(axis=1) - _SLACK).astype(np.int64).clip(0)
    last_row = np.floor(y.max(axis=1) + _SLACK).astype(np.int64).clip(max=num_rows - 1)
    has_area = np.abs(doubled_area) > _LEAST_DOUBLED_AREA
    rows_per_triangle = np.where(has_area, (last_row - first_row + 1).clip(0), 0)

    # There is a span for each row of each triangle. `ranges([5, 0], [2, 3])` is [5, 6, 0, 1, 2].
    triangle = np.repeat(np.arange(len(corners)), rows_per_triangle)
    row = ranges(first_row, rows_per_triangle)

    # At a point, the barycentric coordinate of a corner is
    # cross(opposite edge, point - start of that edge) / doubled area. Write that as linear in x.
    divisor = doubled_area[triangle, None]
    slope = -edge_y[triangle] / divisor
    offset = edge_x[triangle] * (row[:, None] - start_y[triangle]) / divisor
    offset -= slope * start_x[triangle]
    return _Spans(triangle, row, slope, offset)


def _hits(spans: _Spans, num_columns: int) -> _Hits:
    """Cut the spans into pixels. A pixel is inside if no barycentric coordinate is negative."""
    # A coordinate that rises along the row bounds the span on the left, at the x where it is zero.
    # One that falls bounds it on the right. One that is constant belongs to a level edge, which the
    # choice of rows has already respected. Its slope is replaced only to avoid a division by zero.
    zero_at = -(spans.offset + _SLACK) / np.where(spans.slope == 0, 1, spans.slope)
    left = np.where(spans.slope > 0, zero_at, 0).max(axis=1)
    right = np.where(spans.slope < 0, zero_at, np.inf).min(axis=1)

    # The clipping leaves no columns to a span that lies wholly outside the picture.
    first_column = np.ceil(left.clip(0, num_columns)).astype(np.int64)
    last_column = np.floor(right.clip(-1, num_columns - 1)).astype(np.int64)
    pixels_per_span = (last_column - first_column + 1).clip(0)
    span = np.repeat(np.arange(len(pixels_per_span)), pixels_per_span)
    column = ranges(first_column, pixels_per_span)

    barycentric = spans.slope[span] * column[:, None] + spans.offset[span]
    return _Hits(spans.triangle[span], spans.row[span] * num_columns + column, barycentric)
