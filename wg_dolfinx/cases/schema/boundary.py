"""`[[boundary]]`: a support or a load on the boundary."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainSerializer, WrapValidator, model_validator

from wg_dolfinx.cases.schema.keys import Context, Table, key
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import (
    Amplitude,
    InSpaceAndTime,
    OrTable,
    Places,
    Point,
    PositiveInSpace,
    Vector,
)
from wg_dolfinx.cases.units import Dimension
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.viscoelastic.conditions import point
from wg_dolfinx.viscoelastic.conditions.kinds import (
    Displacement,
    Force,
    Pressure,
    Traction,
    Velocity,
)
from wg_dolfinx.viscoelastic.conditions.spring import Spring

_KINDS = ("displacement", "velocity", "traction", "pressure", "force", "spring")
_DIRECTIONS = ["x", "y", "z", "normal"]


class Components(Table):
    """Values along some of the axes, or along the normal."""

    x: InSpaceAndTime | None = key("The component along x")
    y: InSpaceAndTime | None = key("The component along y")
    z: InSpaceAndTime | None = key("The component along z, in 3D")
    normal: InSpaceAndTime | None = key("In their place: the component along the outward normal")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.given(*_DIRECTIONS):
            raise InputError("needs some of x, y, z, or normal")
        for axis in "xyz":
            self.one_of(axis, "normal", required=False)
        return self

    def keywords(self, translation: Translation, name: str) -> dict[str, Any]:
        """The components that are given, as the Python API takes them."""
        if self.z is not None and translation.dim == 2:
            raise InputError(f"{name}.z: a 2D mesh has only x and y")
        return translation.values(self, _DIRECTIONS, name)


class Stiffnesses(Components):
    """A spring's stiffness along some of the axes, or along the normal."""

    x: PositiveInSpace | None = key("The stiffness along x")
    y: PositiveInSpace | None = key("The stiffness along y")
    z: PositiveInSpace | None = key("The stiffness along z, in 3D")
    normal: PositiveInSpace | None = key("In their place: the stiffness along the normal")


def _vector_or_components(given: Any) -> Any:
    if not isinstance(given, list | dict):
        raise InputError("must be a vector such as [0, 0], or components such as { x = 0 }")
    return given


def _point_or_name(given: Any, point: Callable[[Any], Any]) -> Any:
    if type(given) in (str, int):
        return given
    if not isinstance(given, list):
        raise InputError("must be a point such as [0, 0], or the name of a group of points")
    return point(given)


_Motion = Annotated[
    list[Any] | Components, OrTable(Vector, Components), BeforeValidator(_vector_or_components)
]
_At = Annotated[
    Point, WrapValidator(_point_or_name), PlainSerializer(lambda at: at, return_type=Any)
]


class Boundary(Table):
    """One condition, on a place or at a point. `at` holds coordinates, or a group's name or tag."""

    on: Places | None = key("A [place](#places) on the boundary")
    at: _At | None = key(
        "In place of `on`, for a `displacement` or a `force`: a point, or a group of points",
        Dimension.LENGTH,
    )
    displacement: _Motion | None = key(
        "A vector, or some components, as `{ x = 0 }` or `{ normal = 0 }`", Dimension.LENGTH
    )
    velocity: _Motion | None = key("The same forms as `displacement`", Dimension.VELOCITY)
    traction: Vector | None = key("A vector: force per area", Dimension.STRESS)
    pressure: InSpaceAndTime | None = key("A value. Positive pushes in", Dimension.STRESS)
    force: Vector | None = key(
        "A vector: the total force, spread evenly. In a plane model it is per thickness",
        Dimension.FORCE,
    )
    spring: Annotated[Any, OrTable(PositiveInSpace, Stiffnesses)] | None = key(
        "The stiffness k of a traction `-k u`: one value, or components, as `{ normal = 4e4 }`",
        Dimension.STRESS_PER_LENGTH,
    )
    amplitude: Amplitude | None = key("A [factor in time](#amplitudes)")

    @classmethod
    def _dimension(cls, name: str, given: Any, context: Context) -> Dimension | None:
        is_planar = isinstance(given, list) and len(given) == 2 and not context.axisymmetric
        if name == "force" and is_planar:
            return Dimension.FORCE_PER_THICKNESS
        return super()._dimension(name, given, context)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.one_of("on", "at")
        self.one_of(*_KINDS)
        if self.at is not None and not self.given("displacement", "force"):
            raise InputError(f"at takes a displacement or a force. For a {self.kind}, use on")
        if self.at is not None and getattr(self.displacement, "normal", None) is not None:
            raise InputError("a point has no normal. Give the displacement along x, y or z")
        if self.spring and self.amplitude:
            raise InputError("a spring is constant in time, so it takes no amplitude")
        if any(getattr(part, "variables", set()) - {"t"} for part in self.force or []):
            raise InputError("force is a total, so it may depend on t only. Give a traction")
        return self

    @property
    def kind(self) -> str:
        """The key that says what acts here, such as "pressure"."""
        return self.given(*_KINDS)[0]

    def translate(self, translation: Translation, name: str) -> None:
        """Add the condition, and have a support's reaction reported."""
        is_support = bool(self.given("displacement", "velocity", "spring"))
        on: Any
        if self.on is None:
            on = self._points(translation, f"{name}.at")
        else:
            with named(f"{name}.on"):
                on = translation.places.zone(self.on, "boundary", whole=is_support)
        common = {
            "amplitude": translation.amplitude(self.amplitude, f"{name}.amplitude"),
            "name": f"{name}.{self.kind}",
        }
        translation.conditions.append(self._condition(translation, on, common))
        if is_support and self.on is None:
            label = (
                f"[{', '.join(f'{x:g}' for x in self.at)}]" if type(self.at) is list else self.at
            )
            translation.supports.setdefault(str(label), on)
        for place in self.on if is_support and self.on else ():
            translation.supports[str(place)] = translation.places.facets([place])

    def _points(self, translation: Translation, name: str) -> point.Point:
        if isinstance(self.at, list):
            return point.Point(translation.point(self.at, name))
        with named(name):
            return point.Point(translation.places.points(str(self.at)))

    def _condition(self, translation: Translation, on: Any, common: dict[str, Any]) -> Any:
        name, value = common["name"], getattr(self, self.kind)
        if self.kind == "force":
            return Force(on, translation.vector(value, name), **common)
        if self.kind == "spring" and not isinstance(value, Components):
            return Spring(on, translation.value(value, name), **common)
        if self.kind == "pressure":
            return Pressure(on, translation.value(value, name), **common)
        if self.kind == "traction":
            return Traction(on, translation.vector(value, name), **common)
        support = {"displacement": Displacement, "velocity": Velocity, "spring": Spring}[self.kind]
        if isinstance(value, Components):
            return support(on, **value.keywords(translation, name), **common)
        return support(on, translation.vector(value, name), **common)
