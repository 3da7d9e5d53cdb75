"""Check that no traction acts along a direction that a support holds.

Such a traction is *lost*: it goes straight into the support and has no effect on the body, which is
most likely a mistake. Supports and tractions act along some of the axes, or along the normal if
their `axes` are `None`. A *projector* is the matrix that projects on those directions.

An `Action` is a support or a load, and its `where` is the mask of the facets that it acts on. All
masks have an entry for each local facet of the *skeleton*, the mesh of the facets. The `site` holds
that mesh, and knows which facets stand for a curved boundary. `PARALLEL` is the tiny square of an
angle below which two directions count as one. It is the threshold for zero in every test here.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wg_dolfinx.assembly.arrays import Mask
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import collective, on_any_rank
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


def check_loads(site: MeshSite, loads: Sequence[Action], supports: Sequence[Action]) -> None:
    """Raise `InputError` if a traction among the loads is lost on some facet. Collective."""
    # A support with a `contact` holds only points, and leaves its facets free to take a load.
    on_facets = [support for support in supports if not support.contact]
    for load in loads:
        if load.role == "traction" and not is_zero(load.value):
            _check_traction(site, load, on_facets)


def _check_traction(site: MeshSite, traction: Action, supports: Sequence[Action]) -> None:
    """Raise `InputError` on all ranks if any rank has a facet with a lost traction. Collective."""
    skeleton = site.model.skeleton
    comm = site.model.comm

    # Only facets that the traction covers wholly count. One on which its place ends may well be
    # the first facet of a support next to it. A `cover` tells how the place lies on `where`.
    loaded = traction.cover.whole if traction.cover else traction.where

    lost = _lost_facets(skeleton, traction, loaded, supports)
    # Both excuses concern loaded axes. A traction along the normal has none.
    if traction.axes is not None and on_any_rank(comm, lost.any()):
        lost &= ~_excused_facets(site, traction, loaded, lost, supports)

    with collective(comm):  # An error on one rank is raised on all.
        if lost.any():
            facet = int(lost.argmax())
            support = next(support for support in supports if support.where[facet])
            raise conflict_error(skeleton, facet, support, traction, "hold and load one direction")


def _lost_facets(
    skeleton: Skeleton, traction: Action, loaded: Mask, supports: Sequence[Action]
) -> Mask:
    """The `loaded` facets on which one of the traction's directions has no free part."""
    # These matrices are by facet, axis and axis, for the `loaded` facets only.
    held = summed_projectors(skeleton, supports, loaded)
    onto_held = np.linalg.pinv(held, PARALLEL) @ held  # The projector on the span of them all.
    onto_free = np.eye(skeleton.mesh.geometry.dim) - onto_held

    # The square of the free part of each direction, by facet and direction.
    if traction.axes is None:
        onto_normals = projectors_on(skeleton, traction, loaded)
        # With F = `onto_free`, the square is nᵀ F n, which is the trace of F times n nᵀ.
        free_parts = np.einsum("fij,fji->f", onto_free, onto_normals)[:, None]
    else:
        free_parts = diagonals(onto_free)[:, traction.axes]

    lost = np.zeros_like(loaded)
    lost[loaded] = (free_parts < PARALLEL).any(axis=1)
    return lost


def _excused_facets(
    site: MeshSite, traction: Action, loaded: Mask, lost: Mask, supports: Sequence[Action]
) -> Mask:
    """The `lost` facets that slide, and on which the traction is no mistake. Collective.

    A facet *slides* if a support holds its normal, and it can still move. There are two excuses:

    - The traction is tangential. One that runs round a sliding box has both x and y components,
      though each of those axes is the held normal of some side.
    - The facet is on a curve, where it is mere chance if its normal lies along a loaded axis.
    """
    skeleton = site.model.skeleton

    # The facets that would not be lost without the supports along the normal.
    along_axes = [support for support in supports if support.axes is not None]
    lost_to_normal = lost & ~_lost_facets(skeleton, traction, loaded, along_axes)

    # The summed projectors are singular just if some direction is not held.
    has_free_direction = np.zeros_like(loaded)
    held = summed_projectors(skeleton, supports, loaded)
    has_free_direction[loaded] = np.linalg.det(held) < PARALLEL

    slides = lost_to_normal & has_free_direction
    is_tangential = tangential_facets(site, traction, slides)
    is_on_curve = site.curves.approximate
    return is_tangential | (slides & is_on_curve)
