"""Supports along the normal of a curve that is made of flat facets.

Holding the normal motion at every point would make a polygon, which cannot turn in its socket. So
on a curve only its mean is held, which is the *flow* through the facet. A chord's normal at its
middle passes through the centre of its circle, so a circle turns freely. And a uniform pressure is
a reaction that such a support can exert, so it drives no false motion.

In 3D a triangle's normal at its middle misses the centre of curvature. There the flow also counts
what passes through the *lenses* between the facet's straight edges and their arcs (`lenses.py`).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.flat import simplex_measures
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import InputError, on_any_rank, warn
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.supports.connected_parts import ConnectedParts
from wg_dolfinx.viscoelastic.supports.faceted.curves import FacetedCurves
from wg_dolfinx.viscoelastic.supports.faceted.freedoms import FreedomFinder
from wg_dolfinx.viscoelastic.supports.faceted.lenses import Lenses
from wg_dolfinx.viscoelastic.supports.fixed import projectors_onto
from wg_dolfinx.viscoelastic.supports.holds import Holder, hold_of_support, hold_of_term
from wg_dolfinx.viscoelastic.supports.rigid import Freedom

# A normal is perpendicular to some axes if the square of its part along them is below this.
_PERPENDICULAR = 1e-10
# Flat sides with this many different normals stand for a curve, rather than a kink or two.
_NORMALS_OF_POLYGON = 5
# A surface that is no cylinder or sphere gets a warning if it has this many different normals.
_NORMALS_OF_SURFACE = 3
# Normals that agree to this many decimals count as one.
_NORMAL_DECIMALS = 3


class FacetedSliding:
    """The `Sliding` of a mesh with flat facets. Creation is collective.

    It decides what the supports along the normal hold, and which rigid motions then stay free.

    Args:
        model: The mesh and its spaces.
        curves: Which of its facets stand for curves.
        supports: All the supports. Those along the normal have `None` for their `axes`.

    Raises:
        InputError: If a point is held on a curve whose normal motion is not zero.
    """

    def __init__(self, model: Model, curves: FacetedCurves, supports: Sequence[Action]) -> None:
        self._model = model
        self._curves = curves
        self._along_normals = [support for support in supports if support.axes is None]
        self._along_axes = [support for support in supports if support.axes is not None]

        # A facet can slide if its normal and its held axes leave it some direction.
        held_axes = self._held_axes()
        self._can_slide = held_axes.sum(axis=1) < model.dim - 1

        self._holds_flow = np.zeros_like(self._can_slide)  # Where only the flow is held.
        for support in self._along_normals:
            self._holds_flow |= self._facets_that_hold_flow(support, held_axes)
            self._check_points(support)

        self._lenses = Lenses(model, self._holds_flow)
        self._flow_weights = self._find_flow_weights()

    def _held_axes(self) -> Mask:
        """The axes along which whole facets are held, by local facet and axis."""
        held = np.zeros((len(self._model.trace_dofs), self._model.dim), dtype=bool)
        for support in self._along_axes:
            if support.axes and not support.contact:
                held[np.ix_(support.where, support.axes)] = True
        return held

    def _facets_that_hold_flow(self, support: Action, held_axes: Mask) -> Mask:
        """The facets of a support that slide on a curve, with no held axis along the normal."""
        facets = support.where & self._can_slide & self._curves.approximate
        normals = self._model.mapping.facets.central_normals(facets)
        along_held_axes = np.where(held_axes[facets], np.square(normals), 0).sum(axis=1)

        holds_flow = np.zeros_like(facets)
        holds_flow[facets] = along_held_axes < _PERPENDICULAR
        return holds_flow

    def _check_points(self, along_normal: Action) -> None:
        """Refuse a held point on a facet whose flow is prescribed, unless that flow is zero.

        The supports' values on a facet are summed, and these two could not be told apart again.
        """
        if is_zero(along_normal.value):
            return
        at_points = [support for support in self._along_axes if support.contact]
        for at_point in at_points:
            shared = at_point.where & along_normal.where & self._holds_flow
            if on_any_rank(self._model.comm, shared.any()):
                raise InputError(
                    f"{at_point.name} holds a point of a curve that {along_normal.name} moves "
                    "along its normal. Hold a point elsewhere, or have the rigid motions removed."
                )

    def _find_flow_weights(self) -> Floats:
        """The weights that give a facet's flow per area from the motion at its nodes.

        They are by facet that holds its flow, node and axis.
        """
        mapping = self._model.mapping.facets
        element = self._model.space.trace.element.basix_element
        corners = mapping.corners(self._holds_flow)

        # Each node's share of the mean over a facet, with the geometry's weight.
        barycentric_points, weights = rule(mapping.dim, element.degree + 1)
        positions = np.moveaxis(barycentric_points @ corners, 2, 0)  # (axis, facet, point)
        basis = element.tabulate(0, barycentric_points[:, 1:].copy()).reshape(len(weights), -1)
        node_shares = (weights * mapping.weight.at(positions)) @ basis
        node_shares /= node_shares.sum(axis=-1, keepdims=True)
        flow_weights = node_shares[..., None] * mapping.central_normals(self._holds_flow)[:, None]

        # Both arrays are cut down to the facets that hold their flow and also have lenses.
        has_lenses = self._lenses.facets[self._holds_flow]
        lens_flows = self._lenses.flows[self._holds_flow[self._lenses.facets]]
        areas = simplex_measures(corners[has_lenses])
        flow_weights[has_lenses] += lens_flows / areas[:, None, None]
        return flow_weights

    def adjust_projectors(self, facets: Mask, projectors: Floats) -> None:
        """Let a support along the normal hold only the flow on curves.

        Args:
            facets: The support's facets.
            projectors: For each of them, the matrix that projects the facet's unknowns on what
                is held. It is changed in place.
        """
        num_unknowns = projectors.shape[1]
        weights = self._flow_weights[facets[self._holds_flow]].reshape(-1, num_unknowns)
        projectors[self._holds_flow[facets]] = projectors_onto(weights)

    def adjust_operators(self, cells: Cells, operators: list[Operator]) -> None:
        """Add the lenses to the strain operator of each batch of cells, in place."""
        self._lenses.add_to(cells, operators)

    def freedoms(self, parts: ConnectedParts, terms: Sequence[Holder]) -> list[Freedom]:
        """The rigid motions of the true body that the supports and terms leave free. Collective."""
        model = self._model
        finder = FreedomFinder(model, parts, self._curves)
        for support in self._along_axes:
            finder.add_firm(hold_of_support(model, support))

        for support in self._along_normals:
            at_every_point = hold_of_support(model, support).among(~self._holds_flow)
            finder.add_along_facets(at_every_point, rubs=True)

        for term in terms:
            hold = hold_of_term(model, term)
            if hold is not None:
                finder.add_along_facets(hold, term.rubs)

        if self._along_normals:
            finder.add_flows(np.flatnonzero(self._holds_flow), self._flow_weights)
        return finder.freedoms()

    def warn_of_friction(self, freedoms: Sequence[Freedom]) -> None:
        """Warn wherever flat facets still brake a motion along a curve. Collective."""
        braked = [freedom for freedom in freedoms if not freedom.exact]
        if braked:
            warn(
                self._model.comm,
                f"Only the friction of flat facets on a curve stops the {braked[0].name}, so its "
                "mean cannot be removed. Hold a point to stop it.",
            )
        for support in self._along_normals:
            self._warn_of_support(support)

    def _warn_of_support(self, support: Action) -> None:
        comm = self._model.comm
        sliding = support.where & self._can_slide

        # A kink is a small angle between two flat sides, as on a coarse curve that was subdivided.
        if self._has_normals(sliding & self._curves.bends.kinked, at_least=_NORMALS_OF_POLYGON):
            warn(
                comm,
                f"{support.name} slides along flat sides that meet at small angles, and their "
                "corners brake it as friction would. If they stand for a curve, put every vertex "
                "on it.",
            )

        unfitted = sliding & self._curves.approximate & ~self._lenses.fitted
        if self._model.dim == 3 and self._has_normals(unfitted, at_least=_NORMALS_OF_SURFACE):
            warn(
                comm,
                f"{support.name} slides on a curved surface that is neither a cylinder nor a "
                "sphere, and its flat facets brake it. This friction falls only in proportion to "
                "their size. If the body moves round the curve, compare with a finer mesh.",
            )

    def _has_normals(self, facets: Mask, at_least: int) -> bool:
        """Whether some facets have so many different normals on all ranks. Collective."""
        # n nᵀ is the same for n and -n. Adding 0 turns any -0 into 0.
        normals = self._model.mapping.facets.central_normals(facets)
        dyads = np.round(normals[:, :, None] * normals[:, None], _NORMAL_DECIMALS) + 0.0
        rows = dyads.reshape(len(dyads), self._model.dim**2)

        distinct_here = np.unique(rows, axis=0)[:at_least]
        distinct = np.unique(np.concatenate(self._model.comm.allgather(distinct_here)), axis=0)
        return len(distinct) >= at_least
