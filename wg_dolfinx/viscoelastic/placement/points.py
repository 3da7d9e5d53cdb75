"""Find the facets that touch a `Point`, where a support or a force acts.

A `Point` holds one or more positions, the *user's points*, which are the same on all ranks.

Each facet has its own polynomial for the displacement, its *trace*, and the traces that meet at a
point need not agree there. So a support holds the value at the point of every trace that touches
it, and a force is shared equally among those values. Every reaction and every share then acts at
the point itself, so there is no moment about it, on any mesh.

Two kinds of facet do not count: those with no area, and the inner ones at a point of the boundary.

`locate` is the entry. Each rank searches the facets that it owns, and then tells the ranks that
have them as *ghosts*. A rank's *local* facets are the owned ones, followed by the ghosts.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy  # It imports its slow parts when they are first used.

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.mapping import Mapping
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.assembly.topology import from_owners
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.actions import Contact
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.discretisation.model import Model

# A point may miss its facet by this fraction of the mesh's size, as rounded coordinates do.
_NEAR_IN_MESH = 1e-6
# But it may not miss by more than this fraction of the facet's radius, in case facets are tiny.
_NEAR_IN_FACET = 1e-2
# The ball in which a facet's points are sought is widened by this factor, for those near misses.
_SEARCH_MARGIN = 1.02


class SharedContact(NamedTuple):
    """At most one point on each facet, and for each the share of a total force that acts there.

    The `Contact` has a mask `where` of the local facets with a point. For each of them it has the
    point, and the `weights` that give the trace's value there from its nodal values.
    """

    contact: Contact
    force_shares: Floats


@dataclass(frozen=True)
class _Touches:
    """The pairs of an owned facet and a point that lies on it, sorted by facet.

    Attributes:
        facets: The facet of each pair.
        point_numbers: Which of the user's points it has.
        reference_points: Where that lies in the reference facet, by pair and reference axis.
    """

    facets: Indices
    point_numbers: Indices
    reference_points: Floats

    def only(self, kept: Mask) -> _Touches:
        """The pairs that a mask keeps."""
        return _Touches(self.facets[kept], self.point_numbers[kept], self.reference_points[kept])

    def count_by_point(self, comm: MPI.Comm, num_points: int) -> Indices:
        """How many facets each point has on all ranks. Collective."""
        return comm.allreduce(np.bincount(self.point_numbers, minlength=num_points))


def coordinates(model: Model, point: Point) -> Floats:
    """The user's points, by point and axis of the mesh. A 2D mesh also accepts a z of 0."""
    rows = point.coordinates  # (point, coordinate)
    if rows.shape[1] < model.dim or rows[:, model.dim :].any():
        raise InputError(f"A point needs {model.dim} coordinates, as the mesh is {model.dim}D.")
    return rows[:, : model.dim]


def reach(model: Model) -> float:
    """The distance within which two positions count as one. Collective."""
    # The mesh's size is the longest side of the box round its boundary. The skeleton is the mesh of
    # the facets, and its `num_sides` counts the cells at each local facet.
    on_boundary = model.skeleton.num_sides == 1
    lows, highs = model.mapping.facets.bounding_boxes(on_boundary)  # Each is (facet, axis).
    # `initial` serves a rank that has no facet on the boundary.
    lowest = np.min(model.comm.allgather(lows.min(axis=0, initial=np.inf)), axis=0)
    mesh_size = model.comm.allreduce(float((highs - lowest).max(initial=0)), MPI.MAX)
    return _NEAR_IN_MESH * mesh_size


def locate(model: Model, point: Point) -> list[SharedContact]:
    """Put some points on their facets. Collective.

    Returns:
        One contact, unless some facet has several points. Then the first contact has the first
        point of every facet, the next has the second point of each facet that has two, and so on.

    Raises:
        InputError: If a point is on no facet.
    """
    comm = model.comm
    positions = coordinates(model, point)
    touches = _find_touches(model, positions)

    # A point on the boundary keeps only its outer facets, and drops the inner ones that it touches.
    is_outer = model.skeleton.num_sides[touches.facets] == 1
    outer_counts = touches.only(is_outer).count_by_point(comm, len(positions))  # (point,)
    is_interior_point = outer_counts == 0
    touches = touches.only(is_outer | is_interior_point[touches.point_numbers])

    facet_counts = touches.count_by_point(comm, len(positions))
    if not facet_counts.all():
        raise _missed(model, positions[facet_counts.argmin()])

    # A force is shared equally among the points, and each point's part among its facets.
    shares_by_point = 1 / (len(positions) * facet_counts)

    # A `Contact` has room for only one point on a facet, so the pairs take turns.
    # A pair's turn is 0 for the first point on its facet, 1 for the second, and so on.
    # The pairs are sorted by facet, so this search finds the first pair with the same facet.
    first_of_facet = touches.facets.searchsorted(touches.facets)
    turns = np.arange(len(touches.facets)) - first_of_facet
    num_turns = 1 + comm.allreduce(int(turns.max(initial=0)), MPI.MAX)
    return [
        _contact(model, touches.only(turns == turn), positions, shares_by_point)
        for turn in range(num_turns)
    ]


