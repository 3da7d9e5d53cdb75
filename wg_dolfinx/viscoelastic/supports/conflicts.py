"""Check that no two supports contradict each other.

`Body` calls `reconciled` once, on all the supports of whole facets. Each is an `Action`. On
the local facets of its mask `where`, it prescribes the motion `value` along some `axes`, or along
the normal if `axes` is `None`. `check_at_point` checks the supports that meet at a point.

Supports *clash* on a facet if they fix one direction twice. That happens in two ways:

- Two supports hold the same direction.
- One holds a slanted normal, which the axes that others hold already fix.

A clash is an error unless the supports prescribe the same motion, as `agreement.py` judges it.
Before that, `normal = 0` is taken off the facets that another support moves tangentially.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.agreement import Agreements
from wg_dolfinx.viscoelastic.supports.at_points import Held
from wg_dolfinx.viscoelastic.supports.directions import (
    PARALLEL,
    conflict_error,
    diagonals,
    projectors_on,
    summed_projectors,
    tangential_facets,
)


def reconciled(site: MeshSite, supports: Sequence[Action], agreements: Agreements) -> list[Action]:
    """The supports, in their order, with what is redundant taken out. Collective.

    `normal = 0` is redundant on a facet that another support moves along the boundary, such as a
    lid that drags the top of a box whose whole boundary slides. So it loses those facets.

    Raises:
        InputError: If two supports conflict.
    """
    trimmed = [_without_redundant_facets(site, support, supports) for support in supports]
    with collective(site.model.comm):  # A conflict on one rank is raised on all.
        _check_pairs(site.model.skeleton, trimmed, agreements)
        _check_slanted_normals(site.model.skeleton, trimmed, agreements)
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
        # A support whose value is zero agrees with `normal = 0` anyway, so both can stay.
        moves_facets = other.is_support and not is_zero(other.value)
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


def _check_pairs(skeleton: Skeleton, supports: Sequence[Action], agreements: Agreements) -> None:
    """Raise `InputError` if two supports clash, and may prescribe different values."""
    for number, later in enumerate(supports):
        for earlier in supports[:number]:
            clashing = _clashing_facets(skeleton, later, earlier)
            _check_clash(skeleton, clashing, earlier, later, agreements)


def _clashing_facets(skeleton: Skeleton, first: Action, second: Action) -> Indices:
    """The facets on which two supports clash."""
    shared = first.where & second.where

    # A support's *projector* on a facet is the matrix that projects on the directions it holds.
    # The sum of two projectors has the eigenvalue 2 exactly if they have a direction in common.
    summed = projectors_on(skeleton, first, shared) + projectors_on(skeleton, second, shared)
    eigenvalues = np.linalg.eigvalsh(summed)  # (shared facet, eigenvalue), in ascending order.
    largest_eigenvalues = eigenvalues[:, -1]
    clashes = largest_eigenvalues > 2 - PARALLEL
    return np.flatnonzero(shared)[clashes]


def _check_slanted_normals(
    skeleton: Skeleton, supports: Sequence[Action], agreements: Agreements
) -> None:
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
            _check_clash(skeleton, clashing, other, normal_support, agreements)


def check_at_point(
    position: Floats,
    at_point: Sequence[Action],
    held: Sequence[Held],
    held_twice: Floats,
    agreements: Agreements,
) -> None:
    """Raise `InputError` if the supports that meet at a point may disagree there.

    Args:
        position: The point.
        at_point: The supports of the point itself.
        held: What the supports of the facets on which it lies hold.
        held_twice: The directions that both kinds hold, as orthonormal rows.
        agreements: It takes note of the supports that agree.
    """

    def refuse(first: Action, second: Action) -> NoReturn:
        raise InputError(
            f"{first.name} and {second.name} conflict: they prescribe the same motion at the point "
            f"{position.tolist()}. Remove one, or give them different components."
        )

    along_axes = [each.support for each in held if each.support.axes is not None]
    held_axes = [axis for support in along_axes for axis in support.axes or ()]
    for later in at_point:
        for earlier in along_axes:
            if not agreements.admit(earlier, later):
                refuse(earlier, later)
        along_axes.append(later)

    # What is held twice, but not along the facets' axes, is held by their normals. A normal cannot
    # be compared axis by axis, so it and all the axes that it has a part along must be at rest.
    by_normals = held_twice.copy()
    by_normals[:, held_axes] = 0
    for normal in held:
        is_held_twice = np.square(by_normals @ normal.direction).sum() > normal.blur
        if normal.support.axes is not None or not is_held_twice:
            continue
        for other in reversed(along_axes):  # A support of the point itself is named first.
            axes = [a for a in other.axes or () if normal.direction[a] ** 2 > normal.blur]
            assert isinstance(other.given, Expr)
            is_at_rest = all(is_zero(other.given[axis]) for axis in axes)
            if axes and not (is_at_rest and is_zero(normal.support.value)):
                refuse(normal.support, other)


def _check_clash(
    skeleton: Skeleton, facets: Indices, first: Action, second: Action, agreements: Agreements
) -> None:
    """Raise `InputError` if two supports that clash on these facets may disagree."""
    if len(facets) and not agreements.admit(first, second):
        raise conflict_error(skeleton, facets[0], first, second, "prescribe the same motion")
