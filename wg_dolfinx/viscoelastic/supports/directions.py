"""The directions in which supports and loads act on facets.

`conflicts.py` uses these to refuse two supports that prescribe the same direction, and
`lost_loads.py` to refuse a traction along a direction that a support holds. Both make an exception
for a value that is tangential to the facet, which `tangential_facets` detects.

An *action* is a support or a load. Its *projector* on a facet is the matrix that projects on the
directions in which it acts: some of the axes, or the normal.

The masks `facets` and `action.where` (where it acts) have an entry for each of this rank's facets,
ghosts included. An array of projectors has rows only for the true entries of such a mask.
"""

from __future__ import annotations

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.topology import from_owners
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.loads.separation import separate
from wg_dolfinx.viscoelastic.loads.space.compiled import integral_of
from wg_dolfinx.viscoelastic.placement.site import MeshSite

# Two directions count as parallel if the square of the angle between them is about this or less.
# Only `conflicts.py` and `lost_loads.py` use it.
PARALLEL = 1e-10
# A field counts as tangential if it leaves a facet by no more than this angle, plus the angle by
# which the facet's normal may miss that of the true boundary.
_TANGENTIAL = 1e-6
# That miss is only an estimate, so the sum is widened by this factor.
_MARGIN = 1.5


def projectors_on(skeleton: Skeleton, action: Action, facets: Mask) -> Floats:
    """An action's projectors on the facets in both `action.where` and `facets`, in their order."""
    projectors = action.projectors(skeleton)  # (facet of `where`, axis, axis)
    is_wanted = facets[action.where]  # For each row of `projectors`, whether it is in `facets`.
    return projectors[is_wanted]


def summed_projectors(skeleton: Skeleton, supports: Sequence[Action], facets: Mask) -> Floats:
    """The sum of the supports' projectors on each of some facets, by facet, axis and axis."""
    dim = skeleton.mesh.geometry.dim
    summed = np.zeros((facets.sum(), dim, dim))
    for support in supports:
        is_held = support.where[facets]  # Which rows of `summed` this support acts on.
        summed[is_held] += projectors_on(skeleton, support, facets)
    return summed


def diagonals(matrices: Floats) -> Floats:
    """The diagonal of each matrix. A projector has 1 for an axis that it keeps whole."""
    return np.einsum("fii->fi", matrices)


def tangential_facets(site: MeshSite, action: Action, facets: Mask) -> Mask:
    """Among `facets`, those on which an action's value is tangential at all times. Collective."""
    return _facets_without(site, action, facets, along_normal=True)


def pressed_facets(site: MeshSite, action: Action, facets: Mask) -> Mask:
    """Among `facets`, those on which an action's value is normal at all times. Collective."""
    return _facets_without(site, action, facets, along_normal=False)


def _facets_without(site: MeshSite, action: Action, facets: Mask, along_normal: bool) -> Mask:
    """Among `facets`, those on which a value never has a part along the normal, or else across it.

    That can be told only for a value that is a sum of products g(t) F(x), by looking at each F.
    For any other value, no facet is returned. A facet passes if, for every F and at all its nodes,

        |that part of F| ≤ _MARGIN × (_TANGENTIAL + δ) × max |F|,

    where the normal n is that at the facet's middle, and δ estimates its angle to the normal of the
    true, curved boundary. The maximum is over all of `facets` on all ranks, so a facet where F is
    faint passes whatever its direction.
    """
    model = site.model
    if not on_any_rank(model.comm, facets.any()):
        return np.zeros_like(facets)
    # `site.time` is the constant that stands for t. The `field` of each product is its F.
    products = separate(action.value, site.time)
    if products is None:
        return np.zeros_like(facets)

    domain = site.domain(facets, width=site.dim)
    owned = domain.entities  # The indices of those of `facets` that this rank owns.
    normals = model.mapping.facets.central_normals(owned)  # (owned facet, axis)
    # `normal_errors` is δ.
    allowed_angles = _TANGENTIAL + site.curves.normal_errors[owned]  # (owned facet,)

    num_failing = np.zeros(len(facets))  # How many of the fields F fail on each facet.
    for product in products:
        if is_zero(product.field):
            continue

        # Project F on the polynomials of each facet, and look at its values at their nodes. Its
        # moments are its integrals against the basis, and `masses` are the facets' mass matrices.
        moments = integral_of(action.name, domain, product.field, site.time).moments()
        values = np.linalg.solve(domain.masses, moments)  # (owned facet, node, axis)
        lengths = np.linalg.norm(values, axis=2)  # |F|, as (owned facet, node)
        largest = model.comm.allreduce(lengths.max(initial=0), MPI.MAX)

        normal_parts = (values @ normals[:, :, None]) * normals[:, None, :]  # (F · n) n
        parts = normal_parts if along_normal else values - normal_parts
        sizes = np.linalg.norm(parts, axis=2).max(axis=1)  # (owned facet,)
        passes = sizes <= _MARGIN * allowed_angles * largest
        num_failing[owned[~passes]] += 1

    num_failing = from_owners(model.skeleton.index_map, num_failing)  # Fill in the ghosts.
    return facets & (num_failing == 0)


def conflict_error(
    skeleton: Skeleton, facet: int, first: Action, second: Action, what_they_do: str
) -> InputError:
    """The error for two actions that cannot both act on a facet."""
    centre = skeleton.mapping.facets.centres(np.array([facet]))[0]
    return InputError(
        f"{first.name} and {second.name} conflict: they {what_they_do} on the facet at {centre}. "
        "Remove one, or give them different components."
    )
