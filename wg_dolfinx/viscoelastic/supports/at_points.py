"""The directions in which the supports of whole facets leave a point free.

A point may lie on a facet that is held. In the held directions a support of the point then adds
nothing, and a force on it is lost. The axis of a body of revolution holds its points radially.

On a curve, the facets round a point all have different normals, but the true body has only one
there. So their mean stands for it, and directions are told apart no finer than they spread.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.directions import PARALLEL

# Facets at a point stand for one smooth surface if their normals have at least this cosine. Across
# a vertex they may differ by more than the 40° that neighbours on a curve do.
_SAME_SURFACE = 0.5


class Held(NamedTuple):
    """One direction in which the support of some facets holds a point.

    Attributes:
        support: The support.
        direction: A unit vector.
        blur: The square of the sine of the angle to within which the direction is known.
        is_on_curve: Whether it is the normal of a curve.
    """

    support: Action
    direction: Floats
    blur: float = PARALLEL
    is_on_curve: bool = False


class _Normal(NamedTuple):
    """The normal of a facet that a support holds, with the support's place in the list."""

    support: int
    direction: Floats
    is_on_curve: bool


def held_directions(
    site: MeshSite, facets_by_point: Sequence[Indices], supports: Sequence[Action]
) -> list[list[Held]]:
    """For each of some points, the directions that are held there. Collective.

    Args:
        site: The mesh.
        facets_by_point: The local facets that touch each point.
        supports: The supports of whole facets.
    """
    is_curved = site.curves.approximate  # Its first use is collective.
    on_rank = [_normals_at(site, facets, supports, is_curved) for facets in facets_by_point]
    axes = np.eye(site.dim)

    held_by_point = []
    for by_rank in zip(*site.model.comm.allgather(on_rank), strict=True):
        normals = [normal for of_rank in by_rank for normal in of_rank]
        held = []
        for number in sorted({normal.support for normal in normals}):
            support = supports[number]
            if support.axes is None:
                held += _along_normals(support, [n for n in normals if n.support == number])
            else:
                held += [Held(support, axes[axis]) for axis in support.axes]
        held_by_point.append(held)
    return held_by_point


def onto_free(directions: Sequence[Floats], dim: int) -> Floats:
    """The matrix that projects on what is perpendicular to all of some unit vectors."""
    rows = np.reshape(directions, (-1, dim))
    summed = rows.T @ rows
    return np.eye(dim) - np.linalg.pinv(summed, PARALLEL, hermitian=True) @ summed


def _normals_at(
    site: MeshSite, facets: Indices, supports: Sequence[Action], is_curved: Mask
) -> list[_Normal]:
    """A normal for each pair of a support and one of these facets that it holds."""
    normals = []
    for number, support in enumerate(supports):
        held = facets[support.where[facets]]
        if len(held):
            directions = site.model.mapping.facets.central_normals(held)
            for direction, is_on_curve in zip(directions, is_curved[held], strict=True):
                normals.append(_Normal(number, direction, bool(is_on_curve)))
    return normals


def _along_normals(support: Action, normals: Sequence[_Normal]) -> list[Held]:
    """The normal of each flat side, and one for each curve, among a support's facets at a point."""
    held = [Held(support, normal.direction) for normal in normals if not normal.is_on_curve]

    remaining = np.array([normal.direction for normal in normals if normal.is_on_curve])
    while len(remaining):
        # A facet's normal may point either way, so only squares and absolute values are used.
        is_alike = np.abs(remaining @ remaining[0]) >= _SAME_SURFACE
        alike = remaining[is_alike]  # (facet, axis)
        _, principal_directions = np.linalg.eigh(alike.T @ alike)
        mean = principal_directions[:, -1]
        spread = 1 - np.square(alike @ mean).min()
        held.append(Held(support, mean, blur=PARALLEL + spread, is_on_curve=True))
        remaining = remaining[~is_alike]
    return held
