"""The total force that supports and springs exert on some facets, or at some points.

A support at a point fixes unknowns on all the facets that touch the point. Each such pair of a
point and a facet is a *contact*. The point's force is the sum over its contacts, on all ranks, and
counts either whole or not at all:

    on points:  the forces of the supports at those points
    on facets:  the forces of the supports and springs that were placed on those facets,
                + the force of each held point that has a contact on one of them
"""

from __future__ import annotations

import numpy as np
import scipy  # It imports its slow parts when they are first used.

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.placement.points import coordinates, reach
from wg_dolfinx.viscoelastic.step.state import Instant


def total_reaction(body: Body, now: Instant, on: Region | Point) -> Floats:
    """The force on a place, summed over the ranks. Collective.

    Args:
        body: The body.
        now: Its state.
        on: Some points, or some facets.

    Raises:
        InputError: If there are no such facets, or no support at one of the points.
    """
    model = body.model
    # `now.reaction` has the force at each fixed unknown. `split` gives that of supports on facets,
    # by facet and axis, and then three arrays by contact. All four are this rank's share.
    facet_forces, contact_facets, contact_points, contact_forces = body.supports.split(now.reaction)

    # Each branch finds `wanted_points`, the held points that count, the same on all ranks. It also
    # starts `total` with this rank's share of all other forces.
    if isinstance(on, Point):
        wanted_points = coordinates(model, on)
        _check_held(model, wanted_points, held_points=_from_all_ranks(model, contact_points))
        total = np.zeros(model.dim)
    else:
        is_chosen = model.skeleton.facets_in(on)  # By facet.
        wanted_points = _from_all_ranks(model, contact_points[is_chosen[contact_facets]])
        total = facet_forces[is_chosen].sum(axis=0)
        # A *term* is a force that depends on the motion. One that is a support, as a spring is,
        # finds its reaction from the *trace*, the displacement of the facets. Others give None.
        for term in body.terms:
            spring_force = term.reaction(now.unknowns.displacement.trace, is_chosen)
            if spring_force is not None:
                total += spring_force

    if len(wanted_points):
        # Add all contacts of those points. `reach`, which is collective, is the distance within
        # which two points count as the same.
        is_wanted = _distances(contact_points, to=wanted_points) <= reach(model)
        total += contact_forces[is_wanted].sum(axis=0)
    return model.comm.allreduce(total)


def _check_held(model: Model, points: Floats, held_points: Floats) -> None:
    """Raise `InputError` unless each of the points is one of those that supports hold."""
    is_loose = _distances(points, to=held_points) > reach(model)
    if is_loose.any():
        raise InputError(f"No support holds the point {points[is_loose][0].tolist()}.")


def _distances(points: Floats, to: Floats) -> Floats:
    """How far each point is from the nearest of some others. Both are by point and axis."""
    distances, _ = scipy.spatial.KDTree(to).query(points)
    return distances


def _from_all_ranks(model: Model, points: Floats) -> Floats:
    return np.concatenate(model.comm.allgather(points))
