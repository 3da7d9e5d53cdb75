"""Backward Euler for linear materials, with steps of a given size: the paper's scheme in time."""

from __future__ import annotations

from wg_dolfinx.viscoelastic.discretisation.cells import Rate
from wg_dolfinx.viscoelastic.integrators.schedule import NextStep
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.response import Response, work
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns
from wg_dolfinx.viscoelastic.step.steps import Steps


class BackwardEuler:
    """An integrator that takes steps as they are given.

    Args:
        steps: The body with its factored matrices.
        loads: The load case.
        next_step: From the present time and the stop, gives the end and the size of a step.
    """

    def __init__(self, steps: Steps, loads: LoadCase, next_step: NextStep) -> None:
        self._steps = steps
        self._loads = loads
        self._next_step = next_step

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later, at the time `stop` or before. Collective."""
        end, dt = self._next_step(now.time, stop)
        step = self._steps.of(dt)

        # If the loads may jump at the step's end, it takes those before the jump. The state is
        # then not *settled*: the response to the jump is still to be added.
        loading = self._loads.loading
        may_jump = end in loading.breaks
        sample = loading.sample(end, side=-1 if may_jump else 0)

        start = now.unknowns
        response = step.take(start, self._loads.forcing(sample))
        energies = self._energies(start, response, step.dt) if self._steps.energy else {}
        return now.after_step(
            energies,
            time=end,
            unknowns=response.end(start),
            velocity=Rate(response.increment, step.dt),
            reaction=response.reaction,
            sample=sample,
            settled=not may_jump,
        )

    def _energies(self, start: Unknowns, response: Response, dt: float) -> dict[str, float]:
        """This rank's shares of the energies of a step.

        Beside what the dashpots dissipate, the scheme has a *numerical* loss: the energy that the
        step's change alone would store.
        """
        body = self._steps.body
        increment = response.increment.local
        power_of_materials, stored_by_change = body.arms.losses(start.arms, response.arms)

        # Any other viscous term loses the square of its *flow*, which is linear in the velocity.
        # These flows are of the increment, which is dt times the velocity.
        squared_flows = sum(float(flow @ flow) for flow in body.flows(increment))
        return {
            "dissipated": dt * power_of_materials + squared_flows / dt,
            "numerical": stored_by_change + body.potential(increment),
            "work": work(body, [response]).item(),
        }