def _contact(
    model: Model, touches: _Touches, positions: Floats, shares_by_point: Floats
) -> SharedContact:
    """Make a contact that also has the ghost facets, from the touches of owned ones. Collective.

    Args:
        model: The mesh and its spaces.
        touches: Pairs of a facet and a point, in which no facet comes twice.
        positions: The user's points, by point and axis.
        shares_by_point: For each of the user's points, the share that each of its facets takes.
    """
    skeleton = model.skeleton

    def by_local_facet(by_pair: Floats) -> Floats:
        """A row for each local facet, 0 if it has no point. Ghosts get their owners' rows."""
        values = np.zeros((len(skeleton.num_sides), *by_pair.shape[1:]))
        values[touches.facets] = by_pair
        return from_owners(skeleton.index_map, values)

    element = model.space.trace.element.basix_element
    # The weight of a node is the value of its basis function at the point.
    basis = element.tabulate(0, touches.reference_points.copy())  # The 0 asks for no derivatives.
    node_weights = by_local_facet(basis.reshape(len(touches.facets), element.dim))  # (facet, node)
    points = by_local_facet(positions[touches.point_numbers])
    shares = by_local_facet(shares_by_point[touches.point_numbers])

    where = shares > 0  # Every share is positive, so these are the facets with a point.
    return SharedContact(Contact(where, points[where], node_weights[where]), shares[where])


def _find_touches(model: Model, positions: Floats) -> _Touches:
    """Which owned facets with an area the positions lie on. Collective."""
    mapping = model.mapping.facets  # From the reference facet to positions. `pull_back` undoes it.
    num_owned = model.skeleton.index_map.size_local
    has_area = ~model.weightless[:num_owned]  # Not so on the axis of a body of revolution.
    searched = np.flatnonzero(has_area)

    # Only the points within a ball round a facet can lie on it.
    centres = mapping.centres(searched)  # (facet, axis)
    to_vertices = vertex_positions(mapping, searched) - centres[:, None]  # (facet, vertex, axis)
    ball_radii = _SEARCH_MARGIN * np.linalg.norm(to_vertices, axis=2).max(axis=1)
    balls, point_numbers = _points_in_balls(positions, centres, ball_radii)

    # From here on, arrays have a row for each pair of a facet and a point in its ball.
    facets = searched[balls]
    radii = ball_radii[balls]
    targets = positions[point_numbers]  # (pair, axis)
    allowed_misses = np.minimum(reach(model), _NEAR_IN_FACET * radii)

    # Project each point on its facet's plane. A mapping takes and gives arrays by facet, point and
    # axis. Each pair has one point, so `[:, None]` adds that middle axis, and `[:, 0]` removes it.
    projected = mapping.pull_back(targets[:, None], facets)[:, 0]  # (pair, reference axis)

    # A facet is at most 2 radii wide, so dropping a barycentric coordinate λ moves a point by at
    # most 2 λ radii. For a positive λ below this limit, that is within half the allowed miss.
    snap_limits = allowed_misses / (4 * radii)
    reference_points = _snapped(projected, snap_limits)

    # The point is on the facet if projecting and snapping have hardly moved it.
    on_facets = mapping.positions(reference_points[:, None], facets)[:, 0]
    is_hit = np.linalg.norm(on_facets - targets, axis=1) <= allowed_misses
    return _Touches(facets, point_numbers, reference_points).only(is_hit)


def _snapped(reference_points: Floats, snap_limits: Floats) -> Floats:
    """Move points into the reference facet, and onto any edge or vertex that they nearly touch.

    Args:
        reference_points: The points, by point and reference axis. So is the result.
        snap_limits: For each point, the limit below which a barycentric coordinate becomes 0. A
            point outside the facet has a negative one, which is always below it.
    """
    lambdas = barycentric(reference_points)  # (point, vertex)
    lambdas[lambdas < snap_limits[:, None]] = 0
    lambdas /= lambdas.sum(axis=1, keepdims=True)
    return lambdas[:, 1:]  # The reference coordinates are all but the first.


def vertex_positions(mapping: Mapping, facets: Indices) -> Floats:
    """The positions of the vertices of some facets, by facet, vertex and axis."""
    reference_vertices = np.eye(mapping.dim + 1)[:, 1:]  # The origin, and then the unit vectors.
    return mapping.positions(reference_vertices, facets)


def _points_in_balls(positions: Floats, centres: Floats, radii: Floats) -> tuple[Indices, Indices]:
    """Find which points lie in which balls.

    Returns:
        Two arrays of indices, of the balls and of the points. They list each pair of a ball and a
        point in it, sorted by ball and then by point.
    """
    tree = scipy.spatial.KDTree(positions)
    # One quick query finds each centre's nearest point, so that the loop skips the empty balls.
    nearest_distances, _ = tree.query(centres)

    balls: list[int] = []
    point_numbers: list[int] = []
    for ball in np.flatnonzero(nearest_distances <= radii).tolist():
        members = sorted(tree.query_ball_point(centres[ball], radii[ball]))
        balls += [ball] * len(members)
        point_numbers += members
    return np.array(balls, dtype=int), np.array(point_numbers, dtype=int)


def _missed(model: Model, position: Floats) -> InputError:
    """The error for a point that is on no facet. Collective."""
    on_boundary = model.skeleton.num_sides == 1
    vertices = model.mapping.facets.corners(on_boundary).reshape(-1, model.dim)
    nearest_by_rank = np.concatenate(model.comm.allgather(_nearest(vertices, position)))
    nearest = _nearest(nearest_by_rank, position)[0]
    return InputError(
        f"The point [{_listed(position)}] is not on the boundary of the mesh, or on any facet. "
        f"Move it there: the nearest vertex of the boundary is [{_listed(nearest)}]."
    )


def _nearest(vertices: Floats, position: Floats) -> Floats:
    """The vertex that is nearest to a position, as one row. It is no row if there are none."""
    by_distance = np.argsort(np.linalg.norm(vertices - position, axis=1))
    return vertices[by_distance[:1]]


def _listed(position: Floats) -> str:
    return ", ".join(f"{x:.9g}" for x in position)
