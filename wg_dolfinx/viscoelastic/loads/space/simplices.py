"""The cells or facets that a load covers: points in them, and quadrature over them.

The cells or facets are called *simplices* here. Where a load is rough, a simplex is divided into
smaller *pieces* (`pieces.py`), and is then their *owner*. *Nodes* are points of the reference
simplex, as barycentric coordinates by point and corner. The same nodes serve every piece.

Over a piece, with a rule of the degree `rule_degree`, a load's integral against a basis function is

    Σ over the rule's nodes of  (the rule's weight) × `weights` × (load at `points`) × `basis`.

`weights` is the piece's size times the geometry's `weight`, such as 2πr in a body of revolution.
The basis is the piece's own, and `owner_basis_on_pieces` takes the results back to the owner's.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.mapping import MeshMapping
from wg_dolfinx.assembly.reference import barycentric, lattice, rule
from wg_dolfinx.assembly.selection import select
from wg_dolfinx.calculus.space import WeakSpace
from wg_dolfinx.expressions.bounds import LeafBounds
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.points import Hosts, Points
from wg_dolfinx.expressions.roughness import HIGHEST_POWER
from wg_dolfinx.expressions.translation import Component
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces, halved

# With few pieces, a round of halving costs only Python's overhead. So fewer pieces than these are
# halved twice, or four times, in one round.
_FEW_PIECES = 100
_VERY_FEW_PIECES = 16


class Simplices:
    """This rank's part of the simplices of a load. Making one is collective.

    Args:
        weak_space: The weak space. Its *skeleton* is the mesh of the facets that have unknowns,
            and those unknowns are its *traces*.
        mapping: The shape of its mesh, with the weight of every integral.
        where: A mask of this rank's cells, without ghosts, or of the skeleton's facets.
        on_cells: Whether `where` is about cells, rather than facets.
        space: The function space whose basis the load is integrated against.

    Attributes:
        element: The scalar element of `space`.
        dim: The dimension of the simplices.
        entities: The simplices, as cells of the mesh or of the skeleton.
        whole: The simplices, as undivided pieces. An owner is an index into `entities`.
        global_count: The number of simplices on all ranks.
    """

    def __init__(
        self,
        weak_space: WeakSpace,
        mapping: MeshMapping,
        where: Mask,
        on_cells: bool,
        space: fem.FunctionSpace,
    ) -> None:
        self.weak_space = weak_space
        self.comm = weak_space.mesh.comm
        self.weight = mapping.weight  # It is `at(x)`, a polynomial of a known `degree`.
        self.space = space
        self.element = space.element.basix_element
        self._mapping = mapping
        self._on_cells = on_cells

        if on_cells:
            self.entities: Indices = np.flatnonzero(where)
        else:
            # Only the rank that owns a facet integrates over it, so that all agree on its value.
            skeleton = weak_space._skeleton
            facets, sides = skeleton.one_side(where)
            is_owned = facets < skeleton.index_map.size_local  # Owned facets are numbered first.
            self.entities = facets[is_owned]
            # For each facet, a row with a cell beside it and the facet's number in that cell.
            self._sides = sides[is_owned]
            self._cells_beside = self._sides[:, 0]

        geometry = mapping.cells if on_cells else mapping.facets
        self.dim = geometry.dim
        self.whole = Pieces.whole(np.arange(len(self.entities)))
        self.global_count = self.comm.allreduce(len(self.entities))
        # It gives the positions, sizes and normals of just these simplices.
        self._selection = select(geometry, self.entities)

    # Points in pieces. A *leaf* is an input of the load's expression: the position, the normal or a
    # function.

    def knows(self, leaf: Expr) -> bool:
        """Whether the result of `points` can evaluate a leaf."""
        meshes = [self._mapping.cells.mesh]
        if not self._on_cells:
            meshes.append(self._mapping.facets.mesh)
        return Points.knows(leaf, meshes, has_normals=not self._on_cells)

    def points(self, pieces: Pieces, nodes: Floats) -> Points:
        """The points at some nodes of each piece. Call the result for a leaf's values there.

        That call is `points(leaf, component)`, and gives an array by point and piece.
        The component is the leaf's index, such as that of y in the position.
        """
        owners = pieces.owners
        are_whole = pieces.are_whole
        # `corners` places each piece in its owner. It is `None` if the pieces are whole.
        x = self._selection.positions(nodes, owners, pieces.corners)  # (axis, point, piece)

        # A function is evaluated in the cell of its own mesh that holds the piece: the host. For a
        # facet, that is a cell beside it, or the facet itself if the function is on the skeleton.
        # `are_whole` says that each piece is its host, so that the nodes serve there as they are.
        if self._on_cells:
            return Points(nodes, x, [Hosts(self._mapping.cells, self.entities[owners], are_whole)])

        in_cells = Hosts(self._mapping.cells, self._cells_beside[owners], are_whole=False)
        in_facets = Hosts(self._mapping.facets, self.entities[owners], are_whole)
        # The normals are (axis, point, piece). On flat facets, one point stands for all.
        normals = self._selection.normals(nodes, owners, pieces.corners) * self._outward[owners]
        return Points(nodes, x, [in_cells, in_facets], normals)

    @cached_property
    def _outward(self) -> Floats:
        """For each facet, the sign that turns its normal out of the cell beside it."""
        return self._mapping.outward(self.entities, self._cells_beside)

    def corner_positions(self, pieces: Pieces) -> Floats:
        """The positions of the corners of some pieces, by axis, corner and piece."""
        return self._selection.corner_positions(pieces.owners, pieces.corners)

    def leaf_bounds(self, pieces: Pieces) -> LeafBounds:
        """A function that gives the range of a leaf on each piece. It remembers its answers.

        A linear leaf has its extremes at the corners. One of a higher degree is only sampled.
        """

        @cache
        def lattice_points(divisions: int) -> Points:
            return self.points(pieces, lattice(self.dim, divisions))

        @cache
        def bounds(leaf: Expr, component: Component) -> Interval:
            is_function = isinstance(leaf, fem.Function)
            degree = leaf.ufl_element().embedded_superdegree if is_function else 1
            # A lattice with one division is the corners. A leaf of a higher degree may peak between
            # the points that define it, so it gets a finer lattice than those.
            points = lattice_points(1 if degree <= 1 else degree + 2)
            values = points(leaf, component)  # (point, piece)
            return Interval(values.min(axis=0), values.max(axis=0))

        return bounds

    def halved(self, pieces: Pieces) -> Pieces:
        """The pieces split in two, or more often if they are few."""
        halvings = 1
        if len(pieces) < _FEW_PIECES:
            halvings = 4 if len(pieces) < _VERY_FEW_PIECES else 2
        for _ in range(halvings):
            # This is the imported function, which splits each piece once, at its longest edge.
            pieces = halved(pieces, self.corner_positions(pieces))
        return pieces

    # Quadrature.

    def rule_degree(self, field_degree: float, most_extra: int = HIGHEST_POWER) -> int:
        """The degree of the rule for a field times a basis function and the weight.

        It is the sum of their three degrees. The field's is capped, to bound the number of points.
        The basis counts with at least the degree of the cells' displacement, which is one above the
        traces'.

        Args:
            field_degree: The field's degree, or an estimate of it.
            most_extra: The field's degree counts only up to this much above that of the traces.
        """
        trace_degree = self.weak_space.trace_degree
        of_field = int(min(field_degree, trace_degree + most_extra))
        of_basis = max(trace_degree + 1, self.element.degree)
        return of_field + of_basis + self.weight.degree

    def sizes(self, pieces: Pieces) -> Floats:
        """The length, area or volume of each piece, without the weight."""
        # A piece's share is its fraction of the owner's size.
        return self._selection.sizes[pieces.owners] * pieces.shares

    def weights(self, pieces: Pieces, points: Points) -> Floats:
        """The size of each piece times the geometry's weight, by point and piece.

        Multiply them by the weights of a rule on the reference simplex, which add up to 1. If they
        are the same at all points, the first axis may have length 1.
        """
        # A curved owner is stretched unevenly, so the size that it counts with varies by point.
        owner_sizes = self._selection.scales(points.nodes, pieces.owners, pieces.corners)
        return owner_sizes * pieces.shares * self.weight.at(points.x)

    def basis(self, nodes: Floats) -> Floats:
        """The scalar basis at some nodes, by any leading axes of `nodes` and then by function."""
        # The reference coordinates are the barycentric ones without the first.
        reference_points = nodes[..., 1:].reshape(-1, self.dim).copy()
        table = self.element.tabulate(0, reference_points)  # The 0 asks for no derivatives.
        return table.reshape(*nodes.shape[:-1], self.element.dim)

    def owner_basis_on_pieces(self, pieces: Pieces) -> Floats:
        """Each basis function of an owner, as a sum of the same basis on its piece.

        The coefficients are by piece, function of the piece, and function of the owner.
        """
        # A coefficient in a Lagrange basis is the value at that basis function's own node.
        nodes_in_piece = barycentric(self.element.points)  # (node, corner of the piece)
        corners = pieces.explicit_corners(self.dim)  # (piece, its corner, corner of the owner)
        nodes_in_owner = nodes_in_piece @ corners  # (piece, node, corner of the owner)
        return self.basis(nodes_in_owner)

    def measure(self) -> ufl.Measure:
        """The same simplices, for a form."""
        if not self._on_cells:
            # `ds` enters the sides in a list that the ds measures of one form share. This measure
            # starts a list of its own.
            return self.weak_space._skeleton.ds(self._sides, subdomains=[])
        cells = self.entities.astype(np.int32)
        tag = 1
        return ufl.dx(tag, domain=self.weak_space.mesh, subdomain_data=[(tag, cells)])

    @cached_property
    def masses(self) -> Floats:
        """The mass matrix of each simplex, with the weight, by simplex, function and function."""
        # The degree is that of two basis functions, and of a weight that is at most linear.
        nodes, rule_weights = rule(self.dim, 2 * self.element.degree + 1)
        points = self.points(self.whole, nodes)
        weights = rule_weights[:, None] * self.weights(self.whole, points)  # (point, simplex)
        basis = self.basis(nodes)  # (point, function)
        products = basis[:, :, None] * basis[:, None]  # (point, function, function)
        return np.tensordot(weights, products, axes=(0, 0))  # The sum over the points.

    @cached_property
    def extent(self) -> float:
        """The length, area or volume on all ranks, with the weight. Collective."""
        # The basis functions add up to 1, so the entries of a mass matrix add up to the size.
        return self.comm.allreduce(float(self.masses.sum()))
