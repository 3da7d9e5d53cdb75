"""A quasistatic viscoelastic problem: the public face of the engine.

It checks the arguments, and hands the work to these parts:

- `Body`: the mesh, the materials and the supports. `LoadCase`: the loads on it.
- `Steps`: the factored matrices of the time steps.
- `Evolution`: the integrators that advance the present state. `integrators/present.py` holds that
  state, and has the rule for when constants and functions are read.
- The folder `results`, which reads fields, probes and energies from a state.

A *trace* is the displacement on the facets, and the *trace system* is the global linear system for
it. To *settle* a state is to add the elastic response to any jump of the loads at its time. At
the start, that happens only when a result is read or a step is taken. So reading may cost a solve.

The user's times are on a clock that may start anywhere. The parts count the time that has elapsed
since the start, and a `Timeline` converts between the two.

The displacement is a pair: u0 inside the cells, and the trace ub. The velocity is likewise v0 and
vb. The *stabiliser* is the penalty on the jump between the two. "The paper" is the publication of
the method, which docs/method.md describes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, overload

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError, warn
from wg_dolfinx.polytopes.mesh import AnyMesh
from wg_dolfinx.solvers.options import Options
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.conditions.kinds import Condition
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.conditions.timeline import Timeline
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.integrators import schedule
from wg_dolfinx.viscoelastic.integrators.evolution import Callback, Evolution
from wg_dolfinx.viscoelastic.integrators.initial import InitialData
from wg_dolfinx.viscoelastic.integrators.present import read_inputs
from wg_dolfinx.viscoelastic.integrators.reduced.sweep import sweep
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.outside import (
    History,
    histories_of,
    lost_past,
    unreached_future,
)
from wg_dolfinx.viscoelastic.materials.material import Material
from wg_dolfinx.viscoelastic.results.energy import Energy, energy_of
from wg_dolfinx.viscoelastic.results.fields import FieldName, Fields
from wg_dolfinx.viscoelastic.results.fingerprint import material_digests
from wg_dolfinx.viscoelastic.results.frequency import FrequencyResponse
from wg_dolfinx.viscoelastic.results.live import LiveFields, check_field_name
from wg_dolfinx.viscoelastic.results.overview import Overview, overview
from wg_dolfinx.viscoelastic.results.probes import Points, PointValues, Probes
from wg_dolfinx.viscoelastic.results.reactions import Carried, total_reaction
from wg_dolfinx.viscoelastic.results.saving import State, StateConverter
from wg_dolfinx.viscoelastic.step.steps import Steps, trace_solver_for


class ViscoelasticProblem:
    """Materials on a mesh, with supports and loads. Creating it only checks the input.

    Every method and every field is collective. After an error or an interrupt, the problem stays
    at the end of its last whole step, and can go on from there.

    A field such as `stress` is a *snapshot*: a new `Function`, which later steps leave alone. So a
    form that is built on it stays at that time. Build forms on `live("stress")`, which follows.

    Go on in time with `step`, `advance` or `march`. In between, read the fields, `probes`,
    `reaction` and `energy`, or copy the `state` to `restore` it later. `overview` and `check_loads`
    look at the input with no solve.

    Args:
        mesh: Triangles, tetrahedra or a `PolytopalMesh`.
        materials: One material, or several whose regions cover each cell once.
        conditions: Supports and loads. Facets that none names are free of traction.
        degree: k, the degree of the stress. Displacements have degree k + 1 in cells.
        plane: In 2D, "strain" (the default), "stress" or "axisymmetric". In the last, x is the
            radius, σzz is the hoop stress, and forces and energies are for the whole turn.
        start: The time at which the body is unloaded and the run begins. It may be negative.
        stabiliser: "matched"; or the paper's dashpot, as "diameter", "published" or a weight.
        initial_stress: A tensor, of the mesh's dimension or 3 × 3, or a function of the UFL `x`.
        initial_displacement: A vector, or a function of the UFL `x`.
        rigid_motions: "remove" gives the rigid motions that no support stops a mean of zero.
            By default they are an error.
        solver: "auto", "direct" or "iterative".
        petsc_options: Options for the trace solver, which override the defaults.
        petsc_options_prefix: Their prefix in PETSc's database.
        energy: Whether to keep the sums that `energy` needs.

    Attributes:
        space: The `WeakSpace` of the displacement and the velocity.

    Raises:
        InputError: If the input cannot be used, or leaves the body free to move.

    Example:
        A Maxwell bar creeps under a constant pull, to twice its elastic strain.

        >>> from mpi4py import MPI
        >>> from dolfinx.mesh import create_unit_square
        >>> import wg_dolfinx as wg
        >>> bar = wg.Maxwell(wg.Isotropic(E=1, nu=0), relaxes="all", relaxation_time=1)
        >>> held = wg.Displacement(lambda x: x[0] < 1e-9, 0)
        >>> pull = wg.Traction(lambda x: x[0] > 1 - 1e-9, [0.01, 0])
        >>> mesh = create_unit_square(MPI.COMM_SELF, 2, 2)
        >>> with wg.ViscoelasticProblem(mesh, bar, [held, pull]) as problem:
        ...     probes = problem.probes({"end": [1, 0.5]})
        ...     for time in problem.march([0, 1], tolerance=1e-6):
        ...         print(time, probes()["end"].displacement[0].round(6))
        0.0 0.01
        1.0 0.02
    """

    # The paper's problem, a subclass, differs in these two.
    _has_z = True  # Whether a 2D stress has a zz component.
    _elastic_start = True  # Whether a state is settled before backward Euler steps from it.

    def __init__(
        self,
        mesh: AnyMesh,
        materials: Material | Sequence[Material],
        conditions: Sequence[Condition],
        *,
        degree: int = 1,
        plane: str | None = None,
        start: float = 0.0,
        stabiliser: object = "matched",
        initial_stress: Any = None,
        initial_displacement: Any = None,
        rigid_motions: str = "refuse",
        solver: str = "auto",
        petsc_options: Options | None = None,
        petsc_options_prefix: str = "wg_",
        energy: bool = True,
    ) -> None:
        if not isinstance(materials, Sequence):
            materials = [materials]
        if not isinstance(conditions, Sequence):
            conditions = [conditions]

        self._timeline = Timeline(start)
        self._stated_model = Model(mesh, materials, degree, plane, self._has_z)
        self._body = Body(self._stated_model, conditions, stabiliser, rigid_motions, self._timeline)
        self._model = self._body.model  # With any steady temperature's effect on the materials.
        self._initial = InitialData(self._model, initial_stress, initial_displacement)
        self._loads = LoadCase(self._body, conditions, self._initial.nodal_stress)
        # The tables in time that the user has not been warned of.
        self._histories = histories_of(self._loads.actions, self._body.time, self._timeline)

        trace_solver = trace_solver_for(self._body, solver, petsc_options, petsc_options_prefix)
        self._steps = Steps(self._body, trace_solver, energy)
        self._fields = Fields(self._loads)
        self._live_fields = LiveFields(self._fields)
        self.space = self._model.space

    def __repr__(self) -> str:
        model = self._model
        materials = ", ".join(dict.fromkeys(type(part.material).__name__ for part in model.parts))
        return (
            f"<{type(self).__name__} in {model.dim}D, degree {model.degree}: {materials}; "
            f"{self.num_trace_unknowns} trace unknowns; time {self.time:.10g}, step {self.steps}>"
        )

    @cached_property
    def _evolution(self) -> Evolution:
        """The state in time. It is made at first use, since that assembles the cells."""
        self._body.check_materials()
        start = self._initial.instant(self._body)
        # These are for saved states. By the time of one, the materials' constants may have changed.
        self._material_digests = material_digests(self._stated_model)
        return Evolution(self._steps, self._loads, start, self._elastic_start, self._initial.inputs)

    @property
    def _has_started(self) -> bool:
        """Whether `_evolution` has been made."""
        return "_evolution" in vars(self)

    def check_loads(self, times: Iterable[float]) -> None:
        """Look at the loads before any solve.

        Args:
            times: When to look. The latest stands for the end of the run, so there is a warning
                for an amplitude or a grid that lies beyond it, as for one before the start.

        Raises:
            InputError: If a load is not finite, or the temperature out of range, at one of them.
        """
        read_inputs(self._loads)
        elapsed_times = self._elapsed_times(times)
        if elapsed_times:
            self._warn_of_histories(max(elapsed_times), lost_past, unreached_future)
        for time in elapsed_times:
            self._body.ambient.check(time)  # It refuses a temperature that is out of range.
            self._loads.loading.sample(time)  # It refuses a load that is not finite.
            self._loads.check_duration(time)  # It warns of a term that spoils so long a run.

    def _elapsed_times(self, times: Iterable[float]) -> list[float]:
        return [self._timeline.elapsed(float(time)) for time in times]

    def _warn_of_histories(
        self, elapsed: float, *checks: Callable[[History, float, float], str | None]
    ) -> None:
        """Warn once of each history that fails a check, in a run that lasts for `elapsed`."""
        start = self._timeline.start
        for history in self._histories:
            end = self._timeline.clock_time(elapsed)
            texts = [text for check in checks if (text := check(history, start, end))]
            if texts:
                self._histories = [other for other in self._histories if other is not history]
                warn(self._body.comm, texts[0])

    def prepare(self, dt: float | None = None) -> None:
        """Assemble now, and factor for a step if one is given. Otherwise the first step does.

        Args:
            dt: The size of the backward Euler steps to come.
        """
        evolution = self._evolution  # Its first use assembles the cells.
        if dt is None:
            return

        evolution.settle()
        dt = schedule.positive(dt, "The step dt")
        if self._body.is_linear:  # Otherwise the matrix depends on the step's result.
            with self._steps.in_use():
                self._steps.of(dt)  # It factors the matrix, and keeps it.

    def step(self, dt: float) -> None:
        """Take one backward Euler step.

        Args:
            dt: Its size.

        Raises:
            InputError: If a load is not finite, or the data of a material have changed.
            SolveError: If the solve fails.
        """
        dt = schedule.positive(dt, "The step dt")
        self._warn_of_histories(self._elapsed + dt, lost_past)
        self._evolution.euler_step(dt)

    def advance(
        self,
        end: float,
        *,
        dt: float | None = None,
        tolerance: float | None = None,
        max_step: float | None = None,
        on_step: Callback = None,
    ) -> None:
        """Go to one time, as `march` does.

        Args:
            end: The time.
            dt: The step of backward Euler, which must divide the time from the start to `end`.
            tolerance: The relative error in time that is allowed, in place of `dt`.
            max_step: With `tolerance`, the longest step: for a load that can only be sampled.
            on_step: Called with the time after each step.

        Raises:
            InputError: Unless exactly one of `dt` and `tolerance` is given, and as in `march`.
            SolveError: As in `march`.
        """
        if dt is None and tolerance is None:
            raise InputError("Give dt for backward Euler, or tolerance for error control.")
        for _ in self.march([end], dt=dt, tolerance=tolerance, max_step=max_step, on_step=on_step):
            pass

    def march(
        self,
        times: Iterable[float],
        *,
        dt: float | None = None,
        tolerance: float | None = None,
        max_step: float | None = None,
        on_step: Callback = None,
        on_jump: Callback = None,
    ) -> Iterator[float]:
        """Stop exactly at each time. At a jump of the loads, stop just after it.

        Args:
            times: Rising times. With neither `dt` nor `tolerance`, each is one step of
                backward Euler.
            dt: The step of backward Euler. It must divide the time from the start to the last of
                the times. One of those, or a known jump of the loads, splits a step that it is in.
            tolerance: The relative error in time that is allowed, in place of `dt`.
            max_step: With `tolerance`, the longest step: for a load that can only be sampled.
            on_step: Called with the time after each step.
            on_jump: Called with the time just before, and again just after, each jump of the
                loads after the start. Fields and probes are then those of that side.

        Returns:
            An iterator that goes to each time, and then yields it.

        Raises:
            InputError: If the times do not rise, a load is not finite, or another call has taken
                the problem past the next time.
            SolveError: If a solve fails, or the tolerance cannot be met.
        """
        now = self._elapsed
        clock_times = schedule.checked_times(times, now, self._timeline)
        stops = schedule.stops_at(clock_times, now, self._timeline)
        # The rule for the steps, from whichever of `dt` and `tolerance` is given, if any.
        stepping = schedule.stepping(now, stops, dt, tolerance, max_step, self._timeline)
        # A later march may go on, so only what lies before the start is sure to be missed.
        self._warn_of_histories(max(stops, default=now), lost_past)

        # The choice between factors and iteration depends on how many solves a matrix will serve.
        solves_per_matrix = schedule.solves_each(now, stops, stepping)
        self._steps.solver.plan(solves_per_matrix)

        marching = self._evolution.march(
            stops, stepping, self._on_clock(on_step), self._on_clock(on_jump)
        )
        return self._yield_on_clock(marching, stops, clock_times)

    def _on_clock(self, callback: Callback) -> Callback:
        """A user's function of the clock time, as one of the elapsed time."""
        if callback is None:
            return None
        return lambda elapsed: callback(self._timeline.clock_time(elapsed))

    def _yield_on_clock(
        self, marching: Iterator[float], stops: list[float], clock_times: list[float]
    ) -> Iterator[float]:
        """Go through the stops of a march, and yield each as the user gave it."""
        for stop, clock_time in zip(stops, clock_times, strict=True):
            self._timeline.remember(stop, clock_time)
            next(marching)
            yield clock_time

    def frequency_response(
        self, frequencies: Iterable[float] | float, *, tolerance: float = 1e-6
    ) -> FrequencyResponse:
        """Find the steady response if each load oscillates as cos(2πft). There is no inertia.

        The present time and state play no part, and stay as they are. A temperature does not
        oscillate: it only shifts the materials' times.

        Args:
            frequencies: The values of f, in cycles per unit of time. Many cost no more than a few.
            tolerance: The relative error that is allowed in each material's stress and strain.

        Returns:
            The response.

        Raises:
            InputError: If a material has a power law, or a load varies in time.
            SolveError: If a solve fails, or buoyancy makes the body unstable within a cycle.

        Example:
            At f = 1 / (2πτ), a Maxwell bar lags 45 degrees behind its load.

            >>> from mpi4py import MPI
            >>> from dolfinx.mesh import create_unit_square
            >>> import numpy as np
            >>> import wg_dolfinx as wg
            >>> bar = wg.Maxwell(wg.Isotropic(E=1, nu=0), relaxes="all", relaxation_time=1)
            >>> held = wg.Displacement(lambda x: x[0] < 1e-9, 0)
            >>> pull = wg.Traction(lambda x: x[0] > 1 - 1e-9, [0.01, 0])
            >>> mesh = create_unit_square(MPI.COMM_SELF, 2, 2)
            >>> with wg.ViscoelasticProblem(mesh, bar, [held, pull]) as problem:
            ...     response = problem.frequency_response([1 / (2 * np.pi)])
            >>> print(response.probes({"end": [1, 0.5]})["end"].displacement[0, 0].round(6))
            (0.01-0.01j)
        """
        checked_frequencies = np.array(schedule.checked_frequencies(frequencies))
        tolerance = schedule.checked_tolerance(tolerance)
        read_inputs(self._loads)

        # Each band holds the solution for a range of the frequencies.
        with self._steps.in_use():
            bands = sweep(self._steps, self._loads, checked_frequencies, tolerance)
        return FrequencyResponse(self._loads, checked_frequencies, bands)

    def overview(self, times: Iterable[float] = ()) -> Overview:
        """Sum up the input, with no solve, so that a mistake in it can be seen.

        Args:
            times: When to look at the loads. A peak between these times is looked at too.
                By default, they are looked at only at the start.

        Returns:
            Each material's volume and relaxation times, and each load's extent and largest total.
        """
        read_inputs(self._loads)
        return overview(self._loads, self._elapsed_times(times))

    @property
    def time(self) -> float:
        """The present time."""
        return self._timeline.clock_time(self._elapsed)

    @property
    def _elapsed(self) -> float:
        """The time since the start."""
        return float(self._evolution.now.time) if self._has_started else 0.0

    @property
    def steps(self) -> int:
        """How many time steps have been taken."""
        return self._evolution.now.steps if self._has_started else 0

    @property
    def solves(self) -> int:
        """How many times a trace system has been solved."""
        return self._steps.effort.solves

    @property
    def iterations(self) -> int:
        """How many iterations the solves have taken. A direct solve counts as one."""
        return self._steps.effort.iterations

    @property
    def factorisations(self) -> int:
        """How many trace systems have been factored or preconditioned."""
        return self._steps.effort.factorisations

    @property
    def solver_name(self) -> str:
        """The solver that was chosen for the latest trace system."""
        return self._steps.solver.name

    @property
    def solver_method(self) -> str:
        """Whether that solver is "direct" or "iterative"."""
        return "direct" if self._steps.solver.is_direct else "iterative"

    @property
    def num_trace_unknowns(self) -> int:
        """The size of the trace system, fixed unknowns included."""
        num_facets = self._model.skeleton.index_map.size_global
        unknowns_per_facet = self._model.trace_dofs.shape[1]
        return num_facets * unknowns_per_facet

    @property
    def stress(self) -> fem.Function:
        """A snapshot of the stress, of degree k; in 2D its in-plane part. See `live`."""
        return self._fields.named("stress", self._evolution.settle())

    @property
    def full_stress(self) -> fem.Function:
        """A snapshot of the 3 × 3 stress, with the true σzz of plane strain. See `live`."""
        return self._fields.named("full_stress", self._evolution.settle())

    @property
    def von_mises(self) -> fem.Function:
        """A snapshot of the von Mises stress, interpolated at the stress's nodes. See `live`."""
        return self._fields.named("von_mises", self._evolution.settle())

    @property
    def displacement(self) -> fem.Function:
        """A snapshot of the displacement u0 in the cells, of degree k + 1. See `live`."""
        return self._fields.named("displacement", self._evolution.settle())

    @property
    def trace_displacement(self) -> fem.Function:
        """A snapshot of the displacement ub on the facets, of degree k. See `live`."""
        return self._fields.named("trace_displacement", self._evolution.settle())

    @property
    def velocity(self) -> fem.Function:
        """A snapshot of the velocity v0 in the cells at the end of the last step. See `live`.

        It is zero before the first step.
        """
        return self._fields.named("velocity", self._evolution.now)

    @property
    def trace_velocity(self) -> fem.Function:
        """A snapshot of the velocity vb on the facets. See `live`."""
        return self._fields.named("trace_velocity", self._evolution.now)

    def live(self, name: FieldName) -> fem.Function:
        """A field that stays current, to build your own forms on.

        The problem overwrites it after each `step`, `advance` and `restore`, at each time of a
        `march`, before `on_step` and `on_jump`, and after an error or an interrupt. Its ghosts are
        up to date. To keep the values of one time, read the snapshot of the same name.

        Args:
            name: "stress", "full_stress", "von_mises", "displacement", "velocity",
                "trace_displacement" or "trace_velocity".

        Returns:
            The same `Function` at each call.

        Raises:
            InputError: If there is no such field.

        Example:
            A held strain relaxes. The snapshot stays behind, and the live field follows.

            >>> from mpi4py import MPI
            >>> from dolfinx.mesh import create_unit_square
            >>> import wg_dolfinx as wg
            >>> bar = wg.Maxwell(wg.Isotropic(E=1, nu=0), relaxes="all", relaxation_time=1)
            >>> stretched = wg.Displacement(None, lambda x, t: [x[0], 0])
            >>> mesh = create_unit_square(MPI.COMM_SELF, 2, 2)
            >>> with wg.ViscoelasticProblem(mesh, bar, [stretched]) as problem:
            ...     snapshot, live = problem.stress, problem.live("stress")
            ...     problem.step(1)
            >>> print(snapshot.x.array.max().round(6), live.x.array.max().round(6))
            1.0 0.5
        """
        check_field_name(name)
        function = self._live_fields.function(name, self._evolution.settle())
        self._evolution.watcher = self._live_fields.show
        return function

    @property
    def material_index(self) -> fem.Function:
        """The position of each cell's material in `materials`."""
        return self._fields.material_index()

    @overload
    def probes(self, points: Mapping[str, ArrayLike]) -> Callable[[], dict[str, PointValues]]: ...
    @overload
    def probes(self, points: ArrayLike) -> Callable[[], PointValues]: ...
    def probes(self, points: Points) -> Callable[[], PointValues | dict[str, PointValues]]:
        """Locate some points.

        Args:
            points: The coordinates of each by name, or an array with a row for each. All ranks
                give the same points.

        Returns:
            A function that gives their present values on every rank: by name, or as one
            `PointValues` of arrays, whose first axis is the point. A grid of points, with the
            coordinates on its last axis, keeps its shape.

        Raises:
            InputError: If a point is outside the mesh.
        """
        probes = Probes(self._body, points)

        def present_values() -> PointValues | dict[str, PointValues]:
            now = self._evolution.settle()
            stress = self._fields.stress_values(now)
            return probes.values(now.unknowns.displacement, now.velocity, stress)

        return present_values

    def reaction(self, on: Region | Point | Carried) -> Floats:
        """The force that the supports exert on the body.

        Args:
            on: The facets to sum over, or a `Point` that is held. `None` is the whole boundary,
                with its held points. Other facets include those only if they have no support.

        Returns:
            A vector. In plane models it is per unit thickness.

        Raises:
            InputError: If `on` has no facets.
        """
        return total_reaction(self._body, self._evolution.settle(), on)

    @property
    def energy(self) -> Energy:
        """The balance of stored energy, dissipation and work."""
        if not self._steps.energy:
            raise InputError("The energy has not been tracked. Make the problem with energy=True.")
        return energy_of(self._body, self._evolution.settle())

    @cached_property
    def _converter(self) -> StateConverter:
        return StateConverter(self._loads, self._material_digests)

    def state(self) -> State:
        """Copy the present state.

        Returns:
            All that is needed to go on from here, on any number of ranks.
        """
        now = self._evolution.to_save()
        state = self._converter.save(now)
        state.scalars.update(self._steps.effort.saved())
        return state

    def restore(self, state: State) -> None:
        """Go back, or forward, to a state.

        Args:
            state: What `state` gave for this mesh, geometry, degree, materials, stabiliser
                and start. The loads may differ, and then count as changed at the state's time.

        Raises:
            InputError: If it belongs to another problem.
        """
        now = self._evolution.now
        restored = self._converter.load(state, like=now)
        self._evolution.restore(restored)
        self._steps.effort.restore(state.scalars)

    def close(self) -> None:
        """Free the PETSc objects, as leaving a `with` block does. The results stay readable."""
        self._steps.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
