"""Supports along the normal of a curve that is made of flat facets.

Take a disc in a circular hole, with `normal = 0` on its rim. It should turn freely. But its mesh is
a polygon, and a turn moves one half of each chord outwards and the other half inwards. So holding
the normal motion at every point would jam it. Instead only the mean over each facet is held, which
is called its *flow*. A turn has no flow, since the normal at a chord's middle passes through the
centre. And a uniform pressure is a reaction that such a support can exert, so it drives no false
motion.

In 3D, as for a ball in a socket, a triangle's normal at its middle misses the centre, so a turn has
some mean normal motion. The difference passes through the *lenses*: the slivers between the
triangle's straight edges and their arcs on the true surface. So the flow counts those too. A lens
belongs to an edge, and every facet with that edge gets it, even one inside the body. Each cell at
the edge then has it twice, with opposite signs, which keeps the strain of a linear field exact.

A facet is a *flow facet* if only its flow is held. It must stand for a curve, have a direction left
to slide in, and have no held axis with a part along its normal. On all its other facets, a support
along the normal holds the normal motion at every point.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.flat import simplex_measures
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.supports.connected_pieces import ConnectedPieces
from wg_dolfinx.viscoelastic.supports.faceted.curves import FacetedCurves
from wg_dolfinx.viscoelastic.supports.faceted.freedoms import FreedomFinder
from wg_dolfinx.viscoelastic.supports.faceted.lenses import Lenses
from wg_dolfinx.viscoelastic.supports.faceted.support_friction import warn_of_braking
from wg_dolfinx.viscoelastic.supports.fixed import projectors_onto
from wg_dolfinx.viscoelastic.supports.holds import Hold, Holder, hold_of_support, hold_of_term
from wg_dolfinx.viscoelastic.supports.rigid import Freedom

# A normal is perpendicular to some axes if the square of its part along them is below this. That
# is an angle of 1e-5, which allows for rounded coordinates.
_PERPENDICULAR = 1e-10


class FacetedSliding:
    """What the supports along the normal hold on a mesh with flat facets. Creation is collective.

    It implements the interface `Sliding`. Creation chooses the flow facets.
    `adjust_projectors` and `adjust_operators` put that choice into the equations. `freedoms` finds
    the rigid motions that stay free, and `warn_of_friction` tells of what still brakes.

    Args:
        model: The mesh and its spaces.
        curves: Its `approximate` is the mask of the facets that stand for a curve.
        supports: The supports of whole facets. Each has a mask `where` of the local facets, and
            the `axes` that it holds (`None` for the normal).
    """

    def __init__(self, model: Model, curves: FacetedCurves, supports: Sequence[Action]) -> None:
        self._model = model
        self._curves = curves
        self._along_normals = [support for support in supports if support.axes is None]
        self._along_axes = [support for support in supports if support.axes is not None]

        # A facet can slide if its normal and its held axes leave it some direction. This only
        # counts them, so it assumes that the normal is no combination of the held axes. If it is
        # one, those axes hold the normal motion at every point anyway.
        held_axes = self._held_axes()
        self._can_slide = held_axes.sum(axis=1) < model.dim - 1

        # The mask of the flow facets of all supports, by local facet.
        self._is_flow_facet = np.zeros_like(self._can_slide)
        for support in self._along_normals:
            self._is_flow_facet |= self._flow_facets_of(support, held_axes)

        self._lenses = Lenses(model, self._is_flow_facet)
        self._flow_weights = self._find_flow_weights()

    def _held_axes(self) -> Mask:
        """The axes along which whole facets are held, by local facet and axis."""
        held = np.zeros((len(self._model.trace_dofs), self._model.dim), dtype=bool)
        for support in self._along_axes:
            if support.axes:
                held[np.ix_(support.where, support.axes)] = True
        return held

    def _flow_facets_of(self, support: Action, held_axes: Mask) -> Mask:
        """The facets of a support that slide on a curve, with no held axis along the normal.

        A facet on which z is held too, for example, qualifies only if its normal has no z part.
        """
        facets = support.where & self._can_slide & self._curves.approximate
        normals = self._model.mapping.facets.central_normals(facets)  # (chosen facet, axis)
        # For each chosen facet, the sum of n² over its held axes.
        along_held_axes = np.where(held_axes[facets], np.square(normals), 0).sum(axis=1)

        qualifies = np.zeros_like(facets)
        qualifies[facets] = along_held_axes < _PERPENDICULAR
        return qualifies

    def _find_flow_weights(self) -> Floats:
        """The weights that give a facet's mean normal motion from the motion at its nodes.

        The axes are (facet, node, axis), for the flow facets. A facet's flow is the sum
        of weight × displacement over its nodes and axes. With the unit normal n, a node's weight is

            (its share of the facet's mean) n + (its weight in the lenses' flow) / area.
        """
        mapping = self._model.mapping.facets  # The geometry of the facets.
        corners = mapping.corners(self._is_flow_facet)  # (facet, corner, axis)
        node_shares = self._node_shares(corners)  # It broadcasts to (facet, node).
        normals = mapping.central_normals(self._is_flow_facet)  # (facet, axis)
        flow_weights = node_shares[..., None] * normals[:, None]  # (facet, node, axis)

        # The lenses' own weights have a row for each facet of the mask `_lenses.facets`, which has
        # inner facets too. These two masks pick the same facets: the flow facets with a lens.
        flow_rows = self._lenses.facets[self._is_flow_facet]  # Of `flow_weights`.
        lens_rows = self._is_flow_facet[self._lenses.facets]  # Of `_lenses.flow_weights`.
        lens_weights = self._lenses.flow_weights[lens_rows]  # (facet, node, axis)
        areas = simplex_measures(corners[flow_rows])  # (facet,)
        flow_weights[flow_rows] += lens_weights / areas[:, None, None]
        return flow_weights

    def _node_shares(self, corners: Floats) -> Floats:
        """Each node's share of the mean over a facet: ∫ φ ρ / ∫ ρ, for its basis function φ.

        Here ρ, which is `mapping.weight`, is 2π r in a body of revolution, and else a constant.

        Args:
            corners: The facets' vertices, by facet, corner and axis.
        """
        mapping = self._model.mapping.facets
        element = self._model.space.trace.element.basix_element

        # φ ρ has at most one degree more than φ. The points are (point, corner).
        barycentric_points, rule_weights = rule(mapping.dim, element.degree + 1)
        positions = np.moveaxis(barycentric_points @ corners, 2, 0)  # (axis, facet, point)
        reference_points = barycentric_points[:, 1:].copy()  # Basix omits the first coordinate.
        # `basis` has the φ, by point and node.
        basis = element.tabulate(0, reference_points).reshape(len(rule_weights), -1)

        # The φ add up to 1, so the sum over the nodes is ∫ ρ.
        shares = (rule_weights * mapping.weight.at(positions)) @ basis
        shares /= shares.sum(axis=-1, keepdims=True)
        return shares

    def adjust_projectors(self, facets: Mask, projectors: Floats) -> None:
        """Let a support along the normal hold only the flow on curves.

        Args:
            facets: The support's facets, as a mask of the local ones.
            projectors: For each of them, the matrix that projects the facet's unknowns on what
                is held. The unknowns go by node and axis. Where only the flow is held, the matrix
                is overwritten with the projector on the flow's weights w.
        """
        num_unknowns = projectors.shape[1]
        # These two masks pick the same facets: the support's flow facets.
        flow_rows = facets[self._is_flow_facet]  # Of `_flow_weights`.
        projector_rows = self._is_flow_facet[facets]
        weights = self._flow_weights[flow_rows].reshape(-1, num_unknowns)  # (facet, unknown)
        projectors[projector_rows] = projectors_onto(weights)  # w wᵀ / (w · w)

    def adjust_operators(self, cells: Cells, operators: list[Operator]) -> None:
        """Add the lenses to the strain operator of each batch of cells, in place."""
        self._lenses.add_to(cells, operators)

    def freedoms(
        self, pieces: ConnectedPieces, terms: Sequence[Holder], at_points: Sequence[Hold]
    ) -> list[Freedom]:
        """The rigid motions that the supports and terms leave free. Collective.

        They are those of the *true body*, which has the smooth curves that the facets stand for.

        Args:
            pieces: The connected parts of the mesh, each with rigid motions of its own.
            terms: What else in the equations may stop a rigid motion, such as springs or gravity.
            at_points: What the supports at points hold.
        """
        model = self._model
        # A hold is some points with the directions that are held there. The finder tests each
        # rigid motion against the holds twice: as the true body feels them, to tell if it is free,
        # and as the mesh does. A free motion that passes the second test too is marked `exact`.
        finder = FreedomFinder(model, pieces, self._curves)
        # A "firm" hold, along axes, is the same on the true body and on the mesh.
        for support in self._along_axes:
            finder.add_firm(hold_of_support(model, support))
        for at_point in at_points:
            finder.add_firm(at_point)

        # A hold "along facets" may follow their normals. Off curves, the finder takes it as firm.
        # On curves, the first test counts it only at the facets' middles, where the normal is
        # nearly the true one. The second counts it at the vertices too,
        # where it brakes the disc's turn: that turn is then free, but not `exact`.
        # `among` keeps the facets that are held at every point. The others come last, as flows.
        for support in self._along_normals:
            at_every_point = hold_of_support(model, support).among(~self._is_flow_facet)
            finder.add_along_facets(at_every_point)

        # A term may follow the normals too, as springs do, so it cannot be taken as firm.
        for term in terms:
            hold = hold_of_term(model, term)
            if hold is not None:
                finder.add_along_facets(hold)

        if self._along_normals:
            finder.add_flows(np.flatnonzero(self._is_flow_facet), self._flow_weights)
        return finder.freedoms()

    def warn_of_friction(self) -> None:
        """Warn wherever flat facets still brake a motion along a curve. Collective."""
        # Facets are "kinked" where two flat sides meet at a small angle. They are "unfitted" if
        # they stand for a curved surface that is no cylinder or sphere.
        for support in self._along_normals:
            sliding = support.where & self._can_slide
            warn_of_braking(
                self._model,
                support.name,
                kinked=sliding & self._curves.bends.kinked,
                unfitted=sliding & self._curves.approximate & ~self._lenses.fitted,
            )
