"""Check that no two supports contradict each other.

`Body` calls `reconciled` once, on all the supports that the user stated. Each is an `Action`. On
the local facets of its mask `where`, it prescribes the motion `value` along some `axes`, or along
the normal if `axes` is `None`. With a `contact`, it holds only one point of each of those facets.

Supports *clash* on a facet if they fix one direction twice. That happens in two ways:

- Two supports hold the same direction.
- One holds a slanted normal, which the axes that others hold already fix.

A clash is an error unless the supports are sure to prescribe the same motion. Values are compared
as they were stated, and are not evaluated. The one exception is `normal = 0`, which is first taken
off the facets that another support moves tangentially.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import collective
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.directions import (
    PARALLEL,
    conflict_error,
    diagonals,
    projectors_on,
    summed_projectors,
    tangential_facets,
)


def reconciled(site: MeshSite, supports: Sequence[Action]) -> list[Action]:
    """The supports, in their order, with what is redundant taken out. Collective.

    `normal = 0` is redundant on a facet that another support moves along the boundary, such as a
    lid that drags the top of a box whose whole boundary slides. So it loses those facets.

    Raises:
        InputError: If two supports conflict.
    """
    trimmed = [_without_redundant_facets(site, support, supports) for support in supports]
    with collective(site.model.comm):  # A conflict on one rank is raised on all.
        _check_pairs(site.model.skeleton, trimmed)
        _check_slanted_normals(site.model.skeleton, trimmed)
    return trimmed


def _without_redundant_facets(
    site: MeshSite, support: Action, supports: Sequence[Action]
) -> Action:
    """Take from `normal = 0` the facets on which another support implies it. Collective.

    That is so on a facet if the other support moves it whole along some axes, the normal lies in
    the span of those axes, and the motion is tangential. Any other support is returned as it is.
    """
    # `is_support` says that the action prescribes a displacement or a velocity, and is no load.
    is_zero_normal = support.is_support and support.axes is None and is_zero(support.value)
    if not is_zero_normal:
        return support

    remaining = support.where.copy()
    for other in supports:
        # A support at points leaves the rest of each facet free. One whose value is zero agrees
        # with `normal = 0` anyway, so both can stay.
        moves_facets = other.is_support and not other.contact and not is_zero(other.value)
        if not (moves_facets and other.axes):
            continue

        # The unit normal lies within the other's axes if its part along them has the length 1.
        # The tolerance `PARALLEL` is about the square of the largest angle that counts as 0.
        shared = remaining & other.where
        normals = site.model.mapping.facets.central_normals(shared)  # (shared facet, axis)
        squared_lengths = np.square(normals[:, other.axes]).sum(axis=1)
        prescribed = np.zeros_like(shared)
        prescribed[shared] = squared_lengths > 1 - PARALLEL

        # Where its value also has no normal part, it says all that `normal = 0` does.
        remaining &= ~tangential_facets(site, other, prescribed)
    return replace(support, where=remaining)


def _check_pairs(skeleton: Skeleton, supports: Sequence[Action]) -> None:
    """Raise `InputError` if two supports clash, and may prescribe different values."""
    for number, later in enumerate(supports):
        for earlier in supports[:number]:
            clashing = _clashing_facets(skeleton, later, earlier)
            _check_clash(skeleton, clashing, earlier, later)


def _clashing_facets(skeleton: Skeleton, first: Action, second: Action) -> Indices:
    """The facets on which two supports clash. Two at points clash only at the same point."""
    shared = first.where & second.where

    # A support's *projector* on a facet is the matrix that projects on the directions it holds.
    # The sum of two projectors has the eigenvalue 2 exactly if they have a direction in common.
    summed = projectors_on(skeleton, first, shared) + projectors_on(skeleton, second, shared)
    eigenvalues = np.linalg.eigvalsh(summed)  # (shared facet, eigenvalue), in ascending order.
    largest_eigenvalues = eigenvalues[:, -1]
    clashes = largest_eigenvalues > 2 - PARALLEL

    if first.contact and second.contact:
        # A contact's `weights` interpolate from a facet's nodes to the point that is held, so two
        # points are the same if their weights are.
        # `weights` is (facet of `where`, node), and `shared[where]` masks its rows.
        first_weights = first.contact.weights[shared[first.where]]
        second_weights = second.contact.weights[shared[second.where]]
        clashes &= np.isclose(first_weights, second_weights).all(axis=1)
    return np.flatnonzero(shared)[clashes]


def _check_slanted_normals(skeleton: Skeleton, supports: Sequence[Action]) -> None:
    """Raise `InputError` if the axes that several supports hold also fix a normal that is held.

    On a slanted facet, x, y and the normal are one too many, though no two of them are parallel.
    The normal n is fixed twice where Σ n_a² < `PARALLEL`, summed over the axes a that no support
    holds. There, its support must agree with every support along axes on that facet.
    """
    along_axes = [support for support in supports if support.axes is not None]
    along_normals = [support for support in supports if support.axes is None]
    for normal_support in along_normals:
        where = normal_support.where
        # Both arrays are (facet of `where`, axis). A projector on axes has 1 on its diagonal for
        # each axis that is held. That on the normal is n nᵀ, and has n_a² there.
        times_held = diagonals(summed_projectors(skeleton, along_axes, where))
        squared_components = diagonals(normal_support.projectors(skeleton))

        is_free_axis = times_held == 0
        along_free_axes = np.where(is_free_axis, squared_components, 0).sum(axis=1)
        fixed_twice = np.flatnonzero(where)[along_free_axes < PARALLEL]  # Indices of local facets.

        for other in along_axes:
            clashing = fixed_twice[other.where[fixed_twice]]  # Those that `other` holds too.
            _check_clash(skeleton, clashing, other, normal_support)


def _check_clash(skeleton: Skeleton, facets: Indices, first: Action, second: Action) -> None:
    """Raise `InputError` if two supports that clash on these facets may disagree."""
    if len(facets) and not _agree(first, second):
        raise conflict_error(skeleton, facets[0], first, second, "prescribe the same motion")


def _agree(first: Action, second: Action) -> bool:
    """Whether two supports are sure to prescribe the same motion in the directions they share."""
    if first.axes is not None and second.axes is not None:
        shared_axes = set(first.axes) & set(second.axes)
        return all(_same_motion(first, second, axis) for axis in shared_axes)

    # At least one is along the normal, so they cannot be compared axis by axis. They agree if both
    # are zero, or if one only repeats the other.
    if is_zero(first.value) and is_zero(second.value):
        return True
    both_along_normal = first.axes is None and second.axes is None
    return both_along_normal and _same_history(first, second) and _equal(first.given, second.given)


def _same_motion(first: Action, second: Action, axis: int) -> bool:
    """Whether two supports prescribe the same along one axis. Zero is zero in any history."""
    # `given` is the value as the user stated it. For a support along axes, it is a UFL vector.
    assert isinstance(first.given, Expr)
    assert isinstance(second.given, Expr)
    if is_zero(first.given[axis]) and is_zero(second.given[axis]):
        return True
    return _same_history(first, second) and _equal(first.given[axis], second.given[axis])


def _same_history(first: Action, second: Action) -> bool:
    """Whether both are displacements or both are velocities, with the same factor in time."""
    # `amplitude` is the function of time that multiplies the value, or `None` for 1.
    return first.role == second.role and first.amplitude == second.amplitude


def _equal(first: object, second: object) -> bool:
    return _comparable(first) == _comparable(second)


def _comparable(value: object) -> object:
    """A user's value in a form that `==` can compare: a constant's number, or UFL's text."""
    if isinstance(value, fem.Constant):
        return float(value.value)
    return repr(value) if isinstance(value, Expr) else value
