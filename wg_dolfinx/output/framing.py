"""How much to magnify a displacement, and which part of a graded mesh needs a close-up."""

from __future__ import annotations

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

VISIBLE_DISPLACEMENT = 0.1  # As a fraction of the body's size.
# At most this share of the triangles may be squeezed below this share of their area.
_SQUEEZED, _LEAST_AREA = 0.01, 0.4

type Window = tuple[float, float, float, float]
"""Left, right, bottom and top."""


def bounds(comm: MPI.Comm, x: NDArray) -> NDArray:
    """Find the box around the points of all ranks. Collective.

    Args:
        comm: The ranks.
        x: Points, with three coordinates along the last axis.

    Returns:
        The lowest and the highest corner.
    """
    x = x.reshape(-1, 3)
    box = np.array([x.min(axis=0, initial=np.inf), -x.max(axis=0, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, box, MPI.MIN)
    return box * [[1], [-1]]


def normals(corners: NDArray) -> NDArray:
    """Find triangles' normals.

    Args:
        corners: With shape (triangles, 3, 3).

    Returns:
        Vectors whose length is twice the area.
    """
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def magnification(comm: MPI.Comm, corners: NDArray, u: NDArray) -> float:
    """Choose a factor at which a displacement shows, but does not fold the body. Collective.

    Args:
        comm: The ranks.
        corners: The triangles that are drawn, with shape (triangles, 3, 3).
        u: The displacement of their corners.

    Returns:
        1, 2 or 5 times a power of ten; 1 if the displacement shows already.
    """
    sides = np.diff(bounds(comm, corners), axis=0)[0]
    # Across a flat body, a displacement shows that is small beside its length.
    sizes = np.sqrt(sides * np.linalg.norm(sides))
    largest = np.abs(bounds(comm, u)).max(axis=0)
    relative = (largest[sizes > 0] / sizes[sizes > 0]).max()
    if not 1e-14 < relative < VISIBLE_DISPLACEMENT / 2:
        return 1.0
    wanted, rest = VISIBLE_DISPLACEMENT / relative, normals(corners)
    if not sides[2]:
        wanted = min(wanted, _most_for_close_up(comm, corners, u))
    least, allowed = _LEAST_AREA * (rest**2).sum(axis=1), _SQUEEZED * comm.allreduce(len(rest))
    factors = [step * 10.0**power for power in range(13, -1, -1) for step in (5, 2, 1)]
    for factor in (factor for factor in factors if factor <= wanted):
        squeezed = (normals(corners + factor * u) * rest).sum(axis=1) < least
        if comm.allreduce(int(squeezed.sum())) <= allowed:
            return factor
    return 1.0


def _most_for_close_up(comm: MPI.Comm, corners: NDArray, u: NDArray) -> float:
    """A factor that suits the whole Earth would throw a fault's two sides out of the close-up."""
    low, high = bounds(comm, corners)[:, :2]
    if not (window := fine_part(comm, corners, (low[0], high[0], low[1], high[1]), 1)):
        return np.inf
    low, high = np.reshape(window, (2, 2)).T
    inside = ((corners[..., :2] >= low) & (corners[..., :2] <= high)).all(axis=2)
    spread = np.diff(bounds(comm, u[inside]), axis=0).max()
    return VISIBLE_DISPLACEMENT * (high - low).min() / spread if spread > 0 else np.inf


def fine_part(comm: MPI.Comm, cells: NDArray, whole: Window, ratio: float) -> Window | None:
    """Find where a plane mesh has its small cells, if they would be lost in the whole. Collective.

    Args:
        comm: The ranks.
        cells: Points of each cell, with shape (cells, points, 3).
        whole: The window on the whole body.
        ratio: The close-up's width over its height, where the body is large enough.

    Returns:
        A window on the smallest third of the cells, or None if it would show little more.
    """
    low, high = np.reshape(whole, (2, 2)).T
    shares = np.linalg.norm(np.ptp(cells, axis=1), axis=1) / np.linalg.norm(high - low)
    # The cells are counted by size, in quarters of an octave, so that no rank needs them all.
    fineness = (-4 * np.log2(shares.clip(2.0**-30, 1))).astype(int)
    counts = comm.allreduce(np.bincount(fineness, minlength=121))
    finer = counts.sum() - counts.cumsum()
    box = bounds(comm, cells[finer[fineness] <= counts.sum() / 3])[:, :2]
    width = 1.3 * max((box[1] - box[0]) * [1, ratio])
    size = np.minimum([width, width / ratio], high - low)
    if (size / (high - low)).min() > 0.4:
        return None
    # It stays within the whole, so that a fine part at an edge is not half margin.
    corner = np.clip(box.mean(axis=0) - size / 2, low, high - size)
    return corner[0], corner[0] + size[0], corner[1], corner[1] + size[1]
