"""Warn of a sliding support that the flat facets of the mesh still brake.

A support along the normal should let a body slide along its boundary. `sliding.py` achieves that on
curves in 2D, and on cylinders and spheres in 3D. It cannot in two cases:

- Flat sides that meet at small angles, as when a coarse curve was subdivided without moving the
  new vertices onto it.
- Any other curved surface in 3D.

Either gets a warning only if it has enough different normals to look like a curve.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Mask
from wg_dolfinx.errors import warn
from wg_dolfinx.viscoelastic.discretisation.model import Model

# Flat sides with this many different normals stand for a curve, rather than a kink or two.
_NORMALS_OF_POLYGON = 5
# A surface with fewer different normals than this is a mere fold, and no curved surface.
_NORMALS_OF_SURFACE = 3
# Normals that agree to this many decimals count as one, so that rounded coordinates add none.
_NORMAL_DECIMALS = 3


def warn_of_braking(model: Model, name: str, kinked: Mask, unfitted: Mask) -> None:
    """Give the warnings for one support. Collective.

    Args:
        model: The mesh.
        name: What messages call the support.
        kinked: Its facets at which two flat sides meet at a small angle, among all local facets.
        unfitted: Its facets that stand for a curved surface, but for no cylinder or sphere.
    """
    if _has_different_normals(model, kinked, at_least=_NORMALS_OF_POLYGON):
        warn(
            model.comm,
            f"{name} slides along flat sides that meet at small angles, and their "
            "corners brake it as friction would. If they stand for a curve, put every vertex "
            "on it.",
        )
    if model.dim == 3 and _has_different_normals(model, unfitted, at_least=_NORMALS_OF_SURFACE):
        warn(
            model.comm,
            f"{name} slides on a curved surface that is neither a cylinder nor a "
            "sphere, and its flat facets brake it. This friction falls only in proportion to "
            "their size. If the body moves round the curve, compare with a finer mesh.",
        )


def _has_different_normals(model: Model, facets: Mask, at_least: int) -> bool:
    """Whether some facets, on all ranks together, have so many different normals. Collective."""
    # A normal's sign is arbitrary, but n nᵀ is the same for n and -n. Adding 0 turns -0 into 0.
    normals = model.mapping.facets.central_normals(facets)
    dyads = np.round(normals[:, :, None] * normals[:, None], _NORMAL_DECIMALS) + 0.0
    rows = dyads.reshape(len(dyads), model.dim**2)

    # No rank need send more than are asked for.
    distinct_here = np.unique(rows, axis=0)[:at_least]
    distinct = np.unique(np.concatenate(model.comm.allgather(distinct_here)), axis=0)
    return len(distinct) >= at_least
