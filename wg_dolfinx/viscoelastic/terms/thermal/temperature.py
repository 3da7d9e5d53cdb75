"""The temperature on the mesh, and what it does to the times of the materials.

The *shift* is the factor by which the temperature multiplies all of a material's times. The shift
of a *steady* temperature is built into the material once. Otherwise the material *drifts*, and the
steps ask for its shift at each time.

Two attributes from other files have that word in their names, but are not this shift:

- `material.thermal_shift` is the *law* that gives the shift's logarithm from the temperature. It is
  `None` if the temperature does not affect the material's times.
- `spectrum.shift` is the material's own *time scale*. Its relaxation times are multiplied by both.

A `Part` is one material on its cells. Arrays of values are by simplex and quadrature point, for
the part's cells on this rank.
"""

from __future__ import annotations

from dataclasses import replace
from numbers import Real

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import collective, named, on_any_rank, warn
from wg_dolfinx.expressions.evaluation import evaluate
from wg_dolfinx.viscoelastic.conditions.amplitude import as_amplitude
from wg_dolfinx.viscoelastic.conditions.temperature import Temperature
from wg_dolfinx.viscoelastic.conditions.timeline import Timeline
from wg_dolfinx.viscoelastic.constitutive.ambient import Ambient
from wg_dolfinx.viscoelastic.discretisation.model import Model, Part
from wg_dolfinx.viscoelastic.materials.parameters import Parameter, material_degree
from wg_dolfinx.viscoelastic.materials.thermal import TemperatureScale
from wg_dolfinx.viscoelastic.terms.term import ambient_of
from wg_dolfinx.viscoelastic.terms.thermal.checks import TemperatureChecks

# The logarithm of a shift is kept within this. Beyond it, a material is frozen or molten on any
# scale of time, and the bound keeps the shift and its square from overflowing.
_LARGEST_LOG = 150.0

# The shapes that a temperature may have. UFL gives a scalar the shape ().
_SCALAR_ONLY: list[tuple[int, ...]] = [()]

# The things in an expression whose values can be changed after it is made.
type _Datum = fem.Constant | fem.Function


