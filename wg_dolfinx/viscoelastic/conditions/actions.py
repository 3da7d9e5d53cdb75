"""What a support or a load turns into, and what it may ask of the mesh on the way.

A *condition* is what the user states, such as a `Traction` on some place. It asks a `Site` where
that place lies on the mesh, and turns into *actions*: vector fields on some facets or cells.

A mask of facets has an entry for each local facet of the *skeleton*, the mesh of the facets that
carry traces. A *trace* is the displacement's polynomial on one facet. A mask of cells has an entry
for each cell that this rank owns.

A *support* prescribes a motion, and a *load* applies a force. A *place* is a region or some points.
A support holds either whole facets, or points, which a `Contact` lists. A load may also
end partway through a facet or a cell, and its `Cover` describes that.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.conditions.value import Value


@dataclass(frozen=True, eq=False)
class PointMean:
    """The displacement at one point, as a mean over the cells that touch it.

    Attributes:
        position: The point, which is the same on all ranks.
        simplices: One simplex at the point for each of those cells that this rank owns.
        weights: By simplex and node. The mean is the sum of weight × nodal value, over all ranks.
        facets: The facets of those cells on which the point lies.
    """

    position: Floats
    simplices: Indices
    weights: Floats
    facets: Indices


@dataclass(frozen=True, eq=False)
class Cover:
    """How a load's place lies on the facets, or on the cells.

    Attributes:
        where: The facets or cells that the place reaches.
        whole: Those that it covers entirely. A support that would cancel the load on one of these
            is an error.
        density: The factor that spreads the load's value over `where`, or `None` for 1. It is 0
            beyond the edge of a place that ends within facets or cells.
        size: The place's true length, area or volume. It is 0 for points.
        points: The place's points, if it consists of points. `where` then has their cells.
    """

    where: Mask
    whole: Mask
    density: Expr | None
    size: float
    points: Sequence[PointMean] = ()


@dataclass(frozen=True, eq=False)
class Contact:
    """Some points that a support holds.

    Values are followed in time as fields. So each point has a *carrier*: a facet nearby, on which
    the field is constant, with the value at the point. The carrier itself is not held.

    Attributes:
        points: The points, alike on all ranks. No two have the same carrier.
        carriers: Each point's carrier, or -1 if another rank owns it.
        where: The same carriers, as a mask of the facets.
    """

    points: Sequence[PointMean]
    carriers: Indices
    where: Mask


@dataclass(frozen=True, eq=False)
class Action:
    """A condition as a vector field on some facets or cells.

    A support that prescribes both a normal part and parts along the axes has an action for each.

    Attributes:
        name: What messages call it.
        role: "displacement", "velocity", "traction" or "body" (a force per volume). A fault and a
            thermal expansion have the roles "slip" and "temperature".
        where: Its facets, or its cells.
        value: The field.
        amplitude: A function of time that multiplies `value`, or `None` for 1.
        axes: The axes that a support fixes or a load acts along, such as (0, 2) for x and z.
            `None` means that it acts along each facet's normal instead.
        given: The value as the user stated it, to recognise a support that is only repeated.
        on_cells: Whether `where` is a mask of cells.
        cover: How a load's place lies on `where`.
        contact: The points that a support holds, if it does not hold whole facets.
        floor: The least size that the value is taken to have. The value is integrated adaptively,
            to a tolerance times its size, so a floor saves refining one that is mere round-off.
    """

    name: str
    role: str
    where: Mask
    value: Expr
    amplitude: Callable[[float], float] | None
    axes: tuple[int, ...] | None
    given: Value | None = None
    on_cells: bool = False
    cover: Cover | None = None
    contact: Contact | None = None
    floor: float = 0.0

    @property
    def is_support(self) -> bool:
        """Whether it prescribes a motion."""
        return self.role in ("displacement", "velocity")

    def projectors(self, skeleton: Skeleton) -> Floats:
        """The projection on the directions that it acts in, by facet of `where`, axis and axis.

        It is n nᵀ for the normal n at a facet's middle, and diag(1, 0, 1) for the axes (0, 2).
        """
        if self.axes is None:
            normals = skeleton.mapping.facets.central_normals(self.where)
            return normals[:, :, None] * normals[:, None, :]

        dim = skeleton.mesh.geometry.dim
        acts_along = np.isin(np.arange(dim), self.axes)
        projector = np.diag(acts_along).astype(float)
        num_facets = int(self.where.sum())
        return np.broadcast_to(projector, (num_facets, dim, dim))


class Site(Protocol):
    """The mesh, as a condition sees it. Every method is collective, and may raise `InputError`.

    `placement.site.MeshSite` implements it. In the methods, `on` is the condition's place, and
    `name` is what messages call the condition.

    Attributes:
        dim: The mesh's dimension.
    """

    dim: int

    def expression(self, value: Value, *shape: int) -> Expr:
        """A user's value as UFL of this shape."""

    def normal(self, facets: Mask) -> Expr:
        """The outward normal, for use on these facets."""

    def facets(self, on: Region, name: str, symmetric: bool = False) -> Mask:
        """The facets that a support holds. It holds each of them entirely.

        A support that lies only on the axis of a body of revolution is refused. The exception is
        one that only says that the axis stays where it is, for which `symmetric` is true.
        """

    def cover(self, on: Region | Point, name: str, on_cells: bool = False) -> Cover:
        """How a load's place lies on the facets, or on the cells if `on_cells` is true.

        Points are covered by cells, with a density whose integral is 1.
        """

    def contacts(self, on: Point, value: Expr) -> list[tuple[Contact, Expr]]:
        """The contacts of a support's points, each with the field that carries `value`."""

    def check_point_vector(self, on: Point, value: Expr) -> None:
        """Refuse a motion or a force that the geometry does not let these points take."""
