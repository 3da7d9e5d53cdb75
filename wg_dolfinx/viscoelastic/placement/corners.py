"""Find where a locator's tolerance makes a load reach round a corner of the body.

A *locator* is a user's function that says which positions lie in a load's place. The locator
`x > 0.99` is meant for the side at x = 1, but it also holds on a thin strip of each side next to
that one. Such a strip shows as *partial* facets, which are covered only in part, and which meet the
*whole* ones at a sharp angle.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.errors import warn
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.placement.curves import CORNER_ANGLE
from wg_dolfinx.viscoelastic.placement.entities import CellsOrFacets
from wg_dolfinx.viscoelastic.placement.zone import FEW_PERCENT

# Strips that make up no more than this share of a load's place are left out without a warning.
_SILENT_SHARE = 1e-3


def trim_at_corners(facets: CellsOrFacets, shares: Floats, name: str) -> Floats:
    """Leave out the strips round corners if they are small, and warn of them. Collective.

    Args:
        facets: The facets of the mesh. Their `total_size` adds up shares of them over all ranks.
        shares: The share of each facet that a load's place covers.
        name: What the warning calls the load.

    Returns:
        The shares that are to be loaded.
    """
    whole = shares == 1
    partial = (shares > 0) & ~whole
    strips = _round_a_corner(facets.model, whole, partial)

    strip_share = facets.total_size(np.where(strips, shares, 0)) / facets.total_size(shares)

    # Strips above `FEW_PERCENT` of the place are taken to be meant by the user. The share is the
    # same on all ranks, so they all decide alike.
    are_few = strip_share <= FEW_PERCENT
    if strip_share > _SILENT_SHARE:
        outcome = "is left out" if are_few else "is loaded too"
        warn(
            facets.comm,
            f"The place of {name} reaches round a corner, and covers facets there partly. That "
            f"is {strip_share:.1%} of it, and {outcome}. To load one side alone, name it exactly.",
        )
    return np.where(strips, 0, shares) if are_few else shares


def _round_a_corner(model: Model, whole: Mask, partial: Mask) -> Mask:
    """The `partial` facets that meet the `whole` ones at a sharp angle. Collective.

    Let N be the sum of m mᵀ over the normals m of the whole facets at a facet's vertices. For the
    facet's own normal n, nᵀ N n / trace N is then the mean squared cosine of the angles to them.
    Squares make the signs of the normals irrelevant. An angle above `CORNER_ANGLE` is sharp.
    """
    # The skeleton's submesh has the facets as its cells, and their vertices as its nodes.
    geometry = model.skeleton.submesh.geometry
    nodes = geometry.dofmaps[0]  # (facet, vertex)
    node_map = geometry.index_map()

    whole_normals = model.mapping.facets.central_normals(whole)
    dyads = whole_normals[:, :, None] * whole_normals[:, None, :]  # (facet, axis, axis)
    dyads_by_node = np.zeros((node_map.size_local + node_map.num_ghosts, model.dim, model.dim))
    np.add.at(dyads_by_node, nodes[whole], dyads[:, None])
    dyads_by_node = sum_over_ranks(node_map, dyads_by_node)

    N = dyads_by_node[nodes[partial]].sum(axis=1)
    normals = model.mapping.facets.central_normals(partial)
    summed_squared_cosines = np.einsum("fi,fij,fj->f", normals, N, normals)
    num_neighbours = np.einsum("fii->f", N)  # Each counts once for each vertex that it shares.

    # There is no division by the count, so a facet with no whole neighbour gets 0 < 0: not sharp.
    is_sharp = np.zeros_like(partial)
    is_sharp[partial] = summed_squared_cosines < np.cos(CORNER_ANGLE) ** 2 * num_neighbours
    return is_sharp
