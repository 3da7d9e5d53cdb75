"""The total force that supports and springs exert on a place.

A force counts for the place whose support carries it:

    on points:  the supports of those points
    on facets:  the supports and springs of those facets, without the points that lie on them

Two places that would otherwise miss a force get the held points that lie on them too: the whole
boundary, which is `None`, and facets that have no support or spring of their own.

Places may overlap. A case file therefore asks for a `Carried`, which also names the conditions, so
that its reactions count every force once.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy  # It imports its slow parts when they are first used.

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.conditions.kinds import Condition
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.placement.points import coordinates, reach
from wg_dolfinx.viscoelastic.step.state import Instant
from wg_dolfinx.viscoelastic.supports.fixed import supported_facets
from wg_dolfinx.viscoelastic.terms.term import Term


@dataclass(frozen=True, eq=False)
class Carried:
    """What some supports and springs carry, each on a part of its place.

    Attributes:
        parts: For each condition, some of its facets, or else its `Point`.
    """

    parts: dict[Condition, Region | Point] = field(default_factory=dict)


def total_reaction(body: Body, now: Instant, on: Region | Point | Carried) -> Floats:
    """The force on a place, summed over the ranks. Collective.

    Args:
        body: The body.
        now: Its state.
        on: Some points, some facets, or what some conditions carry.

    Raises:
        InputError: If there are no such facets, or no support at one of the points.
    """
    if isinstance(on, Carried):
        forces = [_carried_by(body, now, *part) for part in on.parts.items()]
        return sum(forces, np.zeros(body.model.dim))

    supports = body.supports
    at_points = supports.force_at_points(now.reaction)  # (held point, axis)
    if isinstance(on, Point):
        return at_points[_held_points_among(body, on)].sum(axis=0)

    facets = body.model.skeleton.facets_in(on)
    at_fixed, _ = supports.split(now.reaction)
    share = supports.fixed.forces(at_fixed)[facets].sum(axis=0)
    total = body.comm.allreduce(share + _of_terms(body, now, body.terms, facets))
    if len(at_points) and (on is None or not _have_supports(body, now, facets)):
        total += at_points[supports.points.lie_on(facets)].sum(axis=0)
    return total


def _carried_by(body: Body, now: Instant, condition: Condition, on: Region | Point) -> Floats:
    """The force of one support or spring, on some of its facets or at all its points."""
    supports = body.supports
    actions = body.actions_of_support.get(condition, [])
    at_fixed, at_points = supports.split(now.reaction)
    if isinstance(on, Point):
        return supports.points.forces(at_points, of=actions).sum(axis=0)

    facets = body.model.skeleton.facets_in(on)
    share = supports.fixed.forces(at_fixed, of=actions)[facets].sum(axis=0)
    terms = body.terms_of_condition.get(condition, [])
    return body.comm.allreduce(share + _of_terms(body, now, terms, facets))


def _of_terms(body: Body, now: Instant, terms: list[Term], facets: Mask) -> Floats:
    """This rank's share of the force of those terms that are supports, as springs are."""
    forces = [term.reaction(now.unknowns.displacement.trace, facets) for term in terms]
    return sum((force for force in forces if force is not None), np.zeros(body.model.dim))


def _have_supports(body: Body, now: Instant, facets: Mask) -> bool:
    """Whether any of some facets has a support or a spring. Collective."""
    is_supported = supported_facets(body.model, body.support_actions)
    for term in body.terms:
        if term.reaction(now.unknowns.displacement.trace, facets) is not None:
            held = term.held()  # (facet, axis, axis)
            if held is not None:
                is_supported |= held.any(axis=(1, 2))
    return on_any_rank(body.comm, (is_supported & facets).any())


def _held_points_among(body: Body, on: Point) -> Mask:
    """Which of the held points a `Point` names. Raises `InputError` if it names any other."""
    held = body.supports.points.positions
    wanted = coordinates(body.model, on)
    same_point = reach(body.model)
    is_loose = _distances(wanted, to=held) > same_point
    if is_loose.any():
        raise InputError(f"No support holds the point {wanted[is_loose][0].tolist()}.")
    return _distances(held, to=wanted) <= same_point


def _distances(points: Floats, to: Floats) -> Floats:
    """How far each point is from the nearest of some others. Both are by point and axis."""
    distances, _ = scipy.spatial.KDTree(to).query(points)
    return distances
