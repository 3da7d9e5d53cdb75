"""Prescribed motions and forces.

A *value* is a number, a sequence, a UFL expression, or a function of the UFL symbols `(x, t)`.
A *place* is a `Region`: a locator, a pair of mesh tags and ids, local indices, a group of a mesh
file, or `None` for the whole boundary or body. See docs/supports.md.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import ufl
from ufl.core.expr import Expr

from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.values import is_zero, varies_within_cells
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.actions import Action, Cover, Site
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.conditions.point import Point


@dataclass(frozen=True, eq=False, kw_only=True)
class Condition:
    """What all conditions have.

    Args:
        amplitude: A factor in time: an `Amplitude`, its rows, or a Python function of time.
        name: What messages call it.
    """

    amplitude: Any = None
    name: str | None = None

    def actions(self, site: Site, name: str) -> list[Action]:
        """The fields with which a plain condition acts. Collective.

        Args:
            site: The mesh.
            name: What messages call the condition.

        Returns:
            Its actions.

        Raises:
            InputError: If its place or its value does not fit the mesh.
        """
        raise InputError(f"A {type(self).__name__} states no support or load. Use one that does.")

    def _action(self, name: str, role: str, where: Any, value: Expr, **more: Any) -> Action:
        amplitude = self.amplitude
        if amplitude is not None and not callable(amplitude):
            amplitude = Amplitude(amplitude)
        return Action(name, role, where, value, amplitude, **more)

    def _load(self, name: str, role: str, cover: Cover, value: Expr, **more: Any) -> list[Action]:
        spread = value if cover.density is None else cover.density * value
        axes = tuple(axis for axis in range(len(value)) if not is_zero(value[axis]))
        return [self._action(name, role, cover.where, spread, cover=cover, **{"axes": axes} | more)]


@dataclass(frozen=True, eq=False)
class Support(Condition):
    """A prescribed motion: see `Displacement`."""

    _ROLE: ClassVar[str] = "displacement"

    on: Region | Point
    value: Any = None
    _: KW_ONLY
    x: Any = None
    y: Any = None
    z: Any = None
    normal: Any = None

    def __post_init__(self) -> None:
        by_parts = any(part is not None for part in (self.x, self.y, self.z, self.normal))
        if by_parts == (self.value is not None):
            raise InputError(
                f"A {type(self).__name__} needs either a whole vector, or some of x, y, z and "
                "normal. For a clamp, give 0."
            )
        if isinstance(self.on, Point) and self.normal is not None:
            raise InputError("A point has no normal. Give the motion along x, y or z.")

    def actions(self, site: Site, name: str) -> list[Action]:
        """One action for the normal part, and one for the parts along the axes."""
        role, (vector, axes) = self._ROLE, self._along_axes(site)
        along: dict[str, Any] = {"axes": axes, "given": vector}
        if isinstance(self.on, Point):
            site.check_point_vector(self.on, vector)
            return [
                self._action(name, role, contact.where, field, contact=contact, **along)
                for contact, field in site.contacts(self.on, vector)
            ]
        normal = site.expression(0 if self.normal is None else self.normal)
        symmetric = axes in ((), (0,)) and is_zero(vector) and is_zero(normal)
        facets, found = site.facets(self.on, name, symmetric), []
        if self.normal is not None:
            field = normal * site.normal(facets)
            found.append(self._action(name, role, facets, field, axes=None, given=self.normal))
        return found + [self._action(name, role, facets, vector, **along)] * bool(axes)

    def _along_axes(self, site: Site) -> tuple[Expr, tuple[int, ...]]:
        if self.z is not None and site.dim == 2:
            raise InputError("A 2D problem has no z component. Leave it out.")
        if self.value is not None:
            return site.expression(self.value, site.dim), tuple(range(site.dim))
        parts = (self.x, self.y, self.z)[: site.dim]
        vector = ufl.as_vector([0 if part is None else site.expression(part) for part in parts])
        return vector, tuple(axis for axis, part in enumerate(parts) if part is not None)


class Displacement(Support):
    """A prescribed displacement: a whole vector, some components, or the normal part.

    Args:
        on: Some facets, or a `Point`.
        value: The vector. 0 is a clamp.
        x: In its place, the component along x.
        y: Along y.
        z: Along z.
        normal: Along the outward normal. 0 lets the boundary slide, also round a curve.
        amplitude: A factor in time: an `Amplitude`, its rows, or a Python function of time.
        name: What messages call it.

    Raises:
        InputError: Unless it has either `value` or some components.

    Example:
        >>> import wg_dolfinx as wg
        >>> roller = wg.Displacement(lambda x: x[1] < 1e-9, y=0)
        >>> press = wg.Displacement(lambda x: x[1] > 1 - 1e-9, normal=lambda x, t: -0.01 * t)
    """


class Velocity(Support):
    """A prescribed velocity: a whole vector, some components, or the normal part.

    Args:
        on: As for `Displacement`, like the other arguments.

    Raises:
        InputError: Unless it has either `value` or some components.

    Example:
        >>> import wg_dolfinx as wg
        >>> plate = wg.Velocity(lambda x: x[0] < 1e-9, x=0.05)
    """

    _ROLE = "velocity"


@dataclass(frozen=True, eq=False)
class Traction(Condition):
    """A force per area.

    Args:
        on: Some facets. A locator may end within them.
        value: The vector.
        amplitude: A factor in time, as for `Displacement`.
        name: What messages call it.

    Example:
        >>> import wg_dolfinx as wg
        >>> pull = wg.Traction(lambda x: x[0] > 1 - 1e-9, [5, 0], amplitude=[[0, 0], [10, 1]])
    """

    on: Region
    value: Any

    def actions(self, site: Site, name: str) -> list[Action]:
        """The traction on its place."""
        cover = site.cover(_not_a_point(self.on), name)
        return self._load(name, "traction", cover, site.expression(self.value, site.dim))


@dataclass(frozen=True, eq=False)
class Pressure(Condition):
    """A force per area along the inward normal.

    Args:
        on: Some boundary facets. A locator may end within them.
        value: The pressure. A positive one pushes in.
        amplitude: A factor in time, as for `Displacement`.
        name: What messages call it.

    Example:
        >>> import wg_dolfinx as wg
        >>> water = wg.Pressure(lambda x: x[1] < 0, lambda x, t: -9810 * x[1])
    """

    on: Region
    value: Any

    def actions(self, site: Site, name: str) -> list[Action]:
        """The traction on its place."""
        cover = site.cover(_not_a_point(self.on), name)
        vector = -site.expression(self.value) * site.normal(cover.where)
        return self._load(name, "traction", cover, vector, axes=None)


@dataclass(frozen=True, eq=False)
class Force(Condition):
    """A total force, spread evenly over some facets, or shared equally among some points.

    In a plane model it is per unit thickness, and in an axisymmetric one for the whole turn.

    Args:
        on: Some facets, or a `Point`. A locator may end within facets.
        value: The vector. It may depend on `t`, but not on `x`.
        amplitude: A factor in time, as for `Displacement`.
        name: What messages call it.

    Example:
        >>> import wg_dolfinx as wg
        >>> weight = wg.Force(wg.Point([20, 1]), [0, -10])
    """

    on: Region | Point
    value: Any

    def actions(self, site: Site, name: str) -> list[Action]:
        """The traction that has this total."""
        cover, total = site.cover(self.on, name), site.expression(self.value, site.dim)
        if varies_within_cells(total) or ufl.algorithms.extract_coefficients(total):
            raise InputError("A Force is a total, so it may depend on t only. Give a Traction.")
        if isinstance(self.on, Point):
            site.check_point_vector(self.on, total)
        else:
            share = site.expression(1 / cover.size)
            total = ufl.as_vector([share * total[axis] for axis in range(site.dim)])
        return self._load(name, "traction", cover, total)


@dataclass(frozen=True, eq=False)
class BodyForce(Condition):
    """A force per volume.

    Args:
        value: The vector.
        region: Some cells, by default all. A locator may end within them.
        amplitude: A factor in time, as for `Displacement`.
        name: What messages call it.

    Example:
        >>> import wg_dolfinx as wg
        >>> weight = wg.BodyForce([0, -2700 * 9.81])
    """

    value: Any
    _: KW_ONLY
    region: Region = None

    def actions(self, site: Site, name: str) -> list[Action]:
        """The force on its region."""
        cover = site.cover(_not_a_point(self.region), name, on_cells=True)
        return self._load(name, "body", cover, site.expression(self.value, site.dim), on_cells=True)


def _not_a_point(on: Region) -> Region:
    if isinstance(on, Point):
        raise InputError("A point has no area or volume. Give a Force there.")
    return on
