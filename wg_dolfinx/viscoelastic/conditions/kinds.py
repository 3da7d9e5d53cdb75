"""The plain conditions: prescribed motions and forces.

A *value* is a number, a sequence, a UFL expression, or a function of the UFL symbols `(x, t)`.
A *place* is a `Region`: a locator, a pair of mesh tags and ids, local indices, a group of a mesh
file, or `None` for the whole boundary or body. See docs/supports.md.

Each condition turns itself into *actions*: vector fields on some facets or cells, which are all
that the solver sees of it. To do so it asks a `Site`, which stands for the mesh. A support holds
whole facets. The place of a load may end within facets or cells, and its *cover* tells how. A cover
has the mask `where` of those that the place reaches, the place's true `size`, and perhaps a
`density`: a factor that is 0 beyond the place's edge.

A *plain* condition is one that such actions describe in full. `site.expression(value)` gives a
value as a UFL scalar, and `site.expression(value, n)` as a vector of n entries. An action's `axes`
are those that it fixes or acts along, and `None` there stands for the facets' normal.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import ClassVar

import ufl
from ufl.core.expr import Expr

from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.values import is_zero, varies_within_cells
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.actions import Action, Cover, Site
from wg_dolfinx.viscoelastic.conditions.amplitude import AmplitudeLike, as_amplitude
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.conditions.value import Value
from wg_dolfinx.viscoelastic.reprs import Brief


@dataclass(frozen=True, eq=False, kw_only=True)
class Condition(Brief):
    """What all conditions have.

    Args:
        amplitude: A factor in time: an `Amplitude`, its rows, or a Python function of time.
        name: What messages call it.
    """

    amplitude: AmplitudeLike | None = None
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

    def _load(
        self,
        name: str,
        cover: Cover,
        vector: Expr,
        *,
        on_cells: bool = False,
        is_normal: bool = False,
    ) -> Action:
        """The action of a load.

        Args:
            name: What messages call it.
            cover: Where it acts. Its `density`, if any, is a factor that confines the load to the
                covered part of each facet or cell.
            vector: The force per area, or per volume if it is `on_cells`.
            on_cells: Whether it acts on cells, and not on facets.
            is_normal: Whether the vector lies along the facets' normal.
        """
        nonzero_axes = tuple(axis for axis in range(len(vector)) if not is_zero(vector[axis]))
        return Action(
            name,
            role="body" if on_cells else "traction",
            where=cover.where,
            value=vector if cover.density is None else cover.density * vector,
            amplitude=as_amplitude(self.amplitude),
            axes=None if is_normal else nonzero_axes,
            on_cells=on_cells,
            cover=cover,
        )


@dataclass(frozen=True, eq=False)
class Support(Condition):
    """What `Displacement` and `Velocity` share. `Displacement` explains the arguments."""

    _ROLE: ClassVar[str] = "displacement"  # What its actions prescribe.

    on: Region | Point
    value: Value | None = None
    _: KW_ONLY
    x: Value | None = None
    y: Value | None = None
    z: Value | None = None
    normal: Value | None = None

    def __post_init__(self) -> None:
        components = (self.x, self.y, self.z, self.normal)
        has_components = any(component is not None for component in components)
        has_value = self.value is not None
        if has_components == has_value:
            raise InputError(
                f"A {type(self).__name__} needs either a whole vector, or some of x, y, z and "
                "normal. For a clamp, give 0."
            )
        if isinstance(self.on, Point) and self.normal is not None:
            raise InputError("A point has no normal. Give the motion along x, y or z.")

    def actions(self, site: Site, name: str) -> list[Action]:
        """The prescribed motion, at points or on facets.

        Each action also keeps the value as it was `given`, by which a support that is only repeated
        is recognised.
        """
        vector, axes = self._along_axes(site)
        if isinstance(self.on, Point):
            return self._at_points(site, name, self.on, vector, axes)
        return self._on_facets(site, name, self.on, vector, axes)

    def _along_axes(self, site: Site) -> tuple[Expr, tuple[int, ...]]:
        """The motion without its `normal` part, as a vector, and the axes that it prescribes."""
        if self.z is not None and site.dim == 2:
            raise InputError("A 2D problem has no z component. Leave it out.")
        if self.value is not None:
            return site.expression(self.value, site.dim), tuple(range(site.dim))

        components = (self.x, self.y, self.z)[: site.dim]
        entries = [0 if given is None else site.expression(given) for given in components]
        axes = tuple(axis for axis, given in enumerate(components) if given is not None)
        return ufl.as_vector(entries), axes

    def _at_points(
        self, site: Site, name: str, on: Point, vector: Expr, axes: tuple[int, ...]
    ) -> list[Action]:
        """One action for each *contact*, a set of the points with different carriers."""
        site.check_point_vector(on, vector)  # A point on an axis of revolution cannot leave it.
        contacts = site.contacts(on, vector)
        amplitude = as_amplitude(self.amplitude)
        return [
            Action(
                name,
                role=self._ROLE,
                where=contact.where,
                value=field,
                amplitude=amplitude,
                axes=axes,
                given=vector,
                contact=contact,
            )
            for contact, field in contacts
        ]

    def _on_facets(
        self, site: Site, name: str, on: Region, vector: Expr, axes: tuple[int, ...]
    ) -> list[Action]:
        """One action for the normal part, and one for the components along the axes."""
        normal_part = site.expression(0 if self.normal is None else self.normal)

        # `site.facets` refuses a support that lies only on the axis of a body of revolution, unless
        # it is `symmetric`: unless all that it states is "no radial motion".
        is_at_rest = is_zero(vector) and is_zero(normal_part)
        holds_only_radius = axes in ((), (0,))  # By the normal, or by x, which is the radius.
        facets = site.facets(on, name, symmetric=is_at_rest and holds_only_radius)

        amplitude = as_amplitude(self.amplitude)
        action = partial(Action, name, role=self._ROLE, where=facets, amplitude=amplitude)
        actions = []
        if self.normal is not None:
            field = normal_part * site.normal(facets)
            actions.append(action(value=field, axes=None, given=self.normal))
        if axes:
            actions.append(action(value=vector, axes=axes, given=vector))
        return actions


class Displacement(Support):
    """A prescribed displacement: a whole vector, some components, or the normal part.

    Args:
        on: Some facets, or a `Point`.
        value: The vector. 0 is a clamp.
        x: The component along x, in place of `value`.
        y: The component along y.
        z: The component along z.
        normal: The component along the outward normal. 0 lets the boundary slide, also round a
            curve.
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
    value: Value

    def actions(self, site: Site, name: str) -> list[Action]:
        """The traction on its place."""
        cover = site.cover(_not_a_point(self.on), name)
        traction = site.expression(self.value, site.dim)
        return [self._load(name, cover, traction)]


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
    value: Value

    def actions(self, site: Site, name: str) -> list[Action]:
        """The traction on its place."""
        cover = site.cover(_not_a_point(self.on), name)
        traction = -site.expression(self.value) * site.normal(cover.where)
        return [self._load(name, cover, traction, is_normal=True)]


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
    value: Value

    def actions(self, site: Site, name: str) -> list[Action]:
        """The traction that has this total."""
        cover = site.cover(self.on, name)
        total = site.expression(self.value, site.dim)
        if varies_within_cells(total) or ufl.algorithms.extract_coefficients(total):
            raise InputError("A Force is a total, so it may depend on t only. Give a Traction.")

        if isinstance(self.on, Point):
            # The cover of points has a density whose integral is 1.
            site.check_point_vector(self.on, total)  # No radial force on an axis of revolution.
            return [self._load(name, cover, total, on_cells=True)]

        # Each component is scaled by itself, so that `_load` can still see which ones are zero.
        per_area = site.expression(1 / cover.size)
        traction = ufl.as_vector([per_area * total[axis] for axis in range(site.dim)])
        return [self._load(name, cover, traction)]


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

    value: Value
    _: KW_ONLY
    region: Region = None

    def actions(self, site: Site, name: str) -> list[Action]:
        """The force on its region."""
        cover = site.cover(_not_a_point(self.region), name, on_cells=True)
        force = site.expression(self.value, site.dim)
        return [self._load(name, cover, force, on_cells=True)]


def _not_a_point(on: Region) -> Region:
    if isinstance(on, Point):
        raise InputError("A point has no area or volume. Give a Force there.")
    return on
