"""The temperature on the mesh: its range, and what it does to the times of the materials."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, collective, named, on_any_rank, warn
from wg_dolfinx.expressions.evaluation import evaluate
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.conditions.temperature import Temperature
from wg_dolfinx.viscoelastic.constitutive.ambient import Ambient
from wg_dolfinx.viscoelastic.discretisation.model import Model, Part
from wg_dolfinx.viscoelastic.materials.parameters import material_degree
from wg_dolfinx.viscoelastic.materials.thermal import WLF, Arrhenius
from wg_dolfinx.viscoelastic.terms.term import ambient_of

# ln a is kept within this. Beyond it a material is frozen or molten on any scale of time.
_LARGEST_LOG = 150.0
# Where a changes by this factor within a cell that is relaxing, stresses err by about 1% or more.
_STEEP = 1e3


class TemperatureField(Ambient):
    """A `Temperature`, checked against the materials. Creation and all methods are collective.

    Args:
        model: The mesh and the materials.
        condition: What the user gave.
        time: The constant that stands for the time in the loads.
        name: What to call it in messages.

    Attributes:
        change: The temperature less the initial one, in UFL of `time`.
        amplitude: The factor in time on `change`, if there is one.
        size: The largest magnitude of the initial temperature.
        is_steady: Whether it is the same at all times.

    Raises:
        InputError: If it is out of range at time 0.
    """

    def __init__(self, condition: Temperature, model: Model, time: fem.Constant, name: str) -> None:
        self._model, self._condition, self._name = model, condition, name
        self._warned = False
        mesh, amplitude = model.mesh, condition.amplitude
        self._points, _ = basix.make_quadrature(mesh.basix_cell(), material_degree(model.degree))
        self._clock = fem.Constant(mesh, 0.0)
        value, self._value = (
            as_expression(mesh, condition.value, [()], "Its value", t) for t in (time, self._clock)
        )
        # Numbers become new constants each time, so data that both share are the user's own.
        live = [datum for datum in _data(value) if datum in _data(self._value)]
        self.amplitude = amplitude
        if amplitude is not None and not callable(amplitude):
            self.amplitude = Amplitude(amplitude)
        self.is_steady = not (live or time in _data(value) or amplitude is not None)
        if condition.initial is None:
            start = as_expression(mesh, condition.value, [()], "Its value", fem.Constant(mesh, 0.0))
            self._initial = ufl.replace(start, {datum: _copy(datum, model) for datum in live})
        else:
            self._initial = as_expression(mesh, condition.initial, [()], "Its initial value")
        unchanged = self.is_steady and condition.initial is None
        self.change: Expr = ufl.zero() if unchanged else value - self._initial
        size = 0.0
        for part in model.parts:
            self._check_reference(part)
            with collective(model.comm):
                initial = self._evaluate(self._initial, part)
                self._check(part, initial, "at first", pole=False)
                self._values(part, 0.0)
            size = max(size, np.abs(initial).max(initial=0))
        self.size = model.comm.allreduce(float(size), MPI.MAX)
        self.drifting = [part.index for part in model.parts if self._drifts(part)]

    def _drifts(self, part: Part) -> bool:
        """Whether a material has times, and a shift of them that changes in time."""
        if self.is_steady or part.material.thermal_shift is None:
            return False
        return part.creep is not None or bool(part.spectrum.rates.any())

    def check(self, time: float) -> None:
        """Raise `InputError` if the temperature is out of range at a time, or warn if steep."""
        if self.is_steady:
            return
        model, doubt = self._model, None
        own_shifts = {
            part: part.sample(part.spectrum.shift)
            for part in model.parts
            if part.index in self.drifting
        }
        with named(self._name), collective(model.comm):
            for part in model.parts:
                values = self._values(part, time)
                if part in own_shifts and not doubt:
                    doubt = self._steep(part, self._shift(part, values), own_shifts[part], time)
        if not self._warned and on_any_rank(model.comm, doubt):
            self._warned = True
            warn(model.comm, doubt)

    def _steep(self, part: Part, shift: Floats, own: Floats, time: float) -> str | None:
        """A warning if a cell has relaxed at one point, and is far from it at another."""
        rates, times = part.spectrum.rates[part.spectrum.rates > 0], shift * own
        if not rates.size:
            return None
        relaxing = (times.min(axis=1) < time * rates.max()) & (
            times.max(axis=1) > time * rates.min()
        )
        factors = relaxing * shift.max(axis=1) / shift.min(axis=1)
        if factors.max(initial=0) <= _STEEP:
            return None
        centre = cell_vertices(self._model.mesh)[part.sample.cells[factors.argmax()]].mean(axis=0)
        return (
            f"{self._name} shifts the times of {part.name} by a factor that changes "
            f"{factors.max():.2g}-fold within the cell at ({_numbers(centre)}), at t = {time:g}. "
            "Refine the mesh where the temperature is steep."
        )

    def shifts(self, time: float) -> dict[int, Floats]:
        """The factor a of each drifting material, by simplex and quadrature point."""
        parts = [self._model.parts[index] for index in self.drifting]
        with named(self._name), collective(self._model.comm):
            return {part.index: self._shift(part, self._values(part, time)) for part in parts}

    def temperature(self, part: Part, time: float) -> Floats:
        """The temperature of a material, by simplex and quadrature point."""
        with named(self._name), collective(self._model.comm):
            return self._values(part, time)

    def shifted(self, part: Part) -> Part:
        """A material with the factor a of a steady temperature in its times."""
        law, value = part.material.thermal_shift, self._condition.value
        if law is None or not self.is_steady:
            return part
        if isinstance(value, Real):
            shift: Any = float(self._shift(part, np.array(float(value))))
        else:
            log = law._log_shift(self._value, self._condition._kelvin)
            shift = ufl.exp(ufl.max_value(ufl.min_value(log, _LARGEST_LOG), -_LARGEST_LOG))
        spectrum = replace(part.spectrum, shift=part.spectrum.shift * shift)
        creep = None if part.creep is None else replace(part.creep, shift=shift)
        return replace(part, spectrum=spectrum, creep=creep)

    def _shift(self, part: Part, temperatures: Floats) -> Floats:
        log = part.material.thermal_shift._log_shift(temperatures, self._condition._kelvin)
        return np.exp(log.clip(-_LARGEST_LOG, _LARGEST_LOG))

    def _evaluate(self, value: Expr, part: Part) -> Floats:
        with np.errstate(all="ignore"):
            return evaluate(value, self._model.mesh, part.sample.cells, self._points)

    def _values(self, part: Part, time: float) -> Floats:
        self._clock.value = time
        values = self._evaluate(self._value, part)
        if self.amplitude is not None:
            initial = self._evaluate(self._initial, part)
            values = initial + float(self.amplitude(time)) * (values - initial)
        self._check(part, values, f"at t = {time if time > 1e-299 else 0:g}", pole=True)
        return values

    def _check_reference(self, part: Part) -> None:
        law, (scale, offset) = part.material.thermal_shift, self._condition._kelvin
        if isinstance(law, Arrhenius) and law.reference * scale + offset <= 0:
            raise InputError(
                f"The Arrhenius reference of {part.name}, {law.reference:g}, is not above absolute "
                'zero. For degrees Celsius, make the unit of temperature "degC".'
            )

    def _check(self, part: Part, values: Floats, when: str, pole: bool) -> None:
        if not values.size:
            return
        law, (scale, offset) = part.material.thermal_shift, self._condition._kelvin
        finite = np.where(np.isfinite(values), values, -np.inf)
        cell, point = np.unravel_index(finite.argmin(), values.shape)
        coldest = values[cell, point]
        # Only Arrhenius's law divides by it. Elsewhere a problem may well count from 0.
        lowest = 0.0 if pole and isinstance(law, Arrhenius) else -1e-9
        if not np.isfinite(coldest):
            cause = "which is not finite. Check its expression"
        elif coldest * scale + offset <= lowest:
            cause = "which is not above absolute zero"
            if not offset:
                cause += '. For degrees Celsius, make the unit of temperature "degC"'
        elif pole and isinstance(law, WLF) and coldest <= law.reference - law.C2:
            cause = (
                f"which is not above {law.reference - law.C2:g}, the pole of WLF in {part.name} "
                "at reference - C2. Keep it warmer, or use an Arrhenius shift for such cold"
            )
        else:
            return
        vertices = cell_vertices(self._model.mesh)[part.sample.cells[cell]]
        place = _numbers(barycentric(self._points)[point] @ vertices)
        raise InputError(f"It is {coldest:.6g} at ({place}) {when}, {cause}.")


ambient_of.register(Temperature, TemperatureField)


def _numbers(point: Floats) -> str:
    return ", ".join(f"{x:.4g}" for x in point)


def _data(expression: Expr) -> set[Expr]:
    terminals = traverse_unique_terminals(expression)
    return {t for t in terminals if isinstance(t, fem.Constant | fem.Function)}


def _copy(datum: Any, model: Model) -> Expr:
    if isinstance(datum, fem.Function):
        return datum.copy()
    return fem.Constant(model.mesh, datum.value.copy())
