"""The problem that a case's tables build up, and the conversions that they share.

To *translate* a table is to turn its keys into objects of the Python API. Each table's `translate`
method adds those to one `Translation`, which at the end makes the `ViscoelasticProblem`.

A *case* is a TOML file that states a problem, and a *table* is one of its sections, such as
`[[boundary]]`. An `Expression` is a formula from that file, already parsed into a `tree`. Its
`fields` are the names of the gridded data that it uses.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401  (MPI must load before DOLFINx)

from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.cases.data.gridded import GriddedData
from wg_dolfinx.cases.formulas.expressions import Expression
from wg_dolfinx.cases.formulas.operations import to_ufl
from wg_dolfinx.cases.formulas.places import Place, Places
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.meshes import NamedMesh
from wg_dolfinx.polytopes import simplices_of
from wg_dolfinx.units import UnitSystem
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.conditions.kinds import Condition
from wg_dolfinx.viscoelastic.materials.material import Material
from wg_dolfinx.viscoelastic.placement.zone import Zone
from wg_dolfinx.viscoelastic.problem import ViscoelasticProblem
from wg_dolfinx.viscoelastic.results.reactions import Carried

# What a key holds: a number, a formula, or a vector or matrix of them. None if it is left out.
type KeyValue = float | Expression | Sequence[KeyValue] | None
# The same as the Python API takes it. Its type depends on the key that it came from.
type ApiValue = Any


class Translation:
    """The arguments of a `ViscoelasticProblem`, as the tables add to them.

    Its methods are collective. Their argument `key` is the full name of the key that is being
    translated, such as "boundary[2].traction", and starts the message of any `InputError`.

    Args:
        named_mesh: The case's mesh, with its named groups.
        units: The case's units.
        data: The fields from files that its formulas may name.

    Attributes:
        places: Finds the cells and facets that a table names.
        dim: The mesh's dimension.
        materials: The problem's materials.
        conditions: Its supports and loads.
        options: Its keyword arguments.
        reaction_places: What the supports on each place carry, by the name of its reaction.
    """

    def __init__(
        self, named_mesh: NamedMesh, units: UnitSystem, data: Mapping[str, GriddedData]
    ) -> None:
        self.named_mesh = named_mesh
        self.units = units
        self.places = Places(named_mesh, data)
        self.dim = self.places.dim
        self._data = data
        # The DOLFINx mesh, in which any polytopes are cut into simplices.
        self._simplices = simplices_of(named_mesh.mesh)

        self.materials: list[Material] = []
        self.conditions: list[Condition] = []
        self.options: dict[str, ApiValue] = {}
        self.reaction_places: dict[str, Carried] = {}

    def problem(self) -> ViscoelasticProblem:
        """The problem, once every table has been translated."""
        mesh = self.named_mesh.mesh
        return ViscoelasticProblem(mesh, self.materials, self.conditions, **self.options)

    def region(self, places: list[Place] | None, key: str, needs_whole: bool = True) -> Zone | None:
        """The cells of some places. With no places it is None, which stands for every cell.

        Args:
            places: Names or tags of the mesh's groups, or conditions such as "y < 0".
            key: The key's name in messages.
            needs_whole: Whether each place must hold a whole cell, as judged by the cell's centre.
                A load's place need not, because a load may act on a part of a cell.
        """
        if not places:
            return None
        with named(key):
            return self.places.zone(places, "region", needs_whole)

    def amplitude(self, rows: list[list[float]] | None, key: str) -> Amplitude | None:
        """A load's factor in time, from rows of (time, factor). It is None if there are no rows."""
        if not rows:
            return None
        with named(key):
            return Amplitude(rows)

    def point(self, coordinates: list[float], key: str) -> list[float]:
        """A point of the mesh. In 2D, a third coordinate of 0 is allowed, as in the mesh files."""
        surplus = coordinates[self.dim :]
        if len(coordinates) < self.dim or any(surplus):
            raise InputError(f"{key} needs {self.dim} coordinates, as the mesh is {self.dim}D")
        return coordinates[: self.dim]

    def value(self, value: KeyValue, key: str) -> ApiValue:
        """A key's value as the Python API takes it.

        A value of plain numbers stays as it is. One with any formula in it becomes a function
        that gives UFL from the position `x` and the time `t`.
        """
        formulas = list(_formulas_in(value))
        if not formulas:
            return value

        with named(key):
            for formula in formulas:
                self.places.check_variables(formula)
        # A value that cannot depend on the time is called with `x` alone.
        return lambda x, t=None: self._to_ufl(value, x, t)

    def vector(self, components: Sequence[KeyValue] | None, key: str) -> ApiValue:
        """The same as `value`, for a list that must have an entry for each axis of the mesh."""
        if components is not None and len(components) != self.dim:
            raise InputError(f"{key}: needs {self.dim} components, as the mesh is {self.dim}D")
        return self.value(components, key)

    def values(self, values: Mapping[str, KeyValue], table_name: str) -> dict[str, ApiValue]:
        """The same as `value`, for several keys of one table, by their names in it."""
        return {name: self.value(value, f"{table_name}.{name}") for name, value in values.items()}

    def _to_ufl(self, value: KeyValue, x: Expr, t: Expr | None) -> Expr:
        """A number or a formula in UFL. A vector or a matrix of them becomes nested lists."""
        if isinstance(value, Sequence):
            return [self._to_ufl(entry, x, t) for entry in value]

        if isinstance(value, Expression):
            variables = dict(zip("xyz", x, strict=False))
            variables["t"] = t
            for name in sorted(value.fields):
                variables[name] = self._data[name].grid(x, t)  # The data, interpolated in UFL.
            # The last argument turns the formula's numbers into UFL.
            return to_ufl(value.tree, variables, self._constant)

        # A zero stays a plain number, so that UFL can drop its terms.
        return self._constant(value) if value else 0.0

    def _constant(self, number: float) -> fem.Constant:
        """A number that can change without the form being compiled again."""
        return fem.Constant(self._simplices, number)


def _formulas_in(value: KeyValue) -> Iterator[Expression]:
    if isinstance(value, Expression):
        yield value
    elif isinstance(value, Sequence):
        for entry in value:
            yield from _formulas_in(entry)
