"""A digest of a mesh and its groups, by which a run that resumes knows its mesh again.

Checkpoints store the digest, so nothing that goes into it may ever change.

Text and binary files of one mesh differ in the last digits of their coordinates. So coordinates
are first rounded to whole multiples of a power of ten, which is far below the size of the mesh.
"""

from __future__ import annotations

import hashlib

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.meshes.groups import WholeGroup
from wg_dolfinx.polytopes.distribution import WholeMesh

# Coordinates are rounded to about this share of the mesh's size.
_SHARE_OF_SIZE = 1e-8
# A mesh far from the origin has fewer digits to spare. So the step is also at least about this
# share of the largest coordinate.
_SHARE_OF_COORDINATE = 1e-11
# These are added before rounding down. They are irregular on purpose: they keep round sizes and
# round coordinates away from the places where the rounding jumps.
_EXPONENT_OFFSET = 0.37
_COORDINATE_OFFSET = 0.41421356


def fingerprint(
    whole: WholeMesh, regions: dict[str, WholeGroup], boundaries: dict[str, WholeGroup]
) -> str:
    """The digest, in hexadecimal, of the simplices of a whole mesh and of its groups by name."""
    corners = whole.points[whole.simplices]  # (simplex, vertex, axis)
    exponent = _rounding_exponent(corners)
    rounded_corners = np.floor(corners / 10**exponent + _COORDINATE_OFFSET)

    digest = hashlib.sha256()
    for array in (exponent, rounded_corners, whole.simplices, whole.labels):
        digest.update(np.asarray(array).astype("<i8").tobytes())
    for groups in (regions, boundaries):
        for name, group in sorted(groups.items()):
            digest.update(f"{name!r} {group.tag} {len(group.members)}".encode())
            digest.update(group.members.astype("<u8").tobytes())
    return digest.hexdigest()


def _rounding_exponent(corners: Floats) -> np.float64:
    """The exponent of the power of ten that coordinates are rounded to."""
    size = np.ptp(corners, axis=(0, 1)).max()
    largest_coordinate = np.abs(corners).max()
    resolution = max(_SHARE_OF_SIZE * size, _SHARE_OF_COORDINATE * largest_coordinate)
    return np.floor(np.log10(resolution) + _EXPONENT_OFFSET)
