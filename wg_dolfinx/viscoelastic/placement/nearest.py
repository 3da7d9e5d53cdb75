"""The point of the mesh that is nearest to a position outside it, and whether it may stand in.

It may if the position misses the mesh only by rounded coordinates, or lies on the part of a curved
body that flat facets cut off. A position outside a flat side, or within a hole, is a mistake.

*Points* are coordinates in the reference facet, and *positions* are coordinates in the mesh.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.mapping import Mapping
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.polytopes.cells import ROUND_OFF
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.placement.curves import Curves


class Nearest(NamedTuple):
    """The point of the boundary that is nearest to some position.

    Attributes:
        position: Where it is.
        distance: How far that is from the given position.
        stands_in: Whether the given position is meant to be on the boundary.
    """

    position: Floats
    distance: float
    stands_in: bool

    def objection(self) -> str:
        """The end of a sentence about the given position, for when this cannot stand in."""
        return (
            f"is outside the mesh, by a distance of {self.distance:.3g}. Move it onto the body: "
            f"the nearest point is [{', '.join(f'{x:.12g}' for x in self.position)}]"
        )


class Boundary:
    """Searches the boundary of a mesh. Creation and `nearest` are collective.

    Args:
        model: The mesh.
        curves: How far its facets miss the true boundary.
        reach: The distance within which two positions count as one.
    """

    def __init__(self, model: Model, curves: Curves, reach: float) -> None:
        self._comm = model.comm
        self._curves = curves
        self._mapping = model.mapping.facets
        self._reach = reach

        num_owned = model.skeleton.index_map.size_local
        self._facets = np.flatnonzero(model.skeleton.num_sides[:num_owned] == 1)
        self._lows, self._highs = self._mapping.bounding_boxes(self._facets)  # (facet, axis)
        self._centres = self._mapping.centres(self._facets)

    def nearest(self, position: Floats) -> Nearest:
        """The nearest point to a position, which is the same on all ranks."""
        # Only a facet whose box is no further than the nearest centre can have that point.
        to_centres = np.linalg.norm(self._centres - position, axis=1)
        to_boxes = np.linalg.norm(np.clip(position, self._lows, self._highs) - position, axis=1)
        facets = self._facets[to_boxes <= to_centres.min(initial=np.inf) + self._reach]

        points = _nearest_points(self._mapping, facets, position)
        on_facets = self._mapping.positions(points[:, None], facets)[:, 0]  # (facet, axis)
        misses = position - on_facets
        distances = np.linalg.norm(misses, axis=1)
        distance = self._comm.allreduce(float(distances.min(initial=np.inf)), MPI.MIN)
        # Ties go to the lowest coordinates, so that the ranks do not decide them.
        nearest_by_rank = self._comm.allgather(on_facets[distances == distance].tolist())
        nearest = np.array(min(tied for of_rank in nearest_by_rank for tied in of_rank))
        if distance <= self._reach:
            return Nearest(nearest, distance, stands_in=True)

        # At an edge or a vertex several facets have the point, and any of them may be on a curve.
        have_it = distances <= distance + self._reach
        depths = self._curves.cut_off(facets[have_it], points[have_it], misses[have_it])
        is_cut_off = distance <= depths + self._reach
        return Nearest(nearest, distance, stands_in=on_any_rank(self._comm, is_cut_off.any()))


def barycentric_round_off(
    mapping: Mapping, simplices: Indices, points: Floats, positions: Floats
) -> Floats:
    """For one point in each of some cells, the error that its barycentric coordinates may have.

    It comes from the round-off in the position, and matters in small cells far from the origin.

    Args:
        mapping: The shape of the cells.
        simplices: The cells.
        points: The reference coordinates, by simplex and axis.
        positions: The positions, by simplex and axis, or one for all.
    """
    jacobians = mapping.jacobians(points[:, None], simplices)[:, 0]
    sensitivities = np.abs(np.linalg.inv(jacobians)).sum(axis=(1, 2))  # (simplex,)
    return ROUND_OFF * np.abs(positions).max(axis=-1) * sensitivities


def _nearest_points(mapping: Mapping, facets: Indices, position: Floats) -> Floats:
    """The point of each facet that is nearest to a position, by facet and reference axis."""
    # It is the foot of the perpendicular if that is within the facet, and else on an edge.
    targets = np.broadcast_to(position, (len(facets), 1, len(position)))
    feet = mapping.pull_back(targets, facets)[:, 0]  # (facet, reference axis)
    is_within = barycentric(feet).min(axis=1) >= 0

    corners = mapping.corners(facets)  # (facet, vertex, axis)
    reference_vertices = np.eye(mapping.dim + 1)[:, 1:]  # The origin, and then the unit vectors.
    by_edge = []
    for start, end in combinations(range(mapping.dim + 1), 2):
        edges = corners[:, end] - corners[:, start]
        along = np.vecdot(position - corners[:, start], edges) / np.vecdot(edges, edges)
        reference_edge = reference_vertices[end] - reference_vertices[start]
        by_edge.append(reference_vertices[start] + along.clip(0, 1)[:, None] * reference_edge)
    on_edges = np.stack(by_edge, axis=1)  # (facet, edge, reference axis)

    distances = np.linalg.norm(mapping.positions(on_edges, facets) - position, axis=2)
    on_nearest_edge = on_edges[np.arange(len(facets)), distances.argmin(axis=1)]
    return np.where(is_within[:, None], feet, on_nearest_edge)
