"""The table `[[boundary]]` of a case file: one support or one load.

It says where it acts, with `on` for facets or `at` for points. It says what acts there with one
more key, its *kind*, such as `displacement` or `pressure`.

A *place* is the name or the tag of one of the mesh's groups, or an expression in x, y and z that is
true there. A *condition* is the support or the load as an object of the Python API.

Pydantic reads and checks the table without the mesh. Once the mesh is known, `Boundary.translate`
makes the condition, and adds it to a `Translation`, which collects the arguments of the problem.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, WrapValidator, model_validator

from wg_dolfinx.cases.formulas.expressions import Expression
from wg_dolfinx.cases.schema.amplitudes import AmplitudeRows
from wg_dolfinx.cases.schema.components import Components, Stiffnesses
from wg_dolfinx.cases.schema.keys import Context, Table, key
from wg_dolfinx.cases.schema.shorthands import OrTable
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import (
    Coordinates,
    InSpaceAndTime,
    PlaceList,
    PositiveInSpace,
    Vector,
)
from wg_dolfinx.errors import InputError, named, on_any_rank
from wg_dolfinx.units import Dimension
from wg_dolfinx.viscoelastic.conditions.kinds import (
    Condition,
    Displacement,
    Force,
    Pressure,
    Traction,
    Velocity,
)
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.conditions.spring import Spring
from wg_dolfinx.viscoelastic.placement.zone import Zone
from wg_dolfinx.viscoelastic.results.reactions import Carried

# Each kind, with its class in the Python API.
_CONDITIONS: dict[str, Callable[..., Condition]] = {
    "displacement": Displacement,
    "velocity": Velocity,
    "traction": Traction,
    "pressure": Pressure,
    "force": Force,
    "spring": Spring,
}
# The kinds that hold the body, and so have a reaction. The others are loads.
_SUPPORTS = ("displacement", "velocity", "spring")


def _check_vector_or_table(given: object) -> object:
    if not isinstance(given, list | dict):
        raise InputError("must be a vector such as [0, 0], or components such as { x = 0 }")
    return given


def _read_point_or_group(given: object, read_coordinates: Callable[[object], object]) -> object:
    """Keep a group's name or tag as it is. Pydantic's `read_coordinates` reads a list."""
    if type(given) in (str, int):  # Not `isinstance`, to which true and false are integers.
        return given
    if not isinstance(given, list):
        raise InputError("must be a point such as [0, 0], or the name of a group of points")
    return read_coordinates(given)


# `OrTable(A, B)` lets a key take the table B in place of a value of type A.
_VectorOrComponents = Annotated[
    Vector | Components, OrTable(Vector, Components), BeforeValidator(_check_vector_or_table)
]
_ValueOrStiffnesses = Annotated[
    PositiveInSpace | Stiffnesses, OrTable(PositiveInSpace, Stiffnesses)
]
# Coordinates, or the name or the tag of a group of points. Each is stored just as it is.
_PointOrGroup = Annotated[
    Coordinates,
    WrapValidator(_read_point_or_group),
    PlainSerializer(lambda at: at, return_type=object),
]


class Boundary(Table):
    """One support or load. A key that is left out is None."""

    # `key` declares a key, with its line in the manual and the dimension of its values.

    # Where it acts
    on: PlaceList | None = key("A [place](#places) on the boundary")
    at: _PointOrGroup | None = key(
        "In place of `on`, for a `displacement` or a `force`: a point, or a group of points",
        Dimension.LENGTH,
    )

    # What acts there
    displacement: _VectorOrComponents | None = key(
        "A vector, or some components, as `{ x = 0 }` or `{ normal = 0 }`", Dimension.LENGTH
    )
    velocity: _VectorOrComponents | None = key(
        "The same forms as `displacement`", Dimension.VELOCITY
    )
    traction: Vector | None = key("A vector: force per area", Dimension.STRESS)
    pressure: InSpaceAndTime | None = key("A value. Positive pushes in", Dimension.STRESS)
    force: Vector | None = key(
        "A vector: the total force, spread evenly. In a plane model it is per thickness",
        Dimension.FORCE,
    )
    spring: _ValueOrStiffnesses | None = key(
        "The stiffness k of a traction `-k u`: one value, or components, as `{ normal = 4e4 }`",
        Dimension.STRESS_PER_LENGTH,
    )

    amplitude: AmplitudeRows | None = key("A [factor in time](#amplitudes)")

    @property
    def kind(self) -> str:
        """The key that says what acts here, such as "pressure"."""
        return self.given_keys(*_CONDITIONS)[0]

    @classmethod
    def _dimension(cls, name: str, given: object, context: Context) -> Dimension | None:
        """The dimension in which a key is read. In a plane model, a force is per thickness."""
        # The mesh is not known yet, so the number of components must tell that it is 2D.
        has_two_components = isinstance(given, list) and len(given) == 2
        if name == "force" and has_two_components and not context.axisymmetric:
            return Dimension.FORCE_PER_THICKNESS
        return super()._dimension(name, given, context)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        self.check_exactly_one("on", "at")
        self.check_exactly_one(*_CONDITIONS)

        if self.at is not None:
            if self.kind not in ("displacement", "force"):
                raise InputError(f"at takes a displacement or a force. For a {self.kind}, use on")
            if isinstance(self.displacement, Components) and self.displacement.normal is not None:
                raise InputError("a point has no normal. Give the displacement along x, y or z")

        if self.spring and self.amplitude:
            raise InputError("a spring is constant in time, so it takes no amplitude")

        for component in self.force or []:
            # An `Expression` is a formula. Its `variables` are the x, y, z or t that it names.
            if isinstance(component, Expression) and component.variables - {"t"}:
                raise InputError("force is a total, so it may depend on t only. Give a traction")
        return self

    def translate(self, translation: Translation, name: str) -> None:
        """Add the condition to the problem, and have a support's reaction reported.

        Args:
            translation: The arguments of the problem so far, and the mesh's places.
            name: The table's name in messages, such as `boundary[2]`.
        """
        if self.on is None:
            self._translate_at_points(translation, name)
        else:
            self._translate_on_facets(self.on, translation, name)

    def _translate_at_points(self, translation: Translation, name: str) -> None:
        points = self._points(translation, f"{name}.at")
        condition = self._condition(translation, points, name)
        translation.conditions.append(condition)
        if self.kind in _SUPPORTS:
            carried = translation.reaction_places.setdefault(self._label_of_points(), Carried())
            carried.parts[condition] = points

    def _translate_on_facets(
        self, places: list[str | int], translation: Translation, name: str
    ) -> None:
        is_support = self.kind in _SUPPORTS
        with named(f"{name}.on"):  # Puts this key before the text of any error.
            # A zone is the union of the places, which may end within a facet.
            # A load may cover only a part of a facet, but a support needs whole ones.
            zone = translation.places.zone(places, "boundary", needs_whole=is_support)
        condition = self._condition(translation, zone, name)
        translation.conditions.append(condition)
        if not is_support:
            return

        # Each place gets a reaction of its own in the results, under the place's name.
        # A facet that several of the table's places have counts for the first of them.
        counted = np.zeros(0, dtype=np.int32)
        for place in places:
            carried = translation.reaction_places.setdefault(str(place), Carried())
            facets = np.setdiff1d(translation.places.facets([place]), counted)
            if on_any_rank(translation.named_mesh.mesh.comm, len(facets) > 0):
                carried.parts[condition] = facets
            counted = np.union1d(counted, facets)

    def _points(self, translation: Translation, full_key: str) -> Point:
        if isinstance(self.at, list):
            return Point(translation.point(self.at, full_key))
        with named(full_key):
            return Point(translation.places.points(str(self.at)))

    def _label_of_points(self) -> str:
        """What the results call `at`: its coordinates, or its group."""
        if isinstance(self.at, list):
            coordinates = ", ".join(f"{x:g}" for x in self.at)
            return f"[{coordinates}]"
        return str(self.at)

    def _condition(self, translation: Translation, where: Zone | Point, name: str) -> Condition:
        """The support or the load as an object of the Python API."""
        amplitude = translation.amplitude(self.amplitude, f"{name}.amplitude")
        condition_class = _CONDITIONS[self.kind]
        full_key = f"{name}.{self.kind}"
        given = getattr(self, self.kind)

        if isinstance(given, Components):  # A spring's `Stiffnesses` are `Components` too.
            components = given.keywords(translation, full_key)
            return condition_class(where, **components, amplitude=amplitude, name=full_key)

        if isinstance(given, list):
            value = translation.vector(given, full_key)
        else:
            value = translation.value(given, full_key)
        return condition_class(where, value, amplitude=amplitude, name=full_key)
