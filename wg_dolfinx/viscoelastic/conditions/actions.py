"""What a plain condition turns into, and what it may ask of the mesh on the way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.viscoelastic.conditions.point import Point


@dataclass(frozen=True, eq=False)
class Cover:
    """How a load's place lies on the skeleton's facets, or on the owned cells.

    Attributes:
        where: Those that it reaches.
        whole: Those among them on which a support must not swallow the load.
        density: The factor by which the load's value is spread over `where`, or `None` for 1.
        size: Its true length, area or volume. That of points is 0.
    """

    where: Mask
    whole: Mask
    density: Expr | None
    size: float


@dataclass(frozen=True, eq=False)
class Contact:
    """At most one point on each of the skeleton's facets.

    Attributes:
        where: The facets that have one.
        points: Its coordinates, for each of these.
        weights: The weights of the facet's nodes in the value of a trace there.
    """

    where: Mask
    points: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Action:
    """A condition, or its normal part, as a vector field on some facets or cells.

    Attributes:
        name: What messages call it.
        role: "displacement", "velocity", "traction" or "body", or that of a given strain's data.
        where: Its facets of the skeleton, or its owned cells.
        value: The field.
        amplitude: Its factor in time, if it has one.
        axes: The axes that a support fixes or a load acts along. `None` is the facet's normal.
        given: The value as stated, to recognise a support that is only repeated.
        on_cells: Whether `where` has cells.
        cover: How a load's place lies on `where`.
        contact: The points that a support holds, if it does not hold whole facets.
        floor: A size of `value` below which it need not be integrated to its own accuracy.
    """

    name: str
    role: str
    where: Mask
    value: Expr
    amplitude: Callable[[float], float] | None
    axes: tuple[int, ...] | None
    given: Any = None
    on_cells: bool = False
    cover: Cover | None = None
    contact: Contact | None = None
    floor: float = 0.0

    @property
    def is_support(self) -> bool:
        """Whether it prescribes a motion."""
        return self.role in ("displacement", "velocity")

    def projectors(self, skeleton: Skeleton) -> Floats:
        """For each of its facets, the projection onto the directions that it acts in."""
        if self.axes is None:
            normals = skeleton.mapping.facets.central_normals(self.where)
            return normals[:, :, None] * normals[:, None, :]
        dim = skeleton.mesh.geometry.dim
        diagonal = np.diag(np.isin(np.arange(dim), self.axes)).astype(float)
        return np.broadcast_to(diagonal, (int(self.where.sum()), dim, dim))


class Site(Protocol):
    """The mesh, as a condition sees it. Every method is collective, and may raise `InputError`.

    Attributes:
        dim: The mesh's dimension.
    """

    dim: int

    def expression(self, value: Any, *shape: int) -> Expr:
        """A user's value as UFL of this shape."""

    def normal(self, facets: Mask) -> Expr:
        """The outward normal, for use on these facets."""

    def facets(self, on: Region, name: str, symmetric: bool = False) -> Mask:
        """The whole facets of a support. One that is `symmetric` may lie on the axis alone."""

    def cover(self, on: Region | Point, name: str, on_cells: bool = False) -> Cover:
        """The true extent of a load. The density of points has an integral of 1."""

    def contacts(self, on: Point, value: Expr) -> list[tuple[Contact, Expr]]:
        """Some points on their facets, each set with the field that prescribes a value there."""

    def check_point_vector(self, on: Point, value: Expr) -> None:
        """Refuse a motion or a force that the geometry does not let these points take."""
