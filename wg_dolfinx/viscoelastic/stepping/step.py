"""One backward Euler solve, from any start, for a step of a fixed size.

With d = 1 / (1 + rate Δt), and E the modulus of a mode, the increment Δu solves

    (Wᵀ E Σ weight d W + G + V / Δt) Δu = f - G u - Wᵀ Σ weight d (s - E Δg),

and then s ← d (s + E (W Δu - Δg)).

The right-hand side is the residual of equilibrium, so round-off never accumulates into a drift.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.solvers.trace import TraceSolver
from wg_dolfinx.viscoelastic.discretisation.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.stepping.equilibrium import Equilibrium
from wg_dolfinx.viscoelastic.stepping.forcing import Forces, Forcing
from wg_dolfinx.viscoelastic.stepping.kernels import add_scaled, relax
from wg_dolfinx.viscoelastic.stepping.state import Unknowns

# Solves with a larger relative error, as on very slender bodies, are refined until it is this.
_ROUND_OFF = 1e-8
# Factored steps are kept for reuse, up to this number and about this memory over all ranks.
MOST_STEPS, STEP_BYTES = 6, 6e8


@dataclass(eq=False)
class Response:
    """The result of one solve.

    Attributes:
        arms: The new s.
        increment: Δu.
        strain: W Δu.
        reaction: This rank's share of the force at each fixed unknown.
        forces: The loads that it answers.
        history: What `Step.history` gives for `arms`.
        growth: Δg, if there is a given strain.
    """

    arms: Floats
    increment: Motion
    strain: Floats
    reaction: Floats
    forces: Forces
    history: Floats
    growth: Floats | None = None

    def end(self, start: Unknowns) -> Unknowns:
        """The unknowns that it leads to."""
        given = start.given
        if self.growth is not None:
            given = self.growth if given is None else given + self.growth
        return Unknowns(self.arms, start.displacement + self.increment, given)


class Step:
    """The factored system for one Δt. Creation and every method are collective."""

    def __init__(self, steps: Steps, dt: float) -> None:
        self.dt, self._steps, self._body, arms = dt, steps, steps.body, steps.body.arms
        self._decay = [1 / (1 + dt * rates) for rates in arms.rates]
        self._weights = [w * d for w, d in zip(arms.weights, self._decay, strict=True)]
        lasting = [weights.sum(axis=1) for weights in self._weights]
        softened = [c[:, 0] / part for c, part in zip(arms.compliances, lasting, strict=True)]
        self.equilibrium = system = Equilibrium(self._body, dt, softened, steps.solver)
        self._moduli = [1 / np.where(c[:, 0] > 0, c[:, 0], np.inf) for c in arms.compliances]
        for moduli, gain in zip(self._moduli, system.gains, strict=True):
            moduli[:, arms.bulk][:, : gain.shape[1]] = 0
        self._gains = [
            gain / part[:, arms.bulk][:, : gain.shape[1]]
            for gain, part in zip(system.gains, lasting, strict=True)
        ]
        self._last: Response | None = None
        self._shapes: dict[int, tuple[Floats, Floats]] = {}
        self._refinements = self._count_refinements() if system.system.is_direct else 0

    def solve(self, start: Unknowns, sample: Floats, history: Floats | None = None) -> Response:
        """The response to a sample of the loads. It uses up `history`, if that is given."""
        if history is None:
            last, self._last = self._last, None
            history = last.history if last and last.arms is start.arms else self.history(start.arms)
        forcing, steps = self._steps.forcing, self._steps
        forces, moved = forcing.forces(sample), forcing.moved(start, sample, self.dt)
        if (growth := self._body.given(sample)) is not None:
            growth = growth if start.given is None else growth - start.given
            history += self.equilibrium.reduced_strain(growth)
            start = Unknowns(self._unstrained(start.arms, growth), start.displacement)
        response = self._respond(start, forces, history, moved)
        steps.solves += 1
        steps.iterations += self.equilibrium.system.iterations
        for _ in range(self._refinements):
            so_far, response = response, self._correction(start, response)
            response.increment += so_far.increment
            response.strain += so_far.strain
        response.growth = growth
        response.increment = self._body.free.centred(response.increment)
        return response

    def _unstrained(self, arms: Floats, growth: Floats) -> Floats:
        """s - E Δg. Where the pressure is an unknown, that accounts for Δg."""
        own, arms = self._body.arms, arms.copy()
        views = own.layout.views(arms), own.modes.layout.views(growth)
        for stress, strain, moduli in zip(*views, self._moduli, strict=True):
            stress -= (moduli * strain)[:, None]
        return arms

    def take(self, start: Unknowns, sample: Floats) -> Response:
        """`solve`, for a caller whose next step of this size will start from the result."""
        self._last = self.solve(start, sample)
        return self._last

    def history(self, arms: Floats) -> Floats:
        """The forces -Wᵀ Σ weight d s with which a stress enters the step, as a reduced vector."""
        own = self._body.arms
        return self.equilibrium.reduced(-own.modes.force(own.stress(arms, self._weights)))

    def _respond(
        self,
        start: Unknowns,
        forces: Forces,
        reduced: Floats,
        moved: Floats | None = None,
        velocity: Floats | None = None,
    ) -> Response:
        body, system = self._body, self.equilibrium
        for key, (scale, force) in forces.body.items():
            if key not in self._shapes or self._shapes[key][0] is not force:
                self._shapes[key] = force, system.reduced(force)
            add_scaled(scale, self._shapes[key][1], reduced)
        if (force := body.force(start.displacement.local, velocity)) is not None:
            reduced += system.reduced(force)
        solution, reaction = system.solve(reduced, forces.traction, moved)

        layouts = body.cells.layout, body.arms.modes.layout, body.arms.layout
        local, strain, arms = results = [np.empty(layout.size) for layout in layouts]
        for W, cells, *arrays in zip(
            body.arms.modes.operators,
            system.condensations,
            *(self._moduli, self._gains, self._decay, self._weights),
            *(body.arms.layout.views(start.arms), system.layout.views(reduced)),
            *(layout.views(vector) for layout, vector in zip(layouts, results, strict=True)),
            strict=True,
        ):
            relax(solution, W, cells.upper, cells.places, *arrays)
        increment = Motion(local, solution[: len(start.displacement.trace)])
        return Response(arms, increment, strain, reaction, forces, reduced)

    def _correction(self, start: Unknowns, response: Response) -> Response:
        """What equilibrium still lacks. W keeps the digits that the Schur complement has lost."""
        undecayed = response.arms.copy()
        for view, decay in zip(self._body.arms.layout.views(undecayed), self._decay, strict=True):
            view /= decay
        reached = Unknowns(undecayed, start.displacement + response.increment)
        velocity = response.increment.local / self.dt if self.dt else None
        return self._respond(reached, response.forces, self.history(undecayed), None, velocity)

    def _count_refinements(self) -> int:
        """Solve for a uniform force, and see how much of the answer a second solve corrects."""
        body, dim = self._body, self._body.model.dim
        force = np.tile([1.0, 0.6, 0.3][:dim], body.model.trace_dofs.size // dim)
        rest = Unknowns(np.zeros(body.arms.layout.size), body.cells.at_rest())
        first = self._respond(rest, Forces({}, force), np.zeros(self.equilibrium.layout.size))
        strains = first.strain, self._correction(rest, first).strain
        size, error = body.comm.allreduce(np.array([strain @ strain for strain in strains])) ** 0.5
        if error <= _ROUND_OFF * size:
            return 0
        if not error < 0.3 * size:
            self.equilibrium.system.destroy()
            raise SolveError(
                f"Round-off swamps the solution at a step of {self.dt:g}: the body is too slender, "
                "or its moduli or time scales too far apart. Bring them closer together."
            )
        return math.ceil(math.log(_ROUND_OFF) / math.log(error / size)) - 1


class Steps:
    """The steps that have been factored lately, and the count of the work done with them.

    Attributes:
        energy: Whether integrators keep the sums for the balance of energy.
        nonlinear: What nonlinear steps share, once one has been taken. It is closed with these.
    """

    def __init__(self, body: Body, solver: TraceSolver, energy: bool) -> None:
        self.body, self.solver, self.energy = body, solver, energy
        self.forcing = Forcing(body)
        self.solves = self.factorisations = self.iterations = 0
        self._kept: list[Step] = []
        self._most = MOST_STEPS
        self.nonlinear: Any = None

    def of(self, dt: float) -> Step:
        """The step of this size, factored now unless it is at hand."""
        for i, step in enumerate(self._kept):
            if math.isclose(step.dt, dt, rel_tol=1e-10):
                self._kept.insert(0, self._kept.pop(i))
                return step
        step = None  # Large runs need its memory.
        while len(self._kept) >= self._most:
            self._kept.pop().equilibrium.system.destroy()
        self._kept.insert(0, Step(self, dt))
        self.factorisations += 1
        size = sum(cells.upper.nbytes for cells in self._kept[0].equilibrium.condensations)
        self._most = int(np.clip(STEP_BYTES // (5 * self.body.comm.allreduce(size)), 1, MOST_STEPS))
        return self._kept[0]

    def work(self, responses: list[Response]) -> Floats:
        """This rank's work of each response's loads (rows) along each one's increment (columns)."""
        forces = [(response.forces, response.reaction) for response in responses]
        works = self.forcing.work(forces, [response.increment for response in responses])
        if self.body.given_strains:
            for row, response in zip(works, responses, strict=True):
                stress = self.body.arms.stress(response.arms)
                row -= [stress @ other.growth for other in responses if other.growth is not None]
        return works

    def close(self) -> None:
        """Free the PETSc objects. A later step makes them again."""
        while self._kept:
            self._kept.pop().equilibrium.system.destroy()
        if self.nonlinear:
            self.nonlinear.close()
        self.solver.destroy()
