"""A whole case file: its tables, and the rules that span several of them.

A case is read in two stages. Pydantic first checks all that can be checked without the mesh. While
it does, the validators share a *context*, in which early tables leave what later ones need, such
as the units. `Case.translation` then turns the tables into the arguments of a problem on a mesh.
`cases/setup/simulation.py` calls `Case.on_mesh` first, and `translation` on the case that it gives.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from wg_dolfinx.cases.data.geographic import is_geographic
from wg_dolfinx.cases.data.gridded import GriddedData
from wg_dolfinx.cases.data.times import doubts_about_epochs
from wg_dolfinx.cases.formulas.expressions import Expression
from wg_dolfinx.cases.formulas.places import Places
from wg_dolfinx.cases.schema.amplitudes import amplitude_warnings
from wg_dolfinx.cases.schema.boundary import Boundary
from wg_dolfinx.cases.schema.buoyancy import Buoyancy
from wg_dolfinx.cases.schema.coordinates import Coordinates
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
from wg_dolfinx.cases.schema.shorthands import ONE_OR_MANY
from wg_dolfinx.cases.schema.solver import Solver
from wg_dolfinx.cases.schema.temperature import Temperature
from wg_dolfinx.cases.schema.time import Time
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.units import Units
from wg_dolfinx.errors import InputError, named, warn
from wg_dolfinx.meshes import NamedMesh
from wg_dolfinx.polytopes import simplices_of
from wg_dolfinx.units import UnitSystem


class Case(Table):
    """A case file, checked as far as is possible without its mesh. `read_case` makes one."""

    # `key` declares an entry of the file, with its line in the manual. An entry that is left out
    # and has no default is None. `ONE_OR_MANY` lets a single table stand for a list of one.
    # The tables are read in this order. `units`, `data` and `model` fill the context.
    units: Units | None = key("What bare numbers, the mesh and the results are in")
    data: Data = key("Fields from files, for use in expressions", default={})
    coordinates: Coordinates | None = key("Where the mesh lies on the Earth")
    model: Model = key("The geometry and the degree", default=Model())
    mesh: Mesh = key("The mesh", default=REQUIRED)
    material: Annotated[list[Material], ONE_OR_MANY, Field(min_length=1)] = key(
        "The material of each region", default=REQUIRED
    )
    boundary: Annotated[list[Boundary], ONE_OR_MANY] = key("Supports and loads", default=[])
    load: Annotated[list[Load], ONE_OR_MANY] = key("Body forces", default=[])
    fault: Annotated[list[Fault], ONE_OR_MANY] = key("Slip inside the body", default=[])
    buoyancy: Buoyancy | None = key("The restoring force of gravity")
    temperature: Temperature | None = key("The temperature in space and time")
    initial: Initial = key("The state before the start", default=Initial())
    time: Time | None = key("The start, the end and the steps. Left out: a static solve")
    frequency: Frequency | None = key("In place of `[time]`: the response to oscillating loads")
    output: Output = key("What is kept", default=Output())
    solver: Solver = key("How the linear systems are solved", default=Solver())

    # Filling the context

    @field_validator("units")
    @classmethod
    def _share_units(cls, units: Units | None, info: ValidationInfo) -> Units | None:
        if units is not None:
            context = context_of(info)
            context.units = units.system
            context.has_units_table = True
        return units

    @field_validator("data")
    @classmethod
    def _load_and_share_data(cls, data: Data, info: ValidationInfo) -> Data:
        """Read the files of `[data]`, and return its entries with `content` set to what was read.

        Each `content` is a *field*: values on a grid, which formulas look up by the entry's name.
        """
        context = context_of(info)
        loaded = {}
        for name, data_file in data.items():
            with named(name):
                loaded[name] = data_file.loaded(name, context)
        context.data = {name: data_file.content for name, data_file in loaded.items()}
        return loaded

    @field_validator("model")
    @classmethod
    def _share_model(cls, model: Model, info: ValidationInfo) -> Model:
        context_of(info).axisymmetric = model.plane == "axisymmetric"
        return model

    # Rules that span several tables

    @model_validator(mode="after")
    def _check_tables_together(self, info: ValidationInfo) -> Self:
        context = context_of(info)
        self.check_at_most_one("time", "frequency")
        self.output.check_times(self.end, self.start)
        if self.buoyancy:
            self.buoyancy.check_densities(self.material, context)
        if self.temperature:
            self.temperature.check_range(self.material, context)
        if self.frequency:
            self._check_steady()
        for name, field in self._loaded_data.items():
            if is_geographic(field) and not self.coordinates:
                raise InputError(
                    f"data.{name}: is in longitude and latitude, so the case must say where its "
                    "mesh lies. Add [coordinates], with origin = [longitude, latitude] for the "
                    'point x = y = 0, or with its crs, such as "EPSG:32633"'
                )
        return self

    def _check_steady(self) -> None:
        """An oscillation is steady only if the body is linear and nothing else changes in time."""
        for full_key, value in _given_values(self, full_key=""):
            if ".power_law." in full_key:  # such as "material[1].power_law.rate"
                law_key, _, _ = full_key.rpartition(".")
                raise InputError(
                    f"{law_key}: is not linear, so it has no response by "
                    "frequency. Use [time], with a load such as sin(2 * pi * t)"
                )
            if ".amplitude" in full_key or self._depends_on_time(value):
                # Of "boundary[1].amplitude[2][1]", the message names only "boundary[1]".
                load_key, _, _ = full_key.partition(".amplitude")
                raise InputError(
                    f"{load_key}: must not vary in time under [frequency], "
                    "where each load is the size of an oscillation. Leave out t and amplitude"
                )

    def _depends_on_time(self, value: object) -> bool:
        """Whether a value is a formula that uses t, or looks up data with an axis of time."""
        if not isinstance(value, Expression):
            return False
        # A formula lists its `variables`, and in `fields` the names of the data that it looks up.
        fields = [field for name, field in self._loaded_data.items() if name in value.fields]
        return "t" in value.variables or any("t" in field.axes for field in fields)

    # What a run asks of the case

    @property
    def start(self) -> float:
        """The time at which the run begins. It is 0 for a case with no `[time]`."""
        return self.time.start if self.time else 0.0

    @property
    def end(self) -> float:
        """The final time. It is 0 for a case with no `[time]`."""
        return self.time.end if self.time else 0.0

    @property
    def stepping(self) -> dict[str, float]:
        """The keywords of `ViscoelasticProblem.march`."""
        return self.time.stepping if self.time else {}

    @property
    def output_times(self) -> list[float]:
        """The start, and then the times asked for. If none are, then the end."""
        return self.output.times_until(self.end, self.start)

    @property
    def unit_system(self) -> UnitSystem:
        """The units of the case's numbers: those of `[units]`, or else SI."""
        return self.units.system if self.units else UnitSystem()

    @property
    def warnings(self) -> list[str]:
        """Doubts about the units of the data files and of the temperature."""
        doubts = amplitude_warnings(self, has_units_table=self.units is not None)
        for field in self._loaded_data.values():
            doubts += field.warnings(has_units_table=self.units is not None)
        epochs = {name: field.epoch for name, field in self._loaded_data.items()}
        doubts += doubts_about_epochs(epochs)
        if self.coordinates and not self.units:
            doubts.append(
                "coordinates: the mesh is put on the Earth in metres, as the case has no [units]. "
                "Add that table to say what the case is in"
            )
        if self.temperature:
            doubts += self.temperature.warnings(self.material, self.unit_system)
        return doubts

    @property
    def _loaded_data(self) -> dict[str, GriddedData]:
        """The fields of `[data]`, by name. A case from a checkpoint has not loaded any."""
        return {name: entry.content for name, entry in self.data.items() if entry.content}

    def on_mesh(self, named_mesh: NamedMesh) -> Self:
        """The case with what its mesh implies: axisymmetric elements set a missing `model.plane`.

        Raises:
            InputError: The mesh sets `model.plane`, and the case has a force. That force was read
                before the mesh was known, as a force per thickness of a plane model.
        """
        if self.model.plane or not named_mesh.axisymmetric:
            return self
        if any(boundary.force for boundary in self.boundary):
            raise InputError(
                "model.plane: the mesh is axisymmetric, where a force is for the whole turn. "
                'Confirm this with plane = "axisymmetric"'
            )
        model = self.model.model_copy(update={"plane": "axisymmetric"})
        return self.model_copy(update={"model": model})

    def translation(self, named_mesh: NamedMesh) -> Translation:
        """Turn every table into arguments of a problem on the case's mesh. Collective.

        Raises:
            InputError: A table does not suit the mesh.
        """
        # It starts empty, and each table adds its own arguments to it.
        translation = Translation(named_mesh, self.unit_system, self._fields_on(named_mesh))
        for name, table in self._tables():
            table.translate(translation, name)
        return translation

    def _fields_on(self, named_mesh: NamedMesh) -> dict[str, GriddedData]:
        """The fields of `[data]`, as functions of the position in a mesh. Collective."""
        fields = self._loaded_data
        if self.coordinates:
            fields = self.coordinates.placed(
                fields,
                named_mesh,
                length=self.units.length if self.units else "m",
                y_is_up_in_2d=self.buoyancy is not None or self.model.plane == "axisymmetric",
            )
        mesh = simplices_of(named_mesh.mesh)
        fields = {
            name: field if is_geographic(field) else field.in_dimension(mesh.topology.dim)
            for name, field in fields.items()
        }

        # With no rule for `outside`, a grid that misses the mesh is an error where it is used.
        extended = [field for field in fields.values() if field.outside is not None]
        if extended:
            places = Places(named_mesh)
            for field in extended:
                warn(mesh.comm, field.doubt_about_extent(places.low, places.high))
        return fields

    def _tables(self) -> Iterator[tuple[str, Table]]:
        """Each table that is given, with its name in messages, such as "boundary[2]".

        `data` is a dictionary, and so is left out. A translation gets its fields when it is made.
        """
        for name in type(self).model_fields:
            value = getattr(self, name)
            if isinstance(value, Table):
                yield name, value
            elif name == "load" and len(value) == 1:
                yield name, value[0]  # A single load is usually written [load], with no number.
            elif isinstance(value, list):
                for number, table in enumerate(value, start=1):
                    yield f"{name}[{number}]", table


def _given_values(value: object, full_key: str) -> Iterator[tuple[str, object]]:
    """Each single value in nested tables and lists, with a key such as "load[1].body_force[2]"."""
    if isinstance(value, Table):
        for name in type(value).model_fields:
            inner_key = f"{full_key}.{name}" if full_key else name
            yield from _given_values(getattr(value, name), inner_key)
    elif isinstance(value, list):
        for number, entry in enumerate(value, start=1):
            yield from _given_values(entry, f"{full_key}[{number}]")
    elif value is not None:
        yield full_key, value
