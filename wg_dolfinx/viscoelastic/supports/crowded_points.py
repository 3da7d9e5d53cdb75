"""Warn if more points are held in a cell than its polynomial can follow.

The constraints C u = g of such points depend on each other, so only the part of g that some
displacement can give is met. The rest is the part along `Statics.idle`. It is zero if the points
are at rest or move rigidly, and then the result is just what was asked.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import warn
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.supports.supports import Supports

# A point may be missed by this share of the largest value. It is ten times the precision to which
# `anchors.py` takes constraints for dependent.
_HARMLESS_MISS = 1e-5
_KIND = "crowded points"  # In `Loading.warned`.


def warn_of_missed_points(supports: Supports, loading: Loading, sample: Floats) -> None:
    """Warn, once, if no displacement meets what a sample prescribes at the points. Collective."""
    statics = supports.statics
    if statics is None or not len(statics.idle) or _KIND in loading.warned:
        return

    points = supports.points
    for role in ("displacement", "velocity"):
        held_motions = supports.prescribed(loading, role, sample)
        if held_motions is None:
            continue
        _, share = supports.split(held_motions)
        wanted = loading.comm.allreduce(share)  # g
        missed = (statics.idle @ wanted) @ statics.idle
        by_point = (missed @ points.directions).reshape(points.positions.shape)
        distances = np.linalg.norm(by_point, axis=1)

        if distances.max() > _HARMLESS_MISS * np.abs(wanted).max():
            loading.warned.add(_KIND)
            position = points.positions[distances.argmax()]
            warn(
                loading.comm,
                f"The held points near {position.tolist()} are more than their cell can follow, "
                f"so the {role} there misses its value by {distances.max():.2g}. Refine the mesh "
                "there, hold fewer points, or hold a side as a side.",
            )
            return
