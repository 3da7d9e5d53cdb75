"""The cells or facets that an action covers, and how its integrals over them become a vector."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, unrolled
from wg_dolfinx.assembly.flat import cell_vertices, simplex_measures, unit_normals
from wg_dolfinx.assembly.mapping import MeshMapping
from wg_dolfinx.assembly.reference import barycentric, lattice, rule
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.calculus.space import WeakSpace
from wg_dolfinx.expressions.evaluation import Points
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.operators import HIGHEST_POWER
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces, halved


class Domain:
    """The simplices of an action that this rank owns.

    Args:
        space: The weak space.
        mapping: The shape of its mesh, with the weight of every integral.
        where: A mask of the owned cells, or of the skeleton's facets.
        on_cells: Which of the two it is.
        width: The number of components of the action's value.
        projected: Whether the vector holds the dofs of Qb, rather than moments.
        degree: The degree of the basis on cells, if it is not the weak space's.

    Attributes:
        dim: The simplices' dimension.
        whole: The simplices, as pieces.
        count: How many there are on all ranks.
        measures: Their lengths, areas or volumes, not weighted.
        entries: Where the vector belongs among the cell dofs, or in a trace vector.
        size: The vector's length.
    """

    def __init__(
        self,
        space: WeakSpace,
        mapping: MeshMapping,
        where: Mask,
        on_cells: bool,
        width: int,
        projected: bool = False,
        degree: int | None = None,
    ) -> None:
        self.weak, self.comm, self.weight = space, space.mesh.comm, mapping.weight
        self.width, self._where, self._projected = width, where, projected
        skeleton, mesh = space._skeleton, space.mesh
        self.entries: Indices | slice = slice(None)
        self._pairs = self._normals = None
        if on_cells:
            degree = space.degree if degree is None else degree
            usual = (degree, (width,)) == (space.degree, space.shape)
            self.space = space.cell if usual else space.cell_space(degree, (width,) * (width > 1))
            self.entities = np.flatnonzero(where)
            self.cells = {mesh: self.entities}
        else:
            self.space = space.trace
            facets, pairs = skeleton.one_side(where)
            # Only the owner integrates over a facet, so that all ranks agree on its value.
            owned = facets < skeleton.index_map.size_local
            self.entities, self._pairs = facets[owned], pairs[owned]
            self.cells = {mesh: self._pairs[:, 0], skeleton.submesh: self.entities}
        self.element = self.space.element.basix_element
        vertices = cell_vertices(self.space.mesh)[self.entities]
        self.dim, self.measures = vertices.shape[1] - 1, simplex_measures(vertices)
        self._vertices = np.ascontiguousarray(vertices.T)
        self.whole = Pieces(np.arange(len(vertices)), np.ones(len(vertices)))
        self.count = self.comm.allreduce(len(vertices))
        self.size = self.space.dofmap.list.size * width
        if not on_cells:
            normals = unit_normals(vertices)
            outwards = vertices[:, 0] - cell_vertices(mesh)[self.cells[mesh]].mean(axis=1)
            self._normals = normals.T * np.sign((normals * outwards).sum(axis=1))
            held = np.flatnonzero(where) if projected else self.entities
            self.entries = unrolled(held, self.element.dim * width)
            self.size = len(self.entries)

    def degree(self, estimate: float, most: int = HIGHEST_POWER) -> int:
        """The degree of the rule for a field of about this degree, times a basis function."""
        k = self.weak.trace_degree
        return int(min(estimate, k + most)) + max(k + 1, self.element.degree) + self.weight.degree

    def knows(self, leaf: Any) -> bool:
        """Whether `points` can evaluate a leaf of a program."""
        return Points.knows(leaf, self.cells, self._normals is not None)

    def vertices(self, pieces: Pieces) -> Floats:
        """The positions of some pieces, by axis, corner and piece."""
        vertices = self._vertices.take(pieces.owners, axis=2)
        if pieces.corners is None:
            return vertices
        edges, weights = vertices[:, 1:] - vertices[:, :1], pieces.corners.T[1:]
        return vertices[:, :1] + sum(edges[:, i, None] * weights[i] for i in range(self.dim))

    def points(self, pieces: Pieces, weights: Floats) -> Points:
        """The points with the same barycentric coordinates in each piece."""
        cells = {mesh: cells[pieces.owners] for mesh, cells in self.cells.items()}
        normals = None if self._normals is None else self._normals[:, pieces.owners]
        whole = self.space.mesh if pieces.corners is None else None
        return Points(weights, self.vertices(pieces), cells, normals, whole)

    def ranges(self, pieces: Pieces) -> Callable[..., Interval]:
        """The bounds of a leaf on each piece. A function of degree 2 or more is only sampled."""

        @cache
        def points(degree: int) -> Points:
            return self.points(pieces, lattice(self.dim, degree))

        @cache
        def bounds(leaf: Any, component: tuple[int, ...]) -> Interval:
            degree = (
                leaf.ufl_element().embedded_superdegree if isinstance(leaf, fem.Function) else 1
            )
            values = points(1 if degree < 2 else degree + 2)(leaf, component)
            return Interval(values.min(axis=0), values.max(axis=0))

        return bounds

    def sizes(self, pieces: Pieces) -> Floats:
        """The length, area or volume of each piece."""
        return self.measures[pieces.owners] * pieces.shares

    def halved(self, pieces: Pieces) -> Pieces:
        """The pieces split in two, or a few times while they are so few that it is faster."""
        for _ in range(4 if len(pieces) < 16 else 2 if len(pieces) < 100 else 1):
            pieces = halved(pieces, self.vertices(pieces))
        return pieces

    def weights(self, pieces: Pieces, points: Points) -> Floats:
        """What scales a quadrature rule's weights at some points."""
        return self.sizes(pieces) * self.weight.at(points.x)

    def basis(self, weights: Floats) -> Floats:
        """The scalar basis functions (last axis) at barycentric points."""
        table = self.element.tabulate(0, weights[..., 1:].reshape(-1, self.dim).copy())
        return table.reshape(*weights.shape[:-1], self.element.dim)

    def restriction(self, pieces: Pieces) -> Floats:
        """The owner's basis in that of each piece, by piece, its function and the owner's."""
        return self.basis(barycentric(self.element.points) @ pieces.corners_of(self.dim + 1))

    def measure(self) -> ufl.Measure:
        """The same simplices, for a form."""
        if self._pairs is not None:
            return self.weak._skeleton.ds(self._pairs, [])
        cells = self.entities.astype(np.int32)
        return ufl.dx(1, domain=self.weak.mesh, subdomain_data=[(1, cells)])

    @cached_property
    def masses(self) -> Floats:
        """The mass matrix of each simplex."""
        nodes, weights = rule(self.dim, 2 * self.element.degree + 1)
        scales = weights[:, None] * self.weights(self.whole, self.points(self.whole, nodes))
        basis = self.basis(nodes)
        return np.tensordot(scales, basis[:, :, None] * basis[:, None], (0, 0))

    @cached_property
    def _inverse_masses(self) -> Floats:
        # A facet on an axis has a weight that is round-off beside that of its own length.
        largest = np.broadcast_to(self.weight.at(self._vertices), self._vertices.shape[1:]).max(
            axis=0
        )
        weighted = largest > 1e-10 * self.weight.at(self.measures[None])
        inverses = np.zeros_like(self.masses)
        inverses[weighted] = np.linalg.inv(self.masses[weighted])
        return inverses

    def vector(self, moments: Floats) -> Floats:
        """The vector, from moments by simplex, basis function and component. Collective."""
        if self._pairs is None and self._dofs is not None:
            vector = np.zeros(self.size)
            vector[self._dofs] = moments.ravel()
            return vector
        if not self._projected:
            return moments.ravel()
        values = np.zeros((len(self._where), *moments.shape[1:]))
        values[self.entities] = self._inverse_masses @ moments
        if self.comm.size > 1:
            values = sum_over_ranks(self.weak._skeleton.index_map, values)
        return values[self._where].ravel()

    @cached_property
    def _dofs(self) -> Indices | None:
        """The dofs of the cells, or `None` if they are all the dofs in order."""
        dofs = unrolled(self.space.dofmap.list[self.entities].astype(np.intp), self.width).ravel()
        return None if np.array_equal(dofs, np.arange(self.size)) else dofs

    def total(self, vector: Floats) -> Floats:
        """The integral of each component of the value that a vector came from. Collective."""
        if self._projected:
            values = vector.reshape(-1, self.element.dim, self.width)[: len(self.whole)]
            vector = self.masses @ values
        return self.comm.allreduce(vector.reshape(-1, self.width).sum(axis=0))

    @cached_property
    def extent(self) -> float:
        """The length, area or volume of the place, with the weight. Collective."""
        return self.comm.allreduce(float(self.masses.sum()))

    @cached_property
    def unit(self) -> float:
        """The norm of the vector of a value that is 1 in one component. Collective."""
        moments = self.masses.sum(axis=2)[:, :, None] * np.eye(self.width)[0]
        return math.sqrt(self.comm.allreduce(np.square(self.vector(moments)).sum())) or 1.0
