"""A `Mapping` on a fixed selection of simplices, for work that is repeated many times.

A `Mapping` takes points of the reference simplex to positions in the mesh. Loads are integrated by
cutting the mesh's simplices into ever smaller ones, and for that a selection differs in three ways:

- It works on *pieces*. A piece is a small simplex within a selected one, which is its *owner*.
  A piece has *corners*, and its owner has *vertices*.
- Points are given in `nodes`, as barycentric coordinates in a piece, by point and corner. All
  pieces share them. A mapping takes them without the first: (λ1, λ2) for (λ0, λ1, λ2).
- Results are by axis (x, y or z), point and piece, so that NumPy's inner loops are long. A mapping
  gives the reverse order: simplex, point and axis.

`Selection` serves any mapping. For flat simplices, `select` returns a faster subclass.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.flat import simplex_measures
from wg_dolfinx.assembly.mapping import UNWEIGHTED, AffineMapping, Mapping


class Selection:
    """Some simplices of a mesh. The mesh must not move while the selection is in use.

    The methods take the same two arguments to describe pieces:

    - `owners`: for each piece, the position of its owner in `simplices`. If it is left out, each
      selected simplex has one piece.
    - `corners`: the barycentric coordinates of the pieces' corners in their owners, by piece,
      corner and vertex of the owner. If it is left out, each piece is its whole owner.

    Args:
        mapping: The shape of the mesh. Any weight in its integrals, such as 2π r, is left out.
        simplices: The selected cells or facets.
    """

    def __init__(self, mapping: Mapping, simplices: Indices) -> None:
        self._mapping = mapping if mapping.weight is UNWEIGHTED else mapping.weighted(UNWEIGHTED)
        self._simplices = simplices

    @cached_property
    def sizes(self) -> Floats:
        """The length, area or volume of each selected simplex."""
        return self._mapping.sizes(self._simplices)

    def corner_positions(
        self, owners: Indices | None = None, corners: Floats | None = None
    ) -> Floats:
        """The positions of the pieces' corners, by axis, corner and piece."""
        simplices = self._in_mesh(owners)
        if corners is None:
            return _axis_first(self._mapping.corners(simplices))
        points = corners[..., 1:]  # Without λ0, they are by piece, corner and reference axis.
        return _axis_first(self._mapping.positions(points, simplices))

    def positions(
        self, nodes: Floats, owners: Indices | None = None, corners: Floats | None = None
    ) -> Floats:
        """The positions of the points `nodes` in each piece, by axis, point and piece."""
        points = _reference_points(nodes, corners)
        return _axis_first(self._mapping.positions(points, self._in_mesh(owners)))

    def normals(self, nodes: Floats, owners: Indices, corners: Floats | None = None) -> Floats:
        """The unit normals of facets at the points `nodes`, by axis, point and piece.

        They need not point outwards. A flat selection gives the shape (axis, 1, piece).
        """
        points = _reference_points(nodes, corners)
        return _axis_first(self._mapping.normals(points, self._in_mesh(owners)))

    def scales(self, nodes: Floats, owners: Indices, corners: Floats | None = None) -> Floats:
        """The size that each owner would have if it were stretched everywhere as at one point.

        This is the Jacobian for a quadrature whose weights add up to 1 over the owner.
        The result is by point and piece. A flat selection gives the owner's size, in the shape
        (1, piece).
        """
        points = _reference_points(nodes, corners)
        return self._mapping.scales(points, self._in_mesh(owners)).T

    def _in_mesh(self, owners: Indices | None) -> Indices:
        """The number in the mesh of each piece's owner."""
        return self._simplices if owners is None else self._simplices[owners]


class _FlatSelection(Selection):
    """Flat simplices. Their vertices, sizes and normals are kept, and their pieces are flat too.

    Positions are measured from a first corner, so that a coordinate that is constant on a facet
    stays exact.
    """

    @cached_property
    def _vertices(self) -> Floats:
        return super().corner_positions()  # (axis, vertex, simplex)

    @cached_property
    def sizes(self) -> Floats:
        return simplex_measures(self._vertices.T)  # It takes (simplex, vertex, axis).

    @cached_property
    def _normals(self) -> Floats:
        return self._mapping.central_normals(self._simplices).T  # (axis, simplex)

    def corner_positions(
        self, owners: Indices | None = None, corners: Floats | None = None
    ) -> Floats:
        # The vertices of each piece's owner, by axis, vertex and piece.
        vertices = self._vertices if owners is None else self._vertices.take(owners, axis=2)
        if corners is None:
            return vertices

        # A corner lies at the owner's first vertex, plus a share of each edge from that vertex.
        origins = vertices[:, :1]  # (axis, 1, piece)
        edges = vertices[:, 1:] - origins  # (axis, edge, piece)
        # The share of the edge to vertex i is the barycentric coordinate λi, for i = 1, 2, ...
        shares = corners.T[1:]  # (edge, corner, piece)
        # Each product is (axis, 1, piece) × (corner, piece), which gives (axis, corner, piece).
        offsets = sum(edges[:, edge, None] * shares[edge] for edge in range(len(shares)))
        return origins + offsets

    def positions(
        self, nodes: Floats, owners: Indices | None = None, corners: Floats | None = None
    ) -> Floats:
        at_corners = self.corner_positions(owners, corners)  # (axis, corner, piece)
        origins = at_corners[:, :1]  # (axis, 1, piece)
        edges = at_corners[:, 1:] - origins  # (axis, edge, piece)

        # A point lies at 1 × origin + λ1 × edge 1 + λ2 × edge 2 + ..., which is a matrix product.
        terms = np.concatenate([origins, edges], axis=1)  # (axis, term, piece)
        factors = np.column_stack([np.ones(len(nodes)), nodes[:, 1:]])  # (point, term)
        return factors @ terms  # (axis, point, piece)

    def normals(self, nodes: Floats, owners: Indices, corners: Floats | None = None) -> Floats:
        return self._normals[:, None, owners]  # (axis, 1, piece)

    def scales(self, nodes: Floats, owners: Indices, corners: Floats | None = None) -> Floats:
        return self.sizes[owners][None]  # (1, piece)


def select(mapping: Mapping, simplices: Indices) -> Selection:
    """The fastest `Selection` of some simplices that suits their mapping."""
    if isinstance(mapping, AffineMapping):
        return _FlatSelection(mapping, simplices)
    return Selection(mapping, simplices)


def _reference_points(nodes: Floats, corners: Floats | None) -> Floats:
    """The points `nodes` of each piece in its owner's reference simplex, as a mapping takes them.

    They are by piece, point and reference axis. Without `corners`, they are the same in all pieces,
    and are by point and reference axis only.
    """
    # (point, corner) @ (piece, corner, vertex) gives barycentric coordinates in the owners.
    in_owners = nodes if corners is None else nodes @ corners
    return in_owners[..., 1:]  # Without λ0.


def _axis_first(by_simplex: Floats) -> Floats:
    """From (simplex, point, axis) to (axis, point, simplex), in that order in memory too."""
    return np.ascontiguousarray(by_simplex.T)
