"""A quasistatic viscoelastic problem."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, pairwise, starmap
from typing import Any, Self

from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.polytopes.mesh import AnyMesh
from wg_dolfinx.solvers.options import Options
from wg_dolfinx.viscoelastic.conditions.actions import actions
from wg_dolfinx.viscoelastic.conditions.kinds import Condition
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.stabilisers import stabiliser as make_stabiliser
from wg_dolfinx.viscoelastic.discretisation.supports import Supports
from wg_dolfinx.viscoelastic.discretisation.trace_solver import TraceSolver
from wg_dolfinx.viscoelastic.loads.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.materials.laws import Material
from wg_dolfinx.viscoelastic.results.energy import Energy
from wg_dolfinx.viscoelastic.results.fields import Results
from wg_dolfinx.viscoelastic.results.probes import PointValues, Probes
from wg_dolfinx.viscoelastic.results.state import Archivist, State
from wg_dolfinx.viscoelastic.stepping import schedule
from wg_dolfinx.viscoelastic.stepping.adaptive import Adaptive
from wg_dolfinx.viscoelastic.stepping.evolution import Evolution
from wg_dolfinx.viscoelastic.stepping.initial import InitialData
from wg_dolfinx.viscoelastic.tensors import von_mises

type StepCallback = Callable[[float], object] | None


class ViscoelasticProblem:
    """Materials on a mesh, with supports and loads. Creating it only checks the input.

    Every method and every field is collective. A field is a new `Function` with the values at the
    present time, which later steps leave alone.

    Args:
        mesh: Triangles, tetrahedra or a `PolytopalMesh`.
        materials: One material, or several whose regions cover each cell once.
        conditions: Supports and loads. Facets that none names are free of traction.
        degree: k, the degree of the stress. Displacements have degree k + 1 in cells.
        plane: In 2D, "strain" (the default) or "stress".
        stabiliser: "matched"; or the paper's dashpot, as "diameter", "published" or a weight.
        initial_stress: A tensor, of the mesh's dimension or 3 × 3, or a function of the UFL `x`.
        initial_displacement: A vector, likewise.
        petsc_options: Options for the trace solver, which override the defaults.
        petsc_options_prefix: Their prefix in PETSc's database.
        energy: Whether to keep the sums that `energy` needs.

    Attributes:
        space: The `WeakSpace` of the displacement and the velocity.
    """

    _HAS_Z = True

    def __init__(
        self,
        mesh: AnyMesh,
        materials: Material | Sequence[Material],
        conditions: Sequence[Condition],
        *,
        degree: int = 1,
        plane: str | None = None,
        stabiliser: Any = "matched",
        initial_stress: Any = None,
        initial_displacement: Any = None,
        petsc_options: Options | None = None,
        petsc_options_prefix: str = "wg_",
        energy: bool = True,
    ) -> None:
        materials = materials if isinstance(materials, Sequence) else [materials]
        conditions = conditions if isinstance(conditions, Sequence) else [conditions]
        self._model = model = Model(mesh, materials, degree, plane, has_z=self._HAS_Z)
        self.space = model.space
        self._stabiliser = make_stabiliser(model, stabiliser)
        time = fem.Constant(model.mesh, 0.0)
        bound = actions(model.skeleton, conditions, time)
        self._supports = Supports(model, bound)
        self._loading = Loading(model.space, bound, time)
        self._initial = InitialData(model, initial_stress, initial_displacement)
        self._material_data = Snapshot(
            model.material_data() + [self._stabiliser.weight] * (not isinstance(stabiliser, str))
        )
        self._solver = TraceSolver(
            model,
            self._supports,
            self._stabiliser.matched,
            petsc_options or {},
            petsc_options_prefix,
        )
        self._results = Results(model, self._supports)
        self._tracks_energy = energy

    @cached_property
    def _evolution(self) -> Evolution:
        model, supports, energy = self._model, self._supports, self._tracks_energy
        self._check_materials()
        self._loading.refresh()
        cells = Cells(model, self._stabiliser, supports, energy)
        start = self._initial.state(cells), self._initial.displacement(supports)
        return Evolution(model, cells, supports, self._loading, self._solver, *start, energy)

    @cached_property
    def _adaptive(self) -> Adaptive:
        return Adaptive(self._evolution)

    def _settled(self) -> Evolution:
        """The evolution, after its elastic response to any jump of the loads."""
        self._evolution.settle()
        return self._evolution

    def _check_materials(self) -> None:
        if on_any_rank(self._model.comm, self._material_data.changed()):
            raise InputError(
                "A constant or function of a material has changed, but materials are read once. "
                "Make a new problem, or write your own time loop with MaxwellForms."
            )

    def check_loads(self, times: Iterable[float]) -> None:
        """Raise `InputError` if a load is not finite at one of these times."""
        for time in times:
            self._loading.sample(float(time))

    def prepare(self, dt: float | None = None) -> None:
        """Assemble now, and factor for a step if one is given. Otherwise the first step does."""
        evolution = self._evolution
        if dt is not None:
            self._settled()
            evolution.step_of(schedule.positive(dt, "The step dt"))

    def step(self, dt: float) -> None:
        """Take one backward Euler step."""
        dt = schedule.positive(dt, "The step dt")
        evolution = self._settled()
        self._check_materials()
        self._loading.refresh()
        evolution.backward_euler(evolution.time + dt, dt)

    def advance(
        self,
        end: float,
        *,
        dt: float | None = None,
        tolerance: float | None = None,
        on_step: StepCallback = None,
    ) -> None:
        """Go to the time `end`, as `march` does."""
        if dt is None and tolerance is None:
            raise InputError("Give dt for backward Euler, or tolerance for error control.")
        for _ in self.march([end], dt=dt, tolerance=tolerance, on_step=on_step):
            pass

    def march(
        self,
        times: Iterable[float],
        *,
        dt: float | None = None,
        tolerance: float | None = None,
        on_step: StepCallback = None,
    ) -> Iterator[float]:
        """Stop exactly at each time, and yield it. At a jump of the loads, stop just after it.

        Args:
            times: Rising times. With neither `dt` nor `tolerance`, each is one step of
                backward Euler.
            dt: The step of backward Euler. It must divide the last time. One of the times,
                or a known jump of the loads, splits a step that it falls in.
            tolerance: The relative error in time that is allowed, in place of `dt`.
            on_step: Called with the time after each step.
        """
        stops = schedule.checked_times(times, self.time)
        if dt is not None and tolerance is not None:
            raise InputError("Give dt or tolerance, not both.")
        if tolerance is not None and not 1e-12 <= schedule.positive(tolerance, "The tolerance") < 1:
            raise InputError(f"The tolerance must be from 1e-12 to below 1, not {tolerance:g}.")
        grid = None if dt is None else schedule.Grid(self.time, max(stops, default=0), dt)
        return self._march(stops, grid, tolerance, on_step)

    def _march(
        self,
        stops: list[float],
        grid: schedule.Grid | None,
        tolerance: float | None,
        on_step: StepCallback,
    ) -> Iterator[float]:
        evolution = self._evolution
        for stop in stops:
            self._check_materials()
            if tolerance is None:
                steps = self._euler_steps(stop, grid)
            else:
                steps = self._adaptive.steps_to(stop, tolerance, max(8, 1024 // len(stops)))
            for _ in steps:
                if on_step is not None:
                    on_step(evolution.time)
            yield stop

    def _euler_steps(self, stop: float, grid: schedule.Grid | None) -> Iterator[None]:
        now = self.time
        steps: Iterable[tuple[float, float]]
        if grid is None:
            steps = [(stop, stop - now)] if stop - now > SAME_TIME * stop else []
        else:
            knots = [now, *self._loading.breaks.jumps_between(now, stop), stop]
            steps = chain.from_iterable(starmap(grid.steps, pairwise(knots)))
        for end, dt in steps:
            evolution = self._settled()
            self._loading.refresh()
            evolution.backward_euler(end, dt)
            yield

    def _progress(self, name: str) -> Any:
        return getattr(self._evolution, name) if "_evolution" in vars(self) else 0

    @property
    def time(self) -> float:
        """The present time."""
        return float(self._progress("time"))

    @property
    def steps(self) -> int:
        """How many time steps have been taken."""
        return self._progress("steps")

    @property
    def solves(self) -> int:
        """How many times a trace system has been solved."""
        return self._progress("solves")

    @property
    def iterations(self) -> int:
        """How many iterations this object's solves have taken. A direct solve counts as one."""
        return self._progress("iterations")

    @property
    def factorisations(self) -> int:
        """How many trace systems have been factored or preconditioned."""
        return self._progress("factorisations")

    @property
    def solver_name(self) -> str:
        """The solver that was chosen for the trace system."""
        return self._solver.name

    @property
    def num_trace_unknowns(self) -> int:
        """The size of the trace system, fixed unknowns included."""
        return self._model.skeleton.index_map.size_global * self._model.trace_dofs.shape[1]

    @property
    def stress(self) -> fem.Function:
        """The stress; in 2D its in-plane part."""
        values, dim = self._results.stress_values(self._settled()), self._model.dim
        return self._results.at_stress_nodes(values[..., :dim, :dim], "stress")

    @property
    def full_stress(self) -> fem.Function:
        """The 3 × 3 stress, with the true σzz of plane strain."""
        return self._results.at_stress_nodes(self._results.stress_values(self._settled()), "stress")

    @property
    def von_mises(self) -> fem.Function:
        """The von Mises stress, interpolated at the nodes of the stress."""
        values = von_mises(self._results.stress_values(self._settled()))
        return self._results.at_stress_nodes(values, "von_mises")

    @property
    def displacement(self) -> fem.Function:
        """The displacement u0 in the cells."""
        return self._results.cell_part(self._settled().displacement, "displacement")

    @property
    def trace_displacement(self) -> fem.Function:
        """The displacement ub on the facets."""
        return self._results.trace_part(self._settled().displacement, "trace_displacement")

    @property
    def velocity(self) -> fem.Function:
        """The velocity v0 in the cells at the end of the last step. Zero before the first."""
        return self._results.cell_part(self._evolution.velocity(), "velocity")

    @property
    def trace_velocity(self) -> fem.Function:
        """The velocity vb on the facets."""
        return self._results.trace_part(self._evolution.velocity(), "trace_velocity")

    @property
    def material_index(self) -> fem.Function:
        """The position of each cell's material in `materials`."""
        model = self._model
        function = model.skeleton.piecewise_constant(model.material_of_cell.astype(float))
        function.name = "material"
        return function

    def probes(self, points: Mapping[str, Any]) -> Callable[[], dict[str, PointValues]]:
        """Locate named points. Call the result for their present values, on every rank."""
        probes = Probes(self._model, points)

        def values() -> dict[str, PointValues]:
            now = self._settled()
            stress = self._results.stress_values(now)
            return probes.values(now.displacement.recover(), now.velocity().recover(), stress)

        return values

    def reaction(self, on: Region) -> Floats:
        """The force that the supports on some facets exert on the body."""
        return self._results.reaction(self._settled(), self._model.skeleton.facets_in(on))

    @property
    def energy(self) -> Energy:
        """The balance of stored energy, dissipation and work."""
        if not self._tracks_energy:
            raise InputError("The energy has not been tracked. Make the problem with energy=True.")
        now = self._settled()
        shares = now.sums | {"stored": now.stored(now.state)}
        return Energy(**{name: float(self._model.comm.allreduce(v)) for name, v in shares.items()})

    @cached_property
    def _archivist(self) -> Archivist:
        return Archivist(self._evolution, self._results)

    def state(self) -> State:
        """A copy of all that is needed to go on from here, on any number of ranks."""
        self._settled()
        return self._archivist.save()

    def restore(self, state: State) -> None:
        """Go back, or forward, to a state of this mesh, degree and materials."""
        self._archivist.load(state)
        vars(self).pop("_adaptive", None)

    def close(self) -> None:
        """Free the PETSc objects. The results stay readable."""
        if "_evolution" in vars(self):
            self._evolution.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
