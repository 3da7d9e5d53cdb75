"""What a point means, when the traces of the facets around it need not agree.

A support holds the value at the point of the trace on each facet that touches it, and a force is
shared equally among those values. Every reaction and every share then acts at the point itself, so
there is no moment about it, on any mesh.
"""

from __future__ import annotations

from mpi4py import MPI

import numpy as np
import scipy  # It imports its slow parts when they are first used.

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.assembly.topology import from_owners
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.actions import Contact
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.discretisation.model import Model

# A point may miss its facet by this fraction of the mesh's size, or by the second of the facet's.
_NEAR, _NEAR_FACET = 1e-6, 1e-2


def coordinates(model: Model, point: Point) -> Floats:
    """A row for each point. In 2D a z of 0 is dropped; other misfits raise `InputError`."""
    rows = point.coordinates
    if rows.shape[1] < model.dim or rows[:, model.dim :].any():
        raise InputError(f"A point needs {model.dim} coordinates, as the mesh is {model.dim}D.")
    return rows[:, : model.dim]


def reach(model: Model) -> float:
    """The distance within which two points are one. Collective."""
    x, comm = model.mesh.geometry.x, model.comm
    low = np.min(comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
    return _NEAR * comm.allreduce(float((x - low).max(initial=0)), MPI.MAX)


def locate(model: Model, point: Point) -> list[tuple[Contact, Floats]]:
    """The facets at some points: those on the boundary, for a point that has any. Collective.

    Args:
        model: The mesh and its spaces.
        point: The points.

    Returns:
        As many contacts as one facet has points, each with its facets' shares of a unit force.

    Raises:
        InputError: If a point is on no facet.
    """
    skeleton, comm, points = model.skeleton, model.comm, coordinates(model, point)
    facets, which, places = _touching(model, points)

    def counted(some: Indices) -> Indices:
        return comm.allreduce(np.bincount(some, minlength=len(points)))

    outer = skeleton.num_sides[facets] == 1
    kept = outer | (counted(which[outer]) == 0)[which]
    facets, which, places = facets[kept], which[kept], places[kept]
    counts = counted(which)
    if not counts.all():
        raise _missed(model, points[counts.argmin()])
    element = model.space.trace.element.basix_element
    weights = element.tabulate(0, places[:, 1:].copy()).reshape(len(places), element.dim)
    rows = np.column_stack([1 / (len(points) * counts[which]), points[which], weights])
    turns, found = np.arange(len(facets)) - facets.searchsorted(facets), []
    for turn in range(comm.allreduce(int(turns.max(initial=0)), MPI.MAX) + 1):
        table = np.zeros((len(skeleton.num_sides), rows.shape[1]))
        table[facets[turns == turn]] = rows[turns == turn]
        table = from_owners(skeleton.index_map, table)
        shares, at, nodes = np.split(table[table[:, 0] > 0], [1, 1 + model.dim], axis=1)
        found.append((Contact(table[:, 0] > 0, at, nodes), shares))
    return found


def _touching(model: Model, points: Floats) -> tuple[Indices, Indices, Floats]:
    """Owned facets in rising order, a point on each, and its barycentric coordinates there."""
    facets = np.arange(model.skeleton.index_map.size_local)
    facets = facets[~model.weightless[facets]]
    vertices, tree = cell_vertices(model.skeleton.submesh)[facets], scipy.spatial.KDTree(points)
    centres = vertices.mean(axis=1)
    radii = 1.02 * np.linalg.norm(vertices - centres[:, None], axis=2).max(axis=1)
    close = np.flatnonzero(tree.query(centres)[0] <= radii)
    pairs = [(i, j) for i in close for j in sorted(tree.query_ball_point(centres[i], radii[i]))]
    rows, which = np.array(pairs, dtype=int).reshape(-1, 2).T
    corners = vertices[rows]
    offsets = points[which, None] - corners[:, :1]
    places = barycentric((offsets @ np.linalg.pinv(corners[:, 1:] - corners[:, :1]))[:, 0])
    near = np.minimum(reach(model), _NEAR_FACET * radii[rows])
    places[places < (near / (4 * radii[rows]))[:, None]] = 0
    places /= places.sum(axis=1, keepdims=True)
    hit = np.linalg.norm((places[:, None] @ corners)[:, 0] - points[which], axis=1) <= near
    return facets[rows[hit]], which[hit], places[hit]


def _missed(model: Model, point: Floats) -> InputError:
    skeleton = model.skeleton
    vertices = cell_vertices(skeleton.submesh)[skeleton.num_sides == 1].reshape(-1, model.dim)
    for _ in range(2):
        order = np.argsort(np.linalg.norm(vertices - point, axis=1))
        vertices = np.concatenate(model.comm.allgather(vertices[order[:1]]))
    given, nearest = (", ".join(f"{x:.9g}" for x in row) for row in (point, vertices[0]))
    return InputError(
        f"The point [{given}] is not on the boundary of the mesh, or on any facet. "
        f"Move it there: the nearest vertex of the boundary is [{nearest}]."
    )
