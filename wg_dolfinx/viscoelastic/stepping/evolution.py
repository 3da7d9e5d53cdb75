"""The state of a body in time, and the two things that change it: steps and elastic jumps."""

from __future__ import annotations

import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.memory import MOST_STEPS, STEP_BYTES
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.supports import Supports
from wg_dolfinx.viscoelastic.discretisation.trace_solver import TraceSolver
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.stepping.motion import Motion
from wg_dolfinx.viscoelastic.stepping.step import Response, Step
from wg_dolfinx.viscoelastic.stepping.step_kernels import losses

# Dashpots cannot move in no time. A step this much shorter than their time scale stands in.
_INSTANT = 1e-7


class Evolution:
    """The unknowns at the present time.

    Attributes:
        state: The modes z of every arm.
        prestress: The first state, unless it is zero.
        sums: The energy terms other than the stored one: this rank's shares.
        applied: The sample of the loads that the state is in equilibrium with, if it is known.
        unsettled: Whether the loads may have jumped at the present time.
        reaction: Returns this rank's share of the force at each fixed unknown.
        peak: The largest norm that the stress has had.
    """

    def __init__(
        self,
        model: Model,
        cells: Cells,
        supports: Supports,
        loading: Loading,
        solver: TraceSolver,
        state: Floats,
        displacement: Motion,
        energy: bool,
    ) -> None:
        self.model, self.cells, self.supports, self.loading = model, cells, supports, loading
        self._solver, self.tracks_energy = solver, energy
        self.state, self.displacement = state, displacement
        self.prestress = state if on_any_rank(model.comm, state.any()) else None
        self.time = self.peak = 0.0
        self.steps = self.solves = self.factorisations = self.iterations = 0
        self.sums = {
            "initial": self.stored(state),
            "dissipated": 0.0,
            "numerical": 0.0,
            "work": 0.0,
        }
        self.applied: Floats | None = None
        self.unsettled, self.jumped_at = True, 0.0
        self.set_velocity(
            Motion(np.zeros_like(displacement.recover()), np.zeros_like(displacement.trace))
        )
        self.reaction: Callable[[], Floats] = lambda: np.zeros(len(supports.fixed))
        self._steps: list[Step] = []
        self._ahead: tuple[Step, Response] | None = None
        size = model.comm.allreduce(sum(batch.strain.nbytes for batch in cells.batches))
        self._most_steps = int(np.clip(STEP_BYTES // (3 * size), 1, MOST_STEPS))
        self._moving = any(term.action.is_support for term in loading.terms) or on_any_rank(
            model.comm, displacement.trace[supports.fixed].any()
        )

    def step_of(self, dt: float) -> Step:
        """The operators for a step, factored now unless they are at hand."""
        for i in range(len(self._steps)):
            if math.isclose(self._steps[i].dt, dt, rel_tol=1e-10):
                self._steps.insert(0, self._steps.pop(i))
                return self._steps[0]
        if len(self._steps) == self._most_steps:
            # Reading them lets go of the step that they were waiting on.
            self.displacement.recover()
            self.velocity()
            self._ahead = None
            self._steps.pop().system.destroy()
        supports, make = self.supports, self._solver.system
        self._steps.insert(0, Step(self.model, self.cells, self.loading, supports, dt, make))
        self.factorisations += 1
        return self._steps[0]

    def solve(
        self, step: Step, state: Floats, history: Floats, sample: Floats, positions: Floats
    ) -> Response:
        """One solve. `positions` is the sample that the prescribed displacements come from."""
        moved = None
        if self._moving:
            supports, size = self.supports, self.model.trace_dofs.size
            moved = -(supports.displaced @ self.displacement.trace)
            for role, source, scale in (
                ("displacement", positions, 1),
                ("velocity", sample, step.dt),
            ):
                if (vector := self.loading.vector(role, source, size)) is not None:
                    moved += scale * (supports.from_values @ vector)
        response = step.solve(state, history, sample, moved)
        self.solves, self.iterations = self.solves + 1, self.iterations + step.system.iterations
        return response

    def _respond(self, step: Step, sample: Floats) -> Response:
        """One solve from the present state. The last solve may have prepared its history."""
        ahead, self._ahead = self._ahead, None
        if ahead is not None and ahead[0] is step and ahead[1].state is self.state:
            history = ahead[1].history
        else:
            history = step.history(self.state)
        response = self.solve(step, self.state, history, sample, sample)
        self._ahead = step, response
        return response

    def backward_euler(self, end: float, dt: float) -> None:
        """Take one step of size `dt`, to the time `end`."""
        step, at_break = self.step_of(dt), end in self.loading.breaks
        sample = self.loading.sample(end, -1 if at_break else 0)
        response = self._respond(step, sample)
        if self.tracks_energy:
            cells = self.cells
            power, damping = losses(cells.weights, cells.rates, self.state, response.state)
            if cells.has_dashpots:
                power += float((cells.dashpots * response.strain) @ response.strain) / step.dt**2
            self.sums["dissipated"] += step.dt * power
            self.sums["numerical"] += damping
            self.sums["work"] += response.work_along(response)
        self._accept(step, response, sample)
        self.set_velocity((step, response.local, response.trace, 1 / step.dt))
        self.time, self.steps, self.unsettled = end, self.steps + 1, at_break

    def settle(self) -> None:
        """Respond elastically to a jump of the loads at the present time, if there is one."""
        if not self.unsettled:
            return
        self.loading.sample(self.time)
        sample = self.loading.sample(self.time, +1)
        if self._jumps_to(sample):
            step = self.step_of(self._instant())
            response = self._respond(step, sample)
            if self.tracks_energy:
                # A jump is the limit of fast ramps, along which the mean force works.
                change = self.stored(response.state - self.state)
                self.sums["work"] += response.work_along(response) - change
            self._accept(step, response, sample)
            self.jumped_at = self.time
        self.applied, self.unsettled = sample, False

    def _jumps_to(self, sample: Floats) -> bool:
        loading = self.loading
        if self.applied is None:
            start = (sample, self.state, self.displacement.trace[self.supports.fixed])
            # A load that grows from zero is not quite zero an instant later.
            largest = max(np.abs(vector).max(initial=0) for vector in start)
            return on_any_rank(self.model.comm, largest > 1e-100)
        change, size = loading.magnitudes(np.array([sample - self.applied, self.applied]))
        if (change <= 1e-11 * size).all():
            return False
        # A steep ramp also moves between the two sides of an instant.
        later = loading.sample(loading.breaks.beside(self.time, +1) + 64 * math.ulp(self.time))
        return bool((change > 1e-11 * size + loading.magnitudes(later - sample)).any())

    def _instant(self) -> float:
        return _INSTANT / self.fastest_rate() if self.cells.has_dashpots else 0.0

    def fastest_rate(self) -> float:
        """The rate of the fastest arm, or of the dashpots against the springs. 0 if elastic."""
        rate = self.cells.rates.max(initial=0)
        for batch in self.cells.batches:
            if self.cells.has_dashpots:
                squares = np.einsum("pij,pij->pi", batch.strain, batch.strain)
                springs = np.median(squares[:, ~batch.is_dashpot], axis=1)
                rate = max(rate, np.median(springs / squares[:, batch.is_dashpot].mean(axis=1)))
        return self.model.comm.allreduce(float(rate), MPI.MAX)

    def _accept(self, step: Step, response: Response, sample: Floats) -> None:
        self.state, self.applied = response.state, sample
        self.displacement.add(step, response.local, response.trace)
        self.reaction = lambda: response.reaction

    def stored(self, state: Floats) -> float:
        """This rank's elastic energy in a state."""
        return float(self.cells.weights * state @ state) / 2

    def set_velocity(self, velocity: Motion | tuple[Step, Floats, Floats, float]) -> None:
        """Set it outright, or as a multiple of an increment in the unknowns of a step."""
        self._velocity = velocity

    def velocity(self) -> Motion:
        """The velocity at the end of the last step."""
        if isinstance(self._velocity, tuple):
            step, local, trace, scale = self._velocity
            self._velocity = Motion(scale * step.cell_dofs(local), scale * trace)
        return self._velocity

    def close(self) -> None:
        """Free the PETSc objects. A later step makes them again."""
        while self._steps:
            self._steps.pop().system.destroy()
        self._solver.destroy()
