"""Find the simplices and the facets that touch a `Point`, where a support or a force acts.

A `Point` holds one or more positions, the *user's points*, which are the same on all ranks.

`locate` is the entry. Coordinates are often rounded, so it first moves a point that nearly lies on
a facet, an edge or a vertex onto it. Each rank then searches the simplices that it owns. A point on
the part of a curved body that the facets cut off touches what the nearest point of the mesh does.
"""

from __future__ import annotations

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy  # It imports its slow parts when they are first used.

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.mapping import Mapping
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes.cells import ROUND_OFF
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.placement.curves import Curves
from wg_dolfinx.viscoelastic.placement.nearest import Boundary, barycentric_round_off

# A point may miss its facet by this fraction of the mesh's size, as rounded coordinates do.
_NEAR_IN_MESH = 1e-6
# But it may not miss by more than this fraction of the facet's radius, in case facets are tiny.
_NEAR_IN_FACET = 1e-2
# The ball in which a facet's points are sought is widened by this factor, for those near misses.
_SEARCH_MARGIN = 1.02
# Once a point has been moved onto its facets, a barycentric coordinate up to this is round-off.
_ON_SIDE = 1e-7


class Touch(NamedTuple):
    """A point that lies in an owned simplex, or on its boundary.

    Attributes:
        point: Which of the user's points it is.
        simplex: The simplex.
        facets: The local facets of that simplex on which the point lies.
    """

    point: int
    simplex: int
    facets: Indices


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
    largest_coordinate = np.abs(lowest).max() + mesh_size
    return float(_NEAR_IN_MESH * mesh_size + ROUND_OFF * largest_coordinate)


def locate(model: Model, curves: Curves, positions: Floats) -> list[Touch]:
    """Find which owned simplices touch some points, given by point and axis. Collective.

    Raises:
        InputError: If a point is outside the body.
    """
    touches = _touches(model, positions)
    found = np.array([touch.point for touch in touches], dtype=int)
    counts = model.comm.allreduce(np.bincount(found, minlength=len(positions)))
    if counts.all():
        return touches

    boundary = Boundary(model, curves, reach(model))
    on_mesh = positions.copy()
    for number in np.flatnonzero(counts == 0):
        nearest = boundary.nearest(positions[number])
        if not nearest.stands_in:
            raise InputError(f"The point {positions[number].tolist()} {nearest.objection()}.")
        on_mesh[number] = nearest.position
    return _touches(model, on_mesh)


def _touches(model: Model, positions: Floats) -> list[Touch]:
    """As `locate`, but a point that is outside the mesh merely touches nothing. Collective."""
    mapping = model.mapping.cells
    owned = np.arange(len(model.material_of_cell))
    targets = _moved_onto_facets(model, positions)
    simplices, point_numbers, _ = _nearby(mapping, owned, targets)

    # A mapping takes and gives arrays by simplex, point and axis. Each pair has one point.
    targets = targets[point_numbers]  # (pair, axis)
    reference_points = mapping.pull_back(targets[:, None], simplices)[:, 0]
    lambdas = barycentric(reference_points)  # (pair, vertex)
    slacks = _ON_SIDE + barycentric_round_off(mapping, simplices, reference_points, targets)
    touches = []
    for pair in np.flatnonzero(lambdas.min(axis=1) >= -slacks):
        # Side i lies opposite vertex i. One within a polytope has a negative number.
        facets = model.skeleton.facets[simplices[pair], lambdas[pair] <= slacks[pair]]
        touches.append(Touch(int(point_numbers[pair]), int(simplices[pair]), facets[facets >= 0]))
    return touches


def _nearby(
    mapping: Mapping, searched: Indices, positions: Floats
) -> tuple[Indices, Indices, Floats]:
    """The pairs of a simplex or facet among `searched`, and a point within the ball round it.

    Returns:
        For each pair the simplex or facet, the number of the point, and the radius of the ball.
    """
    centres = mapping.centres(searched)  # (entity, axis)
    to_vertices = vertex_positions(mapping, searched) - centres[:, None]  # (entity, vertex, axis)
    radii = _SEARCH_MARGIN * np.linalg.norm(to_vertices, axis=2).max(axis=1)
    balls, point_numbers = _points_in_balls(positions, centres, radii)
    return searched[balls], point_numbers, radii[balls]


def _moved_onto_facets(model: Model, positions: Floats) -> Floats:
    """The same points, with those that nearly touch a facet put on it. Collective."""
    mapping = model.mapping.facets  # From the reference facet to positions. `pull_back` undoes it.
    owned = np.arange(model.skeleton.index_map.size_local)
    facets, point_numbers, radii = _nearby(mapping, owned, positions)

    # From here on, arrays have a row for each pair of a facet and a point in its ball.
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

    # A vertex goes before an edge, and that before the inside of a facet. So the hits with the
    # fewest barycentric coordinates above zero come last, and overwrite the others.
    num_vertices = (barycentric(reference_points) > _ON_SIDE).sum(axis=1)
    on_rank = zip(
        num_vertices[is_hit], point_numbers[is_hit], on_facets[is_hit].tolist(), strict=True
    )
    hits = [hit for of_rank in model.comm.allgather(list(on_rank)) for hit in of_rank]
    moved = positions.copy()
    for _, number, position in sorted(hits, reverse=True):
        moved[number] = position
    return moved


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