class TemperatureField(Ambient):
    """A `Temperature`, checked against the materials. Creation and public methods are collective.

    At set-up, `shifted` builds a steady temperature into each material. During a run, `shifts`
    gives the shifts of the materials that drift, and `check` tests the temperature at a time.
    With an amplitude a(t), the temperature is initial + a(t) (value - initial).

    An `Ambient` is what a body asks for the temperature and the shifts. The thermal strain is
    made elsewhere, from `change` and `amplitude`. Temperatures are in the user's unit.

    Args:
        condition: What the user gave.
        model: The mesh and the materials.
        time: The constant that stands for the elapsed time in the loads.
        timeline: The clock on which the condition is stated.
        name: What to call it in messages.

    Attributes:
        change: The user's value less the initial one, in UFL of `time`, without the amplitude.
        amplitude: The factor in time on `change`, if there is one.
        largest_initial: The largest magnitude of the initial temperature, over all ranks.
        is_steady: Whether it cannot change: it has no amplitude, and its value holds neither the
            time nor a constant or function of the user's.
        drifting: The indices of the materials whose shift changes in time.

    Raises:
        InputError: If it is out of range at time 0.
    """

    def __init__(
        self,
        condition: Temperature,
        model: Model,
        time: fem.Constant,
        timeline: Timeline,
        name: str,
    ) -> None:
        self._condition = condition
        self._model = model
        self._timeline = timeline
        self._name = name
        # The user's unit, as the factor and the offset that turn it into kelvin.
        self._unit = TemperatureScale(*condition._to_kelvin)
        # The quadrature points of the reference cell, at which temperatures are evaluated.
        self._points, _ = basix.make_quadrature(
            model.mesh.basix_cell(), material_degree(model.degree)
        )
        self._checks = TemperatureChecks(
            name, self._unit, model.mapping.cells, self._points, timeline
        )
        self._has_warned = False  # Of a shift that varies too much within a cell.

        # The user's value is turned into UFL twice. The thermal strain is a load, and so takes the
        # loads' `time`. This class takes a clock of its own, so that it never disturbs theirs.
        # `_checked_temperatures` sets the clock before each evaluation.
        self._clock = fem.Constant(model.mesh, 0.0)
        value_for_loads = self._value_at(time)
        self._value = self._value_at(self._clock)

        # Each conversion makes new constants for plain numbers. So a constant or function that is
        # in both expressions is the user's own, and the user may change it between steps.
        users_data = _data(value_for_loads) & _data(self._value)
        depends_on_time = time in _data(value_for_loads)
        self.amplitude = as_amplitude(condition.amplitude)
        self._amplitude_after = timeline.amplitude(self.amplitude)  # It takes the elapsed time.
        self.is_steady = not (users_data or depends_on_time or self.amplitude is not None)

        self._initial = self._initial_value(users_data)
        # A steady temperature still strains the body if the user gave another initial one.
        never_changes = self.is_steady and condition.initial is None
        self.change: Expr = ufl.zero() if never_changes else value_for_loads - self._initial

        self.largest_initial = self._check_start()
        self.drifting = [part.index for part in model.parts if self._drifts(part)]

    def _value_at(self, time: fem.Constant) -> Expr:
        """The user's value as UFL, with this constant for the elapsed time."""
        t = self._timeline.expression(time)
        return as_expression(self._model.mesh, self._condition.value, _SCALAR_ONLY, "Its value", t)

    def _initial_value(self, users_data: set[_Datum]) -> Expr:
        """The temperature with no thermal strain. By default it is the value at time 0."""
        mesh = self._model.mesh
        if self._condition.initial is not None:
            return as_expression(mesh, self._condition.initial, _SCALAR_ONLY, "Its initial value")

        # Take copies of the user's data, so that later changes leave the initial value alone.
        at_time_zero = self._value_at(fem.Constant(mesh, 0.0))
        frozen_data = {datum: _copy(datum, mesh) for datum in users_data}
        return ufl.replace(at_time_zero, frozen_data)

    def _check_start(self) -> float:
        """Check the initial temperature, and the one at time 0. Return the largest |initial|."""
        comm = self._model.comm
        largest = 0.0
        for part in self._model.parts:
            law = part.material.thermal_shift
            if law is not None:
                # An Arrhenius law needs a reference temperature above absolute zero.
                law._check_reference(self._unit, part.name)
            with collective(comm):
                initial = self._evaluate(self._initial, part)
                self._checks.check_range(part, initial, time=None)
                self._checked_temperatures(part, time=0.0)  # Only for its check.
            largest = max(largest, np.abs(initial).max(initial=0))
        return comm.allreduce(float(largest), MPI.MAX)

    def _drifts(self, part: Part) -> bool:
        """Whether a material creeps or relaxes, with a shift that changes in time."""
        if self.is_steady or part.material.thermal_shift is None:
            return False
        relaxes = bool(part.spectrum.rates.any())  # A rate of 0 is a spring that never relaxes.
        return part.creep is not None or relaxes

    def check(self, time: float) -> None:
        """Raise `InputError` if the temperature is out of range at a time.

        It also warns, only once, if a drifting material's shift varies too much within a cell.
        """
        if self.is_steady:
            return
        model = self._model

        # The warning judges the shift times the material's own time scale. Evaluating the latter
        # at the part's points communicates, and so must come before the `collective` block.
        time_scales = {
            part: part.sample(part.spectrum.shift)
            for part in model.parts
            if part.index in self.drifting
        }

        # `named` puts the name before an error's text. `collective` raises one rank's error on all
        # ranks, and nothing within it may communicate.
        warning = None  # The first that this rank finds.
        with named(self._name), collective(model.comm):
            for part in model.parts:
                temperatures = self._checked_temperatures(part, time)
                if part in time_scales and warning is None:
                    shift = self._shift(part, temperatures)
                    warning = self._checks.steepness_warning(part, shift, time_scales[part], time)

        if not self._has_warned and on_any_rank(model.comm, warning):
            self._has_warned = True
            warn(model.comm, warning)  # Ranks that have `None` take another rank's text.

    def shifts(self, time: float) -> dict[int, Floats]:
        """The shift at a time of each material in `drifting`, by its index.

        It does not include the material's own time scale.
        """
        shifts = {}
        with named(self._name), collective(self._model.comm):
            for index in self.drifting:
                part = self._model.parts[index]
                shifts[index] = self._shift(part, self._checked_temperatures(part, time))
        return shifts

    def temperature(self, part: Part, time: float) -> Floats:
        """The temperature of a material at a time."""
        with named(self._name), collective(self._model.comm):
            return self._checked_temperatures(part, time)

    def shifted(self, part: Part) -> Part:
        """A material with the shift of a steady temperature built into its times."""
        if part.material.thermal_shift is None or not self.is_steady:
            return part

        shift = self._steady_shift(part)
        spectrum = replace(part.spectrum, shift=part.spectrum.shift * shift)
        # The creep has no time scale of its own to multiply: `creep.shift` is 1 until now.
        creep = None if part.creep is None else replace(part.creep, shift=shift)
        return replace(part, spectrum=spectrum, creep=creep)

    def _steady_shift(self, part: Part) -> Parameter:
        """A material's shift: a number if the temperature is a number, and else UFL."""
        value = self._condition.value
        if isinstance(value, Real):
            return float(self._shift(part, np.array(float(value))))

        log = self._log_shift(part, self._value)
        return ufl.exp(ufl.max_value(ufl.min_value(log, _LARGEST_LOG), -_LARGEST_LOG))

    def _shift(self, part: Part, temperatures: Floats) -> Floats:
        log = self._log_shift(part, temperatures)
        return np.exp(log.clip(-_LARGEST_LOG, _LARGEST_LOG))

    def _log_shift(self, part: Part, temperature: Floats | Expr) -> Floats | Expr:
        law = part.material.thermal_shift
        assert law is not None
        return law._log_shift(temperature, self._unit)

    def _checked_temperatures(self, part: Part, time: float) -> Floats:
        """A material's temperature at a time. Raises `InputError`, on this rank, if it is bad."""
        self._clock.value = time  # `_value` is an expression of this constant.
        temperatures = self._evaluate(self._value, part)
        if self._amplitude_after is not None:
            initial = self._evaluate(self._initial, part)
            temperatures = initial + float(self._amplitude_after(time)) * (temperatures - initial)
        self._checks.check_range(part, temperatures, time)
        return temperatures

    def _evaluate(self, expression: Expr, part: Part) -> Floats:
        with np.errstate(all="ignore"):  # `check_range` reports what is not finite.
            return evaluate(expression, self._model.mesh, part.sample.cells, self._points)


# This makes a body build a `TemperatureField` for a `Temperature` among its conditions.
ambient_of.register(Temperature, TemperatureField)


def _data(expression: Expr) -> set[_Datum]:
    """The constants and functions in an expression."""
    terminals = traverse_unique_terminals(expression)
    return {terminal for terminal in terminals if isinstance(terminal, fem.Constant | fem.Function)}


def _copy(datum: _Datum, mesh: Mesh) -> _Datum:
    if isinstance(datum, fem.Function):
        return datum.copy()
    return fem.Constant(mesh, datum.value.copy())
