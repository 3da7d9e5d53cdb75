"""The check that no two supports contradict each other, and that none swallows a load."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.flat import cell_vertices, unit_normals
from wg_dolfinx.assembly.topology import from_owners
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.loads.separation import separate
from wg_dolfinx.viscoelastic.loads.space.compiled import integral_of
from wg_dolfinx.viscoelastic.placement.site import MeshSite

_PARALLEL = 1e-10
_SAME, _LOST = "prescribe the same motion", "hold and load one direction"


def reconciled(site: MeshSite, actions: list[Action]) -> list[Action]:
    """The actions, less each `normal = 0` where a motion along the boundary implies it. Collective.

    Args:
        site: The mesh.
        actions: Those of the supports.

    Raises:
        InputError: If two of them conflict.
    """
    actions = [_unless_implied(site, action, actions) for action in actions]
    skeleton = site.model.skeleton
    with collective(site.model.comm):
        _check_pairs(skeleton, actions)
        _check_overdetermined(skeleton, actions)
    return actions


def check_loads(site: MeshSite, loads: list[Action], supports: list[Action]) -> None:
    """Raise `InputError` if the supports would swallow one of the loads. Collective."""
    for load in loads:
        if load.role == "traction" and not is_zero(load.value):
            _check_load(site, load, supports)


def _unless_implied(site: MeshSite, normal: Action, actions: list[Action]) -> Action:
    if not (normal.is_support and normal.axes is None and is_zero(normal.value)):
        return normal
    skeleton, where = site.model.skeleton, normal.where.copy()
    for other in actions:
        if other.is_support and other.axes and not other.contact and not is_zero(other.value):
            spanned = where & other.where
            normals = unit_normals(cell_vertices(skeleton.submesh)[spanned])
            spanned[spanned] = np.square(normals[:, other.axes]).sum(axis=1) > 1 - _PARALLEL
            where &= ~_tangential(site, other, spanned)
    return replace(normal, where=where)


def _tangential(site: MeshSite, action: Action, facets: Mask) -> Mask:
    """Those of some facets on which a value never has a normal part, as far as can be told."""
    skeleton, comm = site.model.skeleton, site.model.comm
    products = separate(action.value, site.time) if on_any_rank(comm, facets.any()) else None
    if products is None:
        return np.zeros_like(facets)
    place, across = site.place(facets, width=site.dim), np.zeros(len(facets))
    normals = unit_normals(cell_vertices(skeleton.submesh)[place.entities])
    # A facet's normal differs from that of its curve by up to about the bend.
    allowed = 1e-6 + site.curves.bends[place.entities] / 2
    for product in (product for product in products if not is_zero(product.field)):
        moments = integral_of(action.name, place, product.field, site.time).moments()
        values = np.linalg.solve(place.masses, moments)
        scale = comm.allreduce(np.linalg.norm(values, axis=2).max(initial=0), MPI.MAX)
        normal = np.abs(values @ normals[:, :, None]).max(axis=(1, 2))
        across[place.entities] += ~(normal <= 1.5 * allowed * scale)
    return facets & (from_owners(skeleton.index_map, across) == 0)


def _check_pairs(skeleton: Skeleton, supports: list[Action]) -> None:
    for i, support in enumerate(supports):
        for other in supports[:i]:
            common = support.where & other.where
            mine, theirs = (_projectors(own, skeleton, common) for own in (support, other))
            clash = np.linalg.eigvalsh(mine + theirs)[:, -1] > 2 - _PARALLEL
            if support.contact and other.contact:
                first = support.contact.weights[common[support.where]]
                clash &= np.isclose(first, other.contact.weights[common[other.where]]).all(axis=1)
            if clash.any() and not _agree(support, other):
                raise _conflict(skeleton, common, clash, other, support, _SAME)


def _check_overdetermined(skeleton: Skeleton, supports: list[Action]) -> None:
    """A slanted normal and enough axes are dependent, though no two of them are parallel."""
    by_axes = [support for support in supports if support.axes is not None]
    for normal in (support for support in supports if support.axes is None):
        unfixed = np.einsum("fii->fi", _held(by_axes, skeleton, normal.where)) < 0.5
        spanned = (np.einsum("fii->fi", normal.projectors(skeleton)) * unfixed).sum(1) < _PARALLEL
        for other in by_axes:
            clash = spanned & other.where[normal.where]
            if clash.any() and not _agree(normal, other):
                raise _conflict(skeleton, normal.where, clash, other, normal, _SAME)


def _check_load(site: MeshSite, load: Action, supports: list[Action]) -> None:
    """The load is lost along an axis, or a normal, that has no free part."""
    skeleton, facets = site.model.skeleton, load.cover.whole if load.cover else load.where
    supports = [support for support in supports if not support.contact]

    def lost_to(some: list[Action]) -> Mask:
        held, lost = _held(some, skeleton, facets), facets.copy()
        free = np.eye(site.dim) - np.linalg.pinv(held, _PARALLEL) @ held
        if load.axes is None:
            along = np.einsum("fij,fji->f", free, _projectors(load, skeleton, facets))[:, None]
        else:
            along = np.einsum("fii->fi", free)[:, load.axes]
        lost[facets] = (along < _PARALLEL).any(axis=1)
        return lost

    lost = lost_to(supports)
    if load.axes is not None and on_any_rank(site.model.comm, lost.any()):
        # On a curve, some facet's normal may happen to lie along one of the load's axes.
        sliding = lost & ~lost_to([support for support in supports if support.axes is not None])
        sliding[facets] &= np.linalg.det(_held(supports, skeleton, facets)) < _PARALLEL
        lost &= ~(_tangential(site, load, sliding) | (sliding & (site.curves.bends > 0)))
    with collective(site.model.comm):
        if lost.any():
            support = next(support for support in supports if support.where[lost.argmax()])
            raise _conflict(skeleton, lost, lost[lost], support, load, _LOST)


def _projectors(action: Action, skeleton: Skeleton, facets: Mask) -> Floats:
    return action.projectors(skeleton)[facets[action.where]]


def _held(supports: list[Action], skeleton: Skeleton, facets: Mask) -> Floats:
    """The sum of the supports' projectors on each of some facets."""
    dim = skeleton.mesh.geometry.dim
    held = np.zeros((facets.sum(), dim, dim))
    for support in supports:
        held[support.where[facets]] += _projectors(support, skeleton, facets)
    return held


def _agree(first: Action, second: Action) -> bool:
    if first.axes is None or second.axes is None:
        if all(is_zero(action.value) for action in (first, second)):
            return True
        values = [(first.given, second.given)] if first.axes == second.axes else [(0, 1)]
    else:
        pairs = [(first.given[a], second.given[a]) for a in set(first.axes) & set(second.axes)]
        values = [pair for pair in pairs if not all(map(is_zero, pair))]
    same_history = first.role == second.role and first.amplitude == second.amplitude
    return all(same_history and _number(a) == _number(b) for a, b in values)


def _number(value: Any) -> Any:
    """A value in a form that `==` can compare."""
    if isinstance(value, fem.Constant):
        return float(value.value)
    return repr(value) if isinstance(value, Expr) else value


def _conflict(
    skeleton: Skeleton, facets: Mask, clash: Mask, first: Action, second: Action, what: str
) -> InputError:
    place = cell_vertices(skeleton.submesh)[facets][clash][0].mean(axis=0)
    return InputError(
        f"{first.name} and {second.name} conflict: they {what} on the facet at {place}. "
        "Remove one, or give them different components."
    )
