"""How much to magnify a displacement in a picture, so that it shows but does not fold the body.

Throughout, `corners` are those of the triangles that this rank draws, and `displacement` is given
at those corners. Both are by triangle, corner and axis, with three axes in 2D too.

The factor is first chosen to make the displacement plain to see. It is then lowered to suit the
*close-up*, which is a second picture of the small cells of a graded plane mesh. Last, it is lowered
to a round number that squeezes or turns over only few triangles. Every function is collective.
"""

from __future__ import annotations

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.output.framing import Window, bounding_box, close_up_window
from wg_dolfinx.output.surface import area_normals

# A displacement is magnified up to this share of the body's size.
_VISIBLE = 0.1
# A displacement below this share of the body's size is round-off, and is not magnified.
_ROUND_OFF = 1e-14
# A triangle counts as squeezed if it keeps less than this share of its area.
_LEAST_AREA = 0.4
# This share of the triangles may be squeezed, so that one sharp dent does not set the factor.
_MOST_SQUEEZED = 0.01
# 1, 2 and 5 times the powers of ten, from the largest that can be wanted down to 1.
_ROUND_FACTORS = [digit * 10.0**power for power in range(13, -1, -1) for digit in (5, 2, 1)]


def magnification(comm: MPI.Comm, corners: Floats, displacement: Floats) -> float:
    """A round factor on the displacement. It is 1 if the displacement shows already. Collective."""
    sides = bounding_box(comm, corners).sides
    relative_size = _relative_size(comm, displacement, sides)
    # The least round factor above 1 is 2, which is too much beyond half the visible size.
    if not _ROUND_OFF < relative_size < _VISIBLE / 2:
        return 1.0

    wanted = _VISIBLE / relative_size
    is_plane = sides[2] == 0
    if is_plane:
        wanted = min(wanted, _most_for_close_up(comm, corners, displacement))
    return _largest_without_folds(comm, corners, displacement, wanted)


def _relative_size(comm: MPI.Comm, displacement: Floats, sides: Floats) -> float:
    """The size of the displacement, as a share of a body whose box has these sides."""
    # A thin body's deflection is seen against its thickness as well as its length. So each
    # component is compared with the geometric mean of the box's diagonal and its side on that axis.
    body_sizes = np.sqrt(sides * np.linalg.norm(sides))
    extremes = bounding_box(comm, displacement)
    largest = np.maximum(np.abs(extremes.low), np.abs(extremes.high))

    has_extent = body_sizes > 0
    return (largest[has_extent] / body_sizes[has_extent]).max()


def _most_for_close_up(comm: MPI.Comm, corners: Floats, displacement: Floats) -> float:
    """The largest factor that suits the close-up of a plane body. Infinite if there is none.

    A factor that suits the whole Earth would throw a fault's two sides out of the close-up.
    """
    whole = Window.around(bounding_box(comm, corners))
    close_up = close_up_window(comm, corners, whole, aspect_ratio=1)
    if close_up is None:
        return np.inf

    in_plane = corners[..., :2]
    in_view = ((in_plane >= close_up.low) & (in_plane <= close_up.high)).all(axis=2)
    # How far the points in the close-up move relative to each other.
    spread = bounding_box(comm, displacement[in_view]).sides.max()
    return _VISIBLE * close_up.sides.min() / spread if spread > 0 else np.inf


def _largest_without_folds(
    comm: MPI.Comm, corners: Floats, displacement: Floats, wanted: float
) -> float:
    """The largest round factor, up to `wanted`, that squeezes only few triangles."""
    normals_at_rest = area_normals(corners)
    least_products = _LEAST_AREA * (normals_at_rest**2).sum(axis=1)
    most_squeezed = _MOST_SQUEEZED * comm.allreduce(len(corners))

    for factor in _ROUND_FACTORS:
        if factor > wanted:
            continue
        # These normals are as long as twice the area. So the dot product of the new and the old one
        # is in proportion to the new area, as seen along the old normal. A fold makes it negative.
        normals = area_normals(corners + factor * displacement)
        is_squeezed = (normals * normals_at_rest).sum(axis=1) < least_products
        if comm.allreduce(int(is_squeezed.sum())) <= most_squeezed:
            return factor
    return 1.0
