"""A whole case: its tables, and the rules that span several of them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from wg_dolfinx.cases.formulas.expressions import Expression
from wg_dolfinx.cases.schema.boundary import Boundary
from wg_dolfinx.cases.schema.buoyancy import Buoyancy
from wg_dolfinx.cases.schema.data import Data
from wg_dolfinx.cases.schema.fault import Fault
from wg_dolfinx.cases.schema.frequency import Frequency
from wg_dolfinx.cases.schema.initial import Initial
from wg_dolfinx.cases.schema.keys import REQUIRED, Table, context_of, key
from wg_dolfinx.cases.schema.load import Load
from wg_dolfinx.cases.schema.material import Material
from wg_dolfinx.cases.schema.mesh import Mesh
from wg_dolfinx.cases.schema.model import Model
from wg_dolfinx.cases.schema.output import Output
from wg_dolfinx.cases.schema.solver import Solver
from wg_dolfinx.cases.schema.temperature import Temperature
from wg_dolfinx.cases.schema.time import Time
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.units import Units
from wg_dolfinx.cases.schema.values import listed
from wg_dolfinx.cases.units import UnitSystem
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.meshes import NamedMesh

_REPEATED = BeforeValidator(listed)


class Case(Table):
    """A case file, checked as far as is possible without its mesh. `read_case` makes one."""

    # The tables are read in this order, and the first three tell the others how.
    units: Units | None = key("What bare numbers, the mesh and the results are in")
    data: Data = key("Fields from files, for use in expressions", default={})
    model: Model = key("The geometry and the degree", default=Model())
    mesh: Mesh = key("The mesh", default=REQUIRED)
    material: Annotated[list[Material], _REPEATED, Field(min_length=1)] = key(
        "The material of each region", default=REQUIRED
    )
    boundary: Annotated[list[Boundary], _REPEATED] = key("Supports and loads", default=[])
    load: Annotated[list[Load], _REPEATED] = key("Body forces", default=[])
    fault: Annotated[list[Fault], _REPEATED] = key("Slip inside the body", default=[])
    buoyancy: Buoyancy | None = key("The restoring force of gravity")
    temperature: Temperature | None = key("The temperature in space and time")
    initial: Initial = key("The state before time 0", default=Initial())
    time: Time | None = key("The end and the steps. Left out: a static solve")
    frequency: Frequency | None = key("In place of `[time]`: the response to oscillating loads")
    output: Output = key("What is kept", default=Output())
    solver: Solver = key("How the linear systems are solved", default=Solver())

    @field_validator("units")
    @classmethod
    def _share_units(cls, units: Units | None, info: ValidationInfo) -> Units | None:
        if units:
            context = context_of(info)
            context.units, context.names_units = units.system, True
        return units

    @field_validator("data")
    @classmethod
    def _share_data(cls, data: Data, info: ValidationInfo) -> Data:
        context, loaded = context_of(info), {}
        for name, entry in data.items():
            with named(name):
                loaded[name] = entry.loaded(name, context)
        context.data = {name: entry.content for name, entry in loaded.items()}
        return loaded

    @field_validator("model")
    @classmethod
    def _share_model(cls, model: Model, info: ValidationInfo) -> Model:
        context_of(info).axisymmetric = model.plane == "axisymmetric"
        return model

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        context = context_of(info)
        self.one_of("time", "frequency", required=False)
        self.output.check_range(self.end)
        if self.buoyancy:
            self.buoyancy.check_densities(self.material, context)
        if self.temperature:
            self.temperature.check_range(self.material, context)
        if self.frequency:
            self._check_steady()
        return self

    def _check_steady(self) -> None:
        """An oscillation is steady only if the body is linear and nothing else changes in time."""
        for name, value in _leaves(self, ""):
            if ".power_law." in name:
                raise InputError(
                    f"{name.rpartition('.')[0]}: is not linear, so it has no response by "
                    "frequency. Use [time], with a load such as sin(2 * pi * t)"
                )
            if ".amplitude" in name or (isinstance(value, Expression) and self._in_time(value)):
                raise InputError(
                    f"{name.partition('.amplitude')[0]}: must not vary in time under [frequency], "
                    "where each load is the size of an oscillation. Leave out t and amplitude"
                )

    def _in_time(self, expression: Expression) -> bool:
        fields = (self.data[name].content for name in expression.fields)
        return "t" in expression.variables or any("t" in f.axes for f in fields if f)

    @property
    def end(self) -> float:
        """The final time. It is 0 for a case with no `[time]`."""
        return self.time.end if self.time else 0.0

    @property
    def stepping(self) -> dict[str, Any]:
        """The keywords of `ViscoelasticProblem.march`."""
        return self.time.stepping if self.time else {}

    @property
    def output_times(self) -> list[float]:
        """Time 0 and the times asked for, or else the end."""
        return self.output.times_until(self.end)

    @property
    def unit_system(self) -> UnitSystem:
        """The units of the case's numbers: those of `[units]`, or else SI."""
        return self.units.system if self.units else UnitSystem()

    @property
    def warnings(self) -> list[str]:
        """Doubts about the units of the data files and of the temperature."""
        contents = filter(None, (entry.content for entry in self.data.values()))
        doubts = [text for data in contents for text in data.warnings(self.units is not None)]
        if self.temperature:
            doubts += self.temperature.warnings(self.material, self.unit_system)
        return doubts

    def on_mesh(self, named_mesh: NamedMesh) -> Self:
        """The case, with the `model.plane` that a mesh of axisymmetric elements implies.

        Raises:
            InputError: A force has been read as one per thickness.
        """
        if self.model.plane or not named_mesh.axisymmetric:
            return self
        if any(entry.force for entry in self.boundary):
            raise InputError(
                "model.plane: the mesh is axisymmetric, where a force is for the whole turn. "
                'Confirm this with plane = "axisymmetric"'
            )
        model = self.model.model_copy(update={"plane": "axisymmetric"})
        return self.model_copy(update={"model": model})

    def translation(self, named_mesh: NamedMesh) -> Translation:
        """Translate every table for the case's mesh. Collective.

        Raises:
            InputError: A table does not suit the mesh.
        """
        data = {name: entry.content for name, entry in self.data.items() if entry.content}
        translation = Translation(named_mesh, self.unit_system, data)
        for name, value in self:
            if isinstance(value, Table):
                value.translate(translation, name)
            elif isinstance(value, list):
                is_single = name == "load" and len(value) == 1  # It is usually written [load].
                for index, table in enumerate(value, 1):
                    table.translate(translation, name if is_single else f"{name}[{index}]")
        return translation


def _leaves(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Each value that is given in nested tables and lists, with its name in messages."""
    if isinstance(value, Table):
        for part, entry in value:
            yield from _leaves(entry, f"{name}.{part}".removeprefix("."))
    elif isinstance(value, list):
        for index, entry in enumerate(value, 1):
            yield from _leaves(entry, f"{name}[{index}]")
    elif value is not None:
        yield name, value
