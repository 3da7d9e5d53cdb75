"""The map from the reference simplex to the cells and facets of a mesh.

Every position, quadrature weight and normal in the engine comes from a `Mapping`. So a new shape
of cell is one more subclass, and a new geometry is one more `Weight`. That is a factor w(x) in
every integrand. The *quadrature weights* of a simplex are those of a reference rule, which add up
to 1, times the `scales`: w(x) times the size of the simplex, if it is flat.

*Points* are coordinates in the reference simplex. They have the axes (point, reference axis) if
they are the same in every simplex, and else (simplex, point, reference axis). *Positions* are
coordinates in the mesh. The reference simplex has vertex 0 at the origin, and vertex i at the tip
of the i-th unit vector. So on a flat simplex, the point ξ has the position x0 + Σ ξ_i (x_i - x0).

Arrays hold only this rank's simplices, and nothing here communicates.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from dolfinx.mesh import Mesh

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, transposed
from wg_dolfinx.assembly.flat import simplex_measures, unit_normals
from wg_dolfinx.assembly.reference import rule

# Some of a mesh's local simplices, ghosts included.
type Simplices = Indices | Mask | slice

ALL = slice(None)


@dataclass(frozen=True)
class Weight:
    """A factor in every integral, such as the 2π r of a body of revolution.

    Attributes:
        at: Gives the factor at UFL's coordinate, or at an array of positions with the axis first.
        degree: Its degree as a polynomial, by which a quadrature rule must be raised.
    """

    at: Callable[[Any], Any]
    degree: int


UNWEIGHTED = Weight(at=lambda x: 1, degree=0)


@dataclass(frozen=True)
class Quadrature:
    """A quadrature rule on some simplices.

    Attributes:
        points: The points in the reference simplex, by point and reference axis.
        weights: By simplex and point. Those of a simplex add up to the integral of w(x) over it.
    """

    points: Floats
    weights: Floats


class Mapping(ABC):
    """The shape of the simplices of one mesh, which may be the cells or the facets of a body.

    Args:
        mesh: The mesh. Its coordinates are read at each call.

    Attributes:
        dim: The dimension of the simplices.
        weight: The factor that `scales`, `quadrature` and `sizes` include.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.dim: int = mesh.topology.dim
        self.weight = UNWEIGHTED

    def weighted(self, weight: Weight) -> Self:
        """The same mapping with another weight."""
        twin = copy.copy(self)
        twin.weight = weight
        return twin

    @abstractmethod
    def corners(self, simplices: Simplices = ALL) -> Floats:
        """The positions of the vertices, by simplex, vertex and axis.

        They tell which simplices meet. Sizes, normals and other positions have methods of their
        own, which hold for any shape of cell.
        """

    @abstractmethod
    def bounding_boxes(self, simplices: Simplices = ALL) -> tuple[Floats, Floats]:
        """The least and the largest coordinates in each simplex, both by simplex and axis."""

    @abstractmethod
    def positions(self, points: Floats, simplices: Simplices = ALL) -> Floats:
        """Where some points lie, by simplex, point and axis."""

    @abstractmethod
    def pull_back(self, positions: Floats, simplices: Simplices = ALL) -> Floats:
        """The points that have some positions, which are by simplex, point and axis.

        A point may lie outside the reference simplex. For a position that is off a facet, it is
        the foot of the perpendicular.
        """

    @abstractmethod
    def jacobians(self, points: Floats, simplices: Simplices = ALL) -> Floats:
        """The derivatives of the position, by simplex, point, axis and reference axis."""

    @abstractmethod
    def normals(self, points: Floats, simplices: Simplices = ALL) -> Floats:
        """The unit normals of facets, by facet, point and axis.

        A facet's normal is the same on every rank. `MeshMapping.outward` tells which way it points.
        """

    @abstractmethod
    def _stretches(self, points: Floats, simplices: Simplices) -> Floats:
        """The size of the reference simplex times √det(JᵀJ), by simplex and point.

        J is the Jacobian. On a flat simplex this is its size, and one column may serve all points.
        """

    def scales(self, points: Floats, simplices: Simplices = ALL) -> Floats:
        """The `_stretches` times w(x), by simplex and point. They fit a rule to each simplex."""
        scales = self._stretches(points, simplices)
        if self.weight is not UNWEIGHTED:
            positions = self.positions(points, simplices)  # (simplex, point, axis)
            by_axis = np.moveaxis(positions, -1, 0)  # `at` reads coordinate i as x[i], as in UFL.
            scales = scales * self.weight.at(by_axis)
        num_points = points.shape[-2]
        return np.broadcast_to(scales, (len(scales), num_points))

    def quadrature(self, degree: int, simplices: Simplices = ALL) -> Quadrature:
        """Basix's rule of this degree. The degree is not raised for w(x)."""
        barycentric_points, weights = rule(self.dim, degree)  # (point, vertex) and (point,)
        # The barycentric coordinates of all vertices but vertex 0 are the reference coordinates.
        points = np.ascontiguousarray(barycentric_points[:, 1:])
        return Quadrature(points, weights * self.scales(points, simplices))

    def sizes(self, simplices: Simplices = ALL) -> Floats:
        """The integral of w(x) over each simplex: its length, area or volume if w is 1."""
        return self.quadrature(self.weight.degree, simplices).weights.sum(axis=1)

    def centres(self, simplices: Simplices = ALL) -> Floats:
        """The position of each simplex's middle, by simplex and axis."""
        return self.positions(self._middle, simplices)[:, 0]  # Index 0 is the only point.

    def central_normals(self, simplices: Simplices = ALL) -> Floats:
        """The unit normal at each facet's middle, by facet and axis."""
        normals = self.normals(self._middle, simplices)  # (facet, 1 point, axis), maybe read-only.
        return normals[:, 0].copy()

    def gradients(self, slopes: Floats, points: Floats, simplices: Simplices = ALL) -> Floats:
        """The gradients of a scalar on cells, by cell, point and axis.

        Args:
            slopes: Its derivatives in the reference cell, by cell, point and reference axis.
            points: Where they are taken.
            simplices: The cells.
        """
        # By the chain rule, Jᵀ gradient = slopes at each point.
        jacobians = self.jacobians(points, simplices)  # (cell, point, axis, reference axis)
        columns = slopes[..., None]  # (cell, point, reference axis, 1)
        return np.linalg.solve(transposed(jacobians), columns)[..., 0]

    @property
    def _middle(self) -> Floats:
        """The centroid of the reference simplex, with the axes (1 point, reference axis)."""
        return np.full((1, self.dim), 1 / (self.dim + 1))


