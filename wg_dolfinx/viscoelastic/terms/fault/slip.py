"""Slip on a fault, as a *given strain*: a strain that causes no stress.

The displacement on a facet, its *trace*, is one unknown for both cells beside it. On a fault it
stands for the mean motion of the two *blocks* that the fault parts. The cell in one block sees the
trace plus half of the slip, and the other sees it minus half. Call those offsets d, and let W take
a displacement to its strain. The cells' strain is then W (u + d), so the given strain is -W d. No
mesh is split and no matrix changes.

The slip itself is sampled in time and projected on the facets' polynomials, as a load is. A
*sample* is the few numbers that fix all the loads at one time.
"""

from __future__ import annotations

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.calculus.regions import Locator, Region
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import as_expression, is_zero
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.amplitude import as_amplitude
from wg_dolfinx.viscoelastic.conditions.fault import Fault
from wg_dolfinx.viscoelastic.conditions.value import Value
from wg_dolfinx.viscoelastic.discretisation.sides import Sides
from wg_dolfinx.viscoelastic.geometry.axisymmetry import Axisymmetric
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.placement.surfaces import facets_of_surface
from wg_dolfinx.viscoelastic.terms.fault.directions import (
    cartesian_frames,
    geological_frames,
    map_frames,
)
from wg_dolfinx.viscoelastic.terms.fault.ends import warn_of_partial_facets
from wg_dolfinx.viscoelastic.terms.term import Feature, GivenStrain, Host, given_strain_of


class Slip(GivenStrain):
    """The given strain of one fault. Creation is collective.

    It offers the slip in `actions`, which a `Loading` samples in time together with the loads.
    `strain` then turns one such sample into the strain.

    Args:
        fault: What the user gave.
        body: The body. Only its model and its cells need be ready.
        name: What to call it in messages.

    Attributes:
        actions: One field on the fault's facets, with the components of the slip. Those are along
            the axes, or else (reverse, left-lateral, opening), or in 2D (reverse, opening) or
            (left-lateral, opening).

    Raises:
        InputError: If it lies on no inner facets, or the slip has no clear direction on them.
    """

    def __init__(self, fault: Fault, body: Host, name: str) -> None:
        self._body = body
        model = body.model
        body.require(Feature.SLIP_ON_FACETS)  # It raises if some physics cannot have faults.

        on_fault = _fault_facets(model.skeleton, fault.on, name)
        self._num_facets = int(on_fault.sum())  # On this rank, ghosts included. It may be 0.
        # A side is a facet as one cell of this rank sees it. A facet's other side may be elsewhere.
        self._sides = Sides(body.cells, on_fault)
        # For each side, the position of its facet among the fault's facets.
        self._facet_of_side = np.flatnonzero(on_fault).searchsorted(self._sides.facets)

        # A side's *frame* (directions.py) takes the slip's components to the motion of the block
        # that the normal points into, relative to the other. Frames are (side, component, axis).
        if fault.slip is None:
            components, frames = self._geological_slip(fault, on_fault)
        else:
            components = self._expression(fault.slip, shape=(model.dim,))
            # `fault.side` is the user's vector, such as [0, 1], that points into the block that
            # moves by the slip. It may vary with the position. It is unrelated to `_sides`.
            frames = cartesian_frames(model, self._sides, pointer=fault.side)

        # The cell that the normal points into gets +1/2 of that motion, and the other cell -1/2.
        # `outward` is 1 where the facet's normal points out of the side's cell, and else -1.
        share_of_motion = -0.5 * self._sides.outward  # (side,)
        self._to_offsets = share_of_motion[:, None, None] * frames  # (side, component, axis)

        # The action has all `dim` components, just as the user gave them. Only `strain` turns
        # them into a motion, with the frames. The amplitude is a factor that varies in time.
        amplitude = as_amplitude(fault.amplitude)
        all_axes = tuple(range(model.dim))
        self.actions = [
            Action(
                name,
                role="slip",
                where=on_fault,
                value=components,
                amplitude=amplitude,
                axes=all_axes,
            )
        ]

    def _geological_slip(self, fault: Fault, on_fault: Mask) -> tuple[Expr, Floats]:
        """The components that the user gave by name, as one vector, and their frames."""
        model = self._body.model
        reverse = self._component(fault.reverse)
        left_lateral = self._component(fault.left_lateral)
        opening = self._component(fault.opening)

        # A component may have no direction on some facet, such as reverse slip on a flat one. That
        # is an error only if the component is used.
        has_reverse = not is_zero(reverse)
        has_left_lateral = not is_zero(left_lateral)
        if model.dim == 2 and has_left_lateral:
            self._check_is_map(has_reverse)
            return ufl.as_vector([left_lateral, opening]), map_frames(self._sides)

        components = [reverse, opening] if model.dim == 2 else [reverse, left_lateral, opening]
        frames = geological_frames(model, on_fault, self._sides, has_reverse, has_left_lateral)
        return ufl.as_vector(components), frames

    def _check_is_map(self, has_reverse: bool) -> None:
        """Refuse left-lateral slip on a 2D mesh that must be a section, and so cannot be a map."""
        if has_reverse:
            raise InputError(
                "In 2D, reverse takes the mesh as a section, and left_lateral takes it as a map. "
                "Give only one. For oblique slip, mesh a thin slab in 3D."
            )
        if isinstance(self._body.model.geometry, Axisymmetric):
            raise InputError(
                "An axisymmetric body cannot twist, so it has no left_lateral slip. Mesh it in 3D. "
                "For slip within the section, give reverse, or a vector with side."
            )
        self._body.require(Feature.MAP_VIEW)

    def _component(self, value: Value | None) -> Expr:
        """One named component of the slip as a UFL scalar, which is zero if it was left out."""
        if value is None:
            return ufl.zero()
        return self._expression(value, shape=())

    def _expression(self, value: Value, shape: tuple[int, ...]) -> Expr:
        """What the user gave for the slip, as UFL of this shape. It may vary in space and time."""
        t = self._body.timeline.expression(self._body.time)
        return as_expression(self._body.model.mesh, value, [shape], "Its slip", t)

    def strain(self, loading: Loading, sample: Floats) -> Floats:
        """-W d, for the slip in a sample of the loads.

        The result is a flat vector of the coefficients of the strain in this rank's cells.
        """
        body = self._body
        # W takes the cells' displacement to the coefficients of their strain, called *modes* (see
        # discretisation/modes.py). `W.of` applies it, and `W.layout.size` is the result's length.
        W = body.arms.modes
        slip = self._sampled_slip(loading, sample)
        if not slip.any():
            return np.zeros(W.layout.size)

        by_facet = slip.reshape(self._num_facets, -1, body.model.dim)  # (facet, node, component)
        offsets = by_facet[self._facet_of_side] @ self._to_offsets  # (side, node, axis)

        # This vector has each cell's own copy of its unknowns, so the two sides can differ.
        # `entries` tells where each side's trace lies in it. It is (side, node × axis), in the same
        # order as `offsets`. All other unknowns have no offset.
        minus_d = np.zeros(body.cells.layout.size)
        minus_d[self._sides.entries.ravel()] = -offsets.ravel()
        return W.of(minus_d)

    def _sampled_slip(self, loading: Loading, sample: Floats) -> Floats:
        """The slip as a flat vector, by facet of the fault, Lagrange node and component."""
        per_facet = self._body.model.trace_dofs.shape[1]  # The table is (facet, node × component).
        slip = np.zeros(self._num_facets * per_facet)
        # The loading splits every action into terms that add up to it. A term's numbers are at its
        # `columns` of the sample, and `values` makes its vector from them.
        for term in loading.terms:
            if term.action is self.actions[0] and sample[term.columns].any():
                slip += term.values(sample)
        return slip


