"""Turn a force or a motion at a `Point` into a field on the facets that touch it.

The rest of the engine knows only fields on facets. So `site.py` calls `cover_of_points` for a force
at points, and `prescribing_fields` for a support. One `Point` may hold many positions.

The *trace* is the displacement's polynomial on one facet. Its value at a point is w · u, where u
has its nodal values and the *weights* w are the basis functions' values at the point.

A point on a vertex or an edge may touch several facets, and a facet may have several points. A
`Contact` has at most one point, with its w, on each facet of its mask `where`. So `locate` returns
a list, in which the k-th contact has each facet's k-th point. With each contact come the *shares*:
the fraction of its point's force that each facet takes.

Masks, and arrays by facet, cover all of this rank's facets, ghosts included.
"""

from __future__ import annotations

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from wg_dolfinx.calculus.values import varies_within_cells
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.actions import Contact, Cover
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.placement.entities import Facets
from wg_dolfinx.viscoelastic.placement.points import locate


def cover_of_points(facets: Facets, point: Point) -> Cover:
    """How a force at some points is spread over their facets. Collective.

    The cover's *density* is a factor that turns the total force into a traction. On each facet, it
    must do the same work on every trace as the facet's share of a unit force at the point. So its
    *moments*, the integrals against the basis functions, are that share times w. With the facet's
    mass matrix M, the density's nodal values d solve M d = share × w, summed over its points.
    """
    num_facets, nodes_per_facet = facets.model.space.trace.dofmap.list.shape
    moments = np.zeros((num_facets, nodes_per_facet))
    loaded = np.zeros(num_facets, dtype=bool)
    for contact, force_shares in locate(facets.model, point):
        # The shares are (facet of the contact,), and the weights are (facet of the contact, node).
        moments[contact.where] += force_shares[:, None] * contact.weights
        loaded |= contact.where

    # A domain of integration has only the facets that this rank owns, so a ghost's density stays 0.
    domain = facets.domain(loaded)
    owned = domain.entities  # The indices of the loaded facets that this rank owns.
    masses = domain.masses  # (owned facet, node, node)
    columns = moments[owned, :, None]  # (owned facet, node, 1), as `solve` wants them.
    density = np.zeros_like(moments)
    density[owned] = np.linalg.solve(masses, columns)[..., 0]

    # `whole` has the facets on which it is an error for a support to cancel the load: here, all.
    # `size` is a length or area, so 0 for points. `polynomial` turns nodal values into a UFL field.
    return Cover(where=loaded, whole=loaded, density=facets.polynomial(density), size=0.0)


def prescribing_fields(facets: Facets, point: Point, value: Expr) -> list[tuple[Contact, Expr]]:
    """For a support at some points, each contact with the field to prescribe on its facets.

    The support asks only that w · u = `value`, which many traces u satisfy. The field is the one
    with the least sum of squares, u = `value` × w / (w · w). Collective.

    Raises:
        InputError: If a point is on no facet, or the value holds a function.
    """
    if extract_coefficients(value):
        raise InputError("At a point, give numbers or an expression in x and t, no Function.")

    fields = []
    for contact, _ in locate(facets.model, point):
        weights = contact.weights  # (facet of the contact, node)
        # The trace that is 1 at the point: w / (w · w). It is 0 on all other facets.
        unit_trace = np.zeros((len(contact.where), weights.shape[1]))  # (facet, node)
        unit_trace[contact.where] = weights / np.square(weights).sum(axis=1, keepdims=True)

        # The value is wanted at the point alone, so it must not vary along the facet.
        value_there = _at_points(facets, contact, value) if varies_within_cells(value) else value
        fields.append((contact, facets.polynomial(unit_trace) * value_there))
    return fields


def _at_points(facets: Facets, contact: Contact, value: Expr) -> Expr:
    """A value in which `x` is replaced, on each facet, by the position of the facet's point."""
    positions = np.zeros((facets.model.dim, len(contact.where)))  # (axis, facet)
    positions[:, contact.where] = contact.points.T  # `points` is (facet of the contact, axis).
    frozen_x = ufl.as_vector([facets.piecewise_constant(along_axis) for along_axis in positions])
    return ufl.replace(value, {ufl.SpatialCoordinate(facets.model.mesh): frozen_x})