class AffineMapping(Mapping):
    """Flat simplices, whose Jacobians and normals are the same at every point."""

    def corners(self, simplices: Simplices = ALL) -> Floats:
        geometry = self.mesh.geometry
        nodes = geometry.dofmaps[0][simplices]  # (simplex, vertex). Index 0 is the only cell type.
        return geometry.x[nodes, : geometry.dim]  # DOLFINx pads positions to three coordinates.

    def bounding_boxes(self, simplices: Simplices = ALL) -> tuple[Floats, Floats]:
        corners = self.corners(simplices)
        return corners.min(axis=1), corners.max(axis=1)

    def positions(self, points: Floats, simplices: Simplices = ALL) -> Floats:
        # From the first vertex, so that a coordinate that is constant on a facet stays exact.
        origins, edges = self._origins_and_edges(simplices)
        return origins + points @ edges

    def pull_back(self, positions: Floats, simplices: Simplices = ALL) -> Floats:
        origins, edges = self._origins_and_edges(simplices)
        # This solves position = origin + point @ edges. A facet has fewer edges than there are
        # axes, so it takes the least-squares solution, which is the foot of the perpendicular.
        are_cells = self.dim == self.mesh.geometry.dim
        inverses = np.linalg.inv(edges) if are_cells else np.linalg.pinv(edges)
        return (positions - origins) @ inverses

    def jacobians(self, points: Floats, simplices: Simplices = ALL) -> Floats:
        _, edges = self._origins_and_edges(simplices)
        return _at_every_point(transposed(edges), points)

    def normals(self, points: Floats, simplices: Simplices = ALL) -> Floats:
        return _at_every_point(unit_normals(self.corners(simplices)), points)

    def gradients(self, slopes: Floats, points: Floats, simplices: Simplices = ALL) -> Floats:
        # The edges are the rows of Jᵀ, so edges @ gradient = slopes. One solve serves a whole cell,
        # with a column for each point: the right-hand sides are (cell, reference axis, point).
        _, edges = self._origins_and_edges(simplices)
        return transposed(np.linalg.solve(edges, transposed(slopes)))

    def _stretches(self, points: Floats, simplices: Simplices) -> Floats:
        return simplex_measures(self.corners(simplices))[:, None]  # (simplex, 1)

    def _origins_and_edges(self, simplices: Simplices) -> tuple[Floats, Floats]:
        """The first vertex (simplex, 1, axis), and the edges from it (simplex, edge, axis)."""
        corners = self.corners(simplices)
        origins = corners[:, :1]
        return origins, corners[:, 1:] - origins


@dataclass(frozen=True)
class MeshMapping:
    """The shape of a body: one mapping for its cells, and one for the facets between them."""

    cells: Mapping
    facets: Mapping

    @property
    def weight(self) -> Weight:
        """The factor in every integral."""
        return self.cells.weight

    def weighted(self, weight: Weight) -> MeshMapping:
        """The same mapping with another weight."""
        return MeshMapping(self.cells.weighted(weight), self.facets.weighted(weight))

    def unweighted(self) -> MeshMapping:
        """The same mapping with the plain lengths, areas and volumes of the mesh."""
        return self.weighted(UNWEIGHTED)

    def outward(self, facets: Indices, cells: Indices) -> Floats:
        """1 where a facet's normal points out of the cell beside it, and else -1."""
        away = self.facets.centres(facets) - self.cells.centres(cells)
        return np.sign(np.vecdot(self.facets.central_normals(facets), away))


def _at_every_point(by_simplex: Floats, points: Floats) -> Floats:
    """Repeat an array (simplex, ...) for each point, as a read-only view (simplex, point, ...)."""
    shape = (len(by_simplex), points.shape[-2], *by_simplex.shape[1:])
    return np.broadcast_to(by_simplex[:, None], shape)
