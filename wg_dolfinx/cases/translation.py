"""From the tables of a case to the objects of the Python API."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from wg_dolfinx.cases import schema
from wg_dolfinx.cases.expressions import Expression
from wg_dolfinx.cases.operations import to_ufl
from wg_dolfinx.cases.places import Places
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.meshes import NamedMesh
from wg_dolfinx.polytopes import simplices_of
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.conditions.kinds import (
    BodyForce,
    Displacement,
    Pressure,
    Traction,
    Velocity,
)
from wg_dolfinx.viscoelastic.materials.elasticity import Anisotropic, Isotropic
from wg_dolfinx.viscoelastic.materials.laws import Elastic, Maxwell, Prony, PronyTerm
from wg_dolfinx.viscoelastic.problem import ViscoelasticProblem


class Translation:
    """Builds the problem that a case describes on its mesh. Collective."""

    def __init__(self, case: schema.Case, named_mesh: NamedMesh) -> None:
        self.case, self.named_mesh = case, named_mesh
        self.places = Places(named_mesh)
        self.dim = self.places.dim
        self._number = partial(fem.Constant, simplices_of(named_mesh.mesh))

    def problem(self) -> ViscoelasticProblem:
        case = self.case
        if case.model.plane and self.dim == 3:
            raise InputError("model.plane: is for 2D meshes only, and this mesh is 3D")
        materials = [self._material(m, f"material[{i}]") for i, m in enumerate(case.material, 1)]
        conditions = [self._boundary(b, f"boundary[{i}]") for i, b in enumerate(case.boundary, 1)]
        for index, load in enumerate(case.load, 1):
            if load.body_force:
                conditions.append(self._load(load, f"load[{index}]" if case.load[1:] else "load"))
        return ViscoelasticProblem(
            self.named_mesh.mesh,
            materials,
            conditions,
            degree=case.model.degree,
            plane=(case.model.plane or "strain") if self.dim == 2 else None,
            stabiliser=case.model.stabiliser,
            initial_stress=self._initial_stress(),
            initial_displacement=self._vector(case.initial.displacement, "initial.displacement"),
            petsc_options=case.solver.petsc_options or None,
        )

    def probe_points(self) -> dict[str, list[float]]:
        """In 2D, a third coordinate of 0 is allowed, as in the mesh files."""
        for name, point in self.case.output.probes.items():
            if len(point) < self.dim or any(point[self.dim :]):
                raise InputError(
                    f"{name!r} needs {self.dim} coordinates, as the mesh is {self.dim}D"
                )
        return {name: point[: self.dim] for name, point in self.case.output.probes.items()}

    def supports(self) -> dict[str, NDArray[np.int32]]:
        """The facets of each place that has a displacement or a velocity."""
        held = [entry for entry in self.case.boundary if entry.given("displacement", "velocity")]
        return {str(place): self.places.facets([place]) for entry in held for place in entry.on}

    def _material(self, material: schema.Material, key: str) -> Any:
        def values(*names: str) -> dict[str, Any]:
            given = material.given(*names)
            return {name: self._value(getattr(material, name), f"{key}.{name}") for name in given}

        options: dict[str, Any] = {"region": self._region(material.region, key), "name": key}
        options |= values("viscosity", "relaxation_time", "shift")
        moduli = values(*material.moduli)
        with named(key):
            stiffness = moduli.get("stiffness")
            elasticity = Isotropic(**moduli) if stiffness is None else Anisotropic(stiffness)
            if material.prony:
                terms = [PronyTerm(term.time, term.shear, term.bulk) for term in material.prony]
                return Prony(elasticity, terms, **options)
            if material.relaxes:
                return Maxwell(elasticity, relaxes=material.relaxes, **options)
            return Elastic(elasticity, **options)

    def _boundary(self, boundary: schema.Boundary, key: str) -> Any:
        with named(f"{key}.on"):
            on = self.places.facets(boundary.on)
        (kind,) = boundary.given("displacement", "velocity", "traction", "pressure")
        name = f"{key}.{kind}"
        common = {"amplitude": self._amplitude(boundary.amplitude, key), "name": name}
        if kind == "pressure":
            return Pressure(on, self._value(boundary.pressure, name), **common)
        if kind == "traction":
            return Traction(on, self._vector(boundary.traction, name), **common)
        support = getattr(boundary, kind)
        condition = Displacement if kind == "displacement" else Velocity
        if support.vector:
            return condition(on, self._vector(support.vector, name), **common)
        given = support.components.given("x", "y", "z", "normal")
        if "z" in given and self.dim == 2:
            raise InputError(f"{name}.z: a 2D mesh has only x and y")
        parts = {n: self._value(getattr(support.components, n), f"{name}.{n}") for n in given}
        return condition(on, **parts, **common)

    def _load(self, load: schema.Load, key: str) -> Any:
        return BodyForce(
            self._vector(load.body_force, f"{key}.body_force"),
            region=self._region(load.region, key),
            amplitude=self._amplitude(load.amplitude, key),
            name=f"{key}.body_force",
        )

    def _initial_stress(self) -> Any:
        if (stress := self.case.initial.stress) is None:
            return None
        if self.dim == 2 and (stress.xz or stress.yz):
            raise InputError("initial.stress: xz and yz must be 0 in 2D")
        rows = [[getattr(stress, "".join(sorted(a + b))) for b in "xyz"] for a in "xyz"]
        return self._value(rows, "initial.stress")

    def _region(self, places: list[str | int] | None, key: str) -> NDArray[np.int32] | None:
        with named(f"{key}.region"):
            return self.places.cells(places) if places else None

    def _amplitude(self, rows: list[list[float]] | None, key: str) -> Any:
        with named(f"{key}.amplitude"):
            return Amplitude(rows) if rows else None

    def _vector(self, values: list[Any] | None, key: str) -> Any:
        if values is not None and len(values) != self.dim:
            raise InputError(f"{key}: needs {self.dim} components, as the mesh is {self.dim}D")
        return self._value(values, key)

    def _value(self, value: Any, key: str) -> Any:
        """Numbers stay as they are. With any expression among them, they become a callable."""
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
        variables = dict(zip("xyz", x, strict=False), t=t)
        return to_ufl(value.tree, variables, self._number)
