"""The problem that a case's tables build up, and the conversions that they share."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from mpi4py import MPI  # noqa: F401  (MPI must load before DOLFINx)

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from wg_dolfinx.cases.data.gridded import GriddedData
from wg_dolfinx.cases.formulas.expressions import Expression
from wg_dolfinx.cases.formulas.operations import to_ufl
from wg_dolfinx.cases.formulas.places import Places
from wg_dolfinx.cases.units import UnitSystem
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.meshes import NamedMesh
from wg_dolfinx.polytopes import simplices_of
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.placement.zone import Zone
from wg_dolfinx.viscoelastic.problem import ViscoelasticProblem


class Translation:
    """The arguments of a `ViscoelasticProblem`, as each table's `translate` adds to them.

    Its methods are collective. Those with a `key` name it in their `InputError`s.

    Args:
        named_mesh: The case's mesh.
        units: The case's units.
        data: The fields that its expressions may name.

    Attributes:
        places: Finds the cells and facets that a table names.
        materials: The problem's materials.
        conditions: Its supports and loads.
        options: Its keyword arguments.
        supports: The facets or points of each place whose reaction is reported.
    """

    def __init__(
        self, named_mesh: NamedMesh, units: UnitSystem, data: Mapping[str, GriddedData]
    ) -> None:
        self.named_mesh, self.units = named_mesh, units
        self.places = Places(named_mesh, data)
        self.dim = self.places.dim
        self.materials: list[Any] = []
        self.conditions: list[Any] = []
        self.options: dict[str, Any] = {}
        self.supports: dict[str, NDArray[np.int32] | Point] = {}
        self._data = data
        self._number = partial(fem.Constant, simplices_of(named_mesh.mesh))

    def problem(self) -> ViscoelasticProblem:
        """The problem, once every table has been translated."""
        mesh = self.named_mesh.mesh
        return ViscoelasticProblem(mesh, self.materials, self.conditions, **self.options)

    def region(self, places: list[str | int] | None, key: str, whole: bool = True) -> Zone | None:
        """The cells of some places, as in `Places.zone`. None stands for every cell."""
        with named(key):
            return self.places.zone(places, "region", whole) if places else None

    def amplitude(self, rows: list[list[float]] | None, key: str) -> Amplitude | None:
        """The factor in time that has these rows, if there are any."""
        with named(key):
            return Amplitude(rows) if rows else None

    def point(self, point: list[float], key: str) -> list[float]:
        """A point of the mesh. In 2D, a third coordinate of 0 is allowed, as in the mesh files."""
        if len(point) < self.dim or any(point[self.dim :]):
            raise InputError(f"{key} needs {self.dim} coordinates, as the mesh is {self.dim}D")
        return point[: self.dim]

    def vector(self, values: list[Any] | None, key: str) -> Any:
        """As `value`, for a list with an entry for each axis of the mesh."""
        if values is not None and len(values) != self.dim:
            raise InputError(f"{key}: needs {self.dim} components, as the mesh is {self.dim}D")
        return self.value(values, key)

    def values(self, table: Any, names: list[str], key: str) -> dict[str, Any]:
        """The `value` of each of a table's keys `names` that is given."""
        return {n: self.value(getattr(table, n), f"{key}.{n}") for n in table.given(*names)}

    def value(self, value: Any, key: str) -> Any:
        """A number, an expression or nested lists of them, as the Python API takes it.

        Numbers stay as they are. With any expression among them, they become a function of the
        UFL `x` and `t`.
        """
        expressions = [v for v in np.array(value, dtype=object).flat if isinstance(v, Expression)]
        with named(key):
            for expression in expressions:
                self.places.check_variables(expression)
        return (lambda x, t=None: self._ufl(value, x, t)) if expressions else value

    def _ufl(self, value: Any, x: Any, t: Any) -> Any:
        if isinstance(value, list):
            return [self._ufl(entry, x, t) for entry in value]
        if not isinstance(value, Expression):
            return self._number(value) if value else 0.0
        fields = {name: self._data[name].grid(x, t) for name in sorted(value.fields)}
        variables = dict(zip("xyz", x, strict=False), t=t) | fields
        return to_ufl(value.tree, variables, self._number)
