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

    What happens depends on the strips' share of the size of the whole place:

    - Up to `_SILENT_SHARE` (0.1%), they are left out silently.
    - Up to `FEW_PERCENT` (3%), they are left out with a warning.
    - Above that, they are taken to be meant. They are loaded, with a warning.

    Args:
        facets: The facets of the mesh. `total_size(shares)` is Σ share × size over all ranks.
        shares: For each facet on this rank, the share from 0 to 1 that a load's place covers.
            Some rank must have a share above 0.
        name: What the warning calls the load.

    Returns:
        The shares that are to be loaded.
    """
    whole = shares == 1
    partial = (shares > 0) & ~whole
    strips = _round_a_corner(facets.model, whole, partial)

    # This is the same on all ranks, so they all decide alike.
    strip_share = facets.total_size(np.where(strips, shares, 0)) / facets.total_size(shares)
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
    Squares make the signs of the normals irrelevant. The facet is sharp if that mean is below
    cos² `CORNER_ANGLE`, which is 40°. All three masks are by facet of this rank.
    """
    # `skeleton.submesh` is a mesh whose cells are the body's facets, in the order of the masks.
    # Its nodes are their vertices.
    geometry = model.skeleton.submesh.geometry
    nodes = geometry.dofmaps[0]  # (facet, vertex), for the only type of cell.
    node_map = geometry.index_map()

    whole_normals = model.mapping.facets.central_normals(whole)  # (whole facet, axis), of length 1.
    dyads = whole_normals[:, :, None] * whole_normals[:, None, :]  # (whole facet, axis, axis)

    # Add each whole facet's m mᵀ to each of its vertices, also across ranks.
    dyads_by_node = np.zeros((node_map.size_local + node_map.num_ghosts, model.dim, model.dim))
    np.add.at(dyads_by_node, nodes[whole], dyads[:, None])  # The new axis is that of the vertices.
    dyads_by_node = sum_over_ranks(node_map, dyads_by_node)

    at_vertices = dyads_by_node[nodes[partial]]  # (partial facet, vertex, axis, axis)
    N = at_vertices.sum(axis=1)
    normals = model.mapping.facets.central_normals(partial)
    summed_squared_cosines = np.einsum("fi,fij,fj->f", normals, N, normals)
    # Each m mᵀ has trace 1, so trace N counts the whole neighbours, once for each shared vertex.
    num_neighbours = np.einsum("fii->f", N)

    # There is no division by the count, so a facet with no whole neighbour gets 0 < 0: not sharp.
    is_sharp = np.zeros_like(partial)
    is_sharp[partial] = summed_squared_cosines < np.cos(CORNER_ANGLE) ** 2 * num_neighbours
    return is_sharp
