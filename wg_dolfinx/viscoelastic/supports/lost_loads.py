"""Check that no traction acts along a direction that a support holds.

Such a traction is *lost*: it goes straight into the support and has no effect on the body, which is
most likely a mistake. `load_case.py` calls `check_loads` when it sets up the loads.

An `Action` is a support or a load. It acts on the facets of its mask `where`, along its `axes`, or
along the normal if those are `None`. All masks have an entry for each facet on this rank.

On a facet, the supports *hold* the span of all their directions, and what is orthogonal to it is
*free*. A loaded direction is lost if it has no free part. For example, with x held, a traction with
the axes (x, y) is refused for its x, but one along a slanted normal passes.

There is one exception. A traction along axes may be *excused* where it is lost only to a held
normal, and the facet can still slide: if its value is tangential, or the boundary is curved there.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wg_dolfinx.assembly.arrays import Mask
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.viscoelastic.conditions.actions import Action, PointMean
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.at_points import held_directions, onto_free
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
    # Every rank has the same lists, so all of them check the same tractions.
    for load in loads:
        if is_zero(load.value):
            continue
        if load.role == "traction":
            _check_traction(site, load, supports)
        elif load.cover and load.cover.points:
            _check_force_at_points(site, load, load.cover.points, supports)


def _check_force_at_points(
    site: MeshSite, force: Action, points: Sequence[PointMean], supports: Sequence[Action]
) -> None:
    """Raise `InputError` if a force is lost at a point of a held facet. Collective."""
    held_by_point = held_directions(site, [point.facets for point in points], supports)
    for point, all_held in zip(points, held_by_point, strict=True):
        held = [each for each in all_held if not each.is_on_curve]  # A curve is excused.
        free_parts = onto_free([each.direction for each in held], site.dim).diagonal()
        for axis in force.axes or ():
            if free_parts[axis] < PARALLEL:
                support = max(held, key=lambda each: abs(each.direction[axis])).support
                raise InputError(
                    f"{support.name} and {force.name} conflict: they hold and load one direction "
                    f"at the point {point.position.tolist()}. Remove one, or give them different "
                    "components."
                )


def _check_traction(site: MeshSite, traction: Action, supports: Sequence[Action]) -> None:
    """Raise `InputError` on all ranks if any rank has a facet with a lost traction. Collective."""
    skeleton = site.model.skeleton  # It has the mesh of the facets.
    comm = site.model.comm

    # A traction may end partway through a facet, which a neighbouring support may well hold. So
    # only the facets that it covers wholly count. Without a `cover`, that is all of `where`.
    loaded = traction.cover.whole if traction.cover else traction.where

    lost = _lost_facets(skeleton, traction, loaded, supports)
    # A traction along axes may still be excused on a facet whose normal is held. A traction along
    # the normal never is.
    if traction.axes is not None and on_any_rank(comm, lost.any()):
        lost &= ~_excused_facets(site, traction, loaded, lost, supports)

    with collective(comm):  # An error on one rank is raised on all.
        if lost.any():
            # The message names the first lost facet, and the first support on it.
            facet = int(lost.argmax())
            support = next(support for support in supports if support.where[facet])
            raise conflict_error(skeleton, facet, support, traction, "hold and load one direction")


def _lost_facets(
    skeleton: Skeleton, traction: Action, loaded: Mask, supports: Sequence[Action]
) -> Mask:
    """The `loaded` facets on which one of the traction's directions has no free part.

    Two directions count as one if the square of their angle is below the tiny `PARALLEL`. The
    eigenvalues and squared lengths that it is compared with go as that square.
    """
    # Each support adds its *projector*, the matrix that projects on its directions. These matrices
    # are by facet, axis and axis, for the `loaded` facets only.
    held = summed_projectors(skeleton, supports, loaded)
    # A sum of projectors is no projector, but its range is the span of their directions, and
    # pinv(A) A projects on that. Eigenvalues below `PARALLEL` times the largest count as zero.
    onto_held = np.linalg.pinv(held, PARALLEL) @ held
    onto_free = np.eye(skeleton.mesh.geometry.dim) - onto_held

    # With F = `onto_free`, the free part of a unit direction d has the squared length dᵀ F d.
    if traction.axes is None:
        # The one direction is the normal n, and nᵀ F n is the trace of F times n nᵀ.
        onto_normals = projectors_on(skeleton, traction, loaded)  # n nᵀ
        free_parts = np.einsum("fij,fji->f", onto_free, onto_normals)[:, None]  # (facet, 1)
    else:
        # For the axis i, it is F[i, i].
        free_parts = diagonals(onto_free)[:, traction.axes]  # (facet, loaded axis)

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

    # A facet is lost to its held normal if the supports along axes would not lose it by themselves.
    along_axes = [support for support in supports if support.axes is not None]
    lost_to_axes = _lost_facets(skeleton, traction, loaded, along_axes)
    lost_to_normal = lost & ~lost_to_axes

    # The summed projectors are singular just if some direction is not held. For two nearly
    # parallel directions, the determinant goes as the square of their angle, like `PARALLEL`.
    has_free_direction = np.zeros_like(loaded)
    held = summed_projectors(skeleton, supports, loaded)  # (loaded facet, axis, axis)
    has_free_direction[loaded] = np.linalg.det(held) < PARALLEL

    slides = lost_to_normal & has_free_direction
    # This keeps those of `slides` on which the traction's value is tangential at all times.
    slides_with_tangential_load = tangential_facets(site, traction, slides)
    slides_on_curve = slides & site.curves.approximate  # The facets that stand for a curve.
    return slides_with_tangential_load | slides_on_curve