# A load case makes a `Slip` for each `Fault` among its conditions.
given_strain_of.register(Fault, Slip)


def _fault_facets(skeleton: Skeleton, on: Region, name: str) -> Mask:
    """A mask that is true on the fault's facets. Collective.

    It has an entry for each of this rank's facets in the *skeleton*, ghosts included. The skeleton
    is all the facets that bound cells, and so carry traces.

    A test of the position picks inner facets only. Facets that are listed must all be inner ones.
    """
    if callable(on):
        return _located_facets(skeleton, on, name)

    on_fault = skeleton.facets_in(on, "The fault")
    on_boundary = skeleton.num_sides <= 1  # It counts the cells beside each facet, on all ranks.
    if on_any_rank(skeleton.mesh.comm, (on_fault & on_boundary).any()):
        raise InputError(
            "It has facets on the boundary. A fault lies inside the body, between cells that share "
            "their nodes."
        )
    return on_fault


def _located_facets(skeleton: Skeleton, locator: Locator, name: str) -> Mask:
    """The inner facets at all of whose vertices a test of the position holds. Collective."""
    comm = skeleton.mesh.comm
    mapping = skeleton.mapping.facets
    on_fault = facets_of_surface(skeleton, locator, "The fault")
    if not on_any_rank(comm, on_fault.any()):
        raise InputError(
            "Its locator holds at no whole facet inside the body. The mesh must follow a fault."
        )

    # Only whole facets slip. Warn if they fall well short of the place that the locator marks.
    num_owned = skeleton.index_map.size_local  # Ghosts come last, and must not be counted twice.
    owned_inner = np.flatnonzero(skeleton.num_sides[:num_owned] > 1)
    warn_of_partial_facets(comm, name, locator, mapping, owned_inner, on_fault[owned_inner])
    return on_fault
