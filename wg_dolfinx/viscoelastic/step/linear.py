"""One backward Euler solve, from any start, for a step of a fixed size.

With d = 1 / (1 + rate Δt), and E the modulus of a mode, the increment Δu solves

    (Wᵀ E Σ weight d W + G + V / Δt) Δu = f - G u - Wᵀ Σ weight d (s - E Δg),

and then s ← d (s + E (W Δu - Δg)).

The right-hand side is the residual of equilibrium, so round-off never accumulates into a drift.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.solvers.trace.choice import COUNTLESS, USUAL_ITERATIONS
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.step import round_off
from wg_dolfinx.viscoelastic.step.equilibrium import Equilibrium
from wg_dolfinx.viscoelastic.step.forcing import Forces
from wg_dolfinx.viscoelastic.step.kernels import add_scaled, relax
from wg_dolfinx.viscoelastic.step.state import Unknowns

if TYPE_CHECKING:
    from wg_dolfinx.viscoelastic.step.steps import Steps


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
        self._effort = 0.0  # in solves with the usual number of iterations
        self._factored = steps.solver.factors(solves := self._expected_solves())
        self.equilibrium = system = Equilibrium(
            self._body, dt, softened, steps.solver, solves=solves
        )
        self._moduli = [1 / np.where(c[:, 0] > 0, c[:, 0], np.inf) for c in arms.compliances]
        for moduli, gain in zip(self._moduli, system.gains, strict=True):
            moduli[:, arms.bulk][:, : gain.shape[1]] = 0
        self._gains = [
            gain / part[:, arms.bulk][:, : gain.shape[1]]
            for gain, part in zip(system.gains, lasting, strict=True)
        ]
        self._last: Response | None = None
        self._shapes: dict[int, tuple[Floats, Floats]] = {}
        self._rate = 0.0
        self._try_out()

    def _expected_solves(self) -> float:
        """Those of the plan, or as many as there have been. Sudden loads are not planned."""
        return max(
            self._effort + 1, 0 if self.dt == self._body.instant else self._steps.solver.solves
        )

    def _factor(self) -> None:
        """Give up iteration."""
        self.equilibrium.renew(COUNTLESS)
        self._factored = True
        self._steps.factorisations += 1
        self._try_out()

    def solve(self, start: Unknowns, sample: Floats, history: Floats | None = None) -> Response:
        """The response to a sample of the loads. It uses up `history`, if that is given."""
        if not self._factored and self._steps.solver.factors(self._expected_solves()):
            self._factor()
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
        response.growth = growth
        steps.solves += 1
        if self.equilibrium.system.is_direct:
            steps.iterations += 1
        else:
            self._rate = round_off.rate_of(self._body, self.equilibrium.stiffness, response)
        if self._rate > round_off.ROUND_OFF:
            correction = partial(self._correction, start)
            response, error = round_off.refined(self._body.comm, response, correction, self._rate)
            if self._rate > round_off.SLOW:
                round_off.warn_if_spoilt(self._body, self.dt, start, response, error)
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
        if (of_terms := body.force(start.displacement.local, velocity)) is not None:
            reduced += system.reduced(of_terms)
        solution, reaction = self._traces(reduced, forces.traction, moved)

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

    def _traces(
        self, reduced: Floats, traction: Floats | None, moved: Floats | None
    ) -> tuple[Floats, Floats]:
        """`Equilibrium.solve`. Where iteration was only the faster choice, it may fail."""
        try:
            found = self.equilibrium.solve(reduced, traction, moved)
        except SolveError:
            if self._factored or not self._steps.solver.factors(COUNTLESS):
                raise
            self._factor()
            return self.equilibrium.solve(reduced, traction, moved)
        if not (system := self.equilibrium.system).is_direct:
            self._steps.iterations += system.iterations
            self._effort += max(system.iterations / USUAL_ITERATIONS, 0.5)
        return found

    def _correction(self, start: Unknowns, response: Response) -> Response:
        """What equilibrium still lacks. W keeps the digits that the Schur complement has lost."""
        undecayed = response.arms.copy()
        for view, decay in zip(self._body.arms.layout.views(undecayed), self._decay, strict=True):
            view /= decay
        reached = Unknowns(undecayed, start.displacement + response.increment)
        velocity = response.increment.local / self.dt if self.dt else None
        history = self.history(undecayed)
        if not self.equilibrium.system.is_direct:
            history += self.equilibrium.reduced_strain(
                self._unmet(response, undecayed - start.arms)
            )
        correction = self._respond(reached, response.forces, history, None, velocity)
        return replace(correction, growth=response.growth)

    def _unmet(self, response: Response, change: Floats) -> Floats:
        """The swelling that a change of the arms' pressure asks for, and that an iteration left."""
        arms = self._body.arms
        unmet = -response.strain if response.growth is None else response.growth - response.strain
        views = arms.modes.layout.views(unmet), arms.layout.views(change)
        for strain, stress, c, gains in zip(*views, arms.compliances, self._gains, strict=True):
            strain += c[:, 0] * stress[:, 0]
            strain[:, : arms.bulk.start] = strain[:, arms.bulk.start + gains.shape[1] :] = 0
        return unmet

    def _try_out(self) -> None:
        """See how much of a direct solve for a uniform force a second solve corrects."""
        body, dim, equilibrium = self._body, self._body.model.dim, self.equilibrium
        if not equilibrium.system.is_direct:
            return
        force = np.tile([1.0, 0.6, 0.3][:dim], body.model.trace_dofs.size // dim)
        rest = Unknowns(np.zeros(body.arms.layout.size), body.cells.at_rest())
        first = self._respond(rest, Forces({}, force), np.zeros(equilibrium.layout.size))
        correction = partial(self._correction, rest)
        size, error = (round_off.norm(body.comm, r.strain) for r in (first, correction(first)))
        self._rate = error and error / size
        if self._rate <= round_off.SLOW:
            return
        if equilibrium.system.folded:
            equilibrium.renew(COUNTLESS, fold=False)
            self._try_out()
        elif not round_off.converges(body.comm, first, correction, self._rate):
            equilibrium.system.destroy()
            raise SolveError("Round-off swamps the solution " + round_off.CAUSE.format(self.dt))
