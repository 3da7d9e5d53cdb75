"""Which part of the plane a picture shows: the whole body, or a close-up of its small cells."""

from __future__ import annotations

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask

# Small cells are found from a histogram of the logarithm of their size. Its bins are *classes*,
# of which this many span a factor of two.
_CLASSES_PER_HALVING = 4
# Cells smaller than the picture by more than this many halvings all share the last class.
_MOST_HALVINGS = 30
# A close-up is this much wider than the small cells, to show what lies around them.
_CLOSE_UP_MARGIN = 1.3
# A close-up that spans more than this share of the whole, both ways, would show little more.
_LARGEST_CLOSE_UP = 0.4


class Box(NamedTuple):
    """The least and the greatest coordinates of some points, each by axis."""

    low: Floats
    high: Floats

    @property
    def sides(self) -> Floats:
        """The length along each axis."""
        return self.high - self.low


class Window(NamedTuple):
    """The rectangle that a picture shows. The order is that of Matplotlib's `extent`."""

    left: float
    right: float
    bottom: float
    top: float

    @classmethod
    def around(cls, box: Box) -> Window:
        """The rectangle that a box covers along its first two axes."""
        return cls(left=box.low[0], right=box.high[0], bottom=box.low[1], top=box.high[1])

    @property
    def low(self) -> Floats:
        """The lower left corner."""
        return np.array([self.left, self.bottom])

    @property
    def high(self) -> Floats:
        """The upper right corner."""
        return np.array([self.right, self.top])

    @property
    def sides(self) -> Floats:
        """The width and the height."""
        return self.high - self.low

    @property
    def aspect_ratio(self) -> float:
        """The width over the height."""
        return (self.right - self.left) / (self.top - self.bottom)


def bounding_box(comm: MPI.Comm, points: Floats) -> Box:
    """The box around the points of all ranks. The last axis holds x, y and z. Collective."""
    points = points.reshape(-1, 3)
    low = points.min(axis=0, initial=np.inf)
    high = points.max(axis=0, initial=-np.inf)

    # With the sign of `high` turned, one minimum over the ranks finds both corners.
    minima = np.array([low, -high])
    comm.Allreduce(MPI.IN_PLACE, minima, MPI.MIN)
    return Box(low=minima[0], high=-minima[1])


def close_up_window(
    comm: MPI.Comm, cell_points: Floats, whole: Window, aspect_ratio: float
) -> Window | None:
    """Find where a plane mesh has its small cells, if they would be lost in the whole. Collective.

    Args:
        comm: The ranks.
        cell_points: Points that span each of this rank's cells, by cell, point and three axes.
        whole: The window on the whole body.
        aspect_ratio: The close-up's width over its height, if the body is large enough for that.

    Returns:
        A window on the smallest third of the cells, or None if it would show little more.
    """
    is_small = _smallest_third(comm, cell_points, whole)
    small_cells = Window.around(bounding_box(comm, cell_points[is_small]))

    needed_width, needed_height = small_cells.sides
    width = _CLOSE_UP_MARGIN * max(needed_width, needed_height * aspect_ratio)
    sides = np.minimum([width, width / aspect_ratio], whole.sides)
    if (sides / whole.sides).min() > _LARGEST_CLOSE_UP:
        return None

    # The close-up stays within the whole, so that a fine part at an edge is not half margin.
    centre = (small_cells.low + small_cells.high) / 2
    corner = np.clip(centre - sides / 2, whole.low, whole.high - sides)
    return Window.around(Box(low=corner, high=corner + sides))


def _smallest_third(comm: MPI.Comm, cell_points: Floats, whole: Window) -> Mask:
    """Which of this rank's cells are among the smallest third of all cells. Collective.

    The ranks only add up how many cells they have in each class of size, so none needs them all.
    """
    diagonals = np.linalg.norm(np.ptp(cell_points, axis=1), axis=1)
    relative_sizes = diagonals / np.linalg.norm(whole.sides)
    # A cell that is an eighth of the picture's size is 3 halvings smaller.
    halvings = -np.log2(relative_sizes.clip(2.0**-_MOST_HALVINGS, 1))
    size_class = (_CLASSES_PER_HALVING * halvings).astype(int)  # 0 for the largest cells

    num_classes = _CLASSES_PER_HALVING * _MOST_HALVINGS + 1
    cells_in_class = comm.allreduce(np.bincount(size_class, minlength=num_classes))
    num_cells = cells_in_class.sum()
    cells_smaller_than_class = num_cells - cells_in_class.cumsum()

    # A class is taken whole if the smaller classes do not yet hold more than a third of the cells.
    return cells_smaller_than_class[size_class] <= num_cells / 3
